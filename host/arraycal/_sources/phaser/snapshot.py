"""Remembering the settings that a run changes, of a board and its Pluto, and putting them back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from arraycal._sources.phaser.link import Link, library

# The drivers round a frequency of GHz by a few Hz, and a sample rate of 30 MHz by one.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Setting:
    """One IIO attribute. It holds no connection, so that it can be put back over a new one."""

    device: str
    name: str
    channel: str = ""
    is_output: bool = False

    def read(self, context: Any) -> str:
        """Its value, in the form in which it is written."""
        text: str = self._attribute(context).value
        return str(gain_code(float(text.split()[0]))) if self.name == "hardwaregain" else text

    def write(self, context: Any, text: str) -> None:
        self._attribute(context).value = text

    def _attribute(self, context: Any) -> Any:
        owner = context.find_device(self.device)
        if self.channel:
            owner = owner.find_channel(self.channel, self.is_output)
        return owner.attrs[self.name]


def gain_code(printed: float) -> int:
    """An ADAR1000's. One version of its driver prints code 127 as 127, and another as -0.127."""
    return round(-1000 * printed if -1 < printed < 0 else printed)


class BoardSnapshot:
    """The values of `settings`. `latches` are written once those are back."""

    def __init__(self, link: Link, settings: Sequence[Setting], latches: Sequence[Setting]) -> None:
        self._link, self._latches = link, latches
        with link.using():
            self._values = {setting: self._read(setting) for setting in settings}

    def put_back(self) -> list[str]:
        """Returns the names of any that would not go back, or whose values were never known."""
        known = {setting: text for setting, text in self._values.items() if text is not None}
        with self._link.using():
            refused = {each.name for each, text in known.items() if not self._restore(each, text)}
            for latch in self._latches:
                latch.write(self._link.context, "1")
        unknown = {each.name for each in self._values if each not in known}
        return [*sorted(refused), *(f"{name} (which cannot be read)" for name in sorted(unknown))]

    def _restore(self, setting: Setting, text: str) -> bool:
        """Whether the setting is back, to within its driver's rounding."""
        # The synthesiser's driver rounds down both ways, so what it printed can be a step short.
        for each in (text, str(int(text) + 1)) if setting.name == "frequency" else (text,):
            if self._read(setting) == text:
                return True
            with self._link.unless_refused():
                setting.write(self._link.context, each)
        return _is_same(self._read(setting), text)

    def _read(self, setting: Setting) -> str | None:
        with self._link.unless_refused():
            return setting.read(self._link.context)
        return None


def _is_same(first: Any, second: Any) -> bool:
    try:
        return math.isclose(float(first), float(second), rel_tol=_ROUNDING)
    except (TypeError, ValueError):
        return bool(first == second)


class RadioSettings:
    """Changes the properties of an `adi.ad9361`, and keeps what each was.

    One that is right already is not written, since retuning can move the receivers' phases apart.
    """

    def __init__(self, link: Link, sdr: Any) -> None:
        self.link, self.sdr = link, sdr
        self.has_set_buffers = False
        self._before: dict[str, object] = {}

    def set_buffers(self, count: int) -> None:
        with self.link.using():
            self.sdr._rxadc.set_kernel_buffers_count(count)
        self.has_set_buffers = True

    def change(self, **values: object) -> None:
        with self.link.using():
            for name, value in values.items():
                if not _is_same(held := getattr(self.sdr, name), value):
                    self._before.setdefault(name, held)
                    setattr(self.sdr, name, value)

    def put_back(self) -> list[str]:
        """Last first: a gain can be set only while it is manual, and the transmitter comes last."""
        if self.sdr.ctx is not self.link.context:
            self.sdr = library("adi").ad9361(self.link.context)
        refused = list(self._before)
        with self.link.using():
            for name, value in reversed(self._before.items()):
                with self.link.unless_refused():
                    setattr(self.sdr, name, value)
                    refused.remove(name)
        return refused
