"""Tapered beams against the true patterns of simulated arrays, and the speed of a beam table.

Run `python benchmarks/taper.py`. It exits 1 if a figure misses its limit.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from scipy.signal.windows import chebwin, taylor

import arraycal
from _limits import finish, hold, new_parser, parsed, sized
from arraycal._tables.sheet import write_sheet
from arraycal_hil import ArraySettings, Fault, World, simulate
from support.tapers import (
    beam_with,
    fill_sheet,
    planted_result,
    trimmed_settings,
    trimmed_world,
    true_beam,
    true_sidelobe_db,
)

TAPER, LINE = "taylor:30", arraycal.grid_positions(32, 1, 0.5)
LARGE_SIDE = sized(32, tiny=8)


def solved(world, seed, **options):
    settings = world.settings
    plan = arraycal.make_plan(
        "coded", settings.elements, settings.bits, max_trim=settings.max_trim, seed=seed
    )
    with tempfile.TemporaryDirectory() as folder:
        write_sheet(plan, sheet := Path(folder, "sheet.csv"))
        fill_sheet(sheet, world)
        return arraycal.solve(sheet, **options)


def by_sheet(settings, seed):
    world = World(settings, seed)
    result = solved(world, seed, taper=TAPER, positions=LINE)
    return result, beam_with(world, result.corrections)


def by_controller(settings, seed):
    with simulate(settings, seed=seed, runtime="micropython") as array:
        result = arraycal.calibrate(array.url, taper=TAPER, positions=LINE, apply=True, seed=seed)
        hold("the beam is applied on MicroPython", result.controller["runtime"] == "micropython")
        return result, true_beam(array.world, array.world.states, array.world.trims)


def by_even_steps(settings, seed):
    world = World(settings, seed)
    plan = arraycal.make_plan("states", 32, 6, readings_per_element=44, seed=seed)
    result = arraycal.solve(arraycal.Readings.from_rows(plan, world.power_dbm(plan.rows())))
    steps = {"max_trim": 63, "trim_step_db": settings.trim_step_db}
    made = arraycal.correct(result, positions=LINE, taper=TAPER, **steps)
    return replace(result, corrections=made), beam_with(world, made)


def sidelobes(arrays):
    print("| Route | State errors | Readings | True | Worst | Predicted | Within 2σ | rms of z |")
    for route in (by_even_steps, by_sheet, by_controller):
        for errors in ("per_bit", "per_state")[: 1 if route is by_even_steps else 2]:
            runs = [route(trimmed_settings(32, state_errors=errors), s) for s in range(arrays)]
            true_db = np.array([true_sidelobe_db(beam, 32) for _, beam in runs])
            made = [result.corrections for result, _ in runs]
            said_db, sigma_db = np.array(
                [(each.sidelobe_db, each.sidelobe_sigma_db) for each in made], float
            ).T
            each = max((r.total_readings or r.readings) / 32 for r, _ in runs)
            z = (true_db - said_db) / sigma_db
            rms = np.sqrt(np.mean(z**2))
            print(
                f"| {route.__name__} | {errors} | {each:.0f} | {true_db.mean():.1f} | "
                f"{true_db.max():.1f} | {said_db.mean():.1f} ± {sigma_db.mean():.1f} | "
                f"{np.sum(np.abs(z) < 2)} of {arrays} | {rms:.2f} |",
                flush=True,
            )
            if route is not by_even_steps:
                hold(f"{route.__name__}, {errors}: -28 dB", true_db.mean() <= -28 and each <= 48)
                # Honest error bars give an rms over 1.4 in 20 arrays once in 150 times.
                hold(f"{route.__name__}, {errors}: the uncertainty", rms < 1.4)


def faults(arrays):
    print("| Array | Dead | Healthy | Before | After | Predicted | Cost in signal |")
    for columns, rows, dead in (
        (16, 16, (119, 136)),
        (16, 16, (119, 120)),
        (32, 1, (15,)),
        (32, 1, (10,)),
        (32, 1, (4,)),
    ):
        places, found = arraycal.grid_positions(columns, rows, 0.5), []
        for seed in range(arrays):
            broken = [Fault(element=element, kind="dead") for element in dead]
            sound, world = (trimmed_world(columns * rows, seed, faults=f) for f in ([], broken))
            # Error-free tables, so that the figures are those of re-optimising alone.
            old, new = (
                arraycal.correct(planted_result(each), positions=places, taper=TAPER)
                for each in (sound, world)
            )
            beams = beam_with(sound, old), beam_with(world, old), beam_with(world, new)
            cost_db = 20 * np.log10(abs(beams[1].sum() / beams[2].sum()))
            levels_db = [true_sidelobe_db(beam, columns) for beam in beams]
            found.append([*levels_db, new.sidelobe_db, cost_db])
        means = np.mean(found, axis=0)
        print(f"| {columns} × {rows} | {dead} | " + " | ".join(f"{m:.1f}" for m in means) + " |")
        hold(f"{dead}: sidelobes are won back", means[2] < means[1] - 1)


def expected(arrays):
    warnings.filterwarnings("ignore", "This window")  # is not for spectral analysis
    for name, amplitudes in (("Taylor", taylor(32, 6, 40)), ("Chebyshev", chebwin(32, 40))):
        design_db, alone, unaided = 20 * np.log10(amplitudes), 0, 0
        for seed in range(arrays):
            random = np.random.default_rng(seed)
            low = int(random.integers(32))
            level_db = design_db + random.normal(0, 0.5, 32) - 14 * (np.arange(32) == low)
            with tempfile.TemporaryDirectory() as folder:
                rows = (f"{m},{db},{random.uniform(0, 360)}\n" for m, db in enumerate(level_db))
                (file := Path(folder, "fields.csv")).write_text(
                    "element,amplitude_db,phase_deg\n" + "".join(rows)
                )
                world = World(ArraySettings(fields_csv=file, element_snr_db=30), seed)
            plan = arraycal.make_plan("states", 32, 5, readings_per_element=48, seed=seed)
            readings = arraycal.Readings.from_rows(plan, world.power_dbm(plan.rows()))
            with_it, without = (
                {e.element: e.status for e in result.elements if e.status != "ok"}
                for result in (arraycal.solve(readings, expected=e) for e in (design_db, None))
            )
            alone += list(with_it) == [low]
            unaided += list(without) == [low]
            if with_it != {low: "weak"}:
                print(f"  array {seed}: {low} is low, and {with_it} flagged")
        print(f"{name} 40 dB: flagged alone in {alone} of {arrays}; {unaided} without --expected")
        hold(f"{name}: the low element alone", alone == arrays)


def large(_):
    """It comes first, since the memory is the most that this process has had."""
    count, places = LARGE_SIDE**2, arraycal.grid_positions(LARGE_SIDE, LARGE_SIDE, 0.5)
    world, started = trimmed_world(count, seed=7), time.process_time()
    plan = arraycal.make_plan("coded", count, 6, max_trim=63, seed=7)
    rows, trims = plan.rows(), plan.trim_rows()
    readings = arraycal.Readings.from_rows(plan, world.power_dbm(rows, trims))
    del rows, trims
    result = arraycal.solve(readings, taper=TAPER, positions=places)
    seconds = time.process_time() - started
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    true_db = true_sidelobe_db(beam_with(world, result.corrections), LARGE_SIDE)
    print(
        f"{count:,} elements, {result.readings / count:.0f} readings each: {seconds:.0f} s of "
        f"processor, {gigabytes:.1f} GB, sidelobes of {true_db:.1f} dB, predicted as "
        f"{result.corrections.sidelobe_db:.1f}"
    )
    hold("1,024 elements: 90 s, 2 GB and -28 dB", seconds < 90 and gigabytes < 2 and true_db <= -28)


def table(_):
    cases = ("32x32", ()), ("32x32", (300, 500, 501, 530)), ("1024x1", ())
    for grid, dead in sized(cases, tiny=cases[:1]):
        world = trimmed_world(1024, faults=[Fault(element=m, kind="dead") for m in dead])
        with tempfile.TemporaryDirectory() as folder:
            arraycal.save_result(planted_result(world, 0.02, 1), Path(folder, "result.json"))
            command = f"correct . --grid {grid} --spacing-wavelengths 0.5 --taper {TAPER} "
            command += "--theta-deg -60:60:1 --out ."
            started, used = time.perf_counter(), sum(os.times()[2:4])
            subprocess.run(
                [sys.executable, "-m", "arraycal", *command.split()],
                cwd=folder,
                capture_output=True,
            )
            seconds, used = time.perf_counter() - started, sum(os.times()[2:4]) - used
            beams = len(json.loads(Path(folder, "beams.json").read_text())["beams"])
            flags = "-std=c99 -pedantic -Wall -Werror -Wno-unused -fsyntax-only -x c beams.h"
            compiles = not subprocess.run(["cc", *flags.split()], cwd=folder).returncode
        took = f"{seconds:.1f} s, {used:.1f} s of processor"
        print(f"{beams} beams, {grid}, {len(dead)} dead: {took}; compiles: {compiles}")
        hold(f"{grid}, {len(dead)} dead: 10 s", seconds < 10 and compiles and beams == 121)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (large, sidelobes, faults, expected, table)}
    parser = new_parser(__doc__)
    parser.add_argument("--arrays", type=int, default=sized(20, tiny=1))
    arguments = parsed(parser, parts)
    for part in arguments.parts:
        parts[part](arguments.arrays)
    finish()
