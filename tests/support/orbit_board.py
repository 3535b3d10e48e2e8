"""Runs on CPython or MicroPython: a controller that holds an array through its orbits.

The array's tables come from the simulator as JSON. Its field is kept up to date here, one element
at a time, since an orbit is too many readings to send each to another process.
"""

import json
import math
import random

from arraycal_controller import Controller
from arraycal_controller._wire import COUNT_EXCEPTIONS
from arraycal_controller.hold import Hold
from arraycal_hil._runtimes.rig import Clock, Uart

READINGS_AN_ORBIT = 600  # an element
ORBIT_MS = 95 * 60_000


class PowerCut(BaseException):
    pass


class Array:
    """The shifters, the detector and the storage. `trouble` names what is wrong at present."""

    max_trim = trim_step_mdb = min_count = 0

    def __init__(self, given):
        self.given, self.elements, self.bits = given, len(given["coupling"]), given["bits"]
        self.law, self.max_count = tuple(given["law"]), given["max_count"]
        self.tables = [[complex(*each) for each in table] for table in given["tables"]]
        self.coupling = [complex(*each) for each in given["coupling"]]
        self.records = {name: bytes(data) for name, data in given["records"].items()}
        self.states, self.pending = [0] * self.elements, {}
        self.drifts, self.wanted = [1] * self.elements, [1] * self.elements
        self.readings = self.writes = self.count = self.worst_dip_db = 0
        self.trouble = None

    def set_state(self, element, state):
        self.pending[element] = state

    def latch(self):
        for m, state in self.pending.items():
            change = (self.tables[m][state] - self.tables[m][self.states[m]]) * self.drifts[m]
            self.states[m] = state
            self.field += change * self.coupling[m]
            self.beam += change * self.wanted[m]
        self.pending = {}

    def add_up(self):
        parts = [self.tables[m][self.states[m]] * self.drifts[m] for m in range(self.elements)]
        self.field = sum(parts[m] * self.coupling[m] for m in range(self.elements))
        self.beam = sum(parts[m] * self.wanted[m] for m in range(self.elements))

    def read(self, name=None):
        if name:
            return self.records.get(name)
        self.readings += 1
        if self.trouble == "stuck":
            return self.count
        field = 0 if self.trouble == "source lost" else self.field
        power_db = 20 * math.log(abs(field + self.given["noise"] * gaussian())) / math.log(10)
        power_db += self.given["jitter_db"] * math.sqrt(2) * gaussian().real
        power_db += 60 * (self.trouble == "clipped")
        power_db += 12 * random.random() * (self.trouble == "spikes" and random.random() < 0.1)
        self.count = min(max(round((self.law[1] + self.law[2] * power_db) / 1000), 0), 65535)
        return self.count

    def write(self, name, data):
        self.writes += 1
        is_cut, self.records[name] = self.trouble == "power cut", bytes(data)
        if is_cut:
            self.records[name], self.trouble = bytes(data[: len(data) // 2]), None
            raise PowerCut


def gaussian():
    angle = 2 * math.pi * random.random()
    return math.sqrt(-math.log(1 - random.random())) * complex(math.cos(angle), math.sin(angle))


class Flight:
    def __init__(self, given):
        random.seed(given["seed"])
        self.given, self.array, self.beam = given, Array(given), 0
        self.clock, self.boots = Clock(), 0
        self.boot()

    def boot(self):
        array, self.hold = self.array, Hold()
        self.boots += 1
        array.add_up()
        self.controller = Controller(
            array, array, Uart(), self.clock, storage=array, modules=[self.hold]
        )
        self.steer()

    def steer(self):
        array, beams = self.array, self.given["beams"]
        self.commanded = beams[self.beam % len(beams)]
        fields = [array.tables[m][state] for m, state in enumerate(self.commanded)]
        array.wanted = [abs(field) / field for field in fields]
        self.hold.command(bytes(self.commanded))
        array.add_up()

    def warm(self):
        array = self.array
        orbits = array.readings / READINGS_AN_ORBIT / array.elements
        self.clock.ms = int(orbits * ORBIT_MS) % (1 << 30)
        swing = math.sin(2 * math.pi * min(orbits, self.given.get("steady_from", orbits)))
        for m, (nepers, rad) in enumerate(self.given["swings"]):
            size = math.exp(swing * nepers) if array.drifts[m] else 0
            array.drifts[m] = size * complex(math.cos(swing * rad), math.sin(swing * rad))
        array.add_up()

    def judged(self, states):
        """The rms phase error against the commanded beam, and the gain toward its user in dB."""
        array = self.array
        live = [m for m in range(array.elements) if array.drifts[m]]
        fields = [array.tables[m][states[m]] * array.drifts[m] * array.wanted[m] for m in live]
        total = sum(fields)
        errors = [math.atan2((f / total).imag, (f / total).real) ** 2 for f in fields]
        return [math.degrees(math.sqrt(sum(errors) / len(errors))), 20 * math.log10(abs(total))]

    def take(self, readings):
        array, stop = self.array, self.array.readings + readings
        for _ in range(8 * readings):
            if array.readings >= stop:
                break
            try:
                self.controller.poll()
            except PowerCut:
                self.boot()
            if self.controller.beam.live == self.controller.beam.good:
                self.rest = abs(array.beam)
            array.worst_dip_db = max(
                array.worst_dip_db, 20 * math.log10(self.rest / abs(array.beam))
            )

    def happen(self, what):
        if what == "reset":
            self.boot()
        elif isinstance(what, int):
            self.array.drifts[what] = 0
        else:
            self.array.trouble = what

    def fly(self):
        """Every 128 readings: the error and the gain, with the corrections and without them."""
        array, given, rows = self.array, self.given, []
        for number in range(given["readings"] // 128):
            for when, what in given["events"]:
                if when == number:
                    self.happen(what)
            self.warm()
            if len(given["beams"]) > 1:
                self.beam += 1
                self.steer()
            self.rest = self.resting()
            self.take(128)
            rows.append(self.judged(self.controller.beam.good) + self.judged(self.commanded))
        counts = {"writes": array.writes, "boots": self.boots}
        counts["errors"] = self.controller.counters[COUNT_EXCEPTIONS]
        return dict(counts, rows=rows, worst_dip_db=array.worst_dip_db)

    def resting(self):
        return 10 ** (self.judged(self.controller.beam.good)[1] / 20)


def main(name):
    with open(name) as file:
        given = json.load(file)
    print(json.dumps(Flight(given).fly()))
