"""The host against the real controller, over links and resets on a virtual clock."""

import math
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from arraycal._sources.link import Refused, RowLost
from arraycal._sources.link.law import Law
from arraycal._values.errors import InputError, LinkError
from arraycal._values.plans import make_plan
from arraycal_hil import DetectorSettings, LinkFaults, World
from support.bench import Bench, sums
from support.campaigns import METHODS, NOISY, seeded_plan

PLAN = make_plan("coded", 16, 5, readings_per_element=12)
BEAM = list(range(16))
SLOW = LinkFaults(baud=9600, latency_s=0.3)
DRIFTING = {"drift_db": 1, "drift_reads": 300}


def run(bench, plan=PLAN, **timing):
    with bench.connect() as device:
        device.write_states(BEAM)
        taken = sums(device.measure(plan, **timing))
    assert bench.world.states.tolist() == BEAM
    return taken.tolist(), device


@pytest.fixture(scope="module")
def clean():
    return run(Bench())[0]


@pytest.mark.parametrize("method", METHODS)
def test_readings_are_the_powers_of_the_plans_rows(method):
    bench = Bench(elements=7, element_snr_db=math.inf)
    plan = make_plan(method, 7, 5, readings_per_element=16, seed=3)
    with bench.connect() as device:
        power_mw = np.concatenate([batch.power_mw for batch in device.measure(plan)])
    expected_dbm = World(bench.world.settings).power_dbm(plan.rows())
    assert 10 * np.log10(power_mw) == pytest.approx(expected_dbm, abs=0.002)


@pytest.mark.parametrize("law", ["log", "square"])
def test_averaged_counts_become_power_and_clipping_is_flagged(law):
    detector = DetectorSettings(law=law, full_scale_dbm=-38)
    bench = Bench(element_snr_db=math.inf, detector=detector)
    with bench.connect() as device:
        batches = list(device.measure(PLAN, average=3))
    power_dbm, clipped = World(bench.world.settings).measure(PLAN.rows())
    assert 0 < clipped.sum() < PLAN.count
    assert np.concatenate([batch.clipped for batch in batches]).tolist() == clipped.tolist()
    power_mw = np.concatenate([batch.power_mw for batch in batches])
    assert power_mw[~clipped] == pytest.approx(10 ** (power_dbm[~clipped] / 10), rel=1e-3)


def test_a_tabulated_law_is_straight_in_db_and_ends_at_its_points():
    power_mw, outside = Law((2, 300, -10_000, 100, 10_000)).power_mw(np.array([99, 200, 250, 301]))
    assert 10 * np.log10(power_mw[1:3]) == pytest.approx([0, -5])
    assert outside.tolist() == [True, False, False, True]


@pytest.mark.parametrize("values", [(), (0, 1, 0), (1, 1), (2, 5, 1, 5, 2), (3, 1, 1)])
def test_an_unusable_law_is_refused(values):
    with pytest.raises(LinkError, match="detector law"):
        Law(values)


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_link_changes_no_reading(seed):
    taken, device = run(Bench(link=NOISY, seed=seed, options={"buffer": 50}), seeded_plan(seed))
    assert taken == run(Bench(), seeded_plan(seed))[0]
    assert device.session.retries


def test_timeouts_adapt_to_a_600_ms_round_trip_at_9600_baud(clean):
    taken, device = run(Bench(link=SLOW))
    assert taken == clean
    assert device.session.retries <= 2  # those of the first `hello`
    assert run(Bench())[1].session.timeout_s < 0.02 < 0.6 < device.session.timeout_s


@pytest.mark.parametrize("seed", range(4))
def test_a_link_that_is_both_slow_and_noisy_gets_shorter_frames(seed):
    link = NOISY.model_copy(update={"baud": 9600, "latency_s": 0.3})
    bench, table = Bench(link=link, seed=seed, elements=600), np.arange(600) % 32
    with bench.connect() as device:
        device.write_states(table)
        assert device.read_states().tolist() == bench.world.states.tolist() == table.tolist()


def test_a_slow_link_is_not_given_up_while_it_carries_damaged_replies():
    bench = Bench(link=LinkFaults(latency_s=1))
    with bench.connect() as device:
        write, mended_at = bench.uart.write, bench.sent + 15
        bench.uart.write = lambda data: write(data if bench.sent > mended_at else bytes(len(data)))
        assert device.status().state == "idle"
    assert bench.monotonic() > 60


def test_boot_text_and_a_deaf_start_are_waited_out(clean):
    link = LinkFaults(boot_text="MicroPython v1.28\r\n>>> \0\3", boot_s=2.5)
    assert run(Bench(link=link))[0] == clean


@pytest.mark.parametrize("fault", ["reset", "silence"])
def test_a_fault_before_any_request_loses_and_repeats_no_reading(fault):
    def strike(sent):
        if sent == at and fault == "reset":
            bench.boot()
        elif sent == at:
            bench.deaf_until_us = bench.now_us + 3_500_000

    clean = run(whole := Bench(options={"buffer": 100}, **DRIFTING))[0]
    for at in range(whole.sent):
        bench = Bench(options={"buffer": 100}, **DRIFTING)
        bench.before_send = strike
        assert run(bench)[0] == clean, at


def test_a_host_that_died_can_go_on_from_its_last_saved_reading():
    bench, clean = Bench(**DRIFTING), run(Bench(**DRIFTING))[0]
    with bench.connect() as device:
        device.write_states(BEAM)
        abandoned = device.measure(PLAN)
        saved = next(abandoned).counts.tolist()
        bench.pause(1)
        with bench.connect() as heir:
            rest = sums(heir.measure(PLAN, first=len(saved)), len(saved)).tolist()
        abandoned.close()
    assert saved + rest == clean


def test_a_run_resumed_on_a_new_simulator_with_another_beam_has_the_same_readings(clean):
    with Bench().connect() as device:
        assert sums(device.measure(PLAN, first=100), 100).tolist() == clean[100:]


def test_a_plans_readings_do_not_depend_on_the_runs_before_it(clean):
    bench = Bench()
    run(bench, seeded_plan(0))
    assert run(bench)[0] == run(bench)[0] == clean


def test_two_plans_of_the_same_rows_have_independent_noise():
    bench, plan = Bench(), make_plan("hold", 16, 5, readings_per_element=16)
    one, other = (run(bench, replace(plan, seed=seed))[0] for seed in (0, 1))
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.2


def test_ctrl_c_at_any_request_puts_the_beam_back():
    for at in range(4):
        bench = Bench(options={"buffer": 100})
        with bench.connect() as device:
            device.write_states(BEAM)
            bench.before_send = mock.Mock(side_effect=[*[None] * at, KeyboardInterrupt, None])
            with pytest.raises(KeyboardInterrupt):
                list(device.measure(PLAN))
        assert bench.world.states.tolist() == BEAM


@pytest.mark.parametrize("settle_us", [0, 10_000])
def test_a_reading_costs_at_most_5_bytes(settle_us):
    plan = make_plan("rev", 16, 5, readings_per_element=64)
    session = run(Bench(), plan, settle_us=settle_us)[1].session
    assert 3 < (session.bytes_sent + session.bytes_received) / plan.count <= 5


@pytest.mark.parametrize("buffer", [8, 64, 80, 160])
def test_a_small_log_does_not_leave_the_run_waiting_for_the_host(buffer):
    plan = make_plan("rev", 16, 5, readings_per_element=64)
    small, large = (Bench(options={"buffer": size}) for size in (buffer, 2048))
    assert run(small, plan, settle_us=1000)[0] == run(large, plan, settle_us=1000)[0]
    assert small.monotonic() < 2 * large.monotonic()


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda bench: setattr(bench, "deaf_until_us", math.inf), "No answer from .* in 4 s"),
        (lambda bench: setattr(bench, "before_send", lambda _: bench.boot()), "keeps restarting"),
    ],
)
def test_a_controller_that_cannot_be_greeted_is_given_up(prepare, message):
    prepare(bench := Bench())
    with pytest.raises(LinkError, match=message), bench.connect():
        pass
    assert bench.monotonic() < 4.1


def test_a_controller_that_dies_in_mid_run_is_given_up():
    bench = Bench()
    with bench.connect() as device:
        next(readings := device.measure(PLAN))
        bench.deaf_until_us = math.inf
        with pytest.raises(LinkError, match="No answer from the bench in 10 s"):
            list(readings)
    assert not bench.world.states.any()


def test_a_controller_that_resets_in_every_run_is_given_up():
    bench = Bench()
    bench.before_send = lambda _: bench.controller.running and bench.boot()
    with pytest.raises(LinkError, match="keeps stopping at reading 0"):
        run(bench, settle_us=1000)


def test_another_major_version_is_refused_with_the_command_that_fixes_it(monkeypatch):
    monkeypatch.setattr("arraycal_controller._wire.VERSION", (2, 0))
    with pytest.raises(LinkError, match=r"protocol 2.*arraycal firmware"), Bench().connect():
        pass


def test_another_array_on_the_same_port_is_not_taken_for_the_first():
    bench = Bench()
    with bench.connect() as device:
        bench.world = Bench(elements=8).world
        bench.boot()
        with pytest.raises(LinkError, match="different controller"):
            device.write_states(BEAM, [0] * 16)
    assert not bench.world.states.any()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda device: device.write_states([0] * 15),
        lambda device: device.write_states([32] * 16),
        lambda device: device.write_states([0.5] * 16),
        lambda device: device.write_states(BEAM, [1] * 16),
        lambda device: next(device.measure(make_plan("rev", 16, 6))),
        lambda device: next(device.measure(PLAN, average=0)),
        lambda device: next(device.measure(PLAN, settle_us=-1)),
        lambda device: device.play(PLAN, dwell_us=0),
        lambda device: device.play(PLAN, dwell_us=1, tag=1 << 26),
    ],
)
def test_a_callers_mistake_is_an_input_error(misuse):
    with Bench().connect() as device, pytest.raises(InputError):
        misuse(device)


def test_trims_stay_through_new_states_and_are_described():
    bench = Bench(max_trim=15)
    with bench.connect() as device:
        device.write_states(BEAM, trims=BEAM)
        device.write_states([1] * 16)
        assert device.describe()["trims"] == bench.world.trims.tolist() == BEAM


def test_a_refused_run_leaves_a_timed_run_playing():
    with Bench().connect() as device:
        device.play(PLAN, dwell_us=100_000)
        with pytest.raises(Refused, match="status --abort"):
            list(device.measure(PLAN))
        assert device.status().state == "playing"


@pytest.fixture
def no_heartbeat(monkeypatch):
    """The bench has one thread. test_ports.py covers the heartbeat."""
    monkeypatch.setattr("arraycal._sources.link.stepping._HEARTBEAT_S", 600)


@pytest.mark.usefixtures("no_heartbeat")
def test_stepping_holds_each_row_over_a_noisy_link():
    bench = Bench(link=NOISY, elements=300)
    with bench.connect() as device, device.stepping() as step:
        for row in [*make_plan("coded", 300, 5).rows(0, 4), *make_plan("rev", 300, 5).rows(30, 35)]:
            step(row)
            assert bench.world.states.tolist() == row.tolist()
    assert not bench.world.states.any()


@pytest.mark.usefixtures("no_heartbeat")
@pytest.mark.parametrize("lose", [Bench.boot, lambda bench: bench.pause(5)])
def test_a_row_that_was_lost_is_reported_and_can_be_set_again(lose):
    def step_twice(step):
        step(BEAM)
        lose(bench)
        with pytest.raises(RowLost):
            step(BEAM)
        step(BEAM)
        assert bench.world.states.tolist() == BEAM
        lose(bench)

    bench = Bench()
    with bench.connect() as device, pytest.raises(RowLost), device.stepping() as step:
        step_twice(step)
    assert not bench.world.states.any()
