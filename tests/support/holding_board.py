"""Runs on MicroPython: counts the bytes that holding allocates, on an array made of integers."""

import gc

import micropython

from arraycal_controller import Controller
from arraycal_controller.hold import Hold
from arraycal_controller.selftest import SelfTest
from arraycal_hil._runtimes.rig import Clock

# The square law as a table, so that the arithmetic of a logarithmic detector is used.
TABLE = [2] + [n for octave in range(17) for n in (1 << octave, 3010 * octave)]


class Array:
    """Shifters, a square-law detector, an idle UART, and storage in files.

    `parts` has each element's real and imaginary part in state 0, and `turns` those of each state.
    """

    bits, max_count = 6, 65535
    max_trim = trim_step_mdb = min_count = readings = writes = count = 0
    law = (1, 0, 0)

    def __init__(self, parts, turns, folder):
        self.parts, self.turns, self.folder = parts, turns, folder
        self.elements, self.states = len(parts) // 2, bytearray(len(parts) // 2)
        self.x, self.y = 256 * sum(parts[::2]), 256 * sum(parts[1::2])
        self.is_stuck = False

    def set_state(self, element, state):
        self._add(2 * element, 2 * self.states[element], -1)
        self._add(2 * element, 2 * state, 1)
        self.states[element] = state

    def _add(self, m, s, way):
        self.x += way * self.parts[m] * self.turns[s]
        self.x -= way * self.parts[m + 1] * self.turns[s + 1]
        self.y += way * self.parts[m] * self.turns[s + 1]
        self.y += way * self.parts[m + 1] * self.turns[s]

    def latch(self):
        pass

    def any(self):
        return 0

    def read(self):
        self.readings += 1
        if not self.is_stuck:
            self.count = (self.x >> 8) ** 2 + (self.y >> 8) ** 2 >> 8
        return self.count


class Files:
    def __init__(self, folder):
        self.folder = folder

    def read(self, name):
        try:
            with open(self.folder + name, "rb") as file:
                return file.read()
        except OSError:
            return None


def take(controller, array, readings):
    stop = array.readings + readings
    while array.readings < stop:
        controller.poll()


def main(parts, turns, beam, by_table):
    """Prints the bytes allocated while it steps, steers and freezes, and the states corrected."""
    array, hold = Array(parts, turns, ""), Hold()
    array.law = TABLE if by_table else array.law
    modules = [SelfTest(), hold]
    controller = Controller(array, array, array, Clock(), storage=Files(""), modules=modules)
    hold.command(beam)
    take(controller, array, 300)
    gc.collect()
    before = micropython.mem_total()
    take(controller, array, 24 * array.elements)
    hold.keep_still()
    hold.command(beam)
    hold.keep_still(False)
    array.is_stuck = True
    take(controller, array, 200)
    array.is_stuck = False
    take(controller, array, 400)
    grown = micropython.mem_total() - before
    moved = sum(controller.beam.good[m] != beam[m] for m in range(array.elements))
    print(grown, moved, sum(controller.counters))
