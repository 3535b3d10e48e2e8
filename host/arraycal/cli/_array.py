"""The array that `calibrate` and `check` measure: a controller, a text board or a Phaser."""

import atexit
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.errors import InputError, LinkError, check_unused

if TYPE_CHECKING:
    from arraycal._sources.phaser.source import PhaserSource

DeviceOption = Annotated[
    Path | None,
    typer.Option(
        "--device",
        rich_help_panel="Connection",
        metavar="FILE.toml",
        help="A board that speaks text, in place of --port. The file gives its port and commands.",
    ),
]
PhaserOption = Annotated[
    str | None,
    typer.Option(
        "--phaser",
        rich_help_panel="Connection",
        metavar="URI",
        help="An Analog Devices Phaser in place of --port, such as ip:phaser.local. "
        "--frequency-hz is then roughly its source's.",
    ),
]
SdrOption = Annotated[
    str | None,
    typer.Option(
        "--sdr",
        rich_help_panel="Connection",
        metavar="URI",
        help="The Phaser's Pluto, such as ip:phaser.local:50901.",
    ),
]
CalDirOption = Annotated[
    Path | None,
    typer.Option(
        "--cal-dir",
        rich_help_panel="Connection",
        metavar="DIR",
        help="Put the Phaser's four .pkl files here too, for scripts.",
    ),
]


@contextlib.contextmanager
def chosen_array(
    port: str | None,
    device: Path | None,
    phaser: str | None,
    sdr: str | None,
    frequency_hz: float | None,
    cal_dir: Path | None = None,
) -> Iterator["str | Path | PhaserSource"]:
    """What to give the workflow. Without a controller, the process itself is prepared too."""
    if phaser is not None:
        from arraycal._sources.phaser.source import PhaserSource

        check_unused("a Phaser", {"port": port, "device": device})
        with _without_libiio_messages(), _signals_as_interrupts():
            yield PhaserSource(phaser, sdr=sdr, frequency_hz=frequency_hz, cal_dir=cal_dir)
    elif device is not None:
        from arraycal._live.opening import is_board_file

        check_unused("a text board", {"port": port, "sdr": sdr, "cal_dir": cal_dir})
        if not is_board_file(device):
            raise InputError(
                f"{device} is not a .toml file",
                "Give --device a board file, and put the board's port in that file",
            )
        with _signals_as_interrupts():
            yield device
    elif port is not None:
        check_unused("a controller", {"sdr": sdr, "cal_dir": cal_dir})
        yield port
    else:
        raise InputError(
            "No array was given",
            "Give --port URL, or --phaser URI with --sdr URI, or --device FILE.toml",
        )


@contextlib.contextmanager
def _without_libiio_messages() -> Iterator[None]:
    """libiio prints lines such as "READ LINE: -32" for each error that it also returns."""
    with contextlib.ExitStack() as stack:
        sys.stderr.flush()
        real = os.dup(2)
        stack.callback(os.close, real)
        if sys.stderr is sys.__stderr__:
            ours = os.fdopen(real, "w", 1, errors="backslashreplace", closefd=False)
            stack.enter_context(contextlib.redirect_stderr(stack.enter_context(ours)))
        _discard_stderr()
        stack.callback(os.dup2, real, 2)
        try:
            yield
        except LinkError as error:
            # It prints again when a lost link is closed. The error holds those, so it is kept.
            atexit.register(lambda _: _discard_stderr(), error)
            raise


def _discard_stderr() -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 2)


@contextlib.contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Only a controller puts itself back when its host is stopped."""
    with contextlib.ExitStack() as stack:
        for name in ("SIGTERM", "SIGHUP"):
            stop = getattr(signal, name, None)
            is_ours = stop and signal.getsignal(stop) is signal.SIG_DFL  # so nohup still works
            if stop and is_ours and threading.current_thread() is threading.main_thread():
                signal.signal(stop, signal.default_int_handler)
                stack.callback(signal.signal, stop, signal.SIG_DFL)
        yield
