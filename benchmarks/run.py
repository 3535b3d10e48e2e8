"""Run every benchmark, or those that are named, and exit with 1 if any is past a limit.

python benchmarks/run.py [NAME ...]   at full size; all of them take some hours
python benchmarks/run.py --quick      a subset of the limits on accuracy, in under a minute
python benchmarks/run.py --tiny       each at a tiny size, only to show that it still runs

Every script in this folder is a benchmark, unless its name begins with an underscore.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from _limits import TINY_VARIABLE, new_parser

FOLDER = Path(__file__).parent
# Parts that have no limit on time or memory, since those depend on the machine.
QUICK = (
    "accuracy few_arrays",
    "antenna near_field",
    "lab complex one-bit --arrays 12",
    "overpass angles",
    "faults --method auto --faults 12 --elements 32",
    "drift 0 3",
    "sequences 0 2",
)
# For scripts that take their size from the command line, and not from `_limits.sized`.
TINY_ARGUMENTS = {"hold": "memory", "mixed": "5", "track": "accuracy --arrays 1"}
PROGRAMS = {"antenna_nec": "nec2c"}


def commands(names, *, is_quick, is_tiny):
    if is_quick:
        return [line.split() for line in QUICK if line.split()[0] in names]
    return [[name, *TINY_ARGUMENTS.get(name, "").split() * is_tiny] for name in names]


def outcome(name, *arguments, is_tiny):
    """A word for the summary. Python also exits with 1 on an exception, so the traceback tells."""
    if name in PROGRAMS and not shutil.which(PROGRAMS[name]):
        return f"skipped, as {PROGRAMS[name]} is not installed"
    done = subprocess.run(
        [sys.executable, FOLDER / f"{name}.py", *arguments],
        env=os.environ | {TINY_VARIABLE: "1" * is_tiny},
        stderr=subprocess.PIPE,
        text=True,
    )
    print(done.stderr, end="", file=sys.stderr, flush=True)
    if done.returncode not in (0, 1) or (done.returncode and "Traceback (most" in done.stderr):
        return "FAILED"
    return "ran" if is_tiny else "MISSED A LIMIT" if done.returncode else "passed"


def main():
    scripts = sorted(path.stem for path in FOLDER.glob("[!_]*.py") if path.stem != "run")
    parser = new_parser(__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(scripts))
    sizes = parser.add_mutually_exclusive_group()
    sizes.add_argument("--quick", action="store_true")
    sizes.add_argument("--tiny", action="store_true")
    options = parser.parse_args()
    known = [line.split()[0] for line in QUICK] if options.quick else scripts
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"{unknown[0]} is not one of these benchmarks: {', '.join(known)}.")

    summary = []
    for words in commands(options.names or known, is_quick=options.quick, is_tiny=options.tiny):
        print(f"\n=== {' '.join(words)}", flush=True)
        started = time.monotonic()
        summary.append(
            (words[0], outcome(*words, is_tiny=options.tiny), time.monotonic() - started)
        )
    print()
    for name, word, seconds in summary:
        print(f"{name:16}{seconds:6.0f} s  {word}")
    return any(word.isupper() for _, word, _ in summary)


if __name__ == "__main__":
    sys.exit(main())
