"""A SCPI power meter on loopback, with its sensor on a simulated array."""

import contextlib
import socketserver
import threading
from collections import deque
from collections.abc import Iterator

from arraycal_hil._world import World

_IDENTITY = "arraycal,Simulated power meter,0,1"
_POLL_S = 0.01


@contextlib.contextmanager
def simulate_meter(world: World) -> Iterator["SimulatedMeter"]:
    """Serve a meter that reads `world` in whatever states it holds, for a `with` block."""

    class Connection(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self) -> None:
            with contextlib.suppress(OSError):
                for line in self.rfile:
                    self.wfile.write(meter.respond(line.decode("latin-1")).encode("latin-1"))

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection) as server:
        server.daemon_threads = True
        meter = SimulatedMeter(world, f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET")
        threading.Thread(target=server.serve_forever, args=(_POLL_S,), daemon=True).start()
        try:
            yield meter
        finally:
            server.shutdown()


class SimulatedMeter:
    """Knows *IDN?, *OPC?, *CLS, SYST:ERR?, UNIT:POW DBM or W, INIT, FETC? and READ?.

    `resource` is its VISA name. Each entry of `mishaps` befalls one reading: `"silent"` has no
    answer, `"late"` is answered only after the next command, and other text is itself the answer.
    While `is_on` is false, nothing is answered.
    """

    def __init__(self, world: World, resource: str) -> None:
        self.resource = resource
        self.mishaps: deque[str] = deque()
        self.is_on = True
        self._world = world
        self._in_watts = False
        self._dbm: float | None = None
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
        if command in ("INIT", "READ?"):
            self._dbm = float(self._world.power_dbm(self._world.states[None])[0])
        match command:
            case "READ?" | "FETC?":
                return self._reading()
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
            case _ if command != "INIT":
                self._errors.append('-113,"Undefined header"')
        return None

    def _reading(self) -> str | None:
        if self._dbm is None:
            self._errors.append('-230,"Data corrupt or stale"')
            return None
        answer = f"{10 ** (self._dbm / 10 - 3) if self._in_watts else self._dbm:+.8E}"
        mishap = self.mishaps.popleft() if self.mishaps else answer
        if mishap == "late":
            self._overdue = answer + "\n"
        return None if mishap in ("silent", "late") else mishap
