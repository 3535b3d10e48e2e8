"""How well the network analyser knows a reflection coefficient."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from arraycal._values.boundary import public_init
from arraycal._values.errors import InputError
from arraycal._values.types import Complexes, Floats

Distribution = Literal["normal", "rectangular"]

_DIVISORS = {"normal": 1.0, "rectangular": math.sqrt(3)}


@public_init
@dataclass(frozen=True)
class Analyser:
    """A network analyser's tolerances for a reflection coefficient Γ.

    One entry is a constant. Between entries the tolerances are interpolated, and beyond the ends
    they are held.

    Parameters
    ----------
    magnitude
        The tolerances of |Γ|, as plain ratios.
    phase_deg
        The tolerances of its angle.
    gamma
        The |Γ| of each entry.
    distribution
        `normal` if a tolerance is one standard deviation, and `rectangular` if it is a limit.
    """

    magnitude: tuple[float, ...] = (0.005,)
    phase_deg: tuple[float, ...] = (0.5,)
    gamma: tuple[float, ...] = (0.0,)
    distribution: Distribution = "normal"

    def __post_init__(self) -> None:
        if self.distribution not in _DIVISORS:
            raise InputError(
                f"There is no distribution '{self.distribution}'", "Use normal or rectangular"
            )
        same_length = 0 < len(self.gamma) == len(self.magnitude) == len(self.phase_deg)
        if not (same_length and np.all(np.diff(self.gamma) > 0)):
            raise InputError(
                "The analyser's uncertainty is not a table against rising |Γ|",
                "Give each |Γ| once, with one magnitude and one phase",
            )
        if not all(0 <= u <= 1 for u in self.magnitude) or not all(
            0 <= u <= 180 for u in self.phase_deg
        ):
            raise InputError(
                "The analyser's uncertainty is out of range",
                "Give 0 to 1 for the magnitude (linear, not dB or %) and 0 to 180° for the phase",
            )


def divisor_of(analyser: Analyser) -> float:
    """A tolerance over its standard uncertainty."""
    return _DIVISORS[analyser.distribution]


def sigmas_of(analyser: Analyser, reading: Complexes) -> tuple[Floats, Floats]:
    """The standard uncertainty of each reading's magnitude, and of its angle in radians."""
    size = np.abs(reading)
    return (
        np.interp(size, analyser.gamma, analyser.magnitude) / divisor_of(analyser),
        np.interp(size, analyser.gamma, np.radians(analyser.phase_deg)) / divisor_of(analyser),
    )


def draw_deviates(analyser: Analyser, rng: np.random.Generator, *shape: int) -> Floats:
    """Errors of unit variance for `disturbed`: one of `shape` in magnitude, one in angle."""
    if analyser.distribution == "normal":
        return rng.standard_normal((2, *shape))
    return rng.uniform(-divisor_of(analyser), divisor_of(analyser), (2, *shape))


def disturbed(analyser: Analyser, reading: Complexes, deviates: Floats) -> Complexes:
    """What the analyser might as well have read. The two arguments broadcast."""
    sigma_size, sigma_angle = sigmas_of(analyser, reading)
    # Single precision is ample for the error itself, and its sines are several times faster.
    rotation: NDArray[np.float32] = (sigma_angle * deviates[1]).astype(np.float32)
    drawn = np.empty(rotation.shape, dtype=np.complex128)
    drawn.real, drawn.imag = np.cos(rotation), np.sin(rotation)
    drawn *= np.abs(reading) + sigma_size * deviates[0]
    drawn *= np.exp(1j * np.angle(reading))
    return drawn
