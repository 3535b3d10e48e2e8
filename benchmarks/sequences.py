"""Play random sequences of commands, resets, swapped boards, drifts and lost writes.

Run `python benchmarks/sequences.py [FIRST LAST]`. It fails if a command ever leaves a beam that is
over 0.5 dB worse than it said.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from _limits import sized
from support.sequences import Sequence

LAST_SEED = sized(499, tiny=1)


def main(first=0, last=LAST_SEED):
    tally, worst_db, failed = Counter(), 0.0, []
    for seed in range(first, last + 1):
        with tempfile.TemporaryDirectory() as folder:
            try:
                sequence = Sequence(seed, Path(folder))
            except AssertionError as failure:
                print(f"Sequence {seed}: {failure}", flush=True)
                failed.append(seed)
                continue
        tally += sequence.tally
        worst_db = max(worst_db, sequence.worst_db)
    print(f"{last + 1 - first} sequences: {dict(sorted(tally.items()))}")
    print(
        f"{len(failed)} failed. In the rest, the worst beam was {worst_db:.2f} dB under its claim."
    )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
