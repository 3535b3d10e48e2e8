"""Whether a sweep's answer predicts random rows that it has not seen.

A sweep reads each element at one time only, so whatever changes with time can pass for the
excitations, and fit perfectly. Random rows mix all the elements, and so show that.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from arraycal._fit.checks.misfit import with_misfit
from arraycal._fit.groups import neighbour_groups
from arraycal._fit.posterior import real_columns
from arraycal._fit.significance import threshold
from arraycal._fit.update import Revisit, Update
from arraycal._model.designs.turns import find_turns
from arraycal._values.calibration import Calibration
from arraycal._values.fitted import FittedTerm
from arraycal._values.readings import Readings
from arraycal._values.types import DB_PER_NEPER, Floats

FEWEST_ROWS = 12  # the bench's unknowns take up half of so few
# Random rows are worth fitting with the sweep if they are over this share of the log, and outnumber
# the elements by so many.
_MOST_SHARE, _SPARE_ROWS = 0.15, 28
_CHANGED = 0.75  # of the elements that would change by chance; no sweep's last turn moves as many
# A sweep hardly shows these, and they hardly harm it. So the random rows may find their own values.
_LOOSE = {"slope": 0.1, "settling": 0.2, "compression": 0.1}
_LOOSE_LEAK = 1.0  # in typical elements
_USUAL_OWN = 0.04  # where the sweep could not tell the shifters' own errors
_FEW_AMBIGUOUS = 0.25
_UNPROVEN_SIGMAS = 2.5  # a miss that may be chance is only brought within so many error bars
_SAFETY = 2.0  # in variance: the miss is known from few rows, and need not be spread evenly
_MISSED = (
    "The sweep's answer does not predict the {rows} random rows that were read to validate it: "
    "they miss by {ratio:.1f} times what the error bars and the noise explain. The model does not "
    "fit, or the array changed during the sweep. The error bars were widened to cover that. "
    "Measure with --method auto, which can say more."
)


@dataclass(frozen=True, eq=False)
class _Prediction:
    """`variance` is that of the misses, in mW, with `dof` degrees of freedom."""

    revisit: Revisit
    found: Update
    variance: float
    dof: float


def split(readings: Readings) -> tuple[Readings, Readings] | None:
    """A sweep and the random rows that end it, if the log is that."""
    rows = readings.states
    extras = readings.trims, readings.off, readings.between_rad, readings.path
    if not isinstance(rows, np.ndarray) or any(each is not None for each in extras):
        return None
    most = min(max(int(_MOST_SHARE * len(rows)), rows.shape[1] + _SPARE_ROWS), len(rows) - 2)
    by_chance = 1 - 1 / (readings.state_count or 1 << readings.bits)
    last = rows[::-1][: most + 2]
    merits = np.cumsum(np.mean(last[1:] != last[:-1], axis=1) - _CHANGED * by_chance)
    count = 1 + int(merits.argmax()) if len(merits) else 0
    if not FEWEST_ROWS <= count <= most or not find_turns(rows[:-count]):
        return None
    first = len(rows) - count
    return _part(readings, slice(first)), _part(readings, slice(first, len(rows)))


def validated(calibration: Calibration, rows: Readings) -> Calibration:
    """With error bars that cover any miss of the `rows`, if they can be predicted at all."""
    if not calibration.model or calibration.is_ambiguous.all():
        return calibration
    if not (best := _predicted(calibration, rows, 0)):
        return calibration
    expected = _expected_variance(calibration, _USUAL_OWN)
    limit = threshold(parameters=round(best.dof)) / best.dof
    # In a sweep, readings that are a row late only rotate all the phases alike.
    if best.variance > limit * expected and (late := _predicted(calibration, rows, 1)):
        best = min(best, late, key=lambda each: each.variance)
    ratio, calibration = best.variance / expected, replace(calibration, is_validated=True)
    chi_square, changes = _by_group(best)
    if ratio < limit and chi_square.max() * ratio < threshold(len(chi_square), 2):
        # A miss too small to prove may still be far larger than a sweep's narrow error bars.
        usual = _expected_variance(calibration, 0) * (1 + math.sqrt(2 / best.dof))
        excess = max(best.variance - usual, 0) / len(calibration.size)
        return _widened(calibration, excess / _UNPROVEN_SIGMAS**2)

    size, groups = np.abs(calibration.phasors), neighbour_groups(len(calibration.size))
    added = np.full(len(size), _SAFETY * best.variance / len(size))
    for group in np.flatnonzero(chi_square > 2 * math.log(len(groups))).tolist():
        members = list(groups.members(group))
        added[members] = np.maximum(added[members], (changes[group] * size[members]) ** 2)
    warning = _MISSED.format(rows=len(rows.power_mw), ratio=math.sqrt(ratio))
    return _widened(with_misfit(calibration, warning), added)


def _widened(calibration: Calibration, added: Floats | float) -> Calibration:
    return replace(
        calibration,
        sigma_along=np.sqrt(calibration.sigma_along**2 + added),
        sigma_across=np.sqrt(calibration.sigma_across**2 + added),
    )


def with_rows(calibration: Calibration, rows: Readings) -> Calibration:
    """With a place for each of the `rows` after the sweep's own. They were not fitted."""
    return replace(
        calibration,
        fitted_mw=np.append(calibration.fitted_mw, np.full(len(rows.power_mw), np.nan)),
        rejected=np.append(calibration.rejected, rows.clipped),
    )


def _part(readings: Readings, rows: slice) -> Readings:
    assert isinstance(readings.states, np.ndarray)
    return replace(
        readings,
        states=readings.states[rows],
        power_mw=readings.power_mw[rows],
        clipped=readings.clipped[rows],
        phase_rad=None if readings.phase_rad is None else readings.phase_rad[rows],
        joins=() if rows.start else tuple(at for at in readings.joins if at < rows.stop),
    )


def _predicted(calibration: Calibration, rows: Readings, later: int) -> _Prediction | None:
    """With the excitations held, and the readings taken to be so many rows `later`."""
    model = calibration.model
    assert model
    loose = _LOOSE | {"leak": _LOOSE_LEAK * calibration.typical / model.scale.unit}
    terms = {
        name: FittedTerm(term.values, math.hypot(term.sigma, loose.get(name, 0)))
        for name, term in model.terms.items()
    }
    scale = replace(model.scale, row_offset=model.scale.row_offset + later)
    prior = replace(calibration, model=replace(model, terms=terms, scale=scale), reference=None)
    revisit = Revisit(prior, rows, None)
    if revisit.usable.sum() < FEWEST_ROWS - 1:
        return None
    found = revisit.solved({})
    fit = found.fit
    residual = (fit.problem.residual + fit.now.level * fit.model.flutter)[fit.kept]
    dof = max(min(fit.residual_dof, len(residual) - 1), 1)
    variance = float(residual @ residual) / dof * (fit.log.unit / abs(found.scale)) ** 2
    return _Prediction(revisit, found, variance, dof)


def _expected_variance(known: Calibration, least_own: float) -> float:
    """Of the amplitude of a random row, in mW. Half of each complex error lies along the field."""
    power = np.abs(known.phasors) ** 2
    errors = np.nan_to_num(known.sigma_along**2 + known.sigma_across**2)
    # A few ambiguous elements may be wrong while the rest are sound. Many mean a bad sweep.
    if known.is_ambiguous.mean() <= _FEW_AMBIGUOUS:
        errors = np.where(known.is_ambiguous, 2 * np.maximum(power, known.typical**2), errors)
    own = max(known.state_error or 0, least_own) ** 2 * power.sum()
    noise = known.typical**2 * 10 ** (-(known.element_snr_db or 0) / 10)
    flutter = ((known.bench.flutter_db or 0) / DB_PER_NEPER) ** 2 * power.sum()
    return float((errors.sum() + own + noise) / 2 + flutter)


def _by_group(predicted: _Prediction) -> tuple[Floats, Floats]:
    """For each group of neighbours, the χ² of a change against the misses, and its size."""
    revisit, fit = predicted.revisit, predicted.found.fit
    fields = np.take_along_axis(revisit.prior.fields.T, revisit.rows, axis=0)
    parts = neighbour_groups(fields.shape[1]).sums(fields) * predicted.found.scale / fit.log.unit
    score, information = fit.posterior.score_test(real_columns(fit.now.direction[:, None] * parts))
    steps = (score / np.maximum(information, 1e-30)).reshape(-1, 2)
    return np.sum(steps * score.reshape(-1, 2), axis=1), np.minimum(np.hypot(*steps.T), 1)
