"""One sheet may hold several logs: its rows at each frequency, or from each direction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arraycal._tables.columns import ANGLE_DEG, FREQUENCY_HZ, Column
from arraycal._tables.frequencies import FREQUENCY_NAMES, LOWEST_PLAIN_HZ, ONE_CARRIER, grouped
from arraycal._tables.roles import FREQUENCY, PHI, THETA, left_out, mostly_numbers
from arraycal._tables.table import Table
from arraycal._values.errors import InputError, check_range
from arraycal._values.readings import HIGHEST_HZ
from arraycal._values.types import MAX_LOGS, Bools, Floats, Ints, States

# What the elements' fields depend on, so that readings at two values of it are of two arrays.
_CONDITIONS = (
    *("freq", "frequency", "周波数", "pol", "polarization", "polarisation"),
    *("az", "azimuth", "elevation", "theta", "dut", "serial", "sn"),
)
_OTHER_FREQUENCIES = ("rbw", "vbw", "ifbw", "bw", "bandwidth", "span", "rate", "offset", "if", "lo")
_REPEATED = 0.9  # of the rows, at every value


@dataclass(frozen=True, eq=False)
class Condition:
    """`rows` marks the readings that were taken under it."""

    rows: Bools
    frequency_hz: float | None = None
    direction_deg: tuple[float, float] | None = None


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
    found, warnings, explained = [Condition(kept)], list[str](), np.zeros(len(table), np.int64)
    carriers = [c for c in columns if _is_frequency(c) and not c.mentions(*_OTHER_FREQUENCIES)]
    used: list[Column] = []
    for column in sorted(carriers, key=lambda c: not c.is_named(*FREQUENCY_NAMES))[:1]:
        if (numbers := mostly_numbers(table, column)) is not None:
            found, warnings = _frequencies(table, column, numbers, setting, kept, elements)
            used += [column] * bool(found[0].frequency_hz or warnings)
    if (theta := THETA.find(table, unused)) and len(found) == 1:
        phi = PHI.find(table, unused)
        if seen := _directions(table, theta, phi, setting, found[0]):
            placed = np.any([each.rows for each in seen], axis=0)
            warnings += left_out(table, found[0].rows & ~placed, theta)
            found, used = seen, [*used, theta, *([phi] if phi else [])]
    for number, condition in enumerate(found):
        explained[condition.rows] = number
    for column in columns:
        values, value = table.labels(column)
        if column not in used and _repeats(
            setting * len(found) + explained, value, kept & (value >= 0)
        ):
            raise InputError(
                f"{table.path} repeats its readings at {len(values):,} values of "
                f"'{column.title}', and the elements' fields differ from one to the next",
                "Save the rows of each value as a file of their own, and solve them [--separate]",
            )
    check_range(f"The number of logs in {table.path}", len(found), 1, MAX_LOGS)
    return found, warnings, used


def may_tell_logs_apart(column: Column) -> bool:
    return column.mentions(*_CONDITIONS) or _is_frequency(column) or column.is_named("θ")


def _is_frequency(column: Column) -> bool:
    return column.unit in FREQUENCY_HZ or column.mentions(*set(FREQUENCY_NAMES) - {"f"})


def _repeats(setting: Ints, value: Ints, given: Bools) -> bool:
    """Whether nearly every setting was read at each of several values."""
    count = len(np.unique(value[given]))
    pairs = len(np.unique(setting[given] * (value.max() + 1) + value[given]))
    return count > 1 and pairs > _REPEATED * count * len(np.unique(setting[given]))


def _frequencies(
    table: Table, column: Column, numbers: Floats, setting: Ints, kept: Bools, elements: int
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
        is_log = np.bincount(group[given], minlength=len(distinct)) > elements
        if 2 * np.sum(given & is_log[group]) < given.sum():
            distinct, group = grouped(numbers, ONE_CARRIER / 10)
            is_log = np.bincount(group[given], minlength=len(distinct)) > elements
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
    angles_deg = np.column_stack([_degrees(table, column) for column in (theta, phi)])
    given = whole.rows & np.isfinite(angles_deg).all(axis=1)
    distinct, group = np.unique(np.nan_to_num(angles_deg), axis=0, return_inverse=True)
    # Otherwise the angle is where each row steers the beam, and the source stands still.
    if not _repeats(setting, group.ravel(), given):
        return []
    return [
        Condition(given & (group.ravel() == g), whole.frequency_hz, tuple(distinct[g].tolist()))
        for g in np.unique(group.ravel()[given])
    ]


def _degrees(table: Table, column: Column | None) -> Floats:
    if column is None:
        return np.zeros(len(table))
    numbers = mostly_numbers(table, column)
    if numbers is None or column.unit not in ("", *ANGLE_DEG):
        return np.full(len(table), np.nan)
    return numbers * THETA.size(table, column, numbers)
