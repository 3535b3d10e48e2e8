"""The fit with an earlier calibration as its prior."""

import numpy as np
import pytest

from arraycal import Readings
from arraycal._fit.fit import fit
from arraycal_hil import ArraySettings, Fault, World


def measured(world, count, random):
    rows = random.integers(0, 32, (count, 16))
    return Readings.from_rows(rows, world.power_dbm(rows), bits=5)


@pytest.mark.parametrize(("free", "count"), [([3, 9], 24), (None, 96)], ids=["two", "all"])
def test_a_few_readings_bring_the_free_elements_up_to_date(free, count):
    flaws = {"leakage_db": 0, "span_deg": 320, "detector": {"slope": 1.1}}
    world = World(ArraySettings(element_snr_db=35, **flaws), 5)
    random, before = np.random.default_rng(5), world.fields
    prior = fit(measured(world, 640, random))
    world.plant(Fault(element=3, kind="drift", deg=25, db=-1))
    world.plant(Fault(element=9, kind="drift", deg=-25, db=1))

    now = fit(measured(world, count, random), prior=prior, free=free)
    change = now.excitations / prior.excitations
    assert change == pytest.approx(world.fields / before, abs=0.08)
    assert np.sum(now.excitations != prior.excitations) == len(free or change)
