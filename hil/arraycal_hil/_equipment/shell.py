"""The command shell that the tinySA and the NanoVNA share, after `VNAShell_readLine` in each."""

from abc import abstractmethod
from collections import deque

import numpy as np

from arraycal_hil._equipment.serving import Served
from arraycal_hil._world import World

_PROMPT = "ch> "
_NOISE_STREAM = 23
_REDRAW_S = 0.03  # the screen is drawn after each scan; an estimate, as the source does not say


class Shell(Served):
    """Echoes a command up to its CR, and ends each answer with a prompt.

    Each entry of `mishaps` befalls one scan: `"touched"` aborts it, so that neither data nor a
    prompt follows, and other text replaces its first line. It does not know the commands in
    `lacks`. While `has_signal` is false, it receives only its own noise.
    """

    def __init__(self, world: World, listen: str, delays: bool) -> None:
        super().__init__(world, listen, delays)
        self.mishaps: deque[str] = deque()
        self.lacks: tuple[str, ...] = ()
        self.has_signal = True
        self.is_paused = False
        self._random = np.random.default_rng([world.seed, _NOISE_STREAM])
        self._line = ""

    def receive(self, data: bytes) -> None:
        for character in data.decode("latin-1"):
            if character >= " ":
                self._line += character
            elif character == "\r":
                line, self._line = self._line, ""
                self.end.write(f"{line}\r\n".encode("latin-1"))
                self._execute(*line.split() or [""])

    def _execute(self, name: str, *arguments: str) -> None:
        lines = None if name in self.lacks else self._obey(name, arguments)
        if lines is None:
            lines = [f"{name}?"]
        elif name == "scan" and lines and self.mishaps:
            lines[0] = self.mishaps.popleft()
            if lines[0] == "touched":
                return
        self.end.write(("".join(f"{line}\r\n" for line in lines) + _PROMPT).encode("latin-1"))
        if name == "scan":
            self.spend(_REDRAW_S)

    @abstractmethod
    def _obey(self, name: str, arguments: tuple[str, ...]) -> list[str] | None:
        """The lines of the answer, or None for an unknown command."""

    def _noise(self, level_db: float, count: int) -> np.typing.NDArray[np.complex128]:
        pairs = self._random.standard_normal(2 * count).view(np.complex128)
        return np.asarray(pairs * 10 ** (level_db / 20) / np.sqrt(2))


def frequencies_hz(start_hz: int, stop_hz: int, points: int) -> list[int]:
    """Even steps, each rounded to a whole hertz."""
    steps = max(points - 1, 1)
    return [start_hz + ((stop_hz - start_hz) * n + steps // 2) // steps for n in range(points)]
