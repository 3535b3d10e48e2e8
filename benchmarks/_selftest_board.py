"""Run on MicroPython by selftest.py: a baseline and three checks of an ideal array, with no host.

With a quick check's reference, that is the baseline, and five elements are dead. Prints the number
of the last outcome, and the microseconds of the last check.
"""

import math
import time

from arraycal_controller import Controller, FileStorage
from arraycal_controller.selftest import SelfTest

# Integers, since a float would be allocated, and the drivers that this stands for allocate nothing.
_COSINES = [round(4096 * math.cos(math.pi * state / 16)) for state in range(32)]


class Array:
    """Co-phased shifters, a square-law detector, and a link with no one on it."""

    bits, max_trim, trim_step_mdb = 5, 0, 0
    law, min_count, max_count = (1, 0, 0), 0, 0xFFFF

    def __init__(self, elements, dead, full_scale):
        self.elements, self._dead, self._full_scale = elements, dead, full_scale
        self._real, self._imaginary = 4096 * (elements - dead), 0
        self._states = bytearray(elements)

    def set_state(self, element, state):
        if element >= self._dead:
            self._real += _COSINES[state] - _COSINES[self._states[element]]
            self._imaginary += _COSINES[state - 8] - _COSINES[self._states[element] - 8]
        self._states[element] = state

    def latch(self):
        pass

    def read(self):
        return ((self._real**2 + self._imaginary**2) // self._full_scale * 60_000) >> 24

    def readinto(self, buffer):
        return None


def send_reference(module, size, check):
    with open("reference", "rb") as file:
        for offset in range(0, size, 228):
            data = file.read(228)
            module._take_reference([size, check, offset, len(data), data])


def main(elements, *reference):
    parts = Array(elements, 5, 10 * elements) if reference else Array(elements, 0, elements**2)
    module = SelfTest()
    controller = Controller(parts, parts, parts, time, storage=FileStorage(), modules=[module])
    if reference:
        send_reference(module, *reference)
    else:
        module._start_baseline([0, 1, 100, 1000, 1000])
    for check in range(4):
        started = time.ticks_us()
        if check:
            module._start_check()
        while controller.poll() >= 0:
            pass
    took_us = time.ticks_diff(time.ticks_us(), started)
    if reference:
        assert [module._read([22 + 12 * n, 1])[2][0] & 7 for n in (4, 5)] == [4, 1]  # dead, ok
        send_reference(module, *reference)  # renewing it takes the most memory
    print(module._outcome, took_us)
