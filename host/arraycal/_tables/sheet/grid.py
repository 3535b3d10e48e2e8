"""A grid of powers, with elements along one side and states along the other, as a long log."""

import re
from collections.abc import Sequence
from dataclasses import replace

from arraycal._tables.columns import ANGLE_DEG, Column, known_unit, parse_title
from arraycal._tables.labels import ELEMENT_NAMES, element_column, split_numbered
from arraycal._tables.power import POWER_NAMES, POWER_UNITS, read_power_mw
from arraycal._tables.sheet.long import state_column
from arraycal._tables.table import Table
from arraycal._values.errors import InputError

_FEWEST_ELEMENTS, _FEWEST_STATES = 3, 4
_SETTING = re.compile(
    r"(?:(?:state|code|phase|ph|s)[ _]?)?([-−]?\d+(?:[.,]\d+)?(?:e[-+]\d+)?) ?(°|deg)?", re.I
)
_POWER_UNIT = re.compile(r"[ _/]*[(\[]?(dBm|dB|mW|W)[)\]]?$", re.I)
_STATED_UNIT = re.compile(r"(?:\bin |[(\[])(dBm|dB|mW|W)\b")
_SUMMARIES = ("max", "min", "mean", "average", "avg", "range", "sum", "total", "ref", "reference")


def unfolded(table: Table, power_unit: str | None) -> Table | None:
    """The table with a row for each power, element by element; None if it is not a grid."""
    if any(column.is_named(*POWER_NAMES) for column in table.columns):
        return None
    corner = table.columns[0]  # such as "Element \ Phase (deg)"
    is_split = re.search(r"[\\/]", corner.title) and corner.name.partition(" ")[0] in ELEMENT_NAMES
    if element := corner if is_split else element_column(table):
        return _row_an_element(table, element, power_unit)
    return _column_an_element(table, power_unit)


def _row_an_element(table: Table, element: Column, power_unit: str | None) -> Table | None:
    settings = {c: match for c in table.columns if (match := _SETTING.fullmatch(_bare(c)))}
    cells = list(settings)
    if len(cells) < _FEWEST_STATES or _hold_states(table, cells):
        return None
    power = _power_column(table, cells, power_unit)
    in_degrees = element.unit == "deg" or any(match[2] for match in settings.values())
    rows = [row for row in range(len(table)) for _ in cells]
    names, powers = table.text(element), zip(*map(table.text, cells), strict=True)
    return table.rebuilt(
        rows,
        {
            parse_title(0, "element"): [names[row] for row in rows],
            parse_title(1, "phase (deg)" if in_degrees else "state"): len(table)
            * [match[1] for match in settings.values()],
            power: [cell for row in powers for cell in row],
        },
    )


def _column_an_element(table: Table, power_unit: str | None) -> Table | None:
    cells = [c for c in table.columns if split_numbered(c.name) and c.unit not in ANGLE_DEG]
    if len(cells) < _FEWEST_ELEMENTS:
        cells = [c for c in table.columns if c.unit in POWER_UNITS and not c.mentions(*_SUMMARIES)]
    if len(cells) < _FEWEST_ELEMENTS or _hold_states(table, cells):
        return None
    state = state_column(table, [column for column in table.columns if column not in cells])
    # A long log has every state once for each element, and a grid has it once.
    if state is None or len(set(table.text(state))) <= len(table) / _FEWEST_ELEMENTS:
        return None
    power = _power_column(table, cells, power_unit)
    numbered = [split_numbered(column.name) for column in cells]
    names = [str(n[1]) for n in numbered if n] if all(numbered) else list(map(_bare, cells))
    if len(set(names)) < len(names):
        raise InputError(f"{table.path} has two columns for one element", "Rename or delete one")
    return table.rebuilt(
        len(cells) * list(range(len(table))),
        {
            parse_title(0, "element"): [name for name in names for _ in range(len(table))],
            replace(state, index=1): len(cells) * table.text(state),
            power: [cell for column in cells for cell in table.text(column)],
        },
    )


def _bare(column: Column) -> str:
    return _POWER_UNIT.sub("", column.title) if column.unit in POWER_UNITS else column.title


def _hold_states(table: Table, cells: Sequence[Column]) -> bool:
    """Whether `cells` are not powers, but the states of a wide sheet."""
    if all(column.unit in POWER_UNITS for column in cells):
        return False
    if any(column.unit in POWER_UNITS for column in cells):  # s0, s1, … and "S21 (dB)"
        return True
    others = set(table.columns).difference(cells)
    return "".join(table.text(cells[0]) + table.text(cells[-1])).isdigit() or any(
        (c.unit in POWER_UNITS or c.mentions(*POWER_NAMES)) and not c.mentions(*_SUMMARIES)
        for c in others
    )


def _power_column(table: Table, cells: Sequence[Column], given: str | None) -> Column:
    """The column of the long log. The unit is in the titles, or in the line just above them."""
    units = {column.unit for column in cells if column.unit in POWER_UNITS}
    if not units and not given:
        units = set(map(known_unit, _STATED_UNIT.findall("".join(table.comments[-1:]))))
    if len(units) > 1 or not (units or given):
        raise InputError(
            f"{table.path} is a grid of powers that does not say one unit for them all",
            "Give [--power-unit], or put the same unit in each title",
        )
    unit = units.pop() if units else ""
    for column in cells:  # here, a bad cell can still be named by its own column
        read_power_mw(table, replace(column, unit=unit), given)
    return Column(2, "power", "power", unit)
