"""A long table that repeats every row of states at each frequency, read without the repeats.

256 elements at 201 frequencies make over 100 million cells, nearly all of them states that were
seen before. Such a file is folded as it is read, into the form with a column for each frequency.
Only a plain one is: whatever is unusual is left to the general reader, and to its messages.
"""

import math
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from arraycal._tables.columns import FREQUENCY_HZ, Column, parse_title
from arraycal._tables.frequencies import FREQUENCY_NAMES
from arraycal._tables.labels import split_numbered
from arraycal._tables.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_ROWS
from arraycal._tables.power import POWER_NAMES, POWER_UNITS
from arraycal._tables.roles import COUNTER_NAMES
from arraycal._tables.sheet.values import IMAGINARY_WORDS, REAL_WORDS
from arraycal._tables.table import Table, packed
from arraycal._tables.text import read_pieces
from arraycal._values.types import MAX_CELLS, MAX_LOGS

SMALLEST_BYTES = 16 << 20  # under this, the general reader takes a few seconds at most
_MAX_BYTES = 2 << 30


def read_folded(path: Path) -> Table | None:
    """None unless the file is large, and has numbered states side by side and a frequency."""
    if not path.is_file() or not SMALLEST_BYTES <= path.stat().st_size <= _MAX_BYTES:
        return None
    try:
        return _folded(path)
    except (ValueError, IndexError):  # an InputError too
        return None


def _folded(path: Path) -> Table | None:
    lines, comments = enumerate(_lines(path), 1), []
    header = ""
    for _, line in lines:
        header = line.decode("utf-8-sig").strip()
        if not header.startswith("#"):
            break
        comments.append(header.strip("# \t"))
    separator = max(",;\t", key=header.count)
    titles = header.split(separator, MAX_COLUMNS)
    columns = [parse_title(index, title) for index, title in enumerate(titles)]
    states = [c for c in columns if split_numbered(c.name) and not c.unit]
    before, after = columns[: states[0].index], columns[states[-1].index + 1 :]
    others = [*before, *after]
    (at,) = (n for n, c in enumerate(others) if c.is_named(*FREQUENCY_NAMES))
    wanted = [n for n, column in enumerate(others) if _is_value(column)]
    counts = [column for column in others if column.is_named(*COUNTER_NAMES)]
    is_plain = len(states) + len(counts) + len(wanted) + 1 == len(columns)
    if not (is_plain and wanted and others[at].unit in FREQUENCY_HZ):
        return None

    mark = separator.encode()
    frequencies: dict[float, int] = {}
    rows_of: dict[bytes, list[int]] = {}  # a row of states may be read several times
    seen: dict[tuple[int, int], int] = {}
    settings: list[bytes] = []
    first_lines, places, values = array("q"), array("q"), array("d")
    for number, line in lines:
        if not line.strip():
            continue
        *cells, rest = line.split(mark, len(before))
        setting, *last = rest.rsplit(mark, len(after))
        cells += last
        frequency = frequencies.setdefault(float(cells[at]), len(frequencies))
        rows = rows_of.setdefault(setting, [len(settings)])
        repeat = seen[rows[0], frequency] = seen.get((rows[0], frequency), -1) + 1
        if repeat == len(rows):
            rows.append(len(settings))
        if rows[repeat] == len(settings):
            settings.append(setting)
            first_lines.append(number)
        places.extend((rows[repeat], frequency))
        values.extend([float(cells[n].strip() or math.nan) for n in wanted])
        cell_count = len(settings) * (len(states) + len(frequencies))
        if number > MAX_ROWS or len(frequencies) > MAX_LOGS or cell_count > MAX_CELLS:
            return None
    # Rows that differ from one frequency to the next gain nothing by this.
    if len(frequencies) < 2 or len(settings) * len(frequencies) > len(places):
        return None

    grid = np.full((len(frequencies), len(wanted), len(settings)), np.nan)
    row, frequency_at = np.array(places).reshape(-1, 2).T
    grid[frequency_at, :, row] = np.array(values).reshape(-1, len(wanted))
    by_state = zip(*(setting.decode().split(separator) for setting in settings), strict=True)
    table = {c.title: packed(cells) for c, cells in zip(states, by_state, strict=True)}
    for value, numbers in zip(frequencies, grid, strict=True):
        for n, part in zip(wanted, numbers, strict=True):
            hertz = value * FREQUENCY_HZ[others[at].unit]
            table[f"{hertz:.3f} Hz {others[n].title}"] = packed(map(repr, part.tolist()))
    titled = tuple(parse_title(index, title) for index, title in enumerate(table))
    return Table(path, titled, tuple(comments), (), np.array(first_lines), list(table.values()))


def _is_value(column: Column) -> bool:
    is_power = column.unit in POWER_UNITS or column.is_named(*POWER_NAMES)
    is_phase = column.unit == "deg" and column.is_named("phase", "s21")
    return is_power or is_phase or column.mentions(*REAL_WORDS, *IMAGINARY_WORDS)


def _lines(path: Path) -> Iterator[bytes]:
    rest = b""
    for piece in read_pieces(path, MAX_LINE_BYTES, _MAX_BYTES):
        *whole, rest = (rest + piece).split(b"\n")
        if len(rest) > MAX_LINE_BYTES:
            raise ValueError("a line is too long")
        yield from whole
    yield rest
