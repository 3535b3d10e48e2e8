"""The order in which a sheet's readings were taken, which the estimators need to see drift."""

from dataclasses import dataclass

import numpy as np

from arraycal._tables.columns import Column, known_unit
from arraycal._tables.roles import COUNTER_NAMES
from arraycal._tables.table import Table
from arraycal._tables.times import Times, read_times, time_column
from arraycal._values.errors import InputError
from arraycal._values.path import Timeline
from arraycal._values.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Order:
    rows: Ints
    measured_at: str | None
    warnings: tuple[str, ...]
    times: Times | None

    def timeline(self, rows: Ints) -> Timeline | None:
        if self.times is None or not np.isfinite(time_s := self.times.seconds[rows]).all():
            return None
        return Timeline(time_s, self.times.start, self.times.first_s).spread()


def reading_column(table: Table) -> Column | None:
    for name in COUNTER_NAMES:
        for column in table.columns:
            # "Reading (dBm)" is the power, and "N" beside "S", "E" and "W" is an element.
            if column.is_named(name) and not known_unit(column.unit) and column.title != "N":
                return column
    return next((column for column in table.columns if column.title == "#"), None)


def reading_order(table: Table, measured: Bools, moved: Ints | None) -> Order:
    """By time and then by reading number, as far as the sheet has them; else as in the file.

    `moved` is each row's element in a long log.
    """
    warnings = []
    keys, start, times = [], None, None
    for column, is_time in ((reading_column(table), False), (time_column(table), True)):
        if column is None:
            continue
        try:
            if is_time:
                times = read_times(table, column)
                key, start = times.seconds, times.start
            else:
                key = table.numbers(column, missing_ok=True)
        except InputError as error:
            warnings.append(f"{error.cause}, so that column does not order the readings.")
            continue
        if np.isfinite(key[measured]).all() and (is_time or not _restarts(key, moved)):
            keys.append(key)
    rows = np.lexsort(keys) if keys else np.arange(len(table))  # the last key sorts first
    return Order(rows, start.isoformat() if start else None, tuple(warnings), times)


def _restarts(numbers: Floats, moved: Ints | None) -> bool:
    """Whether a long log counts afresh for each element, so that the count is no order."""
    if moved is None:
        return False
    order = np.argsort(numbers, kind="stable")
    return bool(np.any((numbers[order][1:] == numbers[order][:-1]) & (np.diff(moved[order]) != 0)))
