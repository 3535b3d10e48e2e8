"""Elements that are not where the layout says, which shows in how they follow a moving source.

Each element's field is estimated in short stretches of the run, and held against what it would do
at every other place. Only the part of a displacement that is along the source's motion shows.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.terms import path as term
from arraycal._values.types import Bools, Floats, Label
from arraycal._values.words import name_elements

MISPLACED = (
    "Its phase follows the moving source as if it were at another place in the layout. Correct its "
    "position or the channel map, and solve again."
)
_STRETCHES = 32  # of each overpass
# Coupling moves a phase centre by a tenth of the spacing or two. At half, it is a neighbour's.
_OFF_ITS_PLACE = 0.4
_MOST_ELEMENTS = 4096  # every element is tried at every place
_AS_GOOD = 0.8  # of the gain at an element's best place
_MOST_NAMED = 6


def misplaced(fit: Fit, labels: Sequence[Label]) -> tuple[Bools, list[str]]:
    """Which elements fit another place better than their own, and a warning that names them."""
    if len(labels) > _MOST_ELEMENTS:
        return np.zeros(len(labels), bool), []
    gains = _gains(fit)
    best = gains.max(axis=1)
    is_wrong = best > threshold(gains.size, 2, fit.residual_dof)
    if not len(wrong := np.flatnonzero(is_wrong)):
        return is_wrong, []
    among = gains[np.ix_(wrong, wrong)]
    rows, places = scipy.optimize.linear_sum_assignment(among, maximize=True)
    names = name_elements([labels[at] for at in wrong.tolist()])
    if np.any(among[rows, places] < _AS_GOOD * best[wrong]) or len(wrong) > _MOST_NAMED:
        finding = f"the layout does not fit {names}"
    elif len(wrong) == 2:
        finding = f"{names} seem to be swapped"
    else:
        pairs = zip(wrong.tolist(), wrong[places].tolist(), strict=True)
        finding = "element " + ", ".join(
            f"{labels[a]} fits the place of {labels[b]}" for a, b in pairs
        )
    return is_wrong, [f"The moving source shows that the channel map is wrong: {finding}."]


def has_misplaced(fit: Fit) -> bool:
    """Whether the source moved, and some element fits another place better than its own."""
    return bool(fit.log.course and misplaced(fit, range(fit.log.design.elements))[0].any())


def _gains(fit: Fit) -> Floats:
    """Elements × places: the fall in χ² if the element were there."""
    log, now, course = fit.log, fit.now, fit.log.course
    assert course
    stretch = np.minimum((course.time + 1) / 2 * _STRETCHES, _STRETCHES - 1).astype(int)
    stretch += _STRETCHES * course.overpass
    within = 1.0 * (stretch[:, None] == np.unique(stretch))
    sights = within.T @ term.directions(course, fit.model) / within.sum(axis=0)[:, None]
    within = np.repeat(within, log.design.repeat, axis=0)

    information = (fit.posterior.precision * np.abs(now.direction) ** 2 / 2) @ within
    scores = (fit.posterior.weighted * now.direction.conj())[:, None] * within
    # Elements × stretches: each element's field there, times the information on it.
    fields = log.design.columns(now.responses).adjoint(scores)
    fields += np.outer(fit.model.excitations, information)
    paths = np.exp(1j * term.wavenumber(log) * course.positions @ sights.T)
    fits = np.abs(fields * paths @ paths.conj().T) ** 2 / information.sum()

    # How far apart two places are along the motion, as the rms difference of their paths.
    spread = sights - sights.mean(axis=0)
    along = course.positions @ spread.T / max(np.linalg.norm(spread, 2), 1e-12)
    distinct = np.unique(course.positions, axis=0)
    pitch = np.median(np.asarray(scipy.spatial.KDTree(distinct).query(distinct, 2)[0])[:, 1])
    is_apart = scipy.spatial.distance.cdist(along, along) > _OFF_ITS_PLACE * pitch
    return np.asarray((fits - np.diag(fits)[:, None]) * is_apart * log.moved[:, None])
