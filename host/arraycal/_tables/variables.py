"""Named arrays as the columns of a table, so that they are read by the rules of any other."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraycal._tables.arrays import Variables
from arraycal._tables.axes import AXES_EXAMPLE
from arraycal._tables.columns import (
    FREQUENCY_HZ,
    POWER_DBM,
    POWER_MW,
    Column,
    known_unit,
    parse_title,
    untitled,
)
from arraycal._tables.frequencies import FREQUENCY_NAMES, LOWEST_PLAIN_HZ, title_frequency
from arraycal._tables.limits import check_size
from arraycal._tables.roles import report
from arraycal._values.errors import InputError

_SETTINGS = ("state", "code", "phase", "angle")
_BAND_NAMES = (*FREQUENCY_NAMES, "freqs", "frequencies")
_UNNAMED = ("", "arr 0", "data")


@dataclass(frozen=True, eq=False)
class Tabulated:
    """`comments` has a line such as "bits: 5" for each single value."""

    cells: dict[Column, NDArray[Any]]
    comments: tuple[str, ...]


def tabulated(variables: Variables, names: Collection[str], path: Path) -> Tabulated:
    """Vectors of one length are columns, and so is each column of a matrix of that length."""
    comments = tuple(f"{name}: {_single(v)}" for name, v in variables.items() if not v.ndim)
    arrays = {_title(name, names): value for name, value in variables.items() if value.ndim}
    if all(value.ndim > 2 for value in arrays.values()) or any(
        value.ndim > 2 and _is_power(title) for title, value in arrays.items()
    ):
        raise InputError(
            f"{path} has an array of more than two dimensions",
            f"Name its axes with [--axes], {AXES_EXAMPLE}",
        )
    given = arrays
    arrays = _unfolded(_traces({title: v for title, v in arrays.items() if v.ndim <= 2}), path)
    rows = _row_count(arrays, names)
    if skipped := [t.title for t, v in given.items() if _is_skipped(t, v, arrays, rows)]:
        report([f"{path.name} has arrays of other sizes that were not used: {', '.join(skipped)}."])
    arrays = {t: v if len(v) == rows else v.T for t, v in arrays.items() if rows in v.shape}
    check_size(path, rows, sum(value.size for value in arrays.values()) // rows)
    columns: list[tuple[Column, NDArray[Any]]] = []
    for title, value in arrays.items():
        if len(arrays) == 1 and (title.name in _UNNAMED or value.ndim == 2):
            parts = value.reshape(rows, -1).T
            unit = known_unit(title.unit) if _is_power(title) else ""
            columns += [(untitled(at, unit), part) for at, part in enumerate(parts)]
        elif value.ndim == 2:
            columns += [(_numbered(title, at), part) for at, part in enumerate(value.T)]
        else:
            columns.append((title, value))
    columns = [part for column in columns for part in _real_parts(*column)]
    return Tabulated({replace(c, index=at): v for at, (c, v) in enumerate(columns)}, comments)


def _is_skipped(
    title: Column, value: NDArray[Any], arrays: dict[Column, NDArray[Any]], rows: int
) -> bool:
    is_left = value.ndim > 2 or (title in arrays and rows not in arrays[title].shape)
    return is_left and bool(np.any(value != value.flat[0]))


def as_text(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "f" and np.all(np.abs(values) < 1e15) and not np.any(values % 1):
        values = values.astype(np.int64)  # MATLAB keeps even states as doubles
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    cells = values.astype(str).tolist()
    return [cell.replace("\0", "") for cell in cells] if values.dtype.kind == "U" else list(cells)


def _single(value: NDArray[Any]) -> str:
    return as_text(value.reshape(1))[0]


def _title(name: str, names: Collection[str]) -> Column:
    """An array is named in the plural where a column is not."""
    column = parse_title(0, name)
    singular = replace(column, name=column.name.removesuffix("s"))
    return singular if singular.is_named(*names) else column


def _is_power(title: Column) -> bool:
    return title.unit in (*POWER_DBM, *POWER_MW) or title.mentions("power", "pwr", "rssi", "level")


def _numbered(title: Column, number: int) -> Column:
    return replace(title, title=f"{title.title}[{number}]", name=f"{title.name} {number}")


def _real_parts(column: Column, values: NDArray[Any]) -> list[tuple[Column, NDArray[Any]]]:
    if values.dtype.kind != "c":
        return [(column, values)]
    if not values.imag.any() and not title_frequency(
        column
    ):  # one complex column makes a whole matrix complex
        return [(column, values.real)]
    at = f" {found[0]:.3f} Hz" if (found := title_frequency(column)) else ""
    return [(parse_title(0, f"real{at}"), values.real), (parse_title(0, f"imag{at}"), values.imag)]


def _traces(arrays: dict[Column, NDArray[Any]]) -> dict[Column, NDArray[Any]]:
    """Matrices of readings beside their frequencies, as a column for each frequency."""
    axis = next((t for t, v in arrays.items() if t.is_named(*_BAND_NAMES) and v.ndim == 1), None)
    if axis is None or arrays[axis].dtype.kind not in "iuf":
        return arrays
    band = arrays[axis]
    size_hz = FREQUENCY_HZ.get(axis.unit, 1.0 if band.min() >= LOWEST_PLAIN_HZ else None)
    matrices = {
        title: value if value.shape[1] == len(band) else value.T
        for title, value in arrays.items()
        if value.ndim == 2 and len(band) in value.shape
        if _is_power(title) or value.dtype.kind == "c" or title.mentions("real", "imag")
    }
    if not matrices or size_hz is None or len(np.unique(band)) < len(band):
        return arrays
    return {title: v for title, v in arrays.items() if title != axis and title not in matrices} | {
        parse_title(0, f"{frequency * size_hz:.3f} Hz {title.title}"): column
        for title, matrix in matrices.items()
        for frequency, column in zip(band.tolist(), matrix.T, strict=True)
    }


def _row_count(arrays: dict[Column, NDArray[Any]], names: Collection[str]) -> int:
    """The length that most of the arrays share, among those with a name that was looked for."""
    votes: Counter[int] = Counter()
    for title, value in arrays.items():
        is_known = title.is_named(*names) or bool(known_unit(title.unit))
        weight = 100 if _is_power(title) and value.ndim == 1 else 10 if is_known else 1
        votes.update(dict.fromkeys(value.shape, weight))
    return max(votes, key=lambda length: (votes[length], length))


def _unfolded(arrays: dict[Column, NDArray[Any]], path: Path) -> dict[Column, NDArray[Any]]:
    """A matrix of powers beside the states that it was swept over, as a long log."""
    powers = [title for title, value in arrays.items() if value.ndim == 2 and _is_power(title)]
    if len(powers) != 1:
        return arrays
    grid = arrays[powers[0]]
    vectors = {t: v for t, v in arrays.items() if v.ndim == 1 and len(v) in grid.shape}
    states = next((len(v) for title, v in vectors.items() if title.mentions(*_SETTINGS)), None)
    # A long log repeats its states, and its matrix is of repeats or of several detectors.
    if not states or any(len(v) == states > 2 * len(np.unique(v)) for v in vectors.values()):
        return arrays
    if grid.shape[0] == grid.shape[1]:
        raise InputError(
            f"'{powers[0].title}' of {path} is square, so either axis could be the elements",
            "Save three vectors instead, with an entry for each reading: element, state, power_dbm",
        )
    elements = grid.size // states
    along = {
        title: np.tile(value, elements) if len(value) == states else np.repeat(value, states)
        for title, value in vectors.items()
    }
    if not any(title.mentions("element", "antenna", "channel") for title in along):
        along[parse_title(0, "element")] = np.repeat(np.arange(elements), states)
    return along | {powers[0]: (grid if grid.shape[1] == states else grid.T).ravel()}
