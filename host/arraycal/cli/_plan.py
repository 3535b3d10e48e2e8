"""`arraycal plan`: a sheet of states to measure by hand or with one's own software."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from arraycal._values.options import PlanOptions, RowOptions, RunMethod
from arraycal.cli._groups import GROUP, add_command, flag
from arraycal.cli._output import JsonFlag, example, show, show_json


def register(app: typer.Typer) -> None:
    add_command(
        app,
        plan,
        example(
            "arraycal plan --elements 16 --bits 5 --method coded --out sheet.csv",
            "arraycal plan --elements 16 --bits 5 --method rev --start found --out again.csv",
            "arraycal plan --elements 32 --bits 6 --max-trim 63 --out gains.csv",
        ),
    )


def plan(
    elements: Annotated[int, typer.Option(help="How many elements the array has.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The sheet to write.")],
    bits: Annotated[int | None, typer.Option(help="The bits of each phase shifter.")] = None,
    state_count: Annotated[
        int | None, typer.Option(help="In place of --bits, for any other number of states.")
    ] = None,
    method: Annotated[RunMethod, flag(PlanOptions, "method")] = "coded",
    rows: RowOptions = GROUP,
    start: Annotated[
        Path | None,
        typer.Option(metavar="RESULT", help="Sweep from this result's corrections, not from 0."),
    ] = None,
    max_trim: Annotated[
        int, typer.Option(help="Move the gain codes too, from 0 (full gain) to this one.")
    ] = 0,
    in_service_db: Annotated[
        float | None,
        typer.Option("--in-service", metavar="DB", help="Rows for track, within this dip."),
    ] = None,
    beam: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The traffic beam: corrections, or a table of states."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a sheet of states to measure with your own hardware.

    Fill in the power at each row, then give the sheet to `arraycal solve`.
    """
    from arraycal._workflows.plan import plan

    made = plan(
        elements,
        bits,
        out=out,
        method=method,
        state_count=state_count,
        start=start,
        max_trim=max_trim,
        in_service_db=in_service_db,
        beam=beam,
        **rows,
    )
    if as_json:
        size = {"elements": elements, "bits": made.bits, "readings": made.count}
        how = {"method": made.method, "group": len(made.steps) or None}
        how |= {"max_trim": max_trim} if max_trim else {}
        show_json({"format": "arraycal-plan/1", **how, **size, "file": out})
        return
    show(f"{out} has {made.count:,} rows for {elements:,} elements. Fill in power_dbm, then:")
    command = ["track", str(out), "--baseline", "DIR"] if made.reach else ["solve", str(out)]
    show(shlex.join(["arraycal", *command]))
