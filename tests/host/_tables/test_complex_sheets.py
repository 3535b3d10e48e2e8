"""Complex readings and frequencies, in each form that a file may have."""

import numpy as np
import pytest
import scipy.io

from arraycal import InputError, Readings
from arraycal._tables.sheet import SheetOptions, folded, logs_of, open_sheet
from support.antennas import save_touchstone

RANDOM = np.random.default_rng(1)
ROWS = RANDOM.integers(0, 8, (24, 3))
BAND_HZ = [2.4e9, 2.45e9, 2.5e9]
TRACES = RANDOM.normal(size=(24, 3, 2)) @ [0.01, 0.01j]
FIELDS = TRACES[:, 0]
STATES = {f"s{element}": states for element, states in enumerate(ROWS.T)}


def db(fields):
    return 20 * np.log10(np.abs(fields))


def deg(fields):
    return np.angle(fields, deg=True)


@pytest.fixture
def read(tmp_path):
    def run(columns=None, name="log.csv", **options):
        if columns:
            rows = [columns, *zip(*columns.values(), strict=True)]
            (tmp_path / name).write_text("\n".join(",".join(map(str, row)) for row in rows))
        return logs_of(open_sheet(tmp_path / name), SheetOptions(**{"bits": 3} | options))

    return run


def assert_holds(logs, traces, *, is_complex, band_hz=BAND_HZ):
    assert [log.frequency_hz for log in logs] == band_hz
    for log, fields in zip(logs, traces.reshape(len(traces), -1).T, strict=True):
        assert log.states is logs[0].states
        np.testing.assert_array_equal(log.states, ROWS)
        np.testing.assert_allclose(log.power_mw, np.abs(fields) ** 2, rtol=1e-6)
        assert (log.phase_rad is not None) == is_complex
        if is_complex:
            np.testing.assert_allclose(np.exp(1j * log.phase_rad), fields / abs(fields), atol=1e-6)


@pytest.mark.parametrize(
    "columns",
    [
        {"real": FIELDS.real, "imag": FIELDS.imag},
        {"power_dbm": [""] * 24, "Im(S21)": FIELDS.imag, "Re(S21)": FIELDS.real},
        {"I": FIELDS.real, "Q": FIELDS.imag},
        {"s21": FIELDS},
        {"field": [f"{z.real:.12f}{z.imag:+.12f}i" for z in FIELDS]},
        {"power_db": db(FIELDS), "phase_deg": deg(FIELDS)},
        {"Magnitude (dB)": db(FIELDS), "Phase": deg(FIELDS) % 360},
        {"S21 (dB)": db(FIELDS), "S21 (deg)": deg(FIELDS)},
        {"s21_db": db(FIELDS), "s21_phase_rad": np.angle(FIELDS)},
    ],
    ids=" ".join,
)
def test_complex_readings(read, columns):
    assert_holds(read(STATES | columns), FIELDS, is_complex=True, band_hz=[None])


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"phase_deg": deg(FIELDS)}, {"phase_column": "none"}),
        ({"angle_deg": [20] * 24}, {}),
        ({"I": FIELDS.real, "Q": FIELDS.imag}, {}),
    ],
)
def test_other_columns_are_not_taken_for_a_phase(read, columns, options):
    logs = read(STATES | {"power_db": db(FIELDS)} | columns, **options)
    assert_holds(logs, FIELDS, is_complex=False, band_hz=[None])


def test_in_a_long_log_the_setting_is_told_from_the_measured_phase(read):
    element, state = np.divmod(np.arange(24), 8)
    moves = {"element": element, "state": state, "power_db": db(FIELDS)}
    assert read(moves | {"phase_deg": 45 * state})[0].phase_rad is None
    np.testing.assert_allclose(
        read(moves | {"phase_deg": deg(FIELDS)})[0].phase_rad, np.angle(FIELDS)
    )
    (log,) = read(
        {"element": element, "phase_deg": 45 * state, "s21_db": db(FIELDS), "s21_deg": deg(FIELDS)}
    )
    np.testing.assert_allclose(log.phase_rad, np.angle(FIELDS))
    assert log.states.state.ravel().tolist() == state.tolist()


def test_s21_among_the_states_is_a_state(read):
    rows = RANDOM.integers(0, 8, (24, 64))
    states = {f"s{element}": column for element, column in enumerate(rows.T)}
    for values in (
        {"real": FIELDS.real, "imag": FIELDS.imag},
        {"s21_db": db(FIELDS), "s21_deg": deg(FIELDS)},
    ):
        (log,) = read(states | values)
        np.testing.assert_array_equal(log.states, rows)
        np.testing.assert_allclose(log.phase_rad, np.angle(FIELDS))
    with pytest.raises(InputError, match="no power column"):
        read(states, power_unit="dB")


def test_a_complex_array_keeps_its_imaginary_part():
    readings = Readings.from_rows(ROWS, [None, *FIELDS[1:]], bits=3)
    assert np.isnan(readings.power_mw[0])
    fields = np.sqrt(readings.power_mw) * np.exp(1j * readings.phase_rad)
    np.testing.assert_allclose(fields[1:], FIELDS[1:])


def long_form(values, title="frequency_hz", size_hz=1, by_row=True):
    row, point = np.divmod(np.arange(72), 3) if by_row else np.divmod(np.arange(72), 24)[::-1]
    states = {name: column[row] for name, column in STATES.items()}
    measured = {name: part(TRACES[row, point]) for name, part in values.items()}
    return {title: np.array(BAND_HZ)[point] / size_hz} | states | measured


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize(
    "values",
    [{"power_dbm": db}, {"real": np.real, "imag": np.imag}, {"s21_db": db, "s21_deg": deg}],
)
def test_a_column_of_frequencies(read, monkeypatch, tmp_path, values, by_row, is_large):
    monkeypatch.setattr(folded, "SMALLEST_BYTES", 0 if is_large else 1 << 20)
    logs = read(long_form(values, "Freq (MHz)", 1e6, by_row))
    assert (folded.read_folded(tmp_path / "log.csv") is not None) == is_large
    assert_holds(logs, TRACES, is_complex=len(values) == 2)


def test_each_frequency_may_have_rows_of_its_own(read):
    logs = read(STATES | {"frequency_hz": [1e9] * 12 + [2e9] * 11 + [7e9], "power_db": db(FIELDS)})
    assert [(log.frequency_hz, len(log.power_mw)) for log in logs] == [(1e9, 12), (2e9, 11)]
    assert "row 25" in logs[0].warnings[0]


def test_a_marker_that_wanders_is_one_frequency(read):
    marker_hz = [*(2.4e9 + 1000 * RANDOM.integers(-9, 9, 23)), 2.41e9]
    (log,) = read(STATES | {"freq_hz": marker_hz, "power_db": db(FIELDS)})
    assert (len(log.power_mw), log.frequency_hz) == (24, pytest.approx(2.4e9, abs=9000))


def test_a_frequency_needs_its_unit(read):
    with pytest.raises(InputError, match=r"'freq'.*does not say its unit"):
        read(long_form({"power_dbm": db}, "freq", 1e9))


@pytest.mark.parametrize(
    ("titles", "options"),
    [
        ({"power_dbm_{ghz}GHz": db}, {}),
        ({"{mhz:.0f} MHz (dBm)": db}, {}),
        ({"Power [dBm] @ {ghz} GHz": db}, {}),
        ({"power_dbm_{hz:.0f}": db}, {}),
        ({"{ghz}GHz": db}, {"power_unit": "dBm"}),
        ({"{hz:.3e}": db}, {"power_unit": "dBm"}),
        ({"s21_{mhz:.0f}MHz_real": np.real, "s21_{mhz:.0f}MHz_imag": np.imag}, {}),
        ({"S21 {ghz} GHz (dB)": db, "S21 {ghz} GHz (deg)": deg}, {}),
        ({"{ghz} GHz (dB)": db, "{ghz} GHz (deg)": deg}, {}),
    ],
)
def test_a_column_for_each_frequency(read, titles, options):
    columns = {
        title.format(hz=BAND_HZ[at], mhz=BAND_HZ[at] / 1e6, ghz=BAND_HZ[at] / 1e9): part(
            TRACES[:, at]
        )
        for at in (2, 0, 1)
        for title, part in titles.items()
    }
    assert_holds(read(STATES | columns, **options), TRACES, is_complex=len(titles) == 2)


@pytest.mark.parametrize("name", ["log.npz", "log.mat"])
@pytest.mark.parametrize("values", [{"s21": TRACES}, {"power_dbm": db(TRACES)}])
def test_a_matrix_of_traces(read, tmp_path, name, values):
    arrays = {"states": ROWS, "frequency_hz": np.array(BAND_HZ)} | values
    np.savez(tmp_path / "log.npz", **arrays)
    scipy.io.savemat(tmp_path / "log.mat", arrays)
    assert_holds(read(name=name), TRACES, is_complex="s21" in values)


def test_a_touchstone_file_for_each_row(read, tmp_path):
    (tmp_path / "vna").mkdir()
    for row, trace in enumerate(TRACES):
        s = trace[:, None] * [3, 1, 2, 4]  # version 1 has S21 before S12
        table = np.column_stack([BAND_HZ, s.view(float)])
        np.savetxt(tmp_path / "vna" / f"{row}.s2p", table, header="Hz S RI R 50")
    columns = STATES | {"power_dbm": [""] * 24, "file": [f"vna\\{row}.s2p" for row in range(24)]}
    assert_holds(read(columns), TRACES, is_complex=True)
    assert_holds(read(columns, s_parameter="S12"), 2 * TRACES, is_complex=True)
    with pytest.raises(InputError, match="holds a 2-port"):
        read(columns, s_parameter="S31")
    save_touchstone(tmp_path / "vna" / "7.s2p", 2 * np.array(BAND_HZ), trace)
    with pytest.raises(InputError, match=r"7\.s2p is not at the frequencies"):
        read(columns)


def test_a_column_of_directions(read):
    columns = long_form({"power_dbm": db}, "theta_deg", 1e8)
    assert [log.direction_deg for log in read(columns)] == [(24, 0), (24.5, 0), (25, 0)]
    steered = STATES | {"theta_deg": np.arange(24), "power_dbm": db(FIELDS)}
    assert [log.direction_deg for log in read(steered)] == [None]
