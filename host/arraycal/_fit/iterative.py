"""One step of the fit by conjugate gradients, for long runs in which all the elements move.

The step is exact. What would need a large inverse follows instead from the law of random matrices:
each parameter has the information that it would have alone, times the residual share: the
degrees of freedom that all parameters leave, for each reading. Among such rows flutter is as good
as jitter, and until the run is long enough to learn the shifters' own errors, they are as good as
thermal noise.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraycal._fit.posterior import (
    NormalEquations,
    Posterior,
    Problem,
    Rewiring,
    inverted,
    real_columns,
)
from arraycal._model import noise
from arraycal._model.designs.design import Columns
from arraycal._model.shifters import walsh
from arraycal._model.terms import response_bases
from arraycal._values.types import Complexes, Floats

MOST_INVERTED = 1100  # elements; rows with a pattern need the inverse, which then takes seconds
_MOST_WORK = 1 << 27  # readings × elements², to form it where the law would do as well
_TOLERANCE, _MOST_STEPS = 0.03, 40  # the fit's next step corrects what this one leaves
_NEGLIGIBLE = 0.005  # χ² for each element, still to be had: a twentieth of its error bar
_MEDIAN_CHI_SQUARE = 1.386  # of two degrees of freedom


class Iterative(Posterior):
    def __init__(self, problem: Problem) -> None:
        self._problem, log = problem, problem.log
        self._weight = log.used / problem.white
        self._along = problem.now.direction
        # The information of one real parameter that moves every reading, if it were alone.
        self._strength = float(log.visits.sum() / log.used.sum() / log.design.elements)
        self._alone = float(self._weight @ np.abs(self._along) ** 2) / 2 * self._strength
        self._prior = noise.own_variances(problem.model.variances, problem.power, log.design.states)
        self._has_own = "own_states" in problem.model.variances
        log_det = self._share_out() + self._eliminate_excitations()

        projected, self.sensitivity = self._project(problem.columns)
        for name in response_bases(log):
            # Own errors can stand in for the shared response, as far as they are learnt.
            projected[:, problem.places[name]] *= np.sqrt(1 - self._learnt.mean())
        self._weighted_columns = self._own_residual_share * self._weight[:, None] * projected
        information = projected.T @ self._weighted_columns
        self.shared = NormalEquations(information, 0 * problem.values, 0.0, 0 * problem.values)
        _, self.covariance, of_shared = self.shared.solved(problem.prior)

        squares = self._solve()
        self.deviance = squares + log_det + of_shared + float(np.log(problem.white[log.used]).sum())
        score = information @ self.step + (problem.values + self.step) / problem.prior
        squares += float(self.step @ (2 * score - information @ self.step))
        squares -= np.sum((problem.values + self.step) ** 2 / problem.prior)
        self.shared = NormalEquations(information, score, squares, problem.values)
        self.flutter = 0.0
        self._weigh_noise()

    @cached_property
    def _operator(self) -> Columns:
        log = self._problem.log
        return log.design.columns(self._problem.now.responses * log.moved[:, None])

    def reduced(self, columns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        projected, _ = self._project(columns)
        across = self._weighted_columns.T @ projected
        weighted = self._own_residual_share * self._weight[:, None] * projected
        return projected, weighted, across, self.weighted @ columns + self.step @ across

    def rewiring(self, responses: Complexes) -> Rewiring:
        """The part of the other response that is unlike the present one is measured on its own."""
        problem, states = self._problem, self._problem.log.design.states
        present, share = problem.now.responses, problem.log.visits / problem.log.used.sum()
        share /= self._strength

        def summed(by_state: Complexes | Floats, tables: Complexes | Floats) -> NDArray[Any]:
            return np.asarray(by_state[:, None] @ tables)[:, 0]

        norm = np.sum(share * np.abs(present) ** 2, axis=1, keepdims=True)
        like = summed(share * present.conj(), responses) / norm
        scores = problem.log.design.adjoint(self.weighted * self._along.conj())
        score = summed(scores, responses.conj()) - like.conj() * summed(
            scores, present.conj()[..., None]
        )
        each = self._residual_share * self._alone
        unlike = np.abs(summed(share, np.abs(responses) ** 2) - np.abs(like) ** 2 * norm)
        information = each * unlike + problem.ridge
        if self._has_own:
            tables = responses - like[:, None] * present[..., None]
            tables *= problem.phasors.conj()[..., None]
            parts = np.abs(walsh(states) @ tables) ** 2 + 1e-30
            information *= summed(1 - self._learnt, parts).real / parts.sum(axis=1)
        # Most elements are sound. If they too seem to have that response, the noise is the cause.
        excess = np.maximum(np.median(np.abs(score) ** 2 / information, 0) / _MEDIAN_CHI_SQUARE, 1)
        score, information = score / excess, information / excess
        value = (problem.model.excitations + self.change)[:, None]
        curvature, score = (
            information + each * np.abs(like) ** 2,
            score + each * like.conj() * value,
        )
        return Rewiring(
            np.abs(score) ** 2 / curvature - each * np.abs(value) ** 2, score / curvature
        )

    def _share_out(self) -> float:
        """Find how far each own error is learnt, and the residual share that they all leave."""
        log = self._problem.log
        count, spent = int(log.used.sum()), 2 * int(log.moved.sum())
        # The part of a table that is the same in every state passes for leakage.
        ratio = (
            self._alone * self._prior * (1 - 1 / log.design.states)
            if self._has_own
            else np.zeros((1, 1))
        )
        low, high = 0.0, 1.0
        for _ in range(30):
            residual_share = (low + high) / 2
            self._learnt = residual_share * ratio / (1 + residual_share * ratio)
            is_more = count * (1 - residual_share) > spent + 2 * self._learnt.sum()
            low, high = (residual_share, high) if is_more else (low, residual_share)
        self._residual_share, self._own_residual_share = (
            residual_share,
            residual_share / (1 - spent / count),
        )
        own_share = 1 - self._own_residual_share
        return float(
            2 * np.log1p(residual_share * ratio).sum()
            - (count - spent) * (np.log(self._own_residual_share) + own_share)
        )

    def _eliminate_excitations(self) -> float:
        problem, design = self._problem, self._problem.log.design
        work = design.count * design.elements**2
        is_dense = design.matrix is not None and design.elements <= MOST_INVERTED
        self._jacobian: Floats | None = None
        # A direct path lines the readings up, and complex ones leave too few degrees of freedom.
        follows_law = design.is_random and design.states > 2 and design.repeat == 1
        if not is_dense or (follows_law and work > _MOST_WORK):
            sizes = np.sum(problem.log.visits * np.abs(problem.now.responses) ** 2, axis=1)
            each = self._residual_share * self._alone * sizes / problem.log.used.sum()
            each = each / self._strength + problem.ridge
            self.members = np.arange(design.elements)[:, None]
            self.local = np.eye(2) / each[:, None, None]
            return float(2 * np.log(each).sum())
        self._jacobian = real_columns(self._along[:, None] * np.asarray(self._operator.matrix))
        scaled = self._jacobian * np.sqrt(self._own_residual_share * self._weight)[:, None]
        common = (1j * problem.model.excitations).view(np.float64)
        normal = scaled.T @ scaled + problem.ridge * np.eye(len(common))
        if not problem.log.is_complex:
            normal += np.outer(common, common) * np.trace(normal) / len(common) / (common @ common)
        self.members = np.arange(design.elements)[None]
        self.local, log_det = inverted(normal[None])
        return log_det

    def _project(self, columns: Floats) -> tuple[Floats, Complexes]:
        """The columns less what the excitations can explain, and their share.

        Among random rows, a column has little in common with them but their common scale.
        """
        if self._jacobian is None:
            level = (self._along * self._problem.now.bare).real
            value = self._problem.model.excitations
            scale = (self._weight * level) @ columns / (self._weight @ level**2)
            left = columns - np.outer(level, scale)
            return left * np.sqrt(self._residual_share / self._own_residual_share), np.outer(
                value, scale
            )
        taken = self.local[0] @ (
            self._jacobian.T @ (self._own_residual_share * self._weight[:, None] * columns)
        )
        return columns - self._jacobian @ taken, taken[::2] + 1j * taken[1::2]

    def _solve(self) -> float:
        """Find the step of every parameter, and return the χ² that it leaves, priors included."""
        problem, design = self._problem, self._problem.log.design
        width, shared = design.states if self._has_own else 1, len(problem.values)
        functions = walsh(design.states)[:width]
        # A long run with trims has no room for a matrix of its columns beside that of its weights.
        by_tables = self._has_own or (self._jacobian is None and design.is_weighted)
        prior_precision = np.full((design.elements, width), problem.ridge)
        present = np.zeros(prior_precision.shape, dtype=np.complex128)
        if self._has_own:
            prior_precision[:, 1:] = 1 / self._prior[:, 1:]
            present[:, 1:] = (problem.model.own * problem.phasors.conj() @ functions)[:, 1:] / width

        # The unknowns are the shared parameters, then each element's excitation and own errors.
        def split(unknowns: Floats) -> tuple[Floats, Complexes]:
            of_elements = unknowns[shared:].copy().view(np.complex128)
            return unknowns[:shared], of_elements.reshape(-1, width)

        def joined(first: Floats, second: Complexes) -> Floats:
            return np.append(first, np.ascontiguousarray(second).view(np.float64))

        def forward(unknowns: Floats) -> Floats:
            step, terms = split(unknowns)
            if by_tables:
                tables = problem.phasors * (terms[:, 1:] @ functions[1:])
                field = design.forward(
                    tables + terms[:, :1] * problem.now.responses * problem.log.moved[:, None]
                )
            else:
                field = self._operator.forward(terms[:, 0])
            return np.asarray(problem.columns @ step + (self._along * field).real)

        def adjoint(weighted: Floats) -> Floats:
            if by_tables:
                sums = design.adjoint(weighted * self._along.conj())
                terms = sums * problem.phasors.conj() @ functions.T
                terms[:, 0] = (
                    np.sum(sums * problem.now.responses.conj(), axis=1) * problem.log.moved
                )
            else:
                terms = self._operator.adjoint(weighted * self._along.conj())
            return joined(weighted @ problem.columns, terms)

        def preconditioned(score: Floats) -> Floats:
            of_shared, terms = split(score)
            step = self.covariance @ (of_shared - (terms[:, 0].conj() @ self.sensitivity).real)
            pairs = terms[:, 0].copy().view(np.float64).reshape(len(self.local), -1, 1)
            terms /= self._own_residual_share * self._alone + prior_precision
            terms[:, 0] = (self.local @ pairs).ravel().view(np.complex128) - self.sensitivity @ step
            return joined(step, terms)

        priors = np.append(1 / problem.prior, np.repeat(prior_precision, 2))
        values = joined(problem.values, present)
        found = _conjugate_gradients(
            lambda unknowns: adjoint(self._weight * forward(unknowns)) + priors * unknowns,
            adjoint(self._weight * problem.residual) - priors * values,
            preconditioned,
            _NEGLIGIBLE * design.elements,
        )
        self.step, terms = split(found)
        self.change, self._terms = terms[:, 0], (present + terms)[:, 1:]
        self.own = problem.phasors * (self._terms @ functions[1:]) if self._has_own else 0.0
        left = problem.residual - forward(found)
        self.weighted = self._weight * left
        return float(self.weighted @ left + priors @ (values + found) ** 2)

    def _weigh_noise(self) -> None:
        problem, variances = self._problem, self._problem.model.variances
        spent = np.sum(self.shared.information * self.covariance) / problem.log.used.sum()
        residual_share = max(
            self._residual_share - spent * self._own_residual_share, 0.1 * self._residual_share
        )
        # What the others predict of a reading is no less sure for its being set aside.
        aside = problem.model.outlier_variance
        self.precision = problem.log.used / (aside + (problem.white - aside) / residual_share)
        self.explained, self.freedom = {}, {}
        for name, size in problem.white_sizes.items():
            self.explained[name] = float(np.sum(variances[name] * size * self.weighted**2))
            self.freedom[name] = float(np.sum(variances[name] * size * self.precision))
        for name in noise.OWN if self._has_own else ():
            own = noise.own_variances(
                {name: variances[name]}, problem.power, problem.log.design.states
            )
            share = own[:, 1:] / self._prior[:, 1:]
            self.explained[name] = float(
                np.sum(share * np.abs(self._terms) ** 2 / self._prior[:, 1:])
            )
            self.freedom[name] = float(2 * np.sum(share * self._learnt[:, 1:]))


def _conjugate_gradients(
    normal: Callable[[Floats], Floats],
    score: Floats,
    preconditioned: Callable[[Floats], Floats],
    negligible: float,
) -> Floats:
    """scipy's stops by the plain size of the gradient, which has no meaning across units."""
    found, direction = np.zeros(len(score)), preconditioned(score)
    left = first = float(score @ direction)
    for _ in range(_MOST_STEPS):
        if left <= max(_TOLERANCE**2 * first, negligible):
            break
        moved = normal(direction)
        length = left / (direction @ moved)
        found, score = found + length * direction, score - length * moved
        aim, before = preconditioned(score), left
        left = float(score @ aim)
        direction = aim + left / before * direction
    return found
