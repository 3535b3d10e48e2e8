"""How each element moved between two measurements, less what the whole array shares."""

import math
from dataclasses import dataclass

import numpy as np

from arraycal._diagnosis.neighbours import likeliest_slope
from arraycal._values.calibration import Calibration
from arraycal._values.thresholds import Thresholds, drift_sigmas
from arraycal._values.types import DB_PER_NEPER, Bools, Floats

_MOST_CANDIDATES = 128
_AGREEMENT_SIGMAS = 3.0
_FEWEST_FOR_A_PLANE = 4  # elements; any three lie on one
_MOST_ON_THE_PLANE = 0.75  # of the elements; in a small array, fewer may do so by chance
_FALL_FOR_A_TILT = 13.8  # in χ²: chance gives that to two parameters once in 1,000 times


@dataclass(frozen=True, eq=False)
class Change:
    """Each element's `move` and its standard deviation, in rows of dB and degrees.

    They are NaN where there is nothing to compare. `expected` is the earlier amplitude on the
    later scale, and `common_db` the factor between the scales. `agreeing` is the share of the
    compared elements that fix that factor. If there is a `tilt_deg`, the moves are what it leaves.
    """

    move: Floats
    sigma: Floats
    drifted: Bools
    expected: Floats
    expected_sigma: Floats
    common_db: float
    agreeing: float
    tilt_deg: float | None = None


def measure_change(
    now: Calibration, then: Calibration, thresholds: Thresholds, positions: Floats | None = None
) -> Change | None:
    """Compare two measurements of an array; None if under two elements are clear in both."""
    was_clear = then.clear(thresholds.max_sigma_deg)
    both = was_clear & now.clear(thresholds.max_sigma_deg)
    if both.sum() < 2:
        return None
    compared = was_clear & (now.size > 0) & ~now.is_ambiguous
    now_db, then_db = 20 * np.log10(np.where(compared, [now.size, then.size], np.nan))
    move = np.array([now_db - then_db, np.where(compared, now.phase_deg - then.phase_deg, np.nan)])
    sigma = np.hypot([now.sigma_db, now.sigma_deg], [then.sigma_db, then.sigma_deg])
    tolerance = np.array([[thresholds.drift_db], [thresholds.drift_deg]])
    tilt_deg = None
    if positions is not None:
        places = positions[:, :2]
        slope = _slope(move[:, both], sigma[:, both], tolerance, places[both])
        if slope is not None:
            move[1] -= 360 * places @ slope
            tilt_deg = math.degrees(math.asin(min(math.hypot(*slope), 1)))
    common, common_sigma, agreeing = _common_move(move[:, both], sigma[:, both], tolerance)
    move = _less(move, common)
    sigma = np.where(compared, np.hypot(sigma, common_sigma), np.nan)

    scale = np.where(was_clear, 10 ** (common[0, 0] / 20), np.nan)
    expected = scale * then.size
    expected_sigma = np.hypot(scale * then.sigma_along, expected * common_sigma[0] / DB_PER_NEPER)
    # Errors are Gaussian in the field, not in dB and degrees, so the evidence is weighed there.
    bar = drift_sigmas(thresholds, len(both))
    proven = [
        np.abs(now.size - expected) > bar * np.hypot(now.sigma_along, expected_sigma),
        2 * np.abs(np.sin(np.radians(move[1]) / 2)) > bar * np.radians(sigma[1]),
    ]
    return Change(
        move=move,
        sigma=sigma,
        drifted=np.asarray(((np.abs(move) > tolerance) & proven).any(axis=0)),
        expected=expected,
        expected_sigma=expected_sigma,
        common_db=float(common[0, 0]),
        agreeing=agreeing,
        tilt_deg=tilt_deg,
    )


def wrap_deg(angle_deg: Floats) -> Floats:
    return (angle_deg + 180) % 360 - 180


def _slope(move: Floats, sigma: Floats, tolerance: Floats, places: Floats) -> Floats | None:
    """The change of the source's direction cosines; None unless the phases call for one.

    It must explain most of the elements, and far better than a few drifted ones do.
    """
    if len(places) < _FEWEST_FOR_A_PLANE:
        return None
    phases = move * [[0], [1]]
    spread_deg = np.hypot(sigma, tolerance / _AGREEMENT_SIGMAS)[1]
    slope = likeliest_slope(move[1], spread_deg, places)

    def misfits(left: Floats) -> Floats:
        apart = _less(left, _common_move(left, sigma, tolerance)[0])[1] / spread_deg
        return np.asarray(np.minimum(np.abs(apart), _AGREEMENT_SIGMAS))

    level, tilted = misfits(phases), misfits(phases - np.outer([0, 360], places @ slope))
    is_shared = np.mean(tilted < _AGREEMENT_SIGMAS) >= _MOST_ON_THE_PLANE
    return slope if is_shared and level @ level - tilted @ tilted > _FALL_FOR_A_TILT else None


def _common_move(move: Floats, sigma: Floats, tolerance: Floats) -> tuple[Floats, Floats, float]:
    """The move that most elements share, its error, and the share of them that agree with it.

    Rows are dB and degrees. An element that disagrees costs the same however far off it is, so
    faults cannot drag the answer. The tolerance keeps a few strong elements from outvoting the
    rest.
    """
    spread = np.hypot(sigma, tolerance / _AGREEMENT_SIGMAS)

    def distance(common: Floats) -> Floats:
        return np.asarray(np.hypot(*(_less(move, common) / spread)))

    candidates = move[:, :: -(-move.shape[1] // _MOST_CANDIDATES) | 1].T[:, :, None]
    common = min(candidates, key=lambda c: np.sum(np.minimum(distance(c), _AGREEMENT_SIGMAS) ** 2))
    for _ in range(3):
        apart = distance(common)
        agree = apart <= max(_AGREEMENT_SIGMAS, apart.min())
        weight = agree / spread**2
        weight /= weight.sum(axis=1, keepdims=True)
        common = common + np.sum(weight * _less(move, common), axis=1, keepdims=True)
    return common, np.linalg.norm(weight * sigma, axis=1, keepdims=True), float(agree.mean())


def _less(move: Floats, common: Floats) -> Floats:
    return np.array([move[0] - common[0], wrap_deg(move[1] - common[1])])
