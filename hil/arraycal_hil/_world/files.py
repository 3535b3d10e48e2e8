"""The simulator's input files: text, element fields and a measured shifter table."""

import codecs
import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from arraycal_hil._errors import SimulatorError

_MAX_BYTES = 8 << 20
_HEADER_WITHIN_LINES = 100
# Columns that say what the phase should be, or could be made to be, and not what it is.
_NOT_MEASURED = {"desired", "nominal", "ideal", "optimized", "optimised", "error"}


@dataclass(frozen=True)
class _Table:
    path: Path
    header: list[str]
    rows: list[tuple[int, list[str]]]  # each with its line number

    def find(self, *names: str) -> int | None:
        """The one column whose title has any of these words."""
        found = [
            column
            for column, title in enumerate(self.header)
            if _words(title) & set(names) and not _words(title) & _NOT_MEASURED
        ]
        if len(found) > 1:
            titles = " and ".join(repr(self.header[column]) for column in found)
            raise SimulatorError(f"{self.path} has the columns {titles}", "Keep only one of them")
        return found[0] if found else None

    def numbers(self, column: int) -> NDArray[np.float64]:
        return np.array([self._number(line, cells, column) for line, cells in self.rows])

    def _number(self, line: int, cells: list[str], column: int) -> float:
        cell = cells[column] if column < len(cells) else ""
        try:
            value = float(cell.replace("−", "-").replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e5:
            raise SimulatorError(
                f"{self.path}, line {line}: {cell!r} under {self.header[column]!r} is not usable",
                "Write a plain number there",
            )
        return value


def read_text(path: Path) -> str:
    """A file's text, in whichever Unicode form it was saved. Other bytes become U+FFFD."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise SimulatorError(f"Cannot read {path}: {error.strerror}", "Check the path") from error
    if len(data) > _MAX_BYTES:
        raise SimulatorError(f"{path} is over {_MAX_BYTES >> 20} MB", "Check that it is the file")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r\n?", "\n", data.decode("utf-16" if is_wide else "utf-8-sig", "replace"))


def read_responses(path: Path, index: str) -> NDArray[np.complex128]:
    """A complex number for each row, from its phase and, if given, its amplitude.

    Rows are put in the order of the column named `index`, where there is one.
    """
    table = _read_table(path)
    phase, amplitude = table.find("phase"), table.find("amplitude", "magnitude", "gain", "loss")
    if phase is None or not table.rows:
        raise SimulatorError(
            f"{path} has no measured phases", f"Give the columns {index}, amplitude_db, phase_deg"
        )
    angle = table.numbers(phase)
    if not _words(table.header[phase]) & {"rad", "radians"}:
        angle = np.radians(angle)
    level_db = np.zeros(len(angle)) if amplitude is None else _decibels(table, amplitude)
    response = 10 ** (level_db / 20) * np.exp(1j * angle)
    return np.asarray(response[_order(table, index)], dtype=np.complex128)


def _decibels(table: _Table, column: int) -> NDArray[np.float64]:
    words, values = _words(table.header[column]), table.numbers(column)
    if "db" not in words or np.abs(values).max() > 300:
        raise SimulatorError(
            f"{table.path}: the column {table.header[column]!r} is not in dB",
            "Give it in dB, within ±300, and call it amplitude_db",
        )
    return -np.abs(values) if "loss" in words else values


def _order(table: _Table, index: str) -> NDArray[np.intp]:
    column = table.find(index)
    if column is None:
        return np.arange(len(table.rows))
    numbers = table.numbers(column)
    order = np.argsort(numbers)
    if numbers.min() not in (0, 1) or np.any(np.diff(numbers[order]) != 1):
        raise SimulatorError(
            f"{table.path} repeats or skips a number under {table.header[column]!r}",
            f"Give one row for each {index}, numbered from 0 or 1",
        )
    return order


def _read_table(path: Path) -> _Table:
    text = unicodedata.normalize("NFKC", read_text(path))
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t,;"\x1a') and not line.lstrip(' "').startswith("#")
    ]
    # Titles may stand above the header, so it is the last line near the top to name a phase.
    headers = [
        at for at, (_, line) in enumerate(lines[:_HEADER_WITHIN_LINES]) if "phase" in _words(line)
    ]
    if not headers:
        return _Table(path, [], [])
    lines = lines[headers[-1] :]
    delimiter = next((mark for mark in "\t;,|" if mark in lines[0][1]), ";")
    try:
        (_, header), *rows = [(number, _cells(line, delimiter)) for number, line in lines]
    except csv.Error as error:
        raise SimulatorError(f"{path} is not a table: {error}", "Save it as CSV") from error
    for number, cells in rows:
        if any(cells[len(header) :]):
            raise SimulatorError(
                f"{path}, line {number}: there are more cells than column titles",
                "With decimal commas, separate the cells by semicolons",
            )
    return _Table(path, header, rows)


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _words(title: str) -> set[str]:
    return set(re.findall("[a-z]+", title.lower()))
