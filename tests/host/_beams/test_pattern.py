import numpy as np
import pytest
from scipy.signal.windows import chebwin

from arraycal._beams.pattern import measure_pattern
from arraycal._values.geometry import direction, grid_positions

BORESIGHT = direction(0, 0)


@pytest.mark.parametrize("shape", [(64, 1), (1, 64), (64, 48)])
def test_a_uniform_array_has_the_sidelobe_of_a_sinc(shape):
    places = grid_positions(*shape, 0.5)
    pattern = measure_pattern(np.ones(len(places), complex), places, BORESIGHT)
    assert pattern.peak == pytest.approx(len(places))
    assert pattern.pointing_deg == pytest.approx(0, abs=1e-6)
    assert pattern.sidelobe_db == pytest.approx(-13.26, abs=0.02)


def test_a_chebyshev_taper_has_the_sidelobes_that_it_was_designed_for():
    pattern = measure_pattern(chebwin(24, 50) + 0j, grid_positions(24, 1, 0.5), BORESIGHT)
    assert pattern.sidelobe_db == pytest.approx(-50, abs=0.01)


def test_a_phase_ramp_is_a_pointing_error():
    # 180·sin(10°) degrees from one element to the next, half a wavelength on.
    ramp = np.exp(-1j * np.radians(31.2567) * np.arange(16))
    places = grid_positions(16, 1, 0.5)
    assert measure_pattern(ramp, places, BORESIGHT).pointing_deg == pytest.approx(10, abs=0.01)
    assert measure_pattern(ramp, places, direction(10, 0)).pointing_deg < 0.01


def test_a_grating_lobe_is_a_sidelobe_and_not_the_beam():
    pattern = measure_pattern(np.ones(16, complex), grid_positions(4, 4, 1.5), BORESIGHT)
    assert (pattern.pointing_deg, pattern.sidelobe_db) == pytest.approx((0, 0), abs=1e-3)


def test_two_close_elements_have_no_sidelobe():
    pattern = measure_pattern(np.ones(2, complex), grid_positions(2, 1, 0.4), BORESIGHT)
    assert pattern.sidelobe_db is None


@pytest.mark.parametrize(
    "places", [np.zeros((4, 3)), np.outer(range(4), [1.0, 1, 0]), grid_positions(2, 2, 1e6)]
)
def test_a_layout_that_cannot_be_sampled_has_no_pattern(places):
    assert measure_pattern(np.ones(4, complex), places, BORESIGHT) is None
