"""Arrays that change after their calibration, for the quick check's tests and benchmark."""

import numpy as np

from arraycal import CallableSource
from arraycal_hil import Fault

# Each kind of change, and the status that it should be given.
CHANGES = (
    ({"kind": "dead"}, "dead"),
    ({"kind": "drift", "db": -6}, "drifted"),
    ({"kind": "drift", "deg": 30}, "drifted"),
    ({"kind": "drift", "deg": -60}, "drifted"),
)


def callables(world, beam=None, trims=None):
    """The world as a user's two functions. `world.states` follows what they set."""

    def set_states(states):
        world.states[:] = states

    def set_trims(trims):
        world.trims[:] = trims

    return CallableSource(
        set_states,
        lambda: world.power_dbm([world.states])[0],
        elements=world.settings.elements,
        bits=world.settings.bits,
        beam=beam,
        set_trims=set_trims if world.settings.max_trim else None,
        max_trim=world.settings.max_trim,
        trims=trims if world.settings.max_trim else None,
    )


def age(world, healthy, count, random, wander_deg=0.5):
    """Start from the `healthy` tables, and plant `count` changes. Returns each one's status.

    Every element wanders, and the source takes a new level within 3 dB.
    """
    elements = len(healthy)
    wander = np.exp(1j * np.radians(wander_deg) * random.standard_normal((elements, 1)))
    world.tables[:] = healthy * wander * 10 ** (random.uniform(-3, 3) / 20)
    planted = {}
    for element in random.choice(elements, count, replace=False).tolist():
        fault, planted[element] = CHANGES[random.integers(len(CHANGES))]
        world.plant(Fault(element=element, **fault))
    return planted


def flagged(elements):
    return {each.element: each.status for each in elements if each.status != "ok"}
