"""A check's readings: random rows until a change would show, then a few on the suspects."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from arraycal._fit.suspects import (
    Search,
    can_be_searched,
    follows_prior,
    most_suspects,
    search,
    with_more_free,
)
from arraycal._fit.update import Revisit
from arraycal._live.array import LiveArray
from arraycal._planning.checking import (
    REFERENCE_ROWS,
    enough_targeted,
    longest_check,
    readings_to_hold,
    shortest_check,
    targeted_rows,
)
from arraycal._values.calibration import Calibration
from arraycal._values.changes import FAINT, Changes
from arraycal._values.plans import Plan
from arraycal._values.result import CheckOutcome
from arraycal._values.run import Pass

# As shares of a typical element: the change that a check sets out to see, and the most that may
# stay hidden in one that still gives verdicts. A loss of 6 dB and a shift of 30° are each a half.
_WANTED, _COARSEST = 1 / 3, 1 / 2
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0
_MOST_FAINT = 8


@dataclass(frozen=True, eq=False)
class Examination:
    """What to look for, in the array as `prior` describes it at `trims`; with none, at the beam's.

    Sizes are shares of `typical`, the amplitude of an ordinary element. No change under
    `negligible` is looked for. The `watched` elements are measured whether or not they are
    suspects, and so are the faintest if it `targets_faint`.
    """

    prior: Calibration
    trims: bytes
    typical: float
    negligible: float
    watched: Collection[int] = ()
    targets_faint: bool = True


def examine(live: LiveArray, what: Examination, is_replayed: bool) -> Changes | CheckOutcome:
    """The changes, or why they cannot be named. A recording has given its readings already."""
    plan = _plan_for(what)
    if is_replayed:
        taken = next(p for p in live.run.passes if p.role == "check" and p.plan.trims == what.trims)
        found = _searched(taken, what)
    else:
        taken, found = _random_rows(live, plan, what)
    if not isinstance(found, Search):
        return found
    if not _is_conclusive(found, what):
        return "no_agreement"
    suspects = [*found.found.free, *_others(found, what)]
    if suspects and not is_replayed:
        rows = targeted_rows(found.revisit.rows, found.revisit.amplitude, suspects, plan.bits)
        live.hold_each("aimed", rows, readings_to_hold(what.prior.bench), what.trims)
    for moved, targeted in live.run.targeted(what.trims):
        revisit = Revisit(what.prior, taken.readings(), targeted)
        if enough_targeted(int(np.sum(revisit.usable & revisit.is_targeted)), len(moved)):
            found = with_more_free(revisit, found, moved)
    # The targeted rows may contradict the random ones.
    is_sure = found.detectable <= _limit(_COARSEST, what) and not found.has_many_small_changes
    return found.changes() if is_sure else "no_agreement"


def _plan_for(what: Examination) -> Plan:
    reference = what.prior.reference
    stored = reference.states if reference and isinstance(reference.states, Plan) else None
    return replace(longest_check(len(what.prior.size), what.prior.bits, stored), trims=what.trims)


def _random_rows(
    live: LiveArray, plan: Plan, what: Examination
) -> tuple[Pass, Search | CheckOutcome]:
    count = min(shortest_check(plan.elements), plan.count)
    while True:
        taken = live.measure("check", replace(plan, count=count))
        found, growth = _searched(taken, what), _MOST_GROWTH
        if 2 * len(taken.usable_mw) < count:
            return taken, found
        if isinstance(found, Search):
            growth = (found.detectable / _limit(_WANTED, what)) ** 2
            growth = growth if _is_conclusive(found, what) else max(growth, _MOST_GROWTH)
        is_hopeless = isinstance(found, str) or growth * count > _MOST_GROWTH**2 * plan.count
        if growth <= 1 or count == plan.count or (is_hopeless and count >= REFERENCE_ROWS):
            return taken, found
        count = min(math.ceil(count * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)), plan.count)


def _searched(taken: Pass, what: Examination) -> Search | CheckOutcome:
    if 2 * np.count_nonzero(taken.usable_mw) < taken.taken:
        return "clipped" if 2 * taken.clipped.sum() > taken.taken else "no_response"
    revisit = Revisit(what.prior, taken.readings(), None)
    if not can_be_searched(revisit):
        return "no_response"
    found = search(revisit, what.negligible * what.prior.typical)
    # A few large changes are enough to make a small array's readings unlike its baseline's.
    return found if follows_prior(revisit) or _is_conclusive(found, what) else "no_response"


def _limit(share: float, what: Examination) -> float:
    return max(share, 2 * what.negligible) * what.typical


def _is_conclusive(found: Search, what: Examination) -> bool:
    is_blind = found.detectable > _limit(_COARSEST, what)
    return not (found.is_crowded or is_blind or found.has_many_small_changes)


def _others(found: Search, what: Examination) -> list[int]:
    """The watched elements, then the faintest live ones, whose failure might be missed."""
    size, suspects = np.abs(what.prior.phasors), found.found.free
    faint = np.flatnonzero((size > 0) & (size < FAINT * found.detectable) & what.targets_faint)
    watched = [m for m in what.watched if m not in suspects]
    others = [m for m in faint[np.argsort(size[faint])].tolist() if m not in (*suspects, *watched)]
    room = most_suspects(len(size), REFERENCE_ROWS) - len(suspects)
    return (watched + others[:_MOST_FAINT])[: max(room, 0)]
