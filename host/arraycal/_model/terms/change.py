"""How far the excitations have moved since the calibration that is the prior.

ln(excitation / earlier one) = what all share + a change of level + j · a change of phase

The change of phase is partly the element's own, and partly shared with the others on its chip.
Each part is Gaussian, with one variance for the whole array. They belong to the excitations, so
`_fit/anchored.py` solves for them, and this term only gives their priors.
"""

from arraycal._model.log import Log
from arraycal._model.signal import Model
from arraycal._model.terms.term import Prior, Term

# Consecutive elements on a chip. Where the chips are otherwise, their variance is found smaller.
CHIP_ELEMENTS = 4


class Change(Term):
    # 0.4 dB, and 8 degrees in all: what some tens of kelvin do to the difference between two chips.
    priors = {"level_change": Prior(0.05), "phase_change": Prior(0.1), "chip_change": Prior(0.1)}

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        is_tracked = log.inherited and log.inherited.anchor
        return super().usual_variances(log, model, is_exact) if is_tracked else {}


TERM = Change()
