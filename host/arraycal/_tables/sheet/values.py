"""What was measured at each row of a sheet: a power or a complex reading, or a trace of either."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arraycal._tables.columns import ANGLE_DEG, Column, known_unit
from arraycal._tables.frequencies import title_frequency
from arraycal._tables.labels import split_numbered
from arraycal._tables.power import (
    POWER_NAMES,
    POWER_UNITS,
    SCPI_NOT_A_NUMBER,
    SETTING_WORDS,
    find_power,
    is_among_states,
    read_power_mw,
)
from arraycal._tables.roles import mostly_numbers
from arraycal._tables.table import Table, listed
from arraycal._tables.touchstone import read_traces, touchstone_column
from arraycal._values.errors import InputError, check_range
from arraycal._values.types import MAX_LOGS, MOST_DBM, Complexes, Floats

REAL_WORDS, IMAGINARY_WORDS = ("real", "re"), ("imag", "im", "imaginary")
_FLAG = "[--phase-column]"
_PARAMETER = re.compile(r"s[1-4][1-4]")
_PHASE_WORDS = ("phase", "ph", "arg", "ang", "angle", "位相", "相位")
_MEASURED_WORDS = ("measured", "meas", "received", "arg")
_COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)? ?[-+] ?[\d.]+(e[-+]?\d+)? ?[ij]\)?", re.I)
_LARGEST_FIELD = 10 ** (MOST_DBM / 20)
# A measured phase hardly repeats itself. A setting, or a turntable's angle, does.
_DISTINCT_SHARE, _DISTINCT_PHASES = 0.25, 90
_MOSTLY_FILLED = 0.9  # a row with no phase loses its power too


@dataclass(frozen=True)
class Choices:
    """The user's flags. A `phase_column` of "none" reads the powers alone."""

    power_column: str | None = None
    power_unit: str | None = None
    phase_column: str | None = None
    s_parameter: str | None = None

    @property
    def wants_phase(self) -> bool:
        return (self.phase_column or "").casefold() != "none"


@dataclass(frozen=True, eq=False)
class Values:
    """Rows × frequencies, NaN where there is no reading, and the `columns` that they came from."""

    columns: tuple[Column, ...]
    power_mw: Floats
    phase_rad: Floats | None = None
    frequency_hz: Floats | None = None


def read_traces_or_fields(table: Table, choices: Choices) -> Values | None:
    """The readings, unless they are one column of powers."""
    values = None
    if choices.power_column is None:
        values = _by_frequency(table, choices) or _from_files(table, choices)
    values = values or _complex(table, choices)
    if choices.s_parameter and not (values and touchstone_column(table) in values.columns):
        raise InputError(f"{table.path} lists no Touchstone files", "Leave out [--s-parameter]")
    return values if choices.wants_phase or not values else replace(values, phase_rad=None)


def read_powers(table: Table, choices: Choices) -> Values:
    """A column of powers, with the phases whose title says that they were measured."""
    powers = find_power(table, choices.power_column)
    values = Values((powers,), read_power_mw(table, powers, choices.power_unit)[:, None])
    if choices.phase_column and choices.wants_phase:
        return with_phase(table, values, table.titled(choices.phase_column, _FLAG))
    named = [c for c in table.columns if c != powers and _is_measured_phase(table, c, powers)]
    if not choices.wants_phase:
        return replace(values, columns=(powers, *named))
    column = table.only([c for c in named if _is_filled(table, c)], "measured phase", flag=_FLAG)
    return with_phase(table, values, column) if column else values


def with_unused_phase(
    table: Table, values: Values, unused: Sequence[Column], settings: int
) -> Values:
    """The readings with the phase that is left over once the states are known, if it was measured.

    `settings` is the number of different states in the file.
    """
    if values.phase_rad is not None or values.frequency_hz is not None:
        return values
    read = ~np.isnan(values.power_mw[:, 0])
    for column in filter(_is_plain_phase, unused):
        if (numbers := mostly_numbers(table, column)) is None:
            continue
        angles = numbers[read]
        distinct = len(np.unique(angles[np.isfinite(angles)]))
        least = max(settings, min(_DISTINCT_SHARE * read.sum(), _DISTINCT_PHASES))
        if distinct > least and np.isfinite(angles).mean() > _MOSTLY_FILLED:
            with contextlib.suppress(InputError):  # with no unit, it is named as unused
                return with_phase(table, values, column)
    return values


def _by_frequency(table: Table, choices: Choices) -> Values | None:
    groups: dict[float, list[Column]] = {}
    plain = []
    for column in table.columns:
        if found := title_frequency(column):
            groups.setdefault(found[0], []).append(replace(found[1], name=found[1].name or "power"))
        else:
            plain.append(column)
    if len(groups) < 2 or has_own_power(table, plain):
        return None
    check_range(f"The number of frequencies in {table.path}", len(groups), 1, MAX_LOGS)
    parts = []
    for frequency_hz in sorted(groups):
        columns = [
            replace(c, name="phase") if c.name == "power" and c.unit in ANGLE_DEG else c
            for c in groups[frequency_hz]
        ]
        part = replace(table, columns=tuple(columns))
        each = _complex(part, choices)
        if each is None:
            each = read_powers(part, Choices(power_unit=choices.power_unit))
            if each.phase_rad is None and (phases := list(filter(_is_plain_phase, columns))):
                each = with_phase(part, each, phases[0])
        parts.append(each)
    angles = [part.phase_rad for part in parts if part.phase_rad is not None]
    return Values(
        tuple(column for column in table.columns if column not in plain),
        np.hstack([part.power_mw for part in parts]),
        np.hstack(angles) if len(angles) == len(parts) else None,
        np.array(sorted(groups)),
    )


def _from_files(table: Table, choices: Choices) -> Values | None:
    column = touchstone_column(table)
    if column is None or (has_own_power(table, table.columns) and not choices.s_parameter):
        return None
    names = table.text(column)
    rows = np.flatnonzero(names)
    frequency_hz, traces = read_traces([table.beside(names[r]) for r in rows], choices.s_parameter)
    fields = np.full((len(table), len(frequency_hz)), np.nan, np.complex128)
    fields[rows] = traces
    return Values((column,), np.abs(fields) ** 2, np.angle(fields), frequency_hz)


def _complex(table: Table, choices: Choices) -> Values | None:
    columns: tuple[Column, ...]
    if choices.power_column is not None:
        candidates = [table.titled(choices.power_column, "[--power-column]")]
    elif columns := _parts(table):
        real, imaginary = (table.numbers(column, missing_ok=True) for column in columns)
        real[(real == SCPI_NOT_A_NUMBER) | (imaginary == SCPI_NOT_A_NUMBER)] = np.nan
        for column, part in zip(columns, (real, imaginary), strict=True):
            _check_field(table, column, part)
        return _of_fields(columns, real + 1j * imaginary)
    else:
        candidates = [
            c for c in table.columns if _PARAMETER.fullmatch(c.name) or not split_numbered(c.name)
        ]
    written = [c for c in candidates if any(map(_COMPLEX.fullmatch, table.text(c)[:16]))]
    if whole := table.only(written, "complex readings", flag="[--power-column]"):
        return _of_fields((whole,), _complex_cells(table, whole))
    return None


def _parts(table: Table) -> tuple[Column, ...]:
    """The columns of real and imaginary parts, if there are both."""
    pair = [
        [c for c in table.columns if c.mentions(*words) and _is_filled(table, c)]
        for words in (REAL_WORDS, IMAGINARY_WORDS)
    ]
    # Beside a power, I and Q are more likely a current, or what a vector modulator was set to.
    if not all(pair) and not any(
        c.unit in POWER_UNITS and _is_filled(table, c) for c in table.columns
    ):
        pair = [[c for c in table.columns if c.is_named(name)] for name in "iq"]
    if not all(pair):
        return ()
    if len(pair[0]) > 1 or len(pair[1]) > 1:
        pair = [[c for c in columns if c.mentions("s21")] or columns for columns in pair]
    if len(pair[0]) > 1 or len(pair[1]) > 1:
        raise InputError(
            f"{table.path} has several columns of complex parts: {listed([*pair[0], *pair[1]])}",
            "Keep one pair, or put each one's frequency in its title, as in 'real 2.4 GHz'",
        )
    return pair[0][0], pair[1][0]


def _complex_cells(table: Table, column: Column) -> Complexes:
    fields = np.full(len(table), np.nan, np.complex128)
    for row, cell in enumerate(table.text(column)):
        try:
            fields[row] = complex(re.sub(r"i\b", "j", cell.lower().replace(" ", "")) or "nan")
        except ValueError:
            raise table.cell_error(
                column, row, "is not a complex number", "Write it like 0.12-0.03j, or empty it"
            ) from None
    _check_field(table, column, np.abs(fields))
    return fields


def _check_field(table: Table, column: Column, part: Floats) -> None:
    is_sound = ~(np.abs(part) > _LARGEST_FIELD)
    table.check(column, is_sound, "is too large to be a reading", "Correct or empty the cell")


def _of_fields(columns: tuple[Column, ...], fields: Complexes) -> Values:
    return Values(columns, np.abs(fields)[:, None] ** 2, np.angle(fields)[:, None])


def with_phase(table: Table, values: Values, column: Column) -> Values:
    if (angles := mostly_numbers(table, column)) is None:
        angles = table.numbers(column, missing_ok=True)
    angles[~(np.abs(angles) < SCPI_NOT_A_NUMBER)] = np.nan
    # With no unit, only degrees go past two turns' worth of radians.
    default = "deg" if np.any(np.abs(angles) > 4 * np.pi) else None
    angle_rad = np.radians(angles * ANGLE_DEG[table.unit(column, ANGLE_DEG, default=default)])
    power_mw = np.where(np.isnan(angle_rad)[:, None], np.nan, values.power_mw)
    return Values((*values.columns, column), power_mw, angle_rad[:, None])


def _is_measured_phase(table: Table, column: Column, powers: Column) -> bool:
    is_angle = column.unit in ANGLE_DEG or (not column.unit and column.mentions(*_PHASE_WORDS))
    if not is_angle or is_among_states(table, column):
        return False
    if any(map(_PARAMETER.fullmatch, column.name.split())):
        return not set(column.name.split()).difference(_PHASE_WORDS).isdisjoint(powers.name.split())
    is_twin = column.name == powers.name != ""
    return is_twin or column.says(_MEASURED_WORDS, _PHASE_WORDS)


def _is_plain_phase(column: Column) -> bool:
    has_angle = column.unit in ANGLE_DEG or not known_unit(column.unit)
    return has_angle and (
        column.is_named(*_PHASE_WORDS) or (not column.name and column.unit in ANGLE_DEG)
    )


def has_own_power(table: Table, columns: Sequence[Column]) -> bool:
    """Whether one of `columns` holds received powers."""
    likely = (c for c in columns if c.unit in POWER_UNITS or c.is_named(*POWER_NAMES))
    return any(not c.mentions(*SETTING_WORDS) and _is_filled(table, c) for c in likely)


def _is_filled(table: Table, column: Column) -> bool:
    return any(table.text(column))
