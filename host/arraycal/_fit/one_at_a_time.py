"""The fit of the design `OneAtATime`, in which each reading is of one element alone.

    reading = field(element, state) · gain(element, trim)

No reading holds two elements, so least squares needs no search: it is the mean of each cell. The
terms that elements share are left out, since they could only bend what was measured directly.
"""

from dataclasses import dataclass, replace

import numpy as np

from arraycal._fit.checks import agreement, reasons
from arraycal._fit.conclusions import Options
from arraycal._fit.measured_gains import completed, curve_warnings, is_flat
from arraycal._fit.repeated_sweeps import levelled
from arraycal._model.designs import OneAtATime
from arraycal._model.shifters import (
    LEAST_LIKENESS,
    has_bits,
    reference_response,
    table_sign,
    turning,
)
from arraycal._values.calibration import NOMINAL_ERROR, Calibration, bits_of
from arraycal._values.readings import Readings
from arraycal._values.types import Bools, Complexes, Floats, Ints

_ROUNDS = 6  # of states and trims in turn. Two are exact for a sweep of each, or for a whole grid
_FEWEST_DOF = 6  # from fewer, the noise is not known within a factor of two
_OWN_DOF = 16  # from which an element's own scatter is taken, in place of the array's
# Under this share of the typical amplitude (13 dB), readings that follow no setting are the floor.
_FAINT = 0.22
_FLOOR_SIGMAS = 3  # a field is only known to be under the floor, so that is taken as its error bar
_PLAINLY = 1.25  # times as well as the other sign fits
_STUCK_SHARE = 0.25  # of the step that the same bit makes in the other elements
# The least step that can be missed in a mean of several pairs of states (4.6°), and in fewer (20°).
_LEAST_STEP, _LEAST_LONE_STEP, _SEVERAL = 0.08, 0.35, 4

_NEVER_READ = "It was never on in a usable reading. Read it with the others off."
_NO_ERROR_BARS = (
    "Too few readings were repeated to show the noise, so the error bars are unknown. The figures "
    "are as measured. For error bars, read each setting twice or more."
)
_ASSUMED_SIGN = (
    "These readings do not show which way the shifters turn. The corrections hold if a higher "
    "state advances the phase. If not, give --phase-sign -1."
)


@dataclass(frozen=True, eq=False)
class _Rows:
    """The usable readings that have an element on. `value` is real where only power was read."""

    element: Ints
    state: Ints
    trim: Ints
    value: Complexes

    def sums(self, setting: Ints, shape: tuple[int, int], values: Complexes | Floats) -> Complexes:
        total = np.zeros(shape, np.complex128)
        np.add.at(total, (self.element, setting), values)
        return total

    def factor(self, setting: Ints, shape: tuple[int, int], other: Complexes) -> Complexes:
        """By element and setting, what multiplies `other` to give the readings; else NaN."""
        other = np.nan_to_num(other)
        weight = self.sums(setting, shape, np.abs(other) ** 2).real
        total = self.sums(setting, shape, self.value * other.conj())
        return np.asarray(np.where(weight > 0, total / np.where(weight > 0, weight, 1), np.nan))


def as_measured(
    readings: Readings, design: OneAtATime, usable: Bools, known: Complexes, options: Options
) -> Calibration:
    """`known` is each shifter's response, which stands in for the states that were not read."""
    is_complex, on = readings.phase_rad is not None, design.element_on
    taken = np.flatnonzero(usable & (on >= 0))
    rows, leak = _rows(readings, design, usable, taken)
    log = np.searchsorted(readings.joins, taken, side="right")
    setting = rows.trim * design.states + rows.state
    joins = levelled(log, rows.element, setting, rows.value, design.elements, _FAINT)
    rows = replace(rows, value=rows.value * joins.factors)
    table, gain = _separated(rows, known.shape, readings.max_trim + 1)
    fitted = table[rows.element, rows.state] * gain[rows.element, rows.trim]
    noise = _noise(rows, fitted, np.isfinite(table).sum(axis=1) + np.isfinite(gain).sum(axis=1) - 1)
    is_swept = np.isfinite(gain).sum(axis=1).max() > 1
    gain, at_full, warnings = completed(gain) if is_swept else (gain, np.ones(len(table)), ())
    table = table * at_full[:, None]

    shown = _shown_sign(table, known) if is_complex else None
    if (shown or options.phase_sign) == -1:
        table, gain = table.conj(), gain.conj()
    is_read = np.isfinite(table)
    is_whole = is_read.all(axis=1)
    if is_complex and not options.has_table and is_whole.any():
        known = np.broadcast_to(reference_response(table[is_whole]), known.shape)
    masks, tested = _stuck_masks(table) if is_complex else (np.zeros(len(table), np.int64), 0)
    wired = np.take_along_axis(known, np.arange(design.states) & ~masks[:, None], axis=1)
    each = table / (wired if is_complex else np.abs(wired))
    size, mean = _mean(np.abs(each)).real, _mean(each)
    follows = ~(np.abs(mean) < LEAST_LIKENESS * size)

    ordered = np.sort(np.nan_to_num(size))
    typical = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    is_faint = size < _FAINT * typical
    is_still = ~follows | (((masks & tested) == tested) & (tested > 0))
    counts = rows.sums(rows.trim, gain.shape, np.ones(len(taken))).real
    powers = np.bincount(rows.element, np.abs(rows.value) ** 2, len(size))
    rms = np.sqrt(powers / np.maximum(counts.sum(axis=1), 1))
    is_floor = is_faint & is_still
    if is_swept:
        # One reading of the floor can be several dB high, so all the codes give its level.
        is_floor |= (rms < _FAINT * typical) & np.isfinite(size) & is_flat(gain, ~is_faint)
    size = np.where(is_floor, rms, size)

    # The excitation rests on the readings at the highest gain that each element was read at.
    repeats = np.maximum(counts[np.arange(len(size)), np.argmax(counts > 0, axis=1)], 1)
    sigma = NOMINAL_ERROR * (size + 1e-3 * typical) if noise is None else noise / np.sqrt(repeats)
    sigma = np.where(is_floor, size / _FLOOR_SIGMAS, np.broadcast_to(sigma, (2, len(size))))
    found = np.where(follows | is_floor, "" if is_complex else reasons.NO_PHASES, reasons.DISTURBED)
    if not typical:
        found = np.full(len(size), reasons.NO_RESPONSE)
    excitations = size * np.exp(1j * np.angle(mean))
    if options.has_table and is_complex:
        table = np.where(is_read, table, excitations[:, None] * wired)
    table[(np.isfinite(table).sum(axis=1) < 2) | is_floor] = np.nan

    if is_swept:
        warnings += curve_warnings(gain, ~is_faint & ~is_floor & np.isfinite(size), readings.labels)
    warnings += (_NO_ERROR_BARS,) * (noise is None)
    is_signless = is_complex and design.states > 2 and not (shown or options.phase_sign)
    fitted_mw = np.full(len(usable), np.nan)
    fitted_mw[taken] = np.abs(fitted / joins.factors + leak) ** 2
    trim_sigma = np.full(gain.shape, np.nan)
    if noise is not None:
        whole = size[:, None] * np.abs(gain) * np.sqrt(counts)
        trim_sigma = noise.max(axis=0)[:, None] / np.where(whole > 0, whole, np.nan)
    fields = Calibration(
        bits=readings.bits,
        state_count=readings.state_count,
        excitations=excitations,
        sigma_along=sigma[0],
        sigma_across=sigma[1] if is_complex else np.full(len(size), np.nan),
        has_error_bars=noise is not None,
        ambiguities=tuple(np.where(np.isfinite(size), found, _NEVER_READ).tolist()),
        stuck_bits=tuple(map(bits_of, np.where(is_floor, 0, masks).tolist())),
        table=table if np.isfinite(table).any() else None,
        trim_gain=gain if is_swept else None,
        trim_sigma=trim_sigma if is_swept else None,
        phase_sign=shown,
        fitted_mw=fitted_mw,
        rejected=np.zeros(len(usable), dtype=bool),
        warnings=joins.warnings + warnings + (_ASSUMED_SIGN,) * is_signless,
    )
    is_in_dispute = joins.differences.any()
    return agreement.with_differences(fields, joins.differences) if is_in_dispute else fields


def _rows(
    readings: Readings, design: OneAtATime, usable: Bools, taken: Ints
) -> tuple[_Rows, complex]:
    """The `taken` readings, less the leakage that complex ones show with every element off."""
    on, leak = design.element_on, 0j
    value = np.sqrt(np.where(usable, readings.power_mw, 0)) + 0j
    if readings.phase_rad is not None:
        value = value * np.exp(1j * np.nan_to_num(readings.phase_rad))
        leak = complex(value[usable & (on < 0)].mean()) if np.any(usable & (on < 0)) else 0j
    cell = taken, on[taken]
    state = design.matrix[:: design.repeat][cell].astype(np.int64)
    trim = 0 * state if readings.trims is None else readings.trims[cell].astype(np.int64)
    rows = _Rows(on[taken], state, trim, value[taken] - leak)
    if readings.between_rad is None or readings.phase_rad is None:
        return rows, leak
    # A phase between two states is taken back to the nearer, whichever way fits the better.
    ideal, between = np.exp(2j * np.pi * state / design.states), readings.between_rad[cell]
    turns = [(ideal * np.exp(1j * between)) ** -sign for sign in (1, -1)]
    fits = [np.abs(rows.sums(0 * state, (design.elements, 1), rows.value * t)).sum() for t in turns]
    sign = 1 if fits[0] >= fits[1] else -1
    return replace(rows, value=rows.value * np.exp(-1j * sign * between)), leak


def _separated(rows: _Rows, shape: tuple[int, int], codes: int) -> tuple[Complexes, Complexes]:
    """The fields by state and the gains by trim, whose products are the readings; else NaN."""
    by_trim = shape[0], codes
    first = rows.sums(rows.trim, by_trim, np.ones(len(rows.trim))).real.argmax(axis=1)
    is_first = np.arange(codes) == first[:, None]
    gain = np.where(is_first, 1 + 0j, np.nan)
    for _ in range(_ROUNDS if codes > 1 else 0):
        table = rows.factor(rows.state, shape, gain[rows.element, rows.trim])
        gain = np.where(
            is_first, 1, rows.factor(rows.trim, by_trim, table[rows.element, rows.state])
        )
    return rows.factor(rows.state, shape, gain[rows.element, rows.trim]), gain


def _noise(rows: _Rows, fitted: Complexes, unknowns: Ints) -> Floats | None:
    """The error of one reading, along each element's field and across it; None if unknown."""
    residual = np.nan_to_num((rows.value - fitted) * np.exp(-1j * np.angle(fitted)))
    count = len(unknowns)
    squares = np.array(
        [np.bincount(rows.element, part**2, count) for part in (residual.real, residual.imag)]
    )
    dof = np.maximum(np.bincount(rows.element, np.isfinite(fitted), count) - unknowns, 0)
    # Readings that repeat to the last digit were copied, or are rounded too coarsely to tell.
    if dof.sum() < _FEWEST_DOF or squares.sum() <= 1e-20 * np.sum(np.abs(rows.value) ** 2):
        return None
    pooled = squares.sum(axis=1, keepdims=True) / dof.sum()
    return np.asarray(np.sqrt(np.where(dof >= _OWN_DOF, squares / np.maximum(dof, 1), pooled)))


def _mean(table: Complexes | Floats) -> Complexes:
    """Of each row's numbers; NaN if it has none."""
    count = np.isfinite(table).sum(axis=1)
    return np.asarray(np.where(count, np.nansum(table, axis=1) / np.maximum(count, 1), np.nan))


def _shown_sign(table: Complexes, known: Complexes) -> int | None:
    whole = table[np.isfinite(table).all(axis=1)]
    if len(whole) and turning(whole).any():
        return table_sign(whole)
    rising, falling = (np.abs(np.nansum(table * k, axis=1)).sum() for k in (known.conj(), known))
    return 1 if rising > _PLAINLY * falling else -1 if falling > _PLAINLY * rising else None


def _stuck_masks(table: Complexes) -> tuple[Ints, int]:
    """Each element's bits that change nothing, and the bits that could be tested."""
    count, states = table.shape
    masks, tested = np.zeros(count, np.int64), 0
    unit = np.exp(1j * np.angle(table))
    for bit in (1 << n for n in range(states.bit_length() - 1) if has_bits(states)):
        clear = np.flatnonzero(np.arange(states) & bit == 0)
        steps = unit[:, clear | bit] * unit[:, clear].conj()
        pairs, mean = np.isfinite(steps).sum(axis=1), _mean(steps)
        if not pairs.any():
            continue
        usual = np.median(np.abs(mean[pairs > 0] - 1))
        error = np.sqrt(_mean(np.abs(steps - mean[:, None]) ** 2).real / np.maximum(pairs, 1))
        least = np.where(pairs < _SEVERAL, _LEAST_LONE_STEP, np.maximum(_LEAST_STEP, 5 * error))
        masks |= bit * ((usual > least) & (np.abs(mean - 1) < _STUCK_SHARE * usual))
        tested |= bit * bool(usual > _LEAST_LONE_STEP)
    return masks, tested
