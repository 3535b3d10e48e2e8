"""One step of the fit, where every excitation has a prior about its earlier value.

Rows near one beam, and the beams of normal traffic, show some patterns of change well and others
not at all. So the normal matrix of all the excitations is formed and inverted whole.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from arraycal._fit.posterior import (
    NormalEquations,
    Posterior,
    Problem,
    Rewiring,
    inverted,
    real_columns,
)
from arraycal._model.designs import Dense
from arraycal._model.log import FINEST
from arraycal._model.terms import change
from arraycal._values.types import Complexes, Floats

# Readings × parameters². Past this, every reading is taken to have the mean leverage.
_MOST_WORK = 1 << 32
_LEAST_RADIUS = 0.5  # of an earlier excitation; nearer to zero, the phase is far from linear


class Anchored(Posterior):
    """`moves` is elements × 2: each one's change of level and of phase, in nepers and radians.

    `sureness` is the inverse of the prior's variance for each, given the others. A released
    element's moves are the parts of its change along and across its earlier value, as shares of a
    typical element. A move times its entry in `radii` is a change of the excitation.
    """

    moves: Floats

    def __init__(self, problem: Problem) -> None:
        self._problem, log = problem, problem.log
        self._weight = log.used / problem.white
        self.members, self.flutter, self.own = np.arange(log.design.elements)[None], 0.0, 0.0
        self._linearise_prior()
        both = np.column_stack([problem.columns, problem.residual])
        normal, across = self._normal_equations(both)
        self.local, log_det = inverted((normal + self.prior_information())[None])
        across[:, -1] -= self._to_parts(self._pull(self.moves))
        taken = self.local[0] @ across
        gram = both.T @ (self._weight[:, None] * both) - across.T @ taken
        gram[-1, -1] += np.sum(self.moves * self._pull(self.moves))
        self.shared = NormalEquations(gram[:-1, :-1], gram[:-1, -1], gram[-1, -1], problem.values)
        self.step, self.covariance, deviance = self.shared.solved(problem.prior)
        log_det += self._prior_log_det - 2 * float(np.log(np.abs(self._axes)).sum())
        # This prior stands in for the one on the excitations' size, which the solver adds.
        log_det -= 2 * len(self.moves) * float(np.log(problem.power.mean()))
        self.deviance = deviance + log_det + float(np.log(problem.white[log.used]).sum())
        self._taken = taken[:, :-1]
        self.sensitivity = self._taken[::2] + 1j * self._taken[1::2]
        self.change = (taken[:, -1] - self._taken @ self.step).view(np.complex128)
        field = log.design.forward(self.change[:, None] * problem.now.responses)
        left = problem.residual - problem.columns @ self.step - (problem.now.direction * field).real
        self.weighted = self._weight * left
        self.moves = self.moves + (self._axes * self.change[:, None]).real
        self._weigh_variances()

    def reduced(self, columns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        weighted = self._weight[:, None] * self.unexplained(columns)[0]
        across = self._problem.columns.T @ weighted
        return columns, weighted, across, self.weighted @ columns + self.step @ across

    def rewiring(self, responses: Complexes) -> Rewiring:
        """The other elements are held, but for the mean field, which they can easily make up.

        Readings that were set aside count too, if no larger than a wiring fault could make them.
        """
        problem, log, now = self._problem, self._problem.log, self._problem.now
        assert log.inherited
        anchor, value = log.inherited.anchor, problem.model.excitations
        assert anchor
        is_bounded = np.abs(problem.residual) < 4 * np.abs(value).max() * now.source
        weight = log.used * is_bounded / (problem.white - problem.model.outlier_variance)
        along = now.direction
        plain, twisted, score = (
            log.design.adjoint(each.conj()).conj()
            for each in (
                weight * np.abs(along) ** 2 + 0j,
                weight * along**2,
                weight * along * problem.residual,
            )
        )
        # However often a state is read, its own error stays.
        kept = 1 / (1 + plain.real * (anchor.own_variances.sum(axis=1) * problem.power)[:, None])
        plain, twisted, score = (kept * each for each in (plain.real, twisted, score))
        share = plain / (plain.sum(axis=1, keepdims=True) + FINEST**2)

        def centred(tables: Complexes) -> Complexes:
            return np.asarray(tables - np.sum(share[..., None] * tables, axis=1, keepdims=True))

        def product(one: Complexes, other: Complexes) -> Floats:
            both = plain[..., None] * one.conj() * other + twisted[..., None] * one * other
            return np.asarray(both.real.sum(axis=1) / 2)

        def best(tables: Complexes) -> tuple[Floats, Complexes]:
            axes = centred(tables), 1j * centred(tables)
            pull = np.stack(
                [(score[..., None] * a).real.sum(axis=1) + product(a, present) for a in axes], -1
            )
            normal = np.stack([np.stack([product(a, b) for a in axes], -1) for b in axes], -1)
            factor = np.linalg.solve(normal + problem.ridge * np.eye(2), pull[..., None])[..., 0]
            return np.sum(factor * pull, axis=2), factor @ [1, 1j]

        present = centred((value[:, None] * now.responses)[..., None])
        fall, excitations = best(responses)
        return Rewiring(fall - best(now.responses[..., None])[0], excitations)

    def unexplained(self, columns: Floats) -> tuple[Floats, Floats]:
        """`columns` less what the excitations take of them, and the parts that those take."""
        weighted = self._weight[:, None] * columns
        taken = self.local[0] @ sum(part.T @ weighted[rows] for rows, part in self._jacobians())
        return columns - np.vstack([part @ taken for _, part in self._jacobians()]), taken

    def joint_covariance(self) -> Floats:
        """Of the excitations' real and imaginary parts, with the shared parameters free."""
        return np.asarray(self.local[0] + self._taken @ self.covariance @ self._taken.T)

    def prior_information(self) -> Floats:
        """In the same parts. The level that all elements share is the source's, and is free."""
        axes = self._real_axes
        information = np.einsum("kai,akl,laj->kilj", axes, self._precisions, axes)
        return np.asarray(information.reshape(2 * len(axes), -1))

    def relative_variances(self, covariance: Floats) -> Floats:
        """Of the `moves`, each against the mean move of the elements that are not released."""
        axes, share = self._real_axes, self.shares
        count = len(axes)
        own = np.einsum("kikj->kij", covariance.reshape(count, 2, count, 2))
        variances = np.einsum("kai,kij,kaj->ka", axes, own, axes)
        for axis in range(2):
            mean = (share[:, axis, None] * axes[:, axis]).ravel()
            with_mean = covariance @ mean
            variances[:, axis] += mean @ with_mean
            variances[:, axis] -= 2 * np.sum(axes[:, axis] * with_mean.reshape(-1, 2), axis=1)
        return np.asarray(np.abs(variances))

    def _linearise_prior(self) -> None:
        log, model = self._problem.log, self._problem.model
        assert log.inherited
        assert log.inherited.anchor
        anchor, value = log.inherited.anchor, model.excitations
        is_held = ~anchor.released
        self._learnt = np.array([model.variances[name] for name in change.TERM.priors])
        own = np.where(is_held[:, None], 1 / (self._learnt[:2] + anchor.variances[:, None]), 1.0)
        self._held = own * is_held[:, None]
        self.shares = self._held / self._held.sum(axis=0)  # of each in the array's mean move
        chip = np.arange(len(value)) // change.CHIP_ELEMENTS
        self._chips = (chip[:, None] == np.unique(chip)) * is_held[:, None].astype(float)
        level, phase = self._held.T
        of_chips = 1 / self._learnt[2] + phase @ self._chips
        by_chip = phase[:, None] * self._chips
        shared = np.outer(level, level) / level.sum(), by_chip / of_chips @ by_chip.T
        self._precisions = np.array([np.diag(own[:, axis]) - shared[axis] for axis in range(2)])
        self._prior_log_det = float(np.log(of_chips * self._learnt[2]).sum() - np.log(own).sum())
        self.sureness = np.einsum("akk->ka", self._precisions)
        ratio = value / np.where(is_held, anchor.excitations, 1)
        self.level = max(float(np.average(np.abs(ratio), weights=self._held[:, 0])), FINEST)
        earlier = self.level * np.abs(anchor.excitations)
        reach = np.maximum(earlier, self.level * log.inherited.typical)
        radii = earlier, np.maximum(np.abs(value), _LEAST_RADIUS * earlier)
        along = np.exp(-1j * np.angle(np.where(is_held, value, anchor.excitations)))
        # The real part of a change of the excitation times each of these is a move.
        self.radii = np.where(is_held, radii, reach).T
        self._axes = np.outer(along, [1, -1j]) / self.radii
        polar = np.column_stack([np.abs(ratio) / self.level - 1, np.angle(ratio)])
        plain = (self._axes * (value - self.level * anchor.excitations)[:, None]).real
        self.moves = np.where(is_held[:, None], polar, plain)

    @property
    def _real_axes(self) -> Floats:
        """Elements × moves × parts."""
        return real_columns(self._axes).reshape(-1, 2, 2)

    def _to_parts(self, by_move: Floats) -> Floats:
        return np.asarray(np.sum(by_move[..., None] * self._real_axes, axis=1).ravel())

    def _pull(self, moves: Floats) -> Floats:
        """The prior's information times `moves`."""
        return np.asarray(np.einsum("akl,la->ka", self._precisions, moves))

    def _jacobians(self) -> Iterator[tuple[slice, Floats]]:
        """The derivatives by the excitations' parts, for some readings at a time."""
        design, now = self._problem.log.design, self._problem.now
        assert isinstance(design, Dense)
        for rows, parts in design.parts(now.responses):
            yield rows, real_columns(now.direction[rows, None] * parts)

    def _normal_equations(self, columns: Floats) -> tuple[Floats, Floats]:
        size, root = 2 * len(self.moves), np.sqrt(self._weight)[:, None]
        upper, across = np.zeros((size, size), order="F"), np.zeros((size, columns.shape[1]))
        for rows, part in self._jacobians():
            part *= root[rows]
            upper = blas.dsyrk(1.0, part.T, 1.0, upper, overwrite_c=True)
            across += part.T @ (root[rows] * columns[rows])
        return upper + np.triu(upper, 1).T, across

    def _weigh_variances(self) -> None:
        """How much the noise and the changes explain, and how much they could."""
        problem, log, variances = self._problem, self._problem.log, self._problem.model.variances
        covariance, axes, pull = self.joint_covariance(), self._real_axes, self._pull(self.moves)
        parts = covariance.reshape(len(axes), 2, len(axes), 2)
        of_moves = np.einsum("kai,kilj,laj->akl", axes, parts, axes)
        # The covariance that the prior's pull on the moves has by chance.
        chance = self._precisions - self._precisions @ of_moves @ self._precisions
        # The share of each move that the readings have fixed, and how far the others leave it out.
        self.resolution = np.clip(np.einsum("akk->ka", chance) / self.sureness, 1e-9, 1)
        self.surprises = pull**2 / (self.resolution * self.sureness)
        if log.design.count * len(covariance) ** 2 <= _MOST_WORK:
            predicted = np.empty(log.design.count)
            for rows, part in self._jacobians():
                rest = problem.columns[rows] - part @ self._taken
                predicted[rows] = np.sum(part @ self.local[0] * part, axis=1)
                predicted[rows] += np.sum(rest @ self.covariance * rest, axis=1)
            self.precision = self._weight * np.maximum(1 - self._weight * predicted, 1e-6)
        else:
            spent = len(covariance) - np.sum(self._precisions * of_moves)
            spent += np.sum(self.shared.information * self.covariance)
            aside, left = problem.model.outlier_variance, max(1 - spent / log.used.sum(), 0.01)
            self.precision = log.used / (aside + (problem.white - aside) / left)
        self.explained, self.freedom = {}, {}
        for name, size in problem.white_sizes.items():
            self.explained[name] = float(np.sum(variances[name] * size * self.weighted**2))
            self.freedom[name] = float(np.sum(variances[name] * size * self.precision))
        self.residual_dof = sum(self.freedom.values())
        alone = np.diag(self._held[:, 0] > 0).astype(float)
        kinds = (0, alone), (1, alone), (1, self._chips)
        for name, size, (axis, groups) in zip(change.TERM.priors, self._learnt, kinds, strict=True):
            self.explained[name] = float(size * np.sum((pull[:, axis] @ groups) ** 2))
            self.freedom[name] = float(size * np.sum(groups * (chance[axis] @ groups)))
