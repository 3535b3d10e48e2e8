"""Recordings of a link's traffic: a line of text for each piece sent or received."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from arraycal._sources.link.ports import Port
from arraycal._tables.text import as_utf8, read_bytes
from arraycal._tables.write import make_folder
from arraycal._values.errors import InputError, check_version
from arraycal_protocol import Damaged, Frame, FrameDecoder

FORMAT = 1
MAX_BYTES = 64 << 20

# Release 1.0's recordings lack this comment, and the requests with which a host verifies the beam.
_VERIFIED = "# the host verifies the beam"
_TITLE = re.compile(r"# arraycal traffic, format (\d{1,9})")
_PIECE = re.compile(r"(\d{1,12}(?:\.\d{1,9})?)\s+([<>])\s+([0-9a-fA-F]*)")


@dataclass(frozen=True)
class Event:
    """A frame, or bytes that were none, and when its last byte passed."""

    time_s: float
    from_host: bool
    frame: Frame | Damaged


class RecordingPort:
    """Writes everything that passes through another port to a new file, as it passes."""

    def __init__(self, port: Port, path: Path) -> None:
        self._port = port
        self._path = path
        self._started = time.monotonic()
        try:
            make_folder(path.parent)
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise self._cannot_write(error) from error
        self._write(f"# arraycal traffic, format {FORMAT}\n{_VERIFIED}")

    @property
    def name(self) -> str:
        return self._port.name

    @property
    def fault(self) -> str | None:
        return self._port.fault

    def send(self, data: bytes) -> None:
        self._port.send(data)
        self._note(">", data)

    def receive(self, timeout_s: float) -> bytes:
        if data := self._port.receive(timeout_s):
            self._note("<", data)
        return data

    def pause(self, seconds: float) -> None:
        self._port.pause(seconds)

    def close(self) -> None:
        self._port.close()
        self._file.close()

    def _note(self, direction: str, data: bytes) -> None:
        self._write(f"{time.monotonic() - self._started:.6f} {direction} {data.hex()}")

    def _write(self, line: str) -> None:
        try:
            self._file.write(line.encode() + b"\n")
        except OSError as error:
            raise self._cannot_write(error) from error

    def _cannot_write(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot record to {self._path}: {error.strerror}",
            "Give a new file, in a place that you can write to",
        )


def holds_verification(path: Path) -> bool:
    return _VERIFIED.encode() in as_utf8(read_bytes(path, MAX_BYTES), path)


def read_traffic(path: Path) -> Iterator[Event]:
    """The frames of a recording in order. A last line that a crash cut short is left out."""
    text = as_utf8(read_bytes(path, MAX_BYTES), path).decode()
    lines = [(n, line.strip()) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
    title = _TITLE.fullmatch(lines[0][1]) if lines else None
    if title is None:
        raise InputError(f"{path} is not a recording of link traffic", "Make one with [--record]")
    check_version(path, "traffic", int(title[1]), FORMAT)
    decoders = {">": FrameDecoder(), "<": FrameDecoder()}
    for number, line in lines:
        piece = _PIECE.fullmatch(line)
        if piece and len(piece[3]) % 2 == 0:
            for frame in decoders[piece[2]].feed(bytes.fromhex(piece[3])):
                yield Event(float(piece[1]), piece[2] == ">", frame)
        elif not line.startswith("#") and (number < lines[-1][0] or text[-1] in "\r\n"):
            raise InputError(
                f"Line {number} of {path} is not a time, > or <, and bytes in hexadecimal",
                "Correct or remove that line",
            )
