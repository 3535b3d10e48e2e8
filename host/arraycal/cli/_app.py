"""The commands, and the one place where an error becomes a message and an exit status."""

import contextlib
import errno
import io
import logging
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from arraycal import __version__
from arraycal._values.boundary import inside, memory_explained
from arraycal._values.errors import ArraycalError
from arraycal.cli import (
    _budget,
    _calibrate,
    _check,
    _compare,
    _conform,
    _correct,
    _demo,
    _firmware,
    _hold,
    _plan,
    _selftest,
    _sim,
    _solve,
    _status,
    _table,
    _timed,
    _track,
    _traffic,
)
from arraycal.cli._antenna import (
    factor,
    feed_offset,
    mesh_patch,
    near_field,
    sliding_short,
    wheeler,
)
from arraycal.cli._output import FAILED, complain, example, say, show

# As a user comes to them: try it, calibrate, form a beam and keep it, watch over the array, set up
# a board, look into one that misbehaves.
_ORDER = (
    *("demo", "budget", "calibrate", "plan", "solve", "timed", "correct", "table"),
    *("check", "track", "hold", "compare", "selftest"),
    *("sim", "firmware", "status", "conform", "traffic", "antenna"),
)


class _InOrder(TyperGroup):
    """Typer would list every command that has subcommands last."""

    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=_ORDER.index)


app = typer.Typer(
    cls=_InOrder,
    help="Calibrate and diagnose phased-array antennas from power readings alone.",
    epilog=example("arraycal demo"),
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
antenna = typer.Typer(
    help="Measure a single antenna, or design an element.",
    epilog=example("arraycal antenna wheeler --help"),
    no_args_is_help=True,
)

for command in (_demo, _budget, _calibrate, _plan, _solve, _timed, _correct, _table, _track, _hold):
    command.register(app)
for command in (_check, _compare, _selftest, _sim, _firmware, _status, _conform, _traffic):
    command.register(app)
for command in (wheeler, sliding_short, near_field, factor, mesh_patch, feed_offset):
    command.register(antenna)
app.add_typer(antenna, name="antenna")


def _show_version(wanted: bool) -> None:
    if wanted:
        show(f"arraycal {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    pass


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


_NOTES = _Notes()


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run one command, and exit with its status.

    Parameters
    ----------
    arguments
        The words after `arraycal`. By default, those of `sys.argv`.

    Examples
    --------
    ::

        main(["solve", "log.csv", "--bits", "6"])
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A legacy code page has no σ or Γ. Whole lines keep their order with standard error's.
        sys.stdout.reconfigure(errors="replace", line_buffering=True)
    log = logging.getLogger("arraycal")
    log.setLevel(logging.INFO)
    log.addHandler(_NOTES)
    try:
        with inside(), memory_explained():
            app(arguments, prog_name="arraycal")
    except ArraycalError as error:
        complain(str(error))
    except OSError as error:
        # Files and ports explain their own failures; this leaves `> FILE` on a full disk.
        if error.errno == errno.ENOSPC:
            complain("The output did not fit on the disk. Make room, or send it elsewhere.")
            with contextlib.suppress(OSError):
                sys.stdout.close()  # or Python would try to flush it again, and exit with 120
        else:
            _complain_of_bug(error)
    except Exception as error:  # noqa: BLE001 - Python would exit with 1, which means flagged
        _complain_of_bug(error)
    sys.exit(FAILED)


def _complain_of_bug(error: Exception) -> None:
    place = traceback.extract_tb(error.__traceback__)[-1]
    detail = " ".join(str(error).split())[:200]
    notes = "".join(f" {note}" for note in getattr(error, "__notes__", ()))
    complain(
        f"arraycal {__version__} failed unexpectedly ({type(error).__name__}: {detail}, at "
        f"{Path(place.filename).name}:{place.lineno}). Please report this, with the command and "
        f"its input files.{notes}"
    )
