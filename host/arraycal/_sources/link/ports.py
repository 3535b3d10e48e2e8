"""Bytes to and from any pyserial URL, through unplugging and replugging."""

import contextlib
import errno
import select
import sys
import threading
import time
from typing import Protocol

import serial

from arraycal._values.errors import InputError, LinkError

_POLL_S = 0.002  # for ports that cannot be waited on
_MOST_AT_ONCE = 4096


class Port(Protocol):
    """A link that may lose anything. Neither sending nor receiving raises when it does."""

    @property
    def name(self) -> str: ...

    @property
    def fault(self) -> str | None:
        """Why the port is closed, while it is."""

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes:
        """Whatever has arrived, as soon as anything has. May return nothing early."""

    def pause(self, seconds: float) -> None:
        """Give the controller time to work."""

    def close(self) -> None: ...


class SerialPort:
    """A port that closes when it fails, and is opened again by the next send.

    `given_in` is where the user named it.
    """

    def __init__(self, url: str, baud: int, given_in: str = "[--port]") -> None:
        if not 0 < baud < 1 << 31:
            raise InputError(f"{baud} baud is out of range", "Give a rate such as [--baud 115200]")
        self.name = url
        self.fault: str | None = None
        self._baud = baud
        try:
            self._serial: serial.Serial | None = self._open()
        # pyserial's URL handlers fail in many ways on a URL that they cannot parse.
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            remedy = _remedy(error, given_in)
            raise LinkError(f"Cannot open {url}: {_reason(error)}", remedy) from error

    def send(self, data: bytes) -> None:
        try:
            self._serial = self._serial or self._open()
            self.fault = None
            self._serial.write(data)
        except serial.SerialTimeoutException:
            pass  # the other end is not reading, which is the same as a lost frame
        except (OSError, ValueError) as error:
            self._fail(error)

    def receive(self, timeout_s: float) -> bytes:
        if self._serial is None:
            time.sleep(timeout_s)
            return b""
        try:
            select.select([self._serial], [], [], timeout_s)
            can_wait = True
        except (OSError, ValueError):
            can_wait = False
        data = b""
        try:
            while len(data) < _MOST_AT_ONCE and (more := self._serial.read(_MOST_AT_ONCE)):
                data += more
        except OSError as error:
            self._fail(error)
        if not (data or can_wait):
            time.sleep(min(timeout_s, _POLL_S))
        return data

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def close(self) -> None:
        port, self._serial = self._serial, None
        if port is None:
            return
        if self.name.startswith("socket://"):
            # pyserial sleeps for 0.3 s after closing a socket. Nobody needs to wait for that.
            threading.Thread(target=port.close, daemon=True).start()
            return
        with contextlib.suppress(OSError):
            port.close()

    def _open(self) -> serial.Serial:
        # pyserial's RFC 2217 client refuses to have a write timeout.
        write_timeout = None if self.name.startswith("rfc2217://") else 1.0
        port = serial.serial_for_url(
            self.name, self._baud, timeout=0, write_timeout=write_timeout, exclusive=True
        )
        _keep_dtr(port)
        return port

    def _fail(self, error: Exception) -> None:
        self.fault = _reason(error)
        self.close()


def _keep_dtr(port: serial.Serial) -> None:
    """Leave DTR up on closing, so that the next opening has no edge with which to reset a board."""
    if sys.platform != "win32" and (descriptor := getattr(port, "fd", None)) is not None:
        import termios

        with contextlib.suppress(termios.error):
            modes = termios.tcgetattr(descriptor)
            modes[2] &= ~termios.HUPCL
            termios.tcsetattr(descriptor, termios.TCSANOW, modes)


def _reason(error: BaseException) -> str:
    """pyserial wraps the system's error in text that repeats the port's name."""
    if getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it"
    if isinstance(error, TypeError | KeyError | AttributeError):
        return "it is not a valid port URL"
    if error.__context__ and error.__context__.args[:1] == (errno.ENOTTY,):
        return "it is not a serial port"
    if isinstance(error.__context__, OSError | TypeError | KeyError):
        return _reason(error.__context__)
    return str(getattr(error, "strerror", None) or error)


def _remedy(error: Exception, given_in: str) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY):
        return "Close that program, and try again"
    if number == errno.EACCES:
        return "Get permission to use the port (on Linux, join the dialout group)"
    return (
        f"Check {given_in}: `python -m serial.tools.list_ports` lists this machine's ports, "
        "and `arraycal sim` prints the URL of a simulated one"
    )
