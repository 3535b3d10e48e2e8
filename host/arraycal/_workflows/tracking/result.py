"""The result of tracking: the baseline or the far-field calibration, brought up to date."""

from dataclasses import replace

import numpy as np

from arraycal._diagnosis.tracked import Ratios, in_far_field, with_changes
from arraycal._diagnosis.verdict import unresolved
from arraycal._values.calibration import Calibration
from arraycal._values.readings import Readings
from arraycal._values.result import Result
from arraycal._values.thresholds import Thresholds
from arraycal._workflows.assemble import assemble
from arraycal._workflows.tracking.references import References

_MOST_HIDDEN = 0.5  # of the tolerance: with a typical error past this, `ok` says little


def tracked_result(
    given: References, now: Calibration, readings: Readings, thresholds: Thresholds
) -> Result:
    """`now` is the fit of `readings`, with the baseline as its prior."""
    prior, earlier = given.then.calibration, given.far_field or given.then.result
    if all(now.ambiguities):
        return Result(
            tuple(unresolved(element, now.ambiguities[0]) for element in earlier.elements),
            earlier.bits,
            "track",
            "fit",
            len(readings.power_mw),
            (*readings.warnings, *now.warnings),
            earlier.phase_sign,
            readings.measured_at,
        )
    result = assemble(
        in_far_field(given.far, prior, now) if given.far else now,
        readings,
        method="track",
        baseline=earlier,
        thresholds=thresholds,
        phase_sign=earlier.phase_sign,
    )
    ratios = Ratios.between(prior, now)
    warnings = [*readings.warnings, *now.warnings]
    if (
        error_deg := np.degrees(np.nanmedian(ratios.errors[1]))
    ) > _MOST_HIDDEN * thresholds.drift_deg:
        warnings.append(
            f"A typical change is known to only {error_deg:.0f} degrees, so an element that is ok "
            "may have drifted. Raise the source's power, or take more readings."
        )
    # The description of the source says at which trims the excitations are.
    described = earlier.controller
    if described and "trims" in described and not given.far and prior.trim_gain is not None:
        described = described | {"trims": [0] * len(prior.size)}
    return replace(
        result,
        elements=with_changes(result.elements, ratios, thresholds, earlier.phase_sign),
        warnings=tuple(warnings),
        controller=described,
        sign_is_measured=earlier.sign_is_measured,
        state_sigma_deg=earlier.state_sigma_deg,
        frequency_hz=earlier.frequency_hz,
        gain=result.gain if given.far else None,
    )
