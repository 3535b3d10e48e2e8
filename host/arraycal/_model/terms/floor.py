"""A power that the detector adds to every reading. Noise raises the mean by about its variance."""

from dataclasses import replace

import numpy as np

from arraycal._model.log import FINEST, Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.term import MISLEADING, Prior, Term
from arraycal._values.types import Floats


class Floor(Term):
    priors = {"floor": Prior(1.0, np.inf)}  # in the variance of the noise
    lasts = True

    def apply(self, model: Model, signal: Signal) -> Signal:
        return replace(signal, floor=signal.floor + model.scalar("floor"))

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        return {} if now.signal.log.is_complex else {"floor": 0.5 / now.smooth[:, None]}

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        noise = max(model.variances["thermal"], FINEST**2)
        return {"floor": (self.priors["floor"].usual * noise) ** 2}

    def free_variances(self, log: Log, model: Model) -> dict[str, float]:
        return {"floor": 100 * model.variances["floor"]}

    def other_guesses(self, log: Log) -> list[dict[str, float]]:
        """The powers of random rows reach down to zero, so a floor shows as their least."""
        if log.is_complex or not log.design.is_random:
            return []
        floor = float(np.quantile(log.amplitude[log.used], 0.02) ** 2)
        return [{"floor": floor}] if floor > 2 * MISLEADING else []

    def misleads(self, model: Model, signal: Signal) -> bool:
        return abs(signal.floor) > MISLEADING


TERM = Floor()
