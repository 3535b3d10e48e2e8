"""The effects outside the host's model, against their closed forms."""

import numpy as np
import pytest

from arraycal_hil import ArraySettings, SimulatorError, World

EXACT = {"element_snr_db": np.inf, "state_error_db": 0, "state_error_deg": 0, "bits": 3}


def fields_read(rows=None, count=400, **disturbances):
    """What 8 elements read with these disturbances and without, and the world with them."""
    rows = np.zeros((count, 8), int) if rows is None else rows
    plain, world = (
        World(ArraySettings(elements=8, disturbances=each, **EXACT)) for each in ({}, disturbances)
    )
    return world.complex_readings(rows), plain.complex_readings(rows), world


def test_a_tile_jumps_at_its_reading():
    read, plain, world = fields_read(jump_elements=(2, 3), jump_read=150, jump_deg=180)
    assert read[:150] == pytest.approx(plain[:150])
    assert read[150:] == pytest.approx(plain[150:] - 2 * world.nominal_fields[2:4].sum())
    assert world.fields / world.nominal_fields == pytest.approx([1, 1, -1, -1, 1, 1, 1, 1])


def test_chips_warm_with_one_time_constant():
    early, late = (fields_read(count=n, warming_deg=20, warming_reads=50)[2] for n in (50, 2000))
    early_deg, late_deg = (np.angle(w.fields / w.nominal_fields, deg=True) for w in (early, late))
    assert early_deg == pytest.approx((1 - 1 / np.e) * late_deg)
    assert len(set(late_deg.round(6))) == 2


def test_a_loose_contact_is_open_a_quarter_of_the_time():
    read, plain, world = fields_read(count=20_000, loose_element=5, loose_reads=30)
    missing = ((plain - read) / world.nominal_fields[5]).real.round(9)
    assert (set(missing), missing.mean()) == ({0, 1}, pytest.approx(0.25, abs=0.04))


def test_hum_and_an_echo_have_their_periods():
    read, plain, _ = fields_read(hum_db=1, hum_reads=40)
    level_db = 20 * np.log10(np.abs(read / plain))
    assert (level_db.std(), np.abs(np.fft.rfft(level_db)).argmax()) == (pytest.approx(0.5**0.5), 10)
    read, plain, _ = fields_read(echo_db=-20, echo_reads=100)
    assert np.flatnonzero(np.abs(np.fft.fft(read - plain)) > 1e-9).tolist() == [4]


def test_an_image_rotates_the_other_way_and_coupling_twice_as_fast():
    world = fields_read(image_db=-20)[2]
    harmonics = np.abs(np.fft.fft(world.tables / world.nominal_fields[:, None])) / 8
    assert harmonics == pytest.approx(np.tile([0, 1, 0, 0, 0, 0, 0, 0.1], (8, 1)))
    read, _, world = fields_read(np.outer(range(8), np.eye(8, dtype=int)[0]), coupling_db=-20)
    assert abs(np.fft.fft(read)[2]) / 8 == pytest.approx(0.1 * abs(world.nominal_fields[1]))


@pytest.mark.parametrize(
    ("fault", "taken"),
    [
        ({"stuck_trim": (0, 9)}, [9, 6, 7]),
        ({"stuck_trim_bit": (1, 2, 0)}, [5, 2, 7]),
        ({"stuck_trim_bit": (1, 0, 1)}, [5, 7, 7]),
        ({"crossed_trims": (0, 2)}, [7, 6, 5]),
    ],
)
def test_faulty_gain_lines_deliver_other_codes(fault, taken):
    plain, faulty = (
        World(ArraySettings(elements=3, max_trim=15, disturbances=each, **EXACT))
        for each in ({}, fault)
    )
    assert faulty.power_dbm([[0] * 3], [[5, 6, 7]]) == plain.power_dbm([[0] * 3], [taken])


def test_a_disturbance_outside_the_array_is_refused():
    with pytest.raises(SimulatorError, match="element 8 is outside"):
        ArraySettings(elements=8, disturbances={"crossed_trims": (1, 8)})
