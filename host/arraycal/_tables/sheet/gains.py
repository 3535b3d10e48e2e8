"""What a sheet says of each element's gain: its trim, and whether it was switched off."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arraycal._tables.cells import is_value
from arraycal._tables.columns import ANGLE_DEG, Column, known_unit, parse_title
from arraycal._tables.labels import element_column
from arraycal._tables.limits import check_size
from arraycal._tables.sheet.conditions import may_tell_logs_apart
from arraycal._tables.sheet.element_columns import ElementColumns, may_be_element, numbered_columns
from arraycal._tables.sheet.long import state_column
from arraycal._tables.table import Table, listed
from arraycal._values.numbering import parse_labels
from arraycal._values.types import MAX_TRIM, Bools, Ints, Label, States

_TRIMS = ("trim", "trims", "t", "att", "atten")
_CODES = tuple(f"{n} code" for n in ("gain", "att", "atten", "attenuator", "attenuation"))
_ON, _OFF = ("on", "en", "enable", "enabled"), ("off",)
_GAINS = ("gain", "g")  # whose codes rise with the gain, so they are no trims
_OF_ONE = re.compile(
    r"(trims|trim|atten|att|t|enabled|enable|en|on|off|gain|g)[ _\[]?(.+?)\]?", re.I
)
_YES = ("1", "1.0", "on", "true", "yes", "y", "x")
_NO = ("0", "0.0", "off", "false", "no", "n", "-", "")
_PHASES = ("phase", "pha", "ph", "arg", "ang", "angle", "s21", "s12", "位相", "相位")
_MOST_ALONE = 3  # readings of one element; more are a turn whose states went unlogged


@dataclass(frozen=True)
class GainColumns:
    """A column for each element of a wide sheet, or one for a long log. Either set may be empty.

    A cell of `switches` that says yes means on, or off if they are `inverted`.
    """

    trims: tuple[Column, ...] = ()
    switches: tuple[Column, ...] = ()
    inverted: bool = False
    warnings: tuple[str, ...] = ()
    unread: tuple[Column, ...] = ()

    @property
    def named(self) -> tuple[Column, ...]:
        """Those that were used, or that `warnings` names."""
        return (*self.trims, *self.switches, *self.unread)


@dataclass(frozen=True, eq=False)
class Gains:
    """Rows × elements, as in `Readings`."""

    trims: States | None = None
    max_trim: int = 0
    off: Bools | None = None

    def is_one_at_a_time(self, kept: Bools) -> bool:
        return self.off is not None and bool(np.all(np.sum(~self.off[kept], axis=1) <= 1))


def gain_columns(table: Table, free: Sequence[Column], elements: ElementColumns) -> GainColumns:
    """Those of a wide sheet, such as t0, t1, … beside s0, s1, …"""
    families: dict[str, dict[str, Column]] = {}
    states = set(elements.columns)
    for column in free:
        if column not in states and (found := _OF_ONE.fullmatch(column.title)):
            families.setdefault(found[1].lower(), {})[found[2]] = column

    def family(prefixes: Sequence[str]) -> tuple[Column, ...]:
        for members in (families[prefix] for prefix in prefixes if prefix in families):
            labels = parse_labels(members)
            by_label = {labels[name]: column for name, column in members.items()}
            if by_label.keys() >= set(elements.labels):
                return tuple(by_label[label] for label in elements.labels)
        return ()

    trims, on, unread = family(_TRIMS), family(_ON), family(_GAINS)
    planned = table.comment_number("max trim")
    if planned and not trims:
        raise table.no_column("trim", "Restore t0, t1 and so on, one for each element")
    if trims and not (planned or trims[0].name.startswith("trim") or _are_codes(table, trims)):
        trims, unread = (), trims
    warning = (
        f"{listed(unread, 3)} change, but were not read as trims. If they are gain codes, count "
        "them from 0 at full gain and title them trim0, trim1 and so on."
    )
    moves = not trims and any(len(set(table.text(column))) > 1 for column in unread)
    return GainColumns(trims, on or family(_OFF), not on, (warning,) * moves, unread * moves)


def trim_column(table: Table) -> Column | None:
    """That of a long log."""
    if column := table.find("trim", "trim code", "trim step", "trim steps", "trims"):
        return column
    # A code that never changes is only a note, and may be in any form.
    codes = [c for c in table.columns if c.is_named(*_CODES) and len(set(table.text(c))) > 1]
    return codes[0] if len(codes) == 1 else None


def lone_phase(table: Table, free: Sequence[Column]) -> Column | None:
    """The measured phase of a long log that has each element on alone.

    Angles that were set are the same for every element. Those that were measured are not.
    """
    names = element_column(table)
    angles = [c for c in free if c.unit in ANGLE_DEG or c.is_named("phase")]
    angles = [c for c in angles if (c.mentions(*_PHASES) or not c.name) and any(table.text(c))]
    if names is None or len(angles) != 1 or numbered_columns(table, free):
        return None
    rest = [column for column in free if column not in (names, angles[0])]
    is_measured = 2 * len(set(table.text(angles[0]))) > _rows_each(table, names) * 3
    is_measured |= _rows_each(table, names) < 2
    is_alone = _is_one_at_a_time(table, names, rest, bool(state_column(table, rest)))
    return angles[0] if is_alone and is_measured else None


def _rows_each(table: Table, names: Column) -> float:
    """How many rows an element has, at each frequency and under each condition."""
    rows = len(table) / max(len(table.labels(names)[0]), 1)
    for count in (len(set(table.text(c))) for c in table.columns if may_tell_logs_apart(c)):
        rows /= count if rows % count == 0 else 1  # a sensor's wandering values are no conditions
    return rows


def if_one_at_a_time(
    table: Table, free: list[Column], titles: Sequence[str] | None
) -> tuple[Table, list[Column], tuple[str, ...]]:
    """A long log of each element on alone, with states of 0 if it has none; and its warning."""
    if titles or numbered_columns(table, free):
        return table, free, ()
    names = element_column(table)
    if names and names.mentions(*_ON):  # a column of phases that was left empty holds no states
        free = [column for column in free if any(table.text(column))]
    rest = [column for column in free if column != names]
    has_states = names and state_column(table, rest)
    if not (names and _is_one_at_a_time(table, names, rest, bool(has_states))):
        return table, free, ()
    if not has_states:
        state = parse_title(len(table.columns), "state")
        cells = {column: table.text(column) for column in table.columns}
        table = table.rebuilt(range(len(table)), cells | {state: ["0"] * len(table)})
        free = [*free, state]
    warning = f"Each row was read as the element under '{names.title}' alone, with the others off."
    return table, free, (warning,)


def _is_one_at_a_time(
    table: Table, names: Column, rest: Sequence[Column], has_states: bool
) -> bool:
    """Whether a long log has each element on alone. `rest` are its other free columns."""
    if names.mentions(*_ON):
        return True
    trim = trim_column(table)
    if has_states or any(may_be_element(c) and not may_tell_logs_apart(c) for c in rest):
        return False
    return trim is not None or _rows_each(table, names) <= _MOST_ALONE


def without_off_cells(table: Table, columns: Sequence[Column]) -> tuple[Table, Bools | None]:
    """The table with 0 for each "off" in `columns`, and where those were: rows × columns."""
    marked = [at for at, column in enumerate(columns) if table.holds(column, "off")]
    if not marked:
        return table, None
    off = np.zeros((len(table), len(columns)), bool)
    changed = {}
    for at in marked:
        cells = table.text(columns[at])
        off[:, at] = [cell.lower() == "off" for cell in cells]
        changed[columns[at]] = np.where(off[:, at], "0", cells).tolist()
    return table.with_cells(changed), off


def wide_gains(table: Table, columns: GainColumns, off: Bools | None, kept: Bools) -> Gains:
    """`off` marks the states that were written as "off"."""
    table, untrimmed = without_off_cells(table, columns.trims)
    marks = [each for each in (off, untrimmed) if each is not None]
    if columns.switches:
        says_yes = np.column_stack([_says_yes(table, column, kept) for column in columns.switches])
        marks.append(says_yes == columns.inverted)
    off = np.logical_or.reduce(marks) & kept[:, None] if marks else None
    off = off if off is not None and off.any() else None
    if not columns.trims:
        return Gains(off=off)
    planned = min(table.comment_number("max trim") or 0, MAX_TRIM)
    trims = np.column_stack([_codes(table, c, kept, planned or MAX_TRIM) for c in columns.trims])
    # Trims that never move are part of the array as it was measured.
    if np.all(trims[kept] == trims[kept][0]):
        return Gains(off=off)
    return Gains(trims, max(planned, int(trims.max())), off)


def long_gains(
    table: Table, moved: Ints, labels: Sequence[Label], kept: Bools, off: Bools | None, alone: bool
) -> Gains:
    """Only the `moved` element has a row's trim. The others are at full gain, or `alone` off."""
    column = trim_column(table)
    codes = _codes(table, column, kept, MAX_TRIM) if column else np.zeros(len(table), np.uint8)
    moves = len(np.unique(moved[kept] * (MAX_TRIM + 1) + codes[kept])) > len(labels)
    if not (moves or alone or off is not None):
        return Gains()
    check_size(table.path, len(table), len(labels))
    is_moved = moved[:, None] == np.arange(len(labels))
    is_off = (~is_moved & alone) | (is_moved & (False if off is None else off))
    trims = is_moved * codes[:, None] if moves else None
    return Gains(trims, int(codes.max()) * moves, is_off if is_off.any() else None)


def _are_codes(table: Table, columns: Sequence[Column]) -> bool:
    """Whether they are whole, and come near full gain. T0, T1, … may be temperatures."""
    if any(known_unit(column.unit) for column in columns):
        return False
    cells = {cell.lower() for column in columns for cell in table.text(column)} - {"", "off"}
    # A cell that is no number, such as #REF!, is named later. It does not cost them their role.
    cells = set(filter(is_value, cells))
    if not all(re.fullmatch(r"\d{1,3}([.,]0*)?", cell) for cell in cells):
        return False
    codes = [int(re.split("[.,]", cell)[0]) for cell in cells]
    return bool(codes) and 4 * min(codes) <= max(codes) <= MAX_TRIM


def _codes(table: Table, column: Column, kept: Bools, most: int) -> States:
    values = np.where(kept, table.numbers(column, missing_ok=True), 0)
    is_code = (values >= 0) & (values <= most) & (values == np.rint(values))
    table.check(
        column,
        is_code & (not known_unit(column.unit)),
        f"is not a trim from 0 to {most}",
        "Give whole gain codes with no unit, from 0 at full gain",
    )
    return values.astype(np.uint8)


def _says_yes(table: Table, column: Column, kept: Bools) -> Bools:
    cells = np.array([cell.lower() for cell in table.text(column)])
    is_known = np.isin(cells, _YES + _NO) | ~kept
    table.check(column, is_known, "is neither on nor off", "Write 1 or 0")
    return np.isin(cells, _YES)
