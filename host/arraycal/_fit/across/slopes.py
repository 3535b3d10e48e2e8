"""Each element's slope of phase against a coordinate of the logs: a delay, or a position.

    phase[c, m] = own[m] + common[c] + 2π · coordinate[c] · slope[m]   (modulo 2π)

Power leaves each log its own common phase, so only differences of slope mean anything. The peaks
of a periodogram find the whole cycles, and least squares then takes each peak to its best slope.
Real phases also stray from a line, as an element's ripple or pattern makes them. That scatter is
learnt from the residuals, and added to the error of every phase.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # its parts load when first used, which a single log never does

from arraycal._fit.significance import threshold
from arraycal._values.types import Complexes, Floats

_PER_LOBE = 6  # points of the periodogram, so that a peak loses under 2 % to the grid
_HIGH_PEAK = 0.8  # of the highest; a lower one misses by 35 degrees rms, and is no alternative
_MOST_PEAKS = 256
_MOST_POINTS = 1 << 15
_FIRST_SCATTER_RAD = 0.2  # until it is learnt, so that no one log outweighs the rest
_FINEST_RAD = 1e-4
_OUTLIER_SIGMAS = 3
_MEDIAN_SQUARE = 0.455  # of a Gaussian of unit variance
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Slopes:
    """`alternatives` has, for each element, the slopes that fit alike: a row each, the best first.

    It is empty where the logs do not fix one. `influence` (elements × axes × logs) is what each
    phase adds to the slope for each radian. `scatter_variance` is the part of each phase's variance
    that is scatter, made larger by as much as neighbouring logs stray together.
    """

    alternatives: list[Floats]
    influence: Floats
    scatter_variance: Floats


def fit_slopes(
    phase_rad: Floats, sigma_rad: Floats, scatter_share: Floats, coordinate: Floats, reach: float
) -> Slopes:
    """Phases and their errors are logs × elements, NaN if unknown. `coordinate` is logs × axes.

    `scatter_share` is each phase's share of the scatter, in variance.
    Slopes are sought up to `reach` either side of the best known element's.
    """
    known = np.isfinite(phase_rad) & np.isfinite(sigma_rad)
    phase = np.where(known, phase_rad, 0)
    variance = np.where(known, np.maximum(sigma_rad, _FINEST_RAD) ** 2, np.inf)
    coordinate = coordinate - coordinate.mean(axis=0)
    scatter = _FIRST_SCATTER_RAD**2 * scatter_share
    weight = 1 / (variance + scatter)
    reference = int(np.argmax(weight.sum(axis=0)))
    phase = phase - phase[:, [reference]]
    weight = weight * known[:, [reference]]

    grid = _Grid(coordinate, reach)
    slope = np.array([peaks[0] for peaks in grid.peaks(phase, weight)])
    for _ in range(_ROUNDS):
        residual = _residuals(phase, weight, coordinate, slope)
        slope += np.einsum("mac,cm->ma", _influence(weight, coordinate), residual)
        residual = _residuals(phase, weight, coordinate, slope)
        is_fixed = _influence(weight, coordinate).any(axis=(1, 2))
        heard = is_fixed / (variance + scatter)
        common = np.angle(np.sum(np.where(weight, weight, heard) * np.exp(1j * residual), axis=1))
        phase, residual = phase - common[:, None], _wrapped(residual - common[:, None])
        shared = (
            (residual / np.sqrt(scatter_share))[:, is_fixed],
            (variance / scatter_share)[:, is_fixed],
        )
        scatter = scatter_share * _scatter(*shared, coordinate.shape[1])
        excess = residual**2 / (variance + scatter) / _OUTLIER_SIGMAS**2
        weight = 1 / (variance + scatter) / np.maximum(excess, 1)

    influence, plain = _influence(weight, coordinate), 1 / (variance + scatter)
    alternatives = [
        _alternatives(
            phase[:, m], weight[:, m], plain[:, m], coordinate, influence[m], peaks, grid.step
        )
        for m, peaks in enumerate(grid.peaks(phase, weight))
    ]
    return Slopes(
        alternatives, influence, scatter * _persistence(residual * np.sqrt(weight), coordinate)
    )


class _Grid:
    def __init__(self, coordinate: Floats, reach: float) -> None:
        self.step = 1 / (_PER_LOBE * np.ptp(coordinate, axis=0))
        most = _MOST_POINTS ** (1 / coordinate.shape[1]) // 2
        halves = np.minimum(np.ceil(reach / self.step), most)
        axes = [step * np.arange(-n, n + 1) for step, n in zip(self.step, halves, strict=True)]
        self._slopes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        self._coordinate = coordinate

    def peaks(self, phase: Floats, weight: Floats) -> list[Floats]:
        """For each element, the slopes at the high peaks of its periodogram, highest first."""
        slopes = self._slopes.reshape(-1, self._slopes.shape[-1])
        found = []
        for some in np.array_split((weight * np.exp(1j * phase)).T, -(-phase.shape[1] // 256)):
            for height in self._heights(some, slopes):
                around = scipy.ndimage.maximum_filter(
                    height.reshape(self._slopes.shape[:-1]), 3
                ).ravel()
                tops = np.flatnonzero((height == around) & (height >= _HIGH_PEAK * height.max()))
                found.append(slopes[tops[np.argsort(-height[tops])[:_MOST_PEAKS]]])
        return found

    def _heights(self, fields: Complexes, slopes: Floats) -> Floats:
        parts = np.array_split(slopes, -(-len(slopes) // 1024))
        phasors = (np.exp(-2j * np.pi * self._coordinate @ part.T) for part in parts)
        return np.hstack([np.abs(fields @ each) for each in phasors])


def _wrapped(angle: Floats) -> Floats:
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)


def _residuals(phase: Floats, weight: Floats, coordinate: Floats, slope: Floats) -> Floats:
    """Logs × slopes, with the best own phase for each slope."""
    left = phase - 2 * np.pi * coordinate @ slope.T
    left = _wrapped(left - np.angle(np.sum(weight * np.exp(1j * left), axis=0)))
    return np.asarray(left - np.sum(weight * left, axis=0) / (weight.sum(axis=0) + 1e-300))


def _influence(weight: Floats, coordinate: Floats) -> Floats:
    """The rows of weighted least squares; 0 for an element whose logs leave an axis open."""
    share = (weight / (weight.sum(axis=0) + 1e-300)).T
    centred = 2 * np.pi * (coordinate - (share @ coordinate)[:, None]).transpose(0, 2, 1)
    normal = (centred * share[:, None]) @ centred.transpose(0, 2, 1)
    is_fixed = np.linalg.eigvalsh(normal)[:, 0] > 1e-9 * np.ptp(coordinate) ** 2
    return np.asarray(is_fixed[:, None, None] * (np.linalg.pinv(normal) @ centred) * share[:, None])


def _scatter(residual: Floats, variance: Floats, axes: int) -> float:
    """The variance that the residuals show beyond the phases' own errors, if they surely do."""
    known = np.isfinite(variance)
    logs, elements = int(known.any(axis=1).sum()), known.shape[1]
    dof = int(known.sum()) - elements * (1 + axes) - (logs - 1 - axes)
    if dof < 1 or not known.any():
        return 0.0
    squares, own = residual[known] ** 2 * known.sum() / dof, variance[known]
    if np.sum(squares / own) * dof / known.sum() < threshold(1, dof):
        return 0.0

    def surplus(scatter: float) -> float:
        return float(np.median(squares / (own + scatter))) - _MEDIAN_SQUARE

    return 0.0 if surplus(0) <= 0 else float(scipy.optimize.brentq(surplus, 0, 4 * squares.max()))


def _persistence(scaled: Floats, coordinate: Floats) -> float:
    """How many neighbouring logs stray as one, by the correlation of each with the next."""
    scaled = scaled[np.lexsort(coordinate.T)]
    alike = max(np.sum(scaled[1:] * scaled[:-1]) / (np.sum(scaled**2) + 1e-300), 0)
    return float(min((1 + alike) / (1 - alike), max(len(scaled) / 3, 1)))


def _alternatives(
    phase: Floats,
    weight: Floats,
    plain: Floats,
    coordinate: Floats,
    influence: Floats,
    slopes: Floats,
    step: Floats,
) -> Floats:
    """One element's peaks, refined, less those that fit surely worse than the best."""
    if not influence.any():
        return slopes[:0]
    for _ in range(2):
        slopes = (
            slopes + (influence @ _residuals(phase[:, None], weight[:, None], coordinate, slopes)).T
        )
    squares = plain[:, None] * _residuals(phase[:, None], weight[:, None], coordinate, slopes) ** 2
    # Heavy tails, so that one wild phase does not decide.
    misfit = _OUTLIER_SIGMAS**2 * np.log1p(squares / _OUTLIER_SIGMAS**2).sum(axis=0)
    slopes = slopes[np.argsort(misfit)][np.sort(misfit) <= misfit.min() + threshold()]
    is_repeat = np.tril(np.all(np.abs(slopes[:, None] - slopes) < step, axis=2), -1).any(axis=1)
    return np.asarray(slopes[~is_repeat])
