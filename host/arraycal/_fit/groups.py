"""Groups of neighbouring elements, which may share a chip, a tile or a cable."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraycal._values.types import Ints

_MOST_FOR_EVERY_RANGE = 12  # elements; a larger array is built of blocks of 2, 4, 8 and so on


@dataclass(frozen=True, eq=False)
class Groups:
    """Each runs from element `first` up to `stop`. The single elements come first, in order."""

    first: Ints
    stop: Ints

    def __len__(self) -> int:
        return len(self.first)

    def members(self, group: int) -> tuple[int, ...]:
        return tuple(range(self.first[group], self.stop[group]))

    def sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """Of each group, where the last axis is by element."""
        totals = np.concatenate([0 * values[..., :1], np.cumsum(values, axis=-1)], axis=-1)
        return np.asarray(totals[..., self.stop] - totals[..., self.first])

    def only(self, chosen: Ints) -> "Groups":
        return Groups(self.first[chosen], self.stop[chosen])


@lru_cache(maxsize=4)
def neighbour_groups(elements: int) -> Groups:
    """None has over half of the elements: power cannot tell that from a change of the others."""
    half = max(elements // 2, 1)
    if elements <= _MOST_FOR_EVERY_RANGE:
        spans = [(at, size) for size in range(1, half + 1) for at in range(elements - size + 1)]
    else:
        sizes = (1 << power for power in range(half.bit_length()))
        spans = [(at, size) for size in sizes for at in range(0, elements, size)]
    first, size = np.array(spans).T
    return Groups(first, np.minimum(first + size, elements))
