"""`check --apply` takes the drift out of the commanded beam, and nothing else."""

import json
import shutil

import numpy as np
import pytest

import arraycal
from arraycal import CallableSource, InputError, calibrate, check
from arraycal._formats.drift import load_corrections
from arraycal._formats.run import read_run
from arraycal._workflows.checking.baseline import load_baseline
from arraycal_hil import ArraySettings, Fault, World, simulate
from support.changes import callables, flagged
from support.drifting import BEAMS, ROUTES, play
from support.samples import SAMPLES
from support.tapers import trimmed_world

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def world(tmp_path):
    """Co-phased, with its calibration in `tmp_path`."""
    world = World(ArraySettings(elements=16, bits=6, element_snr_db=30), 4)
    calibrate(callables(world), apply=True, out=tmp_path)
    return world


def held(world):
    return callables(world, world.states.copy(), world.trims.copy())


@pytest.mark.parametrize(("route", "beam"), [*zip((*ROUTES, "callables"), BEAMS, strict=True)])
def test_the_beam_follows_drifts_and_recoveries(route, beam):
    ending = play(1, route, beam)
    assert ending.worst <= 1
    assert (ending.second_apply_moved, ending.states_returned) == (False, True)


def test_a_stored_table_is_the_commanded_beam_across_a_reset(tmp_path):
    with simulate(ArraySettings(bits=6, element_snr_db=30), seed=1) as array:
        baseline, world = calibrate(array.url, out=tmp_path), array.world
        line = arraycal.grid_positions(16, 1, 0.5)
        steered = arraycal.correct(baseline, positions=line, steer_deg=(1.7, 0))
        arraycal.table_store(array.url, steered, force=True)
        commanded = world.states.astype(int)
        world.plant(Fault(element=15, kind="drift", deg=45))
        for _ in range(2):  # the reset takes the correction off, and it is made again
            check(array.url, baseline=tmp_path, apply=True)
            moved = (commanded - world.states) % 64
            assert (moved[:15].any(), moved[15] in (7, 8, 9)) == (False, True)  # 45° is 8 states
            array.reset()


def test_a_correction_that_lowers_the_gain_is_backed_out(world, tmp_path):
    beam = world.states.copy()
    for element in (2, 3, 4):
        world.plant(Fault(element=element, kind="drift", deg=150))

    def recover_before_the_verification(role, *_):
        if role == "before":
            world.tables[:] = World(world.settings, world.seed).tables

    result = check(
        held(world), baseline=tmp_path, apply=True, progress=recover_before_the_verification
    )
    assert (result.gain.applied, result.gain.measured_db < -2) == (False, True)
    assert "lowered the gain" in result.warnings[-1]
    assert world.states.tolist() == beam.tolist()


def test_a_beam_from_a_later_calibration_is_not_corrected_again(world, tmp_path):
    world.plant(Fault(element=5, kind="drift", deg=120))
    calibrate(held(world), apply=True)
    beam = world.states.copy()
    result = check(held(world), baseline=tmp_path, apply=True)
    assert "later calibration" in result.warnings[-1]
    assert world.states.tolist() == beam.tolist()


@pytest.mark.parametrize("stuck_at", [0, 63], ids=["full gain", "least gain"])
def test_an_attenuator_that_sticks_under_a_taper_is_flagged(tmp_path, stuck_at):
    world, line = trimmed_world(16), arraycal.grid_positions(16, 1, 0.5)
    calibrate(callables(world), apply=True, out=tmp_path, taper="taylor:30", positions=line)
    assert check(held(world), baseline=tmp_path).healthy
    element = 8 if stuck_at else 0
    world.trim_gains[element] = world.trim_gains[element, stuck_at]
    assert list(flagged(check(held(world), baseline=tmp_path).elements)) == [element]


def test_the_detector_is_given_as_long_to_settle_as_in_the_baseline(tmp_path):
    with simulate(ArraySettings(elements=4)) as array:
        calibrate(array.url, settle_us=1234, average=3, out=tmp_path / "baseline")
        check(array.url, baseline=tmp_path / "baseline", out=tmp_path / "check")
    settings = read_run(tmp_path / "check" / "run.jsonl").settings
    assert (settings.settle_us, settings.average) == (1234, 3)


def test_a_baseline_with_its_calibration_is_not_solved_again(world, tmp_path, monkeypatch):
    monkeypatch.delattr("arraycal._workflows.checking.baseline.solve")
    assert check(held(world), baseline=tmp_path).healthy


@pytest.mark.parametrize("kept", [("result.json", "run.jsonl"), ("result.json",), ("run.jsonl",)])
def test_the_files_of_an_earlier_release_serve_as_a_baseline(world, tmp_path, kept):
    (old := tmp_path / "old").mkdir()
    for name in kept:
        shutil.copy(tmp_path / name, old)
    world.plant(Fault(element=9, kind="drift", deg=-70))
    check(held(world), baseline=old, apply=True)
    assert world.gain_db() > -0.05


def test_version_1_of_the_calibration_and_of_the_record_of_drift_is_read(tmp_path):
    for name in ("calibration", "drift"):
        shutil.copy(SAMPLES / f"{name}-1.json", tmp_path / f"{name}.json")
    shutil.copy(SAMPLES / "result-1-with-calibration.json", tmp_path / "result.json")
    (made,) = load_corrections(tmp_path)
    assert np.flatnonzero(made.applied.states != made.commanded.states).tolist() == [2]

    # The samples are of this array, whose element 2 had drifted by 90° and has now recovered.
    settings = ArraySettings(elements=6, bits=4, detector={"compression_dbm": -42})
    world = World(settings, 0)
    check(callables(world, made.applied.states), baseline=tmp_path, apply=True)
    assert world.states.tolist() == made.commanded.states.tolist()
    baseline = load_baseline(tmp_path)
    assert baseline.calibration.model.terms["compression"].values[0] > 0.05


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("drift.json", lambda d: d["corrections"][0].update(elements=[99])),
        ("drift.json", lambda d: d.update(format="arraycal-drift/2")),
        ("calibration.json", lambda d: d.update(own_errors=[[0.0]])),
        ("calibration.json", lambda d: d["scale"].update(unit=-1)),
    ],
)
def test_a_damaged_file_beside_the_baseline_is_refused_before_any_reading(tmp_path, name, damage):
    for each in ("calibration", "drift"):
        shutil.copy(SAMPLES / f"{each}-1.json", tmp_path / f"{each}.json")
    shutil.copy(SAMPLES / "result-1-with-calibration.json", tmp_path / "result.json")
    damage(document := json.loads((tmp_path / name).read_text()))
    (tmp_path / name).write_text(json.dumps(document))
    unread = CallableSource(pytest.fail, pytest.fail, elements=6, bits=4)
    with pytest.raises(InputError, match=name):
        check(unread, baseline=tmp_path)
