"""Each flaw of a bench is named, measured and corrected for, and a sound bench gets no warning."""

import numpy as np
import pytest

from arraycal import Bench, Readings, calibrate, correct, load_result, solve
from arraycal_hil import DetectorSettings, Fault
from support.arrays import Errors, WorldSource, new_world, plan_for, read, read_rows, rms
from support.mixed import not_put_back, trial, with_strays

SOUND_LOSS_DB = 0.2  # the best beam picks among errors by state, which a short run cannot learn


def random_rows(world, per_element=10):
    elements, states = world.tables.shape
    return np.random.default_rng(world.seed).integers(0, states, (per_element * elements, elements))


def named(result):
    return {name: value for name, value in vars(result.bench).items() if value is not None}


def assert_right(result, world, most_deg=1.6):
    errors = Errors.of(result, world.fields)
    assert errors.share == 1
    assert rms(errors.deg) < most_deg
    assert errors.worst_sigmas < 4


def loss_db(world, states):
    """Against the best beam that these shifters can form, found by trying every common phase."""
    turned = world.tables * np.exp(1j * np.linspace(0, 2 * np.pi, 360))[:, None, None]
    formed = world.tables[np.arange(len(states)), states].sum()
    return 20 * np.log10(turned.real.max(axis=2).sum(axis=1).max() / abs(formed))


@pytest.mark.parametrize(
    ("detector", "array", "name", "value", "within", "words"),
    [
        ({"slope": 1.15}, {}, "detector_slope", 1.15, 0.04, "10 dB reads as 11."),
        ({"slope": -1}, {}, "detector_slope", -1, 0.04, "inverted"),
        ({"slope": 2}, {}, "detector_slope", 2, 0.08, "10 log against 20 log"),
        ({"slope": 0.5}, {}, "detector_slope", 0.5, 0.02, "10 log against 20 log"),
        ({"settling": 0.3}, {}, "settling", 0.3, 0.03, "settling"),
        ({"settling": 0.3, "settles_in": "mw"}, {}, "settling", 0.3, 0.03, "settling"),
        ({"late_reads": 1}, {}, "row_offset", 1, 0, "one row late"),
        ({}, {"leakage_db": 10}, "leakage_db", 10, 1.5, "leakage"),
        ({}, {"step_db": 1.5, "step_read": 70}, "drift_db", 1.5, 0.2, "step of +1."),
        ({}, {"reversed_bits": True}, "reversed_bits", True, 0, "reverse order"),
    ],
)
def test_auto_names_one_flaw_and_no_other(detector, array, name, value, within, words):
    world = new_world(1, elements=32, detector=DetectorSettings(**detector), **array)
    bench = WorldSource(world)
    result = calibrate(bench)
    assert named(result) == {name: pytest.approx(value, abs=within)}
    assert any(words in warning for warning in result.warnings)
    assert len(bench.rows) <= 450
    assert loss_db(world, [element.correction_state for element in result.elements]) < SOUND_LOSS_DB
    if name != "reversed_bits":
        assert_right(result, world)


def test_compression():
    world = new_world(elements=16, detector=DetectorSettings(compression_dbm=-33))
    result = solve(read_rows(world, random_rows(world, 16)))
    assert result.bench.compression_db > 0.4
    assert_right(result, world, 0.8)


@pytest.mark.parametrize("method", ["rev", "coded"])
def test_flutter_is_named_and_widens_the_error_bars(method):
    world = new_world(2, elements=16, flutter_db=0.5, flutter_reads=10)
    options = {"readings_per_element": 24} if method == "coded" else {}
    result = solve(read(world, plan_for(world, method, **options)))
    assert result.bench.flutter_db == pytest.approx(0.5, rel=0.4)
    errors = Errors.of(result, world.fields)
    assert errors.worst_sigmas < 4
    assert errors.sigma_db.max() < 2.5


def test_flutter_is_named_in_a_long_run():
    world = new_world(elements=32, flutter_db=0.5, flutter_reads=3)
    result = solve(read_rows(world, random_rows(world, 20)))
    assert result.bench.flutter_db == pytest.approx(0.5, rel=0.4)


def test_spikes_in_a_long_run_stay_left_out():
    world = new_world(1, elements=128, spike_rate=0.03, element_snr_db=20)
    result = solve(read_rows(world, random_rows(world, 6)))
    assert any("spikes" in warning for warning in result.warnings)
    assert_right(result, world, 1.8)


def test_groups_with_a_little_settling():
    world = new_world(elements=24, element_snr_db=35, detector=DetectorSettings(settling=0.1))
    errors = Errors.of(solve(read(world, plan_for(world, "multi"))), world.fields, only_ok=False)
    assert errors.share == 1
    assert errors.worst_sigmas < 4


def test_sound_benches_get_no_warning():
    results = [calibrate(WorldSource(new_world(seed, elements=16))) for seed in range(10)]
    assert sum(result.bench == Bench() and not result.warnings for result in results) >= 9


def test_short_shifters_are_learnt_and_used(tmp_path):
    world = new_world(elements=32, span_deg=263)
    bench = WorldSource(world)
    result = calibrate(bench, out=tmp_path)
    states = [element.correction_state for element in result.elements]
    assert len(bench.rows) <= 500
    assert loss_db(world, states) < 0.35
    formed = abs(world.tables[np.arange(32), states].sum()) / np.abs(world.tables).mean(1).sum()
    assert result.gain.after_db == pytest.approx(20 * np.log10(formed), abs=0.15)
    assert any("spanned 26" in warning for warning in result.warnings)
    saved = correct(load_result(tmp_path / "result.json"))
    assert loss_db(world, [setting.state for setting in saved.elements]) < 0.35


@pytest.mark.parametrize("shape", ["bits", "curve", "states", "levels"])
def test_the_shape_that_all_shifters_share(shape):
    random, number = np.random.default_rng(0), np.arange(64)
    bits = number[:, None] >> np.arange(6) & 1
    error = {
        "bits": 1j * bits @ random.normal(0, 0.12, 6),
        "levels": bits @ random.normal(0, 0.1, 6),
        "curve": 0.15j * np.sin(4 * np.pi * number / 64) + 0.1 * np.cos(2 * np.pi * number / 64),
        "states": 0.08j * random.standard_normal(64),
    }[shape]
    world = new_world(elements=32, bits=6, state_error_db=0.05, state_error_deg=0.5)
    rows = random_rows(world, 7 if shape != "states" else 14)
    field = (world.tables * np.exp(error))[np.arange(32), rows].sum(axis=1)
    result = solve(Readings.from_rows(rows, 20 * np.log10(np.abs(field)), bits=6))
    assert_right(result, world, 0.4)
    found = 10 ** (np.array(result.shifter_db) / 20) * np.exp(1j * np.radians(result.shifter_deg))
    # What all the states have in common cannot be told from leakage.
    truth = np.exp(2j * np.pi * number / 64 + error)
    assert np.std(np.log((found - found.mean()) / (truth - truth.mean()))) < 0.02


def test_one_shifter_wired_differently():
    world = new_world(faults=[Fault(element=5, kind="reversed_bits")])
    result = solve(read_rows(world, random_rows(world)))
    flagged = [element for element in result.elements if element.status != "ok"]
    assert [element.element for element in flagged] == [5]
    assert "reverse order" in flagged[0].reason
    assert loss_db(world, [element.correction_state for element in result.elements]) < SOUND_LOSS_DB


@pytest.mark.parametrize("untidy", ["strays", "not put back", "both"])
def test_a_stuck_bit_in_an_untidy_sweep(untidy):
    world = new_world(3, bits=4, faults=[Fault(element=7, kind="stuck_bit", bit=2, level=0)])
    plan = plan_for(world, "rev")
    rows = plan.rows() if untidy == "strays" else not_put_back(plan)
    if untidy != "not put back":
        rows = with_strays(rows, 16, np.random.default_rng(0))
        assert len(rows) > plan.count
    result = solve(read_rows(world, rows))
    assert {e.element: e.stuck_bits for e in result.elements if e.status != "ok"} == {7: (2,)}


def test_a_long_log_whose_elements_stayed_in_their_last_states(tmp_path):
    fault, named = Fault(element=2, kind="stuck_bit", bit=3, level=0), 0
    for seed in range(5):
        world = new_world(seed, elements=8, faults=[fault])
        rows = not_put_back(plan_for(world, "rev", base=None))
        power_dbm = world.power_dbm(rows)
        lines = [f"{n // 32},{rows[n, n // 32]},{dbm}" for n, dbm in enumerate(power_dbm)]
        (tmp_path / "log.csv").write_text("\n".join(["element,state,power_dbm", *lines]))
        result = solve(tmp_path / "log.csv", bits=5)
        assert result.elements[2].stuck_bits == (3,) or "Two fields" in result.elements[2].reason
        assert Errors.of(result, world.fields).worst_sigmas < 4
        named += result.elements[2].stuck_bits == (3,)
    assert named >= 4  # from state 0, about one sweep in five has two roots that fit alike


def test_phases_between_the_states_are_used_as_given(tmp_path):
    world, random = new_world(elements=8), np.random.default_rng(0)
    phase_deg = random.uniform(-700, 700, (100, 8)).round(1)
    power_dbm = 20 * np.log10(np.abs(np.exp(1j * np.radians(phase_deg)) @ world.fields))
    header = ",".join([*(f"phase{m}_deg" for m in range(8)), "power_dbm"])
    table = np.column_stack([phase_deg, power_dbm])
    np.savetxt(tmp_path / "log.csv", table, "%.4f", ",", header=header, comments="")
    assert rms(Errors.of(solve(tmp_path / "log.csv", bits=3), world.fields).deg) < 0.05


def test_an_inverted_detector_does_not_undo_the_corrections():
    world = new_world(detector=DetectorSettings(slope=-1))
    bench = WorldSource(world)
    assert calibrate(bench, apply=True).gain.applied
    assert loss_db(world, bench.beam) < SOUND_LOSS_DB


def test_the_report_and_the_json_name_the_flaw(cli, tmp_path):
    world = new_world(detector=DetectorSettings(settling=0.3))
    calibrate(WorldSource(world), out=tmp_path / "run")
    assert "The bench" in (tmp_path / "run" / "report.html").read_text()
    bench = cli("solve", "run/run.jsonl", "--json").json["bench"]
    assert bench["settling"] == pytest.approx(0.3, abs=0.03)
    assert bench["detector_slope"] is bench["leakage_db"] is bench["row_offset"] is None


@pytest.mark.parametrize(
    ("seed", "key"),
    [(2496, "row_offset"), (2306, "drift_db"), (2851, "drift_db")],
    ids=["late rows in two turns", "a step at a turn's edge", "spikes in one turn"],
)
def test_hard_runs_of_the_mixed_benchmark(seed, key):
    run = trial(seed)
    assert getattr(run.result.bench, key)
    assert run.errors.share == 1
    assert run.errors.worst_sigmas < 6


def test_large_groups_that_are_not_put_back_show_no_false_settling():
    run = trial(106)
    assert run.result.bench.settling is None
    assert run.errors.worst_sigmas < 4.5


def test_some_of_the_mixed_benchmark():
    errors = Errors.pooled([trial(seed, most_elements=12).errors for seed in range(15)])
    assert errors.share > 0.8
    assert errors.worst_sigmas < 5.5


@pytest.mark.parametrize("method", ["rev", "multi", "coded"])
@pytest.mark.parametrize(
    ("flaw", "key"), [({"late_reads": 1}, "row_offset"), ({"slope": -1}, "detector_slope")]
)
def test_reversed_bits_and_a_second_mistake_are_both_undone(method, flaw, key):
    world = new_world(reversed_bits=True, element_snr_db=35, detector=DetectorSettings(**flaw))
    result = solve(read(world, plan_for(world, method)))
    assert result.bench.reversed_bits
    assert getattr(result.bench, key) == pytest.approx(*flaw.values(), abs=0.1)
    assert Errors.of(result, world.fields).worst_sigmas < 4


def test_steps_that_stood_in_for_crossed_lines_are_taken_back():
    run = trial(2305)
    assert run.flaws["faults"][0].kind == "reversed_bits"
    assert run.result.bench.drift_db is None
    assert run.errors.worst_sigmas < 4


def test_a_lead_that_rests_on_a_few_outliers_does_not_choose_the_slope_s_sign():
    run = trial(1950)
    assert run.flaws["slope"] < 0 < run.flaws["spike_rate"]
    assert run.errors.worst_sigmas < 4
