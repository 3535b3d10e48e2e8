"""The slots of a timed run start on time, on a board that needs time for every line of code."""

import sys

import numpy as np
import pytest

import arraycal
from arraycal_controller import _wire as wire
from support.bench import Bench

# On an emulated Pico, a row of 8 ADAR1000 elements took 8 ms, and to serve `status` in one piece
# made a slot up to 5.8 ms late. These two figures give the bench about the same times.
ROW_US, LINE_US = 8000, 5
DWELL_US = 10_000
LINK_FILES = ("_link.py", "_frames.py", "_fields.py", "_requests.py")


@pytest.fixture
def slow_link():
    """Call it with a bench, whose clock then advances for each line that serves the link."""
    tracer = sys.gettrace()

    def charge(bench):
        def on_line(frame, event, _):
            bench._advance(LINE_US * (event == "line"))
            return on_line

        def on_call(frame, *_):
            path = frame.f_code.co_filename
            return on_line if path.endswith(LINK_FILES) and "arraycal_controller" in path else None

        sys.settrace(on_call)

    yield charge
    sys.settrace(tracer)


def play(bench, tmp_path, row_us=0, **timing):
    """Start a timed run. Returns a list that gains the time of each slot's edge."""
    edges, latch = [], bench.shifters.latch

    def watched():
        latch()
        if bench.controller.run.state == wire.RUN_PLAYING:
            edges.append(bench.now_us)

    bench.shifters.latch = watched
    bench.controller.beam.prepare = lambda: bench._advance(row_us)
    with bench.connect() as device:
        arraycal.timed(device, out=tmp_path / "schedule.json", **timing)
    return edges


@pytest.mark.parametrize("row_us", [0, 4700, ROW_US - 100])
def test_status_makes_no_slot_late(tmp_path, slow_link, row_us):
    bench = Bench(elements=8)
    edges = play(bench, tmp_path, row_us, dwell_ms=DWELL_US / 1000, readings_per_element=100)
    slow_link(bench)
    for wait_s in np.random.default_rng(0).uniform(0, 0.01, 5):
        bench.pause(wait_s)
        with bench.connect() as device:
            status = arraycal.status(device)
        assert (status.state, status.counters["late_slots"]) == ("playing", 0)
    assert np.ptp(edges - DWELL_US * np.arange(len(edges))) < 500


def test_abort_is_heard_when_the_rows_leave_no_time_to_spare(tmp_path):
    bench = Bench(elements=8)
    play(bench, tmp_path, readings_per_element=1000)
    bench.controller.beam.prepare = lambda: bench._advance(DWELL_US - 200)
    with bench.connect() as device:
        assert arraycal.status(device, abort=True).state == "aborted"


def test_a_slow_source_switch_does_not_shift_the_run(tmp_path):
    bench = Bench(elements=8)
    bench.options["switch_source"] = lambda on: bench._advance(23_000)
    bench.boot()
    edges = play(bench, tmp_path)
    bench.pause(2)
    assert set(np.diff(edges)) == {DWELL_US}
    assert bench.controller.counters[wire.COUNT_LATE_SLOTS] == 0
