"""The self-test's quick check, and the switch for the calibration source."""

import copy
import json

import numpy as np
import pytest

from arraycal import InputError, calibrate, make_plan, selftest_baseline, selftest_check
from arraycal._sources.link import connect
from arraycal._sources.link.selftest import Settings, read_report, set_schedule, store_reference
from arraycal._workflows.checking.on_board import measure_reference
from arraycal_hil import ArraySettings, Fault, simulate
from arraycal_hil._flash import Flash
from arraycal_protocol import table_check
from support.changes import age, callables, flagged
from support.runtimes import require
from support.samples import SAMPLES
from support.selftests import SelfTestBench

ARRAY = {"elements": 24, "element_snr_db": 20, "max_trim": 7, "detector": {"law": "log"}}
ROWS = 192
SAMPLE = SAMPLES / "selftest-quick-1.json"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """A calibration's folder, the reference made from it, and the storage that then holds that."""
    folder, bench = tmp_path_factory.mktemp("calibration"), SelfTestBench(**ARRAY)
    with pytest.MonkeyPatch.context() as patch, bench.connect() as device:
        patch.setattr("arraycal._report.page.render_report", lambda *_, **__: "")
        calibrate(callables(bench.world), out=folder)
        reference = measure_reference(device, folder, Settings())
        store_reference(device, reference)
    return folder, reference, bench.flash


@pytest.fixture
def bench(prepared):
    return SelfTestBench(flash=copy.deepcopy(prepared[2]), **ARRAY)


def health(bench):
    with bench.connect() as device:
        return selftest_check(device)


def test_it_names_each_change_whatever_the_beam_and_remembers_it(bench):
    world, healthy = bench.world, bench.world.tables.copy()
    with bench.connect() as device:
        device.write_states(np.arange(24), np.arange(24) % 8)
    world.tables *= 10 ** (-5 / 20)
    world.plant(Fault(element=0, kind="dead"))
    world.plant(Fault(element=7, kind="drift", db=-2, deg=-40))
    world.plant(Fault(element=11, kind="weak", db=13))
    world.plant(Fault(element=23, kind="stuck_bit", bit=4, level=0))
    found = health(bench)
    assert flagged(found.elements) == {0: "dead", 7: "drifted", 11: "weak", 23: "stuck_bit"}
    assert found.elements[23].stuck_bits == (4,)
    assert found.elements[7].change_db == pytest.approx(-2, abs=0.6)
    assert found.elements[7].change_deg == pytest.approx(-40, abs=4)
    assert found.level_change_db == pytest.approx(-5, abs=0.1)
    assert (world.reads, world.trims.tolist()) == (ROWS, [n % 8 for n in range(24)])

    world.tables[:] = healthy
    bench.boot()
    found = health(bench)
    assert (found.checks, flagged(found.elements)) == (2, {})
    assert [each.element for each in found.elements if each.faults] == [0, 7, 11, 23]


@pytest.mark.parametrize(
    ("changes", "level", "outcome"),
    [(15, 1, "no_agreement"), (0, 0, "no_response"), (0, 100, "clipped")],
)
def test_it_names_nothing_when_it_cannot_tell(bench, changes, level, outcome):
    age(bench.world, bench.world.tables * level, changes, np.random.default_rng(0))
    found = health(bench)
    assert found.outcome == outcome
    assert {each.status for each in found.elements} == {"unresolved"}


def test_the_beam_is_back_and_the_source_off_before_the_arithmetic(bench):
    switched = []
    bench.options["switch_source"] = lambda on: switched.append((on, bench.world.reads))
    with bench.connect() as device:
        device.store_table([5] * 24)
        set_schedule(device, at_boot=True, period_s=0)
    bench.boot()
    while bench.world.reads < ROWS:
        bench.pause(0.001)
    assert bench.world.states.tolist() == [5] * 24
    assert switched == [(False, 0), (True, 0), (False, ROWS)]
    with bench.connect() as device:
        assert read_report(device).outcome == "running"
        list(device.measure(make_plan("hold", 24, 5)))  # a host's run only makes it wait
        bench.pause(1)
        report = read_report(device)
    assert (report.outcome, report.health.checks) == ("done", 1)
    assert [on for on, _ in switched[3:]] == [True, False]


def test_a_source_that_cannot_be_switched_leaves_the_beam_whole(bench):
    def fail(on):
        raise OSError

    bench.options["switch_source"] = fail
    bench.boot()
    bench.ask("hello", nonce=1)
    assert bench.ask("selftest_check") == {"error": "driver_failed"}
    assert bench.ask("selftest_status")["outcome"] == "driver_failed"
    assert (bench.ask("status")["beam_failed"], bench.world.states.any()) == (0, False)


def test_only_a_whole_and_sound_reference_is_stored(bench, prepared):
    def send(data, offset=0, check=None):
        whole = {"size": len(data), "check": table_check(data) if check is None else check}
        for at in range(offset, len(data), 200):
            reply = bench.ask("selftest_reference", **whole, offset=at, data=data[at : at + 200])
        return reply.get("error")

    other = b"\7" + prepared[1][1:]
    bench.ask("hello", nonce=1)
    assert send(other, check=1) == "bad_check"
    assert send(other, offset=200) == send(other[:-1]) == send(bytes(900)) == "bad_value"
    assert bench.ask("selftest_status")["baseline"] == 1
    assert send(other) is send(other, offset=600) is None  # the second is a part sent again
    status = bench.ask("selftest_status")
    assert (status["baseline"], status["settle_us"]) == (2, 7)


def test_an_array_that_has_changed_since_its_calibration_gets_no_reference(bench, prepared):
    bench.world.plant(Fault(element=3, kind="dead"))
    with bench.connect() as device, pytest.raises(InputError, match="in element 3"):
        selftest_baseline(device, calibration=prepared[0])


def test_a_stored_reference_and_its_record_still_open():
    flash = Flash()
    flash.records = {k: bytes.fromhex(v) for k, v in json.loads(SAMPLE.read_text()).items()}
    bench = SelfTestBench(flash=flash, **ARRAY)
    with bench.connect() as device:
        assert flagged(read_report(device).health.elements) == {3: "dead"}
    assert flagged(health(bench).elements) == {}


def test_the_commands_with_31_bit_integers(cli, prepared):
    require("wasm")
    with simulate(ArraySettings(**ARRAY), runtime="wasm") as sim:
        done = cli("selftest", "baseline", "--port", sim.url, "--from", prepared[0])
        assert (done.status, "would have been seen" in done.out) == (0, True)
        planted = age(sim.world, sim.world.tables.copy(), 3, np.random.default_rng(1))
        with connect(sim.url) as device:
            assert flagged(selftest_check(device).elements) == planted
