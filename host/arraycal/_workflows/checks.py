"""What a run's own readings say of its signal, its error, its disturbance and its gain."""

import math

import numpy as np

from arraycal._beams.trims import expected_dbm
from arraycal._live.levels import scatter, shortfall_db
from arraycal._model.log import FINEST
from arraycal._planning import theory
from arraycal._planning.link_budget import averaging_to_close
from arraycal._values.calibration import Calibration
from arraycal._values.plans import Plan
from arraycal._values.result import LinkCheck, Result
from arraycal._values.run import Pass, Run
from arraycal._values.thresholds import DEFAULT_THRESHOLDS
from arraycal._values.types import DB_PER_NEPER, SIGMAS_PER_MEDIAN
from arraycal._workflows.analysis import Solved

_SHORTFALL_DB = 1.5
_FEWEST_REPEATS = 4
_NOTABLE_MOVE = 0.05  # of one element's field: 3 degrees
_MOVE_SIGMAS = 3.0  # a false alarm only costs some more readings
_CLEARLY_DB = 3.0  # beyond the usual scatter of a few repeats


def typical_sigma_deg(result: Result) -> float | None:
    """The rms phase error, weak and dead elements apart. None if most elements have none."""
    faint_db = -DEFAULT_THRESHOLDS.weak_db
    alive = [e for e in result.elements if e.status != "dead"]
    known = [(e.sigma_deg, e.amplitude_db or 0) for e in alive if e.sigma_deg is not None]
    if 2 * len(known) <= len(alive):
        return None
    ordinary = [sigma for sigma, level_db in known if level_db > faint_db]
    return float(np.sqrt(np.mean(np.square(ordinary)))) if ordinary else None


def element_snr_db(run: Run, solved: Solved) -> float | None:
    """From a repeated row, as random rows cannot tell noise from state errors."""
    fields, repeats = solved.calibration, run.last("noise")
    if solved.plan.steps or repeats is None or len(repeats.usable_mw) < _FEWEST_REPEATS:
        return fields.element_snr_db
    amplitude = np.sqrt(np.maximum(solved.readings.power_mw, 0))
    residual = (amplitude - np.sqrt(fields.fitted_mw))[~fields.rejected]
    residual = residual[np.isfinite(residual)]
    degrees_of_freedom = len(residual) - (2 if solved.readings.phase_rad is None else 1) * len(
        fields.excitations
    )
    if degrees_of_freedom <= 0 or np.isnan(fields.excitations).all():
        return None
    held = np.sqrt(repeats.usable_mw)
    # A coarse detector repeats itself exactly, and its step is then the noise.
    levels = np.unique(amplitude[np.isfinite(amplitude)])
    steps = np.diff(levels)[np.argsort(np.abs(levels[1:] - np.median(held)))[:8]]
    variance = max(scatter(held) ** 2, steps.min() ** 2 / 12)
    # Only the noise along the field shows in its amplitude, which is half of it.
    power = float(np.nanmedian(np.abs(fields.excitations))) ** 2 + 1e-100
    repeated_db, fitted_db = (
        -10 * math.log10(2 * each / power + FINEST**2)
        for each in (variance, residual @ residual / degrees_of_freedom)
    )
    # The fit's residuals hold all of the noise, and are many. Repeats count where they show less.
    fitted_db = fitted_db if fields.element_snr_db is None else fields.element_snr_db
    return repeated_db if repeated_db > fitted_db + _CLEARLY_DB else fitted_db


def has_moved_since(fields: Calibration, earlier_mw: float, repeats: Pass) -> bool:
    """Whether the last of the `repeats` is further from the row's earlier reading than is usual."""
    held, bench = np.sqrt(repeats.usable_mw), fields.bench
    if len(held) < _FEWEST_REPEATS or not earlier_mw > 0:
        return False
    # A step among the repeats would swell their scatter, but only one of their differences.
    noise = SIGMAS_PER_MEDIAN * float(np.median(np.abs(np.diff(held))))
    wander = ((bench.drift_db or 0) + 3 * (bench.flutter_db or 0)) / DB_PER_NEPER
    allowed = (wander + (bench.settling or 0)) * held[-1] + _NOTABLE_MOVE * fields.typical
    return bool(abs(held[-1] - math.sqrt(earlier_mw)) > allowed + _MOVE_SIGMAS * noise)


def link_check(
    snr_db: float, plan: Plan, sigma_deg: float, estimator: str, is_complex: bool = False
) -> LinkCheck:
    """Whether thermal noise alone would leave less than `sigma_deg` after this plan."""
    looks = max(theory.looks_per_element(plan, is_complex), 1)
    if estimator == "fourier":
        looks /= len(plan.steps)
    required_db = theory.required_snr_db(looks, sigma_deg)
    margin_db = snr_db - required_db
    averaging = averaging_to_close(margin_db)
    return LinkCheck(snr_db, required_db, margin_db, margin_db >= 0, averaging)


def deepest_dip_db(run: Run, solved: Solved) -> float:
    """Of a sweep from the beam, by the fitted powers so that noise does not count."""
    fitted_mw, plan = solved.calibration.fitted_mw, solved.plan
    if plan.base != run.beam or not np.all(fitted_mw > 0):
        return 0.0
    return float(10 * np.log10(np.median(fitted_mw[:: plan.points]) / fitted_mw.min()))


def gain_warnings(result: Result, after: Pass) -> list[str]:
    if after.clipped.any():
        return ["The detector clipped on the corrected beam, so the measured gain is not exact."]
    short_db, noise_db = shortfall_db(
        expected_dbm(result, after.plan.base, after.plan.trims), after
    ) or (0, 0)
    if short_db < _SHORTFALL_DB + 4 * noise_db:
        return []
    return [
        f"The corrected beam reads {short_db:.1f} dB under what the fields predict. Check that the "
        "source is steady and that the detector follows its law at this level."
    ]
