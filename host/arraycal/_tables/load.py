"""The one reader for every table: text in its many dialects, .xlsx, .npy, .npz and .mat."""

from array import array
from collections.abc import Callable, Collection, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from arraycal._tables.arrays import Variables, holds_arrays, read_variables
from arraycal._tables.axes import along_axes
from arraycal._tables.cells import is_value
from arraycal._tables.columns import Column, known_unit
from arraycal._tables.delimited import text_layout
from arraycal._tables.header import HEAD_ROWS, Layout, Row
from arraycal._tables.limits import MAX_LINE_BYTES, check_elements, check_line_ends, check_size
from arraycal._tables.table import Table, packed
from arraycal._tables.text import decoded, is_binary, read_pieces
from arraycal._tables.variables import as_text, tabulated
from arraycal._tables.workbook import workbook_layout
from arraycal._values.errors import InputError
from arraycal._values.types import Ints

# From a header, the column that names elements, if any. It may also refuse the header.
ElementFinder: TypeAlias = Callable[[Path, Sequence[Column]], Column | None]

# Rows are packed a few at a time, before the garbage collector has to walk over them.
_BLOCK_CELLS = 1 << 10
_ZIP_MARK = b"PK\x03\x04"
_EXPORT = "Export the table as CSV, .xlsx, .npz or .mat"
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": (
        "an old .xls workbook, or has a password",
        "Save it as plain .xlsx or CSV",
    ),
    b"\x1f\x8b": ("compressed", "Unpack it with gunzip"),
    b"\x89HDF": ("an HDF5 file", _EXPORT),
    b"PAR1": ("a Parquet file", _EXPORT),
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        ("a Python pickle, which could run code and is never opened", _EXPORT),
    ),
}


def read_table(
    path: Path,
    names: Collection[str],
    elements: ElementFinder | None = None,
    axes: str | None = None,
) -> Table:
    """Read a table of any kind. `names` are column names that help to find its header.

    With `elements`, a table that has too many is refused without reading the rest. `axes` names
    those of an array.
    """
    pieces = read_pieces(path, MAX_LINE_BYTES)
    start = next(pieces, b"")
    if holds_arrays(start, path):
        variables = read_variables(b"".join([start, *pieces]), path)
        return table_of(along_axes(variables, axes, path) if axes else variables, names, path)
    if reason := other_kind(start):
        raise InputError(f"{path} is {reason[0]}", reason[1])
    warnings: tuple[str, ...] = ()
    encoding, lines = "", 0
    if start.startswith(_ZIP_MARK):
        layout, warnings = workbook_layout(b"".join([start, *pieces]), names, path)
    elif is_binary(start):
        raise InputError(
            f"{path} is not text, nor any other kind of table",
            f"{_EXPORT}; for IQ samples, give [--schedule], [--iq-format] and [--sample-rate-hz]",
        )
    else:
        data = bytearray()
        for piece in chain([start], pieces):
            check_line_ends(path, piece)
            data += piece
        text, encoding = decoded(bytes(data), path, names)
        del data
        # Python's csv module doubles the CR on Windows, unless told not to.
        text = text.replace(b"\r\r\n", b"\n").rstrip()
        if not text:
            raise InputError(f"{path} is empty", "Check that it was saved or exported in full")
        layout = text_layout(text, names, path)
        # Counting line ends refuses a huge file long before parsing would reach the limit.
        lines = max(text.count(b"\n"), text.count(b"\r")) + 1
    if layout is None:
        raise InputError(
            f"{path} has neither a header nor values in its first {HEAD_ROWS:,} rows",
            "Give a table with a row of titles above its values",
        )
    check_size(path, lines - layout.last_header_row, len(layout.columns))
    row_numbers, cells = _pack(layout, path, elements(path, layout.columns) if elements else None)
    if not row_numbers.size:
        raise InputError(f"{path} has a header but no rows", "Check that it was saved in full")
    return Table(path, layout.columns, layout.comments, warnings, row_numbers, cells, encoding)


def table_of(variables: Variables, names: Collection[str], path: Path) -> Table:
    found = tabulated(variables, names, path)
    row_numbers = 1 + np.arange(len(next(iter(found.cells.values()))))
    cells = [packed(as_text(values)) for values in found.cells.values()]
    return Table(path, tuple(found.cells), found.comments, (), row_numbers, cells)


def other_kind(start: bytes) -> tuple[str, str] | None:
    """What a file that begins so is, and the remedy, if it is of a kind that is not read."""
    return next((kind for mark, kind in _OTHER_KINDS.items() if start.startswith(mark)), None)


def _pack(layout: Layout, path: Path, elements: Column | None) -> tuple[Ints, list[bytearray]]:
    width = len(layout.columns)
    titled = max(column.index for column in layout.columns if column.title) + 1
    numbers = array("q")
    stores = [bytearray() for _ in range(width)]
    names: set[str] = set()
    while block := list(islice(layout.rows, max(32, _BLOCK_CELLS // width))):
        numbers.extend(number for number, _ in block)
        check_size(path, len(numbers), width)
        rows = [
            row[1] if len(row[1]) == width == titled else _fitted(row, layout, titled, path)
            for row in block
        ]
        columns = list(zip(*rows, strict=True))
        for store, cells in zip(stores, columns, strict=True):
            store += packed(cells)
        if elements:
            names.update(filter(None, map(str.strip, set(columns[elements.index]))))
            # A few names may be of no element, as a reference reading's is.
            check_elements(path, len(names) - 8)
    return np.array(numbers, dtype=np.int64), stores


def _fitted(row: Row, layout: Layout, titled: int, path: Path) -> list[str]:
    """A row made as wide as the header, unless its cells may have slipped out of their columns."""
    number, cells = row
    width = len(layout.columns)
    beyond = "".join(cells[width:]).strip()
    split_number = layout.separator == "," and "".join(cells[titled : titled + 1]).isdigit()
    # Had the cells slipped, the last column's number would be the first beyond it.
    ends_in_number = known_unit(layout.columns[-1].unit) and is_value("".join(cells[width - 1 :]))
    is_note = beyond.startswith("#") or (ends_in_number and not is_value(beyond))
    if split_number or (layout.separator and beyond and not is_note):
        raise InputError(
            f"Row {number} of {path} has more cells than the table has columns",
            "If its numbers have decimal commas, save it with semicolons between the cells; "
            "otherwise give every column a title",
        )
    return cells[:width] + [""] * (width - len(cells))
