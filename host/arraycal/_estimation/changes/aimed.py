"""Readings that are aimed at a few suspects: only they move, against a field that is held."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from arraycal._estimation.changes.fit import Changes, Problem, fit, rewired
from arraycal._estimation.changes.known import KnownArray
from arraycal._estimation.changes.observations import SPIKE_SIGMAS, Observations
from arraycal._estimation.changes.pursuit import Search
from arraycal._values.types import SIGMAS_PER_MEDIAN, Floats, States

_ROWS_PER_SUSPECT, _EXTRA_ROWS = 4, 8  # twice the unknowns, and enough besides to tell the noise
# A strong field has a well known phase, but a detector's own noise grows with it.
_HELD_QUANTILE = 0.85
_DESIGNS = 32
_LEAST_NOISE = 0.01  # of a typical element: no shifter's states are known better


def aimed_rows(
    rows: States, amplitude: Floats, suspects: Sequence[int], bits: int, least: int = 0
) -> States:
    """One of `rows`, which read `amplitude`, with the suspects moved in as many ways as needed."""
    held = rows[np.nanargmin(np.abs(amplitude - np.nanquantile(amplitude, _HELD_QUANTILE)))]
    count, states = max(_ROWS_PER_SUSPECT * len(suspects) + _EXTRA_ROWS, least), 1 << bits
    rng = np.random.default_rng(0)
    # Each suspect goes evenly round the circle, in an order of its own.
    even = (np.arange(count) + rng.random((_DESIGNS, len(suspects), count))) * states / count
    designs = rng.permuted(even.astype(np.uint8), axis=2)
    angles = 2 * np.pi * designs / states
    jacobian = np.concatenate([np.cos(angles), np.sin(angles)], axis=1)
    best = np.linalg.slogdet(jacobian @ jacobian.transpose(0, 2, 1))[1].argmax()
    aimed = np.tile(held, (count, 1))
    aimed[:, list(suspects)] = designs[best].T
    return aimed


def confirm(
    known: KnownArray,
    aimed: Observations,
    suspects: Mapping[int, int],
    misfit: float,
    earlier: Search | None,
) -> Changes | None:
    """Fit the aimed readings, with those of any `earlier` search. None if too few could be read.

    `misfit` is how well the size of a random row's field is predicted.
    """
    if not suspects or len(aimed) < 2 * len(suspects) + _EXTRA_ROWS // 2:
        return None
    least = (_LEAST_NOISE * known.typical) ** 2
    random = max(earlier.variance, least) if earlier else 0.0
    held_sigma = math.sqrt(misfit**2 + random)
    # A spike would drag the fit with it, and no suspect moves the field by more than twice its own.
    reach = 2 * sum(max(abs(known.value[m]), known.typical) for m in suspects)
    middle = np.median(aimed.amplitude)
    scale = np.median(np.abs(aimed.expected)) / middle
    aimed = aimed.only(scale * np.abs(aimed.amplitude - middle) < reach + SPIKE_SIGMAS * held_sigma)

    observations = earlier.observations.then(aimed) if earlier else aimed
    found, variance = earlier.found if earlier else None, max(random or misfit**2, least)
    for is_last in (False, False, True):
        problem = Problem(
            known, observations, np.where(observations.is_aimed, variance, random), held_sigma
        )
        found = fit(problem, found.suspects if found else suspects, found)
        found = rewired(problem, found)
        if is_last:
            break
        residual, free = (
            found.residual,
            observations.is_aimed * np.maximum(1 - found.leverage, 0.01),
        )
        spread = SIGMAS_PER_MEDIAN * np.median(np.abs(residual[observations.is_aimed]))
        kept = ~observations.is_aimed | (residual**2 <= SPIKE_SIGMAS**2 * max(spread**2, variance))
        dof = free[kept].sum()
        # Few residuals may understate the noise. This is the variance of Student's t.
        squares = np.sum(residual[kept & observations.is_aimed] ** 2)
        variance, observations = (
            max(float(squares / max(dof - 2, 1)), least),
            observations.only(kept),
        )
    return found
