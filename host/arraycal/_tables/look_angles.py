"""Where a moving source was, and how the array was turned: in tables of their own, or in a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arraycal._tables.columns import Column
from arraycal._tables.load import read_table
from arraycal._tables.roles import (
    PHI,
    PITCH,
    RANGE_NAMES,
    ROLL,
    THETA,
    YAW,
    degrees_in,
    mostly_numbers,
    report_unused,
)
from arraycal._tables.table import Table
from arraycal._tables.times import TIME_NAMES, Times, read_times, time_column
from arraycal._values.errors import InputError
from arraycal._values.frames import Series
from arraycal._values.path import Timeline, angle_between_deg, unit_vectors
from arraycal._values.types import Bools, Floats, Ints

_LARGEST_STEP = 0.1  # of the whole motion, from one row to the next; steered beams jump by more


@dataclass(frozen=True, eq=False)
class Sights:
    """Each row's vector to the source, as long as its range or else 1; NaN where it has none."""

    vectors: Floats
    columns: tuple[Column, ...]


def read_look_angles(path: Path) -> Series:
    """Vectors to the source by time, from theta, phi and any range."""
    table = read_table(path, (*TIME_NAMES, *THETA.names, *PHI.names))
    if not (theta := THETA.find(table)):
        raise table.no_column(
            "theta",
            "Give theta_deg and phi_deg, the source as the array sees it. The station's own "
            "azimuth and elevation do not give those: use [--tle] and [--station] instead",
        )
    phi, distance = PHI.find(table), table.find(*RANGE_NAMES)
    theta_deg, phi_deg = THETA.read(table, theta), PHI.read(table, phi)
    table.check(theta, np.abs(theta_deg) <= 180, "is out of range", "Give it from -180 to 180")
    vectors = unit_vectors(theta_deg, phi_deg)
    if distance:
        ranges = table.numbers(distance)
        table.check(distance, (ranges > 0) & (ranges < 1e15), "is not a range", "Correct the cell")
        vectors *= ranges[:, None]
    return _by_time(table, vectors, [theta, phi, distance])


def read_attitudes(path: Path) -> Series:
    """Roll, pitch and yaw by time, in degrees. One that has no column is 0."""
    table = read_table(path, (*TIME_NAMES, *ROLL.names, *PITCH.names, *YAW.names))
    columns = {role.names[0]: role.find(table) for role in (ROLL, PITCH, YAW)}
    if not any(columns.values()):
        raise table.no_column("roll, pitch or yaw", "Title them roll_deg, pitch_deg and yaw_deg")
    angles = [role.read(table, columns[role.names[0]]) for role in (ROLL, PITCH, YAW)]
    for column, values in zip(columns.values(), angles, strict=True):
        if column:
            table.check(column, np.abs(values) <= 1e6, "is not an angle", "Correct the cell")
    return _by_time(table, np.column_stack(angles), list(columns.values()))


def sights_in(table: Table, among: Sequence[Column], rows: Ints) -> Sights | None:
    """From a log's own columns, if they move smoothly over `rows`, which are in order of time."""
    if not (theta := THETA.find(table, among)):
        return None
    phi = PHI.find(table, among)
    vectors = unit_vectors(degrees_in(table, theta), degrees_in(table, phi))
    path = vectors[rows][np.isfinite(vectors[rows, 0])]
    if len(path) < 2:
        return None
    steps_deg = angle_between_deg(path[1:], path[:-1])
    if not np.mean(steps_deg) < _LARGEST_STEP * angle_between_deg(path, path[0]).max():
        return None
    distance = next((c for c in among if c.is_named(*RANGE_NAMES)), None)
    ranges = mostly_numbers(table, distance) if distance else None
    if ranges is None or not np.all((ranges > 0) & (ranges < 1e15) | np.isnan(vectors[:, 0])):
        distance, ranges = None, np.ones(len(table))
    return Sights(vectors * ranges[:, None], tuple(filter(None, (theta, phi, distance))))


def series_of(file: str, times: Times, values: Floats, kept: Bools) -> Series:
    """Of the `kept` rows. Rows that share a time count as their mean."""
    time_s, group = np.unique(times.seconds[kept], return_inverse=True)
    if len(time_s) < 2:
        raise InputError(
            f"{file} has angles at fewer than two times", "Give them for the whole run"
        )
    means = [np.bincount(group, column) / np.bincount(group) for column in values[kept].T]
    return Series(file, Timeline(time_s, times.start, times.first_s), np.column_stack(means))


def _by_time(table: Table, values: Floats, used: list[Column | None]) -> Series:
    if not (column := time_column(table) or table.find("t")):
        raise table.no_column("time", "Title one column 'time', or 'time_s' for seconds")
    times = read_times(table, column)
    table.check(column, np.isfinite(times.seconds), "is not a time", "Fill it in or delete the row")
    report_unused(table, [column, *used])
    return series_of(str(table.path), times, values, np.ones(len(table), bool))
