"""The gain codes of a run. The terms that model them are sums of a few functions of the code."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraycal._values.readings import Readings
from arraycal._values.types import Bools, Complexes, Floats, Ints, States

# From the first code to the last, in nepers. Most chips span 16 dB within a factor of two.
USUAL_SPAN = 1.8
# The search for a step takes so many elements, and so many codes at first, to stay under a second.
_MOST_SEARCHED, _MOST_CODES = 48, 16
_STEPS = np.exp(0.25j * np.pi * np.arange(-3, 5))  # the fit finds the rest of the angle
_BETTER = 1.02  # than no step. A step that is not there costs one parameter, and no more


@dataclass(frozen=True, eq=False)
class GainFault:
    """A gain control that takes `taken[code]` when the element `source` is sent `code`."""

    words: str
    source: int
    taken: Ints


@dataclass(frozen=True, eq=False)
class Trims:
    """`codes` is readings × elements. `place` is a column that runs from 0 to 1 over the codes.

    `weight` is roughly each code's share of the power in the readings. `step` is the code from
    which the phase seems to be shifted, and by how many radians, if there is one. The `codes` of an
    element in `faults` are those that it took; all the others' are as they were sent.
    """

    codes: States
    place: Floats
    weight: Floats
    step: tuple[int, float] | None = None
    faults: Mapping[int, GainFault] = field(default_factory=dict)

    def with_faults(self, faults: Mapping[int, GainFault]) -> "Trims":
        codes = self.codes.copy()
        for element, fault in faults.items():
            codes[:, element] = fault.taken[self.codes[:, fault.source]]
        return replace(self, codes=codes, faults={**self.faults, **faults})

    def as_sent(self, by_code: NDArray[Any]) -> NDArray[Any]:
        """Elements × codes, from the codes that are taken to those that are sent.

        An element that takes another's code gains nothing from its own, just as if it were stuck.
        """
        sent = by_code.copy()
        for element, fault in self.faults.items():
            sent[element] = by_code[element, fault.taken * (fault.source == element)]
        return sent

    def centred(self, basis: Floats) -> Complexes:
        """Less its mean in the readings, so that an excitation is the element at its mean gain."""
        return np.asarray(basis - self.weight @ basis, dtype=np.complex128)


def trims_of(readings: Readings, repeat: int = 1) -> Trims | None:
    """None unless some element's trim moves. Each row is taken `repeat` times."""
    codes, count = readings.trims, readings.max_trim + 1
    if codes is None or np.all(codes == codes[0]):
        return None
    place = np.arange(count)[:, None] / (count - 1)
    uses = np.sum([np.bincount(column, minlength=count) for column in codes.T], axis=0)
    weight = uses * np.exp(-2 * USUAL_SPAN * place[:, 0])
    return Trims(
        np.repeat(codes, repeat, axis=0) if repeat > 1 else codes, place, weight / weight.sum()
    )


def phase_step(readings: Readings, usable: Bools, parts: Complexes) -> tuple[int, float] | None:
    """The step of phase with which the rows best explain the readings, whatever the excitations.

    `parts` is each shifter's response at each reading. Complex readings are correlated with each
    element's part, and powers with the product of each pair's.
    """
    assert readings.trims is not None
    codes, last = readings.trims[usable, :_MOST_SEARCHED], readings.max_trim
    parts = parts[usable, :_MOST_SEARCHED] * np.exp(-USUAL_SPAN * codes / last)
    parts, power = parts.astype(np.complex64), readings.power_mw[usable]
    if not power.any():
        return None
    power = np.minimum(power / power.mean(), 8).astype(np.float32)  # a spike counts for little

    def scores(code: int) -> Floats:
        low, high = parts * (codes < code), parts * (codes >= code)
        if readings.phase_rad is not None:
            field = np.sqrt(power) * np.exp(1j * readings.phase_rad[usable])
            # The shifters may shift either way. The wrong way correlates with nothing.
            both = np.array([field, field.conj()]).conj()
            sums = both @ low + _STEPS[:, None, None] * (both @ high)
        else:
            swing = (power - power.mean())[:, None]
            across = (swing * low).conj().T @ high * _STEPS[:, None, None]
            sums = (swing * low).conj().T @ low + (swing * high).conj().T @ high + across
            sums = (sums + across.conj().transpose(0, 2, 1)) * (1 - np.eye(low.shape[1]))
        return np.asarray(np.sum(np.abs(sums) ** 2, axis=(1, 2)))

    stride = -(-last // _MOST_CODES)
    found = {code: scores(code) for code in range(1, last + 1, stride)}
    near = max(found, key=lambda code: found[code].max())
    around = range(max(near - stride + 1, 1), min(near + stride, last + 1))
    found |= {code: scores(code) for code in around if code != near}
    best = max(found, key=lambda code: found[code].max())
    if found[best].max() <= _BETTER * found[best][_STEPS == 1][0]:
        return None
    return best, float(np.angle(_STEPS[found[best].argmax()]))
