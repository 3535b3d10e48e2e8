"""What changed during a run, in words, and error bars that cover what the fit could not follow."""

import math
from dataclasses import dataclass, field

import numpy as np

from arraycal._fit.solver import Fit
from arraycal._fit.steadiness.flicker import flicker
from arraycal._fit.steadiness.scores import HINT, Evidence, Scores, clustered_outliers, scores_of
from arraycal._model.signal import ElementChange, typical_size
from arraycal._model.terms.element_changes import nepers_of
from arraycal._values.types import DB_PER_NEPER, Complexes, Floats

_NOTABLE = 0.05  # 3 degrees or 0.4 dB, which costs a beam a hundredth of a dB
# A trend with the variance of an excitation puts its ends out by twice that; and twice for safety.
_AT_THE_END = 4.0
_HINT_SIGMAS = 3.0  # a change that may be chance is only brought within so many error bars
_LAST_READINGS = 4  # a cluster that ends so near the end of the run may not have ended at all
_MOST_NAMED = 8  # groups whose changes could not be followed
_FINAL = "The figures are for the end of the run."
_WIDENED = "The error bars were widened to cover that."
_REMEDY = (
    "Let the array warm up, check its connectors, see that neither the source nor anything near it "
    "moves, and measure again."
)
_UNKNOWN_END = (
    "The readings from {:,} on do not follow the earlier ones, so the array or the source changed, "
    "and its final state is unknown. " + _REMEDY
)


@dataclass(frozen=True, eq=False)
class Unsteadiness:
    """`reasons` names the elements that changed, and `added` is for each element's variances.

    `void` says why no figure holds for the end of the run, if none does.
    """

    added: Floats | float = 0.0
    reasons: dict[int, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    void: str = ""


def unsteadiness(fit: Fit, variances: Floats) -> Unsteadiness:
    """`variances` are those of the excitations if nothing else has changed."""
    if not (scores := scores_of(fit)):
        return Unsteadiness()
    size = np.abs(fit.model.excitations)
    weight = np.minimum(size / typical_size(fit.log, fit.model), 1)
    added, reasons = _not_followed(scores, flicker(fit), size, weight, variances)
    changes = zip(fit.model.changes, nepers_of(fit.model) if fit.model.changes else (), strict=True)
    for change, nepers in reversed(list(changes)):  # the first that was found is the plainest
        if np.abs(1 - np.exp(nepers)).max() * weight[list(change.members)].max() > _NOTABLE:
            reasons |= dict.fromkeys(change.members, _described(change, nepers, fit))
    warnings, void = [], _odd_end(fit)
    if cluster := clustered_outliers(fit):
        first, last = cluster
        if last >= fit.log.design.count // fit.log.design.repeat - _LAST_READINGS:
            void = _UNKNOWN_END.format(first)
        warnings.append(
            f"The readings that were left out cluster between {first:,} and {last:,}, so they are "
            "not chance spikes. The source or the array was disturbed for that time."
        )
    return Unsteadiness(added, reasons, tuple(warnings), void)


def _odd_end(fit: Fit) -> str:
    """A change in the last few readings is too short to test, and passes for spikes or steps."""
    repeat, count = fit.log.design.repeat, fit.log.design.count // fit.log.design.repeat
    odd = {*(np.flatnonzero(fit.log.used & ~fit.kept) // repeat).tolist(), *fit.model.steps}
    last = sorted(place for place in odd if place >= count - _LAST_READINGS)
    return _UNKNOWN_END.format(last[0]) if len(last) >= _LAST_READINGS - 1 else ""


def _not_followed(
    scores: Scores, flickering: Evidence, size: Floats, weight: Floats, variances: Floats
) -> tuple[Floats, dict[int, str]]:
    excess = scores.excess_of_all
    added = _AT_THE_END * excess * variances.max(axis=0)
    reasons: dict[int, str] = {}
    tests = {
        "in a step": scores.steps,
        "gradually": scores.trends,
        "to and fro": scores.restlessness,
        "from reading to reading": flickering,
    }
    found = sorted(
        (
            (evidence.strength[group], group, how, evidence.size[group])
            for how, evidence in tests.items()
            for group in np.flatnonzero(evidence.strength > HINT).tolist()
        ),
        reverse=True,
    )
    covered = np.zeros(len(size), dtype=bool)
    for strength, group, how, change in found:
        members = list(scores.groups.members(group))
        # A group that holds a plainer one is seen only through that one.
        if covered[members].any():
            continue
        covered[members] = True
        added[members] += (change * size[members] / (1 if strength > 1 else _HINT_SIGMAS)) ** 2
        is_sure = strength > 1 and change * weight[members].max() > _NOTABLE
        if is_sure and len(set(reasons.values())) < _MOST_NAMED:
            words = f"Changed {how} during the run, by about {_sized(change)}. {_WIDENED} {_REMEDY}"
            reasons |= dict.fromkeys(members, words)
    spread = math.sqrt(float(np.median(added / (size**2 + 1e-100))))
    if excess and spread > _NOTABLE / 2:
        words = (
            f"Many elements changed during the run, by about {_sized(spread)} rms, and this is one "
            f"of the likeliest. All the error bars were widened to cover that. {_REMEDY}"
        )
        likeliest = np.argsort(-scores.trends.strength[: len(size)])[: max(len(size) // 8, 1)]
        reasons = dict.fromkeys(likeliest.tolist(), words) | reasons
    return added, reasons


def _described(change: ElementChange, nepers: Complexes, fit: Fit) -> str:
    largest = complex(nepers[np.abs(nepers).argmax()])
    level_db = -DB_PER_NEPER * largest.real
    by = f"by {abs(math.degrees(np.angle(np.exp(largest)))):.0f} degrees and {level_db:+.1f} dB"
    if change.is_gradual:
        return f"Changed gradually during the run, {by}. {_FINAL} {_REMEDY}"
    switches = 1 + np.flatnonzero(np.diff(change.shapes[:, 0]))
    first = int(switches[0]) // fit.log.design.repeat + fit.log.row_offset
    if len(switches) > 1:
        return f"Came and went during the run, first at reading {first:,}. {_REMEDY}"
    if change.shapes[-1, 0]:
        return f"Dropped out at reading {first:,}. The figures are from before that. {_REMEDY}"
    return f"Changed {by} at reading {first:,}. {_FINAL} {_REMEDY}"


def _sized(change: float) -> str:
    return f"{min(math.degrees(change), 180):.0f} degrees or {DB_PER_NEPER * change:.1f} dB"
