"""A long log: which column holds the states, and which element each row moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arraycal._tables.columns import ANGLE_DEG, Column
from arraycal._tables.sheet.element_columns import may_be_element, span_of
from arraycal._tables.states import PHASE_NAMES, PHASE_WORDS, STATE_WORDS
from arraycal._tables.table import Table, listed
from arraycal._values.types import Bools, Ints, Label

_FLAG = "[--state-columns]"
_SET_WORDS = ("set", "setting", "setpoint", "commanded", "command", "cmd", "applied", "nominal")
_VAGUE_WORDS = ("setting", "step", "index", "idx", "bits", "position", "shifter", "ps", "s", "st")
_FILLERS = (*_SET_WORDS, *PHASE_WORDS, "no", "number", "value", "offset", "element", "tx", "rx")
# The parts of an array, within which elements may be numbered afresh.
_PARTS = (
    *("board", "card", "tile", "panel", "subarray", "sub array", "module", "chip", "ic", "bfic"),
    *("row", "col", "column"),
)
_NO_ELEMENT = ("ref", "reference", "baseline", "initial", "none", "all", "-")
_FEWEST_ROWS = 3  # of an element, for its field to be found


@dataclass(frozen=True, eq=False)
class Moved:
    """`element` is each row's place among `labels`, and means nothing unless the row is `kept`."""

    labels: tuple[Label, ...]
    element: Ints
    kept: Bools
    warnings: tuple[str, ...]
    columns: tuple[Column, ...]


def state_column(table: Table, free: Sequence[Column]) -> Column | None:
    """The column whose title says most plainly that it is what the shifter was set to."""
    states = [c for c in free if c.says(STATE_WORDS, (*_VAGUE_WORDS, *_FILLERS))]
    phases = [c for c in free if c.is_named(*PHASE_NAMES) or c.says(PHASE_WORDS, _FILLERS)]
    for role, columns in (
        ("state", [c for c in states if c.is_named("state")]),
        ("state", states),
        ("phase", [c for c in phases if c.mentions(*_SET_WORDS)]),
        ("phase", [c for c in phases if not c.is_named("angle", "shifter", "ps")]),
        ("phase", [c for c in free if c.unit in ANGLE_DEG]),
        ("phase", phases),
        ("state", [c for c in free if c.says(_VAGUE_WORDS, _FILLERS)]),
    ):
        if column := table.only(columns, role, flag=_FLAG):
            return column
    return None


def only_other(table: Table, free: Sequence[Column], known: Column, role: str) -> Column:
    """The one column that can be the `role`, element or state, when `known` is the other."""
    others = [c for c in free if c != known and may_be_element(c)]
    if role == "state":
        others = [c for c in others if span_of(table, c)]
    else:
        others = [c for c in others if 1 < len(table.labels(c)[0]) <= len(table) / _FEWEST_ROWS]
    if len(others) == 1:
        return others[0]
    if role == "state":
        raise table.no_column("state", "Title one column 'state' or 'phase_deg'", flag=_FLAG)
    raise table.no_column(
        "element", "Say which element each row moves, in a column titled 'element'"
    )


def part_columns(table: Table) -> list[Column]:
    return [c for c in table.columns if c.says(_PARTS, ("no", "id")) or c.is_named(*_PARTS)]


def moved_elements(table: Table, column: Column, state: Column, kept: Bools) -> Moved:
    """Rows that are of no element, such as a reference reading, are no longer `kept`."""
    labels, element = _filled_down(table, column, kept)
    settings = table.numbers(state, missing_ok=True)
    has_state = ~np.isnan(settings)
    is_element = (
        np.append(np.bincount(element[has_state] + 1, minlength=len(labels) + 1)[1:], 0) > 0
    )
    for index, label in enumerate(labels):
        if str(label).casefold() in _NO_ELEMENT:
            is_element[index] = len(np.unique(settings[has_state & (element == index)])) > 1
    table.check(
        column,
        ~(kept & has_state) | (element >= 0),
        "names no element",
        "Fill it in or delete the row",
    )
    stray, kept = kept & ~is_element[element], kept & is_element[element]
    warnings = []
    if stray.any():
        warnings.append(f"Left out, for moving no element: {table.rows_named(stray)}.")

    naming = [(column, labels, element)]
    for part in part_columns(table):
        names, place = _filled_down(table, part, kept)
        finer = np.unique(element * (len(names) + 1) + place + 1, return_inverse=True)[1]
        count = len(np.unique(finer[kept]))
        swept = len(np.unique((finer + 1j * settings)[kept & has_state]))
        if len(np.unique(element[kept])) < count <= swept / _FEWEST_ROWS:
            table.check(part, ~kept | (place >= 0), "names no part of the array", "Fill it in")
            naming.append((part, names, place))
            element = finer
    naming.sort(key=lambda entry: entry[0].index)
    places = np.column_stack([place for _, _, place in naming])
    used, first = np.unique(element[kept], return_index=True)
    rows = places[kept][first]
    if len(naming) == 1:
        found = [labels[index] for index in used]
    else:
        found = [
            " ".join(
                f"{c.title} {names[at]}" for (c, names, _), at in zip(naming, row, strict=True)
            )
            for row in rows
        ]
        warnings.append(
            f"The elements were told apart by {listed([entry[0] for entry in naming])} together, "
            "as parts of one array."
        )
    order = np.lexsort(rows.T[::-1])
    rank = np.append(np.argsort(order), 0)[np.searchsorted(used, element)]
    columns = tuple(entry[0] for entry in naming)
    return Moved(tuple(found[index] for index in order), rank, kept, tuple(warnings), columns)


def _filled_down(table: Table, column: Column, kept: Bools) -> tuple[tuple[Label, ...], Ints]:
    labels, place = table.labels(column)
    written = place >= 0
    blocks = np.diff(np.flatnonzero(written), append=len(table))
    at_tops = written.sum() == len(labels) or np.ptp(blocks) == 0
    if at_tops and written[: kept.argmax() + 1].any():
        # Each name stands only at the top of its block, as merged cells leave it.
        place = place[np.maximum.accumulate(np.where(written, np.arange(len(table)), 0))]
    return labels, place
