"""Score tests for a change in time of any element, any group of neighbours, or all of them.

The run is cut into stretches. In each, the residuals are correlated with what an element adds to
the readings. For an element that stayed the same, those scores are independent and have no trend.
Each is judged against the squares of its own residuals, so that neither spikes nor a wrong model of
the noise can raise an alarm.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc

from arraycal._fit.groups import Groups, neighbour_groups
from arraycal._fit.significance import FALSE_ALARM_RATE, threshold
from arraycal._fit.solver import Fit
from arraycal._model.designs import Dense
from arraycal._values.types import Complexes, Floats, Ints

_MOST_STRETCHES, _FEWEST_STRETCHES, _FEWEST_ROWS = 32, 4, 4
_TRENDS = 3  # half cycles over the run; what is faster is found as steps, or as coming and going
_OUTLIER_SIGMAS = 3.0  # an outlier counts as a residual of this size, so that many still tell
_MEDIAN_CHI_SQUARE = 1.386  # of two degrees of freedom
# A Hadamard block repeats each shifter's own error, and those are far from Gaussian by bit.
_BLOCK_MARGIN = 2.0
# The variance of all the trends together is known only this well, and so little does no harm.
_ALLOWED_EXCESS = 0.3
# A change swells the residuals that it is judged against. So this share of the threshold earns it
# a fit, or else wider error bars; chance brings that to about one run in fifty.
HINT = 0.7
_FEWEST_CLUSTERED = 5  # outliers; a detector that settles slowly spreads one spike over three


@dataclass(frozen=True, eq=False)
class Evidence:
    """By group: its χ² as a share of the threshold, and the relative change that is seen."""

    strength: Floats
    size: Floats


@dataclass(frozen=True, eq=False)
class Scores:
    """Stretches × elements: the score of a relative change, its variance, and its information.

    `starts` has the first reading of each stretch.
    """

    score: Complexes
    variance: Floats
    information: Floats
    starts: Ints

    @property
    def groups(self) -> Groups:
        return neighbour_groups(self.score.shape[1])

    @cached_property
    def steps(self) -> Evidence:
        """Of a step at the likeliest place."""
        count = len(self.starts)
        chi_square, size = self._contrasts(1.0 * np.triu(np.ones((count, count)))[1:])
        best = chi_square.argmax(axis=0), np.arange(len(self.groups))
        return Evidence(chi_square[best] / threshold(chi_square.size, 2), size[best])

    @cached_property
    def trends(self) -> Evidence:
        """Of a smooth change, with its size from one end to the other."""
        chi_square, size = self._trends
        best = chi_square.argmax(axis=0), np.arange(len(self.groups))
        return Evidence(chi_square[best] / threshold(chi_square.size, 2), 2 * size[best])

    @cached_property
    def restlessness(self) -> Evidence:
        """Of coming and going, with its rms size."""
        score, variance, information = self._of_groups
        chi_square = np.sum(2 * np.abs(score) ** 2 / variance, axis=0)
        excess = np.sum(np.abs(score) ** 2 - variance, axis=0) / np.sum(information**2, axis=0)
        limit = threshold(len(self.groups), 2 * len(self.starts))
        # Only the excess over the mean counts, so that `HINT` is as rare as in the other tests.
        mean = 2 * len(self.starts)
        return Evidence((chi_square - mean) / (limit - mean), np.sqrt(np.maximum(excess, 0)))

    @property
    def excess_of_all(self) -> float:
        """How many times their variance the elements' trends have besides; 0 if it may be chance.

        This shows many small changes, as when every chip warms a little or an echo moves.
        """
        elements = self.score.shape[1]
        ratios = self._trends[0][:, :elements].mean(axis=1) / 2
        # One plain change, which its own test names, must not pass for many.
        capped = np.minimum(self._trends[0][:, :elements], threshold(parameters=2)).mean(axis=1) / 2
        limit = threshold(_TRENDS, 2 * elements) / (2 * elements) + _ALLOWED_EXCESS
        return float(np.maximum(ratios - 1, 0).sum()) if capped.max() > limit else 0.0

    @cached_property
    def _trends(self) -> tuple[Floats, Floats]:
        time = (np.arange(len(self.starts)) + 0.5) / len(self.starts)
        return self._contrasts(np.cos(np.pi * np.outer(np.arange(1, _TRENDS + 1), time)))

    @cached_property
    def _of_groups(self) -> tuple[Complexes, Floats, Floats]:
        """Less what all the elements share, which is the source's."""
        score, variance, information = (
            self.groups.sums(each) for each in (self.score, self.variance, self.information)
        )
        share = information / self.information.sum(axis=1, keepdims=True)
        rest = self.variance.sum(axis=1, keepdims=True) - variance
        return (
            score - share * self.score.sum(axis=1, keepdims=True),
            np.abs(variance * (1 - share) ** 2 + rest * share**2) + 1e-100,
            np.abs(information * (1 - share)) + 1e-100,
        )

    def _contrasts(self, shapes: Floats) -> tuple[Floats, Floats]:
        """Shapes × groups: the χ² of two degrees of freedom, and the size."""
        score, variance, information = self._of_groups
        weight = self.information.sum(axis=1)
        shapes = shapes - (shapes @ weight / weight.sum())[:, None]
        total = np.abs(shapes @ score)
        return 2 * total**2 / (shapes**2 @ variance + 1e-100), total / (shapes**2 @ information)


def scores_of(fit: Fit) -> Scores | None:
    """None where time cannot be told from the states: in a sweep, or among rows with a pattern."""
    log, design = fit.log, fit.log.design
    if not design.is_random or design.elements < 3:
        return None
    stretch = _stretches(fit)
    if stretch is None:
        return None
    typical = np.sqrt(np.mean(fit.posterior.weighted[fit.kept] ** 2))
    outliers = _OUTLIER_SIGMAS * typical * np.sign(fit.problem.residual) * log.used
    residual = np.where(fit.kept, fit.posterior.weighted, outliers) * fit.now.direction.conj()
    precision = fit.posterior.precision * np.abs(fit.now.direction) ** 2 / 2
    precision = np.where(fit.kept, precision, np.median(precision[fit.kept]) * log.used)
    tables = fit.model.excitations[:, None] * fit.now.responses * log.moved[:, None]
    score, variance, information = _by_stretch(fit, tables, stretch, residual, precision)
    if design.code_block[-1] < design.count // _FEWEST_ROWS:
        # An exact fit has weighed the residuals by the own errors already.
        margin = _BLOCK_MARGIN if fit.posterior.variance_information is None else 1
        variance = variance * _block_excess(score, variance, np.abs(fit.model.excitations), margin)
    starts = np.flatnonzero(np.diff(stretch, prepend=-1)) // design.repeat
    return Scores(score, variance, information + 1e-100, starts)


def capped_residuals(fit: Fit) -> Floats:
    """With each outlier cut down to a size at which one spike tells nothing."""
    residual = fit.problem.residual
    most = _OUTLIER_SIGMAS * np.sqrt(np.mean(residual[fit.kept] ** 2))
    return np.asarray(np.where(fit.kept, residual, np.clip(residual, -most, most)))


def clustered_outliers(fit: Fit) -> tuple[int, int] | None:
    """The first and last reading of a cluster of outliers that chance would not give."""
    repeat = fit.log.design.repeat
    places = np.unique(np.flatnonzero(fit.log.used & ~fit.kept) // repeat)
    count, total = len(places), fit.log.design.count // repeat
    least, found = FALSE_ALARM_RATE / max(count, 1), None
    for size in np.unique(np.geomspace(_FEWEST_CLUSTERED, max(count, 1), 8).astype(int)):
        if not _FEWEST_CLUSTERED <= size <= count:
            continue
        spans = places[size - 1 :] - places[: count - size + 1]
        first = int(spans.argmin())
        # The span of so many consecutive points, of `count` at random, has a beta distribution.
        chance = float(betainc(size - 1, count - size + 2, spans[first] / total))
        if chance < least:
            least, found = chance, (int(places[first]), int(places[first + size - 1]))
    return found


def _stretches(fit: Fit) -> Ints | None:
    """The number of each reading's stretch. They have alike many usable rows, or whole blocks."""
    design, used = fit.log.design, fit.log.used
    blocks = int(design.code_block[-1]) + 1
    if _FEWEST_STRETCHES <= blocks <= design.count // _FEWEST_ROWS:
        number = design.code_block * min(blocks, _MOST_STRETCHES) // blocks
        # A block with no usable reading joins the one before it.
        is_read = np.bincount(number, used) > 0
        stretch = np.maximum(np.cumsum(is_read) - 1, 0)[number]
    else:
        count = min(int(used.sum()) // design.repeat // _FEWEST_ROWS, _MOST_STRETCHES)
        stretch = np.maximum(np.cumsum(used) - 1, 0) * count // used.sum()
    return stretch if stretch[-1] + 1 >= _FEWEST_STRETCHES else None


def _by_stretch(
    fit: Fit, tables: Complexes, stretch: Ints, residual: Complexes, precision: Floats
) -> tuple[Complexes, Floats, Floats]:
    design, count = fit.log.design, int(stretch[-1]) + 1
    squares = np.abs(residual) ** 2
    if not isinstance(design, Dense):  # every element is as strong in every reading
        columns, power = design.columns(tables), np.mean(np.abs(tables) ** 2, axis=1)
        return (
            np.array([columns.adjoint(residual * (stretch == each)) for each in range(count)]),
            np.asarray(np.outer(np.bincount(stretch, squares), power), np.float64),
            np.asarray(np.outer(np.bincount(stretch, precision), power), np.float64),
        )
    score = np.zeros((count, design.elements), dtype=np.complex128)
    variance, information = np.zeros((2, *score.shape))
    for rows, parts in design.parts(tables):
        some = slice(stretch[rows][0], stretch[rows][-1] + 1)
        within = stretch[rows] == np.arange(count)[some, None]
        power = parts.real**2 + parts.imag**2
        score[some] += (within * residual[rows]) @ parts.conj()
        variance[some] += (within * squares[rows]) @ power
        information[some] += (within * precision[rows]) @ power
    return score, variance, information


def _block_excess(score: Complexes, variance: Floats, size: Floats, margin: float) -> Floats:
    """What a Hadamard block adds to each element's variance, from one block to the next.

    It comes from the element's own errors, and so grows with the element's power.
    """
    jumps = 2 * np.abs(np.diff(score, axis=0)) ** 2 / (variance[1:] + variance[:-1] + 1e-100)
    usual = max(float(np.median(jumps)) / _MEDIAN_CHI_SQUARE, 1)
    own = (margin * usual - 1) * np.maximum(size / (np.median(size) + 1e-100), 1) ** 2
    return np.asarray(1 + own)
