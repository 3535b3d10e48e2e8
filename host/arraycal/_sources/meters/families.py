"""How each family of network analyser is triggered and read, and how *IDN? tells them apart.

The commands are those that the open drivers of scikit-rf, QCoDeS and PyMeasure send.
"""

import re
from dataclasses import dataclass

# A command that starts a measurement is one at the root: CALC1:MEAS1:DATA:SDAT? starts none.
_TRIGGER = r":?(INIT|READ|MEAS|TRIG|\*TRG|SENS\w*:SWE\w*:MODE +(SING|GRO))"
_HAS_TRIGGER = re.compile(rf"(^|;) *{_TRIGGER}", re.I)
_LEADING_TRIGGERS = re.compile(rf"( *({_TRIGGER}|\*OPC\?|\*WAI)[^;]*;)+", re.I)
_CHANNEL = re.compile(r"\bCALC[A-Z]*(\d+)", re.I)


@dataclass(frozen=True)
class Family:
    """One set of commands. `{channel}` in any of them stands for the channel's number.

    `settings` are headers, each with the value that it must have during a run. After `trigger`,
    *OPC? waits for the end of a new sweep. `complex_query` then gives the selected trace.
    """

    identity: str
    settings: tuple[tuple[str, str], ...]
    trigger: str
    complex_query: str
    frequency_queries: tuple[str, ...]

    def asked(self, query: str) -> str:
        """The line that starts a sweep, waits for it and asks `query`."""
        rest = self._without_trigger(query).lstrip()
        if _HAS_TRIGGER.search(rest):
            return query
        root = "" if rest.startswith((":", "*")) else ":"
        return f"{self.trigger.format(channel=channel_of(query))};*OPC?;{root}{rest}"

    def settings_for(self, query: str) -> list[tuple[str, str]]:
        """What must be set for `asked(query)` to give a new sweep, as text."""
        family = PLAIN if _HAS_TRIGGER.search(self._without_trigger(query)) else self
        channel = channel_of(query)
        return [(header.format(channel=channel), value) for header, value in family.settings]

    def _without_trigger(self, query: str) -> str:
        """An analyser's own trigger replaces the user's, for which *OPC? may not wait."""
        leading = None if self is PLAIN else _LEADING_TRIGGERS.match(query)
        return query[leading.end() :] if leading else query


# Any other instrument is taken to follow SCPI 1999.0, and is asked each family's frequencies.
PLAIN = Family(
    identity="",
    settings=(("INIT:CONT", "OFF"),),
    trigger="INIT",
    complex_query="CALC:DATA? SDATA",
    frequency_queries=("SENS:FREQ:DATA?", "CALC:X?", "CALC:DATA:STIM?"),
)

_KEYSIGHT = "(Keysight|Agilent)[^,]*, *"
# An average over sweeps would mix the rows before into each reading.
_NO_AVERAGING = ("SENS{channel}:AVER:STAT", "OFF")
_ANALYSERS = (
    Family(  # Keysight's PNA, and the E5080, Streamline and PXI models that share its firmware
        identity=_KEYSIGHT + r"(N52\d\d|E83[56]\d|E880\d|N338\d|E508\d|P50\d\d|[MP]9[38]\d\d)",
        settings=(
            ("FORM:DATA", "ASC,0"),
            _NO_AVERAGING,
            ("SENS{channel}:SWE:MODE", "HOLD"),
            ("TRIG:SOUR", "IMM"),
        ),
        trigger="SENS{channel}:SWE:MODE SING",
        complex_query="CALC:DATA? SDATA",
        frequency_queries=("CALC{channel}:X?",),
    ),
    Family(  # Keysight's ENA, and Copper Mountain, which took over its commands
        identity=rf"{_KEYSIGHT}E50[67]\d|(CMT|Copper Mountain|Planar)\b",
        settings=(
            ("FORM:DATA", "ASC"),
            _NO_AVERAGING,
            ("TRIG:SOUR", "BUS"),
            ("INIT{channel}:CONT", "ON"),  # so that it waits for the next trigger after each sweep
        ),
        trigger="TRIG:SING",
        complex_query="CALC:DATA:SDAT?",
        frequency_queries=("SENS{channel}:FREQ:DATA?",),
    ),
    Family(  # Keysight's FieldFox, which has one channel
        identity=_KEYSIGHT + r"N99\d\d",
        settings=(("FORM:DATA", "ASC,0"), ("INIT:CONT", "OFF"), ("SENS:AVER:COUN", "1")),
        trigger="INIT",
        complex_query="CALC:DATA:SDAT?",
        frequency_queries=("SENS:FREQ:DATA?",),
    ),
    Family(
        identity=r"Rohde\W+Schwarz[^,]*, *(ZN[ABCDL]|ZV[ABLT])",
        settings=(("FORM:DATA", "ASC,0"), _NO_AVERAGING, ("INIT{channel}:CONT", "OFF")),
        trigger="INIT{channel}",
        complex_query="CALC:DATA? SDATA",
        frequency_queries=("CALC{channel}:DATA:STIM?",),
    ),
)


def family_of(identity: str) -> Family:
    """The family of the instrument that answers *IDN? with `identity`."""
    return next((each for each in _ANALYSERS if re.match(each.identity, identity, re.I)), PLAIN)


def channel_of(query: str) -> int:
    named = _CHANNEL.search(query)
    return int(named[1]) if named else 1
