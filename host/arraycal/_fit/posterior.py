"""The model made linear about its present parameters, and what a solution of that must give."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from arraycal._model import noise
from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction
from arraycal._values.types import Bools, Complexes, Floats, Ints

_LARGE_MATRIX = 48  # from here on, Cholesky one by one beats numpy's inverse of a whole stack


@dataclass(frozen=True, eq=False)
class Problem:
    """`columns` is readings × shared parameters, and `places` says which belong to each term.

    `values` and `prior` are those parameters and their prior variances. `power` is the square size
    that each element's own errors go with. `white` is the variance that no other reading shares,
    and `held` that of the elements which a sweep has left away from their base.
    """

    log: Log
    model: Model
    now: Prediction
    columns: Floats
    places: dict[str, slice]
    values: Floats
    prior: Floats
    power: Floats
    white: Floats
    held: Floats

    @cached_property
    def residual(self) -> Floats:
        return np.asarray((self.now.seen - self.now.fitted) * self.log.used)

    @cached_property
    def phasors(self) -> Complexes:
        return np.asarray(np.exp(1j * np.angle(self.now.responses)))

    @property
    def white_sizes(self) -> dict[str, Floats | float]:
        sizes = noise.white_sizes(self.log, self.now.level)
        return {kind: size for kind, size in sizes.items() if kind in self.model.variances}

    @cached_property
    def ridge(self) -> float:
        """Keeps the step finite for an element that the readings do not fix."""
        return 1 / (100 * float(self.power.max()))


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """What the readings say of a step of the shared parameters, with all else integrated out.

    Their χ² is `squares` − 2·`score`·step + step·`information`·step.
    """

    information: Floats
    score: Floats
    squares: float
    values: Floats

    def solved(self, prior: Floats) -> tuple[Floats, Floats, float]:
        """The step, its covariance, and −2 log likelihood, for these prior variances."""
        size = 1 / np.sqrt(np.abs(np.diag(self.information)) + 1 / prior)
        normal = (self.information + np.diag(1 / prior)) * np.outer(size, size)
        # Rounding in the information must not make a sum of squares negative.
        inverse, log_det = inverted(((normal + normal.T) / 2 + 1e-9 * np.eye(len(size)))[None])
        log_det += float(np.log(prior / size**2).sum())
        covariance = inverse[0] * np.outer(size, size)
        score = self.score - self.values / prior
        step = covariance @ score
        deviance = self.squares + self.values @ (self.values / prior) - score @ step + log_det
        return step, covariance, float(deviance)


@dataclass(frozen=True, eq=False)
class Rewiring:
    """Elements × other responses: the fall in χ² if it had that one, and its excitation then."""

    gain: Floats
    excitations: Complexes


class Posterior(ABC):
    """The solution of a `Problem`."""

    change: Complexes  # of the excitations
    step: Floats  # of the shared parameters
    own: Complexes | float
    flutter: Floats | float
    shared: NormalEquations
    covariance: Floats  # of the shared parameters
    members: Ints  # blocks × slots, as in `Blocks`
    local: Floats  # by block, the covariance of the excitations' parts at fixed shared parameters
    sensitivity: Complexes  # elements × shared parameters: what a step of each takes from each
    deviance: float  # −2 log likelihood, with every parameter integrated out
    # The residuals times the inverse of their covariance, and the variance of each of those.
    weighted: Floats
    precision: Floats
    # By kind of noise: the χ² that it explains, and the degrees of freedom that should match.
    explained: dict[str, float]
    freedom: dict[str, float]
    # The information between the logarithms of those variances, where it is cheap to know.
    variance_information: Floats | None = None

    def variances(self, moved: Bools) -> Floats:
        """Of each excitation, with the shared parameters held; 0 for one that was not `moved`."""
        by_slot = np.einsum("bii->bi", self.local).reshape(*self.members.shape, 2).sum(axis=2)
        by_element = np.zeros(len(moved) + 1)
        by_element[self.members] = by_slot
        # Where the readings fix nothing, rounding can leave the huge variance with either sign.
        return np.abs(by_element[:-1]) * moved

    def score_test(self, columns: Floats) -> tuple[Floats, Floats]:
        """The score of each of these as one more parameter, and its information."""
        plain, weighted, across, score = self.reduced(columns)
        taken = np.sum(across * (self.covariance @ across), axis=0)
        return score - self.step @ across, np.sum(plain * weighted, axis=0) - taken

    def joint_score_test(self, columns: Floats) -> tuple[Floats, Floats]:
        """The same, with the whole matrix of information."""
        plain, weighted, across, score = self.reduced(columns)
        return score - self.step @ across, plain.T @ weighted - across.T @ self.covariance @ across

    @abstractmethod
    def reduced(self, columns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """More columns with the excitations eliminated, plain and weighted.

        Then their information with the shared parameters, and their score.
        """

    @abstractmethod
    def rewiring(self, responses: Complexes) -> Rewiring:
        """`responses` is elements × states × other responses, with one element if all are alike."""


def inverted(stack: Floats) -> tuple[Floats, float]:
    """The inverses of positive definite matrices, and the sum of their log determinants."""
    if stack.shape[1] < _LARGE_MATRIX:
        log_det = float(np.linalg.slogdet(stack)[1].sum())
        return np.asarray(np.linalg.inv(stack), dtype=np.float64), log_det
    inverses, log_det = np.empty_like(stack), 0.0
    for matrix, inverse in zip(stack, inverses, strict=True):
        root, failed = lapack.dpotrf(matrix.T, lower=True)
        if failed:  # by rounding, where one variance dwarfs another
            inverse[:], own = np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1]
        else:
            own = 2 * np.log(np.diag(root)).sum()
            lower = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
            np.add(lower, lower.T, out=inverse)
            inverse[np.diag_indices_from(inverse)] /= 2
        log_det += float(own)
    return inverses, log_det


def real_columns(jacobian: Complexes) -> Floats:
    """Each complex column as two: what the real and imaginary parts of its factor add."""
    return np.ascontiguousarray(jacobian.conj(), dtype=np.complex128).view(np.float64)
