"""Answers that the readings cannot rule out. Near ones widen the error bars; far ones void them."""

from dataclasses import dataclass

import numpy as np

from arraycal._fit.significance import FALSE_ALARM_RATE
from arraycal._fit.solver import Fit
from arraycal._fit.starts.spectral import aligned
from arraycal._model.signal import typical_size
from arraycal._values.types import Bools, Complexes, Floats

# Rows with a pattern repeat whatever the model lacks, so that their readings are not independent.
# On real steering ramps, the evidence between twins is overstated by up to about this much.
_PATTERNED = 8.0
FAR = (
    0.3  # of an element: 17 degrees or 3 dB, where an error bar no longer describes the uncertainty
)
_HARMLESS = 0.1  # of a typical element
_MOST_MOVED = 0.1  # of the array's power; past that, no element has a reference to stand on


@dataclass(frozen=True, eq=False)
class Alternative:
    """`chance` is that of being right: one number, or for a sweep's roots one for each element."""

    excitations: Complexes
    chance: Floats | float
    only_near: bool = False  # whether it is to be ignored if it is far


def alternative_to(best: Fit, excitations: Complexes, more_deviance: float) -> Alternative:
    evidence = more_deviance / (_PATTERNED if best.log.design.is_patterned else 1)
    odds = np.exp(-max(evidence, 0) / 2)
    return Alternative(
        aligned(excitations, best.model.excitations, best.log.has_mirror_image), odds / (1 + odds)
    )


def weigh_alternatives(
    fit: Fit, variances: Floats, alternatives: list[Alternative]
) -> tuple[Floats, Bools]:
    """What to add to the variances along and across, and the elements that are ambiguous."""
    value = fit.model.excitations
    far = np.maximum(FAR * np.abs(value), _HARMLESS * typical_size(fit.log, fit.model))
    far = np.maximum(far, 3 * np.sqrt(variances.sum(axis=0)))
    added, ambiguous = np.zeros(variances.shape), np.zeros(len(value), dtype=bool)
    for alternative in alternatives:
        apart = (alternative.excitations - value) * np.exp(-1j * np.angle(value))
        if alternative.only_near and np.any(np.abs(apart) > far):
            continue
        is_open = np.asarray(alternative.chance > FALSE_ALARM_RATE)
        # However slim its chance, an open alternative is brought within four deviations.
        share = np.maximum(alternative.chance, 1 / 16) * is_open
        added = np.maximum(added, share * np.array([apart.real, apart.imag]) ** 2)
        # A turn's other root is the only alternative that it has, so an unlikely one may lie
        # farther off.
        reach = np.sqrt(2 * share) if is_open.ndim else is_open
        differs = reach * np.abs(apart) > far
        # A turn's two roots leave the others as they are, unless it is left in a new state.
        stands_alone = is_open.ndim > 0 and fit.log.is_tidy
        moved = np.sum(np.abs(value[differs]) ** 2) / np.sum(np.abs(value) ** 2)
        ambiguous |= differs | (
            differs.any() and not stands_alone and (moved > _MOST_MOVED or is_open.ndim > 0)
        )
    return added, ambiguous
