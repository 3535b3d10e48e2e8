"""A plan as a sheet to fill in by hand."""

import re
from pathlib import Path

import numpy as np

from arraycal._tables.load import read_table
from arraycal._tables.sheet.read import SHEET_FORMAT, SHEET_NAMES
from arraycal._tables.write import write_atomic
from arraycal._values.errors import InputError
from arraycal._values.plans import Plan
from arraycal._values.types import MAX_CELLS


def write_sheet(plan: Plan, path: Path) -> None:
    """Write `plan` as CSV, with an empty power for each reading. Readings are never replaced."""
    if plan.count * plan.elements > MAX_CELLS:
        raise InputError(
            f"A sheet of {plan.count:,} readings of {plan.elements:,} elements is past the limit "
            f"of {MAX_CELLS:,} states",
            "Use [--method coded], lower [--readings-per-element], or let `arraycal calibrate` "
            "run it",
        )
    if path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(
            f"A sheet is written as CSV, not as {path.suffix}",
            "Name it .csv; once filled in, it may be saved as .xlsx",
        )
    if path.exists() and not _holds_no_readings(path):
        raise InputError(
            f"{path} already exists and may hold readings", "Choose another name, or move it away"
        )
    size = f"state count: {plan.state_count}" if plan.state_count else f"bits: {plan.bits}"
    size += f"\n# max trim: {plan.max_trim}" if plan.max_trim else ""
    kinds = {"s": plan.rows, "t": plan.trim_rows} if plan.max_trim else {"s": plan.rows}
    titles = ",".join(f"{kind}{element}" for kind in kinds for element in range(plan.elements))
    trims = "# Set its gain to the code under t0: 0 is full gain and higher codes attenuate.\n"
    # No commas in the comments, so that a spreadsheet keeps each in one cell.
    head = (
        f"# arraycal sheet format: {SHEET_FORMAT if plan.max_trim or plan.state_count else 1}\n"
        f"# method: {plan.method}\n"
        f"# elements: {plan.elements}\n"
        f"# {size}\n"
        "# For each row: set element 0 to the state under s0 and so on. Write the power in dBm.\n"
        f"{trims if plan.max_trim else ''}"
        "# Work down the rows in order. Leave empty any reading that you cannot take.\n"
        f"# Then give this file to: arraycal {'track' if plan.reach else 'solve'}\n"
        f"reading,{titles},power_dbm\n"
    )
    parts = [head.encode()]
    cells = np.array([b"%d," % state for state in range(256)])
    block = max(1, (1 << 20) // plan.elements)
    for start in range(0, plan.count, block):
        stop = min(start + block, plan.count)
        rows = cells[np.hstack([part(start, stop) for part in kinds.values()])]
        lines = (b"%d,%b\n" % (number, row.tobytes()) for number, row in enumerate(rows, start))
        parts.append(b"".join(lines).replace(b"\0", b""))  # numpy pads short cells with NUL
    write_atomic(path, b"".join(parts))


def _holds_no_readings(path: Path) -> bool:
    """Whether a file is empty, or is a sheet in which nothing has been written."""
    if not path.is_file():
        return False
    try:
        table = read_table(path, SHEET_NAMES)
    except InputError:
        return path.stat().st_size == 0
    rest = [c for c in table.columns if not re.fullmatch(r"reading|[st]\d+", c.title)]
    return bool(rest) and not any(any(table.text(column)) for column in rest)
