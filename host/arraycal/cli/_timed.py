"""`arraycal timed`: have the controller play a plan, for a ground station to record."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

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
            "arraycal timed --port /dev/ttyACM0 --start 2026-01-31T14:05:09Z --out schedule.json",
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
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="In place of --delay-s: the start time with its zone, as `budget` lists it.",
        ),
    ] = None,
    simulate: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="With no --port: simulate the array of --seed."),
    ] = None,
    overpass: Annotated[
        bool,
        typer.Option(
            "--overpass",
            help="Simulate a low orbit, and save its TLE and look angles too. A "
            "FILE.sigmf-meta gets IQ samples.",
        ),
    ] = False,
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
    if port is not None and not (simulate or array or receiver or overpass):
        with interruptible():
            schedule = timed(
                port,
                out=out,
                method=method,
                dwell_ms=dwell_ms,
                delay_s=delay_s,
                start=start,
                **rows,
                **connection,
            )
        when = f"at {start}" if start else f"in {delay_s:g} s" if delay_s else "now"
        outcome, flags = f"The run starts {when}.", list[str]()
    elif simulate is not None and not (port or connection["record"] or delay_s or start):
        schedule, flags = _simulate(timing, out, simulate, array, receiver, overpass)
        outcome = f"A simulated recording is in {simulate}."
    else:
        raise InputError(
            "A timed run is played either by a controller or by the simulator",
            "Give --port URL (with any --delay-s or --start), or --simulate FILE.csv (with any "
            "--array, --receiver and --overpass)",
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
    recording = str(simulate or "RECORDING")
    show(shlex.join(["arraycal", "solve", recording, "--schedule", str(out), *flags]))


def _simulate(
    timing: "Timing",
    out: Path,
    recording: Path,
    array: Path | None,
    receiver: Path | None,
    overpass: bool,
) -> tuple["Schedule", list[str]]:
    """This joins the host to the simulator, which only a command may import.

    It returns the schedule, and the further flags with which to solve the recording.
    """
    from arraycal._formats.schedule import save_schedule
    from arraycal._tables.write import write_atomic
    from arraycal._values.plans import MAX_SEED
    from arraycal_hil import OverpassSettings, ReceiverSettings, World, load_settings, record

    check_whole("--seed", timing.rows["seed"], 0, MAX_SEED)
    world = World(load_settings(array) if array else None, timing.rows["seed"])
    settings = load_settings(receiver, ReceiverSettings) if receiver else ReceiverSettings()
    if overpass and not settings.overpass:
        settings = settings.model_copy(update={"overpass": OverpassSettings()})
    timing = replace(timing, in_overpass=bool(settings.overpass))
    schedule = timing.schedule(world.settings.bits, world.states.tobytes(), None)
    heard = record(world, schedule.plan, schedule.dwell_us, schedule.tag, settings)
    files, flags = _files(heard, world, recording)
    for path in files:
        if path.exists() or path.resolve() == out.resolve():
            raise InputError(
                f"{path} is taken, and may hold readings",
                "Give --simulate another name, or move it away",
            )
    save_schedule(schedule, out)
    for path, content in files.items():
        write_atomic(path, content)
    return schedule, flags


def _files(heard: Any, world: Any, recording: Path) -> tuple[dict[Path, str | bytes], list[str]]:
    """What a simulated run leaves in each file, and the flags that give `solve` its geometry."""
    is_iq = recording.suffix == ".sigmf-meta"
    if not (heard.flight and heard.downlink):
        if is_iq:
            raise InputError("IQ samples are simulated only of an overpass", "Give --overpass")
        return {recording: heard.csv()}, []
    tle, angles = (recording.parent / (recording.stem + end) for end in (".tle", "-angles.csv"))
    if recording == tle:
        raise InputError(f"{tle} is where the TLE goes", "Give --simulate a FILE.csv")
    files: dict[Path, str | bytes] = {tle: heard.flight.tle(), angles: heard.look_angles_csv()}
    if is_iq:
        files[recording], files[recording.with_suffix(".sigmf-data")] = heard.downlink.sigmf()
    else:
        files[recording] = heard.csv()
    flags = ["--tle", str(tle), "--station={},{},{:g}".format(*heard.flight.station)]
    if any(mounting := heard.flight.settings.mounting_deg):
        flags.append("--mounting={:g},{:g},{:g}".format(*mounting))
    elements, columns = len(world.positions), world.settings.columns or len(world.positions)
    if elements % columns == 0 and not world.settings.places:
        spacing = f"{world.settings.spacing_wavelengths:g}"
        grid = ["--grid", f"{columns}x{elements // columns}", "--spacing-wavelengths", spacing]
        return files, flags + grid
    places = recording.parent / f"{recording.stem}-positions.csv"
    rows = (f"{number},{x:g},{y:g}\n" for number, (x, y) in enumerate(world.positions.tolist()))
    files[places] = "element,x_wavelengths,y_wavelengths\n" + "".join(rows)
    return files, [*flags, "--positions", str(places)]
