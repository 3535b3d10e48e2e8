"""`arraycal hold`: the controller keeps the array calibrated in service, with no host."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.options import PortOptions
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import FLAGGED, JsonFlag, example, show, show_json
from arraycal.cli._port import PortOption, interruptible

if TYPE_CHECKING:
    from arraycal._workflows.hold import HoldReport

_EXAMPLES = {
    "start": "arraycal hold start --port COM5 --baseline pickup --in-service 0.1",
    "read": "arraycal hold read --port COM5 --baseline pickup --out today",
    "stop": "arraycal hold stop --port COM5 --clear",
}
_BASELINE = typer.Option(metavar="DIR", help="The --out folder of a calibration at the pickup.")
_FarField = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A far-field calibration made with the baseline.")
]


def register(app: typer.Typer) -> None:
    hold = typer.Typer(
        help="Have the controller keep the array calibrated by itself.",
        epilog=example(*_EXAMPLES.values()),
        no_args_is_help=True,
    )
    for command in (_start, _read, _stop):
        name = command.__name__.removeprefix("_")
        add_command(hold, command, example(_EXAMPLES[name]), name)
    app.add_typer(hold, name="hold")


def _start(
    port: PortOption,
    baseline: Annotated[Path, _BASELINE],
    in_service_db: Annotated[
        float,
        typer.Option("--in-service", metavar="DB", help="The most that the traffic beam may dip."),
    ],
    far_field: _FarField = None,
    rest_ms: Annotated[int, typer.Option(help="The wait between two elements' turns.")] = 0,
    fade: Annotated[
        bool, typer.Option("--fade", help="Let frozen corrections fade away, as suits an orbit.")
    ] = False,
    settle_us: Annotated[
        int | None, typer.Option(help="The wait before a reading.  [default: the baseline's]")
    ] = None,
    average: Annotated[
        int | None, typer.Option(help="The samples in each reading.  [default: the baseline's]")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Accept another board's baseline.")
    ] = False,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Store a reference, and hold the array to it from now on and after every boot."""
    from arraycal._workflows.hold import hold_start

    with interruptible():
        report = hold_start(
            port,
            baseline=baseline,
            in_service_db=in_service_db,
            far_field=far_field,
            rest_ms=rest_ms,
            fade=fade,
            settle_us=settle_us,
            average=average,
            force=force,
            **connection,
        )
    _finish(report, as_json)


def _read(
    port: PortOption,
    baseline: Annotated[Path | None, _BASELINE] = None,
    far_field: _FarField = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For a result, which compare takes, and its report."),
    ] = None,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Show the state, each element's drift and faults, and the last events."""
    from arraycal._workflows.hold import hold_read

    with interruptible():
        report = hold_read(port, baseline=baseline, far_field=far_field, out=out, **connection)
    _finish(report, as_json, out)


def _stop(
    port: PortOption,
    clear: Annotated[bool, typer.Option("--clear", help="Remove the corrections too.")] = False,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Stop measuring. The corrections stay in every beam, unless they are cleared."""
    from arraycal._workflows.hold import hold_stop

    with interruptible():
        report = hold_stop(port, clear=clear, **connection)
    _finish(report, as_json)


def _finish(report: "HoldReport", as_json: bool, out: Path | None = None) -> None:
    if as_json:
        fields = asdict(replace(report, result=None))
        del fields["result"]
        show_json({"format": "arraycal-hold/1", "healthy": report.healthy, **fields})
    else:
        _show(report)
        if out is not None:
            show(f"The report is {out / 'report.html'}, beside the result.")
    if not report.healthy:
        raise typer.Exit(FLAGGED)


def _show(report: "HoldReport") -> None:
    from arraycal.cli._show_result import show_findings
    from arraycal_protocol._holding import REASONS

    why = f" {REASONS.get(report.reason, report.reason)}." if report.reason else ""
    show(f"State: {report.state}, after {report.readings:,} readings.{why}")
    if report.reason == "new_table":
        show("To go on, give `arraycal hold start` the baseline that the beam now suits.")
    changes = [element.change_deg for element in report.elements]
    if report.state != "off":
        show(
            f"The measured drift is {math.hypot(*changes) / math.sqrt(len(changes)):.1f} degrees "
            f"rms, and {max(map(abs, changes)):.1f} at most. "
            f"The corrections are {'' if report.applied else 'not '}in the beam."
        )
    if report.state == "frozen" and report.fades:
        show("The corrections fade toward zero until the readings can be trusted again.")
    show_findings(report.elements)
    for event in report.history:
        what = "Resumed" if event.reason == "none" else REASONS.get(event.reason, event.reason)
        show(f"At reading {event.readings:,}: {what}.")
