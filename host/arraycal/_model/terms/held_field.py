"""The error of the field that is held during targeted readings.

Only a few elements move in those, so all the others' errors add up to one constant.
"""

from dataclasses import replace

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.term import Prior, Term
from arraycal._values.types import Floats


class HeldField(Term):
    priors = {"held": Prior(np.inf, np.inf)}

    def apply(self, model: Model, signal: Signal) -> Signal:
        assert signal.log.inherited
        error = signal.log.inherited.targeted * model.phasor("held")
        return replace(signal, added=signal.added + error)

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        inherited = now.signal.log.inherited
        if not (inherited and inherited.targeted.any()):
            return {}
        return {"held": inherited.targeted[:, None] * now.of_a_constant}

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        return {}

    def fixed_variances(self, log: Log) -> dict[str, Floats]:
        return {"held": np.full(2, log.inherited.held_sigma**2)} if log.inherited else {}


TERM = HeldField()
