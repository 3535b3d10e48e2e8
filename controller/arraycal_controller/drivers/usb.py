"""The REPL's own USB port as a binary stream that never waits.

It follows MicroPython's documentation of `select.poll`, `sys.stdin` and `micropython.kbd_intr`.
"""

import select
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# No link traffic holds these bytes: between two zeros, 0xFF would start a frame 255 bytes long.
_ASK_FOR_REPL = b"\x00\xffREPL\x00"


class UsbStream:
    """Call `micropython.kbd_intr(-1)` first, or each byte 0x03 stops the program.

    The byte string that `arraycal firmware` sends then stands in for Ctrl-C: it raises
    KeyboardInterrupt.
    """

    def __init__(self) -> None:
        # The text streams would rewrite line ends.
        self._in: Any = sys.stdin.buffer
        self._out = sys.stdout.buffer
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(self._in, select.POLLIN)
        self._writable.register(self._out, select.POLLOUT)
        self._byte = bytearray(1)
        self._matched = 0
        # Only the first ipoll allocates.
        _is_ready(self._readable, select.POLLIN)
        _is_ready(self._writable, select.POLLOUT)

    def readinto(self, buffer: bytearray) -> int:
        # A byte at a time, because a read waits until its buffer is full.
        """Take the bytes that have arrived, without waiting.

        Parameters
        ----------
        buffer
            Where to put them.

        Returns
        -------
        int
            Their number.
        """
        count = 0
        while count < len(buffer) and _is_ready(self._readable, select.POLLIN):
            self._in.readinto(self._byte)
            buffer[count] = byte = self._byte[0]
            count += 1
            self._watch_for_repl(byte)
        return count

    def write(self, data: memoryview) -> "int | None":
        # While the host is not reading, a write would stall and then drop its bytes.
        """Send bytes to the host.

        Parameters
        ----------
        data
            The bytes.

        Returns
        -------
        int or None
            The number that were taken.
        """
        return self._out.write(data) if _is_ready(self._writable, select.POLLOUT) else 0

    def _watch_for_repl(self, byte: int) -> None:
        if byte == _ASK_FOR_REPL[self._matched]:
            self._matched += 1
        else:
            self._matched = 1 if byte == _ASK_FOR_REPL[0] else 0
        if self._matched == len(_ASK_FOR_REPL):
            self._matched = 0
            raise KeyboardInterrupt


def _is_ready(poller: "select.poll", event: int) -> bool:
    for entry in poller.ipoll(0):
        return bool(entry[1] & event)
    return False
