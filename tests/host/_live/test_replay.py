"""Recordings from each release replay, whatever rows this release would choose."""

import shutil

import pytest

from arraycal import calibrate, check
from support.planted import column
from support.samples import SAMPLES


# The readings and the corrections are what each release reported as it made the recording.
@pytest.mark.parametrize(
    ("method", "release", "readings", "corrections"),
    [
        ("auto", "1.0", 76, [0, 19, 23, 17, 22, 16, 26, 12]),
        ("multi", "1.0", 126, [0, 17, 26, 1, 7, 25, 8, 3]),
        ("auto", "1.1", 80, [0, 10, 5, 3, 5, 2, 0, 12]),
    ],
)
def test_a_calibration(method, release, readings, corrections):
    port = f"replay://{SAMPLES / f'traffic-1-{method}-release-{release}.txt'}"
    result = calibrate(port, method=method, apply=True)
    assert (result.total_readings, result.gain.applied) == (readings, True)
    assert column(result, "correction_state") == pytest.approx(corrections, abs=1)


def test_a_check(tmp_path):
    """Element 2 had drifted by 90°."""
    shutil.copy(SAMPLES / "run-1-before-check.jsonl", tmp_path / "run.jsonl")
    port = f"replay://{SAMPLES / 'traffic-1-check-release-1.1.txt'}"
    result = check(port, baseline=tmp_path, apply=True)
    assert (result.check.changed, result.gain.applied) == ((2,), True)
    assert result.elements[2].change_deg == pytest.approx(90, abs=4)
