"""The holding module, through orbits and failures. `benchmarks/hold.py` has the long trials."""

import numpy as np
import pytest

from support.orbit_board import Flight
from support.orbits import flown, prepared, stepped_on_micropython
from support.runtimes import require
from support.service import rms

ELEMENTS, LIMIT_DB = 64, 0.4
ORBIT = 600 * ELEMENTS // 128  # in the steps that events are timed by


@pytest.fixture(scope="module")
def moving():
    return prepared(8, 2, LIMIT_DB)


@pytest.fixture
def fixed(moving):
    return moving | {"beams": moving["beams"][:1]}


def part(given, orbits, *events):
    events = [(int(when * ORBIT), what) for when, what in events]
    return given | {"readings": int(orbits * given["readings"]), "events": events}


@pytest.mark.parametrize("beam", ["fixed", "moving"])
def test_the_phases_are_held_through_an_orbit_within_the_dip(request, beam):
    found = flown(request.getfixturevalue(beam))
    held_deg, _, loose_deg, _ = np.transpose(found["rows"])
    assert rms(loose_deg) > 10
    assert rms(held_deg) < 3
    assert held_deg.max() < 4.5
    assert LIMIT_DB / 2 < found["worst_dip_db"] < LIMIT_DB + 0.03
    assert (found["writes"], found["errors"]) == (1, 0)  # an orbit takes 95 minutes


def test_31_bit_integers_hold_it_too(moving):
    held_deg, _, loose_deg, _ = flown(part(moving, 0.15), require("wasm"))["rows"][-1]
    assert held_deg < 4.5 < 10 < loose_deg


@pytest.mark.parametrize("by_table", [False, True], ids=["square law", "table"])
def test_256_elements_step_in_160_kb_and_allocate_nothing(by_table):
    allocated, corrected, errors = stepped_on_micropython(require("unix"), 16, 160, by_table)
    assert (allocated, errors) == (0, 0)
    assert corrected > 128


@pytest.mark.parametrize("trouble", ["source lost", "stuck", "clipped"])
def test_bad_readings_freeze_the_corrections_until_they_end(fixed, trouble):
    flight = Flight(part(fixed, 0.1))
    flight.fly()
    flight.happen(trouble)
    flight.take(128)
    frozen = bytes(flight.controller.beam.good)
    flight.take(2000)
    assert bytes(flight.controller.beam.good) == frozen
    flight.happen(None)
    assert flight.fly()["rows"][-1][0] < 4


@pytest.mark.parametrize(("fade", "when"), [(True, 0.2), (False, 0.65)], ids=["asked", "learnt"])
def test_fading_corrections_never_leave_the_beam_worse_than_none(fade, when):
    given = part(prepared(8, 2, LIMIT_DB, fade=fade), when + 0.4, (when, "source lost"))
    _, held_db, _, loose_db = np.transpose(flown(given)["rows"])
    assert (held_db - loose_db).max() > 0.15
    assert (held_db - loose_db).min() > -0.1


def test_corrections_from_the_other_side_of_the_orbit_are_dropped_after_a_reset(fixed):
    flight = Flight(part(fixed, 0.8))
    assert flight.fly()["writes"] == 1
    flight.given = part(fixed, 0.03, (0, "reset"))
    flight.array.readings += 300 * ELEMENTS
    _, held_db, _, loose_db = np.transpose(flight.fly()["rows"])
    assert (held_db - loose_db).min() > -0.02
