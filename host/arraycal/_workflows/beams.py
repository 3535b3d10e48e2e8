"""`correct` and `beam_table`: beams from a result."""

import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from arraycal._beams.beamformer import Beamformer
from arraycal._beams.correct import correct as correct_with
from arraycal._beams.tapers import Taper, given_taper, is_named, named_taper
from arraycal._beams.temperature import Thermal
from arraycal._formats.beam_table import save_beam_table
from arraycal._formats.corrections import save_corrections
from arraycal._formats.results import Saved, load_either, load_one
from arraycal._tables.amplitudes import WIDEST_DB, read_amplitudes
from arraycal._tables.directions import read_directions
from arraycal._tables.roles import collected
from arraycal._values.boundary import public
from arraycal._values.corrections import BeamTable, Corrections
from arraycal._values.errors import InputError, check_range
from arraycal._values.geometry import checked_positions, direction, grid_positions
from arraycal._values.result import Result
from arraycal._values.results import Results, is_thermal
from arraycal._values.types import LIGHT_M_PER_S, MAX_BEAMS, Floats, Label
from arraycal._workflows.layout import PositionsGiven, positions_of

TaperGiven: TypeAlias = str | PathLike[str] | ArrayLike

_MOST_SETTINGS = 1 << 22  # beams × elements


@public
def correct(
    result: Saved,
    *,
    positions: PositionsGiven | None = None,
    probe_wavelengths: ArrayLike | None = None,
    steer_deg: tuple[float, float] | None = None,
    phase_sign: int | None = None,
    max_trim: int | None = None,
    trim_step_db: float | None = None,
    taper: TaperGiven | None = None,
    frequency_hz: float | None = None,
    probe_m: ArrayLike | None = None,
    temperature_c: float | None = None,
    out: str | PathLike[str] | None = None,
) -> Corrections:
    """Compute the states, and any gain trims, that form a beam.

    Parameters
    ----------
    result
        A `Result` or `Results`, its file, or the folder that holds that file.
    positions
        A row of x, y or x, y, z in wavelengths for each element, their file, or a function of the
        elements' labels. The array looks along +z.
    probe_wavelengths
        The x, y and z of a near probe, whose path is then removed. With none, the source is taken
        to be far away on boresight. This needs `positions`.
    steer_deg
        The beam's direction: theta from +z, and phi from +x toward +y. This needs `positions`.
    phase_sign
        1 or -1, in place of the result's.
    max_trim, trim_step_db
        The last gain code and the size of a step, for trims that were not measured. By default, as
        the controller described them. Measured trims are used as measured. A `max_trim` of 0 turns
        trims off.
    taper
        "uniform", "taylor:30", "chebyshev:30", a file of amplitudes, or the amplitudes as ratios. A
        file may also have `phase_deg`, and the ratios may be complex, as for a difference beam.
    frequency_hz
        Picks the nearest result of a band. It is also needed for `probe_m`, and for a file of
        positions in lengths.
    probe_m
        The probe's place in metres, in place of `probe_wavelengths`.
    temperature_c
        For results across temperature: any temperature. There is a warning outside those that were
        measured.
    out
        A folder for corrections.csv, corrections.json and corrections.h.

    Returns
    -------
    Corrections
        The setting of each element, and the predicted beam.

    Examples
    --------
    ::

        beam = correct("found", positions=grid_positions(8, 1, 0.5), steer_deg=(20, 0))
    """
    ((result, outside),) = _at_each(result, frequency_hz, temperature_c)
    labels = [element.element for element in result.elements]
    with collected() as of_files:
        positions = positions_of(positions, labels, frequency_hz)
        wanted = load_taper(taper, labels, positions)
    probe_wavelengths = probe_of(probe_wavelengths, probe_m, frequency_hz)
    if steer_deg is None and probe_wavelengths is None:
        positions = layout_for(wanted, positions)
    with threadpool_limits(1):  # the products are small, and threads only fight over them
        corrections = correct_with(
            result,
            positions=positions,
            probe_wavelengths=probe_wavelengths,
            steer_deg=steer_deg,
            phase_sign=phase_sign,
            max_trim=max_trim,
            trim_step_db=trim_step_db,
            taper=wanted,
        )
    corrections = _labelled(corrections, result, outside, of_files)
    if out is not None:
        save_corrections(corrections, out)
    return corrections


@public
def beam_table(
    result: Saved,
    directions_deg: ArrayLike | str | PathLike[str] | None,
    *,
    positions: PositionsGiven | None,
    probe_wavelengths: ArrayLike | None = None,
    phase_sign: int | None = None,
    max_trim: int | None = None,
    trim_step_db: float | None = None,
    taper: TaperGiven | None = None,
    frequency_hz: float | None = None,
    probe_m: ArrayLike | None = None,
    temperature_c: ArrayLike | None = None,
    out: str | PathLike[str] | None = None,
) -> BeamTable:
    """Compute the corrections for many directions or temperatures, as one table.

    Parameters
    ----------
    result
        As for `correct`.
    directions_deg
        Values of theta, rows of theta and phi, or their file. With None, the beam is not steered.
    positions, probe_wavelengths, phase_sign, max_trim, trim_step_db, taper, frequency_hz, probe_m
        As for `correct`.
    temperature_c
        Temperatures. The table then has every direction at the first, then at the second, and so
        on.
    out
        A folder for beams.csv, beams.json and beams.h.

    Returns
    -------
    BeamTable
        The `Corrections` of each beam.

    Examples
    --------
    ::

        beams = beam_table("found", [-30, 0, 30], positions=grid_positions(8, 1, 0.5), out="beams")
    """
    each = _at_each(result, frequency_hz, temperature_c)
    labels = [element.element for element in each[0][0].elements]
    with collected() as of_files:
        aims: Sequence[tuple[float, float] | None] = [None]
        if directions_deg is not None:
            aims = _checked_directions(directions_deg, len(labels))
        positions = positions_of(positions, labels, frequency_hz)
        wanted = load_taper(taper, labels, positions)
    probe_wavelengths = probe_of(probe_wavelengths, probe_m, frequency_hz)
    most = min(MAX_BEAMS, _MOST_SETTINGS // len(labels))
    check_range("The number of directions × temperatures", len(each) * len(aims), 1, most)
    if directions_deg is None and probe_wavelengths is None:
        positions = layout_for(wanted, positions)
    made = []
    with threadpool_limits(1):
        for one, outside in each:
            beamformer = Beamformer(
                one, positions, probe_wavelengths, phase_sign, max_trim, trim_step_db, wanted
            )
            formed = (beamformer.realise(beamformer.beam(aim)) for aim in aims)
            made += [_labelled(beam, one, outside, of_files) for beam in formed]
    beams = BeamTable(made)
    if out is not None:
        save_beam_table(beams, out)
    return beams


def load_taper(
    taper: TaperGiven | None, labels: Sequence[Label], positions: ArrayLike | None
) -> Taper | None:
    if taper is None:
        return None
    if isinstance(taper, str) and is_named(taper):
        if positions is not None:
            return named_taper(taper, checked_positions(positions, len(labels)))
        made = named_taper(taper, grid_positions(len(labels), 1, 0.5))
        warning = (
            f"No positions were given, so the taper is for a line of {len(labels):,} elements in "
            "order, half a wavelength apart. For any other, give --grid or --positions."
        )
        return replace(made, warnings=(warning,), assumes_line=True) if made.depth_db else made
    if not isinstance(taper, str | PathLike):
        return given_taper("custom", taper, len(labels))
    if isinstance(taper, str) and not Path(taper).exists():
        raise InputError(
            f"There is no taper or file '{taper}'",
            "Give uniform, taylor:30, chebyshev:30, or a file of element and amplitude_db",
        )
    weights = read_amplitudes(Path(taper), labels, has_phases=True)
    return given_taper(Path(taper).name, weights, len(labels))


def load_expected(expected: ArrayLike | str | PathLike[str], labels: Sequence[Label]) -> Floats:
    """The design's amplitudes as ratios, from a file or from levels in dB."""
    if isinstance(expected, str | PathLike):
        amplitudes = np.abs(read_amplitudes(Path(expected), labels))
    else:
        levels_db = np.asarray(expected)
        is_row = levels_db.shape == (len(labels),) and levels_db.dtype.kind in "iuf"
        fits = is_row and np.all(np.abs(levels_db) < WIDEST_DB)
        amplitudes = 10 ** (levels_db / 20) if fits else np.zeros(1)
    if not amplitudes.min() > 10 ** (-2 * WIDEST_DB / 20) * amplitudes.max():
        raise InputError(
            f"The expected amplitudes do not fit the array's {len(labels):,} elements",
            "Give each element a finite level in dB",
        )
    return np.asarray(amplitudes / amplitudes.max())


def layout_for(taper: Taper | None, positions: ArrayLike | None) -> ArrayLike | None:
    """The positions, or the line that the taper took for them. That will not do for steering."""
    if taper and taper.assumes_line:
        return grid_positions(len(taper.amplitudes), 1, 0.5)
    return positions


def _at_each(
    saved: Saved, frequency_hz: float | None, temperature_c: ArrayLike | None
) -> list[tuple[Result, tuple[str, ...] | None]]:
    """The result at each temperature, and its warnings; those are None if none was asked for."""
    if temperature_c is None:
        return [(load_one(saved, frequency_hz), None)]
    results = load_either(saved) if isinstance(saved, str | PathLike) else saved
    if not (isinstance(results, Results) and is_thermal(results)):
        raise InputError(
            "[--temperature-c] needs the results of several temperatures, and these are not",
            "Solve logs that have a column temperature_c, and give the folder of all the results",
        )
    wanted_c = np.asarray(temperature_c)
    if wanted_c.ndim > 1 or wanted_c.dtype.kind not in "iuf":
        raise InputError("The temperatures are not a list of numbers", "Give them in °C")
    check_range("The number of temperatures", wanted_c.size, 1, MAX_BEAMS)
    thermal = Thermal(results)
    return [thermal.at(float(each)) for each in wanted_c.ravel()]


def _labelled(
    made: Corrections, result: Result, outside: tuple[str, ...] | None, of_files: Sequence[str]
) -> Corrections:
    temperature_c = None if outside is None else result.temperature_c
    warnings = (*of_files, *(outside or ()), *made.warnings)
    return replace(made, warnings=warnings, temperature_c=temperature_c)


def probe_of(
    wavelengths: ArrayLike | None, metres: ArrayLike | None, frequency_hz: float | None
) -> ArrayLike | None:
    if metres is None:
        return wavelengths
    if wavelengths is not None:
        raise InputError("The probe is placed twice", "Give [--probe-wavelengths] or [--probe-m]")
    if frequency_hz is None or not 0 < frequency_hz < math.inf:
        raise InputError("[--probe-m] needs the frequency", "Give [--frequency-hz] above 0")
    return np.asarray(np.multiply(metres, frequency_hz / LIGHT_M_PER_S))


def _checked_directions(
    given: ArrayLike | str | PathLike[str], elements: int
) -> list[tuple[float, float]]:
    angles = np.asarray(
        read_directions(Path(given)) if isinstance(given, str | PathLike) else given
    )
    if angles.ndim == 1:
        angles = np.column_stack([angles, np.zeros(len(angles))])
    if (
        angles.ndim != 2
        or angles.shape[1] != 2
        or angles.dtype.kind not in "iuf"
        or not angles.size
    ):
        raise InputError(
            "The directions are not a list of angles", "Give theta, or theta and phi, for each beam"
        )
    if len(angles) > (most := min(MAX_BEAMS, _MOST_SETTINGS // elements)):
        raise InputError(
            f"{len(angles):,} beams are too many: {elements:,} elements may have {most:,}",
            "Take a coarser step, or make several tables",
        )
    aims = [(float(theta), float(phi)) for theta, phi in angles]
    for aim in aims:
        direction(*aim)  # any refusal comes before the work
    return aims
