"""The link to `rtl_tcp`. Follows `src/rtl_tcp.c` of osmocom/rtl-sdr, commit ae0dd6d.

The server sends a header, and then samples without end. It answers no command.
"""

import contextlib
import socket
import struct
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

import numpy as np

from arraycal._values.errors import InputError, LinkError
from arraycal._values.types import Complexes

RATE_HZ = 2_048_000  # the server's default. At a lower rate, its blocks would take longer to fill
_HEADER = struct.Struct(">4sII")
_COMMAND = struct.Struct(">BI")
_GREETING_S = 3.0
_MIDDLE = 127.5
_SKIPPED_AT_ONCE = 1 << 17
_SLOWEST = 0.9  # of the sample rate; a link that is slower than that never catches up


@contextlib.contextmanager
def open_stream(resource: str, timeout_s: float) -> Iterator["Stream"]:
    try:
        url = urlsplit(resource.replace("_", "", 1))  # a URL's scheme may have no underscore
        host, port = url.hostname, url.port
    except ValueError:
        host = port = None
    if not (host and port):
        raise InputError(
            f"'{resource}' does not name a host and a port",
            "Give [--meter] rtl_tcp://HOST:PORT, such as rtl_tcp://127.0.0.1:1234",
        )
    try:
        link = socket.create_connection((host, port), min(timeout_s, _GREETING_S))
    except (OSError, UnicodeError) as error:
        raise LinkError(
            f"Cannot reach {resource}: {getattr(error, 'strerror', None) or error}",
            "Start `rtl_tcp` on that host, and check the address and port that it listens on",
        ) from error
    with link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield Stream(link, resource, timeout_s)


class Stream:
    """`position` counts the samples so far. `tuner` and `gain_count` are from the header."""

    def __init__(self, link: socket.socket, resource: str, timeout_s: float) -> None:
        self._link = link
        self._resource = resource
        self.timeout_s = timeout_s
        self._bytes = 0
        header = b""
        with contextlib.suppress(LinkError):
            header = self._received(_HEADER.size)
        if not header.startswith(b"RTL0"):
            raise LinkError(
                f"The server at {resource} does not greet as rtl_tcp does",
                "Check the port and the kind of meter in [--meter]. Close any other program that "
                "uses the dongle, as rtl_tcp serves one at a time",
            )
        _, self.tuner, self.gain_count = _HEADER.unpack(header)
        self._bytes = 0
        link.settimeout(timeout_s)

    @property
    def position(self) -> int:
        return self._bytes // 2

    def command(self, number: int, value: int) -> None:
        with self._failures_named():
            self._link.sendall(_COMMAND.pack(number, value))

    def skip_to(self, position: int) -> None:
        started, first = time.monotonic(), self.position
        while self.position < position:
            self._received(min(2 * position - self._bytes, _SKIPPED_AT_ONCE))
            taken_s = time.monotonic() - started
            if taken_s > self.timeout_s and self.position - first < _SLOWEST * RATE_HZ * taken_s:
                raise LinkError(
                    f"The samples from {self._resource} arrive more slowly than they are taken",
                    "Use a link that carries 33 Mbit/s, or run rtl_tcp on this machine",
                )

    def samples(self, count: int) -> Complexes:
        """The next samples. Each part of one that is clipped is 1 or -1."""
        counts = np.frombuffer(self._received(2 * count), np.uint8)
        return ((counts - _MIDDLE) / _MIDDLE).view(np.complex128)

    def _received(self, size: int) -> bytes:
        data = bytearray()
        with self._failures_named():
            while len(data) < size:
                if not (more := self._link.recv(size - len(data))):
                    raise ConnectionError("the server closed it")
                data += more
                self._bytes += len(more)
        return bytes(data)

    @contextlib.contextmanager
    def _failures_named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LinkError(
                f"The link to {self._resource} is lost: {error.strerror or error}",
                "Check the dongle's cable and the network, and that rtl_tcp is still running",
            ) from error
