"""Rows near the present beam that learn the most for a given dip.

An element that is moved by d costs the beam its amplitude times 1 − cos d, and gives information in
the same proportion. So all rows that use up the limit learn as much in all. But small steps show
only the part of a change that is at right angles to the array's field, and magnify the shifters'
own errors. Steps near 90° show both parts alike.
"""

import math

import numpy as np

from arraycal._values.errors import InputError
from arraycal._values.plans import Plan
from arraycal._values.types import DB_PER_NEPER, Floats, Ints

READINGS_PER_ELEMENT = 16  # about 1.5 degrees at a pickup, within a dip of 0.1 dB
_LONGEST_STEP = 1 / 3  # of a turn; at half a turn, one part of the change is unseen again
# An element that is out of phase by φ costs sin φ · sin d more. Room is left for 17° in one, and
# for less in each of several, as they will not all be out the same way.
_UNKNOWN_RAD = 0.3
_CANDIDATES = 24


def dither_plan(
    base: bytes,
    bits: int,
    amplitudes: Floats,
    heard: Floats,
    limit_db: float,
    count: int,
    margin: float = 1.0,
) -> Plan:
    """`amplitudes` are the elements' in the traffic beam, and `heard` those at the detector.

    Room is left for the moved elements to be `margin` times as strong as their `amplitudes`.
    """
    elements, states = len(base), 1 << bits
    share = -math.expm1(-limit_db / DB_PER_NEPER) * amplitudes.sum() / margin
    slots = np.unique(np.geomspace(1, max(elements // 2, 1), _CANDIDATES).round().astype(int))
    reaches = {n: _reach(amplitudes, share, n, states) for n in slots.tolist()}
    if not (options := {n: reach for n, reach in reaches.items() if reach.all()}):
        least = amplitudes.max() * _cost(np.array(2 * np.pi / states), 1) / amplitudes.sum()
        least *= margin
        raise InputError(
            f"One step of the strongest element would dip the beam by {loss_db(least):.3f} dB, "
            f"which is over the limit of {limit_db:g} dB",
            "Allow more with [--in-service], or track from a log of the traffic beams",
        )
    # The faintest elements hardly show in any plan, and must not decide this one.
    weights = amplitudes**2 / np.maximum(heard, np.median(heard) / 10 + 1e-100) ** 2
    best = min(options, key=lambda n: float(weights @ unit_variances(options[n], n, states)))
    reach = options[best].astype(np.uint8).tobytes()
    return Plan("dither", elements, bits, count, base, points=best, reach=reach)


def unit_variances(reach: Ints, slots: int, states: int) -> Floats:
    """Of each phase in rad², after one reading an element with noise as large as that element."""
    step = 2 * np.pi / states * (reach - (reach >> 2) / 2)
    # The array's field may lie either way from the element's, so both parts count alike.
    return np.asarray((1 / np.sin(step) ** 2 + 1 / (1 - np.cos(step)) ** 2) / (2 * slots))


def worst_shares(plan: Plan, amplitudes: Floats) -> tuple[float, float]:
    """The most that a row takes from a co-phased beam, and adds elsewhere: shares of its peak."""
    if plan.steps:
        groups = np.add.reduceat(amplitudes, np.arange(0, plan.elements, len(plan.steps)))
        return (2 * float(groups.max() / amplitudes.sum()),) * 2
    step = 2 * np.pi / (1 << plan.bits) * np.frombuffer(plan.reach, np.uint8)
    parts = amplitudes * np.array([1 - np.cos(step), 2 * np.sin(step / 2)]) / amplitudes.sum()
    slots = [parts[:, slot :: plan.points].max(axis=1) for slot in range(plan.points)]
    lost, moved = np.sum(slots, axis=0)
    return float(lost), float(moved)


def loss_db(share: float) -> float:
    return -DB_PER_NEPER * math.log(1 - share) if share < 1 else math.inf


def _reach(amplitudes: Floats, share: float, slots: int, states: int) -> Ints:
    """The longest step of each element that keeps to its slot's part of the field."""
    steps = np.arange(1, max(int(_LONGEST_STEP * states), 1) + 1)
    costs = np.maximum.accumulate(_cost(np.asarray(2 * np.pi / states * steps), slots))
    return np.asarray(np.sum(amplitudes[:, None] * costs <= share / slots, axis=1))


def _cost(step_rad: Floats, slots: int) -> Floats:
    return np.asarray(1 - np.cos(step_rad) + _UNKNOWN_RAD / math.sqrt(slots) * np.sin(step_rad))
