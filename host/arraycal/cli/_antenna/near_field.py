"""`arraycal antenna near-field`, and its planner `plan-scan`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.words import number
from arraycal.cli._antenna import _options as options
from arraycal.cli._antenna._output import OutOption, finish
from arraycal.cli._output import JsonFlag, example, show, show_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from arraycal.antenna import NearField, ScanPlan

_FREQUENCY_HELP = "The frequency of the scan."
_RADIUS_HELP = "From the antenna's axis to the probe."


def register(app: typer.Typer) -> None:
    epilog = example(
        "arraycal antenna near-field --example --out pattern",
        "arraycal antenna near-field scan.csv --frequency-hz 2e9 --radius-m 0.075",
    )
    app.command("near-field", epilog=epilog)(command)
    epilog = example("arraycal antenna plan-scan --frequency-hz 2e9 --radius-m 0.075 --elements 8")
    app.command("plan-scan", epilog=epilog)(plan_command)


def command(
    scan: Annotated[
        Path | None, typer.Argument(metavar="SCAN.csv", help="E_z as a table of z_m,real,imag.")
    ] = None,
    frequency_hz: Annotated[float | None, typer.Option(metavar="F", help=_FREQUENCY_HELP)] = None,
    radius_m: Annotated[float | None, typer.Option(metavar="A", help=_RADIUS_HELP)] = None,
    antenna_m: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="BOTTOM TOP", help="The antenna's ends.  [default: from the scan]"),
    ] = None,
    use_example: options.ExampleFlag = False,
    as_json: JsonFlag = False,
    out: OutOption = None,
) -> None:
    """Far-field pattern from a scan beside an antenna.

    The antenna must be symmetric about the axis that the scan runs along.
    """
    from arraycal.antenna import _examples, near_field
    from arraycal.antenna._scan import read_scan

    if use_example:
        files = _examples.near_field_files()
        scan = options.write_example("near-field", files, scan, frequency_hz, radius_m) / "scan.csv"
        frequency_hz, radius_m = _examples.SCAN_FREQUENCY_HZ, _examples.SCAN_RADIUS_M
    table = read_scan(options.needed(scan, "SCAN.csv"))
    result = near_field(
        table.z_m,
        table.field,
        options.needed(frequency_hz, "--frequency-hz"),
        options.needed(radius_m, "--radius-m"),
        antenna_m=antenna_m,
    )
    values = {
        "theta_deg": result.theta_deg,
        "pattern_db": result.pattern_db,
        "field_real": result.field.real,
        "field_imag": result.field.imag,
    }
    valid = (result.theta_deg >= result.valid_deg[0]) & (result.theta_deg <= result.valid_deg[1])
    summary = {"peak_deg": result.peak_deg, "valid_deg": result.valid_deg, "end_db": result.end_db}
    finish(
        "near-field",
        {**values, **summary},
        show=lambda: _show(result, valid.tolist()),
        columns={**values, "valid": valid.astype(int)},
        draw=lambda: _draw(result),
        warnings=[*table.warnings, *result.warnings],
        flagged=result.flagged,
        as_json=as_json,
        out=out,
    )


def plan_command(
    frequency_hz: Annotated[float, typer.Option(metavar="F", help=_FREQUENCY_HELP)],
    radius_m: Annotated[float, typer.Option(metavar="A", help=_RADIUS_HELP)],
    error_percent: Annotated[
        float, typer.Option(metavar="P", help="The rms error allowed, of the broadside field.")
    ] = 1.0,
    elements: Annotated[
        int,
        typer.Option(
            metavar="N", help="The number of half-wave dipoles in line. 1 is the worst case."
        ),
    ] = 1,
    spacing_wavelengths: Annotated[
        float, typer.Option(metavar="D", help="Between the dipoles' centres.")
    ] = 0.75,
    as_json: JsonFlag = False,
    out: OutOption = None,
) -> None:
    """Find how long a near-field scan must be."""
    from arraycal.antenna import plan_scan

    plan = plan_scan(
        frequency_hz,
        radius_m,
        error_percent,
        elements=elements,
        spacing_wavelengths=spacing_wavelengths,
    )
    finish(
        "plan-scan",
        {key: value for key, value in asdict(plan).items() if key != "curve"},
        show=lambda: _show_plan(plan),
        columns={
            "overscan_m": [overscan for overscan, _ in plan.curve],
            "error_percent": [error for _, error in plan.curve],
        },
        draw=lambda: _draw_plan(plan),
        warnings=(),
        flagged=False,
        as_json=as_json,
        out=out,
    )


def _draw(result: "NearField") -> "Figure":
    from arraycal.antenna._figures import near_field_figure

    return near_field_figure(result)


def _draw_plan(plan: "ScanPlan") -> "Figure":
    from arraycal.antenna._figures import scan_plan_figure

    return scan_plan_figure(plan)


def _show(result: "NearField", valid: list[bool]) -> None:
    rows = (
        [f"{theta:g}", number(level, 1), "" if good else "outside the valid angles"]
        for theta, level, good in zip(result.theta_deg, result.pattern_db, valid, strict=True)
        if theta % 15 == 0 or theta == result.peak_deg
    )
    show_table("Far field", ["θ °", "pattern dB", ""], rows, left=(2,))
    low, high = result.valid_deg
    show(
        f"The peak is at {result.peak_deg:g}°. The pattern is valid from {low:.0f}° to {high:.0f}°."
    )


def _show_plan(plan: "ScanPlan") -> None:
    rows = [
        ["scan length", f"{plan.length_m:.4g} m"],
        ["past each end", f"{plan.overscan_m:.4g} m"],
        ["step", f"{plan.step_m:.4g} m"],
        ["samples", str(plan.samples)],
        ["truncation error", f"{plan.error_percent:.2f} %"],
        ["valid angles", f"{plan.valid_deg[0]:.0f}° to {plan.valid_deg[1]:.0f}°"],
    ]
    show_table("Near-field scan", ["quantity", "value"], rows, left=(0,))
