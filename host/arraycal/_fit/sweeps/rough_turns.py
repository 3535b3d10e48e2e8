"""Turns of a sweep that fit worse than the others do."""

import numpy as np
from scipy.special import bdtrc

from arraycal._fit.significance import FALSE_ALARM_RATE, threshold
from arraycal._fit.solver import Fit
from arraycal._values.types import Floats

# Times the variance of the others. Shifters of one make do not differ fivefold in their errors.
DISTURBED_EXCESS = 25.0
_USUAL_OUTLIERS = 0.02  # of the readings, where there is interference


def excess_variances(fit: Fit) -> Floats:
    """By element, how many times too large its turn's residuals are; 1 if it may be chance."""
    blocks, posterior = fit.log.turn_blocks, fit.posterior
    squares = blocks.take(fit.kept * posterior.weighted**2 / np.maximum(posterior.precision, 1e-30))
    counts = blocks.take(fit.kept).sum(axis=1)
    mean = squares.sum(axis=1) / np.maximum(counts, 1)
    ratio = mean / (np.median(mean[counts > 0]) + 1e-30)
    # Neighbouring residuals are alike, so about half of the degrees of freedom count.
    dof = max(int(np.median(counts) - 2 * blocks.members.shape[1]) // 2, 1)
    is_beyond = (ratio * dof > threshold(len(ratio), dof, dof * (len(ratio) - 1) / 2)) & (mean > 1)
    excess = np.where(is_beyond, ratio, 1)
    # With too many of its readings set aside, the rest of a turn can be made to fit anything.
    lost = np.sum(blocks.index >= 0, axis=1) - counts
    rate = np.median(lost / np.maximum(counts + lost, 1)) + _USUAL_OUTLIERS
    is_gutted = bdtrc(np.maximum(lost - 1, 0), counts + lost, rate) < FALSE_ALARM_RATE
    excess[is_gutted & (lost > 2) & (lost > counts / 8)] = 2 * DISTURBED_EXCESS
    # So can a turn in which the source is said to have made two steps.
    stepping = blocks.turn[list(fit.model.steps)]
    excess[np.bincount(stepping[stepping >= 0], minlength=len(excess)) > 1] = 2 * DISTURBED_EXCESS
    excess[counts + lost == 0] = 1
    return np.asarray(
        np.maximum(blocks.by_element(np.broadcast_to(excess[:, None], blocks.members.shape)), 1)
    )
