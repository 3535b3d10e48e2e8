"""`arraycal correct`: states and trims from a saved result."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arraycal._values.errors import InputError
from arraycal._values.options import LayoutOptions, TaperOptions
from arraycal.cli._groups import GROUP, add_command, flag
from arraycal.cli._output import (
    FLAGGED,
    MOST_ROWS,
    JsonFlag,
    example,
    say,
    show,
    show_json,
    show_table,
    warn,
)
from arraycal.cli._progress import spinner

if TYPE_CHECKING:
    from arraycal._values.corrections import Corrections

_Point = tuple[float, float, float]
ProbeOption = Annotated[
    _Point | None, typer.Option(metavar="X Y Z", help="Remove the path to a probe that stood here.")
]
ProbeMetresOption = Annotated[
    _Point | None, typer.Option(metavar="X Y Z", help="The same in metres.")
]
_MOST_ANGLES = 1801  # a tenth of a degree from horizon to horizon


def register(app: typer.Typer) -> None:
    add_command(
        app,
        _correct,
        example(
            "arraycal correct results --grid 4x4 --spacing-wavelengths 0.5 --theta-deg 20",
            "arraycal correct results --positions xy.csv --taper taylor:30 --theta-deg -60:60:1",
        ),
        "correct",
    )


def _correct(
    result: Annotated[Path, typer.Argument(help="A result.json, or the folder that holds it.")],
    layout: LayoutOptions = GROUP,
    probe_wavelengths: ProbeOption = None,
    probe_m: ProbeMetresOption = None,
    theta_deg: Annotated[
        str | None,
        typer.Option(metavar="DEG", help="Steer this far from boresight (+z); or FIRST:LAST:STEP."),
    ] = None,
    phi_deg: Annotated[
        str | None,
        typer.Option(
            metavar="DEG",
            help="Steer in this plane: 0 (default) toward +x, 90 toward +y; or a range.",
        ),
    ] = None,
    directions: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="A beam for each theta_deg and phi_deg.")
    ] = None,
    temperature_c: Annotated[
        str | None,
        typer.Option(
            metavar="°C",
            help="For results across temperature: the temperature to correct for, or "
            "FIRST:LAST:STEP.",
        ),
    ] = None,
    taper: Annotated[str | None, flag(TaperOptions, "taper")] = None,
    phase_sign: Annotated[
        int | None,
        typer.Option(
            help="1 if a higher state advances the phase, -1 if it lags. Default: as saved."
        ),
    ] = None,
    max_trim: Annotated[
        int | None,
        typer.Option(
            help="Steps of attenuation; 0 for none. Default: as measured, or the controller's."
        ),
    ] = None,
    trim_step_db: Annotated[float | None, typer.Option(help="The size of one such step.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write corrections or beams as .csv, .json and .h here."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a result into shifter states and gain trims.

    Given the elements' positions, remove the path to a nearby probe and steer the beam. A range
    or a file of directions, or a range of temperatures, gives a table of beams.
    Exits with 1 if the result has a flagged element or check.
    """
    from arraycal._formats.beam_table import beam_table_document, table_warnings
    from arraycal._formats.corrections import corrections_document
    from arraycal._formats.results import load_either, load_one
    from arraycal._workflows.beams import beam_table, correct

    if theta_deg is None and phi_deg is not None:
        raise InputError("--phi-deg gives only the plane to steer in", "Give --theta-deg too")
    if theta_deg is not None and directions is not None:
        raise InputError("The directions are given twice", "Give --theta-deg or --directions")
    thetas = [] if theta_deg is None else _angles("--theta-deg", theta_deg)
    aims = [(theta, phi) for phi in _angles("--phi-deg", phi_deg or "0") for theta in thetas]
    wanted_c = None if temperature_c is None else _angles("--temperature-c", temperature_c)
    saved = load_either(result) if wanted_c else load_one(result, layout["frequency_hz"])
    options: dict[str, Any] = {
        **layout,
        "probe_wavelengths": probe_wavelengths,
        "probe_m": probe_m,
        "phase_sign": phase_sign,
        "max_trim": max_trim,
        "trim_step_db": trim_step_db,
        "taper": taper,
        "out": out,
    }
    beams: Sequence[Corrections]
    if is_table := bool(directions or ":" in f"{theta_deg}{phi_deg}{temperature_c}"):
        with spinner("Forming the beams"):
            beams = beam_table(saved, directions or aims or None, temperature_c=wanted_c, **options)
    else:
        options["temperature_c"] = wanted_c[0] if wanted_c else None
        beams = (correct(saved, steer_deg=aims[0] if aims else None, **options),)
    if as_json:
        show_json(beam_table_document(beams) if is_table else corrections_document(beams[0]))
    elif is_table:
        _show_beams(beams)
    else:
        _show(beams[0])
    warn(table_warnings(beams))
    if out is not None:
        stem = "beams" if is_table else "corrections"
        say(f"Wrote {stem}.csv, {stem}.json and {stem}.h in {out}")
    if not saved.healthy:
        raise typer.Exit(FLAGGED)


def _angles(flag: str, text: str) -> list[float]:
    """One angle or temperature, or FIRST:LAST:STEP with both ends included."""
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) == 1:
        return numbers
    steps = (numbers[1] - numbers[0]) / numbers[2] if len(numbers) == 3 and numbers[2] else -1
    if not 0 <= steps < _MOST_ANGLES:
        raise InputError(
            f"{flag} {text} is not {'an angle' if 'deg' in flag else 'a number'}, or a range "
            f"of up to {_MOST_ANGLES:,}",
            "Give it like 20, or as FIRST:LAST:STEP like -60:60:1",
        )
    return [round(numbers[0] + n * numbers[2], 9) for n in range(math.floor(steps + 1e-9) + 1)]


def _show_beams(beams: "Sequence[Corrections]") -> None:
    from arraycal._report.tables import beam_rows

    show_table("", *beam_rows(beams, MOST_ROWS), left=())
    show(f"--json and --out give the settings of all {len(beams):,} beams.")


def _show(corrections: "Corrections") -> None:
    from arraycal._report.summary import beam_lines
    from arraycal._report.tables import setting_rows
    from arraycal.cli._show_result import show_line

    for line in beam_lines(corrections):
        show_line(line)
    show()
    show_table("", *setting_rows(corrections, MOST_ROWS), left=(0, 1))
    if len(corrections.elements) > MOST_ROWS:
        show(f"--json and --out give all {len(corrections.elements):,} elements.")
