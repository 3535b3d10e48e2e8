"""Terms that are linear at one stage of the signal, and so need give only their bases."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.term import Term, combined
from arraycal._model.trims import Trims
from arraycal._values.types import Complexes, Floats


class ResponseTerm(Term):
    """Adds to the logarithm of the response that all the shifters share."""

    def bases(self, log: Log) -> dict[str, Complexes]:
        """States × parameters."""
        return {}

    def apply(self, model: Model, signal: Signal) -> Signal:
        return replace(signal, response=signal.response + combined(self.bases(signal.log), model))

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        log = now.signal.log
        if not (bases := self.bases(log)):
            return {}
        tables = model.excitations[:, None] * now.responses
        moves = log.design.forward_shared(tables, model.wiring, np.hstack(list(bases.values())))
        edges = np.cumsum([basis.shape[1] for basis in bases.values()])[:-1]
        columns = np.split((now.direction[:, None] * moves).real, edges, axis=1)
        return dict(zip(bases, columns, strict=True))

    def at_base(self, model: Model, now: Prediction) -> dict[str, Complexes]:
        log = now.signal.log
        held = np.arange(log.design.elements), log.design.base
        parts = model.excitations * now.responses[held]
        return {name: -parts @ basis[model.wiring[held]] for name, basis in self.bases(log).items()}


class GainTerm(Term):
    """Adds to the logarithm of the gain at each trim."""

    # Whether each element has parameters of its own.
    is_own: ClassVar[bool] = False

    def bases(self, trims: Trims) -> dict[str, Complexes]:
        """Codes × parameters."""
        return {}

    def left_out(self, trims: Trims) -> dict[str, Complexes]:
        """The same for those that a long run has no room to fit, which widen the error bars."""
        return {}


class SourceTerm(Term):
    """Adds to the logarithm of the source's amplitude, and for complex readings to its phase."""

    def bases(self, count: int, log: Log, model: Model) -> dict[str, Floats]:
        """`count` readings × parameters."""
        return {}

    def apply(self, model: Model, signal: Signal) -> Signal:
        return replace(
            signal, source=signal.source + combined(self.real_bases(signal.log, model), model)
        )

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        bases = self.real_bases(now.signal.log, model)
        return {name: now.level[:, None] * basis for name, basis in bases.items()}

    def real_bases(self, log: Log, model: Model) -> dict[str, Floats]:
        bases = self.bases(log.design.count // log.design.repeat, log, model)
        return {name: log.receiver.source_basis(basis) for name, basis in bases.items()}


class LawTerm(Term):
    """Adds to the detector's error in nepers, as a function of the amplitude that it read."""

    lasts = is_suspect = True

    def bases(self, amplitude: Floats, top: float) -> dict[str, Floats]:
        """Readings × parameters, each zero at an amplitude of 1. `top` is the largest read."""
        return {}

    def apply(self, model: Model, signal: Signal) -> Signal:
        bases = self.bases(np.abs(signal.amplitude), signal.log.top)
        return replace(signal, law=signal.law + combined(bases, model))

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        if now.signal.log.is_complex:
            return {}
        bases = self.bases(as_shown(now.smooth, model), now.signal.log.top)
        return {name: -now.smooth[:, None] * basis for name, basis in bases.items()}

    def free_variances(self, log: Log, model: Model) -> dict[str, float]:
        return dict.fromkeys(self.priors, 0.5**2)


def as_shown(amplitude: Floats, model: Model) -> Floats:
    """Roughly what the detector reads for a true amplitude. Its slope is most of its law."""
    return np.asarray(amplitude ** (1 / (1 + model.scalar("slope"))))
