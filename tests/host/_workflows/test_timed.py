"""`arraycal timed`, its schedule file, and the simulator's recording."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from arraycal._formats.schedule import load_schedule, save_schedule
from arraycal._sources.link import connect
from arraycal._values.errors import InputError
from arraycal._values.schedule import slots_of
from arraycal_hil import ArraySettings, World, simulate
from support.passes import overhead
from support.samples import SAMPLES

SAMPLE = SAMPLES / "schedule-1.json"
SIMULATE = ("timed", "--simulate", "pass.csv", "--out", "schedule.json")


@pytest.mark.parametrize("readings", [1, 127, 128, 129, 256])
def test_the_host_expects_each_row_in_the_slot_where_the_controller_plays_it(readings):
    plan = {"readings_per_element": readings / 16}
    run = overhead(plan=plan, gap=0, clock_error_ppm=0, integration=0, start_s=0.101)
    slots, held = slots_of(run.schedule), run.heard.reading >= 0
    slot = (run.heard.time_s[held] - 0.101) // 0.01
    assert np.array_equal(slot, slots.rows[run.heard.reading[held]])
    assert len(set(slot)) == readings
    assert run.heard.time_s[-1] == pytest.approx(run.schedule.duration_s + 0.202, abs=0.003)


@pytest.mark.parametrize("times", ["iso", "seconds"])
def test_a_simulated_pass_solves_to_the_planted_fields(cli, times):
    Path("receiver.toml").write_text(f"times = '{times}'")
    played = cli(*SIMULATE, "--receiver", "receiver.toml", "--seed", 4)
    solved = cli(*played.out.splitlines()[-1].split()[1:], "--json")
    assert (played.status, solved.status) == (0, 0)
    phase = np.radians([element["phase_deg"] for element in solved.json["elements"]])
    turn = np.exp(1j * phase) / World(ArraySettings(), 4).fields
    assert np.abs(np.angle(turn / turn.mean(), deg=True)).max() < 3


def test_a_recording_with_no_run_fails_with_one_message(cli):
    cli(*SIMULATE)
    levels = np.random.default_rng(0).normal(-40, 1, 2000)
    rows = "".join(f"{n / 400},{level}\n" for n, level in enumerate(levels))
    Path("idle.csv").write_text("time_s,power_dbm\n" + rows)
    outcome = cli("solve", "idle.csv", "--schedule", "schedule.json", "--json")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "holds no run" in outcome.err


def test_the_controller_plays_on_after_the_command_has_gone(cli):
    with simulate(ArraySettings(elements=3)) as array:
        with connect(array.url) as device:
            device.write_states([5, 6, 7])
        arguments = ("timed", "--port", array.url, "--method", "rev", "--json")
        saved = cli(*arguments, "--readings-per-element", 80_000, "--out", "schedule.json").json
        assert saved == json.loads(Path("schedule.json").read_text())
        assert (saved["base"], saved["readings"]) == ([5, 6, 7], 240_000)
        assert cli("status", "--port", array.url, "--json").json["state"] == "playing"


def test_neither_a_recording_nor_another_schedule_is_overwritten(cli):
    cli(*SIMULATE)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "may hold readings" in cli(*SIMULATE).err
    again = cli("timed", "--simulate", "new.csv", "--out", "schedule.json", "--seed", 1)
    assert "a recording may need it" in again.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--dwell-ms 0", "--dwell-ms from 0.001"),
        ("--dwell-ms nan", "--dwell-ms above 0"),
        ("--delay-s 5", "either by a controller or by the simulator"),
        ("--readings-per-element 20000", "a timed run may have 262,144"),
        ("--receiver receiver.toml", "'fade_db'"),
    ],
)
def test_what_cannot_be_played_says_why_and_leaves_no_file(cli, arguments, message):
    Path("receiver.toml").write_text("fade_dB = 2")
    outcome = cli(*SIMULATE, *arguments.split())
    assert outcome.status == 2
    assert message in outcome.err
    assert [path.name for path in Path().iterdir()] == ["receiver.toml"]


def test_the_kept_sample_opens():
    schedule = load_schedule(SAMPLE)
    assert (schedule.plan.method, schedule.dwell_us) == ("rev", 20_000)
    assert schedule.plan.rows(0, 3).tolist() == [[0, 0, 0], [1, 0, 0], [2, 0, 0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dwell_us": 10_000}, "edited or damaged"),
        ({"base": [0, 0, 1]}, "edited or damaged"),
        ({"bits": 99}, "damaged at bits"),
        ({"format": "arraycal-schedule/2"}, "Upgrade arraycal"),
    ],
)
def test_a_changed_schedule_is_refused(tmp_path, change, message):
    path = tmp_path / "schedule.json"
    path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_schedule(path)


@pytest.mark.parametrize("change", [{"points": 0}, {"points": -4}, {"base": b""}])
def test_a_schedule_with_a_true_tag_must_still_hold_a_plan(tmp_path, change):
    sample = load_schedule(SAMPLE)
    save_schedule(replace(sample, plan=replace(sample.plan, **change)), tmp_path / "schedule.json")
    with pytest.raises(InputError, match="does not fit its array"):
        load_schedule(tmp_path / "schedule.json")
