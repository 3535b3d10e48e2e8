"""`arraycal conform`: whether a controller does what the protocol page says."""

from dataclasses import asdict
from typing import Annotated

import typer

from arraycal._values.options import PortOptions
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import FLAGGED, JsonFlag, example, show, show_json
from arraycal.cli._port import PortOption, interruptible
from arraycal.cli._progress import spinner


def register(app: typer.Typer) -> None:
    add_command(app, conform, example("arraycal conform --port /dev/ttyACM0"))


def conform(
    port: PortOption,
    store: Annotated[
        bool, typer.Option("--store", help="Also store tables, then the board's own again.")
    ] = False,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Check any controller against the protocol page.

    The array is out of service meanwhile, and gets its beam back. Exits with 1 if a check fails.
    """
    from arraycal._workflows.conform.conform import conform, tally

    with interruptible(), spinner("Checking the controller"):
        found = conform(port, store=store, **connection)
    if as_json:
        show_json({"format": "arraycal-conform/1", "conforms": found.conforms, **asdict(found)})
    else:
        for check in found.checks:
            show(f"{check.outcome.replace('failed', 'FAILED'):9}{check.title}")
            if check.reason:
                show(f"{'':11}{check.reason.rstrip('.')}.")
        verb = "conforms" if found.conforms else "does not conform"
        show(f"\nThe controller {verb} to {tally(found)}.")
    if not found.conforms:
        raise typer.Exit(FLAGGED)
