"""The self-test with no host: its schedule, its record, and the beam that it borrows."""

import json
import math

import pytest

from arraycal._sources.link.selftest import (
    Settings,
    check,
    read_report,
    set_schedule,
    store_baseline,
)
from arraycal._values.errors import LinkError
from arraycal._values.plans import make_plan
from arraycal_hil import Fault
from arraycal_hil._flash import Flash
from support.bench import sums
from support.samples import SAMPLES
from support.selftests import READINGS, SelfTestBench

BEAM = [3, 1, 4, 15, 9]
A_CHECK = len(BEAM) * READINGS
SAMPLE = SAMPLES / "selftest-storage-1.json"


@pytest.fixture
def bench():
    bench = SelfTestBench(elements=len(BEAM))
    with bench.connect() as device:
        device.store_table(BEAM)
        store_baseline(device, Settings(settle_us=1000))
    bench.world.reads = 0
    return bench


def schedule(bench, at_boot=False, period_s=0):
    with bench.connect() as device:
        set_schedule(device, at_boot=at_boot, period_s=period_s)


def report(bench):
    with bench.connect() as device:
        return read_report(device)


def run_until_reads(bench, reads):
    for _ in range(10_000):
        if bench.world.reads >= reads:
            return
        bench.pause(0.005)
    pytest.fail("no check started")


def test_with_no_schedule_it_leaves_the_array_alone(bench):
    bench.boot()
    bench.pause(100)
    assert bench.world.reads == 0


def test_it_checks_once_at_boot_and_the_record_outlives_the_power(bench):
    schedule(bench, at_boot=True)
    bench.world.plant(Fault(element=2, kind="dead"))
    bench.boot()
    bench.pause(100)
    assert (bench.world.reads, list(bench.world.states)) == (A_CHECK, BEAM)
    before = report(bench)
    assert (before.since_boot, before.age_s) == (True, pytest.approx(98, abs=1))
    assert [each.status for each in before.health.elements] == ["ok", "ok", "dead", "ok", "ok"]
    bench.boot()
    after = report(bench)
    assert (after.since_boot, after.health) == (False, before.health)


def test_it_checks_on_a_period_and_counts_a_fault_that_came_and_went(bench):
    schedule(bench, period_s=30)
    healthy = bench.world.tables.copy()
    bench.pause(45)
    bench.world.plant(Fault(element=4, kind="drift", deg=30))
    bench.pause(60)
    bench.world.tables[:] = healthy
    bench.pause(30)
    health = report(bench).health
    assert health.checks == 4
    assert [(each.status, each.faults) for each in health.elements[3:]] == [("ok", 0), ("ok", 2)]
    with bench.connect() as device:
        health = store_baseline(device, Settings()).health
    assert (health.checks, health.elements[4].faults) == (0, 0)


def test_a_check_gives_way_to_the_host_and_is_made_up_later(bench):
    schedule(bench, period_s=1000)
    bench.pause(999)
    run_until_reads(bench, 40)
    with bench.connect() as device:
        assert read_report(device).outcome == "running"
        assert len(sums(device.measure(make_plan("rev", 5, 5)))) == 160
        assert read_report(device).outcome == "interrupted"
    assert list(bench.world.states) == BEAM
    bench.pause(5)
    assert report(bench).health.checks == 1


def test_a_check_that_is_due_waits_for_a_run_but_not_for_ever_on_questions(bench):
    schedule(bench, period_s=1)
    with bench.connect() as device:
        assert len(sums(device.measure(make_plan("rev", 5, 5), settle_us=500_000))) == 160
        assert bench.world.reads == 160
        for _ in range(65):
            bench.pause(1)
            device.status()
        assert read_report(device).health.checks == 1


def test_no_turn_of_the_main_loop_takes_more_than_one_sample(bench):
    bench.ask("hello", nonce=1)
    bench.ask("selftest_check")
    answers = 0
    while bench.controller.running:
        before = bench.world.reads
        bench.pause(1e-6)
        assert bench.world.reads - before <= 1
        answers += bench.ask("ping") == {}
    assert answers > A_CHECK / 2


@pytest.mark.parametrize("outage", ["fail_writes", "fail_reads"])
def test_a_driver_error_gives_the_beam_back_and_is_recorded(bench, outage):
    schedule(bench, period_s=10)
    getattr(bench.world, outage)(after=50)
    bench.pause(15)
    assert list(bench.world.states) == BEAM
    health = report(bench).health
    assert health.outcome == "driver_failed"
    assert {each.status for each in health.elements} == {"unresolved"}


def test_shifters_that_fail_from_boot_are_recorded(bench):
    schedule(bench, at_boot=True)
    bench.world.fail_writes(math.inf)
    bench.boot()
    bench.pause(10)
    health = report(bench).health
    assert (health.checks, health.outcome) == (1, "driver_failed")


def test_an_exception_gives_the_beam_back(bench, monkeypatch):
    monkeypatch.setattr("arraycal_controller.selftest._survey.Element", None)
    with bench.connect() as device, pytest.raises(LinkError, match="raised an exception"):
        check(device)
    assert list(bench.world.states) == BEAM


def test_a_full_storage_is_reported_and_loses_nothing(bench):
    before = report(bench).health
    bench.flash.full = True
    with bench.connect() as device, pytest.raises(LinkError, match="could not store"):
        check(device)
    assert report(bench).health == before


def test_the_host_starts_again_after_a_reset_in_mid_check(bench):
    def reset_once(_):
        if 0 < bench.world.reads < A_CHECK:
            bench.before_send = lambda _: None
            bench.boot()

    bench.before_send = reset_once
    with bench.connect() as device:
        assert (check(device).health.checks, device.restarts) == (1, 1)


@pytest.mark.parametrize("cut_at", [0, 9, 40, 73, 74, 75, 110, 161, 162])
def test_a_power_cut_while_storing_leaves_a_baseline_with_its_own_record_or_none(bench, cut_at):
    """A baseline takes 74 bytes here, and its health record 88."""
    bench.ask("hello", nonce=1)
    bench.ask("selftest_baseline", **vars(Settings(average=2)))
    bench.flash.bytes_until_cut = cut_at
    bench.pause(2)
    assert bench.flash.bytes_until_cut is None
    after = report(bench)
    assert (after.baseline, after.settings.average) == ((1, 1) if cut_at < 74 else (2, 2))
    assert (after.health is None) == (74 <= cut_at < 162)
    assert list(bench.world.states) == BEAM
    with bench.connect() as device:
        assert {each.status for each in check(device).health.elements} == {"ok"}


def test_records_of_the_first_version_still_open():
    flash = Flash()
    flash.records = {n: bytes.fromhex(data) for n, data in json.loads(SAMPLE.read_text()).items()}
    bench = SelfTestBench(elements=5, flash=flash)
    stored = report(bench)
    assert (stored.at_boot, stored.period_s, stored.settings.average) == (True, 3600, 2)
    assert [each.status for each in stored.health.elements] == ["ok", "ok", "dead", "ok", "ok"]
    bench.pause(10)
    assert [(e.status, e.faults) for e in report(bench).health.elements[2:4]] == [
        ("ok", 1),
        ("ok", 0),
    ]


def test_records_of_another_array_are_not_used(bench):
    other = report(SelfTestBench(elements=5, bits=6, flash=bench.flash))
    assert (other.baseline, other.health) == (0, None)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("selftest_baseline", vars(Settings(average=0))),
        ("selftest_baseline", vars(Settings(drift_cdb=0))),
        ("selftest_baseline", vars(Settings(weak_cdb=3001))),
        ("selftest_schedule", {"at_boot": 2, "period_s": 0}),
        ("selftest_read", {"offset": 73, "count": 1}),
        ("selftest_read", {"offset": 0, "count": 229}),
    ],
)
def test_a_value_out_of_range_is_refused(bench, name, fields):
    bench.ask("hello", nonce=1)
    assert bench.ask(name, **fields) == {"error": "bad_value"}
