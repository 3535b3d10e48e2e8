"""Play random sequences of drifts, recoveries and `check --apply`, on every kind of beam.

Run `python benchmarks/drift.py [FIRST LAST]`. It exits 1 if a check ever leaves an element further
than one state and 3σ from the wanted beam.
"""

import logging
import sys
from collections import defaultdict
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from _limits import sized
from support.drifting import BEAMS, ROUTES, play

LAST_SEED = sized(299, tiny=1)


def main(first=0, last=LAST_SEED):
    logging.disable(logging.WARNING)
    cases, endings, failed = list(product(ROUTES, BEAMS)), defaultdict(list), 0
    for seed in range(first, last + 1):
        route, beam = cases[seed % len(cases)]
        endings[beam].append(ending := play(seed, route, beam))
        if not ending.worst <= 1:
            print(f"Sequence {seed}, {route}, {beam}: {ending}", flush=True)
            failed += 1
    print("| Beam | Sequences | Worst error | Of its limit | Moved twice | States returned |")
    for beam, each in endings.items():
        print(
            f"| {beam} | {len(each)} | {max(e.worst_deg for e in each):.1f}° | "
            f"{max(e.worst for e in each):.2f} | {sum(e.second_apply_moved for e in each)} | "
            f"{sum(e.states_returned for e in each)} |"
        )
    print(f"{failed} sequences failed.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
