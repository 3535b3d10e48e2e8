"""The tables that the antenna measurements read: positions and analyser uncertainty."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from arraycal._tables.columns import ANGLE_DEG, LENGTH_M
from arraycal._tables.load import read_table
from arraycal._tables.roles import unused_warnings
from arraycal._values.errors import InputError
from arraycal._values.types import Floats
from arraycal.antenna._analyser import Analyser, Distribution
from arraycal.antenna._guide import MAX_POSITIONS

_LENGTH_MM = {unit: size * 1000 for unit, size in LENGTH_M.items()}
_FILE = ("file", "file name", "path")
_LEVEL, _PHASE = ("magnitude", "mag", "amplitude", "level"), ("phase", "angle")


@dataclass(frozen=True, eq=False)
class Positions:
    files: tuple[Path, ...]
    mm: Floats
    warnings: tuple[str, ...]


def read_positions(path: Path) -> Positions:
    """Read `file,left_mm,right_mm`. Files are looked for beside the table."""
    table = read_table(path, [*_FILE, "left", "right"])
    if len(table) > MAX_POSITIONS:
        raise InputError(f"{path} has {len(table):,} positions", f"Give at most {MAX_POSITIONS:,}")
    sides, used = [], []
    for side in ("left", "right"):
        column = table.require(side, f"{side} short")
        used.append(column)
        sides.append(table.scaled(column, _LENGTH_MM))
        table.check(column, sides[-1] >= 0, "is negative", "Give each distance from the antenna")
    column = table.require(*_FILE)
    files = [path.parent / name.replace("\\", "/") for name in table.text(column)]
    there = np.array([_is_file(file) for file in files])
    table.check(column, there, "names no file", "Give its path from the table's own folder")
    once = np.array([file not in files[:row] for row, file in enumerate(files)])
    table.check(column, once, "is listed twice", "Give each position its own measurement")
    warnings = table.warnings + unused_warnings(table, [*used, column])
    return Positions(tuple(files), np.column_stack(sides), warnings)


def read_analyser(path: Path, distribution: Distribution) -> tuple[Analyser, tuple[str, ...]]:
    """Read `gamma,magnitude,phase_deg`: tolerances against |Γ|. Also gives the table's warnings."""
    table = read_table(path, ["gamma", *_LEVEL, *_PHASE])
    columns = table.require("gamma", "γ", "reflection"), table.require(*_LEVEL)
    for column in columns:
        if column.unit not in ("", "linear", "lin"):
            raise InputError(
                f"Column '{column.title}' of {path} is in {column.unit}", "Give it as a plain ratio"
            )
    gamma, magnitude = (table.numbers(column) for column in columns)
    table.check(columns[0], np.abs(gamma - 0.55) <= 0.551, "is not a |Γ|", "Give 0 to 1, not dB")
    angles = table.require(*_PHASE)
    phase = table.scaled(angles, ANGLE_DEG)
    order = gamma.argsort()
    magnitudes, phases, gammas = (tuple(x[order].tolist()) for x in (magnitude, phase, gamma))
    warnings = table.warnings + unused_warnings(table, [*columns, angles])
    return Analyser(magnitudes, phases, gammas, distribution), warnings


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long for the file system
        return False
