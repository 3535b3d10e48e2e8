"""Runs on MicroPython: serves a file of requests, with the heap locked where it asks for that.

A line of the file is + (locked) or - and a frame in hexadecimal. Each reply is printed likewise.
"""

import gc
import time

import micropython

from arraycal_controller import Controller
from arraycal_hil._runtimes.rig import Clock

SETTLE_US = 7
cpu_s = getattr(time, "clock", time.time)  # only the unix build has a clock of processor time


class Array:
    """Shifters, and a detector that gives a weighted sum of their states once they have settled."""

    max_trim, trim_step_mdb = 31, 500
    min_count, max_count, law = 0, 0xFFFF, (1, 0, 0)

    def __init__(self, elements, bits, clock):
        self.elements, self.bits = elements, bits
        self._clock = clock
        self._states = bytearray(elements)
        self._staged = self._latched = self._latched_us = 0

    def set_state(self, element, state):
        self._staged += (state - self._states[element]) * (2 * element + 1)
        self._staged &= 0x7FFF
        self._states[element] = state

    def set_trim(self, element, steps):
        pass

    def latch(self):
        self._latched, self._latched_us = self._staged, self._clock.us

    def read(self):
        waited_us = self._clock.ticks_diff(self._clock.us, self._latched_us)
        return 1 + self._latched if waited_us == SETTLE_US else 0


class Wire:
    def __init__(self):
        self.request, self.reply = b"", bytearray(256)
        self.read_at = self.written = 0

    def readinto(self, buffer):
        size = min(len(buffer), len(self.request) - self.read_at)
        for at in range(size):
            buffer[at] = self.request[self.read_at + at]
        self.read_at += size
        return size

    def write(self, data):
        for at in range(len(data)):
            self.reply[self.written + at] = data[at]
        self.written += len(data)
        return len(data)


class Flash:
    """Keeps the last record only: on a board, records take no heap."""

    data = None

    def read(self, name):
        return self.data

    def write(self, name, data):
        self.data = data


def allocates_at_bit(bit):
    micropython.heap_lock()
    try:
        return not 1 << bit
    except MemoryError:
        return True
    finally:
        micropython.heap_unlock()


def serve(controller, clock, wire, locked):
    """Poll until only the host can move things on. A run is locked once it is acknowledged."""
    if locked:
        micropython.heap_lock()
    while True:
        wait_us = controller.poll()
        if wait_us < 0:
            break
        clock.us = clock.ticks_add(clock.us, wait_us)
        if wire.written and not locked:
            micropython.heap_lock()
            locked = True
    if locked:
        micropython.heap_unlock()


def main(path, elements, bits):
    clock, wire = Clock(), Wire()
    clock.ms = (1 << 30) - 3
    array = Array(elements, bits, clock)
    controller = Controller(array, array, wire, clock, storage=Flash())
    busy_s = 0
    with open(path) as file:
        for line in file:
            wire.request = bytes.fromhex(line[1:].strip())
            wire.read_at = wire.written = 0
            clock.ms = clock.ticks_add(clock.ms, 1)
            started_s = cpu_s()
            serve(controller, clock, wire, line[0] == "+")
            if line[0] == "+" or controller.running:
                busy_s += cpu_s() - started_s
            print(bytes(wire.reply[: wire.written]).hex())
    gc.collect()
    print(gc.mem_alloc(), round(1e6 * busy_s), int(allocates_at_bit(30)))
