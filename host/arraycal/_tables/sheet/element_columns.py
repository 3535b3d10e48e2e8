"""Which columns of a wide sheet are the elements."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arraycal._tables.columns import ANGLE_DEG, Column, known_unit
from arraycal._tables.labels import split_numbered
from arraycal._tables.table import Table, listed
from arraycal._tables.times import TIME_NAMES
from arraycal._values.errors import InputError
from arraycal._values.numbering import in_order, parse_labels
from arraycal._values.types import Label

_FLAG = "[--state-columns]"
_NUMBER = re.compile(r"[-+−]?\d+([.,]\d*)?([eE][-+]?\d+)? ?(°|deg)?")
# What people log beside the states.
_EXTRAS = (
    *TIME_NAMES,
    *("date", "day", "hour", "minute", "second", "temp", "temperature", "tamb", "ambient"),
    *("humidity", "rh", "pressure", "freq", "frequency", "voltage", "current", "supply", "power"),
    *("note", "notes", "comment", "comments", "remark", "remarks", "operator", "status", "flag"),
    *("run", "pass", "repeat", "rep", "trial", "sweep", "block", "group", "step", "count"),
    *("reading", "index", "row", "sample", "id", "unnamed", "average", "averages", "avg", "bits"),
    *("att", "atten", "attenuation", "gain", "azimuth", "az", "elevation", "theta"),
    *("温度", "備考", "pol", "mode", "drive", "bias", "dut", "serial", "sn"),
    *("trim", "on", "off", "enable", "enabled"),
)


@dataclass(frozen=True)
class ElementColumns:
    """`mentioned` are the other columns that `warnings` names."""

    columns: tuple[Column, ...]
    labels: tuple[Label, ...]
    warnings: tuple[str, ...] = ()
    mentioned: tuple[Column, ...] = ()


def chosen_columns(table: Table, titles: Sequence[str]) -> ElementColumns:
    """The columns that the user named, where "ph*" stands for all that start with ph."""
    columns: list[Column] = []
    for title in titles:
        start = title.strip().casefold().removesuffix("*")
        starting = [c for c in table.columns if c.title.casefold().startswith(start)]
        columns += starting if title.endswith("*") and starting else [table.titled(title, _FLAG)]
    return _labelled(table, columns)


def numbered_columns(table: Table, free: Sequence[Column]) -> ElementColumns | None:
    """The family of columns such as s0, s1, … among the `free` ones, if there is one."""
    families: dict[str, list[Column]] = {}
    for column in filter(_has_state_unit, free):
        if numbered := split_numbered(column.name):
            families.setdefault(numbered[0], []).append(column)
    # In hexadecimal, 0A stands between 09 and 10.
    digits = [c for c in free if re.fullmatch(r"[\dA-F]{1,4}h?", c.title, re.IGNORECASE)]
    numbers = parse_labels(column.title for column in digits).values()
    if "" in families and len(digits) > len(families[""]) and str not in map(type, numbers):
        families[""] = digits
    found = [family for family in families.values() if len(family) > 1]
    if not found:
        return None
    if len(found) > 1:
        raise InputError(
            f"{table.path} has several sets of columns that could be the states, starting with "
            f"{listed([family[0] for family in found])}",
            f"Choose one set with {_FLAG}, as in {_FLAG} 's*'",
        )
    taken = set(found[0])
    others = [c for c in free if c not in taken and may_be_element(c)]
    others = [c for c in others if not c.is_named("element", "state")]
    # Reference elements are often named apart, and leaving one out would spoil every field.
    alike = []
    for column in others:
        with contextlib.suppress(InputError):  # a column that is not used cannot be at fault
            if (span := span_of(table, column)) and span == span_of(table, found[0][0]):
                alike.append(column)
    warning = (
        f"{listed(alike)} could be states too, but only {listed(found[0], 3)} were read as "
        f"elements. If that is wrong, give --state-columns."
    )
    return replace(_labelled(table, found[0], (warning,) if alike else ()), mentioned=tuple(alike))


def named_columns(table: Table, free: Sequence[Column]) -> ElementColumns | None:
    """The columns that hold states under names of the user's own, if at least two do."""
    spans = {
        c: span for c in filter(may_be_element, free) if (span := span_of(table, c)) is not None
    }
    if len(spans) < 2:
        return None
    # An element goes round the circle like the others. A temperature creeps, or stays.
    typical = np.median(list(spans.values()))
    if odd := [c for c, span in spans.items() if not typical / 2 < span < typical * 2]:
        raise InputError(
            f"It is not clear whether {listed(odd)} of {table.path} holds an element's states",
            f"Name the elements' columns with {_FLAG}, or title them s0, s1 and so on",
        )
    warning = (
        f"The {len(spans)} columns {listed(list(spans))} were read as the elements. "
        f"If that is wrong, give --state-columns."
    )
    return _labelled(table, list(spans), (warning,))


def _has_state_unit(column: Column) -> bool:
    return column.unit in ANGLE_DEG or not known_unit(column.unit)


def may_be_element(column: Column) -> bool:
    words = [word.rstrip("0123456789") for word in column.name.split()]
    return bool(words) and _has_state_unit(column) and set(words).isdisjoint(_EXTRAS)


def span_of(table: Table, column: Column) -> float | None:
    """How far a column's values range, or None if they are mostly not states or angles."""
    cells = set(table.text(column)) - {""}
    if 2 * sum(_NUMBER.fullmatch(cell) is not None for cell in cells) <= len(cells):
        return None
    values = table.numbers(column, missing_ok=True)
    values = values[np.isfinite(values)]
    span = float(np.ptp(values)) if values.size else 0.0
    is_measurement = span < 90 and np.count_nonzero(values % 1) > len(values) / 2
    too_large = np.count_nonzero(np.abs(values) > 360) >= len(values) / 2
    return None if too_large or (is_measurement and column.unit != "rad") else span


def _labelled(
    table: Table, columns: Sequence[Column], warnings: tuple[str, ...] = ()
) -> ElementColumns:
    numbered = [split_numbered(column.name) for column in columns]
    labels: list[Label]
    if all(numbered) and len({entry[0] for entry in numbered if entry}) == 1:
        labels = [entry[1] for entry in numbered if entry]
    else:
        names = [_own_name(column) for column in columns]
        labels = list(map(parse_labels(names).__getitem__, names))
    by_label: dict[Label, Column] = {}
    for label, column in zip(labels, columns, strict=True):
        if label in by_label:
            raise InputError(
                f"{table.path} has two columns for element {label}", "Rename or delete one"
            )
        by_label[label] = column
    ordered = in_order(labels)
    return ElementColumns(tuple(map(by_label.__getitem__, ordered)), tuple(ordered), warnings)


def _own_name(column: Column) -> str:
    """The title as typed, less an angle's unit."""
    if column.unit not in ANGLE_DEG:
        return column.title
    for cut in range(len(column.title) - 1, 0, -1):
        if column.title[cut] in " _([" and known_unit(column.title[cut:].lstrip("_")):
            return column.title[:cut].strip()
    return column.title
