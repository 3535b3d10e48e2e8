"""Gain trims: what each code does, as measured or as described, and levelling by even steps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from arraycal._beams.states import in_states, measured_gains, result_fields, result_leak
from arraycal._values.errors import InputError, as_integer, check_whole
from arraycal._values.result import Result
from arraycal._values.types import Bools, Complexes, Floats, Ints

_MOST_STEPS = 255  # a trim is one byte
_LARGEST_STEP_DB = 20
_DEEPEST_LEVEL_DB = -6.0  # no array is levelled to more than this under its median element


class _Described(BaseModel):
    """What a controller says of its gain control. `trims` were set during the measurement."""

    max_trim: int = Field(default=0, ge=0, le=_MOST_STEPS)
    trim_step_mdb: int = Field(default=0, ge=0, le=1000 * _LARGEST_STEP_DB)
    trims: list[NonNegativeInt] | None = None


@dataclass(frozen=True, eq=False)
class Attenuators:
    """`gains` is what each code multiplies each element's field by: elements × codes.

    Unless it `is_measured`, it has even steps of `step_db`; otherwise that is only nominal, if
    known. `undone` takes each of the result's fields back to full gain.
    """

    gains: Complexes
    is_measured: bool
    step_db: float | None
    undone: Floats

    def level(self, amplitude: Floats, sound: Bools) -> Ints:
        """Trims that take the sound elements from full gain toward the weakest of them."""
        assert self.step_db
        trims, top = np.zeros(len(amplitude), dtype=np.int64), self.gains.shape[1] - 1
        sound = sound & (amplitude > 0)
        if sound.any():
            level_db = 20 * np.log10(amplitude[sound])
            middle_db, range_db = np.median(level_db), top * self.step_db
            # A range too short for the whole spread does most good around the median.
            within_reach_db = min(level_db.max() - range_db, middle_db - range_db / 2)
            target_db = max(level_db.min(), within_reach_db, middle_db + _DEEPEST_LEVEL_DB)
            trims[sound] = np.clip(np.rint((level_db - target_db) / self.step_db), 0, top)
        return trims


def find_attenuators(
    result: Result, max_trim: int | None, step_db: float | None
) -> Attenuators | None:
    """The measured codes, or else the caller's range, completed from the controller's description.

    None if there is no gain control.
    """
    count = len(result.elements)
    own = _described(result.controller or {}, count)
    if max_trim != 0 and (gains := measured_gains(result)) is not None:
        check_whole("[--max-trim]", max_trim, 0, gains.shape[1] - 1)
        gains = gains[:, : (max_trim or _MOST_STEPS) + 1]
        return Attenuators(gains, True, step_db or own.trim_step_mdb / 1000 or None, np.ones(count))
    has_own = own.max_trim and own.trim_step_mdb
    if max_trim == 0 or (max_trim is None and step_db is None and not has_own):
        return None
    max_trim = own.max_trim if max_trim is None else as_integer("[--max-trim]", max_trim)
    step_db = own.trim_step_mdb / 1000 if step_db is None else step_db
    if not (0 < max_trim <= _MOST_STEPS and 0 < step_db <= _LARGEST_STEP_DB):
        raise InputError(
            "The gain trims are not fully described, or are out of range",
            f"Give [--max-trim] from 0 to {_MOST_STEPS}, and [--trim-step-db] above 0 and up to "
            f"{_LARGEST_STEP_DB}",
        )
    even = np.tile(10 ** (-step_db * np.arange(max_trim + 1) / 20 + 0j), (count, 1))
    return Attenuators(
        even, False, step_db, 10 ** (step_db * np.array(own.trims or [0] * count) / 20)
    )


def beam_trims(source: Mapping[str, object], count: int) -> tuple[list[int] | None, Floats | None]:
    """The trims of a described beam and, unless all are alike, what they leave by even steps."""
    own = _described(source, count)
    if not (own.trims and own.trim_step_mdb and np.ptp(own.trims)):
        return own.trims, None
    return own.trims, 10 ** -np.minimum(own.trim_step_mdb * np.array(own.trims) / 20_000, 5)


def nominal_gains(source: Mapping[str, object], count: int) -> Floats | None:
    """What a described beam's trims leave of each element; None if their step is not known."""
    trims, gains = beam_trims(source, count)
    return np.ones(count) if not trims or not np.ptp(trims) else gains


def held_field(result: Result, states: bytes, trims: bytes) -> complex:
    """The field that a held row should give, with its trims if they were measured."""
    fields, gains = in_states(result_fields(result), list(states)), measured_gains(result)
    if trims and gains is not None:
        fields = fields * in_states(gains, np.minimum(list(trims), gains.shape[1] - 1))
    return complex(fields.sum() + result_leak(result))


def expected_dbm(result: Result, states: bytes, trims: bytes) -> float | None:
    """What a held row should read. None unless every element and the detector's law are known."""
    unknown = any(e.correction_state is None and e.status != "dead" for e in result.elements)
    total = abs(held_field(result, states, trims))
    # The law of a flawed detector is known only over the levels that were fitted.
    is_flawed = result.bench.detector_slope or result.bench.compression_db
    if unknown or is_flawed or result.reference_dbm is None or not total:
        return None
    return result.reference_dbm + 20 * float(np.log10(total))


def _described(source: Mapping[str, object], count: int) -> _Described:
    damaged = InputError(
        "The result's record of the controller's gain trims is damaged", "Calibrate again"
    )
    try:
        own = _Described.model_validate(source)
    except ValidationError:
        raise damaged from None
    if own.trims and (len(own.trims) != count or max(own.trims) > _MOST_STEPS):
        raise damaged
    return own
