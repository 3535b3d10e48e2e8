"""How far the true beam may be from the fitted one, given the errors of each element's field.

Gain and pointing are linear in small errors. The highest sidelobe is not: errors raise it on
average, so it is found by adding random patterns of error to the fitted one.
"""

import math
from functools import cache, lru_cache
from statistics import NormalDist

import numpy as np

from arraycal._beams.pattern import Pattern
from arraycal._beams.sky import Sky
from arraycal._values.result import Result
from arraycal._values.types import DB_PER_NEPER, Complexes, Floats, Ints

_DRAWS = 64  # the mean is then good to an eighth of the spread
_FEWEST_PATTERNS = 4  # a large array's draws are a few patterns, each at several phases
_MOST_WORK, _MOST_SAMPLES = 1 << 30, 1 << 22
# Random rows hardly tell the shifters' own errors from noise. At under a reading a state, the fit
# finds two thirds of their size, so that is taken as known to a factor of 2 either way.
_STATE_UNCERTAINTY = math.log(2)
_REACH_SIGMAS = 5  # a direction further than this under the highest sidelobe never wins


class Errors:
    """Each element's standard deviations, in nepers and radians, for any trims."""

    def __init__(self, result: Result) -> None:
        elements = result.elements
        sigma_db, sigma_deg = np.array([(e.sigma_db, e.sigma_deg) for e in elements], dtype=float).T
        self._at_full = np.nan_to_num([sigma_db / DB_PER_NEPER, np.radians(sigma_deg)])
        codes = max(len(e.trim_sigma_deg or ()) for e in elements)
        rows = [e.trim_sigma_deg or (None,) * codes for e in elements]
        self._by_trim = np.radians(np.array(rows, dtype=float))
        self.of_states = math.radians(result.state_sigma_deg or 0)

    def at(self, trims: Ints | None) -> Floats:
        """Along each field and across it: 2 × elements."""
        sigma = self._at_full
        if trims is not None and self._by_trim.size:
            trimmed = self._by_trim[np.arange(len(trims)), trims]
            sigma = np.where(np.isfinite(trimmed), trimmed, sigma)
        return np.asarray(np.hypot(sigma, self.of_states))


def gain_sigma_db(beam: Complexes, sigma: Floats) -> float:
    """`beam` is the fields as they arrive in the direction of the aim.

    Errors of phase also lower the gain on average, which matters once they are large.
    """
    total = complex(beam.sum())
    relative = beam * total.conjugate() / abs(total) ** 2
    loss = np.average(sigma[1] ** 2, weights=np.abs(beam)) / 2
    return DB_PER_NEPER * math.hypot(np.linalg.norm(sigma * [relative.real, relative.imag]), loss)


def pointing_sigma_deg(beam: Complexes, sigma: Floats, positions: Floats, aim: Floats) -> float:
    """The beam tilts with the plane that best fits the phase errors, weighted by amplitude."""
    size = np.abs(beam)
    across = positions - np.outer(positions @ aim, aim)
    across = across - size @ across / size.sum()
    inverse = np.linalg.pinv((size * across.T) @ across, rcond=1e-6)
    tilt = inverse @ (size * sigma[1] * across.T) / (2 * np.pi)
    return min(math.degrees(np.linalg.norm(tilt)), 90)


def expected_sidelobe_db(
    sky: Sky, fields: Complexes, pattern: Pattern, error: float, of_states: float, profile: Floats
) -> tuple[float, float] | None:
    """The mean and standard deviation of the true highest sidelobe.

    `error` is the rms of the summed errors, of which the shifters' own make `of_states`. `profile`
    is how they are spread over the elements.
    """
    if pattern.sidelobe_db is None:
        return None
    highest = pattern.amplitude[pattern.aside].max()
    near = np.flatnonzero(pattern.aside & (pattern.amplitude >= highest - _REACH_SIGMAS * error))
    fitted = (sky.field(fields).ravel()[near] / highest).astype(np.complex64)
    drawn = _error_patterns(sky, profile.tobytes())[:, near]
    phases = -(-_DRAWS // len(drawn))
    phasors = np.exp(2j * np.pi * np.arange(phases) / phases).astype(np.complex64)
    factor = np.exp(_STATE_UNCERTAINTY * _even_normals(phases * len(drawn))).reshape(phases, -1, 1)
    sizes = np.sqrt(np.maximum(error**2 + of_states**2 * (factor**2 - 1), 0)) / highest
    pairs = zip(phasors, sizes.astype(np.float32), strict=True)
    rise_db = 20 * np.log10([np.abs(fitted * t + drawn * size).max(axis=1) for t, size in pairs])
    return min(pattern.sidelobe_db + float(rise_db.mean()), 0), float(rise_db.std(ddof=1))


@cache
def _even_normals(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf((n + 0.5) / count) for n in range(count)])


@lru_cache(maxsize=1)
def _error_patterns(sky: Sky, profile: bytes) -> Complexes:
    """Patterns of random errors, with an rms of 1. Every beam of a table uses the same."""
    size = np.frombuffer(profile)
    affordable = min(_MOST_WORK // sky.work, _MOST_SAMPLES // sky.visible.size)
    count = int(np.clip(affordable, _FEWEST_PATTERNS, _DRAWS))
    errors = np.random.default_rng(0).standard_normal((count, 2 * len(size))).view(np.complex128)
    errors *= size / np.linalg.norm(size) / math.sqrt(2)
    patterns = sky.field(errors)
    return np.asarray(patterns.reshape(count, -1).astype(np.complex64))
