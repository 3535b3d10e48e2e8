"""Element numbers are numbers, however they are written."""

import random

import numpy as np
import pytest

import arraycal
from arraycal._tables.positions import read_positions
from arraycal._tables.sheet import read_sheet

SPELLINGS = {
    "numpy.savetxt": "{:.18e}".format,
    "MATLAB's save -ascii": "{:.7E}".format,
    "shortest": "{:g}.".format,
    "decimal comma": lambda n: f'"{n:.2e}"'.replace(".", ","),
    "padded": "{:+04d}".format,
    "kept as text": "'{:02d}".format,
    "hexadecimal": "0x{:02X}".format,
    "bare hexadecimal": "{:02X}".format,
    "an assembler's": "{:02X}h".format,
    "binary": bin,
    "octal": oct,
    "full width": lambda n: "".join(chr(0xFF10 + int(digit)) for digit in str(n)),
}


def read(tmp_path, names):
    """A log in which the power of each element is its place among `names`."""
    rows = [f"{name},{s},{at}\n" for at, name in enumerate(names) for s in range(4)]
    random.Random(0).shuffle(rows)
    (tmp_path / "log.csv").write_text("element,state,power_mw\n" + "".join(rows), "utf-8")
    readings = read_sheet(tmp_path / "log.csv", bits=2)
    assert readings.states.element.ravel().tolist() == readings.power_mw.tolist()
    return readings.labels


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_in_a_long_log(tmp_path, spelling):
    assert read(tmp_path, map(SPELLINGS[spelling], range(8, 40))) == tuple(range(8, 40))


@pytest.mark.parametrize("spelling", ["numpy.savetxt", "hexadecimal", "bare hexadecimal", "binary"])
def test_in_titles_and_positions(tmp_path, spelling):
    names = [SPELLINGS[spelling](n) for n in range(19, 7, -1)]
    rows = "".join(
        ",".join(str((n + r) % 32) for n in range(19, 7, -1)) + ",1\n" for r in range(32)
    )
    (tmp_path / "wide.csv").write_text(",".join(names) + ",power_dbm\n" + rows)
    readings = read_sheet(tmp_path / "wide.csv", bits=5)
    assert list(readings.labels) == readings.states[0].tolist() == list(range(8, 20))
    rows = "".join(f"{name},{19 - at},0\n" for at, name in enumerate(names))
    (tmp_path / "at.csv").write_text("element,x_wavelengths,y_wavelengths\n" + rows)
    assert read_positions(tmp_path / "at.csv", readings.labels)[:, 0].tolist() == [*range(8, 20)]


@pytest.mark.parametrize(
    "names",
    [
        ["-1.5", "-0.5", "0.5", "1.5"],
        ["0.25", "0.5", "0.75", "1.0"],
        ["1.0", "1.1", "2.0", "2.1"],
        ["1.1", "1.2", "1.10", "2.1"],
        ["1A2", "1E2", "2A2", "2E2"],
        ["ch0x09", "ch0x0A", "ch0x10"],
        ["ch1", "CH 2", "ch_3", "ch10"],
        ["A1", "A2", "A3"],
    ],
)
def test_other_names_keep_their_text_and_their_order(tmp_path, names):
    assert read(tmp_path, names) == tuple(names)


def test_only_the_whole_column_tells_what_a_cell_means(tmp_path):
    assert read(tmp_path, ["998", "999", '"1,000"', '"1,001"']) == (998, 999, 1000, 1001)
    assert read(tmp_path, ["1.000", "2.000"]) == (1, 2)
    assert read(tmp_path, ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X"]) == tuple(
        range(1, 11)
    )
    assert read(tmp_path, ["1", "2", "A", "B"]) == (1, 2, "A", "B")


def test_a_stored_result_with_numbers_as_text_is_matched_by_number():
    fields = np.exp(0.1j * np.arange(12))
    rows = np.kron(np.eye(12, dtype=int), np.arange(8)[:, None])
    noise = np.random.default_rng(0).normal(0, 0.001, len(rows))
    dbm = 20 * np.log10(np.abs(np.exp(2j * np.pi * rows / 8) @ fields)) + noise
    names = [f"{n:.18e}" for n in range(12)]
    order = np.argsort(names)
    old = arraycal.Readings.from_rows(rows[:, order], dbm, bits=3, labels=sorted(names))
    new = arraycal.solve(
        arraycal.Readings.from_rows(rows, dbm, bits=3), baseline=arraycal.solve(old)
    )
    assert {element.status for element in new.elements} == {"ok"}
