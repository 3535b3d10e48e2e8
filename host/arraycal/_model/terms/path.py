"""The path to a source that moves, such as a ground station seen from low orbit.

    weight = exp(j·2π · position · (direction − boresight)) / range
    direction = given + given × (offset + turn · t + bend · t² + twist · t³),   t from −1 to 1

So the excitations are those on boresight. The vectors in brackets are errors of the array's
attitude, in radians about the two axes across the line of sight. An offset cannot be told from a
phase slope across the array, so it is fitted only between overpasses, and its mean is zero.
"""

from dataclasses import replace

import numpy as np

from arraycal._model.course import Course
from arraycal._model.designs.dense import Varying
from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.term import Prior, Term
from arraycal._values.path import BORESIGHT
from arraycal._values.types import Floats

_TURN_RAD, _OFFSET_RAD = 0.1, 0.03  # so wide that the readings decide, wherever they can


class Path(Term):
    priors = {
        "path_turn": Prior(_TURN_RAD, 0.05),
        "path_bends": Prior(1e-4, 0.02, first=3e-3),  # a steady attitude: 0.006 degrees
        "path_offsets": Prior(_OFFSET_RAD, 0.02),
    }

    def apply(self, model: Model, signal: Signal) -> Signal:
        log = signal.log
        assert log.course
        apart = np.repeat(directions(log.course, model) - BORESIGHT, log.design.repeat, axis=0)
        varying = Varying(1j * wavenumber(log) * apart, log.course.positions)
        return replace(
            signal, varying=(*signal.varying, varying), source=signal.source + range_levels(log)
        )

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        log = now.signal.log
        if not (course := log.course):
            return {}
        slopes = direction_slopes(log, model, now, course.positions)
        by_axis = np.einsum("nak,nk->na", np.repeat(course.shifts, log.design.repeat, 0), slopes)
        return {
            name: (np.repeat(shapes, log.design.repeat, 0)[..., None] * by_axis[:, None]).reshape(
                len(by_axis), -1
            )
            for name, shapes in _shapes(course).items()
        }

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        return {"path_bends": self.priors["path_bends"].usual ** 2} if log.course else {}

    def fixed_variances(self, log: Log) -> dict[str, Floats]:
        shapes = _shapes(log.course) if log.course else {}
        return {
            name: np.full(2 * each.shape[1], self.priors[name].usual ** 2)
            for name, each in shapes.items()
            if name != "path_bends"
        }

    def first_guess(self, log: Log) -> dict[str, float | Floats]:
        if not log.course:
            return {}
        return {"path_turn": np.tile(log.course.path.first_turn, len(log.course.axes))}


def directions(course: Course, model: Model) -> Floats:
    """Toward the source at each reading, with the errors of attitude that `model` has."""
    errors = np.zeros((len(course.time), 2))
    for name, shapes in _shapes(course).items():
        if name in model.shared:
            errors += shapes @ model.shared[name].reshape(-1, 2)
    return np.asarray(course.path.directions + np.einsum("na,nak->nk", errors, course.shifts))


def direction_slopes(log: Log, model: Model, now: Prediction, positions: Floats) -> Floats:
    """Readings × 3: the derivatives of `fitted` by each component of the direction."""
    tables = 1j * wavenumber(log) * model.excitations[:, None] * now.responses
    fields = [log.design.forward(tables * along[:, None]) for along in positions.T]
    return np.asarray((now.direction[:, None] * np.column_stack(fields)).real)


def wavenumber(log: Log) -> float:
    """Radians for each wavelength, in the sense of the fit's phases."""
    return 2 * np.pi * log.receiver.phase_sign * (log.course.sign if log.course else 1)


def range_levels(log: Log) -> Floats | float:
    """This term's part of the source, which is no drift."""
    if not log.course:
        return 0.0
    return np.outer(log.course.level, [1, 0][: log.design.repeat]).ravel()


def _shapes(course: Course) -> dict[str, Floats]:
    """Readings × functions of time. Each has two parameters, one for each axis."""
    within = 1.0 * (course.overpass[:, None] == np.arange(len(course.axes)))
    time = course.time[:, None]
    shapes = {
        "path_turn": within * time,
        # The cubic is Legendre's, so that it takes nothing from the turn.
        "path_bends": np.hstack([within * time**2, within * (time**3 - 0.6 * time)]),
    }
    if len(course.axes) > 1:
        shapes["path_offsets"] = within - 1 / len(course.axes)
    return shapes


TERM = Path()
