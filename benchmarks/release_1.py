"""Run release 1.0's host against this controller, and this host against release 1.0's.

Run `python benchmarks/release_1.py` in a git checkout. A check that fails stops it.
"""

import contextlib
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from _limits import sized
from arraycal_protocol import VERSION

RELEASE = "fd16236"
ROOT = Path(__file__).parents[1]
COMMANDS = (
    "calibrate --apply --out run",
    "table store",
    "calibrate --resume run",
    "table store run",
    "selftest baseline",
    "selftest check",
    "status",
    "timed --out schedule.json",
)


def start(tree, folder, *words):
    roots = os.pathsep.join(str(tree / name) for name in ("host", "hil", "protocol", "controller"))
    return subprocess.Popen(
        [sys.executable, "-m", "arraycal", *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": roots},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@contextlib.contextmanager
def controller(tree, folder, runtime):
    (folder / "array.toml").write_text('chip = "adar1000"\nelements = 8\n')
    with start(tree, folder, "sim", "array.toml", "--runtime", runtime) as sim:
        try:
            yield sim.stdout.readline().strip()
        finally:
            sim.terminate()


def pair(host, board, runtime, commands):
    """Returns the protocol that the controller spoke."""
    with tempfile.TemporaryDirectory() as folder, controller(board, Path(folder), runtime) as url:
        for command in commands:
            process = start(host, folder, *command.split(), "--port", url, "--json")
            printed, said = process.communicate(timeout=600)
            assert process.returncode == 0, (command, printed[-2000:], said)
            if command == "status":
                protocol = json.loads(printed)["controller"]["protocol"]
    return protocol


def main():
    with tempfile.TemporaryDirectory() as folder:
        old, archive = Path(folder), Path(folder, "release.tar")
        subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(old, filter="data")
        for runtime in sized(("cpython", "micropython"), tiny=("cpython",)):
            assert pair(old, ROOT, runtime, COMMANDS) == "{}.{}".format(*VERSION)
            assert pair(ROOT, old, runtime, ("conform --store", *COMMANDS)) == "1.0"
            pair(ROOT, ROOT, runtime, ("conform --store", "status"))
            print(f"On {runtime}, each host works with the other's controller, and both conform.")


if __name__ == "__main__":
    main()
