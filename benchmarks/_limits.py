"""What the benchmarks share: their size, their limits and their exit status."""

import argparse
import math
import os
import sys
from pathlib import Path

# `run.py --tiny` sets this. It shows that a script still runs, and its figures mean little.
TINY_VARIABLE = "ARRAYCAL_TINY_BENCHMARKS"
IS_TINY = bool(os.environ.get(TINY_VARIABLE))

_missed = []


def sized(full, *, tiny):
    return tiny if IS_TINY else full


def picture(name):
    """Where to draw one of the manual's pictures. A tiny run must not replace it."""
    folder = Path(__file__).parents[1] / sized("docs/images", tiny="build/benchmarks")
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


def report(name, value, unit="", *, least=-math.inf, most=math.inf):
    """Print a figure beside its limits. NaN is past every limit."""
    is_met = least <= value <= most
    limits = f"from {least:g} " * (least > -math.inf) + f"up to {most:g}" * (most < math.inf)
    figure = f"  {name}: {value:.4g} {unit}"
    print(f"{figure:<78} {limits}{'' if is_met else '  MISSED'}".rstrip(), flush=True)
    _missed.extend([] if is_met else [name])


def hold(name, is_met):
    """A limit on a figure that is printed elsewhere, as in a table."""
    if not is_met:
        print(f"MISSED: {name}", flush=True)
        _missed.append(name)


def finish():
    """Exit with 1 if any limit was missed."""
    sys.exit(f"Past the limits: {'; '.join(_missed)}" if _missed else 0)


def parsed(parser, parts):
    """The command line, whose `parts` are those that it names, or else all."""
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in parts]:
        parser.error(f"There is no part {unknown[0]}. Choose from {', '.join(parts)}.")
    options.parts = options.parts or list(parts)
    return options


def new_parser(description):
    layout = argparse.RawDescriptionHelpFormatter
    return argparse.ArgumentParser(description=description, formatter_class=layout)


def run_parts(description, parts):
    """Call the functions that the command line names, and exit."""
    for name in parsed(new_parser(description), parts).parts:
        parts[name]()
    finish()
