"""The kinds of rows. Each is a fast linear map from the elements' tables to the fields."""

import numpy as np

from arraycal._model.designs.coded import Coded, needs_transform
from arraycal._model.designs.dense import Dense, OneAtATime, check_solvable, written_out
from arraycal._model.designs.design import Design
from arraycal._model.designs.sweep import Sweep
from arraycal._model.designs.turns import find_turns
from arraycal._values.plans import Plan
from arraycal._values.readings import Readings, was_read

__all__ = [
    "Coded",
    "Dense",
    "Design",
    "OneAtATime",
    "Sweep",
    "check_solvable",
    "design_of",
    "needs_transform",
    "written_out",
]


def design_of(readings: Readings) -> Design:
    given, states = readings.states, readings.state_count or 1 << readings.bits
    repeat = 1 if readings.phase_rad is None else 2
    weights = None if readings.between_rad is None else np.exp(1j * readings.between_rad)
    is_plain = readings.trims is None or bool(np.all(readings.trims == readings.trims[0]))
    is_plain &= readings.path is None
    kind = Dense
    if readings.off is not None and readings.off.any():
        is_plain, weights = False, ~readings.off * (1 + 0j if weights is None else weights)
        usable = was_read(readings.power_mw) & ~readings.clipped
        if np.all(np.count_nonzero(~readings.off[usable], axis=1) <= 1):
            kind = OneAtATime
    if is_plain and repeat == 1 and isinstance(given, Plan) and needs_transform(given):
        return Coded(given)
    if is_plain and (turns := find_turns(given)):
        return Sweep(given, turns, states, weights, repeat)
    return kind(written_out(given), states, weights, repeat)
