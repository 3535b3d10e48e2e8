"""Sweeps of one channel at a time, as a network analyser takes them."""

import numpy as np
import pandas as pd
import pytest

from arraycal import InputError, Readings, correct, load_result, solve
from support.planted import column

FIELDS = np.array([1, 0.9j, -1.1, 0.8 + 0.5j, -0.7 - 0.7j, 1.05 - 0.2j])
COUNT, CODES = len(FIELDS), np.arange(16)
GAINS = 10 ** (-(CODES + 0.4 * (CODES % 3)) / 20) * np.exp(0.03j * CODES)


def turn(states, sign=1, turns=1):
    return np.exp(sign * 2j * np.pi * turns * np.asarray(states) / 16)


def sweep(fields, name=None, *, has_phase=True, noise=0.0, seed=0):
    """`fields` is elements × settings."""
    random = np.random.default_rng(seed)
    fields = np.reshape(fields, (len(fields), -1))
    element, setting = np.indices(fields.shape).reshape(2, -1)
    seen = fields.ravel() + random.normal(0, noise, (fields.size, 2)) @ [1, 1j]
    columns = {"element on": element, "power_db": 20 * np.log10(np.abs(seen)) - 40}
    columns |= {name: setting} if name else {}
    return pd.DataFrame(columns | ({"s21_deg": np.angle(seen, deg=True)} if has_phase else {}))


def phase_errors(result, fields=FIELDS):
    found = np.exp(1j * np.radians(column(result, "phase_deg")))
    return np.angle(found * fields[0] / fields, deg=True)


def test_gain_curves_are_as_measured_and_a_saturating_one_is_named():
    fields = np.outer(FIELDS, GAINS)
    fields[3] = fields[3] / (1 + 4 * np.abs(fields[3]) ** 2) ** 0.5
    frame = sweep(fields, "trim", has_phase=False, noise=0.001)
    result, read_db = solve(frame), frame.power_db.to_numpy().reshape(COUNT, -1)
    found_db = [element.trim_db for element in result.elements]
    np.testing.assert_allclose(found_db, read_db - read_db[:, :1], atol=1e-3)
    assert sum("gain curve of element 3 departs" in each for each in result.warnings) == 1


def test_powers_alone_name_weak_and_dead_channels():
    fields = np.outer(FIELDS * [1, 0.18, 1, 1, 0, 1], GAINS)
    fields[4] = 0.04  # the floor is only 28 dB down, so the flat curve has to show it
    result = solve(sweep(fields, "trim", has_phase=False, noise=0.003))
    statuses = [element.status for element in result.elements]
    assert statuses == ["unresolved", "weak", "unresolved", "unresolved", "dead", "unresolved"]


def test_a_noisy_floor_is_dead_and_a_faint_channel_weak():
    fields = np.outer(np.repeat([1, 0, 0.16], [30, 40, 10]), 10 ** (-np.arange(32) / 40))
    result = solve(sweep(fields, "gain code", has_phase=False, noise=0.015))
    statuses = [element.status for element in result.elements]
    assert statuses == ["unresolved"] * 30 + ["dead"] * 40 + ["weak"] * 10


def test_codes_that_raise_the_gain_are_named():
    result = solve(sweep(np.outer(FIELDS, GAINS[::-1]), "trim", has_phase=False))
    assert any("gain rises with the code" in each for each in result.warnings)


def test_repeated_logs_each_have_a_level_and_must_agree():
    first, later = sweep(FIELDS, noise=0.002), 0.5 * np.exp(3j) * FIELDS
    result = solve([first, sweep(later, noise=0.002, seed=1)], bits=4)
    assert result.healthy
    assert np.abs(phase_errors(result)).max() < 1
    assert any("by up to 6.0 dB and 172 degrees" in each for each in result.warnings)
    later[4] = 0
    result = solve([first, sweep(later, noise=0.002, seed=1)], bits=4)
    assert "The logs disagree about it" in result.elements[4].reason
    assert any("disagree about 1 of 6" in each for each in result.warnings)


def test_a_shifter_table_gives_the_bits_to_a_log_with_no_states(tmp_path):
    table = tmp_path / "table.csv"
    pd.DataFrame({"state": CODES, "phase_deg": 22.5 * CODES}).to_csv(table, index=False)
    gains = sweep(np.outer(FIELDS, GAINS), "trim", has_phase=False)
    result = solve([gains, sweep(FIELDS)], shifter_table=table)
    assert (result.healthy, result.bits) == (True, 4)
    with pytest.raises(InputError, match="give it as `shifter_table`"):
        solve(table)


@pytest.mark.parametrize("title", ["s21_deg", "phase_deg", "Phase (°)"])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_reading_each_gives_corrections_and_no_error_bars(tmp_path, title, sign):
    frame = sweep(FIELDS).rename(columns={"s21_deg": title})
    result = solve(frame, bits=4, phase_sign=sign, out=tmp_path)
    assert result.healthy
    assert np.abs(phase_errors(result)).max() < 1e-6
    assert {(e.sigma_db, e.sigma_deg) for e in result.elements} == {(None, None)}
    assert any("error bars are unknown" in each for each in result.warnings)
    states = [setting.state for setting in correct(load_result(tmp_path)).elements]
    assert abs(FIELDS @ turn(states, sign)) > 0.98 * np.abs(FIELDS).sum()
    moved = sweep(FIELDS * np.exp(0.5j * (np.arange(COUNT) == 2)))
    later = solve(moved, bits=4, phase_sign=sign, baseline=tmp_path)
    assert [e.element for e in later.elements if e.status == "drifted"] == [2]


def test_repeats_give_true_error_bars():
    fields = np.exp(1j * np.arange(64))
    result = solve(sweep(np.outer(fields, np.ones(3)), noise=0.02), bits=4)
    errors = phase_errors(result, fields)
    assert 0.75 < np.std(errors / column(result, "sigma_deg")) < 1.25


def test_a_band_gives_delays():
    delay_ps, band_hz = np.array([-20, 50, -30, 0, 10, -10]), np.array([2.3e9, 2.4e9, 2.5e9])
    parts = [
        sweep(FIELDS * np.exp(-2e-12j * np.pi * f * delay_ps)).assign(frequency_hz=f)
        for f in band_hz
    ]
    results = solve(pd.concat(parts, ignore_index=True), bits=4)
    assert results.healthy
    assert [each.delay_ps for each in results.elements] == pytest.approx(delay_ps, abs=0.01)


@pytest.mark.parametrize("turns", [1, 2.3])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_sweep_of_states_gives_tables_the_sign_and_faults(sign, turns):
    states = np.tile(np.arange(16), (COUNT, 1))
    states[2] &= ~2
    fields = FIELDS[:, None] * turn(states, sign, turns)
    fields[4] = 0
    frame = sweep(fields, "state", noise=0.01)
    result = solve(frame, bits=4)
    assert (result.phase_sign, result.sign_is_measured) == (sign, True)
    assert [e.status for e in result.elements] == ["ok", "ok", "stuck_bit", "ok", "dead", "ok"]
    assert result.elements[2].stuck_bits == (1,)
    apart_deg = result.elements[1].state_deg - frame.s21_deg.to_numpy()[16:32]
    assert np.ptp(np.unwrap(apart_deg, period=360)) < 1e-6


@pytest.mark.parametrize("sign", [1, -1])
def test_sweeps_give_the_tables_and_a_run_the_excitations(sign):
    random = np.random.default_rng(1)
    shifters = turn(np.arange(16), sign) * np.exp(0.15j * random.normal(size=(COUNT, 16)))
    cables = np.exp(1j * random.uniform(0, 6, (COUNT, 1)))
    rows = random.integers(0, 16, (60, COUNT))
    total = shifters[np.arange(COUNT), rows] @ FIELDS + random.normal(0, 0.005, 60)
    run = Readings.from_rows(rows, 20 * np.log10(np.abs(total)), bits=4)
    sweeps = [sweep(cables * shifters, "state"), sweep(cables * GAINS, "trim")]
    wanted = np.array([0.4, 0.7, 1, 1, 0.7, 0.4])
    result = solve([*sweeps, run], bits=4, taper=wanted)
    assert result.healthy
    assert result.elements[1].trim_deg == pytest.approx(np.angle(GAINS, deg=True), abs=0.01)
    true = FIELDS[:, None] * shifters
    apart = np.radians([e.state_deg for e in result.elements]) - np.angle(true)
    assert np.abs(np.angle(np.exp(1j * (apart - apart[0, 0])), deg=True)).max() < 1
    made = result.corrections.elements
    beam = np.array([true[m, e.state] * GAINS[e.trim] for m, e in enumerate(made)])
    assert abs(beam @ wanted) > 0.985 * np.linalg.norm(beam) * np.linalg.norm(wanted)
    with pytest.raises(InputError, match="sweeps the same settings"):
        solve([sweeps[1], sweeps[1], run], bits=4)


def run_of(responses, fields=FIELDS, seed=2, count=72):
    random = np.random.default_rng(seed)
    rows = random.integers(0, responses.shape[-1], (count, COUNT))
    each = np.broadcast_to(responses, (COUNT, responses.shape[-1]))[np.arange(COUNT), rows]
    power_dbm = 20 * np.log10(np.abs(each @ fields + random.normal(0, 0.005, count)))
    return pd.DataFrame(rows, columns=[f"s{m}" for m in range(COUNT)]).assign(power_dbm=power_dbm)


@pytest.mark.parametrize("turns", [1.7, 2, 3.4])
def test_a_delay_line_may_span_several_turns(turns):
    table = turn(np.arange(16), -1, turns)
    result = solve(run_of(table), bits=4, shifter_table=table)
    assert result.healthy
    assert np.abs(phase_errors(result)).max() < 1


def test_a_table_with_a_dead_channel_is_used_for_the_rest():
    table = np.tile(turn(np.arange(16)), (COUNT, 1))
    frame = run_of(table, FIELDS * (np.arange(COUNT) != 2))
    table[2] = np.exp(1j * np.random.default_rng(0).uniform(0, 6, 16))
    result = solve(frame, bits=4, shifter_table=table)
    assert [e.element for e in result.elements if e.status != "ok"] == [2]
    assert result.elements[2].status == "dead"
    assert any("element 2 does not follow" in each for each in result.warnings)


@pytest.mark.parametrize("is_log_in_volts", [False, True])
def test_states_may_be_volts(tmp_path, is_log_in_volts):
    volts = np.arange(20) * 0.75
    phase_deg = 370 * (volts / volts[-1]) ** 1.3
    pd.DataFrame({"Bias (V)": volts, "phase_deg": phase_deg})[::-1].to_csv(
        tmp_path / "table.csv", index=False
    )
    frame = run_of(np.exp(1j * np.radians(phase_deg)))
    if is_log_in_volts:
        frame = (0.75 * frame.iloc[:, :COUNT]).assign(power_dbm=frame.power_dbm)
    result = solve(frame, shifter_table=tmp_path / "table.csv")
    assert (result.healthy, result.state_count) == (True, 20)
    assert np.abs(phase_errors(result)).max() < 1


@pytest.mark.parametrize(("code", "step_deg"), [(6, -175), (3, 120)])
def test_a_gain_step_may_flip_the_phase(code, step_deg):
    random = np.random.default_rng(3)
    rows, trims = random.integers(0, 16, (2, 300, COUNT))
    gains = 10 ** (-CODES / 20) * np.exp(1j * np.radians(step_deg) * (code <= CODES))
    total = (turn(rows) * gains[trims]) @ FIELDS + random.normal(0, 0.003, 300)
    result = solve(Readings.from_rows(rows, 20 * np.log10(np.abs(total)), bits=4, trims=trims))
    assert result.healthy
    found = np.exp(1j * np.radians(result.elements[0].trim_deg))
    assert np.abs(np.angle(found / gains, deg=True)).max() < 3
