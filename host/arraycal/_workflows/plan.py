"""`plan`: a sheet of states to measure by hand, or with one's own software."""

import logging
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from arraycal._beams.traffic import Traffic
from arraycal._formats.beam import read_beam
from arraycal._formats.result import load_result
from arraycal._planning.dither import READINGS_PER_ELEMENT, dither_plan
from arraycal._tables.sheet import write_sheet
from arraycal._values.boundary import public
from arraycal._values.calibration import Calibration
from arraycal._values.corrections import Corrections
from arraycal._values.errors import InputError, check_range, check_unused
from arraycal._values.options import RowOptions, RunMethod
from arraycal._values.plans import Plan, checked_row, checked_size, checked_states, make_plan
from arraycal._values.result import Result
from arraycal._values.table import Table
from arraycal._values.types import MAX_TRIM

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
    in_service_db: float | None = None,
    beam: Corrections | str | PathLike[str] | None = None,
    **options: Unpack[RowOptions],
) -> Plan:
    """Write a sheet with a row of states for each reading, and an empty column for the power.

    Fill in the powers with your own hardware, then give the sheet to `solve`. To get the plan with
    no file, use `make_plan`.

    Parameters
    ----------
    elements, bits
        As for `make_plan`.
    out
        The CSV file to write. A file that may hold readings is never replaced.
    method, state_count
        As for `make_plan`.
    start
        A result or its path, from whose corrections `rev` or `multi` sweeps. With `in_service_db`,
        it is a far-field result, which gives the elements' amplitudes, and the beam if none is
        given.
    max_trim
        As for `make_plan`.
    in_service_db
        Plan rows for `track`, which dip the traffic beam by no more than this.
    beam
        The traffic beam's states and trims: corrections, their folder, or a table.

    Returns
    -------
    Plan
        The plan that was written.

    Examples
    --------
    ::

        plan(16, 6, out="sheet.csv")
    """
    bits, state_count = checked_states(bits, state_count)
    checked_size(elements, bits)
    if in_service_db is not None:
        unused = {
            "state_count": state_count,
            "max_trim": max_trim or None,
            "group": options["group"],
        }
        check_unused(
            "rows in service", unused | {"method": None if method in ("auto", "coded") else method}
        )
        made = _in_service(elements, bits, in_service_db, beam, start, options)
        write_sheet(made, Path(out))
        return made
    check_unused("a plan with no [--in-service]", {"beam": beam})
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


def _in_service(
    elements: int,
    bits: int,
    limit_db: float,
    beam: Corrections | str | PathLike[str] | None,
    start: Result | str | PathLike[str] | None,
    options: RowOptions,
) -> Plan:
    check_range("[--in-service]", limit_db, 0, 100)
    far = None if start is None else _of_this_array(start, elements, bits)
    if not (given := beam or far):
        raise InputError(
            "Rows in service stay near the traffic beam, and no beam was given", "Give [--beam]"
        )
    wanted = read_beam(given)
    table = Table(
        checked_row(np.nan_to_num(wanted.states), elements, (1 << bits) - 1),
        checked_row(np.nan_to_num(wanted.trims), elements, MAX_TRIM, "trim"),
    )
    step_db = wanted.corrections and wanted.corrections.trim_step_db
    source = {"trims": table.trims.tolist(), "trim_step_mdb": round(1000 * (step_db or 0))}
    traffic = Traffic.nominal(source, None, elements)
    if far:
        traffic = Traffic.measured(Calibration.of_result(far), far.controller or {}, table, source)
    each = options["readings_per_element"]
    each = READINGS_PER_ELEMENT if each is None else each
    drawn = make_plan("states", elements, bits, readings_per_element=each, seed=options["seed"])
    amplitudes, base = traffic.amplitudes, table.states.tobytes()
    made = dither_plan(base, bits, amplitudes, amplitudes, limit_db, drawn.count, traffic.margin)
    return replace(made, seed=drawn.seed)


def _corrected_states(start: Result | str | PathLike[str], elements: int, bits: int) -> list[int]:
    return [each.correction_state or 0 for each in _of_this_array(start, elements, bits).elements]


def _of_this_array(start: Result | str | PathLike[str], elements: int, bits: int) -> Result:
    name, result = (
        ("[--start]", start) if isinstance(start, Result) else (start, load_result(start))
    )
    if (len(result.elements), result.bits) != (elements, bits):
        raise InputError(
            f"{name} is of {len(result.elements)} elements of {result.bits} bits",
            "Give a result of this array",
        )
    return result
