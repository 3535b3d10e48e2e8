"""Copying the firmware to a board with mpremote, losing nothing that was there."""

import ast
import contextlib
import errno
import hashlib
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import serial
from serial.tools.list_ports import comports

from arraycal._tables.write import write_atomic
from arraycal._values.errors import ArraycalError, LinkError, marked
from arraycal._workflows.firmware.bundle import PACKAGE, Bundle

# Stops a controller on USB (see its drivers/usb.py), and then any other program.
ASK_FOR_REPL = b"\x00\xffREPL\x00\r\x03"
_RESTART_S = 2.0  # for a stopped controller to reset, and its port to go
_REAPPEAR_S = 10.0
_COPY_S = 120.0
_SURVEY = f"""
import os, sys
if 'lib' not in os.listdir(): os.mkdir('lib')
main = open('main.py', 'rb').read() if 'main.py' in os.listdir() else None
print(repr((getattr(sys.implementation, '_mpy', 0) & 255, '{PACKAGE}' in os.listdir('lib'), main)))
"""


@dataclass(frozen=True)
class Installed:
    has_board_file: bool  # whether the board's main.py is now the one given
    backup: Path | None
    port: str  # its name after the reset into the REPL


def install(
    port: str, bundle: Bundle, board_file: bytes, backups: Path, *, is_example: bool
) -> Installed:
    """Put the bundle in the board's /lib and `board_file` in its main.py, then restart it.

    A main.py that differs is first saved in `backups`. The bare example never replaces one.
    """
    port = _stop_program(port)
    try:
        return _copy(port, bundle, board_file, backups, is_example)
    except ArraycalError as error:
        raise LinkError(
            f"{marked(error)[0]}. Any controller on it was stopped, and nothing controls the "
            "array until the board is reset",
            marked(error)[1],
        ) from error


def _copy(
    port: str, bundle: Bundle, board_file: bytes, backups: Path, is_example: bool
) -> Installed:
    survey = _mpremote(port, "exec", _SURVEY).splitlines()[-1]
    mpy_version, has_bundle, old_main = ast.literal_eval(survey)
    if mpy_version != bundle.mpy_version:
        raise LinkError(
            f"The MicroPython on {port} cannot load version {bundle.mpy_version} .mpy files",
            "Install MicroPython 1.28 on the board",
        )
    differs = old_main not in (None, board_file)
    keeps_old = differs and is_example
    backup = None
    if differs and not keeps_old:
        backup = backups / f"main-{hashlib.sha256(old_main).hexdigest()[:8]}.py"
        write_atomic(backup, old_main)

    with tempfile.TemporaryDirectory() as scratch:
        steps = ["rm", "-r", f":lib/{PACKAGE}", "+"] if has_bundle else []
        steps += ["cp", "-r", str(bundle.folder.absolute()), ":lib/", "+"]
        if not keeps_old:
            Path(scratch, "main.py").write_bytes(board_file)
            steps += ["cp", str(Path(scratch, "main.py")), ":main.py", "+"]
        _mpremote(port, *steps, "reset")
    return Installed(not keeps_old, backup, port)


def _stop_program(port: str) -> str:
    """A running controller resets into the REPL, so its USB port goes away and comes back.

    Returns the port's name then. A system gives it another if the old one is still open.
    """
    serial_number = next(
        (each.serial_number for each in comports() if _same(port, each.device)), None
    )
    try:
        # The lock is that of every other command, so a board in mid-calibration is left alone.
        with serial.serial_for_url(port, 115_200, write_timeout=_RESTART_S, exclusive=True) as link:
            link.write(ASK_FOR_REPL)
            with contextlib.suppress(
                Exception
            ):  # termios has its own, if the board has gone already
                link.flush()
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number else error
        if number in (errno.EAGAIN, errno.EBUSY):
            reason = "another program is using it"
        raise LinkError(
            f"Cannot use {port}: {reason}",
            "Close any program that has it open; `mpremote connect list` names the boards",
        ) from error
    time.sleep(_RESTART_S)
    deadline = time.monotonic() + _REAPPEAR_S
    while time.monotonic() < deadline:
        for name in _names_now(port, serial_number):
            with contextlib.suppress(OSError), serial.serial_for_url(name, 115_200, exclusive=True):
                return name
        time.sleep(0.2)
    raise LinkError(
        f"The board on {port} was asked to reset into its REPL, and has not come back",
        "Plug it in again, and find its port with `mpremote connect list`",
    )


def _names_now(port: str, serial_number: str | None) -> list[str]:
    """Where the board may be. Its old name may have gone to a twin, so the number decides."""
    if serial_number is None:
        return [port]
    names = [each.device for each in comports() if each.serial_number == serial_number]
    return [port] if any(_same(port, name) for name in names) else names


def _same(port: str, other: str) -> bool:
    return os.path.realpath(port) == os.path.realpath(other)


def _mpremote(port: str, *arguments: str) -> str:
    command = [sys.executable, "-m", "mpremote", "connect", f"port:{port}", *arguments]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_COPY_S, check=False
        )
    except subprocess.TimeoutExpired:
        reason = "it took too long"
    else:
        if done.returncode == 0:
            return done.stdout
        reason = (done.stdout + done.stderr).strip().rpartition("\n")[2]
    raise LinkError(
        f"mpremote failed on {port}: {reason}",
        "Check that the board runs MicroPython and has room. To reach its REPL, power it up with "
        "the REPL pin (GP22 in the example) grounded, then try again",
    )
