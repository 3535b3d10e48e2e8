"""The command shell of the tinySA and the NanoVNA.

A command ends with CR and is echoed. Its answer ends with a prompt. An answer is taken only from
after the echo of its own command, and once anything has gone wrong, only after a fresh marker has
come back. So a late answer is never given to the next row.
"""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from arraycal._sources.link.ports import Port
from arraycal._values.errors import InputError, LinkError
from arraycal._values.types import Floats

BAUD = 115200  # USB ignores it, and it is the firmware's default for a UART
_PROMPT = "ch> "
_ATTEMPTS = 3
_GREETING_S = 2.0  # a console command interrupts a sweep, so this is ample
_MOST_BYTES = 1 << 17  # five times the longest scan
_MOST_OFF_HZ = 1  # the firmware rounds each frequency

Parsed = TypeVar("Parsed")


class Shell:
    def __init__(self, port: Port, name: str, timeout_s: float, setup: Sequence[str]) -> None:
        self._port = port
        self._name = name
        self._timeout_s = timeout_s
        self._setup = setup
        self._markers = itertools.count()
        self._is_in_step = False
        self._heard = ""

    def identity(self) -> str:
        """The first line of the meter's `info`, and its `version`."""
        if not any(self._catch_up(min(self._timeout_s, _GREETING_S)) for _ in range(2)):
            heard = f"sends {self._heard[:40]!a} and no prompt" if self._heard else "is silent"
            raise LinkError(
                f"The device at {self._port.name} {heard}, so it does not seem to be a "
                f"{self._name}",
                f"Check the port and the kind of meter in [--meter]. A UART must run at {BAUD:,} "
                "baud. The NanoVNA V2 and LiteVNA have another protocol, and cannot be used",
            )
        lines = [*self.ask("info")[:1], *self.ask("version")[:1]]
        return ", ".join(lines).removeprefix("Board: ")

    def set_up(self) -> None:
        """Send the user's own commands. Those that only set something answer with nothing."""
        for command in self._setup:
            if not (command.strip() and command.isascii() and command.isprintable()):
                raise InputError(f"{command!r} is not a command", "Give one line of ASCII")
            if answer := self._answer(command.strip(), list):
                raise LinkError(
                    f"The {self._name} answers '{command}' with {answer[0][:60]!a}",
                    "Give [--meter-setup] only commands that change a setting",
                )

    def ask(self, command: str) -> list[str]:
        """The lines of the answer. There are none if the firmware lacks the command."""
        lines = self._answer(command, list)
        return [] if lines == [f"{command.split()[0]}?"] else lines

    def numbers(self, command: str, count: int) -> list[float]:
        """The last line of the answer, as `count` numbers; or [] from firmware without it."""

        def parse(lines: list[str]) -> list[float] | None:
            if lines == [f"{command}?"]:
                return []
            table = _table(lines[-1:], (1, count))
            return None if table is None else [float(number) for number in table[0]]

        return self._answer(command, parse)

    def scan(self, start_hz: int, stop_hz: int, points: int, mask: int, most: float) -> Floats:
        """A new sweep: a frequency and two numbers for each point. One past `most` is garbled."""
        expected_hz = np.linspace(start_hz, stop_hz, points)

        def parse(lines: list[str]) -> Floats | None:
            table = _table(lines, (points, 3))
            if table is None or np.abs(table[:, 0] - expected_hz).max() > _MOST_OFF_HZ:
                return None
            return table if np.abs(table[:, 1:]).max() <= most else None

        return self._answer(f"scan {start_hz} {stop_hz} {points} {mask}", parse)

    def _answer(self, command: str, parse: Callable[[list[str]], Parsed | None]) -> Parsed:
        lines = None
        for _ in range(_ATTEMPTS):
            if not (self._is_in_step or self._catch_up(self._timeout_s)):
                raise LinkError(
                    f"The {self._name} at {self._port.name} has stopped answering",
                    "Check its cable and its battery. If its sweep is slow, raise "
                    "[--meter-timeout]",
                )
            self._is_in_step = False
            lines = self._exchange(command, self._timeout_s)
            if lines is not None and (parsed := parse(lines)) is not None:
                self._is_in_step = True
                return parsed
        if lines is None:
            raise LinkError(
                f"The {self._name} does not finish '{command}' in {self._timeout_s:g} s",
                "Leave its screen alone, and set its trigger to automatic; or raise "
                "[--meter-timeout]",
            )
        raise LinkError(
            f"The {self._name} answers '{command}' with {' | '.join(lines)[:80]!a}",
            "Check its cable, and that the frequency is within its range",
        )

    def _catch_up(self, timeout_s: float) -> bool:
        """Drop all that is on its way. The first CR ends any command that was half sent."""
        self._port.send(b"\r")
        self._is_in_step = self._exchange(f"sync{next(self._markers)}", timeout_s) is not None
        return self._is_in_step

    def _exchange(self, command: str, timeout_s: float) -> list[str] | None:
        self._heard, deadline = "", time.monotonic() + timeout_s
        self._port.send(f"{command}\r".encode())
        while (left_s := deadline - time.monotonic()) > 0 and len(self._heard) < _MOST_BYTES:
            if self._port.fault:
                raise LinkError(
                    f"The link to the {self._name} at {self._port.name} is lost: "
                    f"{self._port.fault}",
                    "Check its cable",
                )
            self._heard += self._port.receive(left_s).decode("latin-1")
            answer, prompt, _ = self._heard.partition(f"{command}\r\n")[2].partition(_PROMPT)
            if prompt:
                return [line.strip() for line in answer.split("\n") if line.strip()]
        return None


def _table(lines: list[str], shape: tuple[int, int]) -> Floats | None:
    try:
        table = np.array([line.split() for line in lines], dtype=float)
    except ValueError:
        return None
    return table if table.shape == shape and np.isfinite(table).all() else None
