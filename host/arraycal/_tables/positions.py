"""Where the elements are."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arraycal._tables.columns import LENGTH_M, Column
from arraycal._tables.labels import ELEMENT_NAMES, element_rows, naming_column
from arraycal._tables.load import read_table
from arraycal._tables.roles import report_unused
from arraycal._tables.table import Table
from arraycal._values.errors import InputError
from arraycal._values.types import LIGHT_M_PER_S, Floats, Label


def read_positions(
    path: Path, labels: Sequence[Label], *, frequency_hz: float | None = None
) -> Floats:
    """The x, y and z of each element of `labels`, in wavelengths: elements × 3.

    Positions in metres or millimetres need `frequency_hz`. z is 0 where it has no column. A table
    with no element column must list the elements in the order of `labels`.
    """
    if frequency_hz is not None and not 0 < frequency_hz <= 1e15:
        raise InputError(f"{frequency_hz} Hz is not a frequency", "Give [--frequency-hz] above 0")
    table = read_table(path, (*ELEMENT_NAMES, "x", "y", "z"))
    columns = [table.require(*_names("x")), table.require(*_names("y")), table.find(*_names("z"))]
    positions = [
        _wavelengths(table, column, frequency_hz) if column else np.zeros(len(table))
        for column in columns
    ]
    report_unused(table, [*columns, naming_column(table)])
    return np.column_stack(positions)[element_rows(table, labels, "positions")]


def _names(axis: str) -> tuple[str, ...]:
    words = ("pos", "position", "coord", "coordinate")
    return (axis, *(axis + word for word in words), *(word + axis for word in words))


def _wavelengths(table: Table, column: Column, frequency_hz: float | None) -> Floats:
    unit = table.unit(column, (*LENGTH_M, "wavelengths"))
    values = table.numbers(column)
    table.check(column, np.abs(values) < 1e12, "is too large for a position", "Correct the cell")
    if unit == "wavelengths":
        return values
    if frequency_hz is None:
        raise InputError(
            f"Column '{column.title}' of {table.path} is in {unit}, and the wavelength is unknown",
            "Give [--frequency-hz]",
        )
    return values * LENGTH_M[unit] * frequency_hz / LIGHT_M_PER_S
