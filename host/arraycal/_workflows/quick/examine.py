"""A check's readings: random rows until a change would show, then a few aimed at the suspects."""

import math
from dataclasses import dataclass, replace

import numpy as np

from arraycal._estimation.changes.aimed import aimed_rows, confirm
from arraycal._estimation.changes.known import KnownArray
from arraycal._estimation.changes.observations import (
    Observations,
    Reference,
    amplitudes,
    random_observations,
)
from arraycal._estimation.changes.pursuit import Search, most_suspects, search
from arraycal._live.array import LiveArray
from arraycal._values.plans import Plan
from arraycal._values.result import CheckOutcome
from arraycal._values.run import Pass
from arraycal._values.types import Floats, States
from arraycal._workflows.quick.aim import aimed_batches, take_aimed
from arraycal._workflows.quick.baseline import Baseline
from arraycal._workflows.quick.reference import REFERENCE_ROWS, random_plan, reference_of

# As shares of a typical element: the change that a check sets out to see, and the most that may
# stay hidden in one that still gives verdicts. A loss of 6 dB and a shift of 30° are each a half.
_WANTED, _COARSEST = 1 / 3, 1 / 2
_MOST_PER_ELEMENT = 3  # rows: half of what a calibration takes
_MOST_CELLS = 1 << 28  # rows times elements, a byte each
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0
_FEWEST_LOOKS = 12  # with fewer, nothing is left to tell the noise by
_FOLLOWS = 0.3  # the least correlation with the baseline; noise seldom reaches it in 64 rows
FAINT = 1.5  # times what is detectable: an element under this is aimed at, changed or not
_MOST_FAINT = 8


@dataclass(frozen=True, eq=False)
class Examined:
    """`search` is None unless the `outcome` is `done`. `level` is the source's amplitude."""

    outcome: CheckOutcome
    search: Search | None = None
    level: float | None = None


def examine(live: LiveArray, baseline: Baseline, negligible: float) -> Examined:
    """`negligible` is the share of a typical element under which no change is looked for."""
    known, bench = baseline.known, baseline.result.bench
    stored = reference_of(baseline.run) if baseline.run else None
    plan = replace(_longest_plan(baseline, stored), trims=baseline.trims_for(live.run.source))
    negligible *= known.typical
    count = min(6 * (plan.elements - 1).bit_length() + 4, plan.count)
    rows = np.zeros((0, plan.elements), np.uint8)
    while True:
        taken = live.measure("check", replace(plan, count=count))
        rows = np.vstack([rows, plan.rows(len(rows), count)])
        amplitude = amplitudes(taken.power_mw, taken.clipped, bench)
        if 2 * np.isfinite(amplitude).sum() < count:
            return Examined("clipped" if 2 * taken.clipped.sum() > count else "no_response")
        observations, reference = _looks(baseline, stored, rows, amplitude)
        then = reference if stored else None
        found, growth = None, _MOST_GROWTH
        if _follows(observations):
            found = search(known, observations, negligible, then.misfit if then else 0)
            growth = (found.detectable / max(_WANTED * known.typical, 2 * negligible)) ** 2
            if not _is_conclusive(known, found, negligible, then):
                growth = max(growth, _MOST_GROWTH)
        is_hopeless = found is None or growth * count > _MOST_GROWTH**2 * plan.count
        if growth <= 1 or count == plan.count or (is_hopeless and count >= REFERENCE_ROWS):
            break
        count = min(math.ceil(count * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)), plan.count)

    if found is None:
        return Examined("no_response")
    if not _is_conclusive(known, found, negligible, then):
        return Examined("no_agreement")
    if suspects := [*found.found.suspects, *_faint(known, found)]:
        take_aimed(live, aimed_rows(rows, amplitude, suspects, plan.bits), bench, plan.trims)
    for moved, aimed in aimed_batches(live.run, known, reference.leak, bench):
        if confirmed := confirm(known, aimed, moved, reference.misfit, found):
            found = Search.of(known, found.observations, confirmed, negligible)
    if not _is_conclusive(known, found, negligible, then):  # the aimed rows belie the random ones
        return Examined("no_agreement")
    if then:
        return Examined("done", found, found.found.level / then.scale)
    # A detector with the wrong slope has no scale but that of its own earlier readings.
    return Examined("done", found, None if bench.detector_slope else found.found.level)


def _longest_plan(baseline: Baseline, stored: Pass | None) -> Plan:
    elements = len(baseline.result.elements)
    most = min(max(REFERENCE_ROWS, _MOST_PER_ELEMENT * elements), _MOST_CELLS // elements)
    if stored:
        return replace(stored.plan, method="coded", count=min(stored.taken, most))
    return random_plan(elements, baseline.result.bits, most)


def _looks(
    baseline: Baseline, stored: Pass | None, rows: States, amplitude: Floats
) -> tuple[Observations, Reference]:
    known, bench = baseline.known, baseline.result.bench
    if stored is None:
        reference = Reference.of(known, rows, amplitude, bench)
        return random_observations(
            rows, amplitude, known.fields(rows) + reference.leak, False
        ), reference
    then = amplitudes(stored.power_mw, stored.clipped, bench)[: len(rows)]
    reference = Reference.of(known, rows, then, bench)
    return random_observations(rows, amplitude, reference.fields, True), reference


def _follows(observations: Observations) -> bool:
    """Whether the strong rows are still the strong ones. Ranks make spikes harmless."""
    if len(observations) < _FEWEST_LOOKS or not np.ptp(observations.amplitude):
        return False
    ranks = np.array([observations.amplitude, np.abs(observations.expected)]).argsort().argsort()
    return bool(np.asarray(np.corrcoef(ranks))[0, 1] > _FOLLOWS)


def _is_conclusive(
    known: KnownArray, found: Search, negligible: float, then: Reference | None
) -> bool:
    if found.is_crowded or found.detectable > max(_COARSEST * known.typical, 2 * negligible):
        return False
    if then is None:
        return True
    # Many changes that are each too small to be named add up to more than noise. The misfit bounds
    # the noise of the stored readings, and a fainter source has more.
    noise = then.misfit**2 * (1 + max(then.scale / found.found.level, 1) ** 2)
    return found.variance - noise < len(known.value) * negligible**2 / 2


def _faint(known: KnownArray, found: Search) -> list[int]:
    """The faintest live elements, in which the random rows might miss even a failure."""
    size, suspects = np.abs(known.value), found.found.suspects
    faint = np.flatnonzero((size > 0) & (size < FAINT * found.detectable))
    room = most_suspects(len(size), REFERENCE_ROWS) - len(suspects)
    others = [m for m in faint[np.argsort(size[faint])].tolist() if m not in suspects]
    return others[: min(room, _MOST_FAINT)]
