"""Random sequences of drifts, recoveries and `check --apply`, judged by the array's true fields.

Tests play a few sequences, and `benchmarks/drift.py` many.
"""

import contextlib
from dataclasses import dataclass
from unittest import mock

import numpy as np

import arraycal
from arraycal_hil import Fault
from support.bench import Bench
from support.changes import callables
from support.tapers import GAIN_CONTROL, true_beam

ELEMENTS, STEPS = 16, 4
ROUTES = ("controller", "release 1.0", "callables")
BEAMS = {
    "co-phased": {},
    "steered": {"steer_deg": (1.7, 0)},  # so slight that its shape does not give it away
    "near probe": {"probe_wavelengths": (0, 0, 8)},
    "tapered": {"taper": "taylor:25", "steer_deg": (20, 0)},
}
_PLAIN = {"element_snr_db": 30}  # and otherwise the simulator's default array, of 5 bits
_LINE = arraycal.grid_positions(ELEMENTS, 1, 0.5)


@dataclass(frozen=True)
class Ending:
    """`worst` is the largest phase error after any check, as a share of one state and 3σ."""

    worst: float
    worst_deg: float
    second_apply_moved: bool
    states_returned: bool


def play(seed, route, beam):
    """Calibrate, form the `beam`, and check after each change. At the end every drift goes."""
    random = np.random.default_rng(seed)
    with _array(seed, route, beam) as (world, source, set_beam):
        taper = {"max_trim": 63} if "taper" in BEAMS[beam] else {}
        baseline = arraycal.calibrate(source(), **taper)
        made = arraycal.correct(baseline, positions=_LINE, **BEAMS[beam])
        commanded = np.array([(each.state, each.trim or 0) for each in made.elements]).T
        set_beam(*commanded)
        wanted, healthy, errors = _held(world), world.tables.copy(), []

        def check():
            result = arraycal.check(source(), baseline=baseline, apply=True)
            off_deg = np.abs(np.angle(_held(world) / wanted, deg=True))
            sigma_deg = np.array([each.sigma_deg for each in result.elements], dtype=float)
            limit_deg = 360 / 2**result.bits + 3 * sigma_deg
            errors.append((np.max(off_deg / limit_deg), off_deg.max()))
            return np.array([world.states, world.trims])

        for _ in range(STEPS):
            _change(world, healthy, random)
            corrected = check()
        second_apply_moved = not np.array_equal(check(), corrected)
        world.tables[:] = healthy
        states_returned = np.array_equal(check(), commanded)
    return Ending(*np.max(errors, axis=0), second_apply_moved, states_returned)


def _change(world, healthy, random):
    """Some drifted elements recover, and others drift. At most three are away at a time."""
    away = np.flatnonzero(np.any(world.tables != healthy, axis=1))
    recovers = away[random.random(len(away)) < 0.5]
    world.tables[recovers] = healthy[recovers]
    room = 3 - len(away) + len(recovers)
    for element in random.choice(ELEMENTS, min(random.integers(1, 3), room), replace=False):
        world.tables[element] = healthy[element]
        deg = random.choice((-1, 1)) * random.uniform(15, 180)
        world.plant(Fault(element=int(element), kind="drift", deg=deg, db=random.uniform(-1, 1)))


def _held(world):
    return true_beam(world, world.states, world.trims)


@contextlib.contextmanager
def _array(seed, route, beam):
    """The world, what gives the array to a command, and what sets its beam."""
    settings = GAIN_CONTROL if "taper" in BEAMS[beam] else _PLAIN
    bench = Bench(world_seed=seed, elements=ELEMENTS, **settings)
    world = bench.world
    if route == "callables":

        def set_beam(states, trims):
            world.states[:], world.trims[:] = states, trims

        yield world, lambda: callables(world, world.states.copy(), world.trims.copy()), set_beam
        return
    with contextlib.ExitStack() as stack:
        if route == "release 1.0":
            stack.enter_context(mock.patch("arraycal_controller._wire.VERSION", (1, 0)))
            bench.as_release_1()
        device = stack.enter_context(bench.connect())
        has_trims = bool(world.settings.max_trim)
        yield world, lambda: device, lambda s, t: device.write_states(s, t if has_trims else None)
