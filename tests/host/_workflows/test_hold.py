"""`arraycal hold`, and how holding shares the array with an application, a host and a self-test."""

import json

import numpy as np
import pytest

from arraycal import (
    InputError,
    LinkError,
    compare,
    hold_read,
    hold_start,
    hold_stop,
    load_result,
    save_result,
    selftest_baseline,
    track,
)
from arraycal._values.result import with_evidence
from arraycal_controller.selftest import SelfTest
from arraycal_hil import Fault, simulate
from support.bench import Bench
from support.orbits import HoldingBench
from support.samples import SAMPLES
from support.service import InService, rms

SIDE, LIMIT_DB, WARMING_K = 4, 2, 70


@pytest.fixture(scope="module")
def built():
    array = InService(SIDE, 3, element_snr_db=35)
    return array, array.factory()


@pytest.fixture
def factory(built):
    return built[1] | {"baseline": with_evidence(built[1]["baseline"], corrections=[])}


class Held(HoldingBench):
    """It holds the stored beam `commanded`, and has had time to take out a warming."""

    def __init__(self, array, factory):
        super().__init__(array, [SelfTest])
        self.commanded, self._cold = array.read_states(), array.world
        with self.connect() as device:
            device.store_table(self.commanded.tolist())
        self.run(hold_start, in_service_db=LIMIT_DB, **factory)
        self.world.warm(WARMING_K)
        assert self.error_deg() > 10
        self.take(80)

    def run(self, command, *arguments, **options):
        with self.connect() as device:
            return command(device, *arguments, **options)

    def beam(self):
        return np.array(self.controller.beam.good[: SIDE**2])

    def error_deg(self, commanded=None):
        """Of the true fields between turns, against those that were commanded of the cold array."""
        every, commanded = np.arange(SIDE**2), self.commanded if commanded is None else commanded
        ratio = self.world.tables[every, self.beam()] / self._cold.tables[every, commanded]
        return rms(np.angle(ratio / ratio.mean(), deg=True))


@pytest.fixture
def held(built, factory):
    return Held(built[0], factory)


def test_the_drift_is_taken_out_and_read_back_as_a_calibration(held, built, factory, tmp_path):
    assert held.error_deg() < 3
    report = held.run(hold_read, out=tmp_path, **factory)
    assert (report.state, report.applied, report.healthy) == ("holding", True, True)
    assert report.readings == pytest.approx(held.world.reads, abs=200)
    drift_deg = np.angle(held.world.fields / built[0].world.fields, deg=True)
    assert np.std([e.change_deg for e in report.elements] - drift_deg) < 2
    ratio = load_result(tmp_path).excitations / held.world.fields
    assert rms(np.angle(ratio / ratio.mean(), deg=True)) < 2
    assert compare([factory["far_field"], report.result])
    assert "hold" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("each", [8, 80], ids=["still converging", "converged"])
def test_the_error_bars_of_the_result_cover_what_is_not_known(held, factory, each):
    held.world.warm(-WARMING_K / 2)
    held.take(each)
    result = held.run(hold_read, **factory).result
    ratio = result.excitations / held.world.fields
    errors = np.log(ratio / ratio.mean())
    assert 0.3 < rms(np.degrees(errors.imag) / [e.sigma_deg for e in result.elements]) < 1.3
    assert 0.3 < rms(8.686 * errors.real / [e.sigma_db for e in result.elements]) < 1.3


def test_a_commanded_beam_is_formed_at_once_with_the_corrections(held):
    for theta_deg in range(-40, 40, 10):  # at each stage of an element's turn
        commanded = held.world.traffic((theta_deg, 0))[0]
        held.hold.command(bytes(commanded))
        assert np.array_equal(held.world.states, held.beam())
        assert held.error_deg(commanded) < 3.5
        held.pause(0.0001 * (theta_deg + 50))
        assert np.sum(held.world.states != held.beam()) <= 1
    for wrong in (bytes(15), bytes([64] * 16)):
        with pytest.raises(ValueError, match="give"):
            held.hold.command(wrong)


def test_nothing_moves_while_the_application_wants_the_array_still(held):
    held.hold.keep_still()
    reads = held.world.reads
    held.pause(1)
    assert held.world.reads == reads
    assert np.array_equal(held.world.states, held.beam())
    assert held.run(hold_read).state == "paused"
    held.hold.keep_still(False)
    held.pause(0.01)
    assert held.world.reads > reads


def test_a_host_s_older_table_never_overwrites_a_commanded_beam(held):
    newer = held.world.traffic((-30, 0))[0]
    with held.connect() as device:
        older = device.read_states()
        held.hold.command(bytes(newer))
        with pytest.raises(LinkError):
            device.write_states(older)
    assert held.error_deg(newer) < 3.5


def test_the_corrections_survive_a_reset_and_a_power_cut_in_their_saving(held):
    held.take(80)
    held.flash.bytes_until_cut = 40
    held.world.warm(WARMING_K / 2)
    while held.flash.bytes_until_cut:
        held.take(4)
        assert held.world.reads < 10_000
    held.world.warm(-WARMING_K / 2)
    held.take(12)  # too few to find the drift afresh
    assert held.error_deg() < 4


def test_stop_leaves_the_corrections_for_later_boots_and_clear_removes_them(held):
    assert held.run(hold_stop).state == "stopped"
    reads = held.world.reads
    held.boot()
    held.pause(1)
    assert held.world.reads == reads
    assert held.error_deg() < 3
    assert held.run(hold_stop, clear=True).state == "off"
    assert np.array_equal(held.world.states, held.commanded)


@pytest.mark.parametrize("other", ["track", "track --apply", "self-test", "store", "start"])
def test_no_other_work_takes_a_correction_twice(held, factory, other):
    if other == "self-test":
        held.run(selftest_baseline)
    elif other == "start":
        held.run(hold_start, in_service_db=LIMIT_DB, **factory)
    elif other == "store":
        with held.connect() as device:
            device.store_table(device.read_states().tolist())
        held.boot()
        held.take(12)
    else:
        held.run(track, in_service_db=LIMIT_DB, apply="apply" in other, **factory)
    assert held.error_deg() < 3.5
    held.pause(3)
    assert held.error_deg() < 3.5
    assert held.run(hold_read).state == ("paused" if "apply" in other else "holding")


def test_holding_takes_over_from_track_apply(held, factory):
    held.run(hold_stop, clear=True)
    assert held.run(track, in_service_db=LIMIT_DB, apply=True, **factory).gain.applied
    held.run(hold_start, in_service_db=LIMIT_DB, **factory)
    held.take(80)
    assert held.error_deg() < 3
    held.hold.command(bytes(held.commanded))
    assert held.error_deg() < 3


def test_a_new_table_is_left_as_it_is(held):
    table = held.world.traffic((-30, 0))[0]
    with held.connect() as device:
        device.write_states(table)
    held.pause(3)
    assert np.array_equal(held.world.states, table)
    report = held.run(hold_read)
    assert (report.state, report.reason, report.healthy) == ("paused", "new_table", False)


def test_a_dead_element_is_recorded_and_left_alone(held):
    held.world.plant(Fault(element=5, kind="dead"))
    held.take(40)
    statuses = {e.element: e.status for e in held.run(hold_read).elements if e.status != "ok"}
    assert statuses == {5: "dead"}
    state = held.world.states[5]
    for _ in range(400):
        held.pause(0.0001)
        assert held.world.states[5] == state


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("_source_is_off", True, "no_signal"),
        ("_stuck_count", 9, "stuck"),
        ("_stuck_count", 0, "clipped"),
    ],
)
def test_the_reason_for_a_freeze_is_recorded(held, name, value, reason):
    sound = getattr(held.world, name)
    setattr(held.world, name, value)
    held.take(20)
    report = held.run(hold_read)
    assert (report.state, report.reason, report.healthy) == ("frozen", reason, False)
    setattr(held.world, name, sound)
    held.take(20)
    assert [event.reason for event in held.run(hold_read).history[:2]] == ["none", reason]
    assert held.error_deg() < 3


def test_mistakes_are_refused_with_their_remedy(held, factory):
    with pytest.raises(InputError, match=r"needs a limit of 0\.\d\d dB"):
        held.run(hold_start, in_service_db=0.05, **factory)
    with pytest.raises(InputError, match="not holding the array to this baseline"):
        held.run(hold_read, baseline=factory["far_field"])
    with Bench().connect() as device, pytest.raises(LinkError, match="no holding module"):
        hold_read(device)


def test_the_stored_records_of_this_release_are_still_read(built):
    sample = json.loads((SAMPLES / "hold-storage-1.json").read_text())
    bench = HoldingBench(built[0])
    bench.flash.records = {name: bytes.fromhex(data) for name, data in sample["records"].items()}
    bench.boot()
    assert bench.world.states.tolist() == sample["beam"]
    with bench.connect() as device:
        assert [e.change_deg for e in hold_read(device).elements] == sample["change_deg"]


def test_the_commands(cli, built, factory):
    save_result(factory["baseline"], "pickup.json")
    sample = json.loads((SAMPLES / "hold-1.json").read_text())
    with simulate(built[0].world.settings, seed=3) as sim:
        port = ("--port", sim.url)
        assert cli("hold", "read", *port, "--json").json["state"] == "off"
        started = cli("hold", "start", *port, "--baseline", "pickup.json", "--in-service", 2)
        assert (started.status, "State: holding" in started.out) == (0, True)
        document = cli("hold", "stop", *port, "--json").json
    assert (document["format"], document["state"]) == (sample["format"], "stopped")
    assert set(sample) <= set(document)
    assert set(sample["elements"][0]) <= set(document["elements"][0])
