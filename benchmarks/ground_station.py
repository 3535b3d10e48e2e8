"""What it costs to have to find a run in a recording, and how long finding it takes.

Run `python benchmarks/ground_station.py`. Each simulated overpass has an unknown start, a clock
error of 100 ppm, 4 samples a dwell, a fade of 3 dB and a gap of 1 %. The baseline solves the same
samples, each given to its row by the simulator, with those that touch a transition left out; and
again with the true fade taken out too. It exits 1 if a figure misses its limit.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from _limits import finish, hold, sized
from arraycal._fit.fit import fit
from arraycal._sources.ground.align import align
from arraycal._tables.recording import Recording
from arraycal._values.errors import InputError
from arraycal._values.schedule import Schedule

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.passes import field_error, overhead

PASSES = sized(40, tiny=2)
REFUSAL_PASSES = sized(300, tiny=2)
MOST_RATIO = 1.1  # of the error, over that of samples which the simulator aligned
MOST_REFUSED = {0: 0.15, 10: 0.03, 25: 0.01}  # the share of the runs, by SNR
MOST_S_A_MILLION_SAMPLES = 5
CASES = (
    *((method, 16, snr_db) for method in ("coded", "rev") for snr_db in (0, 10, 25)),
    ("multi", 16, 10),
    ("states", 16, 10),
    ("coded", 64, 0),
    ("coded", 256, 0),
)


def accuracy(method: str, elements: int, snr_db: float) -> str:
    errors, clocks, refused = [], [], 0
    for seed in range(PASSES):
        run = overhead(method, seed=seed, array={"elements": elements, "element_snr_db": snr_db})
        try:
            found = align(run.recording(), run.schedule)
        except InputError:
            refused += 1
            continue
        each = (found.readings, run.perfectly_aligned(with_fade=True), run.perfectly_aligned())
        fields = [fit(readings) for readings in each]
        solved = [np.isfinite(one.excitations).any() for one in fields]
        refused += not solved[0]
        # With its fade left in, a baseline may have no answer to compare with.
        if all(solved):
            errors.append([field_error(run.world, one) for one in fields])
        clocks.append(found.clock_error_ppm - run.heard.receiver.clock_error_ppm)
    ours, aligned, unfaded = np.sqrt(np.mean(np.square(errors), axis=0))
    hold(f"{method} of {elements} at {snr_db} dB: the error", ours / unfaded <= MOST_RATIO)
    return (
        f"{np.degrees(ours):8.2f}°{ours / aligned:9.2f}{ours / unfaded:9.2f}"
        f"{np.sqrt(np.mean(np.square(clocks))):8.0f} ppm{refused:9}"
    )


def refusals(snr_db: float) -> str:
    """Noise alone must be refused, and a run should not be."""
    runs = silences = 0
    for seed in range(REFUSAL_PASSES):
        run = overhead(seed=seed, array={"element_snr_db": snr_db})
        recording = run.recording()
        noise_mw = np.random.default_rng([seed, round(snr_db)]).exponential(
            size=len(recording.time_s)
        )
        runs += is_refused(recording, run.schedule)
        silences += is_refused(replace(recording, power_mw=noise_mw), run.schedule)
    hold(f"{snr_db} dB: noise alone is always refused", silences == REFUSAL_PASSES)
    hold(f"{snr_db} dB: few runs are refused", runs <= MOST_REFUSED[snr_db] * REFUSAL_PASSES)
    return f"of {REFUSAL_PASSES}, {runs} runs and {silences} recordings of noise were refused"


def is_refused(recording: Recording, schedule: Schedule) -> bool:
    try:
        align(recording, schedule)
    except InputError:
        return True
    return False


def speed(per_element: int) -> str:
    plan = {"readings_per_element": per_element}
    run = overhead("rev", plan=plan, start_s=0.01 * per_element)
    recording, start = run.recording(), time.process_time()
    align(recording, run.schedule)
    middle = time.process_time()
    run.perfectly_aligned()
    most_s = MOST_S_A_MILLION_SAMPLES * max(len(recording.time_s) / 1e6, 0.2)
    hold(f"{len(recording.time_s):,} samples in {most_s:.1f} s", middle - start <= most_s)
    return (
        f"{len(recording.time_s):9,} samples: {middle - start:.2f} s to align, "
        f"{time.process_time() - middle:.3f} s to average when each one's row is known"
    )


def main() -> None:
    print("Method  Elements  SNR (dB)    Error ÷aligned ÷unfaded Clock error  Refused")
    for method, elements, snr_db in CASES:
        print(f"{method:8}{elements:8}{snr_db:10}{accuracy(method, elements, snr_db)}", flush=True)
    for snr_db in (0, 10, 25):
        print(f"Coded, 16 elements, {snr_db} dB: {refusals(snr_db)}", flush=True)
    for per_element in sized((128, 1280, 12_800), tiny=(128,)):
        print(speed(per_element), flush=True)


if __name__ == "__main__":
    main()
    finish()
