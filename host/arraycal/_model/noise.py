"""What is random in the readings. Each kind has one variance, which is learnt from the residuals.

| Kind       | Shared by                                                          |
| thermal    | No two readings; it adds to the field                              |
| jitter     | No two readings; it multiplies the amplitude                       |
| others     | No two readings; with a prior, the errors of the elements that are not free |
| own_states | The readings in which an element is in the same state              |
| own_bits   | The readings in which one of its bits is at the same level         |
| flutter    | Readings that are near in time, for each of two lengths of memory   |
| rest       | One turn of a sweep: whatever the held elements do that they should not |
"""

from collections.abc import Collection

import numpy as np

from arraycal._model.blocks import Blocks
from arraycal._model.log import Log
from arraycal._model.shifters import bit_signs, coarse_functions
from arraycal._values.types import Complexes, Floats

# In readings: under a turn of the shortest sweep, and about a turn. What is slower is drift.
FLUTTER_MEMORIES = {"fast_flutter": 3.0, "flutter": 20.0}
OWN = ("own_states", "own_bits")
KINDS = ("thermal", "jitter", "others", *OWN, "rest", *FLUTTER_MEMORIES)
_OWN_READINGS = 10  # an element; with fewer, next to nothing is learnt of its own errors
_MOST_OWN_CELLS = 1 << 20


def usual_variances(typical: float) -> dict[str, float]:
    """Those of a sound bench, on which a typical element has the amplitude `typical`."""
    return {
        "thermal": typical**2 / 2000,  # 30 dB under an element
        "jitter": 0.001**2,  # 0.01 dB
        "others": (0.1 * typical) ** 2,  # a hundred elements that each wander by half a degree
        "own_states": 0.03**2,  # 0.15 dB and 1.4 degrees
        "own_bits": 0.03**2,
        "rest": (0.01 * typical) ** 2,
        **dict.fromkeys(FLUTTER_MEMORIES, 0.001**2),
    }


def kinds_in(log: Log, is_exact: bool) -> list[str]:
    """Those that the fit can tell apart. `is_exact` says that it forms their whole covariance."""
    design, absent = log.design, set()
    if not design.has_turns:
        absent.add("rest")
        if design.states == 2:  # any two fields are an excitation and a share of the leak
            absent.update(OWN)
    if not is_exact:
        absent.update(FLUTTER_MEMORIES)
        is_long = log.used.sum() >= _OWN_READINGS * design.elements or not design.is_random
        if not is_long or design.elements * design.states > _MOST_OWN_CELLS:
            absent.update(OWN)
    if log.inherited:  # a few free elements' own errors are known, or lost among the others'
        absent.update(OWN)
    # It differs from thermal noise only in that targeted readings are free of it.
    if not (log.inherited and np.ptp(log.inherited.targeted.astype(int))):
        absent.add("others")
    return [kind for kind in KINDS if kind not in absent]


def white_sizes(log: Log, level: Floats) -> dict[str, Floats | float]:
    """What multiplies the variance of each kind that no two readings share, at each reading."""
    others = np.where(log.inherited.targeted, 0.0, 1.0) if log.inherited else 0.0
    return {"thermal": 1.0, "jitter": level**2, "others": others}


def walsh_shares(states: int) -> dict[str, Floats]:
    """How each kind of own error spreads its variance over the Walsh functions."""
    number = np.arange(states)
    is_bit = np.isin(number, coarse_functions(states))
    return {"own_states": (number > 0) / states, "own_bits": is_bit / is_bit.sum()}


def own_variances(variances: dict[str, float], power: Floats, states: int) -> Floats:
    """Elements × Walsh functions: the variance of the real or imaginary part of each."""
    shares = walsh_shares(states)
    return np.outer(power / 2, sum(variances.get(name, 0) * shares[name] for name in OWN))


def kernels(
    blocks: Blocks,
    kinds: Collection[str],
    direction: Complexes,
    level: Floats,
    phasors: Complexes,
    power: Floats,
) -> dict[str, Floats]:
    """Blocks × places × places: the covariance of each kind of correlated noise, at variance 1.

    `phasors` is the direction of each element's field in each state, and `power` its square size.
    """
    along, sizes, found = blocks.take(direction), blocks.take(level), {}
    of_field = _gram(along[..., None])
    if "own_states" in kinds:
        scaled, signs = phasors * np.sqrt(power / 2)[:, None], bit_signs(blocks.design.states)
        by_bit = blocks.columns(scaled[..., None] * signs.T / np.sqrt(len(signs)))
        # An error that is alike in all states is part of the excitation.
        alike = _gram(along[..., None] * blocks.columns(scaled)) / blocks.design.states
        found["own_states"] = of_field * blocks.coincidences(power / 2) - alike
        found["own_bits"] = _gram(along[..., None] * by_bit.reshape(*along.shape, -1))
    if "rest" in kinds:
        turn = blocks.turn[blocks.index]
        found["rest"] = of_field * (turn == turn.T) if len(turn) == 1 else of_field
    of_level = sizes[:, :, None] * sizes[:, None, :]
    # The level and the phase of complex readings flutter independently.
    gaps, parts = np.divmod(np.arange(blocks.design.count + 1), blocks.design.repeat)
    for name, memory in FLUTTER_MEMORIES.items():
        correlation = np.exp(-np.minimum(gaps / memory, 50)) * (parts == 0)
        found[name] = correlation[blocks.gaps] * of_level
    return found


def _gram(values: Complexes) -> Floats:
    pairs = np.ascontiguousarray(values).view(np.float64)
    return np.asarray(pairs @ pairs.mT)
