"""Phases between the states are used as given, unless they are more likely a mistake."""

import numpy as np
import pytest

from arraycal._tables.sheet import read_sheet
from arraycal._values.errors import InputError


def long_log(tmp_path, angles, title="phase_deg", **options):
    rows = "".join(f"{element},{angle},-3\n" for element in "ab" for angle in angles)
    (tmp_path / "log.csv").write_text(f"element,{title},dBm\n{rows}")
    return read_sheet(tmp_path / "log.csv", **options)


def assert_phases(readings, degrees):
    step_rad = 2 * np.pi / 2**readings.bits
    found = np.exp(1j * (readings.states * step_rad + readings.between_rad))
    np.testing.assert_allclose(found, np.exp(1j * np.radians(degrees)), atol=1e-5)
    assert np.abs(readings.between_rad).max() <= step_rad / 2 + 1e-9


@pytest.mark.parametrize("bits", [3, 5, 8, None])
@pytest.mark.parametrize("step", [10, 30, 120])
def test_even_steps_of_a_long_log(tmp_path, step, bits):
    angles = np.arange(0, 360, step)
    readings = long_log(tmp_path, angles, bits=bits)
    assert_phases(readings, np.kron(np.eye(2), angles[:, None]))
    assert readings.bits == (bits or 8)
    assert "used as given" in readings.warnings[-1]
    assert any("give --bits" in warning for warning in readings.warnings) == (bits is None)


@pytest.mark.parametrize(("unit", "size"), [("", 1), (" (deg)", 1), (" (rad)", np.pi / 180)])
def test_unwrapped_ramps_of_a_wide_sheet(tmp_path, unit, size):
    degrees = np.outer(np.linspace(-144.59, 140.99, 40), np.arange(30))
    header = "Angle," + ",".join(f"Ant{n + 1}{unit}" for n in range(30)) + ",power_dbm"
    table = np.column_stack([np.arange(40), degrees * size, np.zeros(40)])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header=header, comments="")
    assert_phases(read_sheet(tmp_path / "log.csv"), degrees)


@pytest.mark.parametrize("write", [round, int])
@pytest.mark.parametrize("bits", [4, 6, 7, 8])
def test_whole_degrees_give_every_state_back(tmp_path, bits, write):
    readings = long_log(tmp_path, [write(state * 360 / 2**bits) for state in range(2**bits)])
    assert readings.states.state.ravel().tolist() == 2 * list(range(2**bits))
    assert (readings.bits, readings.between_rad) == (bits, None)


@pytest.mark.parametrize(
    ("angles", "title", "bits", "message"),
    [
        (np.arange(32) * 11.25, "phase_deg", 4, "'11.25' is not a multiple of 22.5°.*--bits 5"),
        (np.arange(32) * np.pi / 16, "phase_deg", 5, "look like radians"),
        (range(32), "phase_deg", 5, "look like states"),
        (range(256), "phase_deg", 8, "look like states"),
        (range(-128, 128), "state", 8, "look like states"),
        (range(0, 360, 45), "phase_rad", 5, "look like degrees"),
        ([*range(0, 360, 45)] * 9 + [54], "phase_deg", 5, "row 74.*'54'.*Correct it"),
        ([*range(32), 311], "state", 5, "'311' is not a state"),
    ],
)
def test_likelier_mistakes_are_named(tmp_path, angles, title, bits, message):
    with pytest.raises(InputError, match=message):
        long_log(tmp_path, angles, title, bits=bits)


def test_a_real_codebook(outside_data):
    path = outside_data / "real" / "codebook-60ghz" / "one-capture.csv"
    degrees = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(2, 38))
    assert_phases(read_sheet(path), degrees)
