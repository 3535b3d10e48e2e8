"""Timed runs on a board that needs time for each row."""

import itertools

import pytest

import arraycal
from arraycal import InputError, timed
from arraycal._sources.link import Refused
from arraycal._values.plans import make_plan
from support.bench import Bench

TRANSFER_US = 300  # as on an emulated Pico


def pico(release_1=False):
    """8 ADAR1000 elements, whose 45 transfers a row take 13.5 ms. `loads` has the time of each."""
    bench = Bench(chip="adar1000", elements=8)
    bench.loads = []

    def take_time(data):
        bench._advance(TRANSFER_US)
        if data[:2] == b"\0\x28":
            bench.loads.append(bench.now_us)

    bench.world.board.loses = take_time
    if release_1:
        bench.as_release_1().controller.beam.prepare = lambda: None
        bench.controller.link._handlers[0x0C][1].__self__._time_row = lambda _: (0, 0)
    return bench


@pytest.mark.parametrize(("release_1", "longest_us"), [(False, 17_000), (True, 23_000)])
def test_the_dwell_is_one_that_the_board_keeps(tmp_path, release_1, longest_us):
    bench = pico(release_1)
    with bench.connect() as device:
        schedule = timed(device, out=tmp_path / "schedule.json")
        late = device.status().counters["late_slots"]
        bench.pause(schedule.duration_s + 0.1)
        status = device.status()
    assert 13_500 < schedule.dwell_us <= longest_us
    assert (status.state, status.counters["late_slots"]) == ("done", late)


def test_only_the_load_falls_on_a_slots_edge(tmp_path):
    bench = pico()
    with bench.connect() as device:
        timed(device, dwell_ms=20, delay_s=1, out=tmp_path / "schedule.json")
    bench.loads.clear()
    bench.pause(2.5)
    assert len(bench.loads) > 50
    assert {(b - a) % 20_000 for a, b in itertools.pairwise(bench.loads)} == {0}


@pytest.mark.parametrize("release_1", [False, True])
def test_a_shorter_dwell_is_refused_and_leaves_no_schedule(tmp_path, release_1):
    bench = pico(release_1)
    with (
        bench.connect() as device,
        pytest.raises(InputError, match=r"Give --dwell-ms \d\d or more"),
    ):
        timed(device, dwell_ms=10, out=tmp_path / "schedule.json")
    assert not list(tmp_path.iterdir())
    assert not bench.world.states.any()


def test_the_controller_refuses_it_to_an_older_host_too():
    with pico().connect() as device, pytest.raises(Refused, match="out of range"):
        device.play(make_plan("coded", 8, 7), dwell_us=10_000)


def test_timing_a_row_does_not_move_the_beam():
    bench, seen = pico(), set()
    with bench.connect() as device:
        device.write_states([7] * 8)
        bench.world.board.loses = lambda _: seen.update(bench.world.states.tolist())
        device.time_row(make_plan("coded", 8, 7))
    assert seen == {7}


def test_status_tells_once_of_a_timed_run_that_a_reset_cancelled(tmp_path):
    bench, told = Bench(), []
    with bench.connect() as device:
        timed(device, delay_s=600, out=tmp_path / "schedule.json")
    for _ in range(2):
        bench.boot()
        with bench.connect() as device:
            told.append(arraycal.status(device))
    assert [each.healthy for each in told] == [False, True]
    assert "cancelled its timed run" in told[0].warnings[0]
