"""The time and peak memory of `arraycal solve`, against size.

Run `python benchmarks/speed.py`. Each figure is of the whole command in a process of its own. The
baseline is the plainest solver, 100 alternating projections on the written-out matrix, which gives
no error bars. It exits 1 if the largest run or sheet is past its limit.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _limits import sized

ROOT = Path(__file__).parents[1]
LIMITS_S = {("run", 16384): 10, ("sheet", 1024): 20}
LIMIT_MB = 1000
CASES = [("run", "coded", n) for n in (64, 256, 1024, 4096, 16384)]
CASES += [("sheet", "coded", 1024), ("run", "rev", 1024), ("run", "states", 256)]


def prepare(kind, method, elements, folder):
    sys.path.insert(0, str(ROOT / "tests"))
    import numpy as np

    from arraycal import calibrate
    from support.arrays import WorldSource, new_world, plan_for

    world = new_world(elements=int(elements), state_error_db=0.1, element_snr_db=10)
    if kind == "run":
        calibrate(WorldSource(world), method=method, out=folder)
    if method == "coded" and int(elements) <= 1024:
        rows = plan_for(world, method).rows()
        power_dbm = world.power_dbm(rows)
        np.savez(Path(folder, "plain.npz"), rows=rows, power_dbm=power_dbm)
        header = ",".join([*(f"s{m}" for m in range(rows.shape[1])), "power_dbm"])
        table, formats = np.column_stack([rows, power_dbm]), ["%d"] * rows.shape[1] + ["%.4f"]
        np.savetxt(Path(folder, "sheet.csv"), table, formats, ",", header=header, comments="")


def baseline(file):
    import numpy as np

    saved = np.load(file)
    matrix, amplitude = np.exp(2j * np.pi * saved["rows"] / 32), 10 ** (saved["power_dbm"] / 20)
    inverse = np.linalg.solve(matrix.conj().T @ matrix, matrix.conj().T)
    fields = inverse @ amplitude
    for _ in range(100):
        fields = inverse @ (amplitude * np.exp(1j * np.angle(matrix @ fields)))


def cost(*arguments):
    """Seconds and megabytes. This process stays small, as a child inherits its peak."""
    started = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode not in (0, 1):
        sys.exit(f"{arguments} ended with status {child.returncode}")
    return time.perf_counter() - started, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def main():
    missed = False
    print("Input   Method  Elements   Seconds     MB   Baseline s     MB")
    for kind, method, elements in sized(CASES, tiny=[("run", "coded", 64), ("sheet", "coded", 64)]):
        with tempfile.TemporaryDirectory() as folder:
            cost(__file__, "prepare", kind, method, elements, folder)
            file = Path(folder, "run.jsonl" if kind == "run" else "sheet.csv")
            seconds, megabytes = cost("-m", "arraycal", "solve", file, "--json")
            line = f"{kind:<8}{method:<8}{elements:8,}{seconds:10.1f}{megabytes:7.0f}"
            if (plain := Path(folder, "plain.npz")).exists():
                line += "{:13.1f}{:7.0f}".format(*cost(__file__, "baseline", plain))
        if (kind, elements) in LIMITS_S:
            missed |= seconds > LIMITS_S[kind, elements] or megabytes > LIMIT_MB
        print(line, flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    {"prepare": prepare, "baseline": baseline, "main": main}[(sys.argv[1:] or ["main"])[0]](
        *sys.argv[2:]
    )
