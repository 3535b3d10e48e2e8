"""How far the excitations have moved since the calibration that is the prior.

ln(excitation / earlier one) = what all share + a change of level + j · a change of phase

Both changes are Gaussian, with one variance each for the whole array. They belong to the
excitations, so `_fit/anchored.py` solves for them, and this term only gives their priors.
"""

from arraycal._model.log import Log
from arraycal._model.signal import Model
from arraycal._model.terms.term import Prior, Term


class Change(Term):
    # 0.4 dB and 9 degrees: what some tens of kelvin do to the difference between two chips.
    priors = {"level_change": Prior(0.05), "phase_change": Prior(0.15)}

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        is_tracked = log.inherited and log.inherited.anchor
        return super().usual_variances(log, model, is_exact) if is_tracked else {}


TERM = Change()
