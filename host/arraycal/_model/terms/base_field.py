"""The whole array's field at a sweep's base, which is free. Each turn is measured against it.

    field = total + Σ (element now − element at the base)

The sum rule ties it to the rest: the elements at the base and the leak must add up to the total.
"""

from dataclasses import replace

import numpy as np

from arraycal._model.log import FINEST, Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.term import Prior, Term
from arraycal._values.types import Complexes, Floats

_FREE = 1e6


class BaseField(Term):
    priors = {"total": Prior(np.inf, np.inf)}

    def apply(self, model: Model, signal: Signal) -> Signal:
        return replace(signal, added=signal.added + model.phasor("total"))

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        return {} if now.signal.log.design.base is None else {"total": now.of_a_constant}

    def at_base(self, model: Model, now: Prediction) -> dict[str, Complexes]:
        return {"total": np.array([1, 1j])}

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        return {}

    def fixed_variances(self, log: Log) -> dict[str, Floats]:
        """Holding it real pins the common phase, which power cannot see."""
        return {"total": np.array([_FREE, _FREE if log.is_complex else FINEST**4])}


def sum_rule(model: Model, now: Prediction) -> tuple[complex, Complexes] | None:
    """What the rule leaves over, and its derivatives by the excitations. None with no base."""
    design = now.signal.log.design
    if design.base is None:
        return None
    at_base = now.responses[np.arange(design.elements), design.base]
    left = model.phasor("total") - model.phasor("leak") - complex(model.excitations @ at_base)
    return left, -at_base


def constants(
    signal: Signal, excitations: Complexes, constant: complex
) -> tuple[Complexes, dict[str, complex]]:
    """A start's excitations and parameters, from the `constant` field that it found beside them."""
    log, base = signal.log, signal.log.design.base
    if base is None:
        return excitations, {"leak": constant}
    rotation = 1 if log.is_complex else np.exp(-1j * np.angle(constant))
    excitations, total = excitations * rotation, complex(constant * rotation)
    at_base = complex(excitations @ signal.responses[np.arange(len(base)), base])
    return excitations, {"total": total, "leak": total - at_base}


TERM = BaseField()
