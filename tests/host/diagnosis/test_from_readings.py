"""From a simulated array's readings to statuses; benchmarks/faults.py is the long version."""

import numpy as np
import pytest

from arraycal import Readings, make_plan, solve
from arraycal_hil import ArraySettings, Fault, World
from support.planted import flagged


def measure(world, method, **options):
    plan = make_plan(method, world.settings.elements, 5, base=world.states)
    return solve(Readings.from_rows(plan, world.power_dbm(plan.rows())), **options)


@pytest.mark.parametrize("level", [0, 1])
def test_a_states_run_names_every_fault_and_corrects_around_them(level):
    faults = [Fault(element=bit, kind="stuck_bit", bit=bit, level=level) for bit in range(5)]
    faults += [Fault(element=5, kind="dead"), Fault(element=6, kind="weak")]
    world = World(ArraySettings(elements=32, element_snr_db=20, faults=faults), seed=level)
    result = measure(world, "states", state_tables=True)
    assert flagged(result) == dict.fromkeys(range(5), "stuck_bit") | {5: "dead", 6: "weak"}
    assert [element.stuck_bits for element in result.elements[:5]] == [(bit,) for bit in range(5)]
    turns = np.exp(2j * np.pi * np.arange(360) / 360)
    best_db = max(world.gain_db((world.tables * turn).real.argmax(axis=1)) for turn in turns)
    assert world.gain_db([e.correction_state or 0 for e in result.elements]) > best_db - 0.1


def test_rev_follows_a_pickup_array_against_its_baseline(outside_data):
    world = World(ArraySettings(fields_csv=outside_data / "pickup-array.csv", element_snr_db=35))
    baseline = measure(world, "rev")
    assert flagged(measure(world, "rev", baseline=baseline)) == {}
    world.plant(Fault(element=0, kind="dead"))
    world.plant(Fault(element=2, kind="drift", deg=40))
    assert flagged(measure(world, "rev", baseline=baseline)) == {0: "dead", 2: "drifted"}
