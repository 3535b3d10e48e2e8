"""Whether the readings have structure that the model has no term for, and what follows if so."""

import math
from dataclasses import replace

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.designs import Dense
from arraycal._model.noise import OWN
from arraycal._values.calibration import Calibration
from arraycal._values.result import Bench
from arraycal._values.types import Complexes

# The model takes the shifters' own errors to be small and random. Past 6° and 0.9 dB they are not.
_MOST_OWN = 0.15
_MOST_ELEMENTS, _MOST_ROWS = 128, 4096  # a sample of this size shows any coupling that matters
_LEAST_COUPLING = 0.04  # 1.6° rms, which is under the usual errors of a shifter
_ALLOWED_EXCESS = 0.3  # the scores are not quite independent
_COUPLED = (
    "The model does not fit these readings: each element's field depends on its neighbours' "
    "states, as with crosstalk or mutual coupling. That leaves about {:.0f} degrees rms in each "
    "element, which the predicted gain and sidelobes allow for. Measure any beam that matters."
)
_UNLIKE = (
    "The model does not fit these readings well: each shifter departs from the others by about "
    "{:.0f} degrees rms. Give --shifter-table, or measure with --method states."
)
_UNLIKE_WITH_TABLES = (
    "The model does not fit these readings well: each shifter departs from the others by about "
    "{:.0f} degrees rms. The state tables allow for that, but leakage cannot be told from it."
)


def with_any_misfit(calibration: Calibration, fit: Fit) -> Calibration:
    variances = fit.model.variances
    own = sum(variances.get(name, 0) for name in OWN)
    # No reading was repeated, so all that looks like noise may be misfit.
    noise = 2 * (variances["thermal"] + variances["jitter"]) / _power(fit)
    if noise > _LEAST_COUPLING**2 and _depends_on_neighbours(fit):
        warning = _COUPLED.format(math.degrees(math.sqrt(noise / 2)))
        return replace(with_misfit(calibration, warning), state_error=math.sqrt(own + noise))
    if own > _MOST_OWN**2 and fit.log.design.is_random:
        words = _UNLIKE if calibration.table is None else _UNLIKE_WITH_TABLES
        warning = words.format(math.degrees(math.sqrt(own / 2)))
        return replace(with_misfit(calibration, warning), state_error=math.sqrt(own))
    return calibration


def with_misfit(calibration: Calibration, warning: str) -> Calibration:
    """With `warning` in place of the bench's flaws, which may only have absorbed the misfit."""
    bench, named = calibration.bench, calibration.bench_warnings
    return replace(
        calibration,
        warnings=(*(each for each in calibration.warnings if each not in named), warning),
        bench=Bench(row_offset=bench.row_offset, reversed_bits=bench.reversed_bits),
        bench_warnings=(),
        has_misfit=True,
    )


def _power(fit: Fit) -> float:
    """The sum of the elements' mean powers in the readings."""
    shares = fit.log.visits.sum(axis=1) / fit.log.used.sum()
    return float(shares @ np.abs(fit.model.excitations) ** 2) + 1e-100


def _depends_on_neighbours(fit: Fit) -> bool:
    """Whether the residuals follow each element's field times functions of its neighbours' states.

    Elements that are far apart show how much they would seem to by chance.
    """
    design = fit.log.design
    if not (isinstance(design, Dense) and design.is_random):
        return False
    if design.states == 2 or design.elements < 3:
        return False
    states = design.matrix[:_MOST_ROWS, :_MOST_ELEMENTS]
    phasors = np.exp(2j * np.pi * np.arange(design.states) / design.states).astype(np.complex64)
    tables = (fit.model.excitations[:, None] * fit.now.responses)[: states.shape[1]]
    scores = np.take_along_axis(tables.T, states, axis=0)
    scores *= (fit.posterior.weighted * fit.now.direction)[:_MOST_ROWS, None]
    variances = np.sum(np.abs(scores) ** 2, axis=0) + 1e-100

    def sums(*aparts: int) -> Complexes:
        """Functions × elements."""
        others = (np.roll(phasors[states], apart, axis=1) for apart in aparts)
        harmonics = (each for other in others for each in (other, other * other))
        return np.array(
            [np.einsum("tm,tm->m", scores, f) for each in harmonics for f in (each, each.conj())]
        )

    near, far = sums(1, -1), states.shape[1] // 2
    by_chance = max(np.mean(np.abs(sums(far, far - 1)) ** 2 / variances), 1) if far > 2 else 1
    each = np.mean(np.abs(near) ** 2 / variances) / by_chance
    # Coupling is often alike in all the elements, and then adds up.
    alike = 2 * np.max(np.abs(near.sum(axis=1)) ** 2) / variances.sum() / by_chance
    limit = threshold(parameters=2 * near.size) / (2 * near.size) + _ALLOWED_EXCESS
    return bool(each > limit or alike > (1 + _ALLOWED_EXCESS) * threshold(len(near), 2))
