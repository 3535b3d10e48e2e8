"""Temperature coefficients, and a lot with planted rejects.

Run `python benchmarks/production.py [SEED [ARRAYS [UNITS]]]`. It exits 1 if a figure misses its
limit.
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from _limits import finish, hold, sized
from arraycal import correct, solve
from support.production import LIMITS, Unit, frame_of, loss_db

OVEN_C = [-30, 0, 25, 55, 85]
ARRAYS, UNITS = sized((8, 200), tiny=(1, 3))


def oven(seeds, has_new_rows):
    errors, sigmas, losses, named = [], [], [], 0
    for seed in seeds:
        unit = Unit.drawn(seed)
        logs = [unit.read(unit.at(t), seed + n * has_new_rows) for n, t in enumerate(OVEN_C)]
        found = solve(logs, temperature_c=OVEN_C)
        error = [(e.deg_per_k, e.db_per_k) for e in found.elements]
        error = np.subtract(error, np.transpose([unit.deg_per_k, unit.db_per_k]))
        errors.append(error - error.mean(axis=0))
        sigmas.append([(e.sigma_deg_per_k, e.sigma_db_per_k) for e in found.elements])
        losses.append(loss_db(unit.at(70), correct(found, temperature_c=70)))
        named += sum(e.stands_out for e in found.elements)
    rms, ratio = (
        np.sqrt(np.mean(np.square(x), (0, 1))) for x in (errors, np.divide(errors, sigmas))
    )
    print(
        f"{len(seeds)} arrays, {'new' if has_new_rows else 'the same'} rows at each temperature: "
        f"{rms[0]:.4f} deg/K and {rms[1]:.4f} dB/K rms, worst {np.abs(errors)[..., 0].max():.4f}; "
        f"errors over error bars {ratio[0]:.2f} and {ratio[1]:.2f}; worst loss at 70 °C "
        f"{max(losses):.4f} dB; {named} stand out"
    )
    hold("coefficients within 0.015 deg/K rms", rms[0] <= 0.015)
    hold("true error bars", all(0.7 <= each <= 1.3 for each in ratio))
    hold("a loss of 0.02 dB at 70 °C", max(losses) <= 0.02)


def lot(seed, count):
    faults = [
        ("level", "chip", "bit", "bit")[n // 5 % 4] if n % 5 == 0 else "" for n in range(count)
    ]
    golden = solve(Unit.drawn([seed, count]).read(per_element=32))
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / f"unit{n}.csv" for n in range(count)]
        for number, (file, fault) in enumerate(zip(files, faults, strict=True)):
            log = Unit.drawn([seed, number]).spoil(fault).read(method="states")
            frame_of(log).to_csv(file, index=False)
        started_s = time.process_time()
        solve(files, bits=6, separate=True, baseline=golden, thresholds=LIMITS, out=folder)
        took_s = time.process_time() - started_s
        verdicts = pd.read_csv(Path(folder) / "summary.csv").verdict
    tally = Counter(zip((fault or "sound" for fault in faults), verdicts, strict=True))
    print(f"{count} units in {took_s:.0f} s of CPU time: {dict(tally)}")
    hold("every reject fails", all(said == "fail" for fault, said in tally if fault != "sound"))
    hold("at most one sound unit fails", tally["sound", "fail"] <= 1)


def main(seed=1000, arrays=ARRAYS, units=UNITS):
    for has_new_rows in (False, True)[: 2 * bool(arrays)]:
        oven(range(seed, seed + arrays), has_new_rows)
    if units:
        lot(seed, units)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
    finish()
