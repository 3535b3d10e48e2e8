"""The receive side of an `adi.adar1000_array`, as states and trims. A CN0566 is one.

It follows the classes `adar1000` and `CN0566` of pyadi-iio 0.0.21.
"""

import logging
from collections.abc import Sequence
from time import sleep
from typing import Any

from arraycal._sources.phaser.link import Link
from arraycal._sources.phaser.snapshot import gain_code
from arraycal._values.words import name_elements

_log = logging.getLogger("arraycal")

BITS = 7
STEP_DEG = 360 / (1 << BITS)
MAX_TRIM = 127  # a trim counts gain codes down from this one
GAIN_WAIT_S = 1.0  # what the vendor's scripts wait after a change of gain


class Elements:
    """In the order of pyadi-iio's element numbers. Only what changes is sent.

    `states` and `trims` are the beam: what the chips were last given, with any element that is
    switched off at full gain. While `has_slow_gain`, each change of gain is waited for.
    """

    def __init__(self, link: Link, array: Any) -> None:
        self._link, self._array = link, array
        self._channels = list(array.elements.values())
        self._sent: dict[tuple[int, str], object] = {}
        self._is_gain_new = False
        self.has_slow_gain = False
        with link.using():
            self.states = [round(each.rx_phase / STEP_DEG) % (1 << BITS) for each in self._channels]
            codes = [gain_code(each.rx_gain) for each in self._channels]
            off = self._switched_off(codes)
        self.trims = [0 if at in off else MAX_TRIM - code for at, code in enumerate(codes)]
        if 0 < len(off) < len(codes):
            _log.info(f"The run switches on {name_elements(off)}, at full gain.")

    def _switched_off(self, codes: list[int]) -> list[int]:
        """Code 0 with the attenuator in is how a board boots, and how the vendor mutes an element.

        That is 45 dB down, and is no part of a beam. Nor is code 0 on every element.
        """
        off = [element for element, code in enumerate(codes) if not code]
        if any(codes):
            with self._link.unless_refused():
                return [element for element in off if self._channels[element].rx_attenuator]
        return off

    def set_trims(self, trims: Sequence[int]) -> None:
        """They take effect with the next states."""
        self._send("rx_gain", [MAX_TRIM - trim for trim in trims])
        self._send("rx_attenuator", [False] * len(trims))

    def set_states(self, states: Sequence[int]) -> None:
        self._send("rx_phase", [STEP_DEG * state for state in states])
        self._latch()

    def only(self, on: Sequence[int]) -> None:
        """Give these elements full gain, and the rest as little as there is."""
        is_on = [element in on for element in range(len(self._channels))]
        self._send("rx_gain", [MAX_TRIM * each for each in is_on])
        self._send("rx_attenuator", [not each for each in is_on])
        self._latch()

    def _send(self, name: str, values: Sequence[object]) -> None:
        with self._link.using():
            for element, value in enumerate(values):
                if self._sent.pop((element, name), None) != value:
                    setattr(self._channels[element], name, value)
                    self._is_gain_new |= name != "rx_phase"
                self._sent[element, name] = value

    def _latch(self) -> None:
        with self._link.using():
            self._array.latch_rx_settings()
        if self._is_gain_new and self.has_slow_gain:
            sleep(GAIN_WAIT_S)
        self._is_gain_new = False
