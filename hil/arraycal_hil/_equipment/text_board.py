"""A board with firmware of the kind that builders write: one line of text for each command."""

import math
from collections import deque

from arraycal_hil._equipment.serving import BAUD, Served
from arraycal_hil._world import World

_BYTE_S = 10 / BAUD
_USB_FRAME_S = 0.001


class TextBoard(Served):
    """Knows `PH ELEMENT STATE`, `ATT ELEMENT TRIM`, `LATCH`, `BEAM?` and `POWER?`.

    The first two take effect at the next latch. `POWER?` gives the world's detector in dBm.
    `commands` lists all that it received. Each entry of `mishaps` befalls one command: None lets
    it through, and text is sent as the reply of a command that is then not carried out.
    """

    def __init__(self, world: World, listen: str, delays: bool) -> None:
        super().__init__(world, listen, delays)
        self.commands: list[str] = []
        self.mishaps: deque[str | None] = deque()
        self._staged = {"PH": world.states.copy(), "ATT": world.trims.copy()}
        self._received = b""

    def board_file(self) -> str:
        """The text of a file that describes this board to `--device`."""
        settings = self.world.settings
        lines = [
            'format = "arraycal-board/1"',
            f'port = "{self.url}"',
            f"elements = {settings.elements}",
            f"state_count = {count}"
            if (count := settings.state_count)
            else f"bits = {settings.bits}",
            'set_state = "PH {element} {state}"',
            'latch = "LATCH"',
            'reply = "OK"',
            'read_states = "BEAM?"',
        ]
        if settings.max_trim:
            lines += [
                'set_trim = "ATT {element} {trim}"',
                'read_trims = "TRIMS?"',
                f"max_trim = {settings.max_trim}",
                f"trim_step_db = {settings.trim_step_db}",
            ]
        return "\n".join([*lines, "", "[detector]", 'read = "POWER?"', ""])

    def receive(self, data: bytes) -> None:
        *lines, self._received = (self._received + data).split(b"\n")
        for line in lines:
            self.commands.append(command := line.decode("latin-1").strip())
            mishap = self.mishaps.popleft() if self.mishaps else None
            reply = self._obey(command) if mishap is None else mishap
            self.spend(_USB_FRAME_S + (len(line) + len(reply) + 3) * _BYTE_S)
            self.end.write(f"{reply}\r\n".encode("latin-1"))

    def _obey(self, command: str) -> str:
        world = self.world
        match command.split():
            case "PH" | "ATT" as name, element, value if (element + value).isdecimal():
                count = world.tables.shape[1] if name == "PH" else world.settings.max_trim + 1
                if int(element) >= len(world.states) or int(value) >= count:
                    return "ERR range"
                self._staged[name][int(element)] = int(value)
            case ("LATCH",):
                both = self._staged["PH"].tobytes() + self._staged["ATT"].tobytes()
                world.board.latch(both, len(world.states))
            case ("BEAM?",):
                return " ".join(map(str, world.states))
            case ("TRIMS?",):
                return " ".join(map(str, world.trims))
            case ("POWER?",):
                (power_dbm,), (is_clipped,) = world.measure(world.states[None])
                return f"{math.nan if is_clipped else power_dbm:.3f}"
            case _:
                return "ERR unknown"
        return "OK"
