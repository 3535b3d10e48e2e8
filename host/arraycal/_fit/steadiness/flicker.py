"""An element that comes and goes so fast that no stretch of the run differs from another.

Its level then adds noise along its own field. So the readings scatter most where that field lies
along the sum of all the others, and least where it lies across.
"""

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._fit.steadiness.scores import Evidence, capped_residuals
from arraycal._model.designs import Dense

# In a larger array one element's flicker is lost in the rest, and its error bars are wide anyway.
_MOST_CELLS = 1 << 20  # readings × elements
_LEAST_SIZE = 0.15  # rms; a shifter's own errors of level stay under this, which is 1.3 dB


def flicker(fit: Fit) -> Evidence:
    """By element, with the rms of its relative change."""
    design, used = fit.log.design, fit.log.used
    if not isinstance(design, Dense) or design.count * design.elements > _MOST_CELLS:
        return Evidence(np.zeros(design.elements), np.zeros(design.elements))
    tables = fit.model.excitations[:, None] * fit.now.responses * fit.log.moved[:, None]
    parts = (np.asarray(design.columns(tables).matrix) * fit.now.direction[:, None])[used]
    squares = capped_residuals(fit)[used] ** 2
    # Noise that grows with the level is the detector's or the source's.
    levels = np.vander(fit.now.level[used] / fit.now.level[used].mean(), 3)
    both = np.column_stack([squares, (parts**2).real / 2])
    both -= levels @ np.linalg.lstsq(levels, both)[0]
    excess, along = both[:, :1], both[:, 1:]
    score = np.maximum(np.sum(excess * along, axis=0), 0)
    chi_square = score**2 / (np.sum((excess * along) ** 2, axis=0) + 1e-100)
    size = np.sqrt(score / (np.sum(along**2, axis=0) + 1e-100))
    return Evidence(chi_square / threshold(design.elements) * (size > _LEAST_SIZE), size)
