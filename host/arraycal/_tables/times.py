"""The time of each row of a table: ISO 8601, other dates, times of day, or plain numbers."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from arraycal._tables.cells import CellError
from arraycal._tables.columns import TIME_S, Column, known_unit
from arraycal._tables.table import Table
from arraycal._values.types import Floats

TIME_NAMES = (
    *("time", "timestamp", "datetime", "utc", "elapsed", "epoch", "zeit"),
    *("時刻", "時間", "日時", "経過時間", "时间", "시간", "время"),
)
_DATE_NAMES = ("date", "datum", "日付")
# Words that may go with a name. "Settling time" and "dwell time" are not when a row was taken.
_QUALIFIERS = ("stamp", "local", "unix", "posix", "iso", "8601", "gps", "excel", "relative", "rel")
_SINCE = ("and", "sample", "rx", "receive", "received", "since", "start", "offset")

_DAY_S = 86400
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_UNIX_SPAN_S = (1e9, 4e9)  # 2001 to 2096
_EXCEL_SPAN_DAYS = (36526, 73050)  # 2000 to 2099

_NOT_A_NUMBER = re.compile(r"\d[-/:T]\d|\d\.\d+\.\d|\d[ -][A-Za-z]{3,9}[ -]\d")
_CLOCK = re.compile(
    r"(?:(.*?)[ T,_]+)??(\d{1,3}):(\d\d)(?::(\d\d))?([.,]\d+|:\d{3})? ?([AP]M)? ?(?:Z|UTC|GMT)?",
    re.I,
)
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %j"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y"),
)


@dataclass(frozen=True, eq=False)
class Times:
    """Seconds from the earliest row, NaN for an empty cell.

    `start` is that row's date and time, where the file gives it unambiguously. `assumed`
    says that the numbers had no unit, and were taken as seconds. With no `start`, `first_s` is the
    earliest row's time as the file gives it: a number, or the seconds of the day.
    """

    seconds: Floats
    start: datetime | None = None
    assumed: bool = False
    first_s: float = 0.0


def is_time(table: Table, column: Column) -> bool:
    """Whether a column says when each row was taken, or its date."""
    return _tells_time(column) or column.is_named(*_DATE_NAMES) or _is_milliseconds(table, column)


def _tells_time(column: Column) -> bool:
    allowed = {*TIME_NAMES, *_DATE_NAMES, *_QUALIFIERS, *_SINCE}
    return (column.mentions(*TIME_NAMES) and allowed.issuperset(column.name.split())) or (
        column.unit in TIME_S and column.name in ("", "t")
    )


def time_column(table: Table) -> Column | None:
    """The column that says when each row was taken. One with a unit is usually the finest."""
    columns = list(filter(_tells_time, table.columns))
    if len(columns) > 1:
        columns = [column for column in columns if not _is_milliseconds(table, column)] or columns
    columns.sort(key=lambda column: column.unit not in TIME_S)
    return columns[0] if columns else table.find(*_DATE_NAMES)


def untitled_time_column(table: Table) -> Column | None:
    """The one column that has a unit of time or holds clock times, whatever it is called."""
    found = [c for c in table.columns if c.unit in TIME_S or _CLOCK.match(table.text(c)[0])]
    return found[0] if len(found) == 1 else None


def read_times(table: Table, column: Column, unit: str | None = None) -> Times:
    """The times in `column`, with the date column if there is one. `unit` is --time-unit."""
    cells = table.text(column)
    first = next(filter(None, cells), "")
    if not _NOT_A_NUMBER.search(first):
        return _from_numbers(table, column, unit)
    dates = table.find(*_DATE_NAMES)
    if dates and dates != column and re.match(r"\d+:", first):
        # A workbook's date cell comes with a midnight of its own.
        days = (day.removesuffix("T00:00:00") for day in table.text(dates))
        cells = [cell and f"{day} {cell}".strip() for day, cell in zip(days, cells, strict=True)]
    fraction = next((c for c in table.columns if _is_milliseconds(table, c)), None)
    if fraction and re.search(r"\d:\d\d:\d\d$", first):
        parts = zip(cells, table.text(fraction), strict=True)
        cells = [cell and f"{cell}.{part:0>3}" for cell, part in parts]
    try:
        return _from_iso(cells) or _from_clocks(cells)
    except CellError as error:
        raise table.cell_error(column, error.index, error.problem, error.remedy) from None


def _is_milliseconds(table: Table, column: Column) -> bool:
    """Whether a column holds only the part of each time that a clock's seconds leave out."""
    is_bare = column.unit == "ms" and not column.name
    return is_bare and all(re.fullmatch(r"\d{0,3}", cell) for cell in set(table.text(column)))


def _from_numbers(table: Table, column: Column, given: str | None) -> Times:
    values = table.numbers(column, missing_ok=True)
    table.check(column, ~(np.abs(values) > 1e20), "is not a time", "Correct it or delete the row")
    if np.isnan(values).all():
        return Times(values)
    first, last = float(np.nanmin(values)), float(np.nanmax(values))
    low, high = _UNIX_SPAN_S
    unix = next((u for u in ("s", "ms", "us", "ns") if low < first * TIME_S[u] < high), None)
    excel = _EXCEL_SPAN_DAYS[0] < first < _EXCEL_SPAN_DAYS[1]
    if given or known_unit(column.unit):
        unit = table.unit(column, TIME_S, default=given, flag="[--time-unit]")
    else:
        # Seconds of the day are in Excel's range too, but no run is over in one second.
        unit = unix or ("days" if excel and last - first < 1 else "")
    start = None
    if unit == unix:
        start = _UNIX_EPOCH + timedelta(seconds=first * TIME_S[unit])
    elif unit == "days" and excel:
        start = _EXCEL_EPOCH + timedelta(seconds=round(first * _DAY_S, 3))
    size_s = TIME_S[unit or "s"]
    return Times((values - first) * size_s, start, not unit, 0.0 if start else first * size_s)


def _from_iso(cells: Sequence[str]) -> Times | None:
    try:
        moments = [datetime.fromisoformat(cell) if cell else None for cell in cells]
    except ValueError:
        return None
    first = next(filter(None, moments))
    for index, moment in enumerate(moments):
        if moment and (moment.tzinfo is None) != (first.tzinfo is None):
            raise CellError(
                index,
                "differs from the first row in whether it has a time zone",
                "Give every time a zone, or none",
            )
    start = min(filter(None, moments))
    seconds = [(moment - start).total_seconds() if moment else np.nan for moment in moments]
    return Times(np.array(seconds), start)


def _from_clocks(cells: Sequence[str]) -> Times:
    """Times of day, each after a date in any common order, or none of them after a date."""
    seconds = np.full(len(cells), np.nan)
    days: dict[str, list[int]] = {}
    period_s = _DAY_S
    for index, cell in enumerate(cells):
        if not cell:
            continue
        if not (match := _CLOCK.fullmatch(cell)):
            raise _not_a_time(index)
        day, hour, minute, second, fraction, half = match.groups("")
        if fraction and not second:  # a spreadsheet shows a fine time as 59:58.7, with no hour
            hour, minute, second, period_s = "0", hour, minute, 3600
        hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        rest = float(f"{second or 0}.{fraction[1:]}")
        seconds[index] = hours * 3600 + int(minute) * 60 + rest
        days.setdefault(day, []).append(index)
    if set(days) == {""}:
        since = _unwrapped(seconds, period_s)
        return Times(since, first_s=float(seconds[np.nanargmin(since)]))
    calendars = _calendars({day: rows[0] for day, rows in days.items()})
    # 01/02 then 02/02 is a run that passed midnight, not one that took a month.
    calendar = min(calendars, key=lambda dates: max(dates) - min(dates))
    for date, rows in zip(calendar, days.values(), strict=True):
        seconds[rows] += (date - min(calendar)).total_seconds()
    earliest = float(np.nanmin(seconds))
    start = min(calendar) + timedelta(seconds=earliest)
    if len(calendars) > 1:
        return Times(seconds - earliest, first_s=earliest)
    return Times(seconds - earliest, start)


def _calendars(first_rows: dict[str, int]) -> set[tuple[datetime, ...]]:
    """Every way to read all of the dates in one format."""
    readings: dict[str, list[datetime]] = {form: [] for form in _DATE_FORMATS}
    for count, (day, index) in enumerate(first_rows.items(), 1):
        for form, dates in readings.items():
            with contextlib.suppress(ValueError):
                dates.append(datetime.strptime(re.sub(r"[-/., ]+", " ", day), form))
        readings = {form: dates for form, dates in readings.items() if len(dates) == count}
        if not readings:
            raise _not_a_time(index)
    return set(map(tuple, readings.values()))


def _unwrapped(seconds: Floats, period_s: int) -> Floats:
    """Times on a clock that wraps, counted from the end of their longest pause."""
    ordered = np.unique(seconds[~np.isnan(seconds)])
    if ordered[-1] >= period_s:  # a stopwatch, which does not wrap
        return np.asarray(seconds - ordered[0])
    pauses = np.diff(ordered, prepend=ordered[-1] - period_s)
    return np.asarray((seconds - ordered[pauses.argmax()]) % period_s)


def _not_a_time(index: int) -> CellError:
    return CellError(
        index, "is not a time", "Write times as seconds, or like 2026-01-31T14:05:09.250"
    )
