"""Whether `wheeler` and `factor` know when they are wrong, over seeded random set-ups.

Run `python benchmarks/antenna_trust.py`. A result is one frequency, and it is covered if it is
within 3 σ of the truth, flagged or refused. A case is flagged if any of its frequencies is. It
exits 1 if under 95 % are covered in any row, or if 10 % of the cases in a clean row are flagged.
"""

import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from _limits import sized
from arraycal import InputError
from arraycal.antenna import Sweep, antenna_factor, wheeler

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.antennas import ANTENNA_KINDS, behind_feed, on_a_range

# Apart from the seeds that the tests use.
WHEELER_SEEDS = range(1000, 1000 + sized(25, tiny=1))
FACTOR_SEEDS = range(1000, 1000 + sized(300, tiny=3))
FEEDS = (
    ("lossless line", True, {}),
    ("and the cap detunes by 0.3 bandwidth", True, {"shift": 0.3}),
    ("and the cap detunes by 1 bandwidth", False, {"shift": 1}),
    ("line of 0.3 dB, detuned by 0.3", False, {"shift": 0.3, "loss_db": 0.3}),
)


def judged(error: np.ndarray, sigma: np.ndarray, flags: dict) -> tuple[float, bool, float]:
    flagged = np.any(list(flags.values()), axis=0)
    typical = np.median(np.abs(error[~flagged])) if not flagged.all() else np.nan
    return np.mean((np.abs(error) <= 3 * sigma) | flagged), flagged.any(), typical


def one_cap(kind: str, seed: int, options: dict) -> tuple[float, bool, float]:
    frequency_hz, *traces, truth = behind_feed(kind, seed, tolerance=1, **options)
    result = wheeler(*(Sweep.from_arrays(frequency_hz, trace) for trace in traces), draws=100)
    return judged(result.best - truth, result.best_sigma, result.flags)


def one_range(seed: int, floor: bool) -> tuple[float, bool, float]:
    frequency_hz, distances_m, traces, truth = on_a_range(seed, floor=floor)
    sweeps = [Sweep.from_arrays(frequency_hz, t[:, None, None] * (1 - np.eye(2))) for t in traces]
    try:
        result = antenna_factor(sweeps, distances_m)
    except InputError:
        return 1, True, np.nan
    return judged(result.gain_dbi[0] - truth, result.sigma_db[0], result.flags)


def passes(name: str, is_clean: bool, cases: Iterable[tuple[float, bool, float]]) -> bool:
    covered, flagged, error = np.array(list(cases)).T
    print(
        f"{name:46}{len(covered):6}{covered.mean():9.1%}{flagged.mean():9.1%}"
        f"{np.nanmedian(error):14.3f}",
        flush=True,
    )
    return covered.mean() >= 0.95 and not (is_clean and flagged.mean() >= 0.1)


def main() -> bool:
    print(f"{'':46} Cases  Covered  Flagged  Median error")
    passed = []
    for name, is_clean, options in FEEDS:
        cases = (one_cap(kind, seed, options) for kind in ANTENNA_KINDS for seed in WHEELER_SEEDS)
        passed.append(passes(f"wheeler: {name}", is_clean, cases))
    for name, floor in (("free space", False), ("over a floor", True)):
        cases = (one_range(seed, floor) for seed in FACTOR_SEEDS)
        passed.append(passes(f"factor: {name}", not floor, cases))
    return all(passed)


if __name__ == "__main__":
    sys.exit(not main())
