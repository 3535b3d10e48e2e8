"""Calibrate a simulated text board of 8 elements with each meter, at the meters' real speeds.

Run `python benchmarks/equipment.py [FIRST_SEED [SEEDS]]`. Each run is one `arraycal calibrate`
command, timed from its start to its exit. Then each way of failing is tried, and its message shown.
"""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from _limits import finish, hold, sized
from support.equipment import BEAM, FREQUENCY_HZ, loss_db, text_bench

KINDS = sized(("tinysa", "nanovna", "rtl_tcp"), tiny=("nanovna",))
MOST_LOSS_DB, MOST_S = 0.1, 60
COLUMNS = ("seconds", "loss dB", "gain dB")
IN_MID_RUN = 8  # lines of the run's file


def command(bench, folder, meter=None):
    options = ["--meter", meter or bench.meter.resource, "--frequency-hz", str(FREQUENCY_HZ)]
    options += ["--apply", "--out", str(Path(folder) / "run")]
    arguments = [sys.executable, "-m", "arraycal", "calibrate", "--device", bench.file, *options]
    return subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def figures(kind, seed):
    with (
        tempfile.TemporaryDirectory() as folder,
        text_bench(folder, kind, seed=seed, delays=True, elements=8) as bench,
    ):
        started = time.monotonic()
        with command(bench, folder) as run:
            said = run.stderr.read()
        assert run.returncode == 0, (kind, seed, said)
        return time.monotonic() - started, loss_db(bench.world), bench.world.gain_db()


def failure(kind, name, seed):
    """The one message, which must say what the array holds and be right about it."""
    settings = {"element_power_dbm": 2} if name == "overloaded" else {}
    with (
        tempfile.TemporaryDirectory() as folder,
        text_bench(
            folder, kind, seed=seed, listen="pty" if name == "wrong baud" else "127.0.0.1:0",
            delays=True, elements=8, **settings,
        ) as bench,
    ):  # fmt: skip
        bench.meter.has_signal = name != "no tone"
        if name == "wrong baud":
            bench.edit(baud=9600)
        other = f"{'nanovna' if kind == 'tinysa' else 'tinysa'}:{bench.meter.url}"
        with command(bench, folder, other if name == "wrong kind" else None) as run:
            while name in ("meter unplugged", "board unplugged", "Ctrl-C") and run.poll() is None:
                file = Path(folder) / "run" / "run.jsonl"
                if file.exists() and file.read_text().count("\n") > IN_MID_RUN:
                    bench.meter.is_plugged = name != "meter unplugged"
                    bench.board.is_plugged = name != "board unplugged"
                    if name == "Ctrl-C":
                        run.send_signal(signal.SIGINT)
                    break
                time.sleep(0.01)
            said = run.stderr.read()
        is_back = bench.world.states.tolist() == [*BEAM, 0, 0, 0, 0]
    assert (run.returncode, said.count("Error: ")) == (2, 1), (kind, name, said)
    said = said.partition("Error: ")[2]  # only progress comes before it
    assert said.count("\n") == 1, said
    assert ("holds the beam that it had" if is_back else "could not be put back") in said, said
    return said


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(1000, sized(10, tiny=1))[len(sys.argv) - 1 :]]
    for kind in KINDS:
        table = np.array([figures(kind, seed) for seed in range(first, first + count)])
        print(f"{kind:10}", *(f"{column:>10}" for column in COLUMNS))
        worst = (*table.max(axis=0)[:2], table[:, 2].min())
        for title, row in (("mean", table.mean(axis=0)), ("worst", worst)):
            print(f"{title:>10}", *(f"{value:10.3f}" for value in row), flush=True)
        hold(f"{kind}: {MOST_S} s", worst[0] < MOST_S)
        hold(f"{kind}: a loss of {MOST_LOSS_DB} dB", worst[1] < MOST_LOSS_DB)
    failures = ("meter unplugged", "board unplugged", "wrong baud", "wrong kind", "no tone")
    for name in (*failures, "overloaded", "Ctrl-C"):
        for kind in KINDS:
            print(f"{name}, {kind}: {failure(kind, name, first)}", end="", flush=True)
    finish()
