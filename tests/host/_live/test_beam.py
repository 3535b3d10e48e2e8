"""Each command knows which array it is on, and says truthfully what that holds when it ends."""

import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from arraycal import CallableSource, InputError, LinkError, calibrate, solve
from arraycal._formats.beam import read_beam
from arraycal._sources.link import OtherBoard
from arraycal._workflows.tables import table_store
from arraycal_hil import ArraySettings, Fault, LinkFaults, World, simulate
from support.bench import Bench
from support.samples import SAMPLES
from support.sequences import Sequence

SMALL = ArraySettings(elements=6)
ADAR = ArraySettings(chip="adar1000", elements=8)
QUIRKS = "arraycal_hil._runtimes.quirks:"


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("arraycal._report.page.render_report", lambda *_, **__: "")


@pytest.fixture
def on(cli):
    return lambda array, command: cli(*command.split(), "--port", array.url)


def turn(world, degrees):
    for element, deg in degrees.items():
        world.plant(Fault(element=element, kind="drift", deg=deg))


def test_a_board_that_resets_on_opening_is_not_given_zeros_to_keep(on):
    with simulate(SMALL, link=LinkFaults(reset_on_open=True)) as array:
        assert "only until the next command" in on(array, "calibrate --apply --out a").err
        refused = on(array, "table store")
        assert (refused.status, array.flash.records) == (2, {})
        assert "Opening the port reset the board" in refused.err
        assert "reset this board" in on(array, "status").err
        assert on(array, "table store a").status == 0
        array.reset()
        assert array.world.gain_db() > -0.15
        turn(array.world, {0: 180})
        assert on(array, "calibrate --store").status == 0
        array.reset()
        assert array.world.gain_db() > -0.15


def test_nor_is_one_that_was_reset_between_two_commands(on):
    with simulate(SMALL) as array:
        on(array, "calibrate --apply")
        array.reset()
        assert on(array, "status --json").json["warnings"] == []
        assert "beam that it booted with" in on(array, "table store").err
        assert on(array, "table store --force").status == 0


def test_nor_one_whose_firmware_cannot_say():
    bench = Bench(elements=4).as_release_1()
    with bench.connect() as device:
        with pytest.raises(InputError, match="booted with"):
            table_store(device)
        device.write_states([1, 2, 3, 4])
        assert table_store(device).generation == 1


@pytest.mark.parametrize(
    "command",
    [
        *(f"table store a/{name}" for name in ("", "result.json", "corrections.csv")),
        "calibrate --resume a --apply",
        "calibrate --baseline a",
    ],
)
def test_what_was_made_on_another_board_is_refused_unless_forced(on, command):
    with simulate(SMALL, seed=4) as array:
        assert on(array, "calibrate --out a --json").json["controller"]["identity"] == "sim-4"
        array.swap(5)
        refused = on(array, command)
        assert (refused.status, array.world.states.any()) == (2, False)
        assert "is from board sim-4, and this is board sim-5" in refused.err
        assert on(array, f"{command} --force").status in (0, 1)
    assert '#define ARRAYCAL_IDENTITY "sim-4"' in Path("a/corrections.h").read_text()


@pytest.mark.parametrize("twin_has_the_same_session", [False, True])
def test_nothing_is_written_to_a_twin_that_appears_in_mid_run(twin_has_the_same_session):
    first, twin = (Bench(elements=6, options={"identity": name}) for name in "AB")
    with first.connect() as device:
        device.write_states([9] * 6)

        def swap(role, *_):
            if role == "noise" and device.session.port is first:
                link = twin.controller.link
                if twin_has_the_same_session:
                    link.session, link._sequence = 1, first.controller.link._sequence
                device.session.port = twin

        with pytest.raises(OtherBoard, match=r"board B, in place of A.*could not be read back"):
            calibrate(device, apply=True, progress=swap)
    assert not twin.world.states.any()
    assert twin.world.reads == 0


def test_a_twin_with_no_identity_is_known_by_its_table():
    first, twin = Bench(elements=2), Bench(elements=2)
    with twin.connect() as device:
        device.store_table([5, 6])
    twin.boot()
    with first.connect() as device:
        device.write_states([1, 2])
        device.session.port = twin
        with pytest.raises(OtherBoard):
            device.write_states([3, 4])
    assert twin.world.states.tolist() == [5, 6]


def test_a_resumed_run_is_judged_against_the_present_beam(on):
    with simulate(SMALL) as array:
        world = array.world
        on(array, "calibrate --out old")
        assert on(array, "calibrate --resume old --apply --json").json["gain"]["applied"]
        old_states = world.states.tolist()
        turn(world, {1: 140, 2: -100})
        on(array, "calibrate --apply")
        present = world.states.tolist()
        done = on(array, "calibrate --resume old --apply --json")
        assert (done.status, done.json["gain"]["applied"], done.json["beam"]) == (1, False, present)
        loss_db = world.gain_db(old_states) - world.gain_db()
        assert done.json["gain"]["measured_db"] == pytest.approx(loss_db, abs=0.3)
        assert world.states.tolist() == present
        assert "dB under the present beam" in on(array, "table store old").err
    assert solve("old").warnings == tuple(done.json["warnings"])


@pytest.mark.parametrize("first", ["calibrate --out old", "calibrate --out old --apply"])
def test_an_old_run_that_no_longer_fits_is_not_applied_though_it_beats_no_beam(on, first):
    with simulate(SMALL) as array:
        on(array, first)
        array.reset()
        turn(array.world, {1: 70})
        done = on(array, "calibrate --resume old --apply")
        assert (done.status, array.world.states.any()) == (1, False)
        assert "has changed since" in done.err


@pytest.mark.parametrize("command", ["calibrate --apply", "table store a"])
@pytest.mark.parametrize(("lost", "status"), [(1, 0), (4, 0), (999, 2)])
def test_lost_load_words_are_mended_or_reported(on, command, lost, status):
    with simulate(ADAR) as array:
        on(array, "calibrate --out a")
        loads = iter(range(lost))

        def lose():
            array.world.board.loses = lambda data: data[1] == 0x28 and next(loads, None) is not None

        array._unit.retakes.at_activate.append(lose)
        done = on(array, command)
        assert (done.status, array.world.gain_db() > -0.15) == (status, status == 0)
        assert not status or (array.flash.records == {} and "under its trial" in done.err)


def test_shifters_that_stop_following_before_the_trial_are_not_said_to_be_corrected():
    bench = Bench(chip="adar1000", elements=8)

    def stop(role, *_):
        if role == "before":
            bench.world.board.loses = lambda data: data[1] == 0x28

    with bench.connect() as device:
        result = calibrate(device, apply=True, progress=stop)
    assert (result.healthy, result.gain.applied) == (False, False)


def test_the_last_write_through_a_users_function_is_checked_too():
    world, held, writes = World(SMALL), [[0] * 6], []

    def set_states(states):
        writes.append(states)
        # It takes the corrections for their trial, and never again.
        if writes.count(states) <= 6 or world.gain_db(states) < -0.2:
            held.append(states)

    source = CallableSource(set_states, lambda: world.power_dbm([held[-1]])[0], elements=6, bits=5)
    with pytest.raises(LinkError, match="The array holds the beam that it had"):
        calibrate(source, apply=True)


def test_a_controller_that_ignores_activate_is_found_out(on):
    with simulate(SMALL, modules=[QUIRKS + "IgnoresActivate"]) as array:
        done = on(array, "calibrate --apply")
    assert done.status == 2
    assert "does not hold the beam that it was given" in done.err


def test_mostly_unresolved_corrections_are_neither_applied_nor_stored(on):
    Path("strict.toml").write_text("max_sigma_deg = 0.01")
    with simulate(SMALL) as array:
        done = on(array, "calibrate --method coded --thresholds strict.toml --apply --out a --json")
        assert all(each["correction_state"] is not None for each in done.json["elements"])
        assert (done.status, done.json["gain"]["applied"]) == (1, False)
        assert "are unresolved" in on(array, "table store a").err
        assert not array.world.states.any()


@pytest.mark.parametrize(
    "failure", [InputError("The disk is full", "Make room"), KeyboardInterrupt]
)
def test_a_failure_at_the_report_says_that_the_beam_has_changed(on, failure):
    report = mock.patch("arraycal._report.page.render_report", side_effect=failure)
    with simulate(SMALL) as array, report:
        done = on(array, "calibrate --apply")
        assert array.world.gain_db() > -0.15
    assert done.status == 2
    assert "The array holds the new beam." in done.err


def test_a_reset_after_the_last_reading_does_not_cost_the_beam():
    bench = Bench(elements=6)
    reset = mock.patch(
        "arraycal._workflows.procedure.next_plan", side_effect=lambda *_: bench.boot()
    )
    with bench.connect() as device, reset:
        device.write_states([9] * 6)
        calibrate(device)
    assert bench.world.states.tolist() == [9] * 6


def test_status_flags_shifters_that_are_not_in_the_beam(on):
    with simulate(SMALL, modules=[QUIRKS + "NeverRestores"]) as array:
        assert "away from the beam" in on(array, "calibrate").err
        done = on(array, "status")
    assert (done.status, "The beam is not whole" in done.err) == (1, True)


def test_status_finds_an_idle_chip_that_lost_its_set_up_and_corrects_it(on):
    with simulate(ADAR) as array:
        array.world.board.reset_chip(1)
        assert on(array, "status").status == 1
        assert array.world.board.is_on.all()


def test_a_table_can_be_forced_past_a_failed_detector(on):
    Path("table.csv").write_text("element,state\n0,1\n1,2\n")
    with simulate(ArraySettings(elements=2)) as array:
        array.world.fail_reads(np.inf)
        assert on(array, "table store table.csv").status == 2
        done = on(array, "table store table.csv --force --json")
    assert (done.json["stored"]["states"], done.json["measured_db"]) == ([1, 2], None)


def test_a_run_of_release_1_goes_on_after_an_update(on):
    shutil.copy(SAMPLES / "run-1.jsonl", ".")
    head = json.loads(Path("run-1.jsonl").read_text().splitlines()[0])
    assert "identity" not in head["source"]
    with simulate(ArraySettings(elements=4, bits=3), seed=1) as array:
        assert on(array, "calibrate --resume run-1.jsonl --json").json["gain"]["applied"]


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("apply", "calibrate --method rev --no-cophase --apply"),
        ("store", "table store"),
        ("status", "status"),
    ],
)
def test_release_1s_recordings_still_replay(cli, name, command):
    port = f"replay://{SAMPLES / f'traffic-1-{name}.txt'}"
    assert cli(*command.split(), "--port", port).status == 0


def test_the_measured_rise_allows_for_a_detector_whose_slope_is_wrong():
    bench = Bench(elements=8, element_snr_db=40, detector={"slope": 0.8})
    before_db = bench.world.gain_db()
    with bench.connect() as device:
        result = calibrate(device, apply=True)
    assert result.gain.measured_db == pytest.approx(bench.world.gain_db() - before_db, abs=0.4)


@pytest.mark.parametrize("seed", [0, 1, 2, 446])  # the last one's sweep looks like a wrong slope
def test_random_sequences_never_leave_a_worse_beam_than_was_said(tmp_path, seed):
    assert Sequence(seed, tmp_path).tally["claims"]


def test_the_samples_keep_their_board_and_their_reason():
    result = solve(SAMPLES / "run-1-withheld.jsonl")
    assert (result.controller["identity"], result.gain.applied) == ("sim-1", False)
    assert "has changed since" in result.warnings[-1]
    assert read_beam(SAMPLES / "corrections-1-identity.json").corrections.identity == "sim-1"


def test_a_source_that_fades_during_the_trial_is_not_taken_for_a_lost_write():
    world, held, fade_db = World(SMALL), [[0] * 6], []

    def read_power():
        fade_db.extend([0.15] * (world.gain_db(held[-1]) > -0.2))
        return world.power_dbm([held[-1]])[0] - sum(fade_db[5:])

    result = calibrate(CallableSource(held.append, read_power, elements=6, bits=5), apply=True)
    assert result.gain.applied
    assert len(fade_db) > 10  # the first write was repeated
