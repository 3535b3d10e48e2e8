"""From a tracked calibration to each element's change, and to the far field."""

import math
from dataclasses import dataclass, replace

import numpy as np

from arraycal._values.calibration import Calibration
from arraycal._values.result import Element
from arraycal._values.thresholds import Thresholds
from arraycal._values.types import DB_PER_NEPER, Complexes, Floats

_NO_REFERENCE = (
    "An earlier calibration has no phase for it, so its change is unknown. Calibrate again."
)


@dataclass(frozen=True, eq=False)
class Ratios:
    """Each excitation over its earlier value; NaN where there was none.

    `errors` has those of the ratios along and across themselves: 2 × elements.
    """

    values: Complexes
    errors: Floats

    @classmethod
    def between(cls, then: Calibration, now: Calibration) -> "Ratios":
        old = np.where((then.phasors != 0) & ~then.is_ambiguous, then.phasors, 1)
        values = np.where(old == then.phasors, now.excitations / old, np.nan)
        earlier = np.abs(values) * np.array([then.sigma_along, then.sigma_across])
        return cls(values, np.hypot([now.sigma_along, now.sigma_across], earlier) / np.abs(old))


def in_far_field(far: Calibration, then: Calibration, now: Calibration) -> Calibration:
    """`far`, with the change that the detector saw from `then` to `now`.

    The path to a pickup antenna is passive and stays as it is, so the change is the same in both.
    """
    ratios = Ratios.between(then, now)
    is_known = np.isfinite(ratios.values)
    factor = np.where(is_known, ratios.values, 1)
    earlier = np.abs(factor) * np.array([far.sigma_along, far.sigma_across])
    along, across = np.hypot(earlier, far.size * np.where(is_known, ratios.errors, 0))
    is_rewired = is_known & (now.stuck_masks != then.stuck_masks)
    table = far.table
    if table is not None:
        table = table * np.where(is_rewired, np.nan, factor)[:, None]
    correlation = now.correlation
    if correlation:  # the two earlier calibrations' errors are taken to be each element's own
        added = np.nan_to_num(
            (along / far.size) ** 2 - (now.sigma_along / then.size) ** 2, False, 0, 0
        )
        added = np.repeat(np.maximum(added, 0) * np.abs(correlation.excitations) ** 2, 2)
        correlation = replace(correlation, local=correlation.local + np.diag(added))
    lost = ~is_known & (far.phasors != 0)
    return replace(
        far,
        excitations=far.excitations * factor,
        sigma_along=along,
        sigma_across=across,
        ambiguities=tuple(np.where(lost, _NO_REFERENCE, far.ambiguities).tolist()),
        stuck_bits=tuple((now if new else far).stuck_bits[m] for m, new in enumerate(is_rewired)),
        table=table,
        correlation=correlation,
        bench=now.bench,
        fitted_mw=now.fitted_mw,
        rejected=now.rejected,
        warnings=now.warnings,
    )


def with_changes(
    elements: tuple[Element, ...], ratios: Ratios, thresholds: Thresholds, phase_sign: int
) -> tuple[Element, ...]:
    """With each change against the array's mean, and `ok` or `drifted` by that change.

    When all the elements drift, no group of them has stood still to measure against.
    """
    # The prior draws chance changes toward zero, so the bar need not rise with the array's size.
    bar, changed = thresholds.sigmas, []
    drifted = (
        f"Moved from its baseline by more than {thresholds.drift_db:g} dB or "
        f"{thresholds.drift_deg:g} degrees."
    )
    for element, ratio, errors in zip(elements, ratios.values, ratios.errors.T, strict=True):
        if element.status == "dead" or not abs(ratio) > 0:
            changed.append(replace(element, change_db=None, change_deg=None))
            continue
        move = complex(np.log(ratio))
        db, deg = DB_PER_NEPER * move.real, phase_sign * math.degrees(move.imag)
        is_past = np.abs([db, deg]) > [thresholds.drift_db, thresholds.drift_deg]
        is_proven = np.abs([abs(ratio) - 1, abs(ratio) * move.imag]) > bar * errors
        new = replace(element, change_db=db, change_deg=deg)
        if element.status in ("ok", "drifted") and np.any(is_past & is_proven):
            new = replace(new, status="drifted", reason=drifted)
        elif element.status == "drifted":
            new = replace(new, status="ok", reason="")
        changed.append(new)
    return tuple(changed)
