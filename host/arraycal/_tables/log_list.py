"""A list of logs: a table of files, with the direction, frequency or temperature of each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arraycal._tables.columns import Column
from arraycal._tables.roles import FREQUENCY, PHI, THETA, report_unused
from arraycal._tables.sheet.temperatures import read_temperatures
from arraycal._tables.sheet.values import has_own_power
from arraycal._tables.table import Table
from arraycal._tables.touchstone import FILE_NAMES, touchstone_column
from arraycal._values.errors import check_range
from arraycal._values.readings import HIGHEST_HZ
from arraycal._values.types import MAX_LOGS

_THETA_NAMES = (*THETA.names, "angle", "az", "azimuth", "direction", "turntable")
_MOST_COLUMNS = 8  # a sheet that notes a file beside each reading has its states too


@dataclass(frozen=True)
class Listed:
    path: Path
    name: str
    frequency_hz: float | None
    direction_deg: tuple[float, float] | None
    temperature_c: float | None = None


def listed_logs(table: Table) -> list[Listed] | None:
    """The logs that a table names, or None if it is a sheet itself."""
    files = next((c for c in table.columns if c.is_named(*FILE_NAMES, "log")), None)
    if files is None or len(table.columns) > _MOST_COLUMNS or not _is_list(table, files):
        return None
    check_range(f"The number of logs in {table.path}", len(table), 1, MAX_LOGS)
    names = table.text(files)
    table.check(files, np.array(names) != "", "names no file", "Fill it in or delete the row")
    directions: list[tuple[float, float] | None] = [None] * len(table)
    theta = THETA.find(table) or table.find(*_THETA_NAMES)
    phi, column = theta and PHI.find(table), FREQUENCY.find(table)
    if theta:
        if elevation := table.find("el", "elevation"):
            table.check(
                elevation,
                table.numbers(elevation) == 0,
                "is an elevation, whose meaning depends on the positioner",
                "Give theta_deg from boresight, and phi_deg from +x toward +y",
            )
        theta_deg, phi_deg = THETA.read(table, theta), PHI.read(table, phi)
        directions = list(zip(theta_deg.tolist(), phi_deg.tolist(), strict=True))
    frequencies = [None] * len(table)
    if column:
        band_hz = FREQUENCY.read(table, column)
        is_sound = (band_hz > 0) & (band_hz <= HIGHEST_HZ)
        table.check(column, is_sound, "is not a frequency", "Correct the cell")
        frequencies = band_hz.tolist()
    sensor, temperatures = None, [None] * len(table)
    if thermal := read_temperatures(table, table.columns):
        sensor, temperatures = thermal[0], thermal[1].tolist()
        table.check(sensor, np.isfinite(thermal[1]), "is not a temperature", "Correct the cell")
    report_unused(table, [files, theta, phi, column, sensor])
    rows = zip(names, frequencies, directions, temperatures, strict=True)
    return [Listed(table.beside(row[0]), *row) for row in rows]


def _is_list(table: Table, files: Column) -> bool:
    has_readings = touchstone_column(table) == files or has_own_power(table, table.columns)
    is_sheet = any(c.is_named("s0", "s1", "state", "element", "real") for c in table.columns)
    return not (has_readings or is_sheet)
