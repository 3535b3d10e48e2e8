"""The directions of a beam table."""

from pathlib import Path

import numpy as np

from arraycal._tables.load import read_table
from arraycal._tables.roles import PHI, THETA, report_unused
from arraycal._values.types import Floats

_THETA_NAMES = (*THETA.names, "angle", "scan", "scan angle")


def read_directions(path: Path) -> Floats:
    """Rows of theta and phi in degrees. Phi is 0 where it has no column."""
    table = read_table(path, (*_THETA_NAMES, *PHI.names))
    theta, phi = table.require(*_THETA_NAMES), PHI.find(table)
    angles = [THETA.read(table, theta), PHI.read(table, phi)]
    for column, values, most in zip((theta, phi), angles, (90, 360), strict=True):
        if column:
            remedy = f"Give it from -{most} to {most} degrees"
            table.check(column, np.abs(values) <= most, "is out of range", remedy)
    report_unused(table, [theta, phi])
    return np.column_stack(angles)
