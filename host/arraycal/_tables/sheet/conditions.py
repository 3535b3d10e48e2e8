"""One sheet may hold several logs: those of each frequency, direction, temperature or mode."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arraycal._tables.columns import FREQUENCY_HZ, Column
from arraycal._tables.frequencies import FREQUENCY_NAMES, LOWEST_PLAIN_HZ, ONE_CARRIER, grouped
from arraycal._tables.roles import FREQUENCY, PHI, THETA, degrees_in, left_out, mostly_numbers
from arraycal._tables.sheet.temperatures import is_temperature, plateaus, read_temperatures
from arraycal._tables.table import Table
from arraycal._values.errors import check_range
from arraycal._values.readings import HIGHEST_HZ
from arraycal._values.types import MAX_LOGS, Bools, Floats, Ints, States

# What the elements' fields depend on, so that readings at two values of it are of two arrays.
_CONDITIONS = (
    *("pol", "polarization", "polarisation", "dut", "serial", "sn"),
    *("mode", "band", "txrx", "drive", "bias"),
)
_CONDITION_NAMES = (
    *("tx rx", "rx tx", "t r", "tx or rx", "path", "direction", "unit", "unit id"),
    *("pin", "input power", "input level", "source power", "source level", "tx power"),
)
# An angle may also be where each row steers the beam, so it counts only if the rows repeat.
_ANGLES = ("az", "azimuth", "elevation", "theta", "θ")
_WANDER_K = 1.0  # changes an element by a fraction of a degree, and needs no warning
_MOST_VISITS = 3  # to one temperature with other rows each time; more are rows that were sorted
_OTHER_FREQUENCIES = ("rbw", "vbw", "ifbw", "bw", "bandwidth", "span", "rate", "offset", "if", "lo")
_REPEATED = 0.9  # of the rows, at every value


@dataclass(frozen=True, eq=False)
class Condition:
    """`rows` marks the readings that were taken under it."""

    rows: Bools
    frequency_hz: float | None = None
    direction_deg: tuple[float, float] | None = None
    temperature_c: float | None = None
    name: str | None = None  # of any other conditions, as in "pol H"


def conditions(
    table: Table, unused: Sequence[Column], settings: States | Ints, kept: Bools, elements: int
) -> tuple[list[Condition], list[str], list[Column]]:
    """The logs among the `kept` rows, any warnings, and the columns that were used.

    `settings` has a row that says what was set for each reading. `unused` columns have no role yet.
    """
    columns = list(filter(may_tell_logs_apart, unused))
    if not columns:
        return [Condition(kept)], [], []
    whole = np.ascontiguousarray(settings).view(f"V{settings.shape[1] * settings.itemsize}")
    setting = np.unique(whole.ravel(), return_inverse=True)[1]
    found, warnings = [Condition(kept)], list[str]()
    # A log of one element at a time has only a row for each, and a few of those may be spoilt.
    fewest = max(3 * elements // 4, 2)
    carriers = [c for c in columns if _is_frequency(c) and not c.mentions(*_OTHER_FREQUENCIES)]
    used: list[Column] = []
    for column in sorted(carriers, key=lambda c: not c.is_named(*FREQUENCY_NAMES))[:1]:
        if (numbers := mostly_numbers(table, column)) is not None:
            found, warnings = _frequencies(table, column, numbers, setting, kept, fewest)
            used += [column] * bool(found[0].frequency_hz or warnings)
    if (theta := THETA.find(table, unused)) and len(found) == 1:
        phi = PHI.find(table, unused)
        if seen := _directions(table, theta, phi, setting, found[0]):
            placed = np.any([each.rows for each in seen], axis=0)
            warnings += left_out(table, found[0].rows & ~placed, theta)
            found, used = seen, [*used, theta, *([phi] if phi else [])]
    for column in columns:
        is_other = column not in used and not (is_temperature(column) or _is_frequency(column))
        if is_other and (parts := _by_value(table, column, found, setting, fewest)):
            placed = np.any([each.rows for each in parts], axis=0)
            warnings += left_out(table, np.any([c.rows for c in found], axis=0) & ~placed, column)
            found, used = parts, used + [column] * (len(parts) > len(found) or not placed.all())
    if thermal := read_temperatures(table, columns):
        found, more = _by_temperature(table, *thermal, found, setting, fewest)
        warnings, used = warnings + more, [*used, thermal[0]]
    check_range(f"The number of logs in {table.path}", len(found), 1, MAX_LOGS)
    return found, warnings, used


def may_tell_logs_apart(column: Column) -> bool:
    is_named = column.mentions(*_CONDITIONS, *_ANGLES) or column.is_named(*_CONDITION_NAMES)
    return is_named or _is_frequency(column) or is_temperature(column)


def _by_value(
    table: Table, column: Column, found: Sequence[Condition], setting: Ints, fewest: int
) -> list[Condition]:
    """Each of `found` at each value of `column`; none if its values make no logs."""
    values, value = table.labels(column)
    if (numbers := mostly_numbers(table, column)) is not None:
        value = np.where(np.isfinite(numbers), value, -1)
    if len(values) > MAX_LOGS:
        return []
    parts = []
    for condition in found:
        given = condition.rows & (value >= 0)
        present, counts = np.unique(value[given], return_counts=True)
        # Numbers that change to and fro were measured, and not set.
        is_set = numbers is None or np.count_nonzero(np.diff(value[given])) < len(present)
        are_logs = is_set and not column.mentions(*_ANGLES) and np.all(counts > fewest)
        if given.sum() < _REPEATED * condition.rows.sum():
            return []
        if not (len(present) == 1 or are_logs or _repeats(setting, value, given)):
            return []
        for at in present.tolist():
            name = ", ".join(filter(None, [condition.name, f"{column.title} {values[at]}"]))
            parts.append(replace(condition, rows=given & (value == at), name=name))
        check_range(f"The number of logs in {table.path}", len(parts), 1, MAX_LOGS)
    return parts


def _by_temperature(
    table: Table,
    column: Column,
    temperature_c: Floats,
    found: Sequence[Condition],
    setting: Ints,
    fewest: int,
) -> tuple[list[Condition], list[str]]:
    """Each of `found` at each visit to a temperature, in the order of the file."""
    parts, strays, pooled = [], np.zeros(len(table), bool), np.zeros(len(table), bool)
    for condition in found:
        visits = [condition.rows]
        if (plateau := plateaus(temperature_c, condition.rows, fewest)) is not None:
            strays |= condition.rows & (plateau < 0)
            visits = _visits(plateau, setting, fewest)
        elif np.ptp(_known(temperature_c[condition.rows])) > _WANDER_K:
            pooled |= condition.rows
        for rows in visits:
            middle_c = float(np.median(_known(temperature_c[rows])).round(2))
            known_c = middle_c if np.isfinite(middle_c) else None
            parts.append(replace(condition, rows=rows, temperature_c=known_c))
    warnings = left_out(table, strays, column)
    if pooled.any():
        span = _known(temperature_c[pooled])
        warnings.append(
            f"Column '{column.title}' runs from {span.min():.4g} to {span.max():.4g} °C, and the "
            "readings were solved as if at one temperature. For a result at each, hold the "
            "temperature steady for a whole set of rows."
        )
    return parts, warnings


def _known(values: Floats) -> Floats:
    """Those that are numbers, or else one NaN."""
    return values[np.isfinite(values)] if np.isfinite(values).any() else values[:1]


def _visits(plateau: Ints, setting: Ints, fewest: int) -> list[Bools]:
    """The rows of each plateau, and of each return to one."""
    placed = np.flatnonzero(plateau >= 0)
    run = np.full(len(plateau), -1)
    run[placed] = np.cumsum(np.diff(plateau[placed], prepend=-1) != 0)
    visits = []
    for rows in (plateau == each for each in np.unique(plateau[placed])):
        runs, counts = np.unique(run[rows], return_counts=True)
        are_logs = len(runs) <= _MOST_VISITS and counts.min() >= 4 * fewest
        is_cycle = are_logs or (counts.min() >= fewest and _repeats(setting, run, rows))
        visits += [run == each for each in runs] if is_cycle else [rows]
    return sorted(visits, key=lambda rows: int(rows.argmax()))


def _is_frequency(column: Column) -> bool:
    return column.unit in FREQUENCY_HZ or column.mentions(*set(FREQUENCY_NAMES) - {"f"})


def _repeats(setting: Ints, value: Ints, given: Bools) -> bool:
    """Whether nearly every setting was read at each of several values."""
    count = len(np.unique(value[given]))
    pairs = len(np.unique(setting[given] * (value.max() + 1) + value[given]))
    return count > 1 and pairs > _REPEATED * count * len(np.unique(setting[given]))


def _frequencies(
    table: Table, column: Column, numbers: Floats, setting: Ints, kept: Bools, fewest: int
) -> tuple[list[Condition], list[str]]:
    given = kept & (numbers > 0) & (numbers < HIGHEST_HZ)
    if not given.any():
        return [Condition(kept)], []
    numbers[~given] = numbers[given][0]
    distinct, group = grouped(numbers)
    warnings = []
    if not _repeats(setting, group, given):
        # In a null, a marker that seeks the peak jumps to any frequency. That makes no log.
        low, middle, high = np.quantile(numbers[given], [0.05, 0.5, 0.95])
        is_log = np.bincount(group[given], minlength=len(distinct)) > fewest
        if 2 * np.sum(given & is_log[group]) < given.sum():
            distinct, group = grouped(numbers, ONE_CARRIER / 10)
            is_log = np.bincount(group[given], minlength=len(distinct)) > fewest
        is_wide = high - low > ONE_CARRIER * middle
        if is_wide and is_log.sum() > 1:
            given &= is_log[group]
        else:
            given, group, distinct = kept, 0 * group, np.array([middle])
            if is_wide:
                warnings.append(
                    f"Column '{column.title}' runs from {low:g} to {high:g}, with too few rows at "
                    "each value to solve it alone. All were taken to be at one frequency."
                )
    if np.any(kept & ~given):
        stray = table.rows_named(kept & ~given)
        warnings.append(f"Left out, for being at none of the frequencies: {stray}.")
    groups = np.unique(group[given])
    has_unit = column.unit in FREQUENCY_HZ or distinct.min() >= LOWEST_PLAIN_HZ
    if len(groups) == 1 and not (has_unit and column.unit in ("", *FREQUENCY_HZ)):
        return [Condition(kept)], warnings
    size_hz = FREQUENCY.size(table, column, distinct)
    found_hz = np.round(distinct * size_hz, 3).tolist()
    return [Condition(given & (group == g), found_hz[g]) for g in groups], warnings


def _directions(
    table: Table, theta: Column, phi: Column | None, setting: Ints, whole: Condition
) -> list[Condition]:
    angles_deg = np.column_stack([degrees_in(table, column) for column in (theta, phi)])
    given = whole.rows & np.isfinite(angles_deg).all(axis=1)
    distinct, group = np.unique(np.nan_to_num(angles_deg), axis=0, return_inverse=True)
    # Otherwise the angle is where each row steers the beam, and the source stands still.
    if not _repeats(setting, group.ravel(), given):
        return []
    return [
        Condition(given & (group.ravel() == g), whole.frequency_hz, tuple(distinct[g].tolist()))
        for g in np.unique(group.ravel()[given])
    ]
