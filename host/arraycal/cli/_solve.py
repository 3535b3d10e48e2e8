"""`arraycal solve`: the result of readings in a file."""

from pathlib import Path
from typing import Annotated

import typer

from arraycal._values.errors import InputError
from arraycal._values.options import (
    AnalysisOptions,
    ColumnOptions,
    LayoutOptions,
    OverpassOptions,
    TimeOptions,
)
from arraycal.cli._conclude import PhaseSignOption, conclude, sign_from
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import JsonFlag, example
from arraycal.cli._progress import spinner_until_progress


def register(app: typer.Typer) -> None:
    add_command(
        app,
        solve,
        example(
            "arraycal solve sheet.csv --out found",
            "arraycal solve log.xlsx --bits 6 --baseline found",
            "arraycal solve monday.csv tuesday.csv --bits 5",
            "arraycal solve a.csv b.csv --theta-deg 0,20 --grid 8x1 --spacing-wavelengths 0.5",
            "arraycal solve cold.csv hot.csv --temperature-c -30,85 --out oven",
            "arraycal solve unit*.csv --separate --baseline golden --thresholds limits.toml",
            "arraycal solve pass.csv --schedule schedule.json",
            "arraycal solve pass.cu8 --schedule schedule.json --sample-rate-hz 2.4e6",
            "arraycal solve pass.csv --schedule s.json --tle sat.tle --station 35.7,139.7,40 "
            "--positions xy.csv",
        ),
    )


def solve(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Sheets, logs, saved runs or recordings."),
    ],
    separate: Annotated[
        bool, typer.Option("--separate", help="A result for each log or unit, and a summary.")
    ] = False,
    theta_deg: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The source's direction in each log.")
    ] = None,
    phi_deg: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="The source's phi in each log.  [default: 0, toward +x]"
        ),
    ] = None,
    temperature_c: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The array's temperature in each log.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the result, corrections and report.")
    ] = None,
    schedule: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="From `arraycal timed`: FILE is its recording."),
    ] = None,
    analysis: AnalysisOptions = GROUP,
    phase_sign: PhaseSignOption = None,
    layout: LayoutOptions = GROUP,
    columns: ColumnOptions = GROUP,
    times: TimeOptions = GROUP,
    overpass: OverpassOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Solve readings that were taken earlier, by any means.

    FILE may be a sheet from `plan`, any table of states and powers (CSV, .xlsx, .npy, .npz or
    .mat), a log or grid of element, state and power, or the folder or run.jsonl of a calibration.
    With --schedule it is a table of powers, an analyser's zero-span export, a log of rtl_power or
    hackrf_sweep, or IQ samples. In a table with no header, columns go by their numbers, from 1.

    Readings may be complex, or at several frequencies. Several FILEs of one set-up give one result.
    A table of `file,theta_deg` stands for the logs that it lists, and gives the positions.

    A source that moves needs the layout, and its path: from columns theta_deg and phi_deg, from
    --look-angles, or from --tle and --station. The result is then for boresight.
    """
    from arraycal._workflows.solve import solve

    with spinner_until_progress("Solving") as progress:
        result = solve(
            files,
            separate=separate,
            directions_deg=_directions(theta_deg, phi_deg),
            temperature_c=_temperatures(temperature_c),
            out=out,
            schedule=schedule,
            phase_sign=sign_from(phase_sign),
            progress=progress,
            **analysis,
            **layout,
            **columns,
            **times,
            **overpass,
        )
    conclude(result, as_json, out)


def _temperatures(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(
            "The temperatures are not a number for each log",
            "Give them like --temperature-c -30,25,85",
        ) from None


def _directions(theta_deg: str | None, phi_deg: str | None) -> list[tuple[float, float]] | None:
    if theta_deg is None and phi_deg is None:
        return None
    try:
        thetas, phis = (
            [float(a) for a in text.split(",")] for text in (theta_deg or "", phi_deg or "0")
        )
        return list(zip(thetas, phis * len(thetas) if len(phis) == 1 else phis, strict=True))
    except ValueError:
        raise InputError(
            "The directions are not an angle for each log",
            "Give them like --theta-deg 0,20,20 --phi-deg 0,0,90",
        ) from None
