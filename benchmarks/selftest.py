"""The on-board self-test on simulated arrays. Exits 1 if a figure misses its limit.

python benchmarks/selftest.py verdicts    what it says of planted faults
python benchmarks/selftest.py agreement   its distance from the host's result, on MicroPython
python benchmarks/selftest.py memory      the heap and the time that it needs
"""

import math
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from _limits import hold, run_parts, sized
from arraycal import calibrate
from arraycal._sources.link import connect
from arraycal._sources.link.selftest import Settings, check, store_baseline
from arraycal._values.errors import LinkError
from arraycal._workflows.checking.on_board import measure_reference
from arraycal_controller.selftest._layout import OUTCOME_DONE
from arraycal_hil import ArraySettings, Fault, simulate
from arraycal_hil._runtimes.interpreters import find_interpreter
from arraycal_protocol import table_check

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.changes import callables
from support.on_micropython import build_library
from support.selftests import SelfTestBench, differences, host_fields, tap, textbook_fields

ARRAYS = sized(25, tiny=1)
MOST_DB, MOST_DEG = 0.02, 0.1  # from the host's result; the record itself rounds to 0.01 of each
MOST_HEAP_KB = {"REV": 288, "Quick": 176}  # the search for the least heap starts above these
LOG = {"law": "log", "falling": True, "jitter_db": 0.02}
CASES = {
    "16 elements, SNR_e 25 dB": {},
    "16, SNR_e 15 dB": {"element_snr_db": 15},
    "16, SNR_e 5 dB": {"element_snr_db": 5},
    "16, poor shifters (1.8 dB, 16°)": {"state_error_db": 1.81, "state_error_deg": 16.1},
    "16, 1 % spikes": {"spike_rate": 0.01},
    "16, amplitudes spread by 6 dB": {"amplitude_spread_db": 6},
    "16, 12-bit log detector": {"detector": LOG},
    "16, 8-bit log detector": {"detector": {"law": "log", "adc_bits": 8}},
    "8, 3 bits, square law": {"elements": 8, "bits": 3, "detector": {"law": "square"}},
    "4": {"elements": 4},
    "4, poor shifters, no noise": {
        "elements": 4,
        "state_error_db": 1.81,
        "state_error_deg": 16.1,
        "element_snr_db": math.inf,
    },
    "3": {"elements": 3},
}
DETECTORS = {
    "logarithmic, 12 bits": {"detector": LOG},
    "square, 12 bits": {"detector": {"law": "square"}},
    "logarithmic, SNR_e 15 dB": {"detector": LOG, "element_snr_db": 15},
    "tabulated, 16 bits": {"elements": 300},  # the simulator's ideal detector, at this size
}


def faults_for(element, bits, random):
    """Each fault, with the statuses that describe it truly."""
    bit, level = int(random.integers(max(bits - 3, 0), bits)), int(random.integers(2))
    turn = float(random.choice([-30, 30]))
    return {
        "dead": (Fault(element=element, kind="dead"), {"dead"}),
        "30° drift": (Fault(element=element, kind="drift", deg=turn), {"drifted"}),
        "15 dB weak": (Fault(element=element, kind="weak"), {"weak", "dead"}),
        "stuck bit": (
            Fault(element=element, kind="stuck_bit", bit=bit, level=level),
            {f"stuck_bit {bit}", "drifted", "weak"},
        ),
    }


def verdicts(settings, seed):
    """(What was planted, `right`, `unresolved` or `wrong`) for each element of each check."""
    bench, random = SelfTestBench(seed=seed, **settings), np.random.default_rng(seed)
    world, healthy = bench.world, bench.world.tables.copy()
    element = int(random.integers(len(healthy)))
    with bench.connect() as device:
        try:
            store_baseline(device, Settings())
        except LinkError:
            yield "baseline", "unresolved"
            return
        for name, (fault, true) in faults_for(element, device.bits, random).items():
            common = 10 ** (random.uniform(-3, 0) / 20) * np.exp(2j * np.pi * random.random())
            world.tables[:] = healthy * common
            world.plant(fault)
            for each in check(device).health.elements:
                planted, right = (name, true) if each.element == element else ("healthy", {"ok"})
                said = " ".join([each.status, *map(str, each.stuck_bits)])
                yield (
                    planted,
                    "right" if said in right else said if said == "unresolved" else "wrong",
                )


def show_verdicts():
    columns = ("healthy", "dead", "30° drift", "15 dB weak", "stuck bit")
    print(f"Right / unresolved / wrong, over {ARRAYS} arrays\n")
    print(f"| Array | {' | '.join(columns)} | no baseline |\n|{' --- |' * (len(columns) + 2)}")
    for name, settings in CASES.items():
        tally = Counter(verdict for seed in range(ARRAYS) for verdict in verdicts(settings, seed))
        cells = [
            " / ".join(str(tally[column, how]) for how in ("right", "unresolved", "wrong"))
            for column in columns
        ]
        print(f"| {name} | {' | '.join(cells)} | {tally['baseline', 'unresolved']} |", flush=True)
        hold(f"{name}: no wrong verdict", not any(tally[column, "wrong"] for column in columns))
        if not settings:
            hold(f"{name}: every verdict right", all(how == "right" for _, how in tally))


def agreement(settings, runtime, seed):
    """The worst dB and degrees from the host and the formula; whether it named just two faults."""
    with simulate(settings, seed=seed, runtime=runtime) as sim, connect(sim.url) as device:
        store_baseline(device, Settings())
        sim.world.plant(Fault(element=seed, kind="dead"))
        sim.world.plant(Fault(element=seed + 5, kind="drift", deg=30))
        log = tap(sim.world)
        health = check(device).health
    found = {each.element: each.status for each in health.elements if each.faults}
    worst = [
        abs(part).max()
        for reference in (host_fields, textbook_fields)
        for part in differences(health, reference(sim.world, log))
    ]
    return worst, found == {seed: "dead", seed + 5: "drifted"}


def show_agreement():
    print("| Build | Detector | Elements | From the host | From the formula | Both faults named |")
    print(f"|{' --- |' * 6}")
    for runtime in ("unix", "wasm"):
        for name, array in list(DETECTORS.items())[: sized(None, tiny=1)]:
            settings = ArraySettings(**array)
            seeds = range(sized(5, tiny=1) if settings.elements < 100 else 1)
            worst, named = zip(*(agreement(settings, runtime, n) for n in seeds), strict=True)
            cells = "{:.3f} dB, {:.2f}° | {:.3f} dB, {:.2f}°".format(*np.max(worst, axis=0))
            print(
                f"| {runtime} | {name} | {settings.elements} | {cells} "
                f"| {sum(named)} of {len(named)} |",
                flush=True,
            )
            is_near = np.all(np.less_equal(worst, [MOST_DB, MOST_DEG] * 2))
            hold(f"{runtime}, {name}: {MOST_DB} dB and {MOST_DEG}°", is_near)
            hold(f"{runtime}, {name}: both faults named", all(named))


def show_memory():
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder)
        core = build_library(library)
        size = sum(path.stat().st_size for path in library.rglob("selftest/**/*.mpy"))
        print(f"The module is {size:,} bytes of .mpy, beside the core's {core:,}.")
        shutil.copy(Path(__file__).with_name("_selftest_board.py"), library)
        for name, arguments in (("REV", lambda elements: ()), ("Quick", partial(ideal, library))):
            for elements in sized((16, 256, 1024), tiny=(16,)):
                given = (elements, *arguments(elements))
                # From above, since a heap in pieces can fail where a smaller one was lucky.
                heap_kb, took_us = (336 if name == "REV" else 192), 0
                while now_us := run_in_heap(library, given, heap_kb - 8):
                    heap_kb, took_us = heap_kb - 8, now_us
                assert took_us
                print(f"{name}, {elements} elements: {heap_kb} KB, {took_us / 1e6:.2f} s a check")
                hold(f"{name}, {elements} elements: the heap", heap_kb <= MOST_HEAP_KB[name])


def ideal(library, elements):
    """Leave the reference of an ideal array for the board. Returns its size and its check."""
    flawless = {"amplitude_spread_db": 0, "state_error_db": 0, "state_error_deg": 0}
    bench = SelfTestBench(elements=elements, phase_spread_deg=0, **flawless)
    with tempfile.TemporaryDirectory() as folder, bench.connect() as device:
        calibrate(callables(bench.world), out=folder)
        reference = measure_reference(device, folder, Settings(settle_us=0))
    (library / "reference").write_bytes(reference)
    return len(reference), table_check(reference)


def run_in_heap(library, arguments, heap_kb):
    for record in library.glob("arraycal-*"):
        record.unlink()
    code = f"import _selftest_board; _selftest_board.main(*{arguments})"
    process = find_interpreter("unix").start(library, code, subprocess.PIPE, heap_kb=heap_kb)
    output = process.communicate()[0].decode()
    if process.returncode == 0 and int(output.split()[0]) == OUTCOME_DONE:
        return int(output.split()[1])
    return None


if __name__ == "__main__":
    parts = {"verdicts": show_verdicts, "agreement": show_agreement, "memory": show_memory}
    run_parts(__doc__, parts)
