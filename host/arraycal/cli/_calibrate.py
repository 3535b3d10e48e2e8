"""`arraycal calibrate`: measure an array through its controller."""

import time
from pathlib import Path
from typing import Annotated

import typer

from arraycal._values.options import (
    AnalysisOptions,
    ConnectionOptions,
    LayoutOptions,
    PlanOptions,
)
from arraycal.cli._array import CalDirOption, DeviceOption, PhaserOption, SdrOption, chosen_array
from arraycal.cli._conclude import PhaseSignOption, conclude, sign_from
from arraycal.cli._correct import ProbeMetresOption, ProbeOption
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import JsonFlag, example, unused_folder
from arraycal.cli._port import OptionalPortOption, interruptible
from arraycal.cli._progress import progress_bars


def register(app: typer.Typer) -> None:
    add_command(
        app,
        calibrate,
        example(
            "arraycal calibrate --port /dev/ttyACM0 --apply --out first-run",
            "arraycal calibrate --port COM5 --in-service 0.5 --baseline first-run",
            "arraycal calibrate --device board.toml --meter tinysa:COM6 --frequency-hz 915e6",
            "arraycal calibrate --phaser ip:phaser.local --sdr ip:phaser.local:50901",
        ),
    )


def calibrate(
    port: OptionalPortOption = None,
    device: DeviceOption = None,
    phaser: PhaserOption = None,
    sdr: SdrOption = None,
    cal_dir: CalDirOption = None,
    connection: ConnectionOptions = GROUP,
    apply: Annotated[
        bool,
        typer.Option("--apply", help="Leave the corrections in place, unless they measure worse."),
    ] = False,
    store: Annotated[
        bool, typer.Option("--store", help="As --apply, and keep them on the board for every boot.")
    ] = False,
    force: Annotated[
        bool,
        typer.Option("--force", help="Accept another board's run or baseline, or an outdated run."),
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="For the readings, the result and the report.  [default: arraycal-DATE-TIME]",
        ),
    ] = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Go on with the run that was saved here.")
    ] = None,
    plan: PlanOptions = GROUP,
    analysis: AnalysisOptions = GROUP,
    phase_sign: PhaseSignOption = None,
    layout: LayoutOptions = GROUP,
    probe_wavelengths: ProbeOption = None,
    probe_m: ProbeMetresOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure an array through its controller, a text board or a Phaser.

    Finds each element's amplitude, phase, status and correction. Readings are saved as they
    arrive, and the beam is put back however the run ends.
    """
    from arraycal._formats.run import run_path
    from arraycal._workflows.calibrate import calibrate

    out = out or (
        run_path(resume).parent
        if resume
        else unused_folder(time.strftime("arraycal-%Y%m%d-%H%M%S"))
    )
    with (
        interruptible(),
        chosen_array(port, device, phaser, sdr, layout["frequency_hz"], cal_dir) as array,
        progress_bars() as progress,
    ):
        result = calibrate(
            array,
            apply=apply,
            store=store,
            force=force,
            out=out,
            resume=resume,
            phase_sign=sign_from(phase_sign) or 1,
            probe_wavelengths=probe_wavelengths,
            probe_m=probe_m,
            progress=progress,
            **connection,
            **plan,
            **analysis,
            **layout,
        )
    conclude(result, as_json, out)
