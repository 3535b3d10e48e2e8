"""`solve`: the result of readings that were taken earlier, by whatever means."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from arraycal._tables.roles import collected
from arraycal._tables.sheet import SheetOptions
from arraycal._tables.shifter_table import Shifters, load_shifters
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.options import (
    AnalysisOptions,
    ColumnOptions,
    LayoutOptions,
    OverpassOptions,
    TimeOptions,
    picked,
)
from arraycal._values.readings import checked_frequencies
from arraycal._values.result import Result
from arraycal._values.results import Results
from arraycal._workflows.logs import (
    LogGiven,
    Opened,
    Opener,
    arranged,
    at_temperatures,
    readable,
    set_apart,
)
from arraycal._workflows.overpass import Geometry, placed


class SolveOptions(
    AnalysisOptions, LayoutOptions, ColumnOptions, TimeOptions, OverpassOptions, total=False
):
    pass


@public
def solve(
    readings: LogGiven | Sequence[LogGiven],
    *,
    out: str | PathLike[str] | None = None,
    schedule: str | PathLike[str] | None = None,
    separate: bool = False,
    directions_deg: ArrayLike | None = None,
    temperature_c: ArrayLike | None = None,
    phase_sign: Literal[1, -1] | None = None,
    progress: Callable[[str, int, int], object] | None = None,
    **options: Unpack[SolveOptions],
) -> Result | Results:
    """Find each element's excitation, error bars, status and correction from saved readings.

    Sweeps of one channel at a time, in a list with a run of the same array, give its state tables
    and gain curves. A `taper` needs such a sweep, or readings that moved the trims.

    A source that moves needs the `positions` and its path. The path is in the log's columns
    theta_deg and phi_deg, or in the table `look_angles`, or comes from a `tle` and a `station`. The
    result is then for boresight, and its `overpasses` describe the motion.

    Parameters
    ----------
    readings
        A `Readings`, a pandas DataFrame, or the path of a sheet, a log, a saved run or a receiver's
        recording; or a list of these. A DataFrame is read as a file with its columns would be. Its
        index is one more column, unless it only numbers the rows.
    out
        A folder for the result, the corrections and the report.
    schedule
        The file that `timed` saved, if the readings are a recording of that run.
    separate
        Give a result for each log, as for the units of a lot. A log that cannot be read is then
        listed as `unreadable`.
    directions_deg
        Theta, or theta and phi, of the source in each log. They are checked against the
        `positions`.
    temperature_c
        The array's temperature in each log, where no column gives it.
    phase_sign
        1 if a higher state advances the phase, and -1 if it delays the phase. By default it is as
        measured, or as saved with the run, or 1.
    progress
        Is called with "logs" or "frequencies", the number solved and their count.

    Returns
    -------
    Result or Results
        One `Result` for logs of one set-up. `Results` for logs that are separate, or that differ in
        frequency, direction, temperature or a column such as polarisation.

    Examples
    --------
    ::

        result = solve("log.csv", bits=6, out="found")
    """
    frequency_hz, table, shifters = options["frequency_hz"], options["shifter_table"], None
    if frequency_hz is not None:
        checked_frequencies(frequency_hz)
    with collected() as of_files:
        if isinstance(table, str | PathLike):
            shifters, table = load_shifters(Path(table), options["shifter_column"]), None
        if options["state_count"] is None:
            options["state_count"] = _odd_count(shifters or table, options["bits"])
        sheet = SheetOptions(
            **picked(ColumnOptions, options),
            volts=shifters.volts if shifters else None,
            table_bits=(shifters.states - 1).bit_length() if shifters else None,
        )
        opened = Opener(sheet, schedule, picked(TimeOptions, options), Geometry.of(options)).all(
            readings, is_lot=separate
        )
    opened, unreadable = readable(at_temperatures(opened, temperature_c), is_lot=separate)
    opened, sweeps = (opened, []) if separate else set_apart(opened)
    kind, logs = arranged(
        opened, separate=separate, directions_deg=directions_deg, frequency_hz=frequency_hz
    )
    first = logs[0]

    # These bring in scipy, which a file that is refused should not have to wait for.
    from arraycal._workflows.analysis import Analysis
    from arraycal._workflows.outcome import outcome
    from arraycal._workflows.several import solve_several, with_run, write_several
    from arraycal._workflows.targeting import with_targeted

    runs = [each.run for each in opened if each.run]
    analysis = Analysis.of(
        first.labels,
        first.bits,
        options,
        shifters=shifters,
        phase_sign=runs[0].settings.given_sign if runs and phase_sign is None else phase_sign,
        band_hz=[
            log.frequency_hz for log in (logs if kind == "band" else [first]) if log.frequency_hz
        ],
        state_count=first.state_count,
    )
    analysis = replace(analysis, sweeps=sweeps, warnings=(*of_files, *analysis.warnings))
    logs = [placed(log, analysis.layout, analysis.phase_sign) for log in logs]
    first = logs[0]
    if analysis.taper and first.trims is None and not sweeps:
        raise InputError(
            "These readings do not move the trims, which a taper needs",
            "Measure a sheet from `plan --max-trim`, or give even steps to `arraycal correct`",
        )
    if kind != "one":
        results = solve_several(kind, logs, analysis, progress, unreadable)
        if kind == "band" and len(opened) == 1 and (run := opened[0].run):
            middle = analysis.solve(logs[len(logs) // 2], run.beam)
            results = with_run(results, outcome(run, with_targeted(run, middle, analysis)).result)
        if out is not None:
            write_several(out, results, analysis.layout)
        return results

    # What a run adds to its result is of its own readings alone.
    alone = opened[0] if len(opened) == len(opened[0].logs) == 1 else Opened(logs)
    described = alone.run.source if alone.run else alone.controller
    analysis = analysis.under(described or {}, len(first.labels))
    solved = analysis.for_log(first, 0, 1).solve(first, alone.beam)
    if alone.run:
        solved = outcome(alone.run, with_targeted(alone.run, solved, analysis))
    elif alone.controller:
        solved = replace(solved, result=replace(solved.result, controller=dict(alone.controller)))
    return solved.result if out is None else analysis.write(solved, out)


def _odd_count(table: ArrayLike | Shifters | None, bits: int | None) -> int | None:
    """The states of a table that is not of two bits or more, which a log cannot be left to show."""
    if table is None:
        return None
    count = table.states if isinstance(table, Shifters) else np.atleast_1d(table).shape[-1]
    is_odd = count == 2 or count.bit_count() > 1
    return count if is_odd and bits in (None, (count - 1).bit_length()) else None
