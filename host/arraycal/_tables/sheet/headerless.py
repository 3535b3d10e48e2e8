"""Titles for a sheet that has none: from the user's flags, or else in the usual order."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arraycal._tables.cells import is_value
from arraycal._tables.columns import Column, parse_title
from arraycal._tables.sheet.element_columns import span_of
from arraycal._tables.spectra import is_sweep_log
from arraycal._tables.states import stated_bits
from arraycal._tables.table import Table
from arraycal._values.errors import InputError

_FLAG = "[--state-columns]"
_FEWEST_STATES = 3  # of an element, for its field to be found


def with_header(
    table: Table,
    bits: int | None,
    power_column: str | None,
    state_columns: Sequence[str] | None,
    phase_column: str | None,
) -> Table:
    """The table as a long log or a wide sheet, with a warning that says how it was read."""
    columns = list(table.columns)
    if len(columns) < 3 or is_sweep_log(table):
        raise InputError(
            f"{table.path} has no header, and no columns that could be states and a power",
            "If it is a recording of a timed run, give [--schedule]",
        )
    phases = [
        table.titled(t, "[--phase-column]") for t in [phase_column] if t and t.lower() != "none"
    ]
    columns = [column for column in columns if column not in phases]
    measured = [c for c in columns if _is_measured(table, c)]
    if len(measured) == len(columns) and not (power_column or state_columns):
        return _grid(table, stated_bits(table, bits) or bits)
    counts = [c for c in columns[:1] if _counts_rows(table, c)]
    measured = [column for column in measured if column not in counts]
    if power_column:
        power = table.titled(power_column, "[--power-column]")
    elif set(measured) <= {columns[-1]} or (len(measured) == 1 and state_columns):
        power = (measured or columns)[-1]
    else:
        raise table.no_column("power", "", flag="[--power-column]")
    states = _chosen(table, state_columns) if state_columns else None
    others = [column for column in columns if column not in (power, *counts, *measured)]

    if states and len(states) > 1:
        element = None
    elif states:
        names = [c for c in others if c not in states and len(set(table.text(c))) > 1]
        if len(names) != 1:
            raise table.no_column("element", "Title the columns element, state and power_dbm")
        element = names[0]
    else:
        element, states = _usual_order(table, others)
    names_of = (
        {power: "power"}
        | dict.fromkeys(phases, "measured phase")
        | (
            {element: "element", states[0]: "state"}
            if element
            else {column: f"s{number}" for number, column in enumerate(states)}
        )
    )
    roles = (
        f"the element in column {element.title}, its state in column {states[0].title}"
        if element
        else f"the states of {len(states):,} elements in columns {states[0].title} to "
        f"{states[-1].title}"
    )
    warning = (
        f"{table.path.name} has no header, and was read with {roles} and the power in column "
        f"{power.title}. If that is wrong, give --state-columns and --power-column."
    )
    return replace(
        table,
        columns=tuple(replace(column, name=name) for column, name in names_of.items()),
        warnings=table.warnings if state_columns and power_column else (*table.warnings, warning),
    )


def _is_measured(table: Table, column: Column) -> bool:
    """Whether a column holds numbers that are neither states nor elements."""
    cells = table.text(column)
    if not is_value(cells[0]) or re.search(r"\d[-/:]\d", cells[0]):
        return False
    fractions = np.nan_to_num(table.numbers(column, missing_ok=True), posinf=0, neginf=0) % 1
    return bool(fractions.any()) and span_of(table, column) is None


def _chosen(table: Table, titles: Sequence[str]) -> list[Column]:
    """Columns by number, where 2-17 stands for all from the one to the other."""
    columns: list[Column] = []
    for title in titles:
        span = re.fullmatch(r"(\d+)-(\d+)", title.strip())
        first, last = (table.titled(end, _FLAG) for end in (span.groups() if span else 2 * [title]))
        columns += table.columns[first.index : last.index + 1]
    return columns


def _counts_rows(table: Table, column: Column) -> bool:
    """Whether a column holds times, or the readings' numbers."""
    cells = table.text(column)
    if ":" in cells[0]:
        return True
    return all(map(is_value, cells)) and bool(np.all(np.diff(table.numbers(column)) > 0))


def _usual_order(table: Table, columns: list[Column]) -> tuple[Column | None, list[Column]]:
    """The element and its state, or else no element and the state of each."""
    if len(columns) == 2:
        element, state = (table.labels(column)[1] + 1 for column in columns)
        pairs = np.unique(np.column_stack([element, state]), axis=0)
        swept = np.unique(pairs[:, 0], return_counts=True)[1]
        if swept.min() >= _FEWEST_STATES and len(pairs) >= 0.9 * len(swept) * swept.max():
            return columns[0], columns[1:]
    # An element goes round the circle like the others, and none repeats another.
    spans = [span_of(table, column) or 0 for column in columns]
    if len(columns) < 2 or min(spans) <= 0.7 * max(spans) or _is_long(table, columns):
        raise table.no_column("state", "", flag=_FLAG)
    return None, columns


def _is_long(table: Table, columns: Sequence[Column]) -> bool:
    """Whether a column only climbs, in blocks, as the element of a long log does."""
    return any(np.all(np.diff(table.labels(column)[1]) >= 0) for column in columns[:4])


def _grid(table: Table, bits: int | None) -> Table:
    """A matrix of powers, with every state along one side."""
    shape = (len(table), len(table.columns))
    if bits is None or shape.count(1 << bits) != 1:
        raise InputError(
            f"{table.path} is {shape[0]:,} × {shape[1]:,} powers, with nothing to say which are "
            "the elements and which the states",
            "If just one side has every state in order, give [--bits]. Otherwise save the columns "
            "element, state and power_dbm",
        )
    cells = np.array([table.text(column) for column in table.columns], dtype=object)
    rows = np.broadcast_to(np.arange(shape[0]), cells.shape)
    if shape[1] == 1 << bits:
        cells, rows = cells.T, rows.T
    element, state = (list(map(str, part.ravel())) for part in np.indices(cells.shape))
    power = replace(parse_title(2, "power"), unit=table.columns[0].unit)
    warning = (
        f"{table.path.name} has no header, and was read as the powers of {len(cells):,} elements, "
        f"each in states 0 to {(1 << bits) - 1}."
    )
    return replace(table, warnings=(*table.warnings, warning)).rebuilt(
        rows.ravel().tolist(),
        {
            parse_title(0, "element"): element,
            parse_title(1, "state"): state,
            power: cells.ravel().tolist(),
        },
    )
