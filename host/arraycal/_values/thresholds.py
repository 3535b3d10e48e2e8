"""The settings that turn numbers into statuses."""

import math
from statistics import NormalDist

from pydantic import ConfigDict, Field

from arraycal._values.settings import CheckedSettings


class Thresholds(CheckedSettings):
    """Where one status ends and the next begins.

    Parameters
    ----------
    weak_db
        An element is `weak` if it is more than this under its reference: the median element, or its
        own baseline.
    dead_db
        More than this under the reference counts as no response.
    drift_db, drift_deg
        An element has `drifted` if it moved by more than either.
    sigmas
        The evidence that a finding needs, in standard deviations.
    max_sigma_deg
        An element is `unresolved` if its phase error is above this, or its error of level is as
        large (2.3 dB for 15 degrees).
    level_db
        For acceptance: how far the whole array may be from its baseline. No limit by default.
    state_deg, state_db
        For acceptance: how far any state may be from its ideal step, against state 0. Past either
        limit, the element has `drifted`. No limit by default.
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
