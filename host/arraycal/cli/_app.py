"""The commands, and the one place where an error becomes a message and an exit status."""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from typing import NoReturn

import typer

from arraycal._errors import ArraycalError
from arraycal.cli._output import FAILED, complain

app = typer.Typer(
    help="Calibrate and diagnose phased-array antennas from power readings alone.",
    epilog="Example: arraycal demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
antenna = typer.Typer(
    help="Measure a single antenna, or design an element.",
    epilog="Example: arraycal antenna feed-offset --help",
    no_args_is_help=True,
)

for _parent, _names in (
    (app, "demo sim calibrate plan solve budget compare correct status table selftest timed firmware traffic"),
    (antenna, "wheeler sliding_short near_field factor mesh_patch feed_offset"),
):
    for _name in _names.split():
        _module = f"arraycal.cli._{'antenna.' if _parent is antenna else ''}{_name}"
        if importlib.util.find_spec(_module):
            try:
                importlib.import_module(_module).register(_parent)
            except (ImportError, SyntaxError, AttributeError, NameError) as _error:
                print(f"{_module}: {_error!r}", file=sys.stderr)
app.add_typer(antenna, name="antenna")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run one command, from `sys.argv` by default, and exit with its status."""
    try:
        app(arguments, prog_name="arraycal")
    except ArraycalError as error:
        complain(str(error))
    sys.exit(FAILED)
