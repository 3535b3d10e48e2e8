"""Shifters of one bit or of any number of states, their tables, and the phase sign."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from arraycal import InputError, Readings, correct, grid_positions, load_result, make_plan, solve
from arraycal._tables.shifter_table import load_shifters
from arraycal_hil import ArraySettings, World
from support.antennas import save_touchstone

# An analogue shifter: 11 states over 270 degrees, steepest and lossiest in the middle.
CURVE_DEG = 135 * (1 + np.tanh(np.linspace(-1.5, 1.5, 11)) / np.tanh(1.5))
CURVE_DB = -3 * np.sin(np.linspace(0, np.pi, 11)) ** 2


def save_table(name, phase_deg, level_db=0):
    table = np.column_stack(np.broadcast_arrays(np.arange(len(phase_deg)), phase_deg, level_db))
    np.savetxt(name, table, "%g", ",", header="state,phase_deg,amplitude_db", comments="")
    return Path(name)


def fill(sheet, world):
    lines = Path(sheet).read_text().splitlines()
    head = [line for line in lines if not line[0].isdigit()]
    rows = np.array([line.split(",")[1:-1] for line in lines[len(head) :]], dtype=int)
    filled = map("{}{:.4f}".format, lines[len(head) :], world.power_dbm(rows))
    Path(sheet).write_text("\n".join([*head, *filled]))


def best_field(world, leak=0):
    settings = itertools.product(*world.tables)
    return np.abs(np.array(list(settings)).sum(axis=1) + leak).max()


def field(world, result, leak=0):
    states = [element.correction_state for element in result.elements]
    return abs(world.tables[np.arange(len(states)), states].sum() + leak)


def test_a_one_bit_surface_is_set_for_most_power_beside_its_direct_path(cli):
    world = World(ArraySettings(elements=12, bits=1, leakage_db=12, element_snr_db=35), 1)
    cli("plan", "--elements", 12, "--bits", 1, "--out", "sheet.csv")
    fill("sheet.csv", world)
    done = cli("solve", "sheet.csv", "--out", "out")
    assert (done.status, "12 elements of 1 bit;" in done.out) == (0, True)
    result, leak = load_result("out"), world.field() - world.tables[:, 0].sum()
    assert field(world, result, leak) > 0.995 * best_field(world, leak)
    assert result.leak_db == pytest.approx(12, abs=1.5)
    assert correct(result).gain_db == pytest.approx(result.gain.after_db)


def test_the_mirror_image_of_a_one_bit_baseline_is_no_drift():
    world = World(ArraySettings(elements=8, bits=1, leakage_db=10, element_snr_db=40), 2)
    plan = make_plan("coded", 8, 1)
    fields = world.complex_readings(plan.rows())
    for image in (fields, fields.conj()):
        baseline = solve(Readings.from_rows(plan, image))
        assert solve(
            Readings.from_rows(plan, world.power_dbm(plan.rows())), baseline=baseline
        ).healthy


@pytest.mark.parametrize("method", ["coded", "rev"])
def test_an_analogue_shifter_is_solved_with_its_table(cli, method):
    table = save_table("table.csv", CURVE_DEG, CURVE_DB)
    world = World(
        ArraySettings(elements=4, shifter_csv=table, element_snr_db=45, phase_spread_deg=50), 3
    )
    cli("plan", "--elements", 4, "--state-count", 11, "--method", method, "--out", "sheet.csv")
    fill("sheet.csv", world)
    done = cli("solve", "sheet.csv", "--shifter-table", table, "--json")
    assert (done.status, done.json["state_count"]) == (0, 11)
    Path("result.json").write_text(done.out)
    assert field(world, load_result("result.json")) > 0.999 * best_field(world)
    save_table("short.csv", CURVE_DEG[:10])
    assert "say 11 states, not 10" in cli("solve", "sheet.csv", "--shifter-table", "short.csv").err


def test_plans_use_every_state_alike():
    counts = np.bincount(make_plan("coded", 64, None, state_count=44).rows().ravel())
    assert len(counts) == 44
    assert np.ptp(counts) < 8 * np.sqrt(counts.mean())
    with pytest.raises(InputError, match="44 states do not have 5 bits"):
        make_plan("coded", 8, 5, state_count=44)
    with pytest.raises(InputError, match="from 0 to 43"):
        Readings.from_rows([[0, 44]], [0], state_count=44)


@pytest.mark.parametrize("name", ["state {state}", "dut2_{state:04b}", "V{volts:.1f}"])
def test_a_table_from_a_touchstone_file_for_each_state(tmp_path, name):
    band_hz = np.array([1e9, 2e9, 3e9])
    for state, angle_deg in enumerate(CURVE_DEG):
        s21 = np.exp(-1j * (np.radians(angle_deg) * band_hz / 2e9 + 2.9 * band_hz / 1e9))
        file = tmp_path / (name.format(state=state, volts=1.5 * state) + ".s2p")
        save_touchstone(file, band_hz, s21)
    shifters = load_shifters(tmp_path)
    expected = np.exp(-1j * np.radians(CURVE_DEG) * 1.25)
    np.testing.assert_allclose(shifters.at(frequency_hz=2.5e9), expected, atol=1e-6)
    for frequency_hz, message in ((None, "Give --frequency-hz"), (4e9, "readings are at 4 GHz")):
        with pytest.raises(InputError, match=message):
            shifters.at(frequency_hz=frequency_hz)
    (tmp_path / "list.csv").write_text(
        "state,file\n"
        + "".join(f"{s},{name.format(state=s, volts=1.5 * s)}.s2p\n" for s in range(11))
    )
    np.testing.assert_array_equal(load_shifters(tmp_path / "list.csv").response, shifters.response)


def test_a_missing_touchstone_file_does_not_shift_the_states(tmp_path):
    for state in (0, 1, 3, 4):
        (tmp_path / f"{state}.s2p").touch()
    with pytest.raises(InputError, match="skip or repeat"):
        load_shifters(tmp_path)


def test_a_table_may_change_with_frequency(tmp_path):
    lines = [f"{ghz},{state},{45 * state * ghz / 10}" for ghz in (9, 11) for state in range(8)]
    (tmp_path / "table.csv").write_text("\n".join(["Freq (GHz),state,phase_deg", *lines]))
    settings = {"state_error_db": 0, "state_error_deg": 0, "element_snr_db": 50, "band_hz": 2e9}
    world = World(ArraySettings(elements=4, bits=3, dispersion=1, points=3, **settings), 1)
    plan = make_plan("coded", 4, 3)
    logs = Readings.from_traces(plan, 20 * np.log10(abs(world.traces(plan.rows()))), world.band_hz)
    for result in solve(logs, shifter_table=tmp_path / "table.csv").results:
        view = world.seen(frequency_hz=result.frequency_hz)
        assert field(view, result) > 0.999 * best_field(view)


def test_a_measured_sign_steers_to_the_right_side(tmp_path):
    world = World(ArraySettings(elements=6, bits=3, phase_sign=-1, element_snr_db=40), 4)
    table = save_table(tmp_path / "table.csv", -45 * np.arange(8))
    plan = make_plan("coded", 6, 3)
    powers = Readings.from_rows(plan, world.power_dbm(plan.rows()))
    fields = Readings.from_rows(plan, world.complex_readings(plan.rows()))
    overruled = solve(fields, phase_sign=1)
    assert "--phase-sign 1 was not followed" in overruled.warnings[0]
    for result in (solve(powers, shifter_table=table), solve(fields), overruled):
        beam = correct(result, positions=grid_positions(6, 1, 0.5), steer_deg=(20, 0))
        assert (result.phase_sign, beam.warnings) == (-1, ())
        assert world.seen(theta_deg=20).gain_db([each.state for each in beam.elements]) > -0.5
    stated = solve(powers, shifter_table=table, phase_sign=1)
    assert (stated.phase_sign, "contradicts --phase-sign 1" in stated.warnings[0]) == (1, True)


def test_complex_readings_of_one_bit_steer_whatever_sign_is_given():
    world = World(ArraySettings(elements=16, bits=1, element_snr_db=40), 5)
    plan = make_plan("states", 16, 1, readings_per_element=3)
    result = solve(Readings.from_rows(plan, world.complex_readings(plan.rows())), phase_sign=-1)
    beam = correct(result, positions=grid_positions(16, 1, 0.5), steer_deg=(20, 0))
    assert beam.warnings == ()
    assert world.seen(theta_deg=20).gain_db([each.state for each in beam.elements]) > -4


def test_a_table_that_lags_sets_the_sign(outside_data):
    folder = outside_data / "failing"
    result = solve(folder / "lagging-log.csv", bits=3, shifter_table=folder / "lagging-table.csv")
    assert [e.phase_deg for e in result.elements] == pytest.approx([0, 40, -55, 20], abs=1)
