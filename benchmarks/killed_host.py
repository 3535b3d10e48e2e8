"""Kill `arraycal calibrate --apply` at random points, and resume it, beside a run left alone.

Run `python benchmarks/killed_host.py [RUNS]` on Linux or macOS. It takes several minutes, and a
check that fails stops it.
"""

import json
import multiprocessing
import os
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from _limits import sized
from arraycal._formats.run import RUN_NAME, read_run
from arraycal._sources.link import connect
from arraycal.cli import main as arraycal
from arraycal_hil import ArraySettings, simulate

RUNS = sized(50, tiny=1)
KILLS = 3  # tried in each run
METHODS = ("auto", "rev", "multi", "coded", "states")
ARRAY = ArraySettings(elements=12, element_snr_db=20)
SILENCE_S = 10  # a controller on a fast link gives its host up after about 2 s

# Each host is forked with its imports done, or most kills would land among them.
HOSTS = multiprocessing.get_context("forkserver")
HOSTS.set_forkserver_preload(["__main__", "arraycal._workflows.calibrate", "matplotlib.figure"])


def host(words):
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    arraycal(words)


def start(array, method, folder):
    """Resume, unless the last host died before it saved anything."""
    flag = "--resume" if saved_lines(folder) else "--out"
    options = [] if flag == "--resume" else ["--method", method, "--apply"]
    words = ["calibrate", "--port", array.url, flag, str(folder), *options]
    process = HOSTS.Process(target=host, args=(words,))
    process.start()
    return process


def finish(array, method, folder):
    """The readings of the completed run, its result and the beam.

    A resumed run tries its corrections afresh, so those readings are left out.
    """
    process = start(array, method, folder)
    process.join()
    assert process.exitcode in (0, 1), process.exitcode
    kept = (each for each in read_run(folder).passes if each.role not in ("before", "after"))
    passes = [(each.role, each.power_mw.tolist()) for each in kept]
    result = json.loads((folder / "result.json").read_text())
    return passes, result["elements"], result["gain"]["applied"], array.world.states.tolist()


def saved_lines(folder):
    file = folder / RUN_NAME
    return file.read_bytes().rpartition(b"\n")[0] if file.exists() else b""


def steered(array, beam):
    with connect(array.url) as device:
        device.write_states(beam)
    return array


def stage(folder):
    lines = saved_lines(folder)
    for mark, name in ((b'"finished"', "writing the results"), (b'"before"', "trying the beam")):
        if mark in lines:
            return name
    return "measuring or solving" if lines else "connecting"


def campaign(seed, root):
    """Yields where each kill landed."""
    chance, method = random.Random(seed), METHODS[seed % len(METHODS)]
    beam = [chance.randrange(32) for _ in range(ARRAY.elements)]
    with simulate(ARRAY, seed=seed, buffer=128) as array:
        started = time.time()
        calm = finish(steered(array, beam), method, root / "calm")
        took_s = (root / "calm" / RUN_NAME).stat().st_mtime - started
        readings = array.world.reads

    folder, saved = root / "killed", b""
    with simulate(ARRAY, seed=seed, buffer=128) as array:
        world = steered(array, beam).world
        for _ in range(KILLS):
            process = start(array, method, folder)
            # By the clock, to land between any two steps; or at a reading, to reach the last ones.
            if chance.random() < 0.5:
                process.join(chance.uniform(0, 1.3 * took_s))
            else:
                reading = max(readings - int(readings * chance.random() ** 2), world.reads) - 1
                while world.reads < reading and process.is_alive():
                    time.sleep(0.001)
            process.kill()
            process.join()
            if process.exitcode >= 0:
                break
            yield stage(folder)
            assert saved_lines(folder).startswith(saved), seed
            saved = saved_lines(folder)
            wait_for_a_whole_beam(array, (beam, calm[-1]), seed)
        assert finish(array, method, folder) == calm, seed
        assert saved_lines(folder).startswith(saved), seed


def wait_for_a_whole_beam(array, beams, seed):
    """With no host to help, the array must come to rest in one of `beams`."""
    deadline, reads = time.monotonic() + SILENCE_S, None
    while array.world.states.tolist() not in beams or reads != array.world.reads:
        assert time.monotonic() < deadline, seed
        reads = array.world.reads
        array.wait(0.1)


def main(runs=RUNS):
    stages = Counter()
    for seed in range(runs):
        with tempfile.TemporaryDirectory() as root:
            stages.update(campaign(seed, Path(root)))
    print(f"{stages.total()} kills in {runs} runs: {dict(stages)}")
    print("Each left a whole beam. Each run ended with the readings and result of one left alone.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
