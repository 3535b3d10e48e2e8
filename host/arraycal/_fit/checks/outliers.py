"""Readings that the others contradict: interference, dropouts, and clipping that had no flag."""

import numpy as np

from arraycal._fit.posterior import Posterior, Problem
from arraycal._fit.significance import threshold
from arraycal._model.log import Log, resolution
from arraycal._values.types import SIGMAS_PER_MEDIAN, Bools, Floats

ASIDE = 1e3  # an outlier is given this many times its own square as variance, and so no weight
_FEWEST_PINNED = 3


def outlier_variances(problem: Problem, posterior: Posterior) -> Floats:
    """The variance that sets each outlier aside, and 0 for the other readings.

    Each reading is held against what all the others predict, so one that was set aside can return.
    """
    used, before = problem.log.used, problem.model.outlier_variance
    precision = np.maximum(posterior.precision, 1e-30)
    residual = posterior.weighted / precision
    spread = np.maximum(1 / precision - before, problem.white - before) + 1e-30
    sigmas = np.abs(residual) / np.sqrt(spread)
    # Outliers swell the variances, and a fit that is still on its way has them too small.
    scatter = SIGMAS_PER_MEDIAN * float(np.median(sigmas[used]))
    if problem.log.inherited:  # an element whose top bit has stuck moves half of the readings
        scatter = upper_spread(sigmas[used])
    scale = np.maximum(
        max(scatter, min(1.5 * scatter, 1), 0.1), _scatter_of_turns(sigmas, problem.log)
    )
    limit = threshold(int(used.sum()), dof=sum(posterior.freedom.values()))
    return np.where(used & (sigmas**2 > limit * scale**2), ASIDE * residual**2, 0.0)


def upper_spread(values: Floats) -> float:
    """The standard deviation about zero, from the upper quartile of the sizes."""
    return float(np.quantile(np.abs(values), 0.75)) / 1.15


def first_outlier_variances(residual: Floats, log: Log) -> tuple[Floats, float]:
    """The same for the residuals of a start, with the variance of the rest.

    A start knows no term and no kind of noise, so only what is twice as far out is set aside.
    """
    used, size = log.used, np.abs(residual)
    scatter = np.maximum(SIGMAS_PER_MEDIAN * np.median(size[used]), _scatter_of_turns(size, log))
    is_far = used & (residual**2 > 4 * threshold(int(used.sum())) * scatter**2 + 1e-8)
    return np.where(is_far, ASIDE * residual**2, 0.0), float(np.mean(residual[used & ~is_far] ** 2))


def _scatter_of_turns(sizes: Floats, log: Log) -> Floats | float:
    """A turn that misfits throughout has a fault, which must not be hidden as so many outliers."""
    if not log.design.has_turns:
        return 0.0
    blocks = log.turn_blocks
    return np.asarray(blocks.medians(blocks.take(sizes))[blocks.turn])


def pinned(power_mw: Floats, usable: Bools) -> Bools:
    """Readings that share the very highest or lowest value, as clipping leaves them."""
    found = np.zeros(len(usable), dtype=bool)
    if usable.any():
        for end in (power_mw[usable].min(), power_mw[usable].max()):
            at_end = usable & (power_mw == end)
            found |= at_end & (at_end.sum() >= _FEWEST_PINNED)
    return found


def beyond_range(power_mw: Floats, fitted_mw: Floats, suspects: Bools, others: Bools) -> Bools:
    """The suspects at each end, unless the others say that they belong there."""
    excess = np.sqrt(fitted_mw) - np.sqrt(np.maximum(power_mw, 0))
    noise, beyond = np.median(np.abs(excess[others])), np.zeros(len(suspects), dtype=bool)
    high = power_mw > np.median(power_mw[others])
    step = resolution(np.sqrt(power_mw[others])) / 2 + 1e-4
    for end, sign in ((suspects & high, 1), (suspects & ~high, -1)):
        if end.any():
            beyond |= end & (sign * np.mean(excess[end]) > noise + step * np.sqrt(power_mw[end][0]))
    return beyond
