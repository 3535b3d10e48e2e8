"""Element labels: finding them in a table, and matching one file's to another's."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arraycal._tables.columns import ANGLE_DEG, Column
from arraycal._tables.limits import check_elements
from arraycal._tables.table import Table
from arraycal._values.errors import InputError
from arraycal._values.types import Ints, Label

_SUFFIXES = (
    *("", "no", "nr", "num", "number", "id", "idx", "index", "name", "label"),
    *("番号", "号", "编号", "序号", "編號", "번호"),
)
# In order of preference: a log of elements may also note the meter's channel.
_KINDS = (
    (
        *("element", "elem", "el", "élément", "elemento"),
        *("素子", "阵元", "单元", "陣元", "單元", "소자", "элемент"),
    ),
    ("antenna", "ant", "antenne", "radiator", "strahler", "patch", "天线", "天線", "안테나"),
    ("channel", "chan", "ch", "kanal", "通道", "채널", "канал"),
    ("port",),
    ("module", "trm", "shifter"),
    ("name", "label"),
)
_FILLERS = (
    *_SUFFIXES,
    *("antenna", "array", "active", "swept", "moved", "rotated", "under", "test", "tx", "rx"),
    *("on", "enabled"),
)
ELEMENT_NAMES = tuple(name + suffix for kind in _KINDS for name in kind for suffix in _SUFFIXES)

_NUMBERED = re.compile(
    r"(|s|st|state|code|p|ph|phi|phase|ps|shifter|ch|chan|channel|e|el|elem|element|ant|antenna"
    r"|素子|φ|(?:state|phase) (?:el|elem|element|ch))"
    r" ?(0x[\da-f]{1,8}|\d{1,9})(?: ?(state|phase|ph|code))?"
)


def element_column(table: Table) -> Column | None:
    """The column whose title says most plainly that it names elements."""
    plain = [c for c in table.columns if c.unit not in ANGLE_DEG]  # "El (deg)" is an elevation
    exact = ([name + suffix for name in kind for suffix in _SUFFIXES] for kind in _KINDS)
    ranked = [
        *([c for c in plain if c.is_named(*names)] for names in exact),
        *([c for c in plain if c.says(kind, _FILLERS)] for kind in _KINDS),
    ]
    found = {column for columns in ranked for column in columns}
    if len(found) > 1:  # an "Antenna" that is the same on every row is the probe
        found = {column for column in found if len(set(table.text(column))) > 1} or found
    best = next((columns for columns in ranked if found.intersection(columns)), [])
    return table.only([column for column in best if column in found], "element", flag=None)


def counted_elements(path: Path, columns: Sequence[Column]) -> Column | None:
    """For `read_table`: refuse too many numbered columns, or give the one of elements' names."""
    families = Counter(found[0] for column in columns if (found := split_numbered(column.name)))
    check_elements(path, max(families.values(), default=0))
    names = [name + suffix for kind in _KINDS[:3] for name in kind for suffix in _SUFFIXES]
    named = (c for c in columns[:64] if c.is_named(*names) and c.unit not in ANGLE_DEG)
    return next(named, None)


def one_row_each(table: Table, column: Column) -> tuple[tuple[Label, ...], Ints]:
    """The labels in natural order and the row of each, in a table with one row an element."""
    labels, place = table.labels(column)
    table.check(column, place >= 0, "names no element", "Fill it in or delete the row")
    rows = np.unique(place, return_index=True)[1]
    is_first = rows[place] == np.arange(len(table))
    table.check(column, is_first, "is listed twice", "Keep one row for each element")
    return labels, rows


def naming_column(table: Table) -> Column | None:
    """That of a table with one row for each element."""
    return element_column(table) or table.find("id", "index", "no", "number")


def element_rows(table: Table, labels: Sequence[Label], what: str) -> list[int]:
    """The row of each of `labels`, in a table of `what` that has one for each element."""
    column = naming_column(table)
    if column is None:
        if len(table) != len(labels):
            raise InputError(
                f"{table.path} has {len(table)} {what} for {len(labels)} elements",
                "Give one row for each element, or add an 'element' column",
            )
        return list(range(len(labels)))
    found, rows = one_row_each(table, column)
    return [int(rows[index]) for index in match_labels(table, found, labels)]


def split_numbered(name: str) -> tuple[str, int] | None:
    """The family and the number of a name such as s0, ph1 or "ch 12"; None for any other."""
    match = _NUMBERED.fullmatch(name.casefold().replace("_", " "))
    if match is None:
        return None
    return match[1] + (match[3] or ""), int(match[2], 16 if "x" in match[2] else 10)


def match_labels(table: Table, found: Sequence[Label], wanted: Sequence[Label]) -> list[int]:
    """Where each of the `wanted` labels is among those `found` in `table`.

    Numbering from 0 is reconciled with numbering from 1 only if the two then agree in full.
    """
    theirs, ours = _keys(found), _keys(wanted)
    shift = (0 in theirs) - (0 in ours)
    if shift and 1 in ours and 1 in theirs:
        theirs = [key + shift if isinstance(key, int) else key for key in theirs]
        if set(theirs) != set(ours):
            raise InputError(
                f"{table.path} numbers its {len(found)} elements from {int(shift < 0)}, "
                f"but the array numbers its {len(wanted)} from {int(shift > 0)}",
                "List the same elements as the readings do, under the same numbers",
            )
    place = {key: index for index, key in enumerate(theirs)}
    for label, key in zip(wanted, ours, strict=True):
        if key not in place:
            raise InputError(
                f"{table.path} has no row for element {label}",
                "List every element, under the label that it has in the readings",
            )
    return [place[key] for key in ours]


def _keys(labels: Sequence[Label]) -> list[Label]:
    """Labels made alike (3, "ch3" and "CH3"), unless that would make two of them the same."""
    keys: list[Label] = []
    for label in labels:
        numbered = split_numbered(str(label))
        keys.append(numbered[1] if numbered else str(label).casefold())
    return keys if len(set(keys)) == len(keys) else list(labels)
