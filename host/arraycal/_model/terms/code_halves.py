"""A constant field in each Hadamard block.

Within a block each element takes two states, so half of its own error is a constant. Where own
errors are not fitted, the shared response would be bent to explain that.
"""

from dataclasses import replace

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.term import Prior, Term
from arraycal._values.types import Floats

_MOST_BLOCKS = 24  # more of them average out


class CodeHalves(Term):
    priors = {"halves": Prior(0.02, np.inf)}  # of the rms amplitude

    def apply(self, model: Model, signal: Signal) -> Signal:
        fields = model.shared["halves"].copy().view(np.complex128)
        return replace(signal, added=signal.added + fields[signal.log.design.code_block])

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        if "halves" not in model.variances:
            return {}
        block = now.signal.log.design.code_block
        within = block[:, None] == np.arange(block[-1] + 1)
        return {"halves": (within[..., None] * now.of_a_constant[:, None]).reshape(len(block), -1)}

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        design = log.design
        if is_exact or log.inherited or design.states == 2 or design.code_block[-1] >= _MOST_BLOCKS:
            return {}
        return super().usual_variances(log, model, is_exact)


TERM = CodeHalves()
