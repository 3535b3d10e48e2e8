import numpy as np
import pytest

from arraycal._tables.positions import read_positions
from arraycal._values.errors import InputError

HEADER = "element,x_wavelengths,y_wavelengths\n"


@pytest.fixture
def read(tmp_path):
    def run(content, labels, **options):
        path = tmp_path / "positions.csv"
        path.write_text(content, encoding="utf-8")
        return read_positions(path, labels, **options)

    return run


def line(*names):
    return HEADER + "".join(f"{name},{x},0\n" for x, name in enumerate(names))


def test_lengths_become_wavelengths(read):
    content = "X (mm);Y [m];z_cm\n50;0,1;-1\n0;0;0\n"
    positions = read(content, ["a", "b"], frequency_hz=2.99792458e9)
    np.testing.assert_allclose(positions, [[0.5, 1, -0.1], [0, 0, 0]])


@pytest.mark.parametrize(
    ("names", "labels", "x"),
    [
        ((2, 0, 1), (0, 1, 2), [1, 2, 0]),
        ((3, 1, 2), (0, 1, 2), [1, 2, 0]),
        ((2, 0, 1), (1, 2, 3), [1, 2, 0]),
        ((0, 1, 2, 3), (0, 1, 3), [0, 1, 3]),
        (("ch2", "ch1"), (1, 2), [1, 0]),
        (("WEST", "east", "spare"), ("East", "West"), [1, 0]),
    ],
)
def test_rows_are_matched_by_label(read, names, labels, x):
    assert read(line(*names), labels).tolist() == [[value, 0, 0] for value in x]


@pytest.mark.parametrize(
    ("content", "labels", "message"),
    [
        (line(0, 1, 2, 3), (1, 2, 3), "4 elements from 0, but the array numbers its 3 from 1"),
        (line(1, 2, 3, 4), (0, 1, 2), "4 elements from 1, but the array numbers its 3 from 0"),
        (line("a", "b"), ("a", "c"), "no row for element c"),
        (line(0, 1, 1), (0, 1), "row 4.*listed twice"),
        (line(0, ""), (0, 1), "row 3.*names no element"),
        ("x_wl,y_wl\n0,0\n", (0, 1), "1 positions for 2 elements"),
        ("x_mm,y_mm\n0,0\n1,1\n", (0, 1), "--frequency-hz"),
        ("x,y\n0,0\n1,1\n", (0, 1), "'x'.*does not say its unit"),
    ],
)
def test_what_cannot_be_matched_says_why(read, content, labels, message):
    with pytest.raises(InputError, match=message):
        read(content, labels)


def test_the_pickup_array(outside_data):
    path = outside_data / "pickup-array.csv"
    positions = read_positions(path, range(1, 21))
    assert np.array_equal(positions[:, :2], np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:3])
