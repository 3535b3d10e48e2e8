"""What an array is set to."""

from dataclasses import dataclass

import numpy as np

from arraycal._values.types import States


@dataclass(frozen=True, eq=False)
class Table:
    """Each element's phase state, and its steps of `trim_step_mdb` down from full gain."""

    states: States
    trims: States

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and np.array_equal(
            (self.states, self.trims), (other.states, other.trims)
        )
