"""What several logs of one array say together about its shifters.

The logarithm of every shifter's response is a sum of the shared response's terms and of its own
errors. Each fit gives the information on those that is left when all else is integrated out, and
information adds. A log is then solved with the response that the *other* logs give, so that its
readings never count twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arraycal._fit.posterior import real_columns
from arraycal._fit.solver import Fit
from arraycal._model.noise import OWN, own_variances, usual_variances
from arraycal._model.shifters import coarse_functions, walsh
from arraycal._model.terms import response_bases
from arraycal._values.types import Complexes, Floats

_MOST_OWN = 640  # parameters; a log's information on more takes longer than its fit
_MOST_CELLS = 1 << 25  # of all the logs' information: 270 MB


@dataclass(frozen=True, eq=False)
class Pool:
    """`shared` is states × parameters. So is `own`, with a complex parameter for each element."""

    shared: Complexes
    own: Floats
    prior: Floats

    @classmethod
    def for_fits(cls, fits: Sequence[Fit]) -> "Pool":
        """With priors as large as the fits found them, and as many own errors as have room."""
        elements, states = fits[0].log.known.shape
        bases = response_bases(max((fit.log for fit in fits), key=lambda log: log.design.count))
        usual = usual_variances(1.0)
        sizes = {
            name: float(np.mean([(usual | fit.model.variances)[name] for fit in fits]))
            for name in (*bases, *OWN)
        }
        room = min(_MOST_OWN, np.sqrt(_MOST_CELLS / len(fits))) / (2 * elements)
        choices = np.arange(1, states), coarse_functions(states), np.arange(0)
        kept = next(each for each in choices if len(each) <= room)
        of_shared = [np.full(basis.shape[1], sizes[name]) for name, basis in bases.items()]
        of_own = np.repeat(own_variances(sizes, np.ones(elements), states)[:, kept], 2)
        shared = np.hstack(list(bases.values()))
        return cls(shared, walsh(states)[kept].T, np.concatenate([*of_shared, of_own]))

    def evidence(self, fit: Fit, values: Floats) -> tuple[Floats, Floats]:
        """The information and score, about zero, of a fit whose known response had these values."""
        design, now, wiring = fit.log.design, fit.now, fit.model.wiring
        tables, along = fit.model.excitations[:, None] * now.responses, now.direction[:, None]
        columns = (along * design.forward_shared(tables, wiring, self.shared)).real
        if self.own.size:
            each = np.eye(design.elements, dtype=np.complex128)
            parts = [design.columns(tables * basis[wiring]).forward(each) for basis in self.own.T]
            jacobian = np.stack(parts, axis=2).reshape(design.count, -1)
            columns = np.hstack([columns, real_columns(along * jacobian)])
        score, information = fit.posterior.joint_score_test(columns)
        return information, score + information @ values

    def solved(self, information: Floats, score: Floats) -> Floats:
        return np.asarray(np.linalg.solve(information + np.diag(1 / self.prior), score), np.float64)

    def response(self, values: Floats) -> Complexes:
        return np.exp(self.shared @ values[: self.shared.shape[1]])

    def factors(self, values: Floats) -> Complexes:
        """What multiplies each element's known response in each state."""
        if not self.own.size:
            return self.response(values)
        own = values[self.shared.shape[1] :].view(np.complex128).reshape(-1, self.own.shape[1])
        return np.asarray(self.response(values) * np.exp(own @ self.own.T))
