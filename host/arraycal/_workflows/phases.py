"""What the phases mean: whether measured ones can be trusted, their sign, and a mirror image."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from arraycal._diagnosis.matching import match_elements
from arraycal._values.calibration import Calibration
from arraycal._values.options import Estimator
from arraycal._values.readings import Readings
from arraycal._values.result import Result

_SUSPECT_DEG = 5.0  # a typical error past which the powers alone are tried too
_UNKNOWN_DEG = 180.0
_UNLOCKED = (
    "The measured phases do not follow the states, so only the powers were used. Lock the "
    "receiver to the source, and check the phases' unit."
)
_UNSTEADY = "The powers alone follow the change during the run better, so only they were used."


def fitted(
    logs: Sequence[Readings],
    fit: Callable[[Sequence[Readings]], Iterable[Calibration]],
    estimator: Estimator,
) -> tuple[Sequence[Readings], list[Calibration]]:
    """The logs as they were used, and their fields.

    A receiver that is not locked to the source logs a phase all the same, and it is worth nothing.
    """
    if all(log.phase_rad is None for log in logs):
        return logs, list(fit(logs))
    powers = [replace(log, phase_rad=None) for log in logs]
    if estimator == "fourier":  # the published one is of powers
        return powers, list(fit(powers))
    found = list(fit(logs))
    if _typical_deg(found) > _SUSPECT_DEG:
        plain = list(fit(powers))
        if 2 * _typical_deg(plain) < _typical_deg(found):
            why = _UNSTEADY if any(each.unsteady for each in plain) else _UNLOCKED
            return [replace(log, warnings=(*log.warnings, why)) for log in powers], plain
    return logs, found


def _typical_deg(found: Sequence[Calibration]) -> float:
    each = [np.where(e.is_ambiguous, np.nan, e.sigma_deg) for e in found]
    return float(np.median(np.fmin(each, _UNKNOWN_DEG)))


def resolved_sign(
    readings: Readings, fields: Calibration, given: int | None
) -> tuple[int, Calibration]:
    """The phase sign to report with, and the fields with a warning if it was disputed.

    Complex readings show the sign itself. A table may list a lag as a positive number, so there
    the user has the last word.
    """
    if readings.bits == 1 and readings.phase_rad is not None:  # the phases are as measured
        return 1, replace(fields, phase_sign=1)
    shown = fields.phase_sign
    if shown is None or given in (None, shown) or fields.path_shows_sign:
        return shown or given or 1, fields
    verb = "advances" if shown > 0 else "delays"
    if readings.phase_rad is None:
        sign, warning = (
            -shown,
            (
                f"In the shifter table a higher state {verb} the phase, which contradicts "
                f"--phase-sign {given}. The flag was followed. If the table is the phase of S21, "
                "leave the flag out."
            ),
        )
    else:
        sign, warning = (
            shown,
            (
                f"The complex readings show that a higher state {verb} the phase, so --phase-sign "
                f"{given} was not followed. If it is right, the receiver has I and Q exchanged."
            ),
        )
    return sign, replace(fields, warnings=(*fields.warnings, warning))


def as_in_baseline(readings: Readings, fields: Calibration, baseline: Result | None) -> Calibration:
    """Of one-bit fields and their mirror image, which fit alike, those nearer the baseline's."""
    if baseline is None or readings.bits > 1 or readings.phase_rad is not None:
        return fields
    order, _ = match_elements(readings.labels, readings.bits, baseline, "the baseline")
    then = np.exp(1j * np.radians(Calibration.of_result(baseline, order).phase_deg))
    if abs(np.nansum(fields.excitations * then)) <= abs(
        np.nansum(fields.excitations * then.conj())
    ):
        return fields
    return fields.mirrored()
