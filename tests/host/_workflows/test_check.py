"""`check` against planted changes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import arraycal
from arraycal import InputError, calibrate, check
from arraycal_hil import ArraySettings, Fault, World, simulate
from support.changes import age, callables, flagged
from support.samples import SAMPLES


@pytest.fixture
def calibrated(tmp_path, no_report):
    """Gives a world whose calibration is in `tmp_path`."""

    def build(elements=64, options=None, **settings):
        world = World(ArraySettings(elements=elements, **{"element_snr_db": 20} | settings), 1)
        calibrate(callables(world), out=tmp_path, **options or {})
        return world

    return build


def test_a_large_array_takes_fewer_readings_than_it_has_elements(calibrated, tmp_path):
    world, random = calibrated(1024), np.random.default_rng(0)
    healthy = world.tables.copy()
    for count, most in ((0, 128), (5, 256)):
        planted, before = age(world, healthy, count, random), world.reads
        result = check(callables(world), baseline=tmp_path)
        assert flagged(result.elements) == planted
        assert result.check.changed == tuple(sorted(planted))
        assert result.total_readings == world.reads - before <= most

    age(world, healthy, 307, random)
    result = check(callables(world), baseline=tmp_path)
    assert (result.check.outcome, result.check.changed) == ("no_agreement", ())
    assert {element.status for element in result.elements} == {"unresolved"}
    assert "Too much has changed" in result.warnings[0]


@pytest.mark.parametrize("phase_sign", [1, -1])
def test_it_says_by_how_much_and_names_a_stuck_bit(calibrated, tmp_path, phase_sign):
    world = calibrated(options={"phase_sign": phase_sign}, phase_sign=phase_sign)
    world.tables *= 10 ** (-4 / 20)
    world.plant(Fault(element=3, kind="drift", db=-2, deg=40))
    world.plant(Fault(element=9, kind="weak", db=14))
    world.plant(Fault(element=20, kind="stuck_bit", bit=4, level=1))
    result = check(callables(world), baseline=tmp_path)
    assert flagged(result.elements) == {3: "drifted", 9: "weak", 20: "stuck_bit"}
    assert result.elements[3].change_db == pytest.approx(-2, abs=0.8)
    assert result.elements[3].change_deg == pytest.approx(40, abs=6)
    assert result.elements[20].stuck_bits == (4,)
    assert result.check.level_change_db == pytest.approx(-4, abs=0.1)

    history = arraycal.compare([arraycal.load_result(tmp_path), result])
    assert flagged(history.elements) == flagged(result.elements)


def test_a_change_of_the_size_that_it_claims_to_see_is_seen(calibrated, tmp_path):
    world = calibrated(amplitude_spread_db=0)
    healthy, claim = world.tables.copy(), check(callables(world), baseline=tmp_path).check
    assert claim.detectable_deg < 20
    for element in range(6):
        world.tables[:] = healthy
        world.plant(Fault(element=element, kind="drift", db=-claim.detectable_db))
        assert check(callables(world), baseline=tmp_path).check.changed == (element,)


def test_with_the_source_off_it_names_nothing_and_leaves_the_beam(calibrated, tmp_path):
    world = calibrated(16)
    world.tables *= 0
    result = check(callables(world, [3] * 16), baseline=tmp_path, apply=True)
    assert (result.check.outcome, result.healthy) == ("no_response", False)
    assert "source is on" in result.warnings[0]
    assert {element.status for element in result.elements} == {"unresolved"}
    assert world.states.tolist() == [3] * 16


def test_many_small_changes_are_not_called_ok(calibrated, tmp_path):
    world = calibrated(128)
    for element in range(40):
        world.plant(Fault(element=element, kind="drift", deg=12 * (-1) ** element))
    result = check(callables(world), baseline=tmp_path)
    assert "ok" not in {element.status for element in result.elements[:40]}


@pytest.mark.parametrize(
    "flaw",
    [
        {"detector": {"slope": 1.15, "settling": 0.3}},
        {"leakage_db": 6, "span_deg": 300},
        {"spike_rate": 0.03, "drift_db": 1},
    ],
    ids=str,
)
def test_a_flawed_bench_is_allowed_for(calibrated, tmp_path, flaw):
    world = calibrated(32, **flaw)
    planted = age(world, world.tables.copy(), 2, np.random.default_rng(2))
    assert flagged(check(callables(world), baseline=tmp_path).elements) == planted


def test_old_faults_are_no_change_and_a_repair_is(calibrated, tmp_path):
    faults = [Fault(element=1, kind="dead"), Fault(element=2, kind="dead")]
    world = calibrated(32, faults=[*faults, Fault(element=5, kind="stuck_bit", bit=3, level=0)])
    world.tables[2] = World(ArraySettings(elements=32), 1).tables[2]
    result = check(callables(world), baseline=tmp_path)
    assert flagged(result.elements) == {1: "dead", 5: "stuck_bit"}
    assert result.check.changed == (2,)


@pytest.mark.parametrize("method", ["rev", "coded"])
def test_a_calibration_with_no_random_rows_serves(calibrated, tmp_path, method):
    world = calibrated(16, {"method": method})
    planted = age(world, world.tables.copy(), 2, np.random.default_rng(3))
    for baseline in (tmp_path, tmp_path / "run.jsonl", arraycal.load_result(tmp_path)):
        assert flagged(check(callables(world), baseline=baseline).elements) == planted


@pytest.mark.parametrize("step", [0, 5], ids=["co-phased", "steered"])
def test_apply_corrects_the_changed_elements_alone_and_only_once(calibrated, tmp_path, step):
    world = calibrated(32)
    corrections = [each.correction_state for each in arraycal.load_result(tmp_path).elements]
    beam = (np.array(corrections) + step * np.arange(32)) % 32
    world.plant(Fault(element=7, kind="drift", deg=90))
    world.plant(Fault(element=12, kind="dead"))
    result = check(callables(world, beam), baseline=tmp_path, apply=True)
    assert result.gain.applied
    corrected = world.states.copy()
    assert np.flatnonzero(corrected != beam).tolist() == [7]
    assert (beam[7] - corrected[7]) % 32 in (7, 8, 9)  # 90 degrees is 8 steps
    check(callables(world, corrected), baseline=tmp_path, apply=True)
    assert (int(world.states[7]) - int(corrected[7]) + 1) % 32 <= 2


def test_apply_keeps_a_taper_and_trims_a_changed_element_back_to_it(calibrated, tmp_path):
    taper = {"taper": "chebyshev:25", "positions": arraycal.grid_positions(8, 1, 0.5)}
    world = World(ArraySettings(elements=8, max_trim=40, trim_phase_deg=60, element_snr_db=30))
    array = callables(world)
    calibrate(array, apply=True, out=tmp_path, **taper)

    def excitations():
        return world.tables[range(8), world.states] * world.trim_gains[range(8), world.trims]

    designed = excitations()
    world.plant(Fault(element=0, kind="drift", db=-4, deg=50))
    for _ in range(2):
        assert check(array, baseline=tmp_path, apply=True).check.changed == (0,)
        assert excitations()[1:] == pytest.approx(designed[1:])
        assert excitations()[0] / designed[0] == pytest.approx(1, abs=0.25)  # a step is 0.2


def test_the_command_through_a_controller(cli):
    with simulate(ArraySettings(elements=16), seed=2) as sim:
        assert cli("calibrate", "--port", sim.url, "--apply", "--out", "base").status == 0
        checking = ("check", "--port", sim.url, "--baseline", "base")
        done = cli(*checking)
        assert (done.status, "would have been seen" in done.out) == (0, True)

        sim.world.plant(Fault(element=4, kind="drift", deg=-120))
        done = cli(*checking, "--apply", "--out", "later", "--json")
        assert (done.status, done.json["check"]["changed"]) == (1, [4])
        assert sim.world.gain_db() > -0.1
        assert "Changed since the baseline: element 4" in Path("later/report.html").read_text()
        assert arraycal.load_result("later").check.changed == (4,)
        assert "drifted" in cli("compare", "base", "later").out

        assert "already holds a result" in cli(*checking, "--out", "base").err
        assert "itself a quick check" in cli(*checking[:-1], "later").err
        assert "holds a quick check" in cli("solve", "later").err
        sim.world.tables *= 0
        done = cli(*checking)
        assert (done.status, "names no element" in done.out) == (1, True)
        assert "source is on" in done.err
        sim.swap(3)
        assert "is from board sim-2" in cli(*checking).err


def test_a_baseline_that_cannot_serve_is_refused_before_any_reading(tmp_path):
    world = World(ArraySettings(elements=5, bits=3))
    with pytest.raises(InputError, match="holds neither"):
        check(callables(world), baseline=tmp_path)
    shutil.copy(SAMPLES / "result-1.json", tmp_path / "result.json")
    with pytest.raises(InputError, match="and this array 5 of 3"):
        check(callables(world), baseline=tmp_path)
    assert world.reads == 0
