"""The options of every command that talks to a controller."""

from pathlib import Path
from typing import Annotated

import typer

BAUD = 115200

PortOption = Annotated[
    str,
    typer.Option(
        "--port",
        metavar="URL",
        help="The controller: /dev/ttyACM0, COM5, socket://HOST:PORT or another pyserial URL, "
        "or replay://FILE.",
    ),
]
BaudOption = Annotated[int, typer.Option("--baud", help="The serial port's rate.")]
RecordOption = Annotated[
    Path | None,
    typer.Option("--record", metavar="FILE", help="Record the link's traffic in a new file."),
]
