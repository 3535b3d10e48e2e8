"""The logs of rtl_power and hackrf_sweep: a spectrum on each row, with no header.

A row is the date, the time, the lowest and highest frequency, the width of a bin, a count of
samples, and then each bin in dB. A wide sweep takes a row for each tuning.
"""

import re
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from arraycal._tables.columns import POWER_DBM
from arraycal._tables.power import read_power_mw
from arraycal._tables.table import Table
from arraycal._tables.times import read_times
from arraycal._values.errors import InputError
from arraycal._values.types import Floats

_FIRST_BIN = 6
_START = re.compile(r"[-\d/.]{8,10} \d\d?:\d\d:\d\d(\.\d+)? \d{4,} \d{4,} [\d.]+ \d+")


@dataclass(frozen=True, eq=False)
class Spectra:
    """One tuning: rows × bins, with each row's time from `start` and each bin's frequency."""

    time_s: Floats
    frequency_hz: Floats
    power_mw: NDArray[np.float32]
    start: datetime | None


def is_sweep_log(table: Table) -> bool:
    if table.has_header or len(table.columns) <= _FIRST_BIN:
        return False
    first = (table.text(column)[0] for column in table.columns[:_FIRST_BIN])
    return _START.fullmatch(" ".join(first)) is not None


def read_spectra(table: Table, power_unit: str | None, power_column: str | None) -> list[Spectra]:
    """Each tuning of a sweep log, with every bin or only that of `power_column`."""
    date, time, low, _, width = table.columns[:5]
    bins = list(table.columns[_FIRST_BIN:])
    if power_column is not None:
        bins = [table.titled(power_column, "[--power-column]")]
        if bins[0].index < _FIRST_BIN:
            raise InputError(
                f"{bins[0].called} of {table.path} holds no power: a sweep log's are in columns "
                f"{_FIRST_BIN + 1} to {len(table.columns):,}",
                "Leave out [--power-column], and the carrier is found",
            )
    table.unit(bins[0], POWER_DBM, default=power_unit or "dB", flag="[--power-unit]")
    # A log that was stopped by hand ends in part of a row.
    whole = np.array([bool(cell) for cell in table.text(table.columns[-1])])
    if not whole[-1]:
        rows = np.flatnonzero(whole).tolist()
        table = table.rebuilt(rows, {c: _some(table.text(c), rows) for c in table.columns})
    power_mw = np.column_stack(
        [read_power_mw(table, column, power_unit or "dB").astype(np.float32) for column in bins]
    )
    times = read_times(replace(table, columns=(replace(date, name="date"), time)), time)
    table.check(time, ~np.isnan(times.seconds), "is not a time", "Delete the row")
    low_hz, width_hz = table.numbers(low), table.numbers(width)
    centres = np.array([column.index - _FIRST_BIN + 0.5 for column in bins])
    order = np.lexsort([times.seconds, low_hz])
    return [
        Spectra(
            _spread(times.seconds[at]),
            low_hz[at[0]] + width_hz[at[0]] * centres,
            power_mw[at],
            times.start,
        )
        for at in np.split(order, 1 + np.flatnonzero(np.diff(low_hz[order])))
    ]


def _spread(time_s: Floats) -> Floats:
    """hackrf_sweep stamps 16 blocks at once, so a few narrow sweeps share a time.

    They are spread evenly up to the next stamp. rtl_power's whole seconds are left as they are.
    """
    stamps, first, counts = np.unique(time_s, return_index=True, return_counts=True)
    if len(stamps) < 2 or counts.max() == 1 or not np.any(np.round(stamps - stamps[0], 6) % 1):
        return time_s
    steps = np.diff(stamps) / counts[:-1]
    usual = np.median(steps)
    steps = np.minimum(np.append(steps, usual), 2 * usual)  # a longer wait is a gap
    return time_s + (np.arange(len(time_s)) - np.repeat(first, counts)) * np.repeat(steps, counts)


def _some(cells: list[str], rows: list[int]) -> list[str]:
    return [cells[row] for row in rows]
