"""The shifters' responses: what each element gives in each state, for an excitation of 1."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import hadamard

from arraycal._values.errors import InputError
from arraycal._values.types import Complexes, Floats, Ints

_LEAST_LIKENESS = 0.5  # to an ideal shifter; 1 is perfect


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
    if table_sign(table) == -1:
        table = table.conj()
    field = np.mean(table * ideal.conj(), axis=-1, keepdims=True)
    if np.any(np.abs(field) <= _LEAST_LIKENESS * np.abs(table).mean(axis=-1, keepdims=True)):
        raise InputError(
            "The shifter table does not turn once round the circle",
            "List the states in order, and check the unit of its phases",
        )
    return np.broadcast_to(table / field, (elements, len(ideal)))


def table_sign(table: ArrayLike) -> int | None:
    """-1 if the phase falls as the state rises, and 1 if it rises. Two states do neither."""
    values = np.asarray(table, dtype=np.complex128)
    if values.shape[-1] <= 2:
        return None
    ideal = ideal_response(values.shape[-1])
    return -1 if np.abs(values @ ideal).sum() > np.abs(values @ ideal.conj()).sum() else 1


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
