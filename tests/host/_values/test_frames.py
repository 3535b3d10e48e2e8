"""DataFrames in and out, and paths in place of results."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import arraycal
from arraycal._tables.data_frame import table_of_frame
from arraycal._tables.sheet import SheetOptions, logs_of
from arraycal._values.joining import written_rows
from support.planted import column, faulty_result, healthy_array
from support.samples import SAMPLES

TRUTH = healthy_array(4)
PLAN = arraycal.make_plan("rev", 4, 3)
FIELD = np.exp(2j * np.pi * PLAN.rows() / 8) @ TRUTH
DBM = 20 * np.log10(np.abs(FIELD))
LONG = pd.DataFrame({"element": np.repeat(range(4), 8), "state": [*range(8)] * 4, "power_dbm": DBM})
WIDE = PLAN.to_dataframe().assign(power_dbm=DBM)
DEGREES = LONG.assign(phase_deg=45.0 * LONG.state).drop(columns="state")
TIMES = pd.date_range("2025-03-01", periods=32, freq="s", tz="UTC")


def logs(frame, **options):
    return logs_of(table_of_frame(frame, "DataFrame"), SheetOptions(**options))


FORMS = {
    "long": LONG,
    "wide": WIDE,
    "wide, shuffled with its reading numbers": WIDE.sample(frac=1, random_state=0),
    "numbers for titles": pd.DataFrame(PLAN.rows()).assign(power_dbm=DBM),
    "a bare matrix": pd.DataFrame(LONG.to_numpy()),
    "elements in the index": LONG.set_index("element"),
    "a Series from groupby": LONG.groupby(["element", "state"]).power_dbm.mean(),
    "shuffled with its times": LONG.set_index(TIMES).sample(frac=1, random_state=0),
    "shuffled with elapsed times": LONG.set_index(TIMES - TIMES[0]).sample(frac=1, random_state=0),
    "joined with repeated row numbers": pd.concat([LONG[:16], LONG[16:].reset_index(drop=True)]),
    "nullable and categorical": LONG.convert_dtypes().astype({"element": "category"}),
    "all text": LONG.astype(str),
    "a pivot by state": LONG.pivot(index="element", columns="state", values="power_dbm"),
    "a pivot by element": LONG.pivot(index="state", columns="element", values="power_dbm"),
    "a pivot by angle": DEGREES.pivot(index="element", columns="phase_deg", values="power_dbm"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_frame_gives_the_same_readings(form):
    (log,) = logs(FORMS[form], power_unit="dBm", bits=3 if "angle" in form else None)
    assert np.array_equal(written_rows(log), PLAN.rows())
    assert 10 * np.log10(log.power_mw) == pytest.approx(DBM)
    assert (log.labels, log.bits) == ((0, 1, 2, 3), 3)


@pytest.mark.parametrize("columns", [{"s21": FIELD}, {"real": FIELD.real, "imag": FIELD.imag}])
def test_complex_columns_are_fields(columns):
    (log,) = logs(LONG.drop(columns="power_dbm").assign(**columns))
    assert np.sqrt(log.power_mw) * np.exp(1j * log.phase_rad) == pytest.approx(FIELD)


@pytest.mark.parametrize("kind", ["float64", "Float64", "object"])
def test_a_gap_is_a_missing_reading(kind):
    frame = LONG.astype({"power_dbm": kind})
    frame.loc[5, "power_dbm"] = None
    (log,) = logs(frame)
    assert np.flatnonzero(np.isnan(log.power_mw)).tolist() == [5]
    assert "row 5" in " ".join(log.warnings)


def test_a_frame_is_solved_as_its_file_is(tmp_path):
    LONG.to_csv(tmp_path / "log.csv", index=False)
    result = arraycal.solve(LONG)
    assert result == arraycal.solve(tmp_path / "log.csv")
    assert result.excitations / result.excitations[0] == pytest.approx(TRUTH / TRUTH[0], abs=1e-3)


def test_lists_of_frames_and_a_frequency_in_the_index_give_results():
    both = [LONG, LONG.assign(power_dbm=DBM + 1)]
    separate = arraycal.solve(both, separate=True).to_dataframe()
    assert separate.index.unique("log").tolist() == ["DataFrame 1", "DataFrame 2"]
    band = arraycal.solve(pd.concat(both, keys=[2.4, 2.5], names=["frequency_ghz"])).to_dataframe()
    assert band.index.tolist() == [(f, element) for f in (2.4e9, 2.5e9) for element in range(4)]
    assert band.delay_ps.to_numpy() == pytest.approx(0, abs=1)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame(), "DataFrame is empty"),
        (LONG.drop(columns="power_dbm"), "DataFrame has no power column"),
        (LONG[8:].astype(object).replace({"state": {3: "x"}}), "row 11, column 'state', 'x'"),
        ({"element": [0]}, "Give a path, a DataFrame, Readings"),
    ],
)
def test_a_bad_frame_is_refused_by_its_row_and_column(frame, message):
    with pytest.raises(arraycal.InputError, match=message):
        arraycal.solve(frame)


def test_a_plan_s_frame_says_what_its_rows_cannot():
    plan = arraycal.make_plan("coded", 4, None, state_count=6, max_trim=7)
    (log,) = logs(plan.to_dataframe().assign(power_dbm=np.linspace(-3, 3, plan.count)))
    assert (log.state_count, log.max_trim) == (6, 7)
    assert np.array_equal(log.trims, plan.trim_rows())


def test_a_result_s_frame_has_numbers_with_gaps():
    result = faulty_result(labels=list("abcdefghijklmnop"))
    frame = result.to_dataframe()
    assert frame.status["b"] == "dead"
    assert frame.correction_state.dtype == "Int64"
    assert frame.correction_state["f"] is pd.NA
    for name in ("amplitude_db", "sigma_db", "phase_deg", "sigma_deg", "change_deg"):
        np.testing.assert_array_equal(frame[name], column(result, name), strict=True)


def test_the_frames_of_corrections_and_beams_are_their_files(tmp_path):
    options = {"positions": arraycal.grid_positions(4, 4, 0.5), "out": tmp_path}
    for name, value in (
        ("corrections.csv", arraycal.correct(faulty_result(), **options)),
        ("beams.csv", arraycal.beam_table(faulty_result(), [0, 20], **options)),
    ):
        written = pd.read_csv(tmp_path / name, index_col=0)
        frame = value.to_dataframe()
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("Int64"), float))
        pd.testing.assert_frame_equal(
            frame, written, check_dtype=False, check_index_type=False, atol=1e-4
        )


def test_the_frames_of_a_budget_and_of_directions():
    budget = arraycal.budget(5, elements=16, element_snr_db=20)
    assert budget.to_dataframe().readings.to_dict() == {
        m.method: m.readings for m in budget.methods
    }
    results = arraycal.load_results(SAMPLES / "results-1-directions.json")
    last = results.to_dataframe().iloc[-1]
    assert last.theta_deg == results.results[-1].direction_deg[0]
    assert last.x_wavelengths == results.elements[-1].x_wavelengths


def test_a_file_or_its_folder_stands_for_a_result(tmp_path):
    result, file = faulty_result(), tmp_path / "result.json"
    arraycal.save_result(result, file)
    places = arraycal.grid_positions(4, 4, 0.5)
    for given in (file, str(tmp_path)):
        assert arraycal.correct(given) == arraycal.correct(result)
        (beam,) = arraycal.beam_table(given, [10], positions=places)
        assert beam == arraycal.correct(result, positions=places, steer_deg=(10, 0))
    comparison = arraycal.compare([file, tmp_path], dates=["2025-03-02", "2025-03-01"])
    assert comparison.order == (1, 0)
    assert comparison.to_dataframe().change_db[0] == pytest.approx(0)


def test_what_is_not_one_result_is_refused():
    band = arraycal.load_results(SAMPLES / "results-1-band.json")
    last = band.results[-1]
    assert arraycal.correct(band, frequency_hz=last.frequency_hz) == arraycal.correct(last)
    for call, message in (
        (lambda: arraycal.correct(band), "several results"),
        (lambda: arraycal.correct(LONG), "`result` is a DataFrame.*Give a Result"),
        (lambda: arraycal.solve(LONG, baseline=3), "`baseline` is 3"),
        (lambda: arraycal.compare("march"), "Give a list"),
    ):
        with pytest.raises(arraycal.InputError, match=message):
            call()


def test_pandas_is_optional(monkeypatch):
    script = (
        "import sys, arraycal; r = arraycal.solve(sys.argv[1]); r._repr_html_(); r.covariance; "
        "print({'pandas', 'matplotlib'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, SAMPLES / "sheet-1.csv"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "set()\n"
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(arraycal.ArraycalError, match=r"arraycal\[pandas\]"):
        faulty_result().to_dataframe()
