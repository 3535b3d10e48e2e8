"""Corrections: the state and gain trim of each element that form a beam in one direction."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from arraycal._beams.beamformer import Beamformer
from arraycal._beams.tapers import Taper
from arraycal._values.corrections import Corrections
from arraycal._values.errors import InputError
from arraycal._values.result import Result
from arraycal._values.types import Status


def correct(
    result: Result,
    *,
    positions: ArrayLike | None = None,
    probe_wavelengths: ArrayLike | None = None,
    steer_deg: tuple[float, float] | None = None,
    phase_sign: int | None = None,
    max_trim: int | None = None,
    trim_step_db: float | None = None,
    taper: Taper | None = None,
) -> Corrections:
    """As `arraycal.correct`, once any file has been read."""
    beamformer = Beamformer(
        result, positions, probe_wavelengths, phase_sign, max_trim, trim_step_db, taper
    )
    return beamformer.realise(
        beamformer.beam(None if steer_deg is None else _checked_steer(steer_deg))
    )


def mostly_unresolved(elements: Sequence[tuple[Status, int | None]]) -> bool:
    """Whether half or more of the live elements, by status and state, have no sure correction.

    A beam is the elements' phases against each other, so a minority of them does not make one.
    """
    sure = [
        state is not None and status != "unresolved"
        for status, state in elements
        if status != "dead"
    ]
    return 2 * sum(sure) <= len(sure)


def _checked_steer(steer_deg: ArrayLike) -> tuple[float, float]:
    angles = np.asarray(steer_deg, dtype=np.float64)
    if angles.shape != (2,):
        raise InputError("The direction is not two angles", "Give theta and phi in degrees")
    return float(angles[0]), float(angles[1])
