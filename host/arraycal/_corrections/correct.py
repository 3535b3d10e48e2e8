"""Corrections: the state and gain trim of each element that form a beam in one direction."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from arraycal._corrections.geometry import checked_positions, direction, probe_path
from arraycal._corrections.pattern import measure_pattern
from arraycal._corrections.states import (
    best_states,
    checked_sign,
    gain_db,
    in_states,
    result_fields,
)
from arraycal._diagnosis.words import name_elements
from arraycal._errors import InputError
from arraycal._result import Result, Status
from arraycal._types import Bools, Floats, Ints, Label

_MOST_TRIM_STEPS = 255  # a trim is one byte
_DEEPEST_LEVEL_DB = -6.0  # no array is levelled to more than this under its median element


@dataclass(frozen=True)
class Setting:
    """What to give one element. `state` is None where nothing is known, and so is `trim`.

    `trim` is steps of attenuation, on top of any that were set during the measurement. It is None
    where the hardware has none.
    """

    element: Label
    status: Status
    state: int | None
    trim: int | None


@dataclass(frozen=True)
class Corrections:
    """The setting of each element, in the array's order, and the beam that is predicted of them.

    `gain_db` is toward the aim, relative to perfect co-phasing of the elements that have a state.
    `trim_loss_db` is what the trims take off that. `pointing_deg` (the beam's angle from its aim)
    and `sidelobe_db` need positions. `steer_deg` is theta and phi.
    """

    elements: tuple[Setting, ...]
    bits: int
    phase_sign: int
    trim_step_db: float | None
    steer_deg: tuple[float, float] | None
    probe_wavelengths: tuple[float, ...] | None
    gain_db: float | None
    trim_loss_db: float | None
    pointing_deg: float | None
    sidelobe_db: float | None
    measured_at: str | None
    warnings: tuple[str, ...]


def correct(
    result: Result,
    *,
    positions: ArrayLike | None = None,
    probe_wavelengths: ArrayLike | None = None,
    steer_deg: tuple[float, float] | None = None,
    phase_sign: int | None = None,
    max_trim: int | None = None,
    trim_step_db: float | None = None,
) -> Corrections:
    """The states, and the gain trims if there are any, that form the beam.

    `positions` has a row of x, y or x, y, z in wavelengths for each element; the array looks along
    +z. With them, the path to a probe at `probe_wavelengths` is removed (without one, the source
    is taken to be far away on boresight), and the beam goes to `steer_deg`: theta from +z, and
    phi from +x toward +y. `phase_sign` overrides the result's. `max_trim` attenuation steps of
    `trim_step_db` default to what the controller described; 0 steps turns trims off.
    """
    sign = result.phase_sign if phase_sign is None else checked_sign(phase_sign)
    max_trim, trim_step_db = _trim_range(result, max_trim, trim_step_db)
    fields = result_fields(result)
    if sign != result.phase_sign:
        fields = fields.conj()
    known = np.asarray(fields.any(axis=1))
    aim = direction(*(steer_deg or (0, 0)))
    shaped = probe_wavelengths is not None or steer_deg is not None
    warnings = []
    if positions is not None:
        places = checked_positions(positions, len(fields))
        # A distant source on boresight is nearer to some elements of an array that is not flat.
        path = np.exp(2j * np.pi * places[:, 2])
        if probe_wavelengths is not None:
            path = probe_path(places, probe_wavelengths)
        toward_aim = np.exp(2j * np.pi * places @ aim)
        fields = fields * (toward_aim / path)[:, None]
    elif shaped:
        raise InputError(
            "Steering, and removing a probe's path, need the elements' positions",
            "Give --grid with --spacing-wavelengths, or --positions",
        )
    if shaped:
        states = best_states(fields)
        warnings.append(
            f"These states hold only if a higher state {'advances' if sign > 0 else 'delays'} the "
            f"phase, which power cannot show. If not, give --phase-sign {-sign}."
        )
    else:
        states = np.array([element.correction_state or 0 for element in result.elements])

    beam = in_states(fields, states)
    trimmed = beam
    trims = None
    if max_trim and trim_step_db and known.any():
        sound = np.array([e.status not in ("weak", "unresolved") for e in result.elements])
        trims = _trims(np.abs(beam), known & sound, max_trim, trim_step_db)
        trimmed = beam * 10 ** (-trims * trim_step_db / 20)
    pattern = None if positions is None else measure_pattern(trimmed / toward_aim, places, aim)
    if not known.all():
        lacking = name_elements([result.elements[i].element for i in np.flatnonzero(~known)])
        warnings.append(f"There is no correction for {lacking}.")
    return Corrections(
        elements=tuple(
            Setting(
                element.element,
                element.status,
                int(states[index]) if known[index] else None,
                int(trims[index]) if known[index] and trims is not None else None,
            )
            for index, element in enumerate(result.elements)
        ),
        bits=result.bits,
        phase_sign=sign,
        trim_step_db=None if trims is None else trim_step_db,
        steer_deg=steer_deg,
        probe_wavelengths=(
            None if probe_wavelengths is None else tuple(np.asarray(probe_wavelengths).tolist())
        ),
        gain_db=gain_db(fields, states),
        trim_loss_db=(
            None if trims is None else 20 * math.log10(np.abs(beam).sum() / np.abs(trimmed).sum())
        ),
        pointing_deg=pattern.pointing_deg if pattern else None,
        sidelobe_db=pattern.sidelobe_db if pattern else None,
        measured_at=result.measured_at,
        warnings=tuple(warnings),
    )


def _trim_range(result: Result, steps: int | None, step_db: float | None) -> tuple[int, float]:
    """The caller's trim range, completed from the controller's description."""
    described = result.controller or {}
    own_steps, own_step_mdb = (
        value if isinstance(value, int) and value > 0 else 0
        for value in (described.get("max_trim"), described.get("trim_step_mdb"))
    )
    if steps == 0 or (steps is None and step_db is None and not (own_steps and own_step_mdb)):
        return 0, 0.0
    steps = min(own_steps, _MOST_TRIM_STEPS) if steps is None else steps
    step_db = own_step_mdb / 1000 if step_db is None else step_db
    if not (0 < steps <= _MOST_TRIM_STEPS and 0 < step_db <= 20):
        raise InputError(
            "The gain trims are not fully described, or are out of range",
            f"Give --max-trim from 0 to {_MOST_TRIM_STEPS} and --trim-step-db above 0, up to 20",
        )
    return steps, step_db


def _trims(amplitude: Floats, sound: Bools, max_trim: int, step_db: float) -> Ints:
    """Attenuate the sound elements to the weakest of them, as far as the range allows."""
    trims = np.zeros(len(amplitude), dtype=np.int64)
    sound = sound & (amplitude > 0)
    if sound.any():
        level_db = 20 * np.log10(amplitude[sound])
        middle_db, range_db = np.median(level_db), max_trim * step_db
        # A range too short for the whole spread does most good around the median.
        within_reach_db = min(level_db.max() - range_db, middle_db - range_db / 2)
        target_db = max(level_db.min(), within_reach_db, middle_db + _DEEPEST_LEVEL_DB)
        trims[sound] = np.clip(np.rint((level_db - target_db) / step_db), 0, max_trim)
    return trims
