"""The settings that turn numbers into statuses."""

import math
from statistics import NormalDist

from pydantic import ConfigDict, Field

from arraycal._values.settings import CheckedSettings


class Thresholds(CheckedSettings):
    """Where one status ends and the next begins.

    An element is `weak` more than `weak_db` under its reference (the median element, or its own
    baseline), and more than `dead_db` under it counts as no response. It has `drifted` when it
    moved by more than `drift_db` or `drift_deg`. `sigmas` is the evidence that a finding needs,
    in standard deviations. With a phase error above `max_sigma_deg`, or as large an error of level
    (2.3 dB for 15 degrees), it is `unresolved`.

    The last three are limits for acceptance, and are off unless given. `level_db` is how far the
    whole array may be from its baseline. `state_deg` and `state_db` are how far any state of an
    element may be from its ideal step, against state 0. Past those, the element has `drifted`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    weak_db: float = Field(default=10.0, gt=0, le=200)
    dead_db: float = Field(default=40.0, gt=0, le=200)
    drift_db: float = Field(default=1.0, gt=0, le=200)
    drift_deg: float = Field(default=10.0, gt=0, le=180)
    sigmas: float = Field(default=3.5, ge=1, le=7)
    # Noise alone looks like a field known to 15 degrees less than once in a thousand times.
    max_sigma_deg: float = Field(default=15.0, gt=0, le=180)
    level_db: float | None = Field(default=None, gt=0, le=200)
    state_deg: float | None = Field(default=None, gt=0, le=180)
    state_db: float | None = Field(default=None, gt=0, le=200)


DEFAULT_THRESHOLDS = Thresholds()


def has_limits(thresholds: Thresholds) -> bool:
    """Whether any limit for acceptance was given."""
    return bool(thresholds.level_db or thresholds.state_deg or thresholds.state_db)


def response_sigmas(thresholds: Thresholds) -> float:
    """The bar that noise in a complex field passes as rarely as real noise passes `sigmas`."""
    return math.sqrt(-2 * math.log(2 * NormalDist().cdf(-thresholds.sigmas)))


def drift_sigmas(thresholds: Thresholds, elements: int) -> float:
    """The bar at which a whole array raises false alarms as rarely as one test at `sigmas`."""
    tests = 2 * elements  # amplitude and phase
    return -NormalDist().inv_cdf(NormalDist().cdf(-thresholds.sigmas) / tests)
