"""The rules that give each element its status."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arraycal._diagnosis.change import Change, measure_change
from arraycal._diagnosis.matching import match_elements
from arraycal._diagnosis.neighbours import changed_together
from arraycal._values.calibration import Calibration
from arraycal._values.result import Result
from arraycal._values.thresholds import (
    DEFAULT_THRESHOLDS,
    Thresholds,
    drift_sigmas,
    response_sigmas,
)
from arraycal._values.types import DB_PER_NEPER, Bools, Floats, Label, Status
from arraycal._values.words import name_bits, name_elements

_NOTABLE_COMMON_DB = 3.0
_NOTABLE_TOLERANCES = 3.0
_FEW_FAULTS = 2
_FAULTY_SHARE = 0.2
_REMEDY = "Raise the source's power, average more or take more readings."
_OF_A_MISFIT = "The model does not fit these readings, as the warning explains."
_MAY_BE_PICKUPS = (
    "Many elements are faint. If they are measured through pickup antennas, that is normal: save "
    "a result of the healthy array, and judge later runs against it with --baseline. If the array "
    "is built with a taper, give its amplitudes with --expected."
)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Each element's status and the reason for it.

    `median` is the amplitude of the median element, the dead left out; NaN if none is known.
    """

    statuses: tuple[Status, ...]
    reasons: tuple[str, ...]
    median: float
    change: Change | None
    warnings: tuple[str, ...]


def judge(
    now: Calibration,
    labels: Sequence[Label],
    *,
    baseline: Result | None = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    expected: Floats | None = None,
    positions: Floats | None = None,
) -> Diagnosis:
    """Judge each element against itself in `baseline`, or else against the median one.

    `expected` holds the amplitudes that the design gives them, by which that median is scaled.
    With their `positions`, a tilt of the whole array is taken out of the change first.
    """
    median = _median_amplitude(now, thresholds)
    usual = np.full(len(labels), median)
    if expected is not None:
        scaled = np.array([now.excitations, now.sigma_along, now.sigma_across]) / expected
        levelled = replace(
            now, excitations=scaled[0], sigma_along=scaled[1].real, sigma_across=scaled[2].real
        )
        usual = expected * _median_amplitude(levelled, thresholds)
    reference, reference_sigma = usual, np.zeros(len(labels))
    own = drifted = unproven = np.zeros(len(labels), dtype=bool)
    change = None
    warnings: tuple[str, ...] = ()
    if baseline is not None:
        change, ordinary, warnings = _against(baseline, now, labels, thresholds, positions)
        if change is not None:
            own, drifted = np.isfinite(change.expected), change.drifted
            reference = np.where(own, change.expected, usual)
            reference_sigma = np.where(own, change.expected_sigma, 0)
        # Such an element may be one of those that a pickup antenna hardly hears.
        unproven = ~own & ~ordinary & (expected is None)

    weak_limit = 10 ** (-thresholds.weak_db / 20)
    shortfall = weak_limit * reference - now.size
    margin = thresholds.sigmas / 2 * np.hypot(now.sigma_along, weak_limit * reference_sigma)
    dead = _dead(now, reference, thresholds)
    max_sigma_db = DB_PER_NEPER * math.radians(thresholds.max_sigma_deg)
    is_surely_faint = now.has_level_only & (dead | (shortfall > margin))
    is_unsteady = np.isin(np.arange(len(labels)), list(now.unsteady))
    remedy = _OF_A_MISFIT if now.has_misfit else _REMEDY
    # The first rule that holds decides.
    rules: list[tuple[Bools, Status, str]] = [
        (now.is_ambiguous & ~is_surely_faint, "unresolved", "{ambiguity}"),
        (
            np.isnan(now.size),
            "unresolved",
            "The readings do not determine its field. Measure it again.",
        ),
        (
            unproven & (shortfall > 0),
            "unresolved",
            "It is faint, and the baseline is too noisy to say if it should be. Store a better "
            "baseline; --method rev measures faint elements best.",
        ),
        (
            dead,
            "dead",
            "No response, where {reference} would have shown. Check its amplifier, feed and "
            "control lines.",
        ),
        (
            is_unsteady & ~(now.sigma_deg <= thresholds.max_sigma_deg),
            "unresolved",
            "{unsteadiness}",
        ),
        (
            ~(now.sigma_deg <= thresholds.max_sigma_deg) & ~is_surely_faint,
            "unresolved",
            f"Its phase error is over {thresholds.max_sigma_deg:g} degrees. {remedy}",
        ),
        (
            ~(now.sigma_db <= max_sigma_db),
            "unresolved",
            f"Its level's error is over {max_sigma_db:.1f} dB. {remedy}",
        ),
        (
            np.isin(np.arange(len(labels)), list(now.miswired)),
            "unresolved",
            "It is wired differently from the rest: {wiring}. The correction allows for that. "
            "Check its control lines.",
        ),
        (
            np.isin(np.arange(len(labels)), list(now.gain_faults)),
            "unresolved",
            "Its gain control is faulty: {gain_fault}. Check its gain lines. Until then, a taper "
            "may have higher sidelobes than predicted.",
        ),
        (is_unsteady, "drifted", "{unsteadiness}"),
        (now.is_stuck, "stuck_bit", "{bits} stuck. The correction uses the states that are left."),
        (
            shortfall > margin,
            "weak",
            f"More than {thresholds.weak_db:g} dB under {{reference}}. Check its amplifier and "
            "connectors.",
        ),
        (
            (shortfall > 0) & ~drifted,
            "unresolved",
            f"Too near the {thresholds.weak_db:g} dB limit to call it weak or not. {_REMEDY}",
        ),
        (
            drifted,
            "drifted",
            f"Moved from its baseline by more than {thresholds.drift_db:g} dB or "
            f"{thresholds.drift_deg:g} degrees. Check its cable and temperature, and recalibrate.",
        ),
        (np.ones(len(labels), dtype=bool), "ok", ""),
    ]
    chosen = [rules[first] for first in np.argmax([holds for holds, _, _ in rules], axis=0)]
    standard = "the median element" if expected is None else "its expected level"
    reasons = tuple(
        reason.format(
            ambiguity=now.ambiguities[index],
            reference="its baseline" if own[index] else standard,
            wiring=now.miswired.get(index),
            gain_fault=now.gain_faults.get(index),
            unsteadiness=now.unsteady.get(index),
            bits=name_bits(now.stuck_bits[index], now.bits),
        )
        for index, (_, _, reason) in enumerate(chosen)
    )
    statuses = tuple(status for _, status, _ in chosen)
    if change is not None:
        move, sigma = np.where(dead, np.nan, [change.move, change.sigma])
        change = replace(change, move=move, sigma=sigma)
        warnings += _hidden_drift(change, statuses, labels, thresholds)
        warnings += changed_together(move, drifted, labels, positions, thresholds)
    elif baseline is None and expected is None and _is_uneven(np.isin(statuses, ("dead", "weak"))):
        warnings += (_MAY_BE_PICKUPS,)
    return Diagnosis(statuses, reasons, median, change, warnings)


def _dead(now: Calibration, reference: Floats | float, thresholds: Thresholds) -> Bools:
    """No response, although the reference would have stood well clear of the noise."""
    detectable = response_sigmas(thresholds) * now.noise
    # A field whose phase is ambiguous may still be surely there.
    unheard = response_sigmas(thresholds) * now.sigma_along
    silent = now.size <= np.maximum(unheard, reference * 10 ** (-thresholds.dead_db / 20))
    under_weak = now.size + now.noise < reference * 10 ** (-thresholds.weak_db / 20)
    would_show = reference > detectable + thresholds.sigmas * now.noise
    return np.asarray(silent & under_weak & would_show)


def _median_amplitude(now: Calibration, thresholds: Thresholds) -> float:
    size = now.size
    pool = size > 0
    if (pool & ~now.is_ambiguous).any():
        pool &= ~now.is_ambiguous
    # Most of the array may be dead, so the dead are found against those that clearly respond.
    clear = size[pool & (size > response_sigmas(thresholds) * now.noise)]
    if clear.size:
        alive = clear[clear > clear.max() * 10 ** (-thresholds.dead_db / 20)]
        pool &= ~_dead(now, float(np.median(alive)), thresholds)
    return float(np.median(size[pool])) if pool.any() else np.nan


def _ordinary(baseline: Result, thresholds: Thresholds) -> Bools:
    """The elements that, when healthy, should be about as strong as the median one."""
    level_db = np.array([element.amplitude_db for element in baseline.elements], dtype=float)
    dead = np.array([element.status == "dead" for element in baseline.elements])
    uneven = _is_uneven(dead | (level_db < -thresholds.weak_db))
    return np.asarray((level_db > -thresholds.weak_db / 2) | (dead & (not uneven)))


def _is_uneven(faint: Bools) -> bool:
    """A few silent elements are faults. Many faint ones are how pickup antennas hear an array."""
    return bool(faint.sum() > max(_FEW_FAULTS, _FAULTY_SHARE * len(faint)))


def _hidden_drift(
    change: Change, statuses: Sequence[Status], labels: Sequence[Label], thresholds: Thresholds
) -> tuple[str, ...]:
    """A warning for elements that would still be `ok` far past the tolerance."""
    hidden = drift_sigmas(thresholds, len(labels)) * change.sigma
    tolerance = np.array([[thresholds.drift_db], [thresholds.drift_deg]])
    blind = (np.array(statuses) == "ok") & (hidden > _NOTABLE_TOLERANCES * tolerance).any(axis=0)
    if not blind.any():
        return ()
    names = name_elements([labels[index] for index in np.flatnonzero(blind).tolist()])
    most_db, most_deg = hidden[:, blind].max(axis=1)
    return (
        f"The error bars of {names} could hide a drift of up to {most_db:.1f} dB or "
        f"{most_deg:.0f} degrees. {_REMEDY}",
    )


def _against(
    baseline: Result,
    now: Calibration,
    labels: Sequence[Label],
    thresholds: Thresholds,
    positions: Floats | None,
) -> tuple[Change | None, Bools, tuple[str, ...]]:
    """The change from `baseline`, which elements the median may stand in for, and warnings."""
    order, warnings = match_elements(labels, now.bits, baseline, "the baseline")
    change = measure_change(now, Calibration.of_result(baseline, order), thresholds, positions)
    ordinary = _ordinary(baseline, thresholds)[order]
    if change is None:
        warning = "Too few elements are clear in both results, so the baseline was not used."
        return None, ordinary, (*warnings, warning)
    responds = now.size > response_sigmas(thresholds) * now.noise
    unchecked = np.isnan(change.expected) & now.clear(thresholds.max_sigma_deg) & responds
    if unchecked.any():
        names = name_elements([labels[index] for index in np.flatnonzero(unchecked).tolist()])
        warnings += (
            f"The baseline has no usable field for {names}, so drift was not checked there. "
            "Store a new baseline.",
        )
    if change.tilt_deg is not None:
        warnings += (
            f"The phases have changed along a plane, as if the source had moved or the array had "
            f"turned by {change.tilt_deg:.1f} degrees. The elements were judged on what is left. "
            "The corrections point the beam at the source where it is now.",
        )
    if change.agreeing <= 0.5:
        warnings += (
            "Half of the elements or more have moved, so the readings cannot show which elements "
            "are unchanged. Check that the probe, frequency and array are those of the baseline.",
        )
    if abs(change.common_db) > _NOTABLE_COMMON_DB:
        side = "over" if change.common_db > 0 else "under"
        warnings += (
            f"The whole array reads {abs(change.common_db):.1f} dB {side} the baseline. "
            "If the source and receiver are unchanged, check the common feed.",
        )
    return change, ordinary, warnings
