"""From whatever a ground station saved to the readings of a timed run."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from arraycal._sources.ground.align import Aligned, align, check_span
from arraycal._sources.ground.carrier import POWERS_A_DWELL, carriers, is_narrow, pieces
from arraycal._sources.ground.doppler import Doppler
from arraycal._sources.ground.swept import swept_carriers
from arraycal._tables.arrays import Variables, holds_arrays, read_variables
from arraycal._tables.columns import POWER_DBM, POWER_MW, known_unit
from arraycal._tables.iq import Samples, open_samples, samples_of
from arraycal._tables.load import read_table, table_of
from arraycal._tables.preamble import stated_sample_rate_hz
from arraycal._tables.recording import (
    RECORDING_NAMES,
    Recording,
    RecordingOptions,
    in_order,
    recording_of,
)
from arraycal._tables.spectra import Spectra, is_sweep_log, read_spectra
from arraycal._tables.text import read_bytes, read_pieces
from arraycal._tables.times import Times
from arraycal._values.errors import InputError, check_range, check_unused
from arraycal._values.schedule import Schedule
from arraycal._values.types import MOST_DBM, Floats

_NEARLY_ALL = 0.97  # of the readings: no other carrier need be tried
# How far from --carrier-hz a carrier may be: a low orbit's Doppler shift, and a cheap crystal.
_SHIFT, _LEAST_SHIFT_HZ = 50e-6, 25e3


def receive(
    path: Path, schedule: Schedule, options: RecordingOptions, doppler: Doppler | None = None
) -> Aligned:
    """The run of `schedule` in a recording of any kind.

    Of several carriers, the array's is the one that plays the schedule's markers and tag.
    `doppler` is given for a station that is known to move.
    """
    check_range("[--sample-rate-hz]", options.sample_rate_hz, 1e-6, 1e12)
    check_range("[--carrier-hz]", options.carrier_hz, -1e13, 1e13)
    best, most, errors = None, 0.0, []
    for recording, note in _recordings(path, schedule.dwell_us / 1e6, options, doppler):
        check_span(recording, schedule)  # no other carrier would do better
        try:
            aligned = replace(align(recording, schedule, is_moving=bool(doppler)), note=note)
        except InputError as error:
            errors.append((error, note))
            continue
        # A carrier's weak image also plays the run, so a later one must be clearly more whole.
        if (read := float(np.isfinite(aligned.readings.power_mw).mean())) * _NEARLY_ALL > most:
            best, most = aligned, read
        if most >= _NEARLY_ALL:
            break
    if best:
        return best
    if not errors:
        raise InputError(
            f"No carrier stands out of the noise in {path}",
            "Check any [--iq-format], [--sample-rate-hz] and [--carrier-hz], and that the "
            "receiver heard "
            "the array",
        )
    first, note = errors[0]
    if note:
        remedy = f"{first.marked[1]}. {note} If that is not the array's, give [--carrier-hz]"
        raise InputError(first.marked[0], remedy) from first
    raise first


def _recordings(
    path: Path, dwell_s: float, options: RecordingOptions, doppler: Doppler | None
) -> Iterator[tuple[Recording, str]]:
    """Power against time for each carrier that could be the array's, and where that was found."""
    if samples := open_samples(path, options.iq_format, options.sample_rate_hz):
        return _from_samples(path, samples, dwell_s, options, doppler)
    if path.is_file() and holds_arrays(next(read_pieces(path, 4096), b""), path):
        variables = read_variables(read_bytes(path), path)
        if samples := _complex_variable(path, variables, options):
            return _from_samples(path, samples, dwell_s, options, doppler)
        table = table_of(variables, RECORDING_NAMES, path)
    else:
        table = read_table(path, RECORDING_NAMES)
    if is_sweep_log(table):
        _check_unused("a sweep log", options, "time_unit", "time_column")
        tunings = read_spectra(table, options.power_unit, options.power_column)
        return _from_spectra(path, tunings, options)
    _check_unused("a table of powers", options, "carrier_hz")
    return iter([(recording_of(table, options), "")])


def _check_unused(what: str, options: RecordingOptions, *names: str) -> None:
    check_unused(what, {name: getattr(options, name) for name in names})


def _complex_variable(path: Path, found: Variables, options: RecordingOptions) -> Samples | None:
    vectors = [value for value in found.values() if value.ndim == 1 and value.dtype.kind == "c"]
    if len(vectors) != 1 or options.power_column:
        return None
    stated_hz = stated_sample_rate_hz([f"{name}: {v}" for name, v in found.items() if not v.ndim])
    return samples_of(vectors[0], path, options.sample_rate_hz or stated_hz)


def _from_samples(
    path: Path, samples: Samples, dwell_s: float, options: RecordingOptions, doppler: Doppler | None
) -> Iterator[tuple[Recording, str]]:
    _check_unused("a receiver's samples", options, "power_column", "time_unit", "time_column")
    if samples.is_complex:
        _check_unused("IQ samples", options, "power_unit")
    if is_narrow(samples, dwell_s) or options.power_unit:
        time_s, power_mw = _levels(path, samples, dwell_s, options.power_unit)
        yield in_order(path, Times(time_s, samples.start), power_mw, samples.warnings), ""
        return
    low_hz, high_hz = _band_hz(options.carrier_hz)
    if abs(options.carrier_hz or 0) > samples.rate_hz / 2:  # no offset, but the frequency itself
        low_hz, high_hz = low_hz - samples.centre_hz[0], high_hz - samples.centre_hz[0]
        if low_hz > samples.rate_hz / 2 or high_hz < -samples.rate_hz / 2:
            raise InputError(
                f"[--carrier-hz] is outside the band of {path}",
                f"Give the carrier's offset from the centre, within ±{samples.rate_hz / 2:,.0f} Hz",
            )

    def shift_hz(time_s: Floats) -> Floats | None:
        return doppler(samples.start, time_s, float(samples.centre_hz[0])) if doppler else None

    for carrier in carriers(samples, dwell_s, (low_hz, high_hz), shift_hz):
        times = Times(carrier.time_s, samples.start)
        yield in_order(path, times, carrier.power, carrier.warnings), _note(*carrier.span_hz)


def _levels(
    path: Path, samples: Samples, dwell_s: float, unit: str | None
) -> tuple[Floats, Floats]:
    """The times and powers of samples that need no tuning: narrow IQ, or a detector's levels."""
    unit = known_unit(unit or "")
    if not samples.is_complex and (samples.is_integer or unit not in (*POWER_DBM, *POWER_MW)):
        raise InputError(
            f"{path} holds real numbers, and does not say that they are powers in some unit",
            "If they are floating-point powers, give [--power-unit dBm, dB, mW or W]; otherwise "
            "convert them, and save them as CSV",
        )
    row = max(1, int(samples.rate_hz * dwell_s / POWERS_A_DWELL))
    means = [np.empty(0)]
    for _, rows in pieces(samples, row):
        values = np.where(np.abs(rows) < 1e30, rows, np.nan).astype(np.complex128)
        if samples.is_complex:
            power_mw = np.abs(values) ** 2
        elif unit in POWER_MW:
            power_mw = values.real.clip(min=0) * POWER_MW[unit]
        else:
            power_mw = 10 ** ((values.real.clip(max=MOST_DBM) + POWER_DBM[unit]) / 10)
        means.append(power_mw.mean(axis=1))
    power_mw = np.concatenate(means)
    return samples.time_of((np.arange(len(power_mw)) + 0.5) * row), power_mw


def _band_hz(carrier_hz: float | None) -> tuple[float, float]:
    if carrier_hz is None:
        return -math.inf, math.inf
    shift_hz = max(_SHIFT * abs(carrier_hz), _LEAST_SHIFT_HZ)
    return carrier_hz - shift_hz, carrier_hz + shift_hz


def _note(first_hz: float, last_hz: float) -> str:
    if round(first_hz) == round(last_hz):
        return f"The carrier was taken at {first_hz:z,.0f} Hz."
    return f"The carrier was followed from {first_hz:z,.0f} to {last_hz:z,.0f} Hz."


def _from_spectra(
    path: Path, tunings: list[Spectra], options: RecordingOptions
) -> Iterator[tuple[Recording, str]]:
    rate_hz = options.sample_rate_hz
    for carrier in swept_carriers(tunings, _band_hz(options.carrier_hz)):
        time_s = np.arange(len(carrier.time_s)) / rate_hz if rate_hz else carrier.time_s
        times = Times(time_s, tunings[0].start)
        yield in_order(path, times, carrier.power, ()), _note(*carrier.span_hz)
