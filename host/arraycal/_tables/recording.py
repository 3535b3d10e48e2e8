"""A receiver's recording of power against time."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from arraycal._tables.columns import FREQUENCY_HZ, Column
from arraycal._tables.look_angles import series_of, sights_in
from arraycal._tables.power import POWER_NAMES, find_power, missing_power, read_power_mw
from arraycal._tables.preamble import stated_sample_rate_hz
from arraycal._tables.roles import unused_warnings
from arraycal._tables.table import Table
from arraycal._tables.times import TIME_NAMES, Times, read_times, time_column, untitled_time_column
from arraycal._values.errors import InputError
from arraycal._values.frames import Series
from arraycal._values.types import Floats

RECORDING_NAMES = (*POWER_NAMES, *TIME_NAMES, "t")

_AUTO_PEAK = re.compile(r"auto ?peak", re.IGNORECASE)
_OR_A_RATE = "if the samples are evenly spaced, give [--sample-rate-hz]"


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples in order of time, which counts from the first. `started_at` is its ISO 8601 time.

    With no date, `first_s` is its time in the file. `sights` are from the file's columns of angles.
    """

    time_s: Floats
    power_mw: Floats
    started_at: str | None = None
    warnings: tuple[str, ...] = ()
    first_s: float = 0.0
    sights: Series | None = None


@dataclass(frozen=True)
class RecordingOptions:
    """What settles a recording: the flags of `solve`, under their names in Python."""

    power_unit: str | None = None
    power_column: str | None = None
    time_unit: str | None = None
    time_column: str | None = None
    sample_rate_hz: float | None = None
    iq_format: str | None = None
    carrier_hz: float | None = None


def recording_of(table: Table, options: RecordingOptions) -> Recording:
    """From a table of times and powers. Rows with no power are left out, with a warning."""
    if not table.has_header:
        table = _with_header(table, options)
    rate_hz = options.sample_rate_hz
    if rate_hz and (options.time_column or options.time_unit):
        raise InputError(
            "[--sample-rate-hz] stands in for a column of times",
            "Leave it out, or leave out [--time-column] and [--time-unit]",
        )
    column = None if rate_hz else _time_column(table, options.time_column)
    if not (column or (rate_hz := rate_hz or stated_sample_rate_hz(table.comments))):
        raise _no_times(table)
    powers = find_power(table, options.power_column)
    power_mw = read_power_mw(table, powers, options.power_unit)
    kept = ~np.isnan(power_mw)
    if kept.sum() < 2:
        raise InputError(
            f"{table.path} has fewer than two powers", "Check that it was exported in full"
        )
    warnings = list(table.warnings)
    if not kept.all():
        warnings.append(missing_power(table, ~kept, len(table)))
    if column is None:
        times = Times(np.arange(len(table)) / (rate_hz or 1))
    else:
        times = read_times(table, column, options.time_unit)
        table.check(column, ~(kept & np.isnan(times.seconds)), "is not a time", "Delete the row")
        if times.assumed:
            warnings.append(
                f"{column.called} has no unit and was read as seconds. "
                "If that is wrong, give --time-unit."
            )
    rows = np.flatnonzero(np.isfinite(times.seconds))
    rows = rows[np.argsort(times.seconds[rows], kind="stable")]
    sights = sights_in(table, [c for c in table.columns if c not in (column, powers)], rows)
    warnings += unused_warnings(table, [column, powers, *(sights.columns if sights else ())])
    recording = in_order(table.path, times, power_mw, tuple(warnings))
    if not sights:
        return recording
    # A tracker gives angles less often than the receiver reads, and the log repeats the last.
    rows = rows[np.isfinite(sights.vectors[rows, 0])]
    is_new = np.append(True, np.diff(sights.vectors[rows], axis=0).any(axis=1))
    new = np.isin(np.arange(len(table)), rows[is_new])
    return replace(recording, sights=series_of(str(table.path), times, sights.vectors, new))


def in_order(path: Path, times: Times, power_mw: Floats, warnings: tuple[str, ...]) -> Recording:
    """The samples that have a power, in order of time."""
    kept = np.flatnonzero(~np.isnan(power_mw))
    order = kept[np.argsort(times.seconds[kept], kind="stable")]
    time_s = times.seconds[order]
    if len(np.unique(time_s)) < max(2, 0.4 * len(time_s)):
        raise InputError(
            f"The times in {path} are too coarse: most samples share theirs with others",
            "Export them with more decimals (a spreadsheet saves only the digits that it shows); "
            f"or {_OR_A_RATE}",
        )
    started_at = (times.start + timedelta(seconds=time_s[0])).isoformat() if times.start else None
    return Recording(
        time_s - time_s[0], power_mw[order], started_at, warnings, times.first_s + time_s[0]
    )


def _time_column(table: Table, title: str | None) -> Column | None:
    if title is not None:
        return table.titled(title, "[--time-column]")
    return time_column(table) or table.find("t", "ts") or untitled_time_column(table)


def _no_times(table: Table) -> InputError:
    if len(table.columns) == 1:
        return InputError(f"{table.path} has powers but no times", "Give [--sample-rate-hz]")
    if table.columns[0].unit in FREQUENCY_HZ and len(set(table.text(table.columns[0]))) > 1:
        return InputError(
            f"{table.path} is a sweep of frequency, and a timed run needs power against time",
            "Record with the analyser's span set to 0 Hz",
        )
    error = table.no_column("time", "Title one column 'time_s'", flag="[--time-column]")
    return InputError(error.marked[0], f"{error.marked[1]}; or {_OR_A_RATE}")


def _with_header(table: Table, options: RecordingOptions) -> Table:
    """The time comes first, maybe after its date, and the power is the only other column."""
    columns = list(table.columns)
    if len(table) <= 2 < len(columns) - 4:  # a trace on one line, maybe below its times
        rows = zip(*map(table.text, columns), strict=True)
        cells = dict(zip(columns, rows, strict=False))
        columns = list(cells)
        table = table.rebuilt(len(table.columns) * [len(table) - 1], cells)
    names: dict[Column, str] = {}
    if options.power_column:
        names[table.titled(options.power_column, "[--power-column]")] = "power"
    if options.time_column:
        names[table.titled(options.time_column, "[--time-column]")] = "time"
    if (
        len(columns) > 2
        and ":" in table.text(columns[1])[0]
        and ":" not in table.text(columns[0])[0]
    ):
        names = {columns[0]: "date", columns[1]: "time"} | names
    is_timed = "time" in names.values() or columns[0].unit in FREQUENCY_HZ
    if len(columns) > 1 and not is_timed and columns[0] not in names and _rises(table, columns[0]):
        names[columns[0]] = "time"
    rest = [column for column in columns if column not in names and column.unit not in FREQUENCY_HZ]
    if "power" not in names.values():
        # An analyser's auto peak detector exports the maximum and the minimum of each point.
        if len(rest) == 2 and any(map(_AUTO_PEAK.search, table.comments)):
            peaks = np.array([table.numbers(column, missing_ok=True) for column in rest])
            table = table.with_cells({rest[0]: list(map(str, peaks.mean(axis=0).tolist()))})
            columns.remove(rest.pop())
        if len(rest) != 1:
            raise table.no_column("power", "", flag="[--power-column]")
        names[rest[0]] = "power"
    return replace(table, columns=tuple(replace(c, name=names.get(c, "")) for c in columns))


def _rises(table: Table, column: Column) -> bool:
    """Whether a column could be times. Powers go down as often as up."""
    steps = np.diff(read_times(table, column).seconds)
    return bool(np.count_nonzero(steps < 0) <= 0.1 * len(steps))
