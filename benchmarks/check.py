"""The quick check on simulated arrays. Exits 1 if a figure misses its limit.

python benchmarks/check.py host    what it names in 1,024 elements, and from how many readings
python benchmarks/check.py board   the same by the self-test, on MicroPython with 31-bit integers
python benchmarks/check.py sizes   readings against size, drawn in docs/images/check.png
"""

import contextlib
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from _limits import hold, picture, run_parts, sized
from arraycal import calibrate, check, load_result, make_plan, selftest_baseline, selftest_check
from arraycal._report.style import new_figure, save_png
from arraycal._sources.link import connect
from arraycal_hil import ArraySettings, World, simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.changes import age, callables, flagged

ELEMENTS, BITS = sized(1024, tiny=64), 5
SIZES = sized((16, 64, 256, 1024, 4096, 16_384), tiny=(16, 64))
CHECKS_A_SIZE = sized(10, tiny=1)


def settings(elements):
    return ArraySettings(elements=elements, bits=BITS, element_snr_db=20)


@contextlib.contextmanager
def on_host(seed, elements=ELEMENTS):
    """A calibrated world, its folder, and a function that checks it."""
    world = World(settings(elements), seed)
    with tempfile.TemporaryDirectory() as folder:
        calibrate(callables(world), out=folder)
        yield world, folder, lambda: check(callables(world), baseline=folder).elements


@contextlib.contextmanager
def on_board(seed):
    with (
        simulate(settings(ELEMENTS), seed=seed, runtime="wasm") as sim,
        tempfile.TemporaryDirectory() as folder,
        connect(sim.url) as device,
    ):
        calibrate(callables(sim.world), out=folder)
        selftest_baseline(device, calibration=folder)
        yield sim.world, folder, lambda: selftest_check(device).elements


def campaign(bench, arrays, counts):
    """For each number of changes, the readings of each check and a tally of what was said."""
    readings, tallies = {n: [] for n in counts}, {n: Counter() for n in counts}
    for seed in range(arrays):
        with bench(seed) as (world, _, run):
            healthy, random = world.tables.copy(), np.random.default_rng(seed)
            for count in counts:
                planted, before = age(world, healthy, count, random), world.reads
                found = flagged(run())
                readings[count].append(world.reads - before)
                others = {found[element] for element in found.keys() - planted.keys()}
                tallies[count].update(
                    planted=len(planted),
                    named=sum(found.get(element) == planted[element] for element in planted),
                    ok=len(planted.keys() - found.keys()),
                    false=bool(others - {"unresolved"}),
                    unresolved="unresolved" in others,
                )
    return readings, tallies


def show(bench, arrays, counts, least_named, most_if_healthy):
    many, arrays, counts = round(0.3 * ELEMENTS), sized(arrays, tiny=1), sized(counts, tiny=[0, 1])
    readings, tallies = campaign(bench, arrays, [*counts, many])
    print("| Changes | Checks | Named | Called ok | False alarms | Unresolved | Readings | Most |")
    for count, tally in tallies.items():
        cells = [count, len(readings[count]), f"{tally['named']} of {tally['planted']}"]
        cells += [tally["ok"], tally["false"], tally["unresolved"]]
        cells += [round(np.mean(readings[count])), max(readings[count])]
        print(f"| {' | '.join(map(str, cells))} |")
    few = sum((tallies[count] for count in set(counts)), Counter())
    print(f"Named {few['named'] / few['planted']:.2%} of up to five changes.")
    hold(f"{least_named:.0%} of the changes named", few["named"] >= least_named * few["planted"])
    alarms = few["false"] + few["unresolved"]
    hold("false alarms in at most 1 % of the checks", alarms <= 0.01 * arrays * len(counts))
    hold("none of many changes called ok", not tallies[many]["ok"])
    hold("at most 256 readings", max(map(max, readings.values())) <= 256)
    hold(f"at most {most_if_healthy} readings if healthy", max(readings[0]) <= most_if_healthy)


def show_sizes():
    lines = {"REV": [], "Calibration (auto)": [], "Check, 5 changes": [], "Check, no change": []}
    named = planted = 0
    for elements in SIZES:
        with on_host(0, elements) as (world, folder, run):
            healthy, random = world.tables.copy(), np.random.default_rng(elements)
            row = [make_plan("rev", elements, BITS).count, load_result(folder).total_readings]
            for count in (5, 0):
                before = world.reads
                for _ in range(CHECKS_A_SIZE):
                    changes = age(world, healthy, count, random)
                    named += len(changes.items() & flagged(run()).items())
                    planted += count
                row.append(round((world.reads - before) / CHECKS_A_SIZE))
        print(elements, dict(zip(lines, row, strict=True)), f"{named} of {planted}", flush=True)
        for line, value in zip(lines.values(), row, strict=True):
            line.append(value)

    figure, (plot,) = new_figure(1, 1, size_in=(6.5, 4))
    for name, line in lines.items():
        plot.loglog(SIZES, line, "o-", label=name)
    plot.loglog(SIZES, SIZES, ":", color="grey", label="One reading an element")
    plot.set(xlabel="Elements", ylabel="Readings in all")
    plot.set_xticks(SIZES, [f"{size:,}" for size in SIZES])
    plot.set_xticks([], minor=True)
    plot.legend()
    save_png(figure, picture("check.png"))
    hold("99% of the changes named, over all sizes", named >= 0.99 * planted)


if __name__ == "__main__":
    parts = {
        "host": lambda: show(on_host, 20, [0, 1, 2, 3, 4, 5] * 3, 0.99, 128),
        "board": lambda: show(on_board, 5, [0, 1, 2, 3, 4, 5] * 2, 0.95, 256),
        "sizes": show_sizes,
    }
    run_parts(__doc__, parts)
