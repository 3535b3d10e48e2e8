"""The temperature at which each row of a table was read, and the plateaus among them."""

from collections.abc import Sequence

import numpy as np

from arraycal._tables.columns import Column
from arraycal._tables.roles import TEMPERATURE, mostly_numbers
from arraycal._tables.table import Table
from arraycal._values.types import COLDEST_C, HOTTEST_C, SAME_TEMPERATURE_K, Bools, Floats, Ints

_OF_THE_ARRAY = ("oven", "chamber", "set", "setpoint", "dut", "array", "plate")
_WIDEST_PLATEAU_K = 3 * SAME_TEMPERATURE_K  # over which the readings are of a ramp
_LEAST_ON_PLATEAUS = 0.8  # of the rows
_KELVIN_OR_FAHRENHEIT_C = 200  # a number with no unit above this is hardly in degrees Celsius


def is_temperature(column: Column) -> bool:
    if column.mentions("noise", "coefficient"):
        return False
    return column.unit == "degc" or column.mentions(*TEMPERATURE.names) or column.is_named("t c")


def read_temperatures(table: Table, among: Sequence[Column]) -> tuple[Column, Floats] | None:
    """The likeliest column of temperatures, and those in degrees Celsius; NaN for a bad cell."""
    columns = sorted(filter(is_temperature, among), key=lambda c: not c.mentions(*_OF_THE_ARRAY))
    for column in columns:
        if (numbers := mostly_numbers(table, column)) is None:
            continue
        if column.unit in ("k", "kelvin") or column.mentions("k", "kelvin"):
            numbers = numbers + COLDEST_C
        elif column.unit in ("f", "°f", "degf") or column.mentions("f", "degf", "fahrenheit"):
            numbers = (numbers - 32) / 1.8
        elif column.unit != "degc" and np.nanmedian(numbers) > _KELVIN_OR_FAHRENHEIT_C:
            continue
        is_possible = (numbers > COLDEST_C) & (numbers <= HOTTEST_C)
        if is_possible.any():
            return column, np.where(is_possible, numbers, np.nan)
    return None


def plateaus(temperature_c: Floats, rows: Bools, fewest: int) -> Ints | None:
    """Each row's plateau, or -1. None unless there are several, of `fewest` rows or more."""
    given = rows & np.isfinite(temperature_c)
    values, place = np.unique(temperature_c[given], return_inverse=True)
    if len(values) < 2:
        return None
    # A sensor wanders about each set point, and may be read a few times on the way to the next.
    cluster = np.append(0, np.cumsum(np.diff(values) > SAME_TEMPERATURE_K / 2))
    is_plateau = np.bincount(cluster[place]) >= fewest
    is_plateau &= [np.ptp(values[cluster == c]) <= _WIDEST_PLATEAU_K for c in np.unique(cluster)]
    found = np.full(len(rows), -1)
    found[given] = np.where(is_plateau[cluster], cluster, -1)[place]
    is_most = np.mean(found[rows] >= 0) >= _LEAST_ON_PLATEAUS
    is_apart = is_most and np.ptp(temperature_c[found >= 0]) > SAME_TEMPERATURE_K
    return found if is_apart and is_plateau.sum() > 1 else None
