"""Limits for acceptance: a figure fails only when it is out by more than its error bars.

One that is out by less is undecided, and is given the number of readings that would decide it.
"""

import math
from dataclasses import replace

import numpy as np

from arraycal._diagnosis.matching import match_elements
from arraycal._values.result import Element, LevelCheck, Result
from arraycal._values.thresholds import Thresholds, drift_sigmas
from arraycal._values.types import DB_PER_NEPER, Floats

_MOST_TIMES = 100  # the readings. A figure that needs more lies on its limit
_MEDIAN_SQUARE = 0.455  # of a Gaussian of unit variance
_OF_A_MEDIAN = 1.25  # its standard deviation, over that of a mean
_UNITS = (("state_db", "dB", DB_PER_NEPER), ("state_deg", "degrees", math.degrees(1)))
_NO_BASELINE = "level_db was not checked, since it needs a --baseline that has the same elements."
_NEVER_SEEN = 0.5  # nepers or radians; an error bar of a bit that the rows say nothing about
_UNCHANGED_BIT = (
    "These rows never change one of its bits, as can happen in a short coded run. Rows of "
    "--method states change them all."
)
_NO_STATES = (
    "The readings do not show the errors of its states. Measure with --method states, or sweep "
    "each state with the element on alone."
)


def with_limits(
    result: Result,
    baseline: Result | None,
    errors: tuple[Floats, Floats] | None,
    thresholds: Thresholds,
) -> Result:
    """`errors` are those of the states and their standard deviations, from `state_errors`."""
    then: list[Element | None] = [None] * len(result.elements)
    if baseline:
        labels = [element.element for element in result.elements]
        order, _ = match_elements(labels, result.bits, baseline, "the baseline")
        then = [baseline.elements[at] for at in order]
    elements, usual = [], _usual_errors(*errors) if errors else np.zeros(2)
    for at, (element, was) in enumerate(zip(result.elements, then, strict=True)):
        element = _near_a_limit(element, was, result.readings, thresholds)
        for part, (name, _, _) in enumerate(_UNITS):
            if getattr(thresholds, name) and element.status != "dead":
                own = errors and (errors[0][part, :, at], errors[1][part, :, at], usual[part])
                element = _with_worst_state(element, part, own, result, thresholds)
        elements.append(element)
    result = replace(result, elements=tuple(elements))
    if not thresholds.level_db:
        return result
    if level := baseline and _level(result, baseline, then, thresholds):
        return replace(result, level=level)
    return replace(result, warnings=(*result.warnings, _NO_BASELINE))


def _usual_errors(error: Floats, sigma: Floats) -> Floats:
    """The rms error of each state over the elements, less the noise. A few faults do not count."""
    is_known = np.isfinite(error + sigma).any(axis=2, keepdims=True)
    squares, noise = (np.nanmedian(np.where(is_known, x**2, 0), axis=2) for x in (error, sigma))
    return np.asarray(np.sqrt(np.maximum(squares / _MEDIAN_SQUARE - noise, 0)))


def _margin(sigma: float, thresholds: Thresholds) -> float:
    """The error bar that a figure must clear, as for the status `weak`."""
    return thresholds.sigmas / 2 * sigma


def _more_readings(readings: int, have: float, need: float) -> int:
    """What shrinks an error from `have` to `need`, rounded up to two digits."""
    more = readings * min(max((have / max(need, 1e-9)) ** 2 - 1, 0.1), _MOST_TIMES)
    step = 10 ** max(math.floor(math.log10(more)) - 1, 0)
    return int(math.ceil(more / step) * step)


def _undecided(element: Element, reason: str, more: int) -> Element:
    reason = f"{reason} About {more:,} more readings would decide."
    return replace(element, status="unresolved", reason=reason, more_readings=more)


def _near_a_limit(
    element: Element, was: Element | None, readings: int, thresholds: Thresholds
) -> Element:
    """With the error bars applied to its drift, and with the readings that it lacks."""
    if element.sigma_db is None or element.sigma_deg is None or element.amplitude_db is None:
        return element
    sigma_db = math.hypot(element.sigma_db, (was and was.sigma_db) or 0)
    sigma_deg = math.hypot(element.sigma_deg, (was and was.sigma_deg) or 0)
    if element.status == "drifted" and element.change_db is not None:
        excess = max(
            (abs(element.change_db) - thresholds.drift_db) / sigma_db,
            (abs(element.change_deg or 0) - thresholds.drift_deg) / sigma_deg,
        )
        if 0 < excess < _margin(1, thresholds):
            more = _more_readings(readings, _margin(1, thresholds), excess)
            return _undecided(element, "Its change is too near the limit to pass or fail it.", more)
    if element.status != "unresolved":
        return element
    roughest_deg = max(element.sigma_deg, math.degrees(element.sigma_db / DB_PER_NEPER))
    if roughest_deg > thresholds.max_sigma_deg:
        more = _more_readings(readings, roughest_deg, thresholds.max_sigma_deg)
        return _undecided(element, element.reason, more)
    level_db = element.change_db or element.amplitude_db - (element.expected_db or 0)
    if (excess_db := -level_db - thresholds.weak_db) > 0:
        more = _more_readings(readings, _margin(sigma_db, thresholds), excess_db)
        return _undecided(element, element.reason, more)
    return element


def _with_worst_state(
    element: Element,
    part: int,
    own: tuple[Floats, Floats, Floats] | None,
    result: Result,
    thresholds: Thresholds,
) -> Element:
    """`own` has its errors, their standard deviations and their usual size: estimates × states."""
    name, unit, size = _UNITS[part]
    is_ok, limit = element.status == "ok", getattr(thresholds, name)
    if own is None or not np.isfinite(own[0] + own[1])[:, 1:].any():
        return replace(element, status="unresolved", reason=_NO_STATES) if is_ok else element
    error, sigma, usual = size * np.abs(own)
    # Among so many states some are far out by chance, so each must first be proven to be in error.
    bar = drift_sigmas(thresholds, len(result.elements) * error.size)
    excess = np.where(error > bar * sigma, error - _margin(1, thresholds) * sigma, np.nan) - limit
    is_out = np.isfinite(excess) & (error > limit)
    merit = np.where(is_out, excess, np.nan) if is_out.any() else error - bar * sigma
    merit[:, 0] = np.nan
    worst = np.unravel_index(np.nanargmax(merit), error.shape)
    figure = float(error[worst])
    element = replace(element, **{f"worst_{name}": figure})  # type: ignore[arg-type]
    found = f"State {worst[1]} is {figure:.1f} {unit} from its ideal step; the limit is {limit:g}."
    # A bit that is far out can also pass for a wiring fault, which leaves it unresolved.
    has_field = element.correction_state is not None or element.phase_deg is None
    is_open = is_ok or (element.status == "unresolved" and has_field)
    if is_out.any() and excess[worst] > 0 and is_open:
        reason = f"{found} Check its shifter and its control lines."
        return replace(element, status="drifted", reason=reason, more_readings=None)
    # Noise on top of an ordinary error takes a sound state just past the limit now and then.
    both = usual[worst] ** 2 + sigma[worst] ** 2
    is_likely_out = figure > bar * math.sqrt(both) or figure * usual[worst] ** 2 > limit * both
    if is_ok and is_out.any() and is_likely_out:
        more = _more_readings(result.readings, _margin(sigma[worst], thresholds), figure - limit)
        return _undecided(element, found, more)
    of_one_bit = np.fmin.reduce(sigma[:, 1 << np.arange((error.shape[1] - 1).bit_length())]).max()
    if is_ok and of_one_bit > size * _NEVER_SEEN:
        return _undecided(element, _UNCHANGED_BIT, result.readings)
    if is_ok and _margin(of_one_bit, thresholds) > limit:
        more = _more_readings(result.readings, _margin(of_one_bit, thresholds), limit)
        return _undecided(element, f"Its states are not known to {limit:g} {unit}.", more)
    return element


def _level(
    result: Result, baseline: Result, then: list[Element | None], thresholds: Thresholds
) -> LevelCheck | None:
    """The median of the elements' changes, which a few faulty ones do not move."""
    pairs = [
        (now.amplitude_db - was.amplitude_db, math.hypot(now.sigma_db or 0, was.sigma_db or 0))
        for now, was in zip(result.elements, then, strict=True)
        if was and now.amplitude_db is not None and was.amplitude_db is not None
        if "dead" not in (now.status, was.status)
    ]
    if not pairs or result.reference_dbm is None or baseline.reference_dbm is None:
        return None
    assert thresholds.level_db
    change_db, sigma_db = np.median(pairs, axis=0).tolist()
    change_db += result.reference_dbm - baseline.reference_dbm
    sigma_db *= _OF_A_MEDIAN / math.sqrt(len(pairs))
    excess_db, margin_db = abs(change_db) - thresholds.level_db, _margin(sigma_db, thresholds)
    if 0 < excess_db <= margin_db:
        more = _more_readings(result.readings, margin_db, excess_db)
        return LevelCheck(change_db, sigma_db, thresholds.level_db, None, more)
    return LevelCheck(change_db, sigma_db or None, thresholds.level_db, excess_db <= 0)
