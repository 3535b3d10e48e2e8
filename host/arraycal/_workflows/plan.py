"""`plan`: a sheet of states to measure by hand, or with one's own software."""

import logging
from os import PathLike
from pathlib import Path
from typing import Unpack

from arraycal._formats.result import load_result
from arraycal._tables.sheet import write_sheet
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.options import RowOptions, RunMethod
from arraycal._values.plans import Plan, checked_size, checked_states, make_plan
from arraycal._values.result import Result

_log = logging.getLogger("arraycal")


@public
def plan(
    elements: int,
    bits: int | None = None,
    *,
    out: str | PathLike[str],
    method: RunMethod = "coded",
    state_count: int | None = None,
    start: Result | str | PathLike[str] | None = None,
    max_trim: int = 0,
    **options: Unpack[RowOptions],
) -> Plan:
    """Write a sheet to the CSV file `out`: a row of states for each reading, and an empty power.

    Fill in the powers with your own hardware, then give the sheet to `solve`. A file that may hold
    readings is never replaced. `start` is a result, or its path, from whose corrections `rev` or
    `multi` sweeps. The other arguments are those of `make_plan`, which writes no file.
    """
    bits, state_count = checked_states(bits, state_count)
    checked_size(elements, bits)
    if method == "auto":
        _log.info(
            "A sheet cannot adapt to its readings, so this is the coded plan that auto starts with."
        )
        method = "coded"
    if start is not None and method not in ("rev", "multi"):
        raise InputError(f"The {method} method has no starting states", "Leave out [--start]")
    made = make_plan(
        method,
        elements,
        bits,
        state_count=state_count,
        max_trim=max_trim,
        base=None if start is None else _corrected_states(start, elements, bits),
        **options,
    )
    write_sheet(made, Path(out))
    if elements == 2:
        _log.warning(
            "Power cannot tell two elements apart. Measure each with the other off instead."
        )
    return made


def _corrected_states(start: Result | str | PathLike[str], elements: int, bits: int) -> list[int]:
    name, result = (
        ("[--start]", start) if isinstance(start, Result) else (start, load_result(start))
    )
    if (len(result.elements), result.bits) != (elements, bits):
        raise InputError(
            f"{name} is of {len(result.elements)} elements of {result.bits} bits",
            "Give a result of this array",
        )
    return [element.correction_state or 0 for element in result.elements]
