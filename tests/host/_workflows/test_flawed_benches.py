"""Every flaw of the bench, against every command that measures: they share one model."""

import copy

import numpy as np
import pytest

from arraycal import calibrate, check, track
from arraycal_hil import ArraySettings, Fault, World
from support.changes import callables, flagged
from support.planted import column

ELEMENTS, DRIFTED, DRIFT_DEG = 32, 11, 40
MEAN_DBM = -50 + 10 * np.log10(ELEMENTS)  # of random rows

FLAWS = {
    "none": {},
    "compression": {"detector": {"compression_dbm": MEAN_DBM}},
    "slope": {"detector": {"slope": 1.15}},
    "settling in dB": {"detector": {"settling": 0.3}},
    "settling in mW": {"detector": {"settling": 0.3, "settles_in": "mw"}},
    "late readings": {"detector": {"late_reads": 1}},
    "jitter": {"detector": {"jitter_db": 0.05}},
    "clipping": {"detector": {"law": "log", "full_scale_dbm": MEAN_DBM + 5}},
    "leakage": {"leakage_db": 6},
    "short span": {"span_deg": 300},
    "errors by bit": {"state_errors": "per_bit", "state_error_db": 0.4, "state_error_deg": 4},
    "reversed bits": {"reversed_bits": True},
    "drifting source": {"drift_db": 1},
    "step of the source": {"step_db": 1, "step_read": 120},
    "flutter": {"flutter_db": 0.1},
    "spikes": {"spike_rate": 0.03},
}


@pytest.fixture(scope="class", params=FLAWS)
def calibrated(request):
    """An array on the flawed bench, and its calibration."""
    world = World(ArraySettings(elements=ELEMENTS, element_snr_db=30, **FLAWS[request.param]), 2)
    return world, world.fields, calibrate(callables(world))


@pytest.fixture
def bench(calibrated):
    """The same, with a copy of the array that the test may change."""
    world, *rest = calibrated
    return copy.deepcopy(world), *rest


class TestEveryFlaw:
    def test_calibrate_finds_the_phases(self, bench):
        _, truth, result = bench
        error = np.exp(1j * np.radians(column(result, "phase_deg"))) / truth
        error_deg = np.angle(error / error.mean(), deg=True)
        assert np.abs(error_deg / column(result, "sigma_deg")).max() < 4.5
        assert np.sqrt(np.mean(error_deg**2)) < 2.5

    def test_check_sizes_a_drift_within_three_degrees(self, bench):
        world, _, baseline = bench
        world.plant(Fault(element=DRIFTED, kind="drift", deg=DRIFT_DEG))
        result = check(callables(world), baseline=baseline)
        assert result.check.changed == (DRIFTED,)
        assert flagged(result.elements)[DRIFTED] == "drifted"
        assert result.elements[DRIFTED].change_deg == pytest.approx(DRIFT_DEG, abs=3)

    def test_track_follows_every_element_within_its_error_bars(self, bench):
        world, _, baseline = bench
        world.plant(Fault(element=DRIFTED, kind="drift", deg=DRIFT_DEG))
        world.warm(40)
        result = track(callables(world), baseline=baseline, max_readings=8 * ELEMENTS)
        error = result.excitations / world.fields
        error_deg = np.angle(error / error.mean(), deg=True)
        assert np.abs(error_deg / column(result, "sigma_deg")).max() < 4.5
        assert np.sqrt(np.mean(error_deg**2)) < 3
