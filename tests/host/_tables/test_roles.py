"""A column that varies is used or named, and arrays of three dimensions are read by their axes."""

import json
import wave

import numpy as np
import pandas as pd
import pytest
import scipy.io

from arraycal import InputError, beam_table, correct, grid_positions, solve
from arraycal._tables.iq import open_samples
from arraycal._tables.load import read_table
from arraycal._tables.recording import RecordingOptions, recording_of
from arraycal._tables.spectra import read_spectra

FIELDS = np.array([1, 0.9j, -1.1, 0.8 + 0.5j])
STATES, TRIMS = np.random.default_rng(0).integers(0, 16, (2, 48, 4))
LINE = grid_positions(4, 1, 0.5)


def powers(gains=1.0):
    return 20 * np.log10(np.abs((np.exp(2j * np.pi * STATES / 16) * gains) @ FIELDS + 1e-3)).round(
        5
    )


def sheet(**more):
    return pd.DataFrame(STATES, columns=["s0", "s1", "s2", "s3"]).assign(power_dbm=powers(), **more)


@pytest.fixture(scope="module")
def result():
    return solve(sheet(), bits=4)


def test_a_sheet_names_what_varies_except_counters_and_times():
    count = np.arange(48)
    frame = sheet(humidity=40 + count % 7, operator="A", reading=count, time_s=count / 2)
    (warning,) = solve(frame, bits=4).warnings
    assert warning.startswith("Column 'humidity' of DataFrame varies")


def test_a_few_bad_cells_do_not_cost_a_column_its_role():
    frame = pd.concat([sheet(freq_ghz=f) for f in ("2.4", "2.5")], ignore_index=True)
    frame.loc[50, "freq_ghz"] = "#DIV/0!"
    results = solve(frame, bits=4)
    assert [each.frequency_hz for each in results.results] == [2.4e9, 2.5e9]
    assert any("Left out" in each and "row 50" in each for each in results.warnings)


@pytest.mark.parametrize(
    ("title", "values"), [("temp_c", (-30, 25, 85)), ("freq_ghz", (2, 3, 4)), ("drive", (1, 2, 3))]
)
def test_a_bad_cell_does_not_pool_logs_that_have_one_row_an_element(title, values):
    one = pd.DataFrame({"element on": range(4), "real": FIELDS.real, "imag": FIELDS.imag})
    frame = pd.concat([one.assign(**{title: str(each)}) for each in values], ignore_index=True)
    frame.loc[1, title] = "#DIV/0!"
    found = solve(frame, bits=4)
    assert [each.readings for each in found.results] == [3, 4, 4]
    assert any("Left out" in each and "row 1" in each for each in found.warnings)


def test_an_empty_column_of_phases_leaves_the_levels():
    frame = pd.DataFrame({"element on": range(4), "power_db": [-40, -41, -55, -40], "s21_deg": ""})
    assert [e.element for e in solve(frame).elements if e.status == "weak"] == [2]


def test_a_bad_cell_of_phase_costs_only_its_row():
    frame = sheet(
        phase_deg=np.angle(np.exp(2j * np.pi * STATES / 16) @ FIELDS, deg=True).astype(str)
    )
    frame.loc[5, "phase_deg"] = "#VALUE!"
    found = solve(frame, bits=4)
    assert found.sign_is_measured
    assert "row 5" in found.warnings[0]


def test_other_tables_name_theirs(tmp_path, result):
    (tmp_path / "aims.csv").write_text("theta_deg,azimuth_deg\n20,0\n20,90\n")
    (tmp_path / "xy.csv").write_text("x (wl),y (wl),tilt\n0,0,1\n.5,0,3\n1,0,2\n1.5,0,1\n")
    (tmp_path / "design.csv").write_text("amplitude,phase_deg\n1,0\n1,9\n1,0\n1,0\n")
    warnings = beam_table(result, tmp_path / "aims.csv", positions=tmp_path / "xy.csv")[0].warnings
    warnings += solve(sheet(), bits=4, expected=tmp_path / "design.csv").warnings
    for title in ("'azimuth_deg'", "'tilt'", "'phase_deg'"):
        assert sum(title in each for each in warnings) == 1


@pytest.mark.parametrize("trims", [{}, {"max_trim": 15, "trim_step_db": 0.5}])
def test_a_taper_may_have_phases(tmp_path, result, trims):
    (tmp_path / "t.csv").write_text("amplitude,phase_deg\n1,180\n1,180\n1,0\n1,45\n")
    made = correct(result, positions=LINE, taper=tmp_path / "t.csv", **trims)
    beam = FIELDS * np.exp(2j * np.pi * np.array([e.state for e in made.elements]) / 16)
    wanted = np.exp(1j * np.radians([180, 180, 0, 45]))
    assert abs(np.vdot(wanted, beam)) > 0.98 * np.abs(beam).sum()
    assert made.sidelobe_db is None


def test_trims_in_an_npz_are_read(tmp_path):
    power_dbm = powers(10 ** (-TRIMS / 20))
    np.savez(tmp_path / "log.npz", states=STATES, trims=TRIMS, power_dbm=power_dbm, bits=4)
    assert solve(tmp_path / "log.npz").elements[0].trim_db[8] == pytest.approx(-8, abs=0.3)


def save_as_7_3(path, variables):
    """By MathWorks' layout: a header in HDF5's user block, and the axes in reverse order."""
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("kind", ["npz", "mat", "7.3"])
def test_an_array_is_read_by_its_axes(tmp_path, kind):
    amp = -40 - np.arange(3)[:, None, None] * np.arange(8)[:, None] / 2 - np.arange(4)
    path = tmp_path / ("sweep.npz" if kind == "npz" else "sweep.mat")
    save = {"npz": lambda p, v: np.savez(p, **v), "mat": scipy.io.savemat, "7.3": save_as_7_3}[kind]
    save(path, {"amp": amp})
    with pytest.raises(InputError, match="Name its axes"):
        solve(path)
    with pytest.raises(InputError, match="3 × 8 × 4"):
        solve(path, axes="trim,element")
    with pytest.raises(InputError, match="3 values of the axis 'frequency'"):
        solve(path, axes="frequency,trim,element")
    given = solve(path, axes="frequency=2e9:3e9,trim,element", power_unit="dB", frequency_hz=3e9)
    save(path, {"s21_db": amp, "freq_ghz": np.array([2, 2.5, 3])})
    stored = solve(path, axes="frequency,trim,element on").at(3e9)
    assert given.elements == stored.elements
    assert given.elements[2].trim_db == pytest.approx(-np.arange(8))


def test_an_auto_peak_export_has_a_maximum_and_a_minimum(tmp_path):
    rows = "".join(f"{n / 10};{-30 - n};{-32 - n}\n" for n in range(8))
    path = tmp_path / "trace.dat"
    path.write_text(f"x-Unit;s;\ny-Unit;dBm;\nDetector;AUTOPEAK;\nValues;8;\n{rows}")
    recording = recording_of(read_table(path, ()), RecordingOptions())
    assert 10 * np.log10(recording.power_mw) == pytest.approx(-31 - np.arange(8))


def test_sweeps_that_share_a_time_are_spread(tmp_path):
    row = "2026-01-31, 14:05:09.{:06d}, 2400000000, 2402000000, 1000000.00, 20, -80.5, -38.5\n"
    (tmp_path / "log.csv").write_text("".join(row.format(n // 4 * 8000) for n in range(12)))
    (spectra,) = read_spectra(read_table(tmp_path / "log.csv", ()), None, None)
    assert spectra.time_s == pytest.approx(0.002 * np.arange(12))


def test_an_omitted_global_index_is_the_first_sample(tmp_path):
    captures = [{"core:sample_start": 0}, {"core:sample_start": 100, "core:global_index": 150}]
    described = {"core:datatype": "cf32_le", "core:sample_rate": 1000, "core:version": "1.2.0"}
    meta = tmp_path / "gap.sigmf-meta"
    meta.write_text(json.dumps({"global": described, "captures": captures, "annotations": []}))
    np.ones(200, "<c8").tofile(tmp_path / "gap.sigmf-data")
    assert open_samples(meta, None, None).time_s == pytest.approx([0, 0.15])


def test_a_wav_file_may_have_24_bits(tmp_path):
    with wave.open(str(tmp_path / "iq.wav"), "wb") as file:
        file.setparams((2, 3, 8000, 0, "NONE", ""))
        pair = (n.to_bytes(3, "little", signed=True) for n in (1 << 22, -(1 << 21)))
        file.writeframes(b"".join(pair) * 50)
    samples = open_samples(tmp_path / "iq.wav", None, None)
    assert (samples.count, samples.rate_hz) == (50, 8000)
    assert samples.read(3, 1) == pytest.approx([0.5 - 0.25j])
