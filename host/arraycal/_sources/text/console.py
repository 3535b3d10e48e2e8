"""Commands to a text board, and its replies.

Nothing is sent twice, and no line is passed over unless the file says so. A line that was not
expected may be a board that has restarted and lost its states, so it stops the run.
"""

import re
import time

from arraycal._sources.link.ports import Port
from arraycal._sources.text.file import VALUE, BoardFile
from arraycal._values.errors import LinkError

_NUMBER = r"(?<![\d.+-])([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|(?i:nan|inf)))(?![\d.])"
_BITS_PER_BYTE = 10  # with a start bit and a stop bit
_QUIET_S = 0.05  # longer than a USB serial adapter keeps bytes back, which is 16 ms on an FTDI
_MOST_BYTES = 1 << 17  # room for the states of the largest array


def matched(pattern: str, line: str) -> re.Match[str] | None:
    """In a pattern, `*` is any text and `{value}` is a number."""
    pieces = re.split(r"\*+", pattern.strip())
    parts = [_NUMBER.join(map(re.escape, piece.split(VALUE))) for piece in pieces]
    # Each piece is taken where it first fits, so that no pattern can make the search slow.
    middle = "".join(f"(?>.*?{part})" for part in parts[1:-1])
    return re.fullmatch(parts[0] + middle + (f".*?{parts[-1]}" if parts[1:] else ""), line, re.S)


class Console:
    """`is_in_step` is false after a failure or an interruption. The next command starts afresh."""

    def __init__(self, port: Port, file: BoardFile) -> None:
        self._port = port
        self._file = file
        self._line_end = re.escape(file.reply_end) if file.reply_end else r"[\r\n]"
        self._heard = ""
        self._last = ""
        self._reply_due_at = 0.0
        self.is_in_step = False

    def start(self) -> None:
        """Let the board boot, drop whatever it has said, and send the file's `setup`."""
        self._port.send(b"")  # opens a port that was lost
        # An interrupted command's reply must not be taken for the next one's.
        while (left_s := self._reply_due_at - time.monotonic()) > 0 and self._line() is None:
            self._listen(left_s, f"at {self._last!a:.80}")
        until = time.monotonic() + max(self._file.boot_s, _QUIET_S)
        while (left_s := until - time.monotonic()) > 0:
            self._listen(left_s, "as it started")
            self._heard = ""
        self.is_in_step = True
        for command in self._file.setup:
            self.tell(command)

    def tell(self, command: str) -> None:
        """Send a command that has the file's usual reply, if there is one."""
        if self._file.reply:
            self.ask(command, self._file.reply)
        else:
            # With no reply to wait for, the next command could overrun the board's buffer, and a
            # reading could come before the states.
            self._port.pause(self._send(command))
            self._listen(0, f"at {command!a:.80}")
            self.is_in_step = True

    def ask(self, command: str, reply: str, expected: str = "") -> re.Match[str]:
        """`expected` describes the reply in a message, where its pattern would not."""
        expected = expected or ascii(reply)
        crossing_s = self._send(command)
        self._reply_due_at = deadline = time.monotonic() + crossing_s + self._file.timeout_s
        while (line := self._line()) is None:
            if (left_s := deadline - time.monotonic()) <= 0 or len(self._heard) > _MOST_BYTES:
                raise self.wrong(command, self._heard, expected, is_whole=False)
            self._listen(left_s, f"at {command!a:.80}")
        self._reply_due_at = 0
        if not (match := matched(reply, line)):
            raise self.wrong(command, line, expected)
        self.is_in_step = True
        return match

    def wrong(self, command: str, heard: str, expected: str, *, is_whole: bool = True) -> LinkError:
        file = self._file
        if not heard:
            return LinkError(
                f"The board did not reply to {command!a:.80} in {file.timeout_s:g} s",
                "Check its cable, and port, baud and line_end in the board file. A board that "
                "restarts when its port is opened needs boot_s",
            )
        if not re.fullmatch(r"[ -~\t]*", heard):
            remedy = f"Check that the firmware runs at {file.baud:,} baud, as the board file says"
        elif not is_whole:
            remedy = "Give reply_end in the board file, as this reply has no line end"
        else:
            remedy = "Check the command and its reply in the board file against the firmware"
        return LinkError(
            f"The board replied {heard[:60]!a} to {command!a:.80}, instead of {expected}",
            remedy,
        )

    def _send(self, command: str) -> float:
        """Returns the seconds that the command takes to cross a serial line."""
        if not self.is_in_step:
            self.start()
        self.is_in_step = False
        self._listen(0, f"before {command!a:.80}")
        if not self._file.reply:
            self._heard = ""
        elif (line := self._line()) is not None:
            raise LinkError(
                f"The board sent {line[:60]!a} unasked, after {self._last!a:.80}, so it may have "
                "restarted",
                "Check its power. If such lines are normal, list them under ignore in the board "
                "file; if they come only as it starts, raise boot_s",
            )
        self._last, data = command, (command + self._file.line_end).encode()
        self._port.send(data)
        return len(data) * _BITS_PER_BYTE / self._file.baud

    def _line(self) -> str | None:
        """The next whole line that is not blank, an echo or one to ignore."""
        while len(parts := re.split(self._line_end, self._heard, maxsplit=1)) == 2:
            line, self._heard = parts[0].strip(), parts[1]
            is_echo = line == self._last.strip() and not matched(self._file.reply or "", line)
            if line and not is_echo and not any(matched(each, line) for each in self._file.ignore):
                return line
        return None

    def _listen(self, timeout_s: float, when: str) -> None:
        self._heard += self._port.receive(timeout_s).decode("latin-1")
        if self._port.fault:
            raise LinkError(
                f"The link to the board at {self._port.name} was lost {when}: {self._port.fault}",
                "Check its cable",
            )
