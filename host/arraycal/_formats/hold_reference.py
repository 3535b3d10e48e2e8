"""The reference that a controller holds its array to. The protocol page gives the layout."""

import zlib
from dataclasses import dataclass

import numpy as np

from arraycal._values.calibration import Calibration
from arraycal._values.result import Result
from arraycal._values.types import Complexes, Floats
from arraycal_protocol._holding import SETTINGS

_MOST_SIGMA_DEG = 10.0  # an element that is known less well is left alone
_FAINTEST, _STRONGEST = 10 ** (-90 / 20), 10 ** (6 / 20)  # of a level, and of a trim's gain


@dataclass(frozen=True)
class HoldSettings:
    """`share` is the most of the beam's field that a step may take."""

    settle_us: int
    average: int
    rest_ms: int
    share: float
    fades: bool


def baseline_number(baseline: Result) -> int:
    """By which a controller's record is matched to its baseline."""
    figures = [round(element.phase_deg or 0, 2) for element in baseline.elements]
    return zlib.crc32(repr(figures).encode()) >> 2


def is_held(prior: Calibration) -> np.typing.NDArray[np.bool_]:
    return prior.clear(_MOST_SIGMA_DEG)


def hold_reference(
    baseline: Result, prior: Calibration, amplitudes: Floats, gains: Complexes, how: HoldSettings
) -> bytes:
    """`prior` and the far-field `amplitudes` are at full gain. `gains` is what each trim gives."""
    number, response = baseline_number(baseline), prior.shared_response
    head = {
        "baseline": [number & 0x7FFF, number >> 15],
        "lags": int(baseline.phase_sign < 0),
        "settle_us": how.settle_us,
        "average": how.average,
        "rest_ms": how.rest_ms,
        "limit": min(int(65_536 * how.share), 0x7FFF),
        "fades": int(how.fades),
    }
    # A turn gives the first harmonic of the response over four states, a quarter turn apart.
    harmonic = sum(np.roll(response, -q * len(response) // 4) / 1j**q for q in range(4))
    tables = (
        2000 * np.log10(np.clip(np.abs(prior.phasors) / prior.typical, _FAINTEST, 30)),
        100 * np.angle(prior.phasors, deg=True),
        np.maximum(1023 * amplitudes / amplitudes.max(), 1) * is_held(prior),
        100 * np.angle(harmonic, deg=True),
        2000 * np.log10(np.clip(np.abs(gains), _FAINTEST, _STRONGEST)),
        100 * np.angle(gains, deg=True),
    )
    return bytes(SETTINGS.build(head) + np.rint(np.concatenate(tables)).astype("<i2").tobytes())
