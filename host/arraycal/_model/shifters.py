"""The shifters' responses: what each element gives in each state, for an excitation of 1."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import hadamard

from arraycal._values.errors import InputError
from arraycal._values.types import Bools, Complexes, Floats, Ints

LEAST_LIKENESS = 0.5  # to an ideal shifter; 1 is perfect
# A delay line spans any number of turns, in steps that are alike: within 45 degrees rms.
_EVEN_STEPS = 0.7
_FEWEST_DELAY_STATES = 8  # the steps of fewer are alike too often by chance
_LEAST_TURNING = 0.25  # of a table's elements. With fewer, the table is at fault and not they


def ideal_response(states: int) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * np.arange(states) / states))


def shifter_responses(
    elements: int, bits: int, known: ArrayLike | None = None, state_count: int | None = None
) -> Complexes:
    """Elements × states. A `known` table is scaled to an excitation of 1, and made to advance."""
    ideal = ideal_response(state_count or 1 << bits)
    if known is None:
        return np.broadcast_to(ideal, (elements, len(ideal)))
    table = np.asarray(known, dtype=np.complex128)
    if table.shape not in (ideal.shape, (elements, len(ideal))) or not np.isfinite(table).all():
        size = f"{state_count} states" if state_count else f"{bits} bits"
        raise InputError(
            f"The shifter table does not fit {elements} elements of {size}",
            f"Give {len(ideal)} complex responses, for all elements or for each",
        )
    table = np.atleast_2d(table)
    if not is_shifter_table(table):
        raise InputError(
            "The shifter table does not go round the circle",
            "List the states in order, and check the unit of its phases",
        )
    if table_sign(table) == -1:
        table = table.conj()
    field = np.mean(table * reference_response(table).conj(), axis=1, keepdims=True)
    # What was measured of a dead channel is noise, so it takes the mean of the others.
    is_used = turning(table) & (np.abs(field[:, 0]) > 0.1 * np.abs(table).mean(axis=1))
    table = table / np.where(is_used[:, None], field, 1)
    table[~is_used] = table[is_used].mean(axis=0) if is_used.any() else ideal
    return np.broadcast_to(table, (elements, len(ideal)))


def turning(table: Complexes) -> Bools:
    """Which rows go round the circle as the state rises: once, or as a delay line does."""
    states, step = table.shape[1], _mean_step(table)
    is_delay = (np.abs(step) > _EVEN_STEPS) & (np.abs(np.angle(step)) * states > 2 * np.pi)
    is_once = np.maximum(_likeness(table), _likeness(table.conj())) > LEAST_LIKENESS
    return np.asarray(is_once | (is_delay & (states >= _FEWEST_DELAY_STATES)))


def is_shifter_table(table: Complexes) -> bool:
    return bool(turning(table).mean() >= _LEAST_TURNING)


def reference_response(table: Complexes) -> Complexes:
    """The shift that is taken out of each row of an advancing table, to leave its excitation.

    That is the ideal one, except for delay lines that are far from one turn. Theirs is the phase
    that the rows share, from 0 in state 0.
    """
    rows = table[turning(table)]
    if not len(rows) or np.median(_likeness(rows)) > LEAST_LIKENESS:
        return ideal_response(table.shape[1])
    unit = np.exp(1j * np.angle(rows))
    shared = np.linalg.eigh(unit.T @ unit.conj())[1][:, -1]
    return np.asarray(np.exp(1j * np.angle(shared * shared[0].conj())))


def table_sign(table: ArrayLike) -> int | None:
    """-1 if the phase falls as the state rises, and 1 if it rises. Two states do neither."""
    rows = np.atleast_2d(np.asarray(table, dtype=np.complex128))
    if rows.shape[1] <= 2:
        return None
    rows = rows[turning(rows)] if turning(rows).any() else rows
    rising, falling = _likeness(rows).mean(), _likeness(rows.conj()).mean()
    if max(rising, falling) > LEAST_LIKENESS:
        return -1 if falling > rising else 1
    return -1 if _mean_step(rows).sum().imag < 0 else 1


def _likeness(table: Complexes) -> Floats:
    size = np.abs(table).sum(axis=1)
    return np.asarray(np.abs(table @ ideal_response(table.shape[1]).conj()) / (size + 1e-300))


def _mean_step(table: Complexes) -> Complexes:
    return np.asarray(np.exp(1j * np.diff(np.angle(table))).mean(axis=1))


def has_bits(states: int) -> bool:
    """Whether the states are the settings of two or more switched sections."""
    return states > 2 and states.bit_count() == 1


@cache
def walsh(states: int) -> Floats:
    """Errors by state are sums of these functions, the first of which is constant.

    For a shifter that is not made of bits, Hartley's take the place of Walsh's.
    """
    if states.bit_count() == 1:
        return np.asarray(hadamard(states), dtype=np.float64)
    angle = 2 * np.pi * np.outer(np.arange(states), np.arange(states)) / states
    return np.asarray(np.cos(angle) + np.sin(angle))


def coarse_functions(states: int) -> Ints:
    """Which of those are the errors of one bit, or else of the two slowest harmonics."""
    number = np.arange(states)
    if states.bit_count() == 1:
        return np.flatnonzero(np.bitwise_count(number) == 1)
    return np.flatnonzero((number > 0) & (np.minimum(number, states - number) <= 2))


def bit_signs(states: int) -> Floats:
    """Bits × states: 1 where the bit is clear and -1 where it is set."""
    return walsh(states)[coarse_functions(states)]
