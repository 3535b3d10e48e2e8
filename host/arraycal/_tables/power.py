"""The power column of a sheet or a recording."""

import contextlib
import re

import numpy as np

from arraycal._tables.columns import ANGLE_DEG, POWER_DBM, POWER_MW, Column, known_unit
from arraycal._tables.table import Table
from arraycal._values.errors import InputError
from arraycal._values.types import MOST_DBM, Bools, Floats

POWER_NAMES = (
    *("power", "pwr", "level", "rssi", "measured power", "received power", "rx power"),
    *("電力", "受信電力", "電力値", "レベル", "受信レベル", "leistung", "pegel", "puissance"),
    *("potencia", "potenza", "功率", "接收功率", "电平", "電平", "전력", "мощность", "уровень"),
)
POWER_UNITS = (*POWER_DBM, *POWER_MW)
# Columns in dB or watts that say how the reading was taken, not what it was.
_SETTINGS = (
    *("tx", "transmit", "source", "supply", "dc", "noise", "ref", "reference", "offset"),
    "drive",
)
_LOSSES = ("att", "atten", "attenuation", "attenuator", "loss", "std", "sigma", "uncertainty")
_RATIOS = ("snr", "cnr", "n0", "cn0", "ebn0", "margin")
SETTING_WORDS = (*_SETTINGS, *_LOSSES, *_RATIOS)

SCPI_NOT_A_NUMBER = 9.91e37
LOGGER_NO_VALUE_DB = -999


def find_power(table: Table, title: str | None) -> Column:
    """The column called `title`, or else the one whose name or unit says that it is the power."""
    if title is not None:
        return table.titled(title, "[--power-column]")
    possible = [
        column
        for column in table.columns
        if (column.unit in POWER_UNITS or not known_unit(column.unit))
        and not column.mentions(*_SETTINGS, *_LOSSES)
    ]
    named = [column for column in possible if column.is_named(*POWER_NAMES)]
    likely = [c for c in possible if c.unit in POWER_UNITS or c.mentions(*POWER_NAMES)]
    # What a transmit array radiates may well be called its Tx power.
    sent = [c for c in table.columns if c.unit in POWER_UNITS and c.says(("tx",), POWER_NAMES)]
    vague = [column for column in possible if column.is_named("p", "amplitude", "magnitude", "s21")]
    vague = [column for column in vague if not is_among_states(table, column)]
    absolute = [column for column in likely if not column.mentions(*_RATIOS)]
    found = named or absolute or likely or sent or vague
    if len(found) == 2 and (in_decibels := _one_power_twice(table, *found)):
        return in_decibels
    if column := table.only(found, "power", flag="[--power-column]"):
        return column
    remedy = "Title one column 'power_dbm', or two 'real' and 'imag'"
    if any(column.unit in ("v", "mv") for column in table.columns):
        remedy = "Convert the detector's volts to power by its law, in a column titled 'power_dbm'"
        raise table.no_column("power", remedy)
    if all(any(c.is_named(name) for c in table.columns) for name in ("state", "phase")):
        remedy = f"If this is a table of the shifters, give it as [--shifter-table]. {remedy}"
    raise table.no_column("power", remedy, flag="[--power-column]")


def is_among_states(table: Table, column: Column) -> bool:
    """Whether a column such as s21 is an element's state, next to s20, and no S-parameter."""
    numbered = re.fullmatch(r"s ?(\d\d)( phase)?", column.name)
    if numbered is None:
        return False
    before = f"s{int(numbered[1]) - 1}{numbered[2] or ''}"
    if not any(c.is_named(before) and c.unit == column.unit for c in table.columns):
        return False
    return column.unit in ANGLE_DEG or "".join(table.text(column)).replace(".0", "").isdigit()


def read_power_mw(table: Table, column: Column, unit: str | None) -> Floats:
    """The powers in mW, NaN where there is none. `unit` is the value of --power-unit."""
    values = table.numbers(column, missing_ok=True)
    values[values == SCPI_NOT_A_NUMBER] = np.nan
    if np.isnan(values).all():
        return values  # with nothing filled in, the unit is not what the user should hear about
    unit = table.unit(column, POWER_UNITS, default=unit, flag="[--power-unit]")
    most = MOST_DBM - POWER_DBM[unit] if unit in POWER_DBM else 10 ** (MOST_DBM / 10)
    table.check(column, ~(values > most), "is too large to be a power", "Correct or empty the cell")
    if unit in POWER_DBM:
        values[np.isfinite(values) & (values <= LOGGER_NO_VALUE_DB)] = np.nan
        return 10 ** ((values + POWER_DBM[unit]) / 10)
    # A zeroed meter reads a little below zero in a null.
    table.check(
        column,
        ~(values < -0.01 * max(np.nanmax(values), 0)),
        "is negative, which a power in watts cannot be",
        "If the column is in dBm, say so in its title or with [--power-unit]",
    )
    return np.maximum(values, 0) * POWER_MW[unit]


def missing_power(table: Table, missing: Bools, count: int) -> str:
    """The warning about the rows that are `missing` a power, of `count` that should have one."""
    return (
        f"{missing.sum():,} of the {count:,} readings in {table.path.name} "
        f"{'has' if missing.sum() == 1 else 'have'} no power ({table.rows_named(missing)}); "
        "the rest are used."
    )


def same_power(table: Table, column: Column) -> list[Column]:
    """The columns that only repeat in watts the power that `column` has in decibels."""
    in_watts = [other for other in table.columns if other.unit in POWER_MW]
    with contextlib.suppress(InputError):  # a column that is not used cannot be at fault
        return [other for other in in_watts if _one_power_twice(table, column, other)]
    return []


def _one_power_twice(table: Table, *columns: Column) -> Column | None:
    """The column in decibels, if the other is the same power in watts."""
    decibels, watts = sorted(columns, key=lambda column: column.unit in POWER_MW)
    if decibels.unit not in POWER_DBM or watts.unit not in POWER_MW:
        return None
    first, second = (read_power_mw(table, column, None) for column in (decibels, watts))
    rounding = 0.01 * np.nan_to_num(first).max()
    return decibels if np.allclose(first, second, 0.02, rounding, equal_nan=True) else None
