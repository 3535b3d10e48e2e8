"""What a column can stand for, and the one rule for a column that stands for nothing.

A column that varies is used, or is named in a warning. Only counters and times are exempt. Each
reader finds its columns by a `Role`, and ends by passing those that it used to `unused_warnings`
or `report_unused`.
"""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from arraycal._tables.cells import CellError, is_value, parse_numbers
from arraycal._tables.columns import ANGLE_DEG, FREQUENCY_HZ, Column, known_unit
from arraycal._tables.frequencies import FREQUENCY_NAMES, LOWEST_PLAIN_HZ
from arraycal._tables.table import Table, listed
from arraycal._tables.times import is_time
from arraycal._values.types import Bools, Floats

COUNTER_NAMES = (
    *("reading", "reading no", "reading number", "reading index", "sample", "measurement"),
    *("seq", "sequence", "index", "idx", "row", "no", "nr", "n", "番号"),
)
_REPEAT_NAMES = ("repeat", "rep", "repetition", "count", "counter")

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@dataclass(frozen=True)
class Role:
    """`sizes` has the size of each unit in ours, which is `plain`.

    A column with no unit is in ours too, unless a number in it is under `least_plain`.
    """

    names: tuple[str, ...]
    sizes: Mapping[str, float]
    plain: str
    least_plain: float = -np.inf

    def find(self, table: Table, among: Iterable[Column] | None = None) -> Column | None:
        columns = table.columns if among is None else among
        return table.only([c for c in columns if c.is_named(*self.names)], self.names[0], flag=None)

    def size(self, table: Table, column: Column, numbers: Floats) -> float:
        """What takes the column's `numbers` to our unit."""
        default = None if np.any(numbers < self.least_plain) else self.plain
        return self.sizes[table.unit(column, self.sizes, default=default)]

    def read(self, table: Table, column: Column | None) -> Floats:
        """In our unit, from a column in which every cell must be a number; 0 with no column."""
        if column is None:
            return np.zeros(len(table))
        numbers = table.numbers(column)
        return numbers * self.size(table, column, numbers)


FREQUENCY = Role(FREQUENCY_NAMES, FREQUENCY_HZ, "hz", LOWEST_PLAIN_HZ)
THETA = Role(("theta", "θ"), ANGLE_DEG, "deg")
PHI = Role(("phi", "φ", "ϕ"), ANGLE_DEG, "deg")
PHASE = Role(("phase", "ph", "angle", "位相", "相位"), ANGLE_DEG, "deg")
TEMPERATURE = Role(("temperature", "temp", "tamb", "temperatur", "温度"), {"degc": 1.0}, "degc")
ROLL, PITCH, YAW = (Role((name,), ANGLE_DEG, "deg") for name in ("roll", "pitch", "yaw"))
# Only its ratios matter, so any unit will do.
RANGE_NAMES = tuple(
    f"{n}{unit}" for n in ("range", "slant range", "distance") for unit in ("", " km")
)


def mostly_numbers(table: Table, column: Column) -> Floats | None:
    """A column's numbers, with NaN for the few cells that hold none; None if it is of words."""
    cells = table.text(column)
    try:
        numbers = parse_numbers("\0".join(c if is_value(c) else "" for c in cells), column.unit)
    except CellError:
        known = {cell: _number(cell, column.unit) for cell in set(cells)}
        numbers = np.array([known[cell] for cell in cells])
    return numbers if 2 * np.isfinite(numbers).sum() > sum(map(bool, cells)) else None


def left_out(table: Table, rows: Bools, column: Column) -> list[str]:
    """The warning, if any, for `rows` whose cell in `column` gives no usable value."""
    if not rows.any():
        return []
    return [f"Left out, for having no usable value of '{column.title}': {table.rows_named(rows)}."]


def unused_warnings(table: Table, used: Collection[Column | None]) -> tuple[str, ...]:
    """The warning, if any, that names the columns which vary and are not among those `used`."""
    places = {column.index for column in used if column}
    rest = [c for c in table.columns if c.index not in places and not is_time(table, c)]
    varying = [column for column in rest if _matters(table, column)]
    if not varying:
        return ()
    subject = "Column {} of {} varies, but was"
    subject = subject if len(varying) == 1 else "Columns {} of {} vary, but were"
    names = listed(varying, 24) or "with no title"
    return (
        f"{subject.format(names, table.path.name)} not used. If that matters, give it a title "
        "that arraycal reads, or save the rows of each value as a file of their own.",
    )


def report_unused(table: Table, used: Collection[Column | None]) -> None:
    """For a reader that returns bare numbers. The warnings are `collected`, or else logged."""
    report((*table.warnings, *unused_warnings(table, used)))


def report(warnings: Iterable[str]) -> None:
    for warning in warnings:
        if (found := _COLLECTED.get()) is None:
            logging.getLogger("arraycal").warning(warning)
        elif warning not in found:
            found.append(warning)


@contextmanager
def collected() -> Iterator[list[str]]:
    """The warnings about the tables that are read inside, for the caller to put in its result."""
    found: list[str] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def _matters(table: Table, column: Column) -> bool:
    cells = [cell for cell in table.text(column) if cell]
    distinct = set(cells)
    if len(distinct) < 2 or (len(distinct) < 4 and _are_equal(distinct, column.unit)):
        return False
    if known_unit(column.unit) or not all(map(str.isdecimal, cells)):
        return True
    # pandas saves its index with no title, or as "Unnamed: 0".
    is_bare = not column.name or column.mentions("unnamed", "id")
    return not (column.is_named(*COUNTER_NAMES, *_REPEAT_NAMES) or (is_bare and _rise(cells)))


def _are_equal(cells: set[str], unit: str) -> bool:
    """As 0, 0.0 and -0.0 are."""
    return bool(len({_number(cell, unit) for cell in cells}) == 1 and all(map(is_value, cells)))


def _rise(cells: list[str]) -> bool:
    return bool(np.all(np.diff(np.array(cells, dtype=float)) > 0))


def _number(cell: str, unit: str) -> float:
    try:
        return float(parse_numbers(cell, unit)[0])
    except CellError:
        return np.nan


def degrees_in(table: Table, column: Column | None) -> Floats:
    """The angles of a `column`: zeros if there is none, and NaN where a cell is no angle."""
    if column is None:
        return np.zeros(len(table))
    numbers = mostly_numbers(table, column)
    if numbers is None or column.unit not in ("", *ANGLE_DEG):
        return np.full(len(table), np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan) * THETA.size(table, column, numbers)
