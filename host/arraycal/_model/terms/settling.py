"""A detector that has not finished settling, so that each reading keeps a share of the one before.

reading = (1 − share) · settled + share · the reading before,   in dB, amplitude or power
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_banded

from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.families import as_shown
from arraycal._model.terms.term import MISLEADING, Finding, Fitted, Prior, Term
from arraycal._values.fitted import FittedTerm
from arraycal._values.result import Bench
from arraycal._values.types import Floats

_NOTABLE = 0.03  # less costs a fraction of a degree
_PLAIN_RESPONSE = 0.05  # rms: 3 degrees


class Settling(Term):
    priors = {"settling": Prior(0.02, 0.2, (-0.3, 0.9), first=0.25)}
    captions = {"settling": ("Share kept of the reading before", "{:.0%}")}
    lasts = is_suspect = True

    def apply(self, model: Model, signal: Signal) -> Signal:
        log, share, power = signal.log, model.scalar("settling"), model.settles_in
        before = np.where(log.follows, np.roll(log.amplitude, 1), log.amplitude)
        if not power:
            return replace(
                signal, amplitude=(signal.amplitude / before**share) ** (1 / (1 - share))
            )
        mixed = (signal.amplitude**power - share * before**power) / (1 - share)
        return replace(signal, amplitude=np.sign(mixed) * np.abs(mixed) ** (1 / power))

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        signal, log, smooth = now.signal, now.signal.log, now.smooth
        if log.is_complex:
            return {}
        if signal.response.any() and np.exp(signal.response).std() < _PLAIN_RESPONSE:
            # So little unevenness is largely fitted noise, which would pass for settling.
            known = np.take_along_axis(log.known, model.wiring, axis=1)
            plain = log.design.forward(model.excitations[:, None] * (known - now.responses))
            noise = np.maximum(smooth**2 - np.abs(now.bare) ** 2, 1e-100)
            smooth = np.sqrt(np.abs(now.bare + plain) ** 2 + noise)
        lag = log.follows * (not model.settles_at_once) * _lag(as_shown(smooth, model), model)
        return {"settling": (-(1 + model.scalar("slope")) * now.smooth * lag)[:, None]}

    def added_variance(
        self, model: Model, now: Prediction, outliers: Floats | float
    ) -> Floats | float:
        log, share = now.signal.log, model.scalar("settling")
        if not share:
            return 0.0
        # What the detector showed before the first reading, or before a gap, is not known.
        unknown = ~log.follows & ~(log.inherited.targeted if log.inherited else np.False_)
        # Nor is it known whether an outlier went through the detector's memory.
        return np.asarray(
            share**2 * (unknown * np.mean(np.diff(now.fitted) ** 2) + np.roll(outliers, 1))
        )

    def largest_variances(self, values: dict[str, Floats]) -> dict[str, float]:
        """No detector runs ahead of its input."""
        is_ahead = "settling" in values and values["settling"][0] < 0
        return {"settling": self.priors["settling"].usual ** 2} if is_ahead else {}

    def free_variances(self, log: Log, model: Model) -> dict[str, float]:
        return {"settling": 0.5**2}

    def is_notable(self, values: Floats, log: Log, model: Model) -> bool:
        return bool(np.abs(values).max() > 2 * _NOTABLE)

    def other_guesses(self, log: Log) -> list[dict[str, float]]:
        """The powers of random rows are independent, so settling shows as their correlation."""
        if log.is_complex or not log.design.is_random:
            return []
        level = np.log(np.maximum(log.amplitude[log.used], 1e-3))
        level -= level.mean()
        share = float(level[1:] @ level[:-1] / (level @ level + 1e-30))
        return [{"settling": min(share, 0.8)}] if share > 3 * MISLEADING else []

    def misleads(self, model: Model, signal: Signal) -> bool:
        return abs(model.scalar("settling")) > MISLEADING

    def known_from(self, bench: Bench, typical: float) -> dict[str, FittedTerm]:
        return {"settling": FittedTerm((bench.settling or 0,), self.priors["settling"].usual)}

    def finding(self, fitted: Fitted) -> Finding | None:
        values = fitted.proven(self)
        if values is None or values[0] <= _NOTABLE:
            return None
        if values[0] >= 1:
            return Finding(impossible="a detector that never settles")
        warning = (
            f"The detector had not finished settling: each reading holds {values[0]:.0%} of the "
            "one before, which was corrected. Wait longer before each reading (--settle-us)."
        )
        return Finding((warning,), {"settling": float(values[0])})


def _lag(shown: Floats, model: Model) -> Floats:
    """The derivative of the logarithm of the settled amplitude by the share."""
    share, power = model.scalar("settling"), model.settles_in
    aim = shown**power if power else np.log(shown)
    memory = np.outer([1, -share], np.ones(len(aim)))
    output = aim[0] + solve_banded((1, 0), memory, (1 - share) * (aim - aim[0]))
    gap = (aim - np.append(aim[0], output[:-1])) / (1 - share)
    return np.asarray(gap / (power * aim) if power else gap)


TERM = Settling()
