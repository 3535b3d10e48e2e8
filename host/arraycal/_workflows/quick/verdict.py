"""A check's result: the baseline's own, with new figures for the elements that were suspects."""

import math
from dataclasses import replace

import numpy as np

from arraycal._beams.mend import mended_states
from arraycal._beams.states import gain_db, result_fields
from arraycal._diagnosis.change import wrap_deg
from arraycal._diagnosis.estimates import Estimates
from arraycal._diagnosis.judge import judge
from arraycal._estimation.changes.known import bits_of
from arraycal._estimation.changes.pursuit import Search
from arraycal._estimation.checks.significance import threshold
from arraycal._values.result import CheckOutcome, Element, Gain, QuickCheck, Result
from arraycal._values.run import Run
from arraycal._values.thresholds import Thresholds
from arraycal._values.types import DB_PER_NEPER
from arraycal._values.words import name_elements
from arraycal._workflows.quick.baseline import Baseline
from arraycal._workflows.quick.examine import FAINT, Examined

_TROUBLES: dict[CheckOutcome, str] = {
    "clipped": "Most readings were at an end of the detector's range. Check that the source is on, "
    "and near the level that it had for the baseline.",
    "no_response": "The power does not follow the states as it did for the baseline. Check that "
    "the source is on and that the shifters switch; if so, too much has changed, and the array "
    "needs `arraycal calibrate`.",
    "no_agreement": "Too much has changed for a quick check to say where, or the source is too "
    "weak or unsteady. Run `arraycal calibrate`.",
}
_TOO_FAINT = (
    "It is too faint for a quick check to see it fail. Run `arraycal calibrate --baseline`."
)
_MOVED = "Moved from its baseline by more than the tolerance. Check its cable and temperature."
_NOTABLE_LEVEL_DB = 10.0  # under this, a new level is more likely the source's than the feed's


def verdict(baseline: Baseline, examined: Examined, run: Run, thresholds: Thresholds) -> Result:
    then, found = baseline.result, examined.search
    taken = sum(each.taken for each in run.passes)
    result = replace(
        then,
        method="check",
        estimator="fit",
        readings=taken,
        total_readings=taken,
        measured_at=run.started_at,
        beam=tuple(run.beam),
        controller=run.source if "runtime" in run.source else None,
        warnings=(),
        link=None,
        gain=None,
        corrections=None,
        target_met=None,
        check=QuickCheck(examined.outcome, baseline_at=then.measured_at),
        _evidence=None,
    )
    if found is None:
        reason = _TROUBLES[examined.outcome]
        elements = tuple(_unresolved(element, reason) for element in then.elements)
        return replace(result, elements=elements, warnings=(reason,), reference_dbm=None)

    elements, changed = _judged(baseline, found, thresholds)
    result = _corrected(replace(result, elements=elements), then, changed)
    share = found.detectable / baseline.known.typical
    level_db = examined.level and DB_PER_NEPER * math.log(examined.level)
    check = QuickCheck(
        "done",
        changed=tuple(elements[index].element for index in changed),
        detectable_db=-DB_PER_NEPER * math.log(1 - share) if share < 1 else None,
        detectable_deg=math.degrees(2 * math.asin(share / 2)) if share < 1 else None,
        level_change_db=level_db,
        baseline_at=then.measured_at,
    )
    if then.reference_dbm is not None:
        result = replace(result, reference_dbm=then.reference_dbm + (level_db or 0))
    return replace(result, check=check, warnings=_warnings(baseline, found, elements, level_db))


def _judged(
    baseline: Baseline, found: Search, thresholds: Thresholds
) -> tuple[tuple[Element, ...], list[int]]:
    """Every element, and the places of those that have changed."""
    then, fit = baseline.result, found.found
    sizes = np.abs(baseline.known.value)
    elements = [_unchanged(*pair, found) for pair in zip(then.elements, sizes, strict=True)]

    old, places = baseline.estimates, list(fit.suspects)
    columns = np.array([old.size, old.phase_deg, old.sigma_along, old.sigma_across])
    columns[:, places] = np.abs(fit.new), np.angle(fit.new, deg=True), fit.sigma, fit.sigma
    size, phase_deg, along, across = columns
    stuck_bits, doubts = list(old.stuck_bits), list(old.doubts)
    for index, mask in fit.suspects.items():
        stuck_bits[index], doubts[index] = bits_of(mask), ""
    now = Estimates(old.bits, size, phase_deg, along, across, tuple(doubts), tuple(stuck_bits))
    labels = [element.element for element in elements]
    diagnosis = judge(now, labels, baseline=then, thresholds=thresholds)

    changed = []
    for place, index in enumerate(places):
        was, status, reason = (
            then.elements[index],
            diagnosis.statuses[index],
            diagnosis.reasons[index],
        )
        has_moved = _has_moved(baseline, found, place, thresholds)
        # The rows' differences are free of the baseline's own error, and so may prove more.
        if status == "ok" and has_moved and was.status not in ("dead", "stuck_bit", "unresolved"):
            status, reason = "drifted", _MOVED
        element = replace(was, status=status, reason=reason)
        element = replace(element, stuck_bits=stuck_bits[index] if status == "stuck_bit" else ())
        elements[index] = _measured(element, was, then, fit.new[place], fit.sigma[place])
        is_new_fault = status not in ("ok", "unresolved", was.status)
        if has_moved or is_new_fault or element.stuck_bits != was.stuck_bits:
            changed.append(index)
    return tuple(elements), sorted(changed)


def _has_moved(baseline: Baseline, found: Search, place: int, thresholds: Thresholds) -> bool:
    """Whether a suspect's change is beyond both the noise and the tolerance."""
    fit, known = found.found, baseline.known
    old, change = known.value[list(fit.suspects)[place]], fit.change[place]
    if abs(change) ** 2 <= threshold(len(known.value), 2) * fit.change_sigma[place] ** 2:
        return False
    if not old or not old + change:
        return True
    move = np.log(1 + change / old)
    is_shifted = math.degrees(abs(move.imag)) > thresholds.drift_deg
    return bool(is_shifted or DB_PER_NEPER * abs(move.real) > thresholds.drift_db)


def _unchanged(was: Element, size: float, found: Search) -> Element:
    """As in the baseline, with the error bars widened by what the check could not have seen."""
    if was.status in ("dead", "unresolved") or not size:
        return replace(was, change_db=None, change_deg=None)
    if size < found.detectable:
        return _unresolved(was, _TOO_FAINT)
    is_stuck = was.status == "stuck_bit"
    return replace(
        was,
        status="stuck_bit" if is_stuck else "ok",
        reason=was.reason if is_stuck else "",
        sigma_db=math.hypot(was.sigma_db or 0, DB_PER_NEPER * found.sigma / size),
        sigma_deg=math.hypot(was.sigma_deg or 0, math.degrees(found.sigma / size)),
        change_db=0.0,
        change_deg=0.0,
    )


def _measured(element: Element, was: Element, then: Result, new: complex, sigma: float) -> Element:
    """`element` with the figures of its `new` excitation."""
    size, is_alive = max(abs(new), 1e-6 * sigma), element.status != "dead"
    level_db = 20 * math.log10(size) - (then.reference_dbm or 0)
    phase_deg = then.phase_sign * float(np.angle(new, deg=True))
    element = replace(
        element,
        amplitude_db=level_db,
        phase_deg=phase_deg if is_alive else None,
        sigma_db=float(DB_PER_NEPER * sigma / size),
        sigma_deg=math.degrees(sigma / size) if is_alive else None,
        correction_state=was.correction_state or 0,
        state_db=None,
        state_deg=None,
        change_db=None,
        change_deg=None,
    )
    if not is_alive or was.amplitude_db is None or was.phase_deg is None:
        return element
    gain, shift = level_db - was.amplitude_db, float(wrap_deg(np.array(phase_deg - was.phase_deg)))
    element = replace(element, change_db=gain, change_deg=shift)
    if was.state_db and was.state_deg and element.stuck_bits == was.stuck_bits:
        state_db = tuple(None if db is None else db + gain for db in was.state_db)
        state_deg = tuple(
            None if d is None else (d + shift + 180) % 360 - 180 for d in was.state_deg
        )
        return replace(element, state_db=state_db, state_deg=state_deg)
    return element


def _unresolved(was: Element, reason: str) -> Element:
    return Element(was.element, None, None, None, None, "unresolved", (), None, reason)


def _corrected(result: Result, then: Result, changed: list[int]) -> Result:
    """The baseline's corrections, with new ones for the elements that have changed."""
    fields = result_fields(result)
    old = np.array([element.correction_state or 0 for element in then.elements])
    states = mended_states(result_fields(then), fields, old, changed)[0]
    elements = list(result.elements)
    for index in changed:
        elements[index] = replace(elements[index], correction_state=int(states[index]))
    gain = Gain(gain_db(fields, result.beam or old), gain_db(fields, states))
    return replace(result, elements=tuple(elements), gain=gain)


def _warnings(
    baseline: Baseline, found: Search, elements: tuple[Element, ...], level_db: float | None
) -> tuple[str, ...]:
    warnings = []
    faint = [
        elements[index].element
        for index in np.flatnonzero(
            np.abs(baseline.known.value) < FAINT * found.detectable
        ).tolist()
        if elements[index].status == "ok" and index not in found.found.suspects
    ]
    if faint:
        warnings.append(
            f"Little short of a failure would have been seen in faint {name_elements(faint)}. "
            "`arraycal calibrate --baseline` sees more."
        )
    if level_db and abs(level_db) > _NOTABLE_LEVEL_DB:
        warnings.append(
            f"The whole array reads {level_db:+.1f} dB against the baseline, which is taken to be "
            "the source. If that and the receiver are unchanged, check the common feed."
        )
    return tuple(warnings)
