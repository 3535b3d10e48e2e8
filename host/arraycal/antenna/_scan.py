"""A near-field scan from a table: the height, and the field in whichever form it was kept."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arraycal._tables.columns import ANGLE_DEG, FREQUENCY_HZ, LENGTH_M, TIME_S, Column, as_written
from arraycal._tables.load import read_table
from arraycal._tables.power import POWER_NAMES, POWER_UNITS, read_power_mw
from arraycal._tables.roles import unused_warnings
from arraycal._tables.states import PHASE_WORDS
from arraycal._tables.table import Table
from arraycal._values.errors import InputError
from arraycal._values.types import Complexes, Floats

_HEIGHT = (
    *("z", "height", "position", "pos", "distance", "höhe", "hauteur", "altura"),
    *("高さ", "位置", "高度", "높이", "высота"),
)
_REAL = ("real", "re", "real part", "realteil", "i", "実部", "实部")
_IMAGINARY = ("imag", "im", "imaginary", "imaginary part", "imaginärteil", "q", "虚部")
_FIELD_SIZES = ("magnitude", "mag", "amplitude", "amp", "abs", "betrag", "振幅", "幅度", "진폭")
_LEVEL = (*_FIELD_SIZES, "logmag", "linmag", "амплитуда", *POWER_NAMES)
_PHASE = ("angle", "ang", "arg", "位相", *PHASE_WORDS)
_SIGNALS = ("s21", "s12", "e", "ez", "field", "signal", "probe", "電界")
_NO_LEVELS = (*LENGTH_M, *FREQUENCY_HZ, *TIME_S, "degc")
_LINEAR = ("linear", "lin", "linmag", "u", "a.u.", "au", "arb.", "ratio")
_FIELD_UNIT = re.compile(r"(?P<prefix>[muμk]?)[va](/m)?")
_POWER_DENSITY = re.compile(r"[muμnp]?w/c?m\^?2")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "k": 1e3}


@dataclass(frozen=True, eq=False)
class Scan:
    z_m: Floats
    field: Complexes
    warnings: tuple[str, ...]


def read_scan(path: Path) -> Scan:
    """Read `z_m,real,imag`, or a height with a phase and a level: a field, a power or dB."""
    table = read_table(path, [*_HEIGHT, *_REAL, *_IMAGINARY, *_LEVEL, *_PHASE])
    lengths = [column for column in table.columns if column.unit in LENGTH_M]
    height = _column(table, ("z",), "height") or _column(table, _HEIGHT, "height")
    # Of a scanner's x, y and z, only one moves.
    moving = [column for column in lengths if len(table.labels(column)[0]) > 1]
    if height is None or (height in lengths and height not in moving):
        height = table.only(moving, "height", flag=None) or height
    if height is None:
        raise table.no_column("height", "Title the columns z_m, real and imag")
    z_m, warnings = table.scaled(height, LENGTH_M), list(table.warnings)
    field, used = _field(table, warnings)
    return Scan(z_m, field, (*warnings, *unused_warnings(table, [height, *used])))


def _field(table: Table, warnings: list[str]) -> tuple[Complexes, list[Column]]:
    """The field, and the columns that gave it."""
    if real := _column(table, _REAL, "real part"):
        imaginary = _column(table, _IMAGINARY, "imaginary part")
        if imaginary is None:
            raise table.no_column("imaginary part", "Title one column 'imag'")
        return np.asarray(_linear(table, real) + 1j * _linear(table, imaginary)), [real, imaginary]
    angles = [column for column in table.columns if column.unit in ANGLE_DEG]
    phase = _column(table, _PHASE, "phase", angles) or _column(table, _PHASE, "phase")
    phase = (
        phase or _column(table, _SIGNALS, "phase", angles) or table.only(angles, "phase", flag=None)
    )
    rest = [c for c in table.columns if c not in (phase, *angles) and c.unit not in _NO_LEVELS]
    powers = [column for column in rest if column.unit in POWER_UNITS]
    level = _column(table, _LEVEL, "level", rest) or _column(table, _SIGNALS, "level", rest)
    level = level or table.only(powers, "level", flag=None)
    if level is None or phase is None:
        raise table.no_column(
            "level" if level is None else "phase",
            "Title the field's columns 'real' and 'imag', or 'magnitude_db' and 'phase_deg'",
        )
    size = _size(table, level, warnings)
    field = size * np.exp(1j * np.radians(table.scaled(phase, ANGLE_DEG)))
    return np.asarray(field), [level, phase]


def _column(
    table: Table, words: Sequence[str], role: str, among: Sequence[Column] | None = None
) -> Column | None:
    """The column that is named one of `words`, or else has one of them in its title."""
    columns = table.columns if among is None else among
    named = [column for column in columns if column.is_named(*words)]
    # In "Re(S21)" and "S21 (real)", the brackets hold part of the name.
    worded = [c for c in columns if c.mentions(*words) or c.unit in words]
    return table.only(named or worded, role, flag=None)


def _size(table: Table, level: Column, warnings: list[str]) -> Floats:
    """The size of the field, from a power or from the field itself."""
    if level.unit in POWER_UNITS or (level.mentions("power", "pwr") and not level.unit):
        table.unit(level, POWER_UNITS)  # so that the remedy is not a flag of `solve`
        power_mw = read_power_mw(table, level, None)
        table.check(level, ~np.isnan(power_mw), "is not a number", "Fill it in or delete the row")
        return np.sqrt(power_mw)
    size = table.numbers(level)
    if level.unit.startswith("db"):  # against any reference, such as 1 µV/m
        table.check(level, np.abs(size) < 1000, "is not a level in dB", "Check the column")
        return np.asarray(10 ** (size / 20))
    table.check(level, size >= 0, "is negative", "If it is in dB, title the column 'magnitude_db'")
    if _POWER_DENSITY.fullmatch(level.unit):
        return np.sqrt(size)
    says_so = level.mentions(*_LINEAR) or (level.mentions(*_FIELD_SIZES) and not level.unit)
    if not (says_so or level.unit in _LINEAR or _FIELD_UNIT.fullmatch(level.unit)):
        warnings.append(
            f"{level.called} was read as the size of the field. If it is a power or in decibels, "
            "put (mW) or (dB) in its title"
        )
    return _linear(table, level)


def _linear(table: Table, column: Column) -> Floats:
    if column.unit in (*POWER_UNITS, *ANGLE_DEG):
        raise InputError(
            f"{column.called} of {table.path} is in {as_written(column.unit)}, as no part of a "
            "field is",
            "Give real and imag in V, in V/m or with no unit; or title the columns "
            "'magnitude_db' and 'phase_deg'",
        )
    unit = _FIELD_UNIT.fullmatch(column.unit)
    return table.numbers(column) * _PREFIXES[unit["prefix"] if unit else ""]
