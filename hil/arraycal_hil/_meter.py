"""A SCPI power meter on loopback, with its sensor on a simulated array. It is an analyser too."""

import contextlib
import socketserver
import threading
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from arraycal_hil._world import World

_IDENTITY = "arraycal,Simulated power meter,0,1"
_POLL_S = 0.01


@contextlib.contextmanager
def simulate_meter(world: World) -> Iterator["SimulatedMeter"]:
    """Serve a SCPI meter for the length of a `with` block.

    Parameters
    ----------
    world
        The array, which is read in whatever states it holds.

    Yields
    ------
    SimulatedMeter
        Its `resource` is what to give `--meter`.
    """
    meter = SimulatedMeter(world)
    with serve_scpi(lambda line: meter.respond(line)) as meter.resource:
        yield meter


@contextlib.contextmanager
def serve_scpi(respond: Callable[[str], str]) -> Iterator[str]:
    """Answer each line that comes to a loopback port. Gives the port's VISA resource."""

    class Connection(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self) -> None:
            with contextlib.suppress(OSError):
                for line in self.rfile:
                    self.wfile.write(respond(line.decode("latin-1")).encode("latin-1"))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(_POLL_S,), daemon=True).start()
        try:
            yield f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        finally:
            server.shutdown()


class SimulatedMeter:
    """Knows *IDN?, *OPC?, *CLS, SYST:ERR?, UNIT:POW DBM or W, INIT, INIT:CONT and READ?.

    FETC? and CALC:MARK:Y? give the last sweep. CALC:DATA? SDATA gives it as a complex trace, FDATA
    in dBm, and SENS:FREQ:DATA? gives the world's band.

    While `is_continuous`, a trigger is ignored with an
    error, and each answer is of the sweep before. It does not know the commands in `lacks`.

    `resource` is its VISA name. Each entry of `mishaps` befalls one reading: `"silent"` has no
    answer, `"late"` is answered only after the next command, and other text is itself the answer.
    While `is_on` is false, nothing is answered.
    """

    def __init__(self, world: World) -> None:
        self.resource = ""
        self.mishaps: deque[str] = deque()
        self.is_on = True
        self.is_continuous = False
        self.lacks: tuple[str, ...] = ()
        self._world = world
        self._in_watts = False
        self._dbm: float | None = None
        self._swept = world.states.copy()
        self._errors: deque[str] = deque()
        self._overdue = ""

    def respond(self, line: str) -> str:
        """What the meter sends on receiving a line of commands."""
        if not self.is_on:
            return ""
        overdue, self._overdue = self._overdue, ""
        answers = [self._obey(command.strip(": \r\n").upper()) for command in line.split(";")]
        given = [answer for answer in answers if answer is not None]
        return overdue + (";".join(given) + "\n" if given else "")

    def _obey(self, command: str) -> str | None:
        match "" if command.startswith(self.lacks) else command:
            case "INIT" | "READ?" if self.is_continuous:
                self._errors.append('-213,"Init ignored"')
            case "INIT":
                self._sweep()
            case "READ?":
                self._sweep()
                return self._reading()
            case "SENS:FREQ:DATA?":
                return ",".join(f"{frequency:+.11E}" for frequency in self._world.band_hz)
            case "FETC?" | "CALC:MARK:Y?" | "CALC:DATA? SDATA" | "CALC:DATA? FDATA":
                answer = self._reading(command.partition(" ")[2])
                if self.is_continuous:
                    self._sweep()
                return answer
            case "INIT:CONT?":
                return str(int(self.is_continuous))
            case "INIT:CONT ON" | "INIT:CONT OFF":
                self.is_continuous = command.endswith("ON")
            case "*IDN?":
                return _IDENTITY
            case "*OPC?":
                return "1"
            case "SYST:ERR?":
                return self._errors.popleft() if self._errors else '+0,"No error"'
            case "*CLS":
                self._errors.clear()
            case "UNIT:POW W" | "UNIT:POW DBM":
                self._in_watts = command.endswith("W")
            case _:
                self._errors.append('-113,"Undefined header"')
        return None

    def _sweep(self) -> None:
        self._swept = self._world.states.copy()
        self._dbm = float(self._world.power_dbm(self._world.states[None])[0])

    def _reading(self, trace: str = "") -> str | None:
        if self._dbm is None and self.is_continuous:
            self._sweep()
        if self._dbm is None:
            self._errors.append('-230,"Data corrupt or stale"')
            return None
        answer = f"{10 ** (self._dbm / 10 - 3) if self._in_watts else self._dbm:+.8E}"
        if trace:
            fields = self._world.traces(self._swept[None])[0]
            numbers = fields.view(float) if trace == "SDATA" else 20 * np.log10(abs(fields))
            answer = ",".join(f"{number:+.8E}" for number in numbers)
        mishap = self.mishaps.popleft() if self.mishaps else answer
        if mishap == "late":
            self._overdue = answer + "\n"
        return None if mishap in ("silent", "late") else mishap
