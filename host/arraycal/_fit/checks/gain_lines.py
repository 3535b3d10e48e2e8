"""Gain controls that do not take the code that is sent: stuck, a dead bit, or crossed lines."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.designs import Dense
from arraycal._model.log import Log
from arraycal._model.signal import Model
from arraycal._model.terms import terms_of
from arraycal._model.terms.families import GainTerm
from arraycal._model.trims import GainFault
from arraycal._values.types import Complexes, Floats, Ints, States

# The steps between codes are known only to about 1 %. A fault that is smaller cannot be told from
# an element's own steps, and does no harm.
_LEAST_MISFIT = 0.015


def regained(fit: Fit) -> Iterator[tuple[Log, Model, float]]:
    """Logs with the codes that faulty controls took, each with the fall in deviance it needs."""
    log, design, trims = fit.log, fit.log.design, fit.log.trims
    if not (trims and isinstance(design, Dense) and design.is_random):
        return
    ways = _ways(len(trims.place))
    present = fit.model.excitations[:, None] * fit.now.signal.gains
    scores, information = _by_code(fit, design, trims.codes, len(trims.place))
    found = scores + information * present  # the information times each code's own estimate
    usual = np.exp(np.median(np.log(fit.now.signal.gains).real, axis=0)) * np.exp(
        1j * np.median(np.unwrap(np.angle(fit.now.signal.gains)), axis=0)
    )

    def explained(curves: Complexes) -> Floats:
        total = np.abs(np.sum(found * curves.conj(), axis=1)) ** 2
        return np.asarray(total / (np.sum(information * np.abs(curves) ** 2, axis=1) + 1e-100))

    # The element's own curve may have bent to fit the fault, or may truly differ from the others'.
    curves = usual[None], fit.now.signal.gains
    sound = [explained(each) for each in curves]
    gains = np.array(
        [
            np.max([explained(c[:, way]) - s for c, s in zip(curves, sound, strict=True)], axis=0)
            for way in ways.values()
        ]
    )
    needed = threshold(gains.size, 2)
    margin = (gains.max(axis=0) - _LEAST_MISFIT**2 * sound[0] - needed) * log.moved
    margin[list(trims.faults)] = 0
    faults = {}
    for element in np.flatnonzero(margin > 0).tolist():
        words, way = list(ways.items())[gains[:, element].argmax()]
        faults[element] = GainFault(words, element, way)
        if not way.any() and (other := _followed(fit, design, element, usual, needed)) is not None:
            faults[element] = GainFault(
                "it takes the code of element {}", other, np.arange(len(way))
            )
    if faults:
        yield *_with(fit, faults), needed * len(faults) / 2 - fit.tolerance
    if len(faults) > 1:
        first = int(margin.argmax())
        yield *_with(fit, {first: faults[first]}), needed / 2 - fit.tolerance


def _ways(count: int) -> dict[str, Ints]:
    """The code that a faulty control takes for each that is sent."""
    codes = np.arange(count)
    ways = {"it is stuck": 0 * codes}
    for bit in range((count - 1).bit_length() if count > 2 else 0):
        ways[f"its bit {bit} is stuck at 0"] = codes & ~(1 << bit)
        ways[f"its bit {bit} is stuck at 1"] = np.minimum(codes | 1 << bit, count - 1)
    return ways


def _by_code(fit: Fit, design: Dense, codes: States, count: int) -> tuple[Complexes, Floats]:
    """Elements × codes: the score of the field at each code, and its information."""
    gains, cells = fit.now.signal.gains, design.elements * count
    residual = fit.posterior.weighted * fit.now.direction.conj()
    precision = fit.posterior.precision * np.abs(fit.now.direction) ** 2 / 2
    scores, information = np.zeros(cells, dtype=np.complex128), np.zeros(cells)
    for rows, parts in design.parts(fit.now.responses):
        places = (codes[rows] + count * np.arange(design.elements)).ravel()
        each = (residual[rows, None] * parts.conj()).ravel()
        scores += np.bincount(places, each.real, cells) + 1j * np.bincount(places, each.imag, cells)
        information += np.bincount(places, np.repeat(precision[rows], design.elements), cells)
    return scores.reshape(gains.shape) / gains.conj(), information.reshape(gains.shape)


def _followed(fit: Fit, design: Dense, element: int, usual: Complexes, needed: float) -> int | None:
    """The element whose codes explain this one's gain far better than a constant does."""
    assert fit.log.trims
    codes, now = fit.log.trims.codes, fit.now
    alone = now.responses * (np.arange(design.elements) == element)[:, None]
    field, own = design.forward(alone), now.signal.gains[element, codes[:, element]]
    precision = fit.posterior.precision * np.abs(now.direction) ** 2 / 2
    found = fit.posterior.weighted * (now.direction * field / own).conj()
    found += precision * fit.model.excitations[element] * own
    explained = [
        abs(found @ usual[column].conj()) ** 2 / (precision @ np.abs(usual[column]) ** 2)
        for column in codes.T
    ]
    is_better = max(explained) > abs(found.sum()) ** 2 / precision.sum() + needed
    other = int(np.argmax(explained))
    return other if is_better and other != element else None


def _with(fit: Fit, faults: dict[int, GainFault]) -> tuple[Log, Model]:
    """The faulty elements start from the shared curve, at the level that they had."""
    assert fit.log.trims
    trims, model = fit.log.trims.with_faults(faults), fit.model
    is_sound = ~np.isin(np.arange(len(model.excitations)), list(faults))
    own = {name for term in terms_of(GainTerm) if term.is_own for name in term.priors}
    shared = {
        name: (each.reshape(len(is_sound), -1) * is_sound[:, None]).ravel() if name in own else each
        for name, each in model.shared.items()
    }
    gains, excitations = fit.now.signal.gains, model.excitations.copy()
    usual = np.mean(gains[is_sound], axis=0) if is_sound.any() else gains[0]
    for element in faults:
        before = gains[element, fit.log.trims.codes[:, element]].mean()
        excitations[element] *= before / usual[trims.codes[:, element]].mean()
    model = replace(model, shared=shared, excitations=excitations, own=0.0, outlier_variance=0.0)
    return replace(fit.log, trims=trims), model
