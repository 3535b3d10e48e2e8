"""Accuracy of the antenna measurements on planted truth, and the speed of the slowest.

Run `python benchmarks/antenna.py [PART ...]`. It exits 1 if a figure misses its limit.
"""

import itertools
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from _limits import hold, run_parts, sized
from arraycal.antenna import Sweep, antenna_factor, near_field, sliding_short

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import antennas

POSITIONS_MM = list(itertools.product(range(60, 131, 10), repeat=2))
GUIDE_HZ = np.linspace(1.3e9, 2e9, sized(401, tiny=21))


def in_guide(efficiency, match):
    free, readings = antennas.antenna_in_guide(GUIDE_HZ, POSITIONS_MM, efficiency, match)
    return Sweep.from_arrays(GUIDE_HZ, free), [Sweep.from_arrays(GUIDE_HZ, r) for r in readings]


def check_sliding_short():
    print("Sliding shorts at 64 positions: worst error, and with resonant positions kept")
    worst = {}
    for efficiency, match in [(0.5, 0.3), (0.85, 0.3), (0.97, 0.3), (0.97, 0.6), (0.9, 0.85)]:
        sweeps = in_guide(efficiency, match)
        results = (
            sliding_short(*sweeps, POSITIONS_MM, 150, guard_percent=guard, draws=100)
            for guard in (3, 0)
        )
        guarded, kept = (np.abs(result.efficiency - efficiency).max() for result in results)
        print(f"  efficiency {efficiency}, |Γ| {match}: {guarded:.4f}, {kept:.4f}")
        worst[match] = max(guarded, worst.get(match, 0))
    # The limit is for a matched antenna. A mismatch magnifies the shorts' loss, and is only shown.
    hold("the efficiency of a matched antenna, within 0.015", worst[0.3] <= 0.015)


def check_near_field():
    heights = (np.arange(12) - 5.5) * 0.6
    currents = np.cos(heights / 2.6) * np.exp(-2j * np.pi * heights * np.cos(np.radians(100)))
    z_m, frequency_hz = np.linspace(-11.3, 11.3, 227), antennas.LIGHT_M_PER_S
    field, far = antennas.short_dipoles(z_m, 0.5, frequency_hz, heights, currents)
    result = near_field(z_m, field, frequency_hz, 0.5)
    expected = far(result.theta_deg)
    percent = 100 * np.abs(result.field - expected).max() / np.abs(expected).max()
    print(f"Near field of 12 tilted, tapered dipoles: {percent:.2f} % of the peak at worst")
    hold("the far field, within 0.5 %", percent <= 0.5)


def check_factor():
    print("Antenna factor above 100 MHz: worst error in dB, and without gating")
    frequency_hz, rng = np.arange(30e6, 1000.1e6, 0.5e6), np.random.default_rng(0)
    wavelength_m = antennas.LIGHT_M_PER_S / frequency_hz
    gain_dbi, centres_m = 6 + np.sin(frequency_hz / 60e6), np.minimum(0.6 * wavelength_m, 2)
    truth = antennas.factor_db(frequency_hz, gain_dbi)
    for distances, height_m in itertools.product([(4, 10), (3, 4)], [None, 8, 4]):
        site = {"height_m": height_m, "ground": -1} if height_m else {}
        sweeps = []
        for distance in distances:
            s21 = antennas.friis(frequency_hz, distance, gain_dbi, centres_m, **site)
            s21 = s21 * wavelength_m**25j + 1e-5 * rng.standard_normal((len(s21), 2)) @ [1, 1j]
            sweeps.append(Sweep.from_arrays(frequency_hz, s21[:, None, None] * (1 - np.eye(2))))
        gated, plain = (
            np.abs(antenna_factor(sweeps, distances, gate=gate).factor_db_per_m[0] - truth)
            for gate in (True, False)
        )
        worst = gated[frequency_hz >= 100e6].max()
        where = f"{height_m} m over metal" if height_m else "free space"
        print(f"  {distances} m, {where}: {worst:.2f}, {np.nanmax(plain[frequency_hz >= 1e8]):.2f}")
        hold(f"the antenna factor at {distances} m, {where}", worst <= (0.7 if height_m else 0.1))


def one_fit_a_draw_s(guide):
    """The baseline: a least-squares circle for each draw, at a fiftieth of the frequencies."""
    rng, start = np.random.default_rng(0), time.process_time()
    readings = np.array([sweep.s[::50, 0, 0] for sweep in guide]).T
    for points, _ in itertools.product(readings, range(1000)):
        drawn = points + 0.005 * rng.standard_normal((len(points), 2)) @ [1, 1j]
        rows = np.column_stack([drawn.real, drawn.imag, np.ones(len(drawn))])
        np.linalg.lstsq(rows, np.abs(drawn) ** 2)
    return (time.process_time() - start) * len(GUIDE_HZ) / len(readings)


def check_speed():
    free, guide = in_guide(0.85, 0.3)
    start = time.process_time()
    sliding_short(free, guide, POSITIONS_MM, 150, draws=1000)
    function_s = time.process_time() - start
    with tempfile.TemporaryDirectory() as name:
        rows = [f"{n}.s1p,{left},{right}" for n, (left, right) in enumerate(POSITIONS_MM, 1)]
        Path(name, "positions.csv").write_text("\n".join(["file,left_mm,right_mm", *rows]))
        for n, sweep in enumerate([free, *guide]):
            antennas.save_touchstone(Path(name, f"{n}.s1p"), GUIDE_HZ, sweep.s[:, 0, 0])
        line = "-m arraycal antenna sliding-short 0.s1p positions.csv --width-mm 150 --json"
        subprocess.run([sys.executable, *line.split()], cwd=name, check=True, capture_output=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    command_s = usage.ru_utime + usage.ru_stime
    print(
        f"401 frequencies, 64 positions, 1,000 draws, in CPU seconds: {function_s:.1f} for the "
        f"function, {command_s:.1f} for the command, {one_fit_a_draw_s(guide):.0f} for a plain loop"
    )
    hold("the command, in 5 s", command_s < 5)


if __name__ == "__main__":
    parts = check_sliding_short, check_near_field, check_factor, check_speed
    run_parts(__doc__, {part.__name__.removeprefix("check_"): part for part in parts})
