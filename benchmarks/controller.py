"""Measure the controller on real MicroPython: size, heap, time and wire bytes for a reading.

Run `python benchmarks/controller.py`, with both MicroPython builds installed. A check that fails
stops it.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from _limits import sized
from arraycal._sources.link import connect
from arraycal._values.plans import make_plan
from arraycal_hil import LinkFaults, simulate
from arraycal_hil._runtimes.interpreters import find_interpreter
from support.bench import Bench, sums
from support.campaigns import METHODS, NOISY
from support.on_micropython import (
    CORE_LIMIT,
    HEAP_KB,
    build_library,
    bytes_allocated,
    expected_sums,
    run_plan,
)

READINGS = 4096
SIZES = sized((16, 64, 1024), tiny=(16,))
MOST_BYTES = 5


def plan_of(method, elements, count=READINGS):
    return replace(make_plan(method, elements, 5), count=count)


def locked_run(runtime, library, plan):
    outcome = run_plan(find_interpreter(runtime), library, plan)
    assert np.array_equal(outcome.sums, expected_sums(plan.rows()))
    assert not any(outcome.replies[-1].fields["counters"])
    return outcome


def on_micropython(library):
    size = build_library(library)
    print(f"Core: {size:,} bytes of .mpy")
    assert size <= CORE_LIMIT

    print("Processor microseconds a reading on the unix build, best of 3; hold moves no shifter:")
    heap_bytes = 0
    for elements in SIZES:
        cells = []
        for method in ("hold", *METHODS):
            runs = [locked_run("unix", library, plan_of(method, elements)) for _ in range(3)]
            cells.append(f"{method} {min(run.busy_us for run in runs) / READINGS:.0f}")
            heap_bytes = max(heap_bytes, runs[0].heap_bytes)
        print(f"  {elements:5} elements: {', '.join(cells)}")
    print(f"Heap in use: at most {heap_bytes / 1024:.0f} KB of {HEAP_KB} KB")

    for driver in ("adar1000", "pe44820", "shift_register"):
        for method in (*METHODS, "hold", "timed"):
            assert bytes_allocated(find_interpreter("unix"), library, driver, method) == 0
    print("With the heap unlocked, 1,000 steps of each method through each driver allocate nothing")

    for method in METHODS:
        assert locked_run("wasm", library, plan_of(method, SIZES[-1], 1100)).has_31_bit_integers
    print(f"The 31-bit build steps {SIZES[-1]:,} elements by every method with its heap locked")


def bytes_a_reading(device, count, **timing):
    assert len(sums(device.measure(plan_of("coded", 16, count), **timing))) == count
    return (device.session.bytes_sent + device.session.bytes_received) / count


def on_the_wire():
    print("Bytes a reading, both ways, greeting included:")
    with simulate(runtime="unix") as array, connect(array.url) as device:
        cost = bytes_a_reading(device, count := sized(50_000, tiny=READINGS))
    print(f"  {cost:.2f}  MicroPython over a socket, {count:,} readings")
    assert cost <= MOST_BYTES
    # The rest run on the virtual clock. The last two are outside the limit's conditions.
    for name, link, timing, limited in (
        ("600 ms round trip at 9,600 baud", LinkFaults(baud=9600, latency_s=0.3), {}, True),
        ("129 samples a reading", None, {"average": 129}, True),
        ("50 ms a reading", None, {"settle_us": 50_000}, True),
        ("200 ms a reading", None, {"settle_us": 200_000}, False),
        ("a noisy link", NOISY, {}, False),
    ):
        with Bench(link=link).connect() as device:
            cost = bytes_a_reading(device, READINGS, **timing)
        print(f"  {cost:.2f}  {name}, {READINGS:,} readings")
        assert cost <= MOST_BYTES or not limited


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        on_micropython(Path(folder))
    on_the_wire()
