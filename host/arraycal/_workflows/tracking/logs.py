"""The log that `track` is given in place of an array."""

import os
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from arraycal._formats.run import is_run, read_run
from arraycal._live.opening import is_board_file
from arraycal._tables.sheet import SheetOptions
from arraycal._values.errors import InputError
from arraycal._values.options import ColumnOptions, TimeOptions, picked
from arraycal._values.readings import Readings
from arraycal._values.run import Pass, Run
from arraycal._workflows.logs import LogGiven, Opener, arranged
from arraycal._workflows.overpass import Geometry


def is_log(given: object) -> bool:
    """Whether `given` holds readings, and is no port, board file or source."""
    if not isinstance(given, str | PathLike):
        return isinstance(given, Readings) or hasattr(given, "to_numpy")
    name, path = os.fspath(given), Path(given)
    if "://" in name or is_board_file(given):
        return False
    # A port's name has no suffix, except under /dev on macOS.
    is_named_as_file = bool(path.suffix) and not name.startswith(("/dev/", "\\\\.\\"))
    return os.path.isfile(path) or os.path.isdir(path) or (is_named_as_file and not path.exists())


def read_log(
    given: LogGiven, bits: int, schedule: str | PathLike[str] | None, options: Any
) -> Readings:
    """`bits` are the baseline's. The beams of traffic need not use every state.

    `options` are those of `track`.
    """
    if isinstance(given, str | PathLike) and is_run(Path(given)):
        run = read_run(Path(given))
        if not (taken := run.last("track") or run.last("measure") or run.last("check")):
            raise InputError(f"{given} holds no readings", "Give the folder of a finished run")
        given = readings_of(run, taken)
    sheet = replace(SheetOptions(**picked(ColumnOptions, options)), bits=options["bits"] or bits)
    opened = Opener(sheet, schedule, picked(TimeOptions, options), Geometry.of(options)).all(given)
    frequency_hz = cast(float | None, options.get("frequency_hz"))
    kind, logs = arranged(opened, separate=False, directions_deg=None, frequency_hz=frequency_hz)
    if kind != "one":
        raise InputError(
            "The log is of several frequencies or directions, and the baseline is of one",
            "Choose one with [--frequency-hz], or give the rows of one direction",
        )
    return logs[0]


def readings_of(run: Run, taken: Pass) -> Readings:
    """With the trims that were held while they were taken."""
    readings = replace(taken.readings(), measured_at=run.started_at)
    held = np.array(list(taken.plan.trims) or run.source.get("trims", []), np.uint8)
    if readings.trims is not None or len(held) != len(run.beam):
        return readings
    trims = np.broadcast_to(held, (taken.taken, len(held)))
    return replace(readings, trims=trims, max_trim=int(held.max()))
