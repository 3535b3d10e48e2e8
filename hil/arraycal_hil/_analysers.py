"""Network analysers of five families, each of which knows only its own commands.

They follow the drivers of scikit-rf (PNA, FieldFox, ZVA and ZNA, Cobalt), QCoDeS (N52xx, ZNB,
M5xxx) and PyMeasure (E5062A). A sweep goes on while later commands are obeyed, so its data are
there only once *OPC? or *WAI has waited for it. An analyser that runs free gives the sweep before.
"""

import re
from collections import deque
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from arraycal_hil._world import World


@dataclass(frozen=True)
class Model:
    """`preset` has the settings at power-up, as queries give them. The rest are patterns."""

    identity: str
    preset: dict[str, str]
    data: str
    stimulus: str


_BY_BUS = {"FORM": "ASC", "SENS:AVER": "0", "INIT:CONT": "1", "TRIG:SOUR": "INT"}
MODELS = {
    "pna": Model(
        "Keysight Technologies,N5222B,MY00000000,A.13.95.09",
        {"FORM": "ASC,+0", "SENS:AVER": "0", "SENS:SWE:MODE": "CONT", "TRIG:SOUR": "IMM"},
        data=r"CALC:DATA\? SDATA|CALC:MEAS\d*:DATA:SDATA?\?",
        stimulus=r"CALC:X\?",
    ),
    "ena": Model(
        "Agilent Technologies,E5062A,MY00000000,A.03.00",
        _BY_BUS,
        data=r"CALC:DATA:SDATA?\?",
        stimulus=r"SENS:FREQ:DATA\?",
    ),
    "copper mountain": Model(
        "CMT, M5065, 00000000, 25.3.1/2",
        _BY_BUS,
        data=r"CALC:(TRAC\d*:)?DATA:SDATA?\?",
        stimulus=r"SENS:FREQ:DATA\?",
    ),
    "fieldfox": Model(
        "Keysight Technologies,N9918A,MY00000000,A.12.16",
        {"FORM": "ASC,0", "SENS:AVER:COUN": "1", "INIT:CONT": "1"},
        data=r"CALC:DATA:SDATA?\?",
        stimulus=r"SENS:FREQ:DATA\?",
    ),
    "rohde & schwarz": Model(
        "Rohde-Schwarz,ZNB8-2Port,0000000000000000,2.70",
        {"FORM": "ASC,0", "SENS:AVER": "0", "INIT:CONT": "1"},
        data=r"CALC:DATA\? SDATA?",
        stimulus=r"CALC:DATA:STIM\?",
    ),
}
_OPTIONAL_NODES = re.compile(r":(STATE?|SEQ|SEL|IMM)\b|(?<=^FORM):DATA")
_CHANNEL = re.compile(r"(CALC|SENS|INIT)(\d*)")


class SimulatedAnalyser:
    """Measures `world` on one `channel`; the others do not exist. Give `respond` to `serve_scpi`.

    `settings` are its present ones. Without averaging, each sweep replaces the trace.
    """

    def __init__(self, world: World, model: Model, channel: int = 1) -> None:
        self.settings = dict(model.preset)
        self._world = world
        self._model = model
        self._channel = channel
        self._errors: deque[str] = deque()
        self._trace = self._measure()
        self._sweeping: npt.NDArray[np.complex128] | None = None
        self._is_awaited = False  # whether *OPC? waits for the sweep that is under way

    def respond(self, line: str) -> str:
        """What the analyser sends on receiving a line of commands."""
        answers = [self._obey(command.strip(": \r\n").upper()) for command in line.split(";")]
        self._end_sweep()
        given = [answer for answer in answers if answer is not None]
        return ";".join(given) + "\n" if given else ""

    def _obey(self, command: str) -> str | None:
        if named := _CHANNEL.match(command):
            if int(named[2] or 1) != self._channel:
                return self._refuse('-114,"Header suffix out of range"')
            command = named[1] + command[named.end() :]
        command = _OPTIONAL_NODES.sub("", command)
        header, _, value = command.partition(" ")
        if re.fullmatch(self._model.data, command):
            trace = self._trace
            if self._runs_free():
                self._start_sweep(is_awaited=False)
            return self._formatted(trace.view(np.float64))
        if re.fullmatch(self._model.stimulus, command):
            return self._formatted(np.array(self._world.band_hz, np.float64))
        if header.removesuffix("?") in self.settings:
            return self._set(header, value) if value else self.settings[header[:-1]]
        return self._act(command)

    def _set(self, header: str, value: str) -> str | None:
        if (header, value) == ("SENS:SWE:MODE", "SING"):
            if self.settings["TRIG:SOUR"] == "IMM":
                self._start_sweep(is_awaited=True)
            value = "HOLD"
        self.settings[header] = {"ON": "1", "OFF": "0"}.get(value, value)
        return None

    def _act(self, command: str) -> str | None:
        source = self.settings.get("TRIG:SOUR")
        match command:
            case "*IDN?":
                return self._model.identity
            case "SYST:ERR?":
                return self._errors.popleft() if self._errors else '+0,"No error"'
            case "*OPC?" | "*WAI":
                if self._is_awaited:
                    self._end_sweep()
                return "+1" if command == "*OPC?" else None
            case "INIT" if self.settings.get("INIT:CONT") != "0":
                return self._refuse('-213,"Init ignored"')
            case "INIT":
                # An ENA's INIT only arms the channel, and is complete as soon as it has.
                if source in (None, "INT"):
                    self._start_sweep(is_awaited=source is None)
            case "TRIG:SING" if self._model.preset is _BY_BUS:
                if (source, self.settings["INIT:CONT"]) != ("BUS", "1"):
                    return self._refuse('-211,"Trigger ignored"')
                self._start_sweep(is_awaited=True)
            case _:
                return self._refuse('-113,"Undefined header"')
        return None

    def _runs_free(self) -> bool:
        repeats = self.settings.get("INIT:CONT") or self.settings["SENS:SWE:MODE"]
        return repeats in ("1", "CONT") and self.settings.get("TRIG:SOUR") in (None, "INT", "IMM")

    def _start_sweep(self, is_awaited: bool) -> None:
        self._sweeping, self._is_awaited = self._measure(), is_awaited

    def _end_sweep(self) -> None:
        if self._sweeping is not None:
            is_averaging = self.settings.get("SENS:AVER") == "1"
            count = 16 if is_averaging else int(self.settings.get("SENS:AVER:COUN", 1))
            self._trace = self._trace + (self._sweeping - self._trace) / count
            self._sweeping = None

    def _measure(self) -> npt.NDArray[np.complex128]:
        return np.array(self._world.traces(self._world.states[None])[0], np.complex128)

    def _formatted(self, numbers: npt.NDArray[np.float64]) -> str:
        if self.settings["FORM"].startswith("ASC"):
            return ",".join(f"{number:+.11E}" for number in numbers)
        return f"#6{numbers.nbytes:06}" + numbers.tobytes().decode("latin-1")

    def _refuse(self, error: str) -> str | None:
        self._errors.append(error)
        return None
