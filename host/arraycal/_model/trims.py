"""The gain codes of a run. The terms that model them are sums of a few functions of the code."""

from dataclasses import dataclass

import numpy as np

from arraycal._values.readings import Readings
from arraycal._values.types import Complexes, Floats, States

# From the first code to the last, in nepers. Most chips span 16 dB within a factor of two.
USUAL_SPAN = 1.8


@dataclass(frozen=True, eq=False)
class Trims:
    """`codes` is readings × elements. `place` is a column that runs from 0 to 1 over the codes.

    `weight` is roughly each code's share of the power in the readings.
    """

    codes: States
    place: Floats
    weight: Floats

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
