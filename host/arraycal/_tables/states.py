"""From the numbers in state columns to states: are they degrees, and of how many bits?

Every choice is made on the distinct values alone, so it cannot depend on the order of the rows.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from arraycal._tables.angles import (
    as_states,
    grid_bits,
    likelier_unit,
    off_grid,
    step_of,
    uses_most_states,
)
from arraycal._tables.columns import ANGLE_DEG, Column, known_unit
from arraycal._tables.table import Table
from arraycal._values.errors import InputError
from arraycal._values.plans import check_bits, checked_states
from arraycal._values.types import MAX_BITS, MIN_BITS, Bools, Floats, States

STATE_WORDS = (
    *("state", "code", "word", "zustand", "état"),
    *("状態", "状态", "狀態", "상태", "состояние"),
)
PHASE_WORDS = (
    *("phase", "ph", "phi", "φ", "δφ", "shift", "shifter", "ps", "fase", "déphasage"),
    *("相位", "移相", "위상", "фаза"),
)
STATE_NAMES = (*STATE_WORDS, "phase state", "phase code", "shifter state", "state index")
PHASE_NAMES = (
    *("phase", "phase shift", "phase setting", "set phase", "shifter phase", "shift", "phi"),
    *("commanded phase", "angle", "位相", "移相量", "設定位相", "相位", "위상", "фаза"),
)

Values = NDArray[np.float32] | Floats
_Meaning = TypeVar("_Meaning", np.uint8, np.float64)

# "bits: 5" or "5-bit shifters", but not the bits of a converter or an attenuator.
_BITS_COMMENT = re.compile(
    r"^(?:(?:(?!adc|dac|detect|atten|sampl).)*?bits *[:=]|bits) *(\d+)\b(?![.,]\d)"
    r"|\b(\d+)[- ]bit (?:phase[- ])?shifter",
    re.IGNORECASE,
)
# Logs of 4 or 8 angles are usually of a finer shifter, so they do not tell its bits.
_FEWEST_BITS_FROM_DEGREES = 4
# A log that sets angles between the states does so on many rows. Slips of the hand are rare.
_MOST_MISTYPED = 0.02


@dataclass(frozen=True, eq=False)
class Decoded:
    """Rows × columns, with 0 in the rows that were not kept. `between_rad` is as in `Readings`."""

    states: States
    bits: int
    warnings: tuple[str, ...]
    between_rad: Floats | None = None
    state_count: int | None = None


def decode_states(
    table: Table,
    columns: Sequence[Column],
    kept: Bools,
    *,
    bits: int | None,
    unit: str | None,
    state_count: int | None = None,
) -> Decoded:
    """The states in the `kept` rows of `columns`. The keywords are the user's flags."""
    stated = stated_bits(table, bits)
    bits = stated or bits
    if (state_count := _stated_count(table, state_count)) is not None:
        bits, state_count = checked_states(bits, state_count)
    values = [_values(table, column, kept) for column in columns]
    if bits and state_count:
        if _declared_unit(table, columns, unit) in ANGLE_DEG:
            raise InputError(
                f"{table.path} gives angles, and the shifters have {state_count} states",
                f"List the states themselves, from 0 to {state_count - 1}",
            )
        return Decoded(
            _states(table, columns, values, bits, state_count), bits, (), None, state_count
        )
    distinct = np.unique(np.concatenate([np.unique(v[kept]) for v in values])).astype(np.float64)
    warnings = []
    unit = _declared_unit(table, columns, unit)
    if unit is None:
        unit = _evident_unit(table, columns, distinct, bits)
        if unit == "deg" or _is_phase(columns[0]):
            read_as = "degrees" if unit == "deg" else "states"
            warnings.append(f"The phase settings have no unit, and were read as {read_as}.")
    to_deg = ANGLE_DEG.get(unit)
    if bits is None:
        if to_deg is None:
            _states(table, columns, values, MAX_BITS)  # a bad cell is the better message
        bits, warning = _evident_bits(table, distinct, to_deg)
        warnings.append(warning)
    if to_deg is None:
        states = _states(table, columns, values, bits)
        if stated is None:
            warnings += _check_not_too_many(table, distinct, bits)
        return Decoded(states, bits, tuple(warnings))

    step = step_of(bits, to_deg)
    exact = as_states(distinct, to_deg, bits)
    nearest = np.rint((distinct if exact is None else exact) / step)
    states = _looked_up((nearest % (1 << bits)).astype(np.uint8), distinct, values, kept)
    if exact is not None:
        return Decoded(states, bits, tuple(warnings))
    _check_meant(table, columns, values, distinct, to_deg, bits)
    warnings.append(
        f"The phases are not all multiples of {step * to_deg:g}°, the step of {bits}-bit shifters, "
        "and were used as given. If each shifter went to its nearest state, list the states."
    )
    between_rad = np.radians((distinct - nearest * step) * to_deg)
    return Decoded(states, bits, tuple(warnings), _looked_up(between_rad, distinct, values, kept))


def stated_bits(table: Table, given: int | None) -> int | None:
    """The bits in the comments, which must agree with --bits."""
    if given is not None:
        check_bits(given)
    match = next(filter(None, map(_BITS_COMMENT.search, table.comments)), None)
    if match is None:
        return None
    stated = int((match[1] or match[2])[:9])
    if given not in (None, stated):
        raise InputError(
            f"[--bits] is {given}, but the comments of {table.path} say {stated} bits",
            "Leave out [--bits], or correct the comment",
        )
    if not MIN_BITS <= stated <= MAX_BITS:
        raise InputError(
            f"The comments of {table.path} say {stated} bits, "
            f"and shifters may have {MIN_BITS} to {MAX_BITS}",
            "Correct the comment",
        )
    return stated


def _stated_count(table: Table, given: int | None) -> int | None:
    stated = table.comment_number("state[ _]count")
    if None not in (stated, given) and stated != given:
        raise InputError(
            f"The comments of {table.path} say {stated} states, not {given}",
            "Check [--state-count] and the shifter table, or correct the comment",
        )
    return given if stated is None else stated


def _values(table: Table, column: Column, kept: Bools) -> Values:
    values = np.where(kept, table.numbers(column, missing_ok=True), 0)
    table.check(column, np.abs(values) < 1e7, "is not a state", "Correct it or delete the row")
    # Single precision halves the memory of a wide sheet, and is ample for up to ten turns.
    return values if np.abs(values).max() > 3600 else values.astype(np.float32)


def _declared_unit(table: Table, columns: Sequence[Column], given: str | None) -> str | None:
    units = ("state", *ANGLE_DEG)
    given = "state" if given == "states" else given
    found = {
        table.unit(column, units, default=given, flag="[--state-unit]")
        if given or known_unit(column.unit)
        else None
        for column in columns
    }
    if len(found) > 1:
        raise InputError(
            f"The state columns of {table.path} are not all in one unit",
            "Give them all the same unit, or name them with [--state-columns]",
        )
    return found.pop()


def _evident_unit(
    table: Table, columns: Sequence[Column], distinct: Floats, bits: int | None
) -> str:
    could_be_states = _are_states(distinct, bits or MAX_BITS).all()
    # Of angles all round the circle, over a quarter are too large even for the finest states.
    could_be_degrees = np.ptp(distinct) >= 180 and (
        as_states(distinct, 1, bits or MAX_BITS) is not None
        or np.count_nonzero(~_are_states(distinct, MAX_BITS)) > max(1, len(distinct) / 5)
    )
    if could_be_degrees and not could_be_states:
        return "deg"
    # Whole numbers that go once round a circle of states are not a sweep of a few degrees.
    is_turn = could_be_states and not could_be_degrees and _bits_of_states(distinct)
    if (_is_phase(columns[0]) and not is_turn) or (could_be_degrees and np.any(distinct == 180)):
        raise InputError(
            f"Column '{columns[0].title}' of {table.path} could hold states or degrees",
            "Give [--state-unit state] or [--state-unit deg], or title it 'state' or 'phase_deg'",
        )
    return "state"


def _is_phase(column: Column) -> bool:
    is_phase = column.is_named(*PHASE_NAMES) or column.says(PHASE_WORDS, ("offset", "set", "value"))
    return is_phase and column.unit not in (*STATE_WORDS, "lsb", "steps", "index")


def _are_states(values: Values, bits: int) -> Bools:
    return np.asarray((values >= 0) & (values < 1 << bits) & (values == np.rint(values)))


def _evident_bits(table: Table, distinct: Floats, to_deg: float | None) -> tuple[int, str]:
    """The bits that the settings show, and the warning that says so."""
    if to_deg is None:
        bits = _bits_of_states(distinct)
    elif (bits := grid_bits(distinct, to_deg)) is None:
        return MAX_BITS, (
            f"The phases do not show how many bits the shifters have, so the corrections are for "
            f"{MAX_BITS}. If they have fewer, give --bits."
        )
    elif bits < _FEWEST_BITS_FROM_DEGREES or not uses_most_states(distinct, to_deg, bits):
        bits = None
    if bits is None:
        raise InputError(
            f"{table.path} does not say how many bits the shifters have",
            "Give [--bits], such as [--bits 5] for 32 states 11.25° apart, or [--state-count]",
        )
    return bits, (
        f"The shifters were taken to have {bits} bits, from the states used. "
        "If they have more, give --bits."
    )


def _bits_of_states(distinct: Floats) -> int | None:
    """The bits of the circle that these states go all the way round, if they do."""
    bits = int(distinct[-1]).bit_length()
    gaps = np.diff(distinct, append=distinct[0] + (1 << bits))
    evenly = len(distinct) >= 4 and np.ptp(gaps) == 0
    densely = len(distinct) >= 12 and gaps.max() <= (1 << bits) / 8
    return bits if evenly or densely else None


def _states(
    table: Table,
    columns: Sequence[Column],
    values: Sequence[Values],
    bits: int,
    count: int | None = None,
) -> States:
    kind, count = f"{count}-state" if count else f"{bits}-bit", count or 1 << bits
    states = np.empty((len(columns), len(table)), np.uint8)
    for row, column, numbers in zip(states, columns, values, strict=True):
        table.check(
            column,
            _are_states(numbers, bits) & (numbers < count),
            f"is not a state of a {kind} shifter (0 to {count - 1})",
            "Check --bits, and that states count from 0; if these are angles, "
            "give [--state-unit deg or rad]",
        )
        row[:] = numbers
    return states.T


def _looked_up(
    meanings: NDArray[_Meaning], distinct: Floats, values: Sequence[Values], kept: Bools
) -> NDArray[_Meaning]:
    """Rows × columns of what each value means, given that for each of the `distinct` ones."""
    found = np.zeros((len(values), len(kept)), meanings.dtype)
    for row, numbers in zip(found, values, strict=True):
        row[kept] = meanings[np.searchsorted(distinct, numbers[kept])]
    return found.T


def _check_meant(
    table: Table,
    columns: Sequence[Column],
    values: Sequence[Values],
    distinct: Floats,
    to_deg: float,
    bits: int,
) -> None:
    """Refuse angles between the states that a wrong flag, unit or cell explains better."""
    finer = grid_bits(distinct, to_deg)
    if not finer and (unit := likelier_unit(distinct, to_deg)):
        raise InputError(
            f"The phases in column '{columns[0].title}' of {table.path} run from "
            f"{distinct[0]:g} to {distinct[-1]:g}, and look like {unit}",
            "Correct the unit in the title, or in [--state-unit]",
        )
    odd = off_grid(distinct, to_deg, bits)
    is_odd = [np.isin(numbers, odd) for numbers in values]
    if finer and finer > bits:
        remedy = f"Give [--bits {finer}], since all the phases are multiples of that step"
    elif np.any(is_odd, axis=0).sum() <= max(1, _MOST_MISTYPED * len(table)):
        remedy = "Correct it or delete the row: nearly all the other phases are such multiples"
    else:
        return
    for column, marked in zip(columns, is_odd, strict=True):
        problem = f"is not a multiple of {step_of(bits, 1):g}°, the step of a {bits}-bit shifter"
        table.check(column, ~marked, problem, remedy)


def _check_not_too_many(table: Table, distinct: Floats, bits: int) -> list[str]:
    """Too many bits leave every state in range, and would give a wrong answer in silence."""
    top = int(distinct[-1])
    if top > 1 << (bits - 1) or bits == 1:
        return []
    # A sweep of 0 to 32, or of 1 to 32, is one of 5 bits too.
    fewer = _bits_of_states(distinct) or (len(distinct) > 4 and _bits_of_states(distinct[:-1]))
    if fewer and fewer < bits:
        raise InputError(
            f"[--bits] is {bits}, but the states in {table.path} stop at {top}, "
            f"as those of a {fewer}-bit shifter do",
            f"Give [--bits {fewer}]; or if the shifters did go only part of the way round, "
            f"put the line '# bits: {bits}' at the top of the file",
        )
    if top == 1 << (bits - 1):
        return []
    return [f"No state is above {top}, less than half a turn at {bits} bits. Check --bits."]
