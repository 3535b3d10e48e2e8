"""An overpass recorded as IQ samples, beside the same overpass as a log of power.

Run `python benchmarks/iq.py [accuracy] [large]`. It exits 1 if a figure misses its limit. `large`
writes a file of 1 GB in the temporary folder.

The carrier drifts by 20 kHz, through a spur at 0 Hz three times an element's size. The IQ samples
have the noise density of the power log.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import arraycal
from _limits import hold, run_parts, sized
from arraycal._formats.schedule import save_schedule

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.passes import overhead, phasor_error
from support.receivers import iq_pieces, save_iq, save_sigmf_meta

PASSES = sized(20, tiny=1)
LARGE_RATE_HZ = sized(2.4e6, tiny=1e5)
LARGE_SECONDS = 2**30 / 8 / 2.4e6
MOST_RATIO = 1.15  # of the error, over that from the log of power
MOST_S, MOST_MIB = 60, 500  # for the large file
CASES = (*(("coded", snr_db) for snr_db in (0, 10, 25, 40)), ("rev", 10), ("rev", 25))
SPURS = ((0, 3),)


def saved_pass(folder: Path, sky, snr_db: float, rate_hz: float, **options) -> None:
    (folder / "schedule.json").unlink(missing_ok=True)
    save_schedule(sky.schedule, folder / "schedule.json")
    (folder / "overpass.csv").write_text(sky.heard.csv())
    samples = iq_pieces(sky, rate_hz, snr_db=snr_db, spurs=SPURS, **options)
    save_iq(folder / "overpass.sigmf-data", samples)
    save_sigmf_meta(folder / "overpass.sigmf-meta", "cf32_le", rate_hz)


def compared(folder: Path, method: str, snr_db: float) -> str:
    errors, refused = [], np.zeros(2, int)
    for seed in range(PASSES):
        sky = overhead(method, seed=seed, array={"element_snr_db": snr_db}, gap=0)
        saved_pass(folder, sky, snr_db, 100e3, seed=seed)
        pair = []
        for at, name in enumerate(("overpass.sigmf-meta", "overpass.csv")):
            try:
                found = arraycal.solve(folder / name, schedule=folder / "schedule.json").elements
                pair.append(phasor_error(sky.world, [(e.amplitude_db, e.phase_deg) for e in found]))
            except arraycal.InputError:
                pair.append(np.nan)
            refused[at] += np.isnan(pair[-1])
        errors += [pair] * bool(np.isfinite(pair).all())
    ours, log = np.degrees(np.sqrt(np.mean(np.square(errors), axis=0)))
    hold(f"{method} at {snr_db} dB: the error", ours / log <= MOST_RATIO)
    hold(f"{method} at {snr_db} dB: an answer as often", refused[0] <= refused[1] + PASSES / 10)
    return f"{ours:8.2f}°{log:8.2f}°{ours / log:7.2f}{refused[0]:8} and {refused[1]}"


def long_pass():
    plan, array = {"readings_per_element": 64}, {"elements": 64, "element_snr_db": 0}
    return overhead(plan=plan, array=array, gap=0, start_s=5)


def save_long_pass(folder: Path) -> None:
    saved_pass(folder, long_pass(), 0, LARGE_RATE_HZ, seconds=LARGE_SECONDS)


def large(folder: Path) -> None:
    # A child's peak memory starts at its parent's, so the file is written by another process.
    with ProcessPoolExecutor(1) as pool:
        pool.submit(save_long_pass, folder).result()
    sky, errors = long_pass(), []
    for name in ("overpass.sigmf-meta", "overpass.csv"):
        command = [sys.executable, "-m", "arraycal", "solve", name, "--schedule", "schedule.json"]
        with subprocess.Popen([*command, "--json"], cwd=folder, stdout=subprocess.PIPE) as child:
            found = json.load(child.stdout)["elements"]
            usage = os.wait4(child.pid, 0)[2]
        error = phasor_error(sky.world, [(e["amplitude_db"], e["phase_deg"]) for e in found])
        seconds = usage.ru_utime + usage.ru_stime
        mebibytes = usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10)
        print(f"{name:20}{np.degrees(error):6.3f}° {seconds:5.1f} s {mebibytes:4} MiB")
        hold(f"{name}: {MOST_S} s and {MOST_MIB} MiB", seconds <= MOST_S and mebibytes <= MOST_MIB)
        errors.append(error)
    hold("the large file's error", errors[0] / errors[1] <= MOST_RATIO)


def accuracy(folder: Path) -> None:
    print("Method  SNR (dB)       IQ      Log  Ratio  No answer")
    for method, snr_db in CASES:
        print(f"{method:8}{snr_db:8}{compared(folder, method, snr_db)}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # The large file is first, while this process, whose peak a child inherits, is small.
        run_parts(__doc__, {p.__name__: partial(p, Path(scratch)) for p in (large, accuracy)})
