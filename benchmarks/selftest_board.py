"""Run on MicroPython by selftest.py: a baseline and three checks of an ideal array, with no host.

Prints the number of the last outcome, and the microseconds of the last check.
"""

import cmath
import math
import time

from arraycal_controller import Controller, FileStorage
from arraycal_controller.selftest import SelfTest

_TURNS = [cmath.rect(1, math.pi * state / 16) for state in range(32)]


class Array:
    """Co-phased shifters, a square-law detector, and a link with no one on it."""

    bits, max_trim, trim_step_mdb = 5, 0, 0
    law, min_count, max_count = (1, 0, 0), 0, 0xFFFF

    def __init__(self, elements):
        self.elements = self._field = elements
        self._states = bytearray(elements)

    def set_state(self, element, state):
        self._field += _TURNS[state] - _TURNS[self._states[element]]
        self._states[element] = state

    def latch(self):
        pass

    def read(self):
        return round(60_000 * abs(self._field / self.elements) ** 2)

    def readinto(self, buffer):
        return None


def main(elements):
    parts, module = Array(elements), SelfTest()
    controller = Controller(parts, parts, parts, time, storage=FileStorage(), modules=[module])
    module._start_baseline([0, 1, 100, 1000, 1000])
    for check in range(4):
        started = time.ticks_us()
        if check:
            module._start_check()
        while controller.running:
            controller.poll()
    print(module._outcome, time.ticks_diff(time.ticks_us(), started))
