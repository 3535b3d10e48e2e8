"""`arraycal table`: the correction table that a controller applies at every boot."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.options import PortOptions
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import JsonFlag, example, say, show, show_json, show_table, warn
from arraycal.cli._port import PortOption, interruptible

if TYPE_CHECKING:
    from arraycal._sources.link import Table
    from arraycal._workflows.tables import Tables

_STORE = "arraycal table store results --port /dev/ttyACM0"
_SHOW = "arraycal table show --port /dev/ttyACM0"
_ROLLBACK = "arraycal table rollback --port /dev/ttyACM0"


def register(app: typer.Typer) -> None:
    table = typer.Typer(
        help="Store, show or roll back a controller's boot-time beam.",
        epilog=example(_STORE, _SHOW, _ROLLBACK),
        no_args_is_help=True,
    )
    add_command(table, _store, example(_STORE), "store")
    add_command(table, _show, example(_SHOW), "show")
    add_command(table, _rollback, example(_ROLLBACK), "rollback")
    app.add_typer(table, name="table")


def _store(
    port: PortOption,
    table: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="A folder of results, result.json, corrections.json, or a table of element, "
            "state and trim. By default, the beam that the array holds now.",
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Store it even if it is another board's, or measures worse or not at all.",
        ),
    ] = False,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Apply a table, measure it, and keep it for every later boot, all or nothing."""
    from arraycal._workflows.tables import table_store

    with interruptible():
        tables = table_store(port, table, force=force, **connection)
    _report("Stored and applied", tables, as_json)


def _rollback(
    port: PortOption,
    force: Annotated[
        bool, typer.Option("--force", help="Go back even if the detector has failed.")
    ] = False,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Go back to the table that was stored before. A second roll-back undoes the first."""
    from arraycal._workflows.tables import table_rollback

    with interruptible():
        tables = table_rollback(port, force=force, **connection)
    _report("Went back to the previous table, now", tables, as_json)


def _show(
    port: PortOption,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Save the stored table, in a form that store takes."),
    ] = None,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Read back the stored table, the one before, and the beam."""
    from arraycal._workflows.tables import table_show

    with interruptible():
        tables = table_show(port, out=out, **connection)
    if out:
        say(f"Wrote {out}")
    if as_json:
        show_json(_document(tables))
    else:
        _show_tables(tables)
    warn(tables.warnings)


def _show_tables(tables: "Tables") -> None:
    if tables.stored is None:
        show("No table is stored: the array boots at state 0 and full gain.")
    else:
        holds = "holds it" if tables.stored == tables.beam else "holds another until it boots"
        show(f"Table {tables.generation} is stored. The array {holds}.")
    columns = {"Element": list(range(len(tables.beam.states)))}
    for name, table in _by_name(tables).items():
        if table:
            columns[f"{name.capitalize()} state"] = table.states.tolist()
            if tables.has_trims:
                columns[f"{name.capitalize()} trim"] = table.trims.tolist()
    show_table(
        "", list(columns), (list(map(str, row)) for row in zip(*columns.values(), strict=True))
    )


def _report(what: str, tables: "Tables", as_json: bool) -> None:
    if as_json:
        show_json(_document(tables) | {"measured_db": tables.measured_db})
    else:
        show(f"{what} table {tables.generation}, for {len(tables.beam.states)} elements.")
    warn(tables.warnings)


def _by_name(tables: "Tables") -> "dict[str, Table | None]":
    return {"stored": tables.stored, "previous": tables.previous, "beam": tables.beam}


def _document(tables: "Tables") -> dict[str, object]:
    return {
        "format": "arraycal-table/1",
        "warnings": tables.warnings,
        "generation": tables.generation,
        **{name: table and vars(table) for name, table in _by_name(tables).items()},
    }
