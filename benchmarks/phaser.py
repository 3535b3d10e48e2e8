"""Calibrate 20 simulated Phasers through the real pyadi-iio, and apply the files as scripts do.

Run `python benchmarks/phaser.py`, with the `phaser` extra and libiio. A check that fails stops it.
"""

import sys
import tempfile
from pathlib import Path
from unittest import mock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

import arraycal
from _limits import finish, hold, sized
from arraycal_hil import ArraySettings, simulate_phaser
from support.phasers import apply_files, as_a_script, real_library, unevenness

BOARDS = sized(20, tiny=1)
MOST_DEG, MOST_DB, MOST_LOSS_DB, MOST_READINGS = 1.1, 0.3, 0.2, 500
COLUMNS = ("readings", "captures", "deg", "dB", "files: deg", "dB", "loss dB")
# Errors of each state's own cannot be learnt from a few readings of it, so they have no limit here.
ROUGH = ArraySettings(state_error_db=0.2, state_error_deg=2)


def figures(adi, settings, seed):
    with tempfile.TemporaryDirectory() as out, simulate_phaser(settings, seed=seed) as board:
        source = arraycal.PhaserSource(board.uri, sdr=board.uri)
        result = arraycal.calibrate(source, apply=True, out=out)
        assert result.healthy, (seed, result.warnings)
        captures, applied = board.captures, unevenness(board.excitations())
        with as_a_script(adi, board) as script:
            apply_files(script, Path(out))
        return result.total_readings, captures, *applied[:2], *unevenness(board.excitations())


def campaign(adi, name, settings):
    table = np.array([figures(adi, settings, seed) for seed in range(BOARDS)])
    print(f"{name:14}", *(f"{column:>10}" for column in COLUMNS))
    for title, row in (("mean", table.mean(axis=0)), ("worst", table.max(axis=0))):
        print(f"{title:>14}", *(f"{value:10.3f}" for value in row), flush=True)
    return table.max(axis=0)


if __name__ == "__main__":
    with real_library() as adi, mock.patch("arraycal._report.page.render_report", return_value=""):
        worst = campaign(adi, "Default boards", None)
        limits = (MOST_READINGS, np.inf, MOST_DEG, MOST_DB, MOST_DEG, MOST_DB, MOST_LOSS_DB)
        for column, value, most in zip(COLUMNS, worst, limits, strict=True):
            hold(f"{column}: at most {most}", value <= most)
        campaign(adi, "Rough shifters", ROUGH)
    finish()
