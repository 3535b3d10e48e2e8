"""The options of every command that talks to a controller."""

import contextlib
from collections.abc import Iterator
from typing import Annotated

import typer

from arraycal._values.errors import ArraycalError

_PORT = typer.Option(
    "--port",
    metavar="URL",
    help="The controller: /dev/ttyACM0, COM5, socket://HOST:PORT or another pyserial URL, "
    "or replay://FILE.",
    rich_help_panel="Connection",
)
PortOption = Annotated[str, _PORT]
OptionalPortOption = Annotated[str | None, _PORT]


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C becomes an error, to carry what is known of the beam and of any saved run."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        notes = list(getattr(interrupt, "__notes__", ()))
        remedy = notes.pop() if notes and "resume" in notes[-1] else "Give the command again"
        cause = " ".join(["The command was interrupted.", *notes])
        raise ArraycalError(cause, remedy) from interrupt
