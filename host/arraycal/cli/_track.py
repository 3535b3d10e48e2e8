"""`arraycal track`: an earlier calibration brought up to date, in service if need be."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from arraycal._values.errors import InputError, check_unused
from arraycal._values.options import (
    ColumnOptions,
    ConnectionOptions,
    LayoutOptions,
    OverpassOptions,
    StatusOptions,
    TimeOptions,
)
from arraycal.cli._array import CalDirOption, DeviceOption, PhaserOption, SdrOption, chosen_array
from arraycal.cli._check import BaselineAverageOption, BaselineSettleOption, ForceFlag, OutOption
from arraycal.cli._conclude import conclude
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import JsonFlag, example
from arraycal.cli._port import OptionalPortOption, interruptible
from arraycal.cli._progress import progress_bars


def register(app: typer.Typer) -> None:
    add_command(
        app,
        track,
        example(
            "arraycal track --port COM5 --baseline pickup --in-service 0.1 --apply",
            "arraycal track beams.csv --baseline pickup --far-field chamber --out today",
        ),
    )


def track(
    baseline: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The --out folder of a calibration at this detector."),
    ],
    log: Annotated[
        Path | None,
        typer.Argument(metavar="[LOG]", help="States and powers, in place of measuring."),
    ] = None,
    far_field: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A far-field calibration made with the baseline."),
    ] = None,
    in_service_db: Annotated[
        float | None,
        typer.Option("--in-service", metavar="DB", help="The most that the traffic beam may dip."),
    ] = None,
    max_readings: Annotated[
        int | None,
        typer.Option(help="The readings to take.  [default: 16 an element in service, or else 4]"),
    ] = None,
    port: OptionalPortOption = None,
    device: DeviceOption = None,
    phaser: PhaserOption = None,
    sdr: SdrOption = None,
    cal_dir: CalDirOption = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Take the drift out of the commanded beam.")
    ] = False,
    force: ForceFlag = False,
    out: OutOption = None,
    schedule: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="From `arraycal timed`: LOG is its recording."),
    ] = None,
    settle_us: BaselineSettleOption = None,
    average: BaselineAverageOption = None,
    connection: ConnectionOptions = GROUP,
    columns: ColumnOptions = GROUP,
    statuses: StatusOptions = GROUP,
    layout: LayoutOptions = GROUP,
    times: TimeOptions = GROUP,
    overpass: OverpassOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Find the drift of every element, even while the array carries traffic.

    The detector may be a pickup antenna. With --far-field, the result is that calibration brought
    up to date. Exits with 1 if an element has drifted or failed, even if --apply corrected it.
    """
    from arraycal._workflows.track import track

    if not apply:
        check_unused("tracking without --apply", {"cal_dir": cal_dir})
    if log is not None:
        check_unused("a log", {"port": port, "device": device, "phaser": phaser, "sdr": sdr})
        if not (log.is_file() or log.is_dir()):
            raise InputError(f"There is no file {log}", "Give a log, or an array with --port")
    elif (port, device, phaser) == (None, None, None):
        raise InputError("Nothing was given to track", "Give a log, --port, --device or --phaser")
    source = (
        contextlib.nullcontext(log)
        if log
        else chosen_array(port, device, phaser, sdr, layout["frequency_hz"], cal_dir)
    )
    with interruptible(), source as array_or_log, progress_bars() as progress:
        result = track(
            array_or_log,
            baseline=baseline,
            far_field=far_field,
            in_service_db=in_service_db,
            max_readings=max_readings,
            apply=apply,
            force=force,
            out=out,
            schedule=schedule,
            settle_us=settle_us,
            average=average,
            progress=progress,
            **connection,
            **columns,
            **statuses,
            **layout,
            **times,
            **overpass,
        )
    conclude(result, as_json, out)
