"""What an array is set to."""

from dataclasses import dataclass

import numpy as np

from arraycal._values.types import Bools, States


@dataclass(frozen=True, eq=False)
class Table:
    """Each element's phase state, and its steps of `trim_step_mdb` down from full gain."""

    states: States
    trims: States

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and np.array_equal(
            (self.states, self.trims), (other.states, other.trims)
        )


@dataclass(frozen=True, eq=False)
class Correction:
    """A table that was `applied` in place of the one `commanded`, to take out the array's drift.

    The drift is that since the baseline which was measured at `baseline_at`. Times are ISO 8601.
    """

    commanded: Table
    applied: Table
    baseline_at: str | None
    applied_at: str

    def repeats(self, other: "Correction") -> bool:
        mine, theirs = ((each.commanded, each.applied, each.baseline_at) for each in (self, other))
        return mine == theirs


def matches(one: Table, other: Table) -> Bools:
    """Where an element has the same state and trim in both."""
    return np.asarray((one.states == other.states) & (one.trims == other.trims))
