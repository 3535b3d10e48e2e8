"""A log whose states are control voltages, which its shifter table lists."""

import re
from dataclasses import replace

import numpy as np

from arraycal._tables.labels import split_numbered
from arraycal._tables.roles import mostly_numbers
from arraycal._tables.states import STATE_NAMES
from arraycal._tables.table import Table
from arraycal._values.types import Floats

_OFF_VOLTS = 0.1  # of the table's smallest step: how far a logged voltage may be from a listed one


def in_states(table: Table, volts: Floats, is_stated: bool) -> Table | None:
    """With the number of its state in place of each of `volts`; None if the table has none.

    `is_stated` says that the user gave volts as the unit of the states.
    """
    cells, columns = {}, list(table.columns)
    for at, column in enumerate(columns):
        is_state = (split_numbered(column.name) and column.unit in ("", "v")) or column.is_named(
            *STATE_NAMES
        )
        is_volts = column.unit == "v" or column.is_named("v", "voltage")
        is_volts |= bool(re.fullmatch(r"v ?\d+", column.name))
        values = mostly_numbers(table, column) if is_state or is_volts else None
        # Whole numbers under a state's title are states already.
        if values is None or not (is_volts or is_stated or np.any(np.nan_to_num(values) % 1)):
            continue
        state = np.searchsorted((volts[1:] + volts[:-1]) / 2, values)
        is_listed = np.abs(values - volts[state]) <= _OFF_VOLTS * np.diff(volts).min()
        if not is_state and (is_listed.mean() < 0.5 or np.ptp(state) == 0):
            continue  # a supply, or a detector's output
        remedy = "Set only the voltages that the table lists"
        table.check(column, is_listed | np.isnan(values), "is not in the shifter table", remedy)
        cells[column] = np.where(is_listed, state.astype(str), "").tolist()
        number = re.fullmatch(r"v ?(\d+)", column.name)
        name = column.name if is_state else f"s{number[1]}" if number else "state"
        columns[at] = replace(column, name=name, unit="")
    return replace(table.with_cells(cells), columns=tuple(columns)) if cells else None
