"""Sweep faults over the link and the stored table, and fuzz both frame decoders.

Run `python benchmarks/link.py`, which takes several minutes. A check that fails stops it.
"""

import gc
import sys
import time
from array import array
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from _limits import sized
from arraycal_controller import _wire as wire
from support.bench import Bench, sums
from support.campaigns import NOISY, cut_power_everywhere, seeded_plan, through_a_socket
from support.fuzz import fuzz_controller, fuzz_decoders

RUNS = sized(200, tiny=1)
INPUTS = sized(1_000_000, tiny=20_001)
MOST_GROWTH = 50  # blocks of memory; a leak of one for each input would be a million


def noisy_sockets():
    retries = 0
    for seed in range(RUNS):
        taken, more = through_a_socket(seed, NOISY)
        assert np.array_equal(taken, through_a_socket(seed, None)[0]), seed
        retries += more
    return f"{RUNS} of {RUNS} runs equal a clean link's, after {retries:,} retries"


def noisy_and_slow():
    """On the virtual clock, since each run would take about a minute."""
    link = NOISY.model_copy(update={"baud": 9600, "latency_s": 0.3, "delay_s": 2})
    for seed in range(RUNS):
        taken = []
        for bench in (Bench(link=link, seed=seed), Bench()):
            with bench.connect() as device:
                taken.append(sums(device.measure(seeded_plan(seed))))
        assert np.array_equal(*taken), seed
    return f"{RUNS} of {RUNS} runs equal a clean link's"


def power_cuts():
    old, new = np.sum(
        [cut_power_everywhere(sized(256, tiny=8), before) for before in range(5)], axis=0
    )
    return f"{old + new:,} cuts left {old:,} old tables, {new} new ones and nothing else"


def decoders():
    blocks = array("q")  # a list would itself grow by a block for each weighing

    def weigh():
        gc.collect()
        blocks.append(sys.getallocatedblocks())

    found = fuzz_decoders(INPUTS, seed=0, now_and_then=weigh)
    growth = blocks[-1] - blocks[1]
    assert growth < MOST_GROWTH, growth
    return f"{INPUTS:,} inputs decode alike: {dict(found)}; memory grew by {growth} blocks"


def main_loop():
    states = fuzz_controller(INPUTS, seed=0)
    running = sum(states[state] for state in (wire.RUN_MEASURING, wire.RUN_PLAYING))
    assert running > INPUTS // 10, "the inputs do not reach the handlers"
    return f"{INPUTS:,} inputs, {running:,} of them during a run: no exception, and a whole beam"


def main():
    for campaign in (noisy_sockets, noisy_and_slow, power_cuts, decoders, main_loop):
        started = time.monotonic()
        print(f"{campaign.__name__}: {campaign()} ({time.monotonic() - started:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
