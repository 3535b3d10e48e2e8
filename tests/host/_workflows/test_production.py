"""Temperatures, other conditions, and lots of units."""

import json

import numpy as np
import pandas as pd
import pytest

from arraycal import (
    InputError,
    Readings,
    Thresholds,
    beam_table,
    correct,
    grid_positions,
    load_results,
    solve,
)
from arraycal._workflows.several import write_several
from support.production import LIMITS, Unit, frame_of, loss_db
from support.samples import SAMPLES

CYCLE_C = [25, 85, -30, 25]


def small(seed):
    return Unit.drawn(seed, elements=8, bits=5)


def alone(table, **more):
    """State 0 of each element, as an analyser reads it. That needs no search, and so is quick."""
    fields = table[:, 0]
    columns = {"element on": range(len(fields)), "real": fields.real, "imag": fields.imag}
    return pd.DataFrame(columns | more)


@pytest.fixture(scope="module")
def oven(tmp_path_factory):
    unit, folder = small(1), tmp_path_factory.mktemp("oven")
    unit.deg_per_k[5] = 1.8  # over half a turn across the span
    tables = [unit.at(each) for each in CYCLE_C]
    tables[-1][2] *= np.exp(1j * np.radians(12))
    frames = [
        frame_of(unit.read(table, per_element=16), temp_c=t + unit.random.normal(0, 0.2, 128))
        for table, t in zip(tables, CYCLE_C, strict=True)
    ]
    return unit, solve(pd.concat(frames, ignore_index=True), bits=5, out=folder), folder


def test_a_column_of_temperatures_gives_coefficients(oven):
    unit, found, folder = oven
    assert [each.temperature_c for each in found.results] == pytest.approx(CYCLE_C, abs=0.1)
    for name, within in (("deg_per_k", 0.03), ("db_per_k", 0.005)):
        error = [getattr(e, name) for e in found.elements] - getattr(unit, name)
        assert np.ptp(np.delete(error, 2)) < within
    assert [e.element for e in found.elements if e.stands_out] == [5]
    assert [e.element for e in found.elements if not e.returns] == [2]
    assert found.elements[2].cycle_deg == pytest.approx(12, abs=2)
    assert not found.healthy
    assert load_results(folder) == found
    assert "Temperature coefficients" in (folder / "report.html").read_text()


def test_corrections_between_and_outside_the_temperatures(oven):
    unit, found, folder = oven
    inside, outside = (correct(folder, temperature_c=each) for each in (60, 110))
    assert loss_db(unit.at(60), inside) < 0.05 < loss_db(unit.at(60), correct(found.results[0]))
    assert loss_db(unit.at(110), outside) < 0.06
    assert ["element 2 did not return" in each for each in inside.warnings] == [True]
    assert "outside the -30" in outside.warnings[0]
    with pytest.raises(InputError, match="several temperatures"):
        correct(folder)
    with pytest.raises(InputError, match="needs the results of several"):
        correct(found.results[0], temperature_c=20)


@pytest.mark.parametrize("bend", [lambda t: (t - 25) ** 2 / 60, lambda t: 40 * (t > 10)])
def test_corrections_follow_a_parabola_or_a_step(bend):
    ideal = np.exp(2j * np.pi * np.arange(64) / 64)

    def table(temperature_c):
        phase_deg = 50 * np.arange(8) + bend(temperature_c) * (np.arange(8) % 2)
        return np.outer(np.exp(1j * np.radians(phase_deg)), ideal)

    measured_c = [-30, 0, 25, 55, 85]
    found = solve([alone(table(t)) for t in measured_c], temperature_c=measured_c, bits=6)
    assert max(loss_db(table(t), correct(found, temperature_c=t)) for t in (-15, 40, 70)) < 0.012


def test_a_range_of_temperatures_is_one_table(oven, cli, tmp_path):
    unit, found, folder = oven
    cli("correct", folder, "--temperature-c", "-30:80:55", "--out", tmp_path)
    assert pd.read_csv(tmp_path / "beams.csv").temperature_c.tolist() == [-30, 25, 80]
    assert "arraycal_beam_temperature_c[" in (tmp_path / "beams.h").read_text()
    trims = {"max_trim": 31, "trim_step_db": 0.5, "taper": "taylor:25"}
    line = grid_positions(8, 1, 0.5)
    beams = beam_table(found, [0, 30], positions=line, temperature_c=[0, 70], **trims)
    assert [(b.temperature_c, b.steer_deg[0]) for b in beams] == [
        (0, 0),
        (0, 30),
        (70, 0),
        (70, 30),
    ]
    assert loss_db(unit.at(70) * np.exp(0.5j * np.pi * np.arange(8))[:, None], beams[3]) < 0.1
    assert beams[3].elements[0].trim > beams[3].elements[3].trim + 8


def test_a_list_of_files_may_give_the_temperatures(tmp_path):
    unit = small(2)
    for t in (0, 50):
        alone(unit.at(t)).to_csv(tmp_path / f"{t}.csv", index=False)
    (tmp_path / "list.csv").write_text("file,Temperature (K)\n0.csv,273.15\n50.csv,323.15\n")
    found = solve(tmp_path / "list.csv", bits=5)
    slopes = [each.deg_per_k for each in found.elements]
    assert slopes == pytest.approx(unit.deg_per_k - unit.deg_per_k.mean(), abs=1e-6)
    assert found.elements[0].sigma_deg_per_k is None
    with pytest.raises(InputError, match="do not match the 2 logs"):
        solve(tmp_path / "list.csv", bits=5, temperature_c=[1, 2, 3])


@pytest.mark.parametrize(
    ("title", "values"), [("Polarisation", "HV"), ("TX/RX", ("RX", "TX")), ("drive_dbm", (-20, 0))]
)
@pytest.mark.parametrize("is_one_file", [True, False])
def test_a_condition_gives_a_result_for_each_value(title, values, is_one_file):
    tables = [small(seed).table for seed in (3, 4)]
    frames = [alone(table, **{title: v}) for table, v in zip(tables, values, strict=True)]
    found = solve(pd.concat(frames, ignore_index=True) if is_one_file else frames, bits=5)
    for result, table, value in zip(found.results, tables, values, strict=True):
        assert result.log.endswith(f"{title} {value}")
        wanted_deg = np.angle(table[1, 0] / table[0, 0], deg=True)
        assert result.elements[1].phase_deg == pytest.approx(wanted_deg)


@pytest.fixture(scope="module")
def golden():
    return solve(small(10).read(per_element=24))


@pytest.mark.parametrize(
    ("fault", "reason"), [("", None), ("level", None), ("bit", "from its ideal step")]
)
def test_limits_on_the_level_and_the_states(golden, fault, reason):
    found = solve(small(11).spoil(fault).read(per_element=24), baseline=golden, thresholds=LIMITS)
    assert found.healthy == (not fault)
    assert found.level.change_db == pytest.approx(-8 * (fault == "level"), abs=0.6)
    flagged = [each for each in found.elements if each.status != "ok"]
    assert [reason in each.reason for each in flagged] == [True] * bool(reason)
    assert all(each.worst_state_deg == pytest.approx(20, abs=5) for each in flagged)


def test_what_cannot_be_judged_says_how_many_readings_it_needs(golden):
    log = small(12).read()
    found = solve(log, thresholds=Thresholds(state_deg=0.5))
    assert not found.healthy
    undecided = [each for each in found.elements if each.status == "unresolved"]
    assert len(undecided) > 4
    assert all(each.more_readings > 64 and "more readings" in each.reason for each in undecided)
    level = solve(log, baseline=golden, thresholds=Thresholds(level_db=9)).level
    near = Thresholds(level_db=abs(level.change_db) - level.sigma_db / 2)
    level = solve(log, baseline=golden, thresholds=near).level
    assert level.passed is None
    assert level.more_readings == pytest.approx(64 * (3.5**2 - 1), rel=0.03)


def test_a_bit_that_the_rows_never_change_is_not_passed():
    unit = small(13)
    rows = unit.random.integers(0, 32, (128, 8))
    rows[:, 3] &= ~1
    power_dbm = 20 * np.log10(np.abs(unit.table[np.arange(8), rows].sum(axis=1)))
    found = solve(Readings.from_rows(rows, power_dbm, bits=5), thresholds=Thresholds(state_deg=12))
    assert [each.element for each in found.elements if each.status != "ok"] == [3]
    assert "never change one of its bits" in found.elements[3].reason


def test_a_lot_lists_every_failure_and_survives_a_bad_file(cli, tmp_path):
    files = [tmp_path / f"unit{n:02}.csv" for n in range(40)]
    for number, file in enumerate(files):
        alone(small(number).spoil("level" * (number == 33)).table).to_csv(file, index=False)
    files[7].write_bytes(b"\0\1\2")
    alone(small(9).table[:6]).to_csv(files[9], index=False)
    solve(files[0], bits=5, out=tmp_path / "golden")
    (tmp_path / "limits.toml").write_text("level_db = 3\ndrift_db = 4\ndrift_deg = 180\n")
    flags = ["--baseline", tmp_path / "golden", "--thresholds", tmp_path / "limits.toml"]
    done = cli("solve", *files, "--separate", "--bits", 5, *flags, "--out", tmp_path / "lot")
    failures = [line for line in done.out.splitlines() if "FAIL" in line]
    assert done.status == 1
    assert [line.split(".csv")[0][-2:] for line in failures] == ["07", "09", "33"]
    summary = pd.read_csv(tmp_path / "lot" / "summary.csv")
    assert summary.index[summary.verdict == "fail"].tolist() == [7, 9, 33]
    assert "whole array" in summary.reasons[33]
    report = (tmp_path / "lot" / "report.html").read_text()
    assert "Yield: 37 of 40" in report
    assert "Spread of each figure" in report
    assert len(load_results(tmp_path / "lot").unreadable) == 2


@pytest.mark.parametrize("name", ["results-1-temperatures", "results-1-lot"])
def test_the_samples_are_read(name):
    document = json.loads((SAMPLES / f"{name}.json").read_text())
    found = load_results(SAMPLES / f"{name}.json")
    assert found.healthy == document["healthy"]
    assert len(found.elements) + len(found.unreadable) == (3 if "temp" in name else 1)


def test_the_summary_keeps_the_columns_of_its_sample(tmp_path, monkeypatch):
    monkeypatch.setattr("arraycal._report.several.render_results", lambda _: "")
    write_several(tmp_path, load_results(SAMPLES / "results-1-lot.json"), None)
    kept = pd.read_csv(SAMPLES / "summary-1.csv").drop(columns="reasons")  # they may be reworded
    written = pd.read_csv(tmp_path / "summary.csv")
    assert written.reasons.notna().tolist() == [False, True, True]
    pd.testing.assert_frame_equal(written[kept.columns], kept)
