"""Several logs, bands, directions, complex readings and other shifters, against the truth.

Run `python benchmarks/lab.py`, or name some of its parts. It exits 1 if a figure misses its
target. Simulated arrays have 5 bits, state errors of 0.2 dB and 2 degrees, and 25 dB of SNR for one
element. The parts `chamber`, `rev`, `codebook` and `analogue` read the outside data in --data.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from _limits import finish, new_parser, parsed, report, sized
from arraycal import Readings, grid_positions, make_plan, solve
from arraycal_hil import ArraySettings, World

BITS = 5


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def column(elements, name):
    return np.array([getattr(element, name) for element in elements], dtype=float)


def errors_deg(result, truth_deg, weights=None):
    """Phase errors, less their common part."""
    ratio = np.exp(1j * np.radians(column(result.elements, "phase_deg") - truth_deg))
    return np.angle(ratio / np.nansum(ratio * (1 if weights is None else weights)), deg=True)


def rows_of(elements, per_element, seed, bits=BITS, **more):
    return make_plan("coded", elements, bits, readings_per_element=per_element, seed=seed, **more)


def power_dbm(fields):
    return 20 * np.log10(np.abs(fields))


def complex_readings(arrays, _):
    errors, scores = [], []
    for seed in range(arrays):
        world, plan = World(ArraySettings(elements=64), seed), rows_of(64, 3, seed)
        result = solve(Readings.from_rows(plan, world.complex_readings(plan.rows())))
        errors.append(errors_deg(result, np.angle(world.fields, deg=True)))
        scores.append(errors[-1] / column(result.elements, "sigma_deg"))
    report("64 elements, 3 complex readings each", rms(errors), "deg", most=1.4)
    report("error over its error bar", rms(scores), least=0.8, most=1.2)


def delays(arrays, _):
    for points, is_complex, count in (
        (11, False, arrays),
        (101, False, arrays // 4),
        (11, True, arrays // 2),
    ):
        errors, scores = [], []
        for seed in range(max(count, 1)):
            world = World(ArraySettings(delay_ps=300, points=points), seed)
            plan = rows_of(16, 3 if is_complex else 10, seed)
            traces = world.traces(plan.rows())
            band = solve(
                Readings.from_traces(
                    plan, traces if is_complex else power_dbm(traces), world.band_hz
                )
            )
            error = column(band.elements, "delay_ps") - world.delays_ps
            errors.append(error - error.mean())
            scores.append(errors[-1] / column(band.elements, "sigma_ps"))
        kind = "3 complex" if is_complex else "10 power"
        most = np.inf if is_complex else 5
        report(
            f"16 elements, {points} frequencies, {kind} readings each", rms(errors), "ps", most=most
        )
        report("error over its error bar", rms(scores), least=0.8, most=1.2)


def large_band(_, __):
    count, points = sized((256, 201), tiny=(16, 11))
    world = World(ArraySettings(elements=count, delay_ps=300, points=points), 0)
    plan = rows_of(count, 10, 0)
    levels = power_dbm(world.traces(plan.rows()))
    states = [",".join(map(str, row)) for row in plan.rows().tolist()]
    titles = ",".join(f"s{element}" for element in range(count))
    with tempfile.TemporaryDirectory() as folder:
        wide, long = (
            Path(folder, "a column a frequency.csv"),
            Path(folder, "a frequency column.csv"),
        )
        with wide.open("w") as file:
            print(titles, *(f"{f:.0f} Hz (dBm)" for f in world.band_hz), sep=",", file=file)
            for row, trace in zip(states, levels, strict=True):
                print(row, *trace.round(3), sep=",", file=file)
        with long.open("w") as file:
            print(f"frequency_hz,{titles},power_dbm", file=file)
            for row, trace in zip(states, levels, strict=True):
                pairs = zip(world.band_hz, trace, strict=True)
                file.writelines(f"{f:.0f},{row},{level:.3f}\n" for f, level in pairs)
        for path in (wide, long):
            command = [sys.executable, "-m", "arraycal", "solve", path, "--bits", "5", "--json"]
            start = time.monotonic()
            child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            elements = json.load(child.stdout)["elements"]
            usage, size = os.wait4(child.pid, 0)[2], path.stat().st_size >> 20
            print(f"  {count} elements, {points} frequencies, {path.stem}, {size} MiB")
            report("CPU time", usage.ru_utime + usage.ru_stime, "s", most=60)
            report("time on the clock", time.monotonic() - start, "s")
            report("peak memory", usage.ru_maxrss / 1024, "MiB", most=2000)
            error = np.array([each["delay_ps"] for each in elements], float) - world.delays_ps
            report("delays", float(np.std(error)), "ps")
            sigma_ps = np.array([each["sigma_ps"] for each in elements], float)
            report(
                "error over its error bar",
                rms((error - error.mean()) / sigma_ps),
                least=0.8,
                most=1.2,
            )


def best_power(tables, leak):
    """The most that any setting gives, by trying a fine comb of common phases."""
    toward = np.exp(-1j * np.linspace(0, 2 * np.pi, 5000))[:, None, None]
    states = np.argmax((tables * toward).real, axis=2)
    return np.max(np.abs(tables[np.arange(len(tables)), states].sum(axis=1) + leak) ** 2)


def one_bit(arrays, _):
    for elements in (64, 256):
        losses = []
        for seed in range(arrays):
            direct_db = 10 * np.log10(elements) + (-10, 0, 10)[seed % 3]
            world = World(ArraySettings(elements=elements, bits=1, leakage_db=direct_db), seed)
            plan = rows_of(elements, 8, seed, bits=1)
            result = solve(Readings.from_rows(plan, world.power_dbm(plan.rows())))
            leak = world.field() - world.tables[:, 0].sum()
            states = [element.correction_state or 0 for element in result.elements]
            power = abs(world.tables[np.arange(elements), states].sum() + leak) ** 2
            losses.append(10 * np.log10(best_power(world.tables, leak) / power))
        report(f"{elements} elements, 8 readings each: worst loss", max(losses), "dB", most=0.1)


def steering(arrays, _):
    """A line of 8 from 0 and 20 degrees, with each fault and with none."""
    right, scores = dict.fromkeys(("sound", "swapped", "wrong sign"), 0), []
    for seed in range(arrays):
        pair = np.random.default_rng(seed).choice(8, 2, replace=False)
        swapped = np.arange(8)
        swapped[pair] = pair[::-1]
        for fault in right:
            places = tuple((swapped if fault == "swapped" else np.arange(8)).tolist())
            sign = -1 if fault == "wrong sign" else 1
            world = World(ArraySettings(elements=8, places=places, phase_sign=sign), seed)
            plan = rows_of(8, 16, seed)
            logs = [
                Readings.from_rows(plan, world.seen(theta_deg=t).power_dbm(plan.rows()))
                for t in (0, 20)
            ]
            found = solve(logs, directions_deg=(0, 20), positions=grid_positions(8, 1, 0.5))
            check = found.steering
            is_found = (check.is_right, check.phase_sign, check.channel_map) == (
                fault == "sound",
                sign,
                places,
            )
            right[fault] += is_found
            if is_found:
                error = column(found.elements, "x_wavelengths") - world.positions[:, 0]
                scores.append(
                    (error - error.mean()) / column(found.elements, "sigma_x_wavelengths")
                )
            else:
                print(f"  seed {seed}, {fault}, {places}: {check.finding}")
    for fault, count in right.items():
        report(f"{fault}: named rightly, of {arrays}", count, least=arrays)
    report("positions' error over its error bar", rms(scores), least=0.8, most=1.2)


def chamber(_, data):
    folder = data / "real" / "chamber-2.4ghz"
    found = solve(folder / "directions.csv", bits=6, positions=grid_positions(4, 1, 0.5))
    with (folder / "pooled-fit.csv").open() as file:
        pooled = {row["file"]: row for row in csv.DictReader(file)}
    resolved, contradicted, worst = 0, 0, np.zeros(2)
    for result in found.results:
        row, sigma_deg = pooled[result.log], column(result.elements, "sigma_deg")
        resolved += all(e.correction_state is not None for e in result.elements)
        level_db, truth_deg = ([float(row[f"{key}{n}"]) for n in "1234"] for key in ("db", "deg"))
        weights = np.nan_to_num(sigma_deg**-2)
        off_deg = np.abs(errors_deg(result, truth_deg, weights))
        off_db = column(result.elements, "amplitude_db") - level_db
        off_db = np.abs(off_db - np.nansum(off_db * weights) / weights.sum())
        # The pooled fit is a yardstick with errors of its own.
        is_off = (off_deg > 4 * sigma_deg + 3) | (
            off_db > 4 * column(result.elements, "sigma_db") + 0.5
        )
        contradicted += is_off.any()
        worst = np.fmax(worst, [np.nanmax(off_deg[[0, 1, 3]]), np.nanmax(off_db[[0, 1, 3]])])
    report("logs resolved, of 25", resolved, least=20)
    report("logs that contradict the pooled fit", contradicted, most=0)
    report("farthest from it, but for the faint element", worst[0], f"deg, {worst[1]:.2f} dB")
    report("spacing", found.spacing_wavelengths or np.nan, "wavelengths", least=0.44, most=0.52)
    print("  " + found.steering.finding)


def against(result, level_db, truth_deg):
    """Differences in dB and degrees less their weighted means, and the error bars: 2 × elements."""
    sigma = np.array([column(result.elements, f"sigma_{unit}") for unit in ("db", "deg")])
    off_db = column(result.elements, "amplitude_db") - level_db
    off_db -= np.average(off_db, weights=sigma[0] ** -2)
    return np.array([off_db, errors_deg(result, truth_deg, sigma[1] ** -2)]), sigma


def rev_28_ghz(_, data):
    folder = data / "real" / "rev-28ghz"
    _, level_db, truth_deg = np.loadtxt(folder / "from-complex.csv", delimiter=",", skiprows=1).T
    for name, most in (("complex.csv", 3), ("rows.csv", 4), ("long.csv", 4)):
        result = solve(folder / name, bits=6)
        signs = (1,) if name == "complex.csv" else (1, -1)  # which power cannot show
        found = (against(result, level_db, sign * truth_deg) for sign in signs)
        off, sigma = min(found, key=lambda each: rms(each[0][1]))
        unit = f"deg, {np.std(off[0]):.2f} dB"
        report(f"{name} against each turn's first harmonic", np.std(off[1]), unit)
        report("largest difference, in error bars", np.abs(off / sigma).max(), most=most)


def codebook(_, data):
    folder = data / "real" / "codebook-60ghz"
    one, other = (solve(folder / f"pooled-{n}.csv") for n in ("all-beams", "other-captures"))
    report("elements ok, of 36", sum(e.status == "ok" for e in one.elements), least=36)
    off, sigma = against(one, *(column(other.elements, n) for n in ("amplitude_db", "phase_deg")))
    both = np.hypot(sigma, [column(other.elements, f"sigma_{unit}") for unit in ("db", "deg")])
    report("between disjoint sets of captures", rms(off[1]), f"deg, {rms(off[0]):.2f} dB")
    report("difference over its error bar", rms(off / both), most=2)


def analogue(arrays, data):
    table, losses = data / "real" / "analogue-shifter.csv", []
    for seed in range(arrays):
        world = World(ArraySettings(shifter_csv=table), seed)
        plan = rows_of(16, 8, seed, bits=None, state_count=44)
        result = solve(Readings.from_rows(plan, world.power_dbm(plan.rows())), shifter_table=table)
        states = [element.correction_state or 0 for element in result.elements]
        power = abs(world.tables[np.arange(16), states].sum()) ** 2
        losses.append(10 * np.log10(best_power(world.tables, 0) / power))
    report("16 elements of 44 states, 8 readings each: worst loss", max(losses), "dB", most=0.1)


PARTS = {
    "complex": complex_readings,
    "delays": delays,
    "large": large_band,
    "one-bit": one_bit,
    "steering": steering,
    "chamber": chamber,
    "rev": rev_28_ghz,
    "codebook": codebook,
    "analogue": analogue,
}


def main():
    parser = new_parser(__doc__)
    parser.add_argument("--arrays", type=int, default=sized(24, tiny=1))
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    options = parsed(parser, PARTS)
    for name in options.parts:
        print(name)
        if name in ("chamber", "rev", "codebook", "analogue") and not options.data.is_dir():
            print(f"  skipped: there is no {options.data}")
        else:
            PARTS[name](options.arrays, options.data)


if __name__ == "__main__":
    main()
    finish()
