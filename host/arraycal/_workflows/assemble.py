"""From a calibration to its result: statuses, relative numbers, corrections and their gain."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from arraycal._beams.states import (
    best_states,
    checked_sign,
    gain_db,
    in_states,
    states_toward,
)
from arraycal._diagnosis.judge import Diagnosis, judge
from arraycal._values.calibration import Calibration
from arraycal._values.correlation import MAX_CORRELATED
from arraycal._values.evidence import Evidence, Residuals
from arraycal._values.plans import Plan
from arraycal._values.readings import Readings
from arraycal._values.result import Element, Gain, Result
from arraycal._values.thresholds import DEFAULT_THRESHOLDS, Thresholds
from arraycal._values.types import Bools, Complexes, Floats, States

# Past this phase error a correction could set a live element against the beam, and none is given.
_MOST_CORRECTABLE_DEG = 45.0
_REFERENCE_UNDER_MEDIAN = 0.5  # the phase reference is at most 6 dB under the median
_NEVER_LEARNT = 0.1  # of the variance of the shifters' own errors
_NOT_VALIDATED = (
    "This sweep was not validated, so hum or a change of the array during it could go unseen. To "
    "validate it, end the log with 24 rows of random states, as `calibrate` does out of service."
)
_DEAD_OR_STUCK = (
    "In a coded run, an element whose top bit is stuck can look dead. To tell which, measure "
    "with --method auto, rev or states."
)


def assemble(
    now: Calibration,
    readings: Readings,
    *,
    method: str,
    baseline: Result | None = None,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    phase_sign: int = 1,
    beam: Sequence[int] | States | None = None,
    expected: Floats | None = None,
    trimmed: Floats | None = None,
    positions: Floats | None = None,
) -> Result:
    """Judge and correct every element. `beam` holds the states before correction, if known.

    `expected` holds the amplitudes that the design gives the elements, and `trimmed` roughly what
    the beam's trims left of each while it was measured.
    """
    phase_sign = checked_sign(phase_sign)
    usual = expected if trimmed is None else trimmed * (1 if expected is None else expected)
    diagnosis = judge(
        now,
        readings.labels,
        baseline=baseline,
        thresholds=thresholds,
        expected=usual,
        positions=positions,
    )
    alive = np.array(diagnosis.statuses) != "dead"
    sure = alive & ~now.is_ambiguous
    known = sure & (
        now.sigma_deg / now.skew <= max(_MOST_CORRECTABLE_DEG, thresholds.max_sigma_deg)
    )
    if now.bits == 1:  # of two states, the likelier is the better however rough the phase
        known = sure & np.isfinite(now.size)
    # A dead element may only be too faint to hear. Its best guess then helps, and never harms.
    correctable = known | (~alive & ~now.has_level_only)

    origin = _phase_reference(now, diagnosis)
    value = np.where(np.isnan(now.size), np.nan, now.excitations)
    table = np.where(np.isnan(value)[:, None], np.nan, now.fields)
    leak, model = 0j, None
    if origin is not None:
        scale = np.exp(-1j * np.angle(value[origin])) / diagnosis.median
        value, table, leak = value * scale, table * scale, (now.direct_path or 0) * scale
        model = now.model and now.model.rotated(scale / abs(scale))
    usable = np.where(known[:, None], table, 0)
    common_rad = float(np.angle(in_states(usable, best_states(usable, leak)).sum() + leak))
    states = states_toward(np.where(correctable[:, None], table, 0), common_rad)

    change = diagnosis.change
    change_db, change_deg = change.move if change else np.full((2, len(value)), np.nan)
    phase_deg = np.where(alive, phase_sign * np.angle(value, deg=True), np.nan)
    if origin is not None:
        phase_deg[origin] = 0  # not 1e-15
    phase_deg[np.isnan(now.phase_deg)] = np.nan
    columns = {
        "amplitude_db": _level_db(value),
        "phase_deg": phase_deg,
        # The error bars of an ambiguous field hold only near one of its possible answers.
        "sigma_db": np.where(now.is_ambiguous, np.nan, now.sigma_db / np.where(alive, 1, now.skew)),
        "sigma_deg": np.where(sure, now.sigma_deg, np.nan),
        "change_db": change_db,
        "change_deg": phase_sign * change_deg,
    }
    columns["sigma_db"] = np.where(now.has_level_only, now.sigma_db, columns["sigma_db"])
    if not now.has_error_bars:
        columns["sigma_db"] = columns["sigma_deg"] = np.full(len(value), np.nan)
    if expected is not None:
        columns["expected_db"] = 20 * np.log10(expected / np.median(expected))
    curves = _trim_curves(now, known, alive & np.isnan(now.sigma_across), phase_sign)
    numbers: dict[str, Any] = {name: _numbers(column) for name, column in columns.items()}
    state_db: list[tuple[float | None, ...] | None] = [None] * len(value)
    state_deg = state_db.copy()
    if now.table is not None:
        table_deg = np.where(alive[:, None], phase_sign * np.angle(table, deg=True), np.nan)
        table = np.where(now.has_level_only[:, None], now.table * (1 / diagnosis.median), table)
        table_deg[now.has_level_only] = np.nan
        for index in np.flatnonzero(np.isfinite(now.table).any(axis=1)).tolist():
            state_db[index] = _numbers(_level_db(table[index]))
            state_deg[index] = _numbers(table_deg[index])
    elements = tuple(
        Element(
            element=label,
            status=status,
            reason=diagnosis.reasons[index],
            stuck_bits=tuple(map(int, now.stuck_bits[index])) if status == "stuck_bit" else (),
            correction_state=int(states[index]) if correctable[index] else None,
            state_db=state_db[index],
            state_deg=state_deg[index],
            **curves.get(index, {}),
            **{name: column[index] for name, column in numbers.items()},
        )
        for index, (label, status) in enumerate(
            zip(readings.labels, diagnosis.statuses, strict=True)
        )
    )
    warnings = readings.warnings + now.warnings + diagnosis.warnings
    # Only Hadamard rows leave this ambiguity, and a sheet does not say which kind it has.
    is_drawn_afresh = isinstance(readings.states, Plan) and not readings.states.block_log2
    is_open = not is_drawn_afresh and set(np.flatnonzero(~alive)) - now.targeted
    if method == "coded" and now.bits > 1 and is_open:
        warnings += (_DEAD_OR_STUCK,)
    if method in ("rev", "multi") and sure.any() and not now.is_validated:
        warnings += (_NOT_VALIDATED,)
    before = None if beam is None else tuple(int(state) for state in beam)
    response = now.response
    return Result(
        elements=elements,
        bits=now.bits,
        method=method,
        estimator=now.estimator,
        readings=len(readings.power_mw),
        warnings=tuple(dict.fromkeys(warnings)),
        phase_sign=phase_sign,
        measured_at=readings.measured_at,
        beam=before,
        gain=Gain(
            None if before is None else gain_db(usable, before, leak), gain_db(usable, states, leak)
        ),
        reference_dbm=None if origin is None else 20 * math.log10(diagnosis.median),
        phase_reference=None if origin is None else readings.labels[origin],
        bench=now.bench,
        tilt_deg=change.tilt_deg if change else None,
        state_sigma_deg=_state_sigma_deg(now, known),
        # A table whose phase rises may only be listing a lag as a positive number.
        sign_is_measured=now.phase_sign == phase_sign
        and (readings.phase_rad is not None or phase_sign < 0 or now.path_shows_sign),
        state_count=readings.state_count,
        leak_db=20 * math.log10(abs(leak)) if leak else None,
        leak_deg=phase_sign * float(np.angle(leak, deg=True)) if leak else None,
        frequency_hz=readings.frequency_hz,
        temperature_c=readings.temperature_c,
        shifter_db=None if response is None else tuple(_level_db(response).tolist()),
        shifter_deg=None
        if response is None
        else tuple((phase_sign * np.angle(response, deg=True)).tolist()),
        overpasses=now.overpasses,
        _evidence=Evidence(_residuals(now, readings, phase_sign), model),
    )


def _residuals(now: Calibration, readings: Readings, phase_sign: int) -> Residuals:
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals_db = 10 * np.log10(readings.power_mw / now.fitted_mw)
    residuals_db[~np.isfinite(residuals_db)] = np.nan
    # Where the readings are out of step, the states of those at one end are not in the log.
    if offset := now.bench.row_offset:
        residuals_db[slice(offset) if offset > 0 else slice(offset, None)] = np.nan
    correlation = now.correlation if len(now.excitations) <= MAX_CORRELATED else None
    if correlation and phase_sign < 0:
        correlation = correlation.conjugate()
    return Residuals(residuals_db, now.rejected, correlation)


def _phase_reference(now: Calibration, diagnosis: Diagnosis) -> int | None:
    """The first healthy element of ordinary strength, or failing that the best there is."""
    statuses = np.array(diagnosis.statuses)
    strong = now.size >= _REFERENCE_UNDER_MEDIAN * diagnosis.median
    merit = (now.size > 0) * (1 + (statuses != "dead") + strong + 3 * (statuses == "ok"))
    return int(np.argmax(merit)) if merit.any() else None


def _trim_curves(
    now: Calibration, known: Bools, levels_only: Bools, phase_sign: int
) -> dict[int, dict[str, Any]]:
    """The members of `Element` that say what its trims do, by its place in the array.

    An element that was only ever on alone has `levels_only`.
    """
    if (gain := now.trim_gain) is None:
        return {}
    sigma = np.full(gain.shape, np.nan) if now.trim_sigma is None else now.trim_sigma
    is_whole = np.all(np.isfinite(gain) & (gain != 0), axis=1)
    has_curve = known & is_whole
    levels = np.flatnonzero(levels_only & is_whole & np.isfinite(now.sigma_along)).tolist()
    return {index: {"trim_db": _numbers(_level_db(gain[index]).round(4))} for index in levels} | {
        index: {
            "trim_db": _numbers(_level_db(gain[index]).round(4)),
            "trim_deg": _numbers(
                np.degrees(phase_sign * np.unwrap(np.angle(gain[index]))).round(3)
            ),
            "trim_sigma_deg": _numbers(np.degrees(sigma[index]).round(3)),
        }
        for index in np.flatnonzero(has_curve).tolist()
    }


def _state_sigma_deg(now: Calibration, known: Bools) -> float | None:
    """The shifters' own errors, less what the tables have learnt: along a field, or across it."""
    if now.state_error is None:
        return None
    learnt = 0.0
    if now.table is not None:
        is_plain = known & [not bits for bits in now.stuck_bits]
        is_plain &= np.isfinite(now.table).all(axis=1)
        responses = now.table[is_plain] / now.excitations[is_plain, None]
        learnt = (
            float(np.median(np.mean(np.abs(responses - responses.mean(axis=0)) ** 2, axis=1)))
            if len(responses) > 1
            else 0
        )
    # The difference of two estimates is rough, so some error is always taken to be left.
    left = max(now.state_error**2 - learnt, _NEVER_LEARNT * now.state_error**2)
    return math.degrees(math.sqrt(left / 2))


def _level_db(field: Complexes) -> Floats:
    return np.asarray(20 * np.log10(np.where(field == 0, np.nan, np.abs(field))))


def _numbers(column: Floats) -> tuple[float | None, ...]:
    return tuple(number if math.isfinite(number) else None for number in column.tolist())
