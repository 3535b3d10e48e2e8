"""The states and trims that a user wants a controller to hold."""

import contextlib
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from arraycal._beams.correct import correct
from arraycal._formats.corrections import load_corrections
from arraycal._formats.result import load_result
from arraycal._tables.columns import Column
from arraycal._tables.labels import one_row_each
from arraycal._tables.load import read_table
from arraycal._tables.roles import report_unused
from arraycal._tables.table import Table
from arraycal._tables.text import as_utf8, read_bytes
from arraycal._values.corrections import Corrections
from arraycal._values.errors import InputError
from arraycal._values.result import Result
from arraycal._values.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class WantedBeam:
    """A state and a trim for each element in the array's order; NaN leaves one as it is.

    `corrections` say what it was made for, where it comes from a calibration.
    """

    states: Floats
    trims: Floats
    corrections: Corrections | None = None


def read_beam(given: Result | Corrections | str | PathLike[str]) -> WantedBeam:
    """Take a result or corrections, or read their folder, their JSON or a table of states."""
    if isinstance(given, Result):
        given = given.corrections or correct(given)
    if isinstance(given, Corrections):
        return _from_corrections(given)
    path = Path(given)
    file = path / "corrections.json" if path.is_dir() else path
    if file.suffix.lower() != ".json":
        return _with_origin(_from_table(read_table(file, ("element", "state", "trim"))), file)
    return read_beam(_read_json(file))


def _with_origin(wanted: WantedBeam, file: Path) -> WantedBeam:
    """corrections.csv does not name its board, but the JSON that was written beside it does."""
    with contextlib.suppress(InputError):
        twin = _from_corrections(load_corrections(file.with_suffix(".json")))
        if np.array_equal(twin.states, wanted.states, equal_nan=True):
            return replace(wanted, corrections=twin.corrections)
    return wanted


def _from_corrections(corrections: Corrections) -> WantedBeam:
    return WantedBeam(
        np.array([each.state for each in corrections.elements], dtype=float),
        np.array([each.trim for each in corrections.elements], dtype=float),
        corrections,
    )


def _read_json(file: Path) -> Corrections | Result:
    is_corrections = b"arraycal-corrections/" in as_utf8(read_bytes(file), file)
    return load_corrections(file) if is_corrections else load_result(file)


def _from_table(table: Table) -> WantedBeam:
    order = _array_order(table)
    states, trims = table.require("state"), table.find("trim")
    report_unused(table, [states, trims, table.find("element"), table.find("status")])
    return WantedBeam(
        _steps(table, states)[order],
        _steps(table, trims)[order] if trims else np.full(len(table), np.nan),
    )


def _steps(table: Table, column: Column) -> Floats:
    if column.unit:
        raise InputError(
            f"Column '{column.title}' of {table.path} is in {column.unit}",
            "Give whole steps, with no unit in the title",
        )
    values = table.numbers(column, missing_ok=True)
    whole = np.isnan(values) | ((values >= 0) & (values < 256) & (values == np.round(values)))
    table.check(column, whole, "is not a whole number from 0 to 255", "Correct it")
    return values


def _array_order(table: Table) -> Ints:
    """Numbered elements may come in any order. Named ones are taken to be in the array's."""
    labels, rows = one_row_each(table, table.require("element"))
    if not all(isinstance(label, int) for label in labels):
        return np.arange(len(table))
    if labels not in (tuple(range(len(labels))), tuple(range(1, len(labels) + 1))):
        raise InputError(
            f"The elements of {table.path} are not numbered from 0 or 1 without gaps",
            "Give every element a row; an empty state leaves that element as it is",
        )
    return rows
