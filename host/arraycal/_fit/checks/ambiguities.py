"""Whether the readings fix the excitations. Each function gives one of the `reasons`, or ""."""

import numpy as np

from arraycal._fit.checks import reasons
from arraycal._fit.iterative import MOST_INVERTED
from arraycal._fit.search import Answer
from arraycal._fit.solver import Fit
from arraycal._fit.strategies import strategy_for
from arraycal._model.log import Log
from arraycal._model.noise import OWN
from arraycal._values.calibration import Calibration
from arraycal._values.readings import Readings
from arraycal._values.types import Bools

_BEYOND_DOUBT = 5.0  # times the least response: no false minimum fits this well
_WORST_OWN_VARIANCE = 0.5  # past this, a shifter is not one
_MOST_OUTLIERS = 0.2
_FEWEST_DOF = 6  # degrees of freedom; from fewer, the noise is not known within a factor of two


def before_fitting(log: Log) -> str:
    """Why no fit could fix any element."""
    design, count = log.design, int(log.used.sum()) // log.design.repeat
    if count < design.elements:
        return reasons.too_few_readings(count, design.elements * (1 if log.is_complex else 4))
    if np.ptp(log.amplitude[log.used]) == 0:
        return reasons.NO_RESPONSE
    moved = int(log.moved.sum())
    if not moved:
        return reasons.NEVER_MOVED
    if design.is_patterned and design.elements > MOST_INVERTED:
        return reasons.TOO_LARGE
    count = design.distinct(log.used, log.trims.codes if log.trims else None)
    need = strategy_for(log).fewest_readings(log, moved)
    return reasons.too_few_readings(count, need) if count < need else ""


def of_all(answer: Answer) -> str:
    """Why the fit means nothing."""
    fit, model = answer.fit, answer.fit.model
    if _surplus_readings(fit) < _FEWEST_DOF:
        return ""  # nothing can be tested, and each element is told why
    if answer.is_in_milliwatts:
        return reasons.IN_MILLIWATTS
    if fit.posterior.variance_information is None and fit.log.flips_lowest_bit:
        return reasons.REVERSED_CODE
    if fit.kept.sum() < (1 - _MOST_OUTLIERS) * fit.log.used.sum():
        return reasons.MANY_OUTLIERS
    signal_ratio = strategy_for(fit.log).signal_ratio(fit)
    if signal_ratio < 1 or sum(model.variances.get(name, 0) for name in OWN) > _WORST_OWN_VARIANCE:
        return reasons.NO_RESPONSE
    if not fit.has_converged or (signal_ratio < _BEYOND_DOUBT and not answer.was_repeated):
        return reasons.NOT_CONVERGED
    return ""


def of_each(fit: Fit, has_alternative: Bools, knows_sign: bool) -> tuple[str, ...]:
    """Why each element may be wrong by more than its error bars."""
    log, strategy = fit.log, strategy_for(fit.log)
    found = np.full(log.design.elements, "", dtype=object)
    for which, reason in strategy.ambiguities(fit, has_alternative):
        found[which] = reason
    if log.design.elements == 2 and not (log.is_complex or log.design.is_weighted):
        found[:] = reasons.TWO_ELEMENTS
    if log.is_complex and not knows_sign and log.design.states > 2:
        found[:] = reasons.EITHER_SIGN
    if (lacking := _FEWEST_DOF - _surplus_readings(fit)) > 0:
        found[:] = reasons.NO_SURPLUS.format(-(-lacking // log.design.repeat))
    found[~log.moved] = reasons.NEVER_MOVED
    found[np.broadcast_to(log.disturbed, found.shape)] = reasons.DISTURBED
    return tuple(found.tolist())


def all_ambiguous(readings: Readings, reason: str) -> Calibration:
    unknown, count = np.full(len(readings.labels), np.nan), len(readings.power_mw)
    return Calibration(
        bits=readings.bits,
        excitations=unknown + 0j,
        sigma_along=unknown,
        sigma_across=unknown,
        ambiguities=(reason,) * len(unknown),
        stuck_bits=((),) * len(unknown),
        state_count=readings.state_count,
        fitted_mw=np.full(count, np.nan),
        rejected=np.zeros(count, dtype=bool),
    )


def _surplus_readings(fit: Fit) -> int:
    """The readings that the excitations and the leak leave over."""
    return int(fit.log.used.sum() - 2 * fit.log.moved.sum()) - 2 * fit.log.is_complex
