"""`arraycal status`: what a controller is, and how it is faring."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.options import PortOptions
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import FLAGGED, JsonFlag, example, show, show_json, show_table, warn
from arraycal.cli._port import PortOption, interruptible

if TYPE_CHECKING:
    from arraycal._workflows.status import ControllerStatus


def register(app: typer.Typer) -> None:
    add_command(app, status, example("arraycal status --port /dev/ttyACM0"))


def status(
    port: PortOption,
    abort: Annotated[
        bool, typer.Option("--abort", help="First end any run, and put the beam back.")
    ] = False,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Show what a controller is, its last run and its error counters.

    Exits with 1 if its beam is not whole, a timed run was late or lost, or its shifters, detector,
    storage or firmware have failed since it booted.
    """
    from arraycal._workflows.status import status

    with interruptible():
        found = status(port, abort=abort, **connection)
    if as_json:
        show_json({"format": "arraycal-status/1", **asdict(found)})
    else:
        _show(found)
    warn(found.warnings)
    if not found.healthy:
        raise typer.Exit(FLAGGED)


def _show(now: "ControllerStatus") -> None:
    from arraycal._sources.link import Info
    from arraycal._sources.link.law import Law
    from arraycal_protocol import COUNTERS

    info = Info(**now.controller)
    trims = f"{info.max_trim} trims of {info.trim_step_mdb / 1000:g} dB"
    stored = f"table {now.generation}" if now.generation else "no table"
    lines = {
        "Board": info.identity or "has no identity",
        "Firmware": f"{info.firmware}, protocol {info.protocol}, "
        f"on {info.runtime} {info.runtime_version}",
        "Array": f"{info.elements} elements of {info.bits} bits, "
        f"{trims if info.max_trim else 'no gain control'}",
        "Detector": f"{Law(info.detector_law)}; "
        f"clips at {info.min_count:,} and {info.max_count:,} counts",
        "Log": f"{info.buffer:,} readings",
        "Storage": stored if info.has_storage else "none",
        "Run": now.state.replace("_", " ") + (f", at reading {now.taken:,}" if now.taken else ""),
    }
    for name, text in lines.items():
        show(f"{name:10}{text}")
    show()
    rows = ((name, f"{count:,}", COUNTERS[name]) for name, count in now.counters.items())
    show_table("", ("Counter", "Since boot", "Meaning"), rows, left=(0, 2))
