"""What the fit shows to be wrong with the bench. Each term words its own finding.

Every term is in the fit, but one is reported only if it is large enough to matter and passes the
threshold. A term that others can imitate must still pass with all of those set free.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.noise import FLUTTER_MEMORIES
from arraycal._model.terms import TERMS
from arraycal._model.terms.families import SourceTerm
from arraycal._model.terms.term import Term
from arraycal._values.result import Bench
from arraycal._values.types import Floats, Ints

_IMPOSSIBLE = (
    "The model does not fit these readings: it could follow them only with {}. Look for hum, or a "
    "change during the run; then measure with --method auto."
)
_UNEXPLAINED = (
    "The elements alone do not explain the readings. The cause may be leakage, elements that are "
    "missing from the log, or the detector's slope or settling. The fit allows for these. A "
    "coded run would tell them apart."
)


@dataclass(frozen=True)
class Flaws:
    """`absorbing` are those of the `warnings` that name a flaw which could take up a misfit.

    `void` says why the fit cannot be believed, if a term has left its physical range.
    """

    bench: Bench = field(default_factory=Bench)
    warnings: tuple[str, ...] = ()
    absorbing: tuple[str, ...] = ()
    void: str = ""


def examine(fit: Fit) -> Flaws:
    examined = _Examined(fit)
    findings = {term: found for term in reversed(TERMS) if (found := term.finding(examined))}
    figures: dict[str, Any] = {n: v for each in findings.values() for n, v in each.figures.items()}
    unexplained = (_UNEXPLAINED,) * examined.is_unexplained
    warnings = (warning for each in findings.values() for warning in each.warnings)
    absorbing = (
        warning
        for term, each in findings.items()
        if term.is_suspect or isinstance(term, SourceTerm)
        for warning in each.warnings
    )
    void = next((_IMPOSSIBLE.format(e.impossible) for e in findings.values() if e.impossible), "")
    return Flaws(Bench(**figures), (*warnings, *unexplained), (*absorbing, *unexplained), void)


class _Examined:
    """A finished fit, as a term sees it. If `is_unexplained`, flaws could not be told apart."""

    def __init__(self, fit: Fit) -> None:
        self.log, self.model, self.now, self._fit = fit.log, fit.model, fit.now, fit
        self._proven, self.is_unexplained = _proven(fit)

    def supports(self, priors: Iterable[str]) -> bool:
        return self._fit.supports(priors)

    def proven(self, term: Term) -> Floats | None:
        return self._proven.get(term)

    @property
    def flutter(self) -> float:
        return _flutter(self._fit)

    @property
    def scatter(self) -> float:
        bare = self._fit.problem.residual + self.now.level * self.model.flutter
        of_own = np.sum(np.abs(self.model.own) ** 2) / self.log.design.states / 2
        return float(np.sqrt(np.mean(bare[self._fit.kept] ** 2) + of_own))


def _proven(fit: Fit) -> tuple[dict[Term, Floats], bool]:
    """The parameters of the suspects that are proven, and whether others are needed as well."""
    problem, free = fit.problem, fit.problem.prior.copy()
    present = [term for term in TERMS if not problem.places.keys().isdisjoint(term.priors)]
    for term in present:
        for name, variance in term.free_variances(fit.log, fit.model).items():
            free[problem.places[name]] = np.maximum(free[problem.places[name]], variance)
    places: dict[Term, Ints] = {
        term: np.concatenate([np.r_[problem.places[name]] for name in term.priors])
        for term in present
        if term.is_suspect
    }
    step, covariance, _ = fit.posterior.shared.solved(free)
    mean = problem.values + step

    def without(suspects: list[Term]) -> tuple[float, Floats]:
        """The rise in χ² if these are zero, and what the others are then."""
        out = np.concatenate([np.zeros(0, dtype=np.int64), *(places[each] for each in suspects)])
        score = np.linalg.solve(covariance[np.ix_(out, out)], mean[out])
        return float(mean[out] @ score), mean - covariance[:, out] @ score

    def margin(suspect: Term, dropped: list[Term]) -> float:
        rise = without([*dropped, suspect])[0] - without(dropped)[0]
        return rise - threshold(parameters=len(places[suspect]), dof=fit.residual_dof)

    dropped: list[Term] = []
    while kept := [suspect for suspect in places if suspect not in dropped]:
        weakest = min(kept, key=lambda suspect: margin(suspect, dropped))
        if margin(weakest, dropped) > 0:
            break
        dropped.append(weakest)
    values = without(dropped)[1]
    refinements = [term for term in dropped if term.is_refinement]
    sure = {each: values[places[each]] for each in kept if margin(each, refinements) > 0}
    unsure = (each for each in kept if each not in sure)
    return sure, any(each.is_notable(values[places[each]], fit.log, fit.model) for each in unsure)


def _flutter(fit: Fit) -> float:
    """In nepers rms; 0 unless it is surely there."""
    posterior, variances = fit.posterior, fit.model.variances
    if posterior.variance_information is None:
        # The fit took it for jitter, from which it differs in carrying over to the next reading.
        level = fit.now.level * fit.kept
        scores, weights = posterior.weighted * level, posterior.precision * level**2
        products = scores[1:] * scores[:-1]
        is_sure = products.sum() > np.sqrt(threshold() * np.sum(products**2))
        return float(np.sqrt(products.sum() / (weights[1:] @ weights[:-1]))) if is_sure else 0.0
    # A sweep cannot tell slow flutter from a rest that differs from turn to turn.
    parts = np.array(
        [variances[name] * (name in (*FLUTTER_MEMORIES, "rest")) for name in posterior.explained]
    )
    uncertainty = parts @ np.linalg.solve(
        posterior.variance_information + 0.1 * np.eye(len(parts)), parts
    )
    # The likelihood falls far faster toward no flutter than its curvature says: hence the half.
    return float(np.sqrt(parts.sum())) if parts.sum() ** 2 > threshold() / 2 * uncertainty else 0.0
