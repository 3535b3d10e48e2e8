"""`arraycal timed`: have the controller play a plan, for a ground station to record."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from arraycal._values.errors import InputError, check_whole
from arraycal._values.options import (
    PortOptions,
    RowOptions,
)
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import JsonFlag, example, show, show_json
from arraycal.cli._port import interruptible

if TYPE_CHECKING:
    from arraycal._values.schedule import Schedule
    from arraycal._workflows.timed import Timing


def register(app: typer.Typer) -> None:
    add_command(
        app,
        timed,
        example(
            "arraycal timed --port /dev/ttyACM0 --dwell-ms 20 --delay-s 60 --out schedule.json",
            "arraycal timed --simulate overpass.csv --out schedule.json",
            "arraycal solve overpass.csv --schedule schedule.json",
        ),
    )


def timed(
    out: Annotated[Path, typer.Option(metavar="FILE.json", help="Where to save the schedule.")],
    port: Annotated[
        str | None, typer.Option(metavar="URL", help="The controller, as any pyserial URL.")
    ] = None,
    method: Annotated[
        Literal["rev", "multi", "coded", "states"],
        typer.Option(help="rev and multi start from the present beam."),
    ] = "coded",
    rows: RowOptions = GROUP,
    dwell_ms: Annotated[
        float | None,
        typer.Option(
            help="How long each row is held: 4 of the receiver's samples or more.  "
            "[default: 10, or what the board needs]"
        ),
    ] = None,
    delay_s: Annotated[float, typer.Option(help="The wait before the run starts.")] = 0,
    simulate: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="With no --port: simulate the array of --seed."),
    ] = None,
    array: Annotated[
        Path | None, typer.Option(metavar="ARRAY.toml", help="The simulated array.")
    ] = None,
    receiver: Annotated[
        Path | None,
        typer.Option(metavar="RECEIVER.toml", help="The simulated receiver and overpass."),
    ] = None,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Play a plan at a fixed dwell, for a ground station to record.

    Saves the schedule, starts the run and returns. The controller needs no link meanwhile, and puts
    the beam back at the end. Give the recording and the schedule to `arraycal solve`.
    """
    from arraycal._formats.schedule import schedule_document
    from arraycal._workflows.timed import Timing, timed

    timing = Timing(method, rows, dwell_ms, delay_s)
    if port is not None and not (simulate or array or receiver):
        with interruptible():
            schedule = timed(
                port,
                out=out,
                method=method,
                dwell_ms=dwell_ms,
                delay_s=delay_s,
                **rows,
                **connection,
            )
        outcome = f"The run starts {f'in {delay_s:g} s' if delay_s else 'now'}."
    elif simulate is not None and not (port or connection["record"] or delay_s):
        schedule = _simulate(timing, out, simulate, array, receiver)
        outcome = f"A simulated recording is in {simulate}."
    else:
        raise InputError(
            "A timed run is played either by a controller or by the simulator",
            "Give --port URL (with any --delay-s), or --simulate FILE.csv (with any --array "
            "and --receiver)",
        )
    if as_json:
        show_json(schedule_document(schedule))
        return
    show(
        f"{schedule.plan.count:,} readings of {schedule.plan.elements:,} elements take "
        f"{schedule.duration_s:,.2f} s with their markers, "
        f"at {schedule.dwell_us / 1000:g} ms each. {outcome}"
    )
    if simulate is None:
        show(f"Record the power {4e6 / schedule.dwell_us:,.4g} times a second or more. Then:")
    show(shlex.join(["arraycal", "solve", str(simulate or "RECORDING"), "--schedule", str(out)]))


def _simulate(
    timing: "Timing",
    out: Path,
    recording: Path,
    array: Path | None,
    receiver: Path | None,
) -> "Schedule":
    """This joins the host to the simulator, which only a command may import."""
    from arraycal._formats.schedule import save_schedule
    from arraycal._tables.write import write_atomic
    from arraycal._values.plans import MAX_SEED
    from arraycal_hil import ReceiverSettings, World, load_settings, record

    if recording.exists() or recording.resolve() == out.resolve():
        raise InputError(
            f"{recording} is taken, and may hold readings",
            "Give --simulate another name, or move it away",
        )
    check_whole("--seed", timing.rows["seed"], 0, MAX_SEED)
    world = World(load_settings(array) if array else None, timing.rows["seed"])
    schedule = timing.schedule(world.settings.bits, world.states.tobytes(), None)
    settings = load_settings(receiver, ReceiverSettings) if receiver else ReceiverSettings()
    heard = record(world, schedule.plan, schedule.dwell_us, schedule.tag, settings)
    save_schedule(schedule, out)
    write_atomic(recording, heard.csv())
    return schedule
