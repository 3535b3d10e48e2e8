"""`arraycal check`: what has changed since a calibration."""

from pathlib import Path
from typing import Annotated

import typer

from arraycal._values.errors import check_unused
from arraycal._values.options import ConnectionOptions, LayoutOptions, StatusOptions
from arraycal.cli._array import CalDirOption, DeviceOption, PhaserOption, SdrOption, chosen_array
from arraycal.cli._conclude import conclude
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import JsonFlag, example
from arraycal.cli._port import OptionalPortOption, interruptible
from arraycal.cli._progress import progress_bars

# `track` shares these.
ForceFlag = Annotated[bool, typer.Option("--force", help="Accept another board's baseline.")]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A new folder for the readings, result and report."),
]
BaselineSettleOption = Annotated[
    int | None, typer.Option(help="The wait before a reading.  [default: the baseline's]")
]
BaselineAverageOption = Annotated[
    int | None, typer.Option(help="The samples in each reading.  [default: the baseline's]")
]


def register(app: typer.Typer) -> None:
    add_command(
        app,
        check,
        example(
            "arraycal check --port /dev/ttyACM0 --baseline first-run",
            "arraycal check --port COM5 --baseline first-run --apply --out monday",
        ),
    )


def check(
    baseline: Annotated[
        Path, typer.Option(metavar="DIR", help="The --out folder of a calibration of this array.")
    ],
    port: OptionalPortOption = None,
    device: DeviceOption = None,
    phaser: PhaserOption = None,
    sdr: SdrOption = None,
    cal_dir: CalDirOption = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Bring the changed elements back into the beam.")
    ] = False,
    force: ForceFlag = False,
    out: OutOption = None,
    settle_us: BaselineSettleOption = None,
    average: BaselineAverageOption = None,
    connection: ConnectionOptions = GROUP,
    statuses: StatusOptions = GROUP,
    layout: LayoutOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Find what has changed since a calibration, from a short run.

    Names the changed elements, says by how much, and says how small a change would have been seen.
    The beam is put back however the run ends.
    """
    from arraycal._workflows.check import check

    if not apply:
        check_unused("a check without --apply", {"cal_dir": cal_dir})
    with (
        interruptible(),
        chosen_array(port, device, phaser, sdr, layout["frequency_hz"], cal_dir) as array,
        progress_bars() as progress,
    ):
        result = check(
            array,
            baseline=baseline,
            settle_us=settle_us,
            average=average,
            apply=apply,
            out=out,
            force=force,
            progress=progress,
            **connection,
            **statuses,
            **layout,
        )
    conclude(result, as_json, out)
