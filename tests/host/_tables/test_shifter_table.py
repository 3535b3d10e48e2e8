import numpy as np
import pytest

from arraycal._tables.shifter_table import load_shifters
from arraycal._values.errors import InputError

IDEAL = np.array([1, 1j, -1, -1j])


def read_shifter_table(path, column=None, **options):
    return load_shifters(path, column).at(**options)


@pytest.fixture
def read(tmp_path):
    def run(header, row, states=(2, 0, 3, 1), **options):
        path = tmp_path / "shifter.csv"
        path.write_text("\n".join([header, *map(row, states)]), encoding="utf-8")
        return read_shifter_table(path, **options)

    return run


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("state,phase_deg", lambda s: f"{s},{90 * s}", IDEAL),
        ("Code;Phase", lambda s: f"{s + 1};{-90 * s},0", IDEAL.conj()),
        ("state,phase (rad)", lambda s: f"{s},{np.pi / 2 * s}", IDEAL),
        ("state,Nominal (°),S21 (°)", lambda s: f"{s},0,{90 * s}", IDEAL),
        ("state,phase_deg,amplitude_db", lambda s: f"{s},{90 * s},20", IDEAL * 10),
        ("state,phase_deg,Insertion loss (dB)", lambda s: f"{s},{90 * s},20", IDEAL / 10),
        ("state,phase_deg,Insertion loss (dB)", lambda s: f"{s},{90 * s},-20", IDEAL / 10),
        ("state,phase_deg,Return loss (dB)", lambda s: f"{s},{90 * s},20", IDEAL),
    ],
)
def test_one_shifter(read, header, row, expected):
    np.testing.assert_allclose(read(header, row), expected, atol=1e-12)


def test_a_table_for_each_element(read):
    table = ("element,state,phase_deg", lambda s: f"A10,{s},{90 * s + 90}\nA9,{s},{90 * s}")
    np.testing.assert_allclose(read(*table), [IDEAL, 1j * IDEAL], atol=1e-12)
    np.testing.assert_allclose(read(*table, labels=["A10", "A9"]), [1j * IDEAL, IDEAL], atol=1e-12)


def test_a_choice_of_frequencies(read):
    table = (
        "state,Phase 2 GHz (deg),Gain 2 GHz (dB),Phase 3 GHz (deg),Gain 3 GHz (dB)",
        lambda s: f"{s},{90 * s},0,{-90 * s},20",
    )
    with pytest.raises(InputError, match="--shifter-column"):
        read(*table)
    np.testing.assert_allclose(read(*table, column="phase 3 GHz"), 10 * IDEAL.conj(), atol=1e-12)


@pytest.mark.parametrize(
    ("step_deg", "options", "message"),
    [
        (90, {"states": (0, 1, 3)}, "no row for state 2"),
        (90, {"states": (0, 1, 2, 3, 1)}, "row 6.*listed twice"),
        (90, {"states": (0, 1, 2, 300)}, "row 5.*not a state"),
        (90, {"bits": 3}, "4 states, and 3 bits need 8"),
        (1.57, {}, "not go round the circle"),
    ],
)
def test_what_cannot_be_read_says_why(read, step_deg, options, message):
    with pytest.raises(InputError, match=message):
        read("state,phase", lambda s: f"{s},{step_deg * s}", **options)


def test_the_measured_column_of_a_real_shifter(outside_data):
    (path,) = (outside_data / "pe44820").glob("*.csv")
    measured = np.exp(1j * np.radians(np.loadtxt(path, delimiter=",", skiprows=1)[:, 3]))
    np.testing.assert_allclose(read_shifter_table(path), measured)
    np.testing.assert_allclose(read_shifter_table(path, bits=5), measured[::8])
