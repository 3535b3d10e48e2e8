"""A check's elements: the baseline's, with new figures and statuses for those that were free."""

import math
from dataclasses import dataclass, replace

import numpy as np

from arraycal._diagnosis.change import wrap_deg
from arraycal._diagnosis.judge import judge
from arraycal._values.calibration import Calibration
from arraycal._values.changes import FAINT, Changes
from arraycal._values.result import CheckOutcome, Element, Result
from arraycal._values.thresholds import Thresholds
from arraycal._values.types import DB_PER_NEPER, Bools, States, Status
from arraycal._values.words import name_elements

TROUBLES: dict[CheckOutcome, str] = {
    "clipped": "Most readings were at an end of the detector's range. Check that the source is on, "
    "and near the level that it had for the baseline.",
    "no_response": "The power does not follow the states as it did for the baseline. Check that "
    "the source is on and that the shifters switch; if so, too much has changed, and the array "
    "needs `arraycal track` or `arraycal calibrate`.",
    "no_agreement": "Too much has changed for a quick check to say where, or the source is too "
    "weak or unsteady. Run `arraycal track`, which fits the change of every element, or else "
    "`arraycal calibrate`.",
}
_TOO_FAINT = (
    "It is too faint for a quick check to see it fail. Run `arraycal calibrate --baseline`."
)
_MOVED = "Moved from its baseline by more than the tolerance. Check its cable and temperature."
_STUCK_TRIM = (
    "Its attenuator is stuck: it gives the same field at the beam's trim as at full gain. "
    "Check its gain lines."
)
_WRONG_TRIM = (
    "At the beam's trim it is {db:+.1f} dB and {deg:+.0f} degrees from what its gain curve gave. "
    "Check its attenuator and gain lines."
)
_NOTABLE_LEVEL_DB = 10.0  # under this, a new level is more likely the source's than the feed's
_ALIKE_SIGMAS = 4.0  # between two estimates of one field


@dataclass(frozen=True, eq=False)
class Verdict:
    """`changed` has the places of the elements that have changed.

    `bad_trims` has those among them whose attenuators no longer follow their curves.
    """

    elements: tuple[Element, ...]
    changed: tuple[int, ...]
    bad_trims: tuple[int, ...] = ()


def judged(then: Result, prior: Calibration, found: Changes, thresholds: Thresholds) -> Verdict:
    now, labels = found.calibration, [element.element for element in then.elements]
    sizes = np.abs(prior.phasors).tolist()
    elements = [_unchanged(*pair, found) for pair in zip(then.elements, sizes, strict=True)]
    diagnosis, changed = judge(now, labels, baseline=then, thresholds=thresholds), []
    for index, has_moved in zip(found.free, _has_moved(prior, found, thresholds), strict=True):
        was, status, reason = (
            then.elements[index],
            diagnosis.statuses[index],
            diagnosis.reasons[index],
        )
        # The rows' differences are free of the baseline's own error, and so may prove more.
        if status == "ok" and has_moved and was.status not in ("dead", "stuck_bit", "unresolved"):
            status, reason = "drifted", _MOVED
        stuck_bits = now.stuck_bits[index] if status == "stuck_bit" else ()
        element = replace(was, status=status, reason=reason, stuck_bits=stuck_bits)
        elements[index] = _measured(element, was, then, now.excitations[index], now.noise[index])
        is_new_fault = status not in ("ok", "unresolved", was.status)
        if has_moved or is_new_fault or stuck_bits != was.stuck_bits:
            changed.append(index)
    return Verdict(tuple(elements), tuple(sorted(changed)))


def with_trims_judged(
    verdict: Verdict,
    full: Calibration,
    trims: States,
    found: Changes,
    thresholds: Thresholds,
    phase_sign: int,
) -> Verdict:
    """`found` is how the array at the beam's `trims` differs from `full`, its full-gain state."""
    prior, elements, bad = full.at_trims(trims), list(verdict.elements), []
    for index, has_moved in zip(found.free, _has_moved(prior, found, thresholds), strict=True):
        element, new = elements[index], found.calibration.excitations[index]
        if not (has_moved and element.trim_db and element.trim_deg and prior.phasors[index]):
            continue
        if element.status == "dead":
            continue
        move = np.log(new / prior.phasors[index])
        db, deg = DB_PER_NEPER * move.real, phase_sign * math.degrees(move.imag)
        curves = np.array([element.trim_db, element.trim_deg])
        apart = abs(new - full.phasors[index])
        if apart < _ALIKE_SIGMAS * math.hypot(found.calibration.noise[index], full.noise[index]):
            curves, reason = 0 * curves, _STUCK_TRIM
        else:
            curves[:, trims[index]] += db, deg
            reason = _WRONG_TRIM.format(db=db, deg=deg)
        trim_db, trim_deg = map(tuple, curves.tolist())
        status: Status = "stuck_bit" if element.status == "stuck_bit" else "drifted"
        reason = f"{element.reason} {reason}" if status == "stuck_bit" else reason
        elements[index] = replace(
            element, status=status, reason=reason, trim_db=trim_db, trim_deg=trim_deg
        )
        bad.append(index)
    return Verdict(tuple(elements), tuple(sorted({*verdict.changed, *bad})), tuple(bad))


def unresolved(was: Element, reason: str) -> Element:
    return Element(was.element, None, None, None, None, "unresolved", (), None, reason)


def warnings_of(
    prior: Calibration, found: Changes, verdict: Verdict, level_db: float | None
) -> list[str]:
    warnings = []
    is_faint = np.abs(prior.phasors) < FAINT * found.detectable
    faint = [
        verdict.elements[index].element
        for index in np.flatnonzero(is_faint).tolist()
        if verdict.elements[index].status == "ok" and index not in found.free
    ]
    if faint:
        warnings.append(
            "Only a nearly complete failure would have been seen in faint "
            f"{name_elements(faint)}. `arraycal calibrate --baseline` detects smaller changes."
        )
    if level_db and abs(level_db) > _NOTABLE_LEVEL_DB:
        warnings.append(
            f"The whole array reads {level_db:+.1f} dB against the baseline, which is taken to be "
            "the source. If that and the receiver are unchanged, check the common feed."
        )
    return warnings


def _has_moved(prior: Calibration, found: Changes, thresholds: Thresholds) -> Bools:
    """Whether each free element's change is beyond both the noise and the tolerance."""
    old = prior.phasors[list(found.free)]
    has_ratio = (old != 0) & (old + found.change != 0)
    move = np.log(np.where(has_ratio, 1 + found.change / np.where(has_ratio, old, 1), 1))
    is_shifted = np.degrees(np.abs(move.imag)) > thresholds.drift_deg
    is_scaled = DB_PER_NEPER * np.abs(move.real) > thresholds.drift_db
    return np.asarray((found.chi_square > found.threshold) & (~has_ratio | is_shifted | is_scaled))


def _unchanged(was: Element, size: float, found: Changes) -> Element:
    """As in the baseline, with the error bars widened by what the check could not have seen."""
    if was.status in ("dead", "unresolved") or not size:
        return replace(was, change_db=None, change_deg=None)
    if size < found.detectable:
        return unresolved(was, _TOO_FAINT)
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
