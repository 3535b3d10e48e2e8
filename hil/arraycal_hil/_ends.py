"""Where a host connects: a TCP port or a pseudo-terminal. Neither ever blocks."""

import contextlib
import os
import socket

from arraycal_hil._errors import SimulatorError

_MOST_AT_ONCE = 4096


def listener(listen: str) -> tuple[socket.socket, str]:
    """A socket that listens on HOST:PORT, and its address with the port that it was given."""
    host, colon, port = listen.rpartition(":")
    if not (colon and port.isascii() and port.isdigit() and int(port[:6]) < 65536):
        raise SimulatorError(
            f"Cannot listen on '{listen}'",
            "Give HOST:PORT, such as 127.0.0.1:5025; port 0 takes any that is free",
        )
    host = host.strip("[]") or "127.0.0.1"
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        server = socket.create_server((host, int(port)), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        raise SimulatorError(
            f"Cannot listen on {listen}: {getattr(error, 'strerror', None) or error}",
            "Give an address of this machine and a free port; port 0 takes any that is free",
        ) from error
    name = f"[{host}]" if family == socket.AF_INET6 else host
    return server, f"{name}:{server.getsockname()[1]}"


class TcpEnd:
    """Serves one client at a time; the next waits until it has gone."""

    def __init__(self, listen: str) -> None:
        self._server, address = listener(listen)
        self._server.setblocking(False)
        self._client: socket.socket | None = None
        self.url = f"socket://{address}"

    def fileno(self) -> int:
        return (self._client or self._server).fileno()

    def accept(self) -> bool:
        """Whether a new client has just connected."""
        if self._client:
            return False
        try:
            self._client = self._server.accept()[0]
            self._client.setblocking(False)
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:
            return False
        return True

    def read(self) -> bytes:
        try:
            if self._client and (data := self._client.recv(_MOST_AT_ONCE)):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self.hang_up()
        return b""

    def write(self, data: bytes) -> int:
        """How many bytes went. As on USB, what a host is too slow to take does not go."""
        with contextlib.suppress(OSError):
            return self._client.send(data) if self._client else 0
        return 0

    @property
    def has_client(self) -> bool:
        return self._client is not None

    def runs_at(self, baud: int) -> bool:
        """A socket has no rate to get wrong."""
        return True

    def hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    def close(self) -> None:
        self.hang_up()
        self._server.close()


class PtyEnd:
    """A serial device. Like a UART, it cannot tell whether a host is there."""

    has_client = True

    def __init__(self) -> None:
        if os.name != "posix":
            raise SimulatorError("This system has no pseudo-terminals", "Listen on TCP instead")
        import tty

        # We keep the host's end open too, or reading would fail between two hosts.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.url = os.ttyname(self._theirs)

    def fileno(self) -> int:
        return self._ours

    def accept(self) -> bool:
        return False

    def read(self) -> bytes:
        try:
            return os.read(self._ours, _MOST_AT_ONCE)
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> int:
        with contextlib.suppress(BlockingIOError):
            return os.write(self._ours, data)
        return 0

    def runs_at(self, baud: int) -> bool:
        """Whether the host has set the port to this rate."""
        import termios

        return bool(termios.tcgetattr(self._theirs)[5] == getattr(termios, f"B{baud}"))

    def hang_up(self) -> None:
        """The host sees only silence."""

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)
