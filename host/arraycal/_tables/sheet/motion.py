"""The columns of a sheet that follow a moving source."""

from collections.abc import Sequence

import numpy as np

from arraycal._tables.columns import Column
from arraycal._tables.look_angles import Sights, sights_in
from arraycal._tables.table import Table
from arraycal._values.types import Ints, States


def moving_source(
    table: Table, unused: Sequence[Column], rows: Ints, states: States | None, state_count: int
) -> Sights | None:
    """None unless theta and phi are a source's. `states` are a wide sheet's, for all its rows.

    The same titles often say where each row steers the beam. Such rows are ramps, which are neither
    random nor a sweep.
    """
    if not (sights := sights_in(table, unused, rows)):
        return None
    if states is not None:
        # These bring in scipy, which a sheet with no such columns should not have to wait for.
        from arraycal._model.designs import Dense
        from arraycal._model.designs.turns import find_turns

        if not (Dense(states[rows], state_count).is_random or find_turns(states[rows])):
            return None
    is_given = np.ones(len(table), bool)
    is_given[rows] = np.isfinite(sights.vectors[rows, 0])
    table.check(
        sights.columns[0],
        is_given,
        "is not part of a direction",
        "Give theta and phi in every row, or in a table of their own with [--look-angles]",
    )
    return sights
