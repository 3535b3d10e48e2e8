"""Which Wheeler formula suits each frequency, and how far to trust it where none is known to."""

import numpy as np

from arraycal._values.types import Bools, Complexes, Floats
from arraycal.antenna._feed import Feed
from arraycal.antenna._formulas import FORMULAS, upper_bound

_AT_THE_BOUND = 0.005  # less than the analyser can tell
_LEAST_OF_CIRCUIT = 0.04  # in efficiency: a cap is seldom better than this, so less needs no flag


def advised_formulas(
    feed: Feed, free: Complexes, capped: Complexes, *, line_is_known: bool
) -> tuple[str, ...]:
    """The circuit that was fitted, or else `modified`, which no lossless line can upset.

    Behind a known line, a circuit formula that meets the upper bound needs no fit to vouch for it.
    """
    advised = np.full(len(free), "modified", dtype=object)
    for name, is_fitted in (("resistance", ~feed.is_parallel), ("conductance", feed.is_parallel)):
        formula = FORMULAS[name]
        efficiency = formula.efficiency(formula.quantity(free), formula.quantity(capped))
        meets = np.abs(efficiency - upper_bound(free, capped)) < _AT_THE_BOUND
        advised[np.where(feed.explained, is_fitted, meets & line_is_known)] = name
    return tuple(advised)


def widened(
    feed: Feed, advised: tuple[str, ...], best: Floats, sigma: Floats, lowest: Floats, bound: Floats
) -> tuple[Floats, Bools]:
    """The advised formula's uncertainty, and where that of the circuit is most of it."""
    # With no circuit to go by, the truth may be anywhere from the lowest formula to the bound.
    apart = np.fmax(np.abs(bound - best), np.abs(lowest - best)) / np.sqrt(3)
    apart *= np.array(advised) == "modified"
    total, of_circuit = np.hypot(sigma, apart), feed.sigma + apart
    is_possible = np.abs(best - 0.5) <= 0.5  # any other has a flag that says more
    return total, (of_circuit > _LEAST_OF_CIRCUIT) & (2 * of_circuit**2 > total**2) & is_possible
