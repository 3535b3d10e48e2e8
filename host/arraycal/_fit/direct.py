"""One step of the fit by generalised least squares, with the covariance of each block formed whole.

This is exact for a short run, which is one block, and for a sweep, whose turns are its blocks. The
excitations are eliminated block by block, which leaves a small system in the shared parameters.
"""

from collections.abc import Iterator

import numpy as np

from arraycal._fit.posterior import (
    NormalEquations,
    Posterior,
    Problem,
    Rewiring,
    inverted,
    real_columns,
)
from arraycal._model import noise
from arraycal._model.blocks import Blocks
from arraycal._model.shifters import walsh
from arraycal._model.terms import TERMS
from arraycal._model.terms.base_field import sum_rule
from arraycal._values.types import Complexes, Floats

_CELLS_AT_ONCE = 1 << 21  # of covariance matrices: 16 MB for each kind of noise


class Direct(Posterior):
    def __init__(self, problem: Problem) -> None:
        self._problem, self._blocks = problem, problem.log.blocks
        self._kept: list[tuple[slice, Blocks, dict[str, Floats]]] = []
        self.members, self._rule = self._blocks.members, sum_rule(problem.model, problem.now)
        log_det = self._eliminate_excitations()
        both = np.column_stack([problem.columns, problem.residual + self._random_part()])
        extended, weighted, taken = self._project(both, self._sum_rule_rows())
        gram = extended.T @ weighted
        self.shared = NormalEquations(gram[:-1, :-1], gram[:-1, -1], gram[-1, -1], problem.values)
        self.step, self.covariance, deviance = self.shared.solved(problem.prior)
        self.deviance = deviance + log_det + self._rule_log_det
        self.sensitivity = taken[:, :-1]
        self.change = taken[:, -1] - self.sensitivity @ self.step
        self._weighted_columns, self._weighted_residual = weighted[:, :-1], weighted[:, -1]
        self.weighted = (weighted @ np.append(-self.step, 1))[: problem.log.design.count]
        self._weigh_noise()

    def reduced(self, columns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        extended, weighted, _ = self._project(columns)
        across = self._weighted_columns.T @ extended
        return extended, weighted, across, self._weighted_residual @ extended

    def rewiring(self, responses: Complexes) -> Rewiring:
        """Add the other response with a free factor, and hold the present excitation at nothing."""
        blocks, problem = self._blocks, self._problem
        count, slots = blocks.members.shape
        along = blocks.take(problem.now.direction)[..., None, None]
        responses = np.broadcast_to(responses, (len(problem.power), *responses.shape[1:]))
        flat = real_columns(along * blocks.columns(responses)).reshape(*blocks.index.shape, -1)
        by_response = (count, slots, responses.shape[2], -1, 2)
        other, weighted = (
            np.moveaxis(each.reshape(count, -1, *by_response[1:3], 2), 1, 3)
            for each in (flat, self._projector @ flat)
        )
        taken = self._solver.reshape(count, slots, 1, 2, -1) @ other
        own = np.einsum("bgigj->bgij", self.local.reshape(count, slots, 2, slots, 2))
        sureness = np.linalg.inv(own)[:, :, None]
        value = (problem.model.excitations + self.change)[blocks.members]
        present = value.view(np.float64).reshape(count, slots, 1, 2, 1)

        curvature = other.mT @ weighted + taken.mT @ sureness @ taken + problem.ridge * np.eye(2)
        score = other.mT @ blocks.take(self.weighted)[:, None, None, :, None]
        score += taken.mT @ sureness @ present
        factor = np.linalg.solve(curvature, score)
        gain = (score.mT @ factor - present.mT @ sureness @ present)[..., 0, 0]
        return Rewiring(blocks.by_element(gain), blocks.by_element(factor[..., 0] @ [1, 1j]))

    def _chunks(self) -> Iterator[tuple[slice, Blocks, dict[str, Floats]]]:
        """Some blocks at a time with their kernels, which are kept if they are all there are."""
        if self._kept:
            yield from self._kept
            return
        problem, (count, places) = self._problem, self._blocks.index.shape
        most = max(_CELLS_AT_ONCE // places**2, 1)
        for first in range(0, count, most):
            chosen = slice(first, first + most)
            some = self._blocks if count <= most else self._blocks.only(chosen)
            arguments = problem.now.direction, problem.now.level, problem.phasors, problem.power
            chunk = chosen, some, noise.kernels(some, problem.model.variances, *arguments)
            self._kept = [chunk] if count <= most else []
            yield chunk

    def _eliminate_excitations(self) -> float:
        """Find what takes readings to excitations, and what takes them to weighted residuals."""
        problem, log_det = self._problem, 0.0
        (count, places), size = self._blocks.index.shape, 2 * self.members.shape[1]
        self._projector = np.empty((count, places, places))
        self._solver, self.local = np.empty((count, size, places)), np.empty((count, size, size))
        for chosen, some, kernels in self._chunks():
            inverse, of_noise = inverted(self._noise_covariance(some, kernels))
            along = some.take(problem.now.direction)[..., None]
            jacobian = real_columns(along * some.columns(problem.now.responses))
            jacobian *= np.repeat(problem.log.moved[some.members], 2, axis=1)[:, None]
            weighted = inverse @ jacobian
            normal = jacobian.mT @ weighted + problem.ridge * np.eye(size)
            if self._rule is None and not problem.log.is_complex:
                # Power cannot see a common phase, so that is pinned. A sweep's total pins its own.
                common = (1j * problem.model.excitations).view(np.float64)
                normal += np.outer(common, common) * np.trace(normal[0]) / size / (common @ common)
            self.local[chosen], of_normal = inverted(normal)
            self._solver[chosen] = self.local[chosen] @ weighted.mT
            np.subtract(inverse, weighted @ self._solver[chosen], out=self._projector[chosen])
            log_det += of_noise + of_normal
        return log_det

    def _noise_covariance(self, some: Blocks, kernels: dict[str, Floats]) -> Floats:
        problem = self._problem
        covariance = np.zeros((*some.index.shape, some.index.shape[1]))
        if "rest" in kernels:
            held = np.sqrt(some.take(problem.held))
            covariance += kernels["rest"] * held[:, :, None] * held[:, None, :]
        for name, kernel in kernels.items():
            covariance += problem.model.variances[name] * kernel
        np.einsum("bii->bi", covariance)[:] += some.take(problem.white) + (some.index < 0)
        return covariance

    def _random_part(self) -> Floats:
        """What the present own errors and flutter took out of the residuals."""
        problem, own = self._problem, self._problem.model.own
        field = self._blocks.design.forward(own) if isinstance(own, np.ndarray) else 0
        return np.asarray(
            (problem.now.direction * field).real + problem.now.level * problem.model.flutter
        )

    def _sum_rule_rows(self) -> Floats:
        """In a sweep, the sum rule is two more readings. Returns their columns and residuals."""
        problem = self._problem
        self._rule_log_det, rows = 0.0, np.zeros(len(problem.values) + 1, dtype=np.complex128)
        if self._rule is None:
            return np.zeros(0)
        left, by_element = self._rule
        for term in TERMS:
            for name, jacobian in term.at_base(problem.model, problem.now).items():
                rows[problem.places[name]] = jacobian
        rows[-1] = -left
        parts = np.append(by_element * problem.log.moved, 0)[self.members]
        parts = real_columns(np.stack([parts, -1j * parts], axis=1))
        of_held = sum(problem.model.variances[name] for name in noise.OWN) * problem.power.sum() / 2
        spread = np.sum(parts @ self.local @ parts.mT, axis=0) + of_held * np.eye(2)
        inverse, self._rule_log_det = inverted(spread[None])
        self._rule_weight = inverse[0]
        return np.array([rows.real, rows.imag])

    def _project(
        self, columns: Floats, rule_rows: Floats | float = 0.0
    ) -> tuple[Floats, Floats, Complexes]:
        """The columns with the sum rule's rows; those, weighted; and the excitations' share."""
        blocks = self._blocks
        laid_out = blocks.take(columns)
        weighted, taken = blocks.put(self._projector @ laid_out), self._solver @ laid_out
        share = blocks.by_element(taken[:, ::2] + 1j * taken[:, 1::2])
        if self._rule is None:
            return columns, weighted, share
        moved = self._rule[1] @ share
        rule = rule_rows - np.array([moved.real, moved.imag])
        return np.vstack([columns, rule]), np.vstack([weighted, self._rule_weight @ rule]), share

    def _weigh_noise(self) -> None:
        """How much of the residuals each kind of noise explains, and how much it could."""
        problem, blocks = self._problem, self._blocks
        variances = problem.model.variances
        by_shared = blocks.take(self._weighted_columns[: blocks.design.count])
        weighted = blocks.take(self.weighted)
        parts = {name: np.zeros(blocks.index.shape) for name in variances if name in noise.KINDS}
        self.freedom, diagonal = dict.fromkeys(parts, 0.0), np.empty(blocks.index.shape)
        for chosen, _, kernels in self._chunks():
            some = by_shared[chosen]
            spent = (some.reshape(-1, some.shape[2]) @ self.covariance).reshape(some.shape)
            projector = self._projector[chosen] - spent @ some.mT
            diagonal[chosen] = np.einsum("bii->bi", projector)
            for name in kernels.keys() & parts.keys():
                self.freedom[name] += variances[name] * float(np.vdot(projector, kernels[name]))
                parts[name][chosen] = (
                    variances[name] * (kernels[name] @ weighted[chosen, :, None])[..., 0]
                )
        self._kept = []
        self.precision = np.maximum(blocks.put(diagonal), 0)
        explained = {name: blocks.put(part) for name, part in parts.items()}
        for name, size in problem.white_sizes.items():
            explained[name] = variances[name] * size * self.weighted
            self.freedom[name] = float(np.sum(variances[name] * size * self.precision))
        self.explained = {name: float(part @ self.weighted) for name, part in explained.items()}
        extended, projected, _ = self._project(np.column_stack(list(explained.values())))
        across = self._weighted_columns.T @ extended
        self.variance_information = (
            extended.T @ projected - across.T @ self.covariance @ across
        ) / 2

        flutter = sum(explained[name] for name in noise.FLUTTER_MEMORIES)
        self.flutter = flutter * problem.now.level / (problem.now.level**2 + variances["thermal"])
        functions = walsh(blocks.design.states)
        score = blocks.design.adjoint(self.weighted * problem.now.direction.conj())
        prior = noise.own_variances(variances, problem.power, blocks.design.states)
        self.own = problem.phasors * (
            prior * (score * problem.phasors.conj() @ functions) @ functions
        )
