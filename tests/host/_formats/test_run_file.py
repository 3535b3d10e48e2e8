import json
from dataclasses import replace

import numpy as np
import pytest

from arraycal import InputError, calibrate, load_result, solve
from support.arrays import Errors, WorldSource, new_world
from support.samples import SAMPLES

SAMPLE = SAMPLES / "run-1.jsonl"
ARRAY = {"elements": 8, "element_snr_db": 12}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """Drawing it takes longer than all the rest."""
    monkeypatch.setattr("arraycal._report.page.render_report", lambda *_, **__: "")


def cut_short(folder, after, **options):
    bench = WorldSource(new_world(**ARRAY), fails_after=after)
    with pytest.raises(ConnectionError):
        calibrate(bench, out=folder, **options)
    bench.fails_after = None
    return bench


def test_the_first_format_still_opens():
    result = solve(SAMPLE)
    errors = Errors.of(result, new_world(1, elements=4, bits=3).fields)
    assert (errors.share, result.method, result.readings) == (1, "rev", 32)
    assert np.abs(errors.deg).max() < 3
    assert result.gain.applied
    assert result.controller["runtime"] == "cpython"


@pytest.mark.parametrize("method", ["auto", "multi"])
def test_solving_a_saved_run_gives_the_result_of_the_run(tmp_path, method):
    bench = WorldSource(new_world(**ARRAY, phase_sign=-1))
    result = calibrate(bench, method=method, apply=True, phase_sign=-1, out=tmp_path)
    assert solve(tmp_path) == solve(tmp_path / "run.jsonl") == result == load_result(tmp_path)


@pytest.mark.parametrize("method", ["auto", "rev"])
@pytest.mark.parametrize("after", [0, 10, 60, 110])
def test_a_resumed_run_takes_each_reading_once(tmp_path, method, after):
    whole = WorldSource(new_world(**ARRAY))
    expected = calibrate(whole, method=method, apply=True)
    bench = cut_short(tmp_path, after, method=method, apply=True)
    saved = (tmp_path / "run.jsonl").read_bytes()
    result = calibrate(bench, resume=tmp_path)
    assert np.array_equal(bench.rows, whole.rows)
    assert replace(result, measured_at=None) == replace(expected, measured_at=None)
    assert (tmp_path / "run.jsonl").read_bytes().startswith(saved)


def test_a_torn_last_line_is_dropped_and_taken_again(tmp_path):
    bench, file = cut_short(tmp_path, 150, method="rev", cophase=False), tmp_path / "run.jsonl"
    file.write_bytes(file.read_bytes()[:-30] + bytes(40))
    partial = solve(file)
    assert partial.readings == 100
    assert "--resume" in partial.warnings[-1]
    assert partial.elements[-1].status == "unresolved"
    assert calibrate(bench, resume=tmp_path) == solve(file)
    assert solve(file).readings == 256


def test_a_resumed_run_cannot_forget_its_baseline(tmp_path):
    baseline = calibrate(WorldSource(new_world(**ARRAY)))
    bench = cut_short(tmp_path, 10, baseline=baseline)
    with pytest.raises(InputError, match="started with --baseline"):
        calibrate(bench, resume=tmp_path)
    assert calibrate(bench, resume=tmp_path, baseline=baseline).elements[0].change_db is not None


def test_a_run_is_never_overwritten(tmp_path):
    bench = cut_short(tmp_path, 10)
    saved = (tmp_path / "run.jsonl").read_bytes()
    with pytest.raises(InputError, match="already holds a run"):
        calibrate(bench, out=tmp_path)
    with pytest.raises(InputError, match="has average = 1, not 4"):
        calibrate(bench, resume=tmp_path, average=4)
    with pytest.raises(InputError, match="differ in elements"):
        calibrate(WorldSource(new_world(elements=9)), resume=tmp_path)
    assert (tmp_path / "run.jsonl").read_bytes() == saved


@pytest.mark.parametrize(
    ("line", "change", "words"),
    [
        (0, {"format": "arraycal-run/99"}, "Upgrade arraycal"),
        (0, {"format": "arraycal-result/1"}, "not an arraycal run"),
        (0, {"beam": [9, 0, 0, 0]}, "line 1"),
        (0, {"settings": {"average": 0}}, "line 1"),
        (1, {"base": [0]}, "line 2"),
        (1, {"count": 1 << 40}, "line 2"),
        (2, {"first": 1}, "line 3"),
        (2, {"power_mw": ["x"]}, "line 3"),
        (2, {"clipped": [99]}, "line 3"),
    ],
)
def test_a_damaged_run_is_refused_with_its_line(tmp_path, line, change, words):
    lines = [json.loads(text) for text in SAMPLE.read_text().splitlines()]
    lines[line] |= change
    file = tmp_path / "run.jsonl"
    file.write_text("".join(json.dumps(each) + "\n" for each in lines))
    with pytest.raises(InputError, match=words):
        solve(file)
