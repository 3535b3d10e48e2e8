"""Error bars on benches that mix every flaw at random, for 4 to 256 elements and all methods.

Run `python benchmarks/mixed.py [RUNS] [FIRST_SEED]`. It lists each healthy run with an `ok` element
past 5.5 sigma. It exits 1 if more than one run in a thousand is like that, or any is past 10 sigma;
if a method's rms(error / sigma) is outside 0.8 to 1.2 on the benches that the model covers; if over
5 % of those `auto` runs have an unresolved element; or if a run takes over a minute.
`--sound` draws benches with no flaw, of which at most one in 150 may be flagged.
"""

import argparse
import sys
import time
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pool
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from support.arrays import Errors
from support.mixed import EFFECTS, METHODS, sound_trial, trial

WORST_SIGMAS, NEVER_SIGMAS, MOST_SECONDS = 5.5, 10, 60
HEADINGS = "| Benches | Runs | Healthy | Past 5.5σ | Worst | Ratios | Unresolved | False | Time |"


@dataclass(frozen=True)
class Outcome:
    method: str
    effect: str | None
    errors: Errors
    is_healthy: bool
    is_unresolved: bool
    names_a_flaw_falsely: bool
    seconds: float

    @property
    def healthy_sigmas(self):
        return self.errors.worst_sigmas * self.is_healthy


def outcome(effects, seed):
    started = time.process_time()
    run = trial(seed, effects=effects, validates=True)
    verdicts = run.result.healthy, run.is_unresolved, run.names_a_flaw_falsely
    found = Outcome(run.method, run.effect, run.errors, *verdicts, time.process_time() - started)
    if found.healthy_sigmas > WORST_SIGMAS or found.seconds > MOST_SECONDS / 2:
        case = f"{run.method} of {run.world.settings.elements}, {run.effect}, {[*run.flaws]}"
        figures = f"{found.healthy_sigmas:.1f} σ, {found.seconds:.0f} s"
        print(f"Seed {seed}: {figures}, {case}", flush=True)
    return found


def show(name, runs):
    """One row of the table. Returns rms(error / sigma) in level and in phase."""
    pooled = Errors.pooled([each.errors for each in runs])
    cells = [
        name,
        len(runs),
        f"{np.mean([each.is_healthy for each in runs]):.0%}",
        sum(each.healthy_sigmas > WORST_SIGMAS for each in runs),
        f"{max(each.healthy_sigmas for each in runs):.1f}",
        "{:.2f}, {:.2f}".format(*pooled.ratios),
        f"{np.mean([each.is_unresolved for each in runs]):.1%}",
        f"{np.mean([each.names_a_flaw_falsely for each in runs]):.1%}",
        f"{max(each.seconds for each in runs):.0f} s",
    ]
    print(f"| {' | '.join(map(str, cells))} |")
    return pooled.ratios


def mixed(seeds, effects, processes):
    with Pool(processes) as pool:
        runs = list(pool.imap_unordered(partial(outcome, effects), seeds))
    print(HEADINGS)
    passed = True
    for method in METHODS:
        some = [each for each in runs if each.method == method and not each.effect]
        ratios = show(method, some)
        passed &= min(ratios) >= 0.8 and max(ratios) <= 1.2
        passed &= method != "auto" or np.mean([each.is_unresolved for each in some]) <= 0.05
    for effect in effects:
        if some := [each for each in runs if each.effect == effect]:
            show(effect, some)
    sigmas = np.array([each.healthy_sigmas for each in runs])
    passed &= np.sum(sigmas > WORST_SIGMAS) <= len(runs) / 1000 and sigmas.max() <= NEVER_SIGMAS
    return passed and max(each.seconds for each in runs) <= MOST_SECONDS


def sound(seeds):
    flagged = warned = readings = 0
    for seed in seeds:
        run = sound_trial(seed)
        warned += any("does not" in warning for warning in run.result.warnings)
        if not run.result.healthy:
            flagged += 1
            print(f"Seed {seed}: {run.result}", {each.reason for each in run.result.elements})
        readings += run.result.total_readings * (run.method == "auto")
    print(f"{flagged} of {len(seeds)} were flagged, and {warned} were said not to fit the model.")
    print(f"`auto` took {readings:,} readings in all.")
    return flagged <= len(seeds) / 150


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", type=int, nargs="?", default=3000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("--effects", nargs="*", choices=EFFECTS, default=EFFECTS)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--sound", action="store_true")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.runs)
    sys.exit(not (sound(seeds) if given.sound else mixed(seeds, given.effects, given.processes)))
