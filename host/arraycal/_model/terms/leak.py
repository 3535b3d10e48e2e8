"""Leakage: a field that no shifter changes. Beside one-bit elements it is the direct path.

field = leak + Σ elements
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal, typical_size
from arraycal._model.terms.term import Finding, Fitted, Prior, Term
from arraycal._values.fitted import FittedTerm
from arraycal._values.result import Bench
from arraycal._values.types import DB_PER_NEPER, Complexes, Floats

_NOTABLE = 0.5  # of a typical element; less costs a fraction of a degree


class Leak(Term):
    priors = {"leak": Prior(0.1, np.inf)}  # in typical elements: 20 dB under one
    is_suspect = True
    captions = {"leakage_db": ("Leakage, against the median element", "{:+.1f} dB")}

    def apply(self, model: Model, signal: Signal) -> Signal:
        return replace(signal, added=signal.added + _is_seen(signal.log) * model.phasor("leak"))

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        return {"leak": _is_seen(now.signal.log) * now.of_a_constant}

    def at_base(self, model: Model, now: Prediction) -> dict[str, Complexes]:
        return {"leak": np.array([-1, -1j])}

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        # Elements that never moved are part of the leak, and a direct path may be all of the field.
        elements = self.priors["leak"].usual ** 2 + np.sum(~log.moved)
        return {"leak": elements * typical_size(log, model) ** 2 + (log.design.states == 2)}

    def first_variances(self, log: Log, model: Model, usual: dict[str, float]) -> dict[str, float]:
        found = min(abs(model.phasor("leak")), 3 * typical_size(log, model))
        return {"leak": 9 * usual["leak"] + found**2}

    def free_variances(self, log: Log, model: Model) -> dict[str, float]:
        return {"leak": (log.design.elements * typical_size(log, model)) ** 2}

    def is_notable(self, values: Floats, log: Log, model: Model) -> bool:
        return bool(log.moved.all() and np.abs(values).max() > _NOTABLE * typical_size(log, model))

    def inherited(self, fitted: Mapping[str, FittedTerm]) -> dict[str, FittedTerm]:
        """The earlier leak is part of the predicted field, so only its error is left to fit."""
        return {"leak": FittedTerm((0, 0), fitted["leak"].sigma)} if "leak" in fitted else {}

    def known_from(self, bench: Bench, typical: float) -> dict[str, FittedTerm]:
        """A result has its size and not its phase, so it is fitted again."""
        if bench.leakage_db is None:
            return {}
        return {"leak": FittedTerm((0, 0), typical * 10 ** (bench.leakage_db / 20))}

    def finding(self, fitted: Fitted) -> Finding | None:
        log, values = fitted.log, fitted.proven(self)
        size = 0 if values is None else np.hypot(*values) / typical_size(log, fitted.model)
        if size <= _NOTABLE or not log.moved.all():
            return None
        level_db = DB_PER_NEPER * float(np.log(size))
        warning = (
            f"There is leakage past the shifters, at {level_db:+.1f} dB against the median "
            "element, which was allowed for. Check the shielding, and that no element is missing."
        )
        return Finding((warning,) if log.design.states > 2 else (), {"leakage_db": level_db})


def _is_seen(log: Log) -> bool:
    """In a sweep, the leak is part of the field at the base, and shows only in the sum rule."""
    return log.design.base is None


TERM = Leak()
