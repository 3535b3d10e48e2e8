"""Changes of elements that are worth fitting: sudden ones, however large, and gradual ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._fit.steadiness.scores import HINT, Scores, clustered_outliers, scores_of
from arraycal._model.designs import Dense
from arraycal._model.signal import ElementChange, Model
from arraycal._model.terms import terms_of
from arraycal._model.terms.element_changes import NAME, nepers_of
from arraycal._model.terms.families import SourceTerm
from arraycal._model.terms.path import range_levels
from arraycal._values.types import SIGMAS_PER_MEDIAN, Bools, Complexes, Floats

_MOST_CELLS = 1 << 22  # readings × elements; in a longer run a change is named, and not followed
_MOST_TRIED = 1 << 18  # readings × groups, for each factor
_SHORT = 512  # readings
_PRICE_PAID = 3.0  # in deviance, for each parameter: the least that its prior has charged already
_WORTH_A_FIT = 0.5  # of the fall that is needed: the factor is rough, and the fit has bent
_OFF = 0.03  # what is left of an element whose contact is open
_FAINT = 0.3  # a group that ends under this share of itself has no final state to give
_DEGREES = np.array([8, 16, 30, 50, 70, 90, 120, 150])
_FACTORS = np.array([*np.exp(1j * np.radians([*_DEGREES, *-_DEGREES, 180])), _OFF, 0.5, 0.8, 1.25])
_TAILS = 4.0  # of Student's t, so that a factor which is only roughly right still gains


def changes(fit: Fit) -> Iterator[tuple[Model, float]]:
    """Models with one more change, each with the fall in deviance that it needs."""
    design = fit.log.design
    if not isinstance(design, Dense) or design.count * design.elements > _MOST_CELLS:
        return
    if not (scores := scores_of(fit)):
        return
    needed = threshold(len(scores.groups), 2) + fit.tolerance
    if scores.trends.strength.max() > HINT:
        members = scores.groups.members(int(scores.trends.strength.argmax()))
        left = np.linspace(1, 0, design.count)[:, None] ** [1, 3]
        yield _with(fit, ElementChange(members, left), np.zeros(2)), needed - 4 * _PRICE_PAID
        if any(each.is_gradual for each in fit.model.changes) and scores.excess_of_all:
            return  # the whole array is on the move, and a step would explain less
    tests = scores.steps, scores.trends, scores.restlessness
    is_hinted = max(each.strength.max() for each in tests) > HINT
    # In a short run a large change swells its own residuals, and so can hide from the scores.
    is_hinted |= design.count <= _SHORT
    if is_hinted or clustered_outliers(fit):
        yield from _sudden(fit, design, scores, needed)


def retimed(fit: Fit) -> Model | None:
    """With the latest change at the readings that suit its fitted size; None if it is there."""
    model, design = fit.model, fit.log.design
    change = model.changes[-1]
    if change.is_gradual:
        return None
    nepers, was_on = nepers_of(model)[-1], change.shapes[:, 0] > 0
    changed = model.excitations * np.isin(np.arange(design.elements), change.members)
    part = design.forward(changed[:, None] * fit.now.responses)
    rest, steady = fit.now.bare - part, part * np.exp(-nepers)
    fields = rest[:, None] + steady[:, None] * [1, np.exp(nepers[was_on][0])]
    loss = _loss(fit, fields, _spread(fit))
    is_on = _likeliest_times(loss[:, 0] - loss[:, 1])
    is_on[-1] = was_on[-1]
    if np.array_equal(is_on, was_on) or not is_on.any():
        return None
    latest = replace(change, shapes=is_on[:, None].astype(np.float64))
    return replace(model, changes=(*model.changes[:-1], latest), outlier_variance=0.0)


def _sudden(
    fit: Fit, design: Dense, scores: Scores, needed: float
) -> Iterator[tuple[Model, float]]:
    """The group, factor and stretch of readings that lower the residuals most."""
    hints = np.maximum(scores.steps.strength, scores.restlessness.strength)
    chosen = np.sort(np.argsort(-hints)[: max(_MOST_TRIED // design.count, 8)])
    groups = scores.groups.only(chosen)
    tables = fit.model.excitations[:, None] * fit.now.responses
    parts = groups.sums(np.asarray(design.columns(tables).matrix))
    field, spread = fit.now.bare[:, None], _spread(fit)
    plain, best = _loss(fit, field, spread), []
    for factor in _FACTORS:
        totals = np.cumsum(plain - _loss(fit, field + (factor - 1) * parts, spread), axis=0)
        best.append(np.max(totals - np.minimum.accumulate(np.minimum(totals, 0)), axis=0))
    gains = np.array(best)
    if gains.max() < _WORTH_A_FIT * needed:
        return
    group = int(gains.max(axis=0).argmax())
    factor = complex(_FACTORS[gains[:, group].argmax()])
    gain = plain - _loss(fit, field + (factor - 1) * parts[:, [group]], spread)
    is_on = _likeliest_times(gain[:, 0])
    if not (switches := np.count_nonzero(np.diff(is_on))):
        return
    members, needed = groups.members(group), needed + threshold() * (switches - 1)
    # Power cannot tell a rotation of one half from the opposite rotation of the other. Phases are
    # reported against the first, so the second is named unless the levels say otherwise.
    is_first_half = members == tuple(range(design.elements // 2)) and design.elements % 2 == 0
    yield _stepped(fit, members, is_on, factor), needed + threshold() * is_first_half
    if is_first_half and abs(factor) > _FAINT:
        others = tuple(range(len(members), design.elements))
        yield _stepped(fit, others, is_on, 1 / factor), needed


def _stepped(fit: Fit, members: tuple[int, ...], is_on: Bools, factor: complex) -> Model:
    """With the `members` multiplied by `factor` at the readings that are on."""
    excitations = fit.model.excitations.copy()
    if is_on[-1] and abs(factor) > _FAINT:  # the excitations are to be those at the end
        excitations[list(members)] *= factor
        is_on, factor = ~is_on, 1 / factor
    change = ElementChange(members, is_on[:, None].astype(np.float64))
    return replace(_with(fit, change, np.log([factor])), excitations=excitations)


def _spread(fit: Fit) -> float:
    residual = _residuals(fit, fit.now.bare[:, None])[fit.log.used]
    return SIGMAS_PER_MEDIAN * float(np.median(np.abs(residual))) + 1e-9


def _loss(fit: Fit, fields: Complexes, spread: float) -> Floats:
    """Of each reading, for each column of `fields`: −2 log of the likelihood of its residual."""
    return np.asarray((_TAILS + 1) * np.log1p((_residuals(fit, fields) / spread) ** 2 / _TAILS))


def _residuals(fit: Fit, fields: Complexes) -> Floats:
    """With a steady source, since its fitted changes may have taken up some of the elements'."""
    now = fit.now
    if fit.log.is_complex:
        fitted = (now.direction[:, None] * fields).real
    else:
        steady = np.median(now.source) * np.exp(range_levels(fit.log))
        fitted = np.reshape(steady, (-1, 1)) * np.abs(fields)
    return np.asarray((now.seen[:, None] - fitted) * fit.log.used[:, None])


def _likeliest_times(gain: Floats) -> Bools:
    """The readings with the most `gain`, less a price for each switch. This is Viterbi's method."""
    price, lead, leads = 2 * float(np.log(len(gain))), 0.0, []
    for each in gain.tolist():  # how much better the best path that ends on is than one ending off
        leads.append(lead := min(max(lead, -price), price) + each)
    is_on, state = np.zeros(len(gain), dtype=bool), leads[-1] > 0
    for at in reversed(range(len(gain))):
        is_on[at] = state = leads[at] > 0 if abs(leads[at]) > price else state
    return is_on


def _with(fit: Fit, change: ElementChange, sizes: Complexes | Floats) -> Model:
    """With `change`, and without what the source, the outliers and the noise took up of it."""
    model = fit.model
    of_source = {name for term in terms_of(SourceTerm) for name in term.priors} - {"joins"}
    shared = {name: each for name, each in model.shared.items() if name not in of_source}
    shared[NAME] = np.append(shared.get(NAME, []), (sizes + 0j).view(np.float64))
    return replace(
        model,
        changes=(*model.changes, change),
        shared=shared,
        steps=(),
        variances={"thermal": _spread(fit) ** 2},
        own=0.0,
        flutter=0.0,
        outlier_variance=0.0,
    )
