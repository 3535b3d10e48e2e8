"""`arraycal demo`: a whole calibration of a simulated array with a few faults."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from arraycal.cli._conclude import present
from arraycal.cli._output import JsonFlag, example, say, unused_folder
from arraycal.cli._progress import progress_bars

_COLUMNS, _ROWS = 6, 4


def register(app: typer.Typer) -> None:
    app.command(epilog=example("arraycal demo", "arraycal demo --in-service"))(demo)


def demo(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the run and the report.  [default: arraycal-demo]"),
    ] = None,
    runtime: Annotated[
        Literal["cpython", "micropython"], typer.Option(help="What the controller runs on.")
    ] = "cpython",
    in_service: Annotated[
        bool, typer.Option("--in-service", help="Track a warming array from a pickup antenna.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate a simulated array that has a few faults.

    The real controller runs behind a loopback port, and the host drives it over the serial
    protocol, just as it would a board.
    """
    from arraycal._values.geometry import grid_positions
    from arraycal._workflows.calibrate import calibrate
    from arraycal_hil import ArraySettings, DetectorSettings, Fault, simulate

    out = out or unused_folder("arraycal-demo")
    if in_service:
        from arraycal.cli._demo_service import demo_in_service

        present(demo_in_service(out, runtime), as_json, out)
        return
    array = ArraySettings(
        elements=_COLUMNS * _ROWS,
        state_errors="per_bit",
        detector=DetectorSettings(law="log"),
        faults=(
            Fault(element=4, kind="dead"),
            Fault(element=13, kind="weak", db=14),
            Fault(element=20, kind="stuck_bit", bit=3, level=1),
        ),
    )
    with simulate(array, seed=1, runtime=runtime) as simulation:
        say(
            f"Simulating {array.elements} uncalibrated elements, with the controller on {runtime}. "
            "Planted: element 4 is dead, 13 is weak, and 20 has bit 3 stuck."
        )
        with progress_bars() as progress:
            result = calibrate(
                simulation.url,
                apply=True,
                out=out,
                positions=grid_positions(_COLUMNS, _ROWS, 0.5),
                progress=progress,
            )
    present(result, as_json, out)
