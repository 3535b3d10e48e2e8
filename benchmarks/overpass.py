"""Calibration from a satellite in low orbit, beside the same run with the station at rest.

Run `python benchmarks/overpass.py PART`, with one of these parts:

accuracy  256 elements on 20 seeds: from look angles, from a TLE and IQ samples, and with no path
angles    the look angles against PyEphem's
wrong     TLEs of other satellites that are in sight at the same time
large     1,024 elements from a TLE, in a process of its own
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import arraycal

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.arrays import rms
from support.ephemeris import worst_difference_deg
from support.overpasses import edited_tle, flown, phase_errors

SEEDS = range(1000, 1020)


def accuracy(folder: Path) -> None:
    found: dict[str, list] = {}
    rates = []
    for seed in SEEDS:
        still = flown(folder / "still", 16, seed, overpass=False)
        sky = flown(folder / "moving", 16, seed, overpass={"nearest_s": 2.0 * (seed % 5 - 2)})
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
    errors, scores = np.moveaxis(rates, 1, 0)
    print(f"The attitude's rate is out by {rms(errors):.4f} degrees a second, {rms(scores):.2f} σ.")


def angles(_: Path) -> None:
    print(f"The largest difference is {worst_difference_deg(range(1000, 1200)):.4f} degrees.")


def wrong(folder: Path) -> None:
    """A degree along the orbit is 16 s, and a degree of its node is 100 km at this latitude."""
    changes = [{"later_deg": d} for d in (0.06, 0.25, 0.5, 1, -3, 10)]
    changes += [{"node_deg": d} for d in (0.2, 1, -2, 4, -10)]
    for side in (4, 16):
        skies = [flown(folder / str(seed), side, seed) for seed in SEEDS[:3]]
        for change in changes:
            outcomes, worst_deg = Counter(), 0.0
            for sky in skies:
                (folder / "other.tle").write_text(edited_tle(sky.heard.flight.tle(), **change))
                result = sky.solve(**sky.by_tle | {"tle": folder / "other.tle"})
                is_warned = any("TLE" in warning for warning in result.warnings)
                outcomes[
                    "unhealthy" if not result.healthy else "warned" if is_warned else "healthy"
                ] += 1
                if result.healthy:
                    worst_deg = max(worst_deg, rms(phase_errors(result, sky.world.fields)[0]))
            print(f"{side**2:4} elements, {change}: {dict(outcomes)}, {worst_deg:.0f}°", flush=True)


def large(folder: Path) -> None:
    sky = flown(folder, 32, SEEDS[0])
    station = ",".join(map(str, sky.heard.flight.station))
    words = f"solve power.csv --schedule schedule.json --tle orbit.tle --station {station} --json"
    layout = ["--grid", "32x32", "--spacing-wavelengths", "0.5"]
    command = [sys.executable, "-m", "arraycal", *words.split(), *layout]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as child:
        (folder / "result.json").write_text(json.dumps(json.load(child.stdout)))
        usage = os.wait4(child.pid, 0)[2]
    result = arraycal.load_result(folder)
    errors, scores = phase_errors(result, sky.world.fields)
    print(
        f"{result}: {rms(errors):.2f}°, {rms(scores):.2f} σ, in "
        f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU time and "
        f"{usage.ru_maxrss >> (20 if sys.platform == 'darwin' else 10)} MiB"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, angles, wrong, large)}
    if len(sys.argv) != 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        parts[sys.argv[1]](Path(scratch))
