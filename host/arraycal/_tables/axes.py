"""An array of any number of dimensions as a long table, once the user has named its axes."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraycal._tables.arrays import Variables
from arraycal._tables.columns import ANGLE_DEG, Column, parse_title
from arraycal._tables.limits import check_size
from arraycal._tables.roles import COUNTER_NAMES, FREQUENCY, TEMPERATURE, THETA, report
from arraycal._values.errors import InputError

AXES_EXAMPLE = "as in 'frequency=2.7e9:3.2e9,trim,element on'"
_PHASE_WORDS = ("phase", "pha", "ph", "arg", "ang", "angle")


def along_axes(variables: Variables, axes: str, path: Path) -> Variables:
    """A vector for each axis, and for each array that has those axes.

    `axes` lists their titles. An axis takes its values from `=FIRST:LAST`, or from the vector of
    its name, or else counts from 0. Other arrays may go with an axis that is titled `reading`.
    """
    specs = [part.strip().partition("=") for part in axes.split(",")]
    grids = {name: value for name, value in variables.items() if value.ndim == len(specs)}
    shape = max((value.shape for value in grids.values()), key=np.prod, default=())
    if not shape or len({title.strip() for title, _, _ in specs} - {""}) < len(specs):
        largest = max(variables.values(), key=lambda value: value.size)
        raise InputError(
            f"The largest array of {path} is {' × '.join(map(str, largest.shape))}, and "
            f"[--axes] is '{axes}'",
            f"Give each axis a title of its own, in order, {AXES_EXAMPLE}",
        )
    grids = {name: value for name, value in grids.items() if value.shape == shape}
    check_size(path, int(np.prod(shape)), len(shape) + len(grids))
    rest = {name: value for name, value in variables.items() if name not in grids and value.ndim}
    found = {name: value for name, value in variables.items() if not value.ndim}
    for (title, _, span), places in zip(specs, np.indices(shape), strict=True):
        column, count = parse_title(0, title), places.max() + 1
        if column.is_named(*COUNTER_NAMES):
            for name in [name for name, value in rest.items() if count in value.shape]:
                value = rest.pop(name)
                found[name] = (value if len(value) == count else value.T)[places.ravel()]
        own = next((n for n, v in rest.items() if v.shape == (count,) and _is_of(n, column)), None)
        values = _values(column, span, count, rest.pop(own) if own else None, path)
        if own and not (span or column.unit):
            title = f"{title} ({unit})" if (unit := parse_title(0, own).unit) else title
        found[title] = values[places.ravel()]
    if rest:
        report([f"{path.name} has arrays that fit no axis and were not used: {', '.join(rest)}."])
    levels = [name for name in grids if not _is_phase(name)]
    for name, value in grids.items():
        role = "measured phase" if _is_phase(name) else "power" if len(levels) == 1 else ""
        unit = parse_title(0, name).unit
        found[(f"{role} ({unit})" if unit else role) if role else name] = value.ravel()
    return found


def _is_of(name: str, axis: Column) -> bool:
    title = parse_title(0, name)
    if axis.is_named(*FREQUENCY.names):
        return title.is_named(*FREQUENCY.names, "freqs", "frequencies")
    return title.name.removesuffix("s") in (axis.name, axis.name.removesuffix(" on"))


def _is_phase(name: str) -> bool:
    title = parse_title(0, name)
    return title.unit in ANGLE_DEG or title.mentions(*_PHASE_WORDS)


def _values(
    axis: Column, span: str, count: int, own: NDArray[Any] | None, path: Path
) -> NDArray[Any]:
    if span:
        try:
            first, last = map(float, span.split(":"))
        except ValueError:
            first = last = np.nan
        if not 0 < abs(last - first) < np.inf:
            raise InputError(
                f"In [--axes], '{span}' is not a range", f"Give FIRST:LAST, {AXES_EXAMPLE}"
            )
        return np.linspace(first, last, count).round(9)
    if own is not None:
        return own
    if axis.unit or axis.is_named(*FREQUENCY.names, *THETA.names, *TEMPERATURE.names):
        raise InputError(
            f"{path} does not give the {count:,} values of the axis '{axis.title}'",
            f"Give the first and the last in [--axes], {AXES_EXAMPLE}",
        )
    return np.arange(count)
