"""Calibration from a satellite in low orbit, beside the same run with the station at rest.

Run `python benchmarks/overpass.py [PART ...]`. It exits 1 if a figure misses its limit.

large     1,024 elements from a TLE, in a process of its own
accuracy  256 elements on 20 seeds: from look angles, from a TLE and IQ samples, and with no path
angles    the look angles against PyEphem's
wrong     TLEs of other satellites that are in sight at the same time
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import arraycal
from _limits import hold, report, run_parts, sized

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.arrays import rms
from support.ephemeris import worst_difference_deg
from support.overpasses import edited_tle, flown, phase_errors

SEEDS = range(70000, 70000 + sized(20, tiny=1))
SIDE, LARGE_SIDE = sized((16, 32), tiny=(8, 8))
ORBIT = {"altitude_km": 510}  # the station then moves by 14 degrees during the run
# A degree along the orbit is 120 km or 16 s, and a degree of its node is 90 km at this latitude.
NEIGHBOURS = [{"later_deg": 0.06}, {"later_deg": 0.25}, {"node_deg": 0.2}, {"node_deg": 1}]
OTHERS = [{"later_deg": d} for d in (1, -3, 10)] + [{"node_deg": d} for d in (-2, 4, -10)]


def accuracy(folder: Path) -> None:
    found: dict[str, list] = {}
    rates = []
    for seed in SEEDS:
        still = flown(folder / "still", SIDE, seed, overpass=False)
        sky = flown(
            folder / "moving", SIDE, seed, overpass=ORBIT | {"nearest_s": 2.0 * (seed % 5 - 2)}
        )
        cases = {
            "At rest": (still.solve(), sky.world.fields),
            "Look angles": (sky.solve(**sky.by_angles), sky.world.fields),
            "TLE and IQ": (sky.solve(sky.iq(), **sky.by_tle), sky.world.fields),
            "No directions": (sky.solve(), sky.toward_the_station()),
        }
        for name, (result, truth) in cases.items():
            found.setdefault(name, []).append((*phase_errors(result, truth), result.healthy))
        (overpass,) = cases["TLE and IQ"][0].overpasses
        sight = sky.heard.flight.sight_m(np.zeros(1))[0]
        true = np.array(sky.heard.flight.settings.rate_error_deg_per_s)
        error = overpass.rate_error_deg_per_s - (true - sight * (sight @ true) / (sight @ sight))
        rates.append([error[:2], (error / overpass.rate_sigma_deg_per_s)[:2]])
    print(f"The station moves by {overpass.moved_deg:.1f} degrees in {overpass.duration_s:.1f} s.")
    print("Case            Error  ÷ at rest  Worst seed  Error ÷ σ  Worst  Healthy")
    at_rest = np.array([each[0] for each in found["At rest"]])
    for name, runs in found.items():
        errors, scores, healthy = map(np.array, zip(*runs, strict=True))
        worst = np.max(errors.std(axis=1) / at_rest.std(axis=1))
        print(
            f"{name:15}{rms(errors):5.2f}°{rms(errors) / rms(at_rest):11.2f}{worst:12.2f}"
            f"{rms(scores):11.2f}{np.abs(scores).max():7.1f}{healthy.sum():6}/{len(runs)}"
        )
        hold(f"{name}: 1.2 times the error at rest", worst <= 1.2)
        hold(f"{name}: true error bars", 0.8 <= rms(scores) <= 1.2)
        hold(f"{name}: healthy", healthy.all())
    errors, scores = np.moveaxis(rates, 1, 0)
    report("error of the attitude's rate", rms(errors), "degrees a second", most=0.001)
    report("that error over its error bar", rms(scores), least=0.7, most=1.3)


def angles(_: Path) -> None:
    seeds = range(SEEDS[0], SEEDS[0] + sized(200, tiny=2))
    report("largest difference from PyEphem", worst_difference_deg(seeds), "degrees", most=0.02)


def wrong(folder: Path) -> None:
    """A neighbour's TLE has no limit, as the readings cannot tell it from an error of attitude.

    The first two runs are those that `budget` plans. The third is too short, and must be warned of.
    """
    print("| Elements | Seconds | TLE | Unhealthy | Warned | Neither | Worst error if healthy |")
    runs = (6, 29, 40, False), (16, 8, 20, False), (6, 15, 20, True)
    for side, each, run_s, is_short in sized(runs, tiny=runs[:1]):
        skies = [flown(folder / str(s), side, s, per_element=each, run_s=run_s) for s in SEEDS[:3]]
        for change in ({}, *NEIGHBOURS, *OTHERS):
            unhealthy, warned, errors_deg = 0, 0, [0.0]
            for sky in skies:
                (folder / "other.tle").write_text(edited_tle(sky.heard.flight.tle(), **change))
                result = sky.solve(**sky.by_tle | {"tle": folder / "other.tle"})
                unhealthy += not result.healthy
                if result.healthy:
                    warned += any("TLE" in warning for warning in result.warnings)
                    errors_deg.append(rms(phase_errors(result, sky.world.fields)[0]))
            silent = len(skies) - unhealthy - warned
            cells = [side**2, run_s, change or "right", unhealthy, warned, silent]
            print(f"| {' | '.join(map(str, cells))} | {max(errors_deg):.0f}° |", flush=True)
            name = f"{side**2} elements in {run_s} s, {change or 'the right TLE'}"
            if is_short:
                hold(name, not silent)
            elif change not in NEIGHBOURS:
                hold(name, (unhealthy if change else silent) == len(skies))


def large(folder: Path) -> None:
    sky = flown(folder, LARGE_SIDE, SEEDS[0])
    station = ",".join(map(str, sky.heard.flight.station))
    words = f"solve power.csv --schedule schedule.json --tle orbit.tle --station {station} --json"
    layout = ["--grid", f"{LARGE_SIDE}x{LARGE_SIDE}", "--spacing-wavelengths", "0.5"]
    command = [sys.executable, "-m", "arraycal", *words.split(), *layout]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as child:
        (folder / "result.json").write_text(json.dumps(json.load(child.stdout)))
        usage = os.wait4(child.pid, 0)[2]
    result = arraycal.load_result(folder)
    errors, scores = phase_errors(result, sky.world.fields)
    print(result)
    report("error", rms(errors), "degrees", most=1)
    report("error over its error bar", rms(scores), least=0.8, most=1.2)
    report("CPU time", usage.ru_utime + usage.ru_stime, "s", most=60)
    mebibytes = usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10)
    report("peak memory", mebibytes, "MiB", most=1900)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # `large` is first, since a child's peak memory starts at this process's.
        parts = (large, accuracy, angles, wrong)
        run_parts(__doc__, {part.__name__: partial(part, Path(scratch)) for part in parts})
