"""Noticing that part of a run is out of step with its rows, as after a lost or doubled reading."""

from dataclasses import dataclass, replace

import numpy as np

from arraycal._estimation.checks.significance import threshold
from arraycal._estimation.fit import Fit
from arraycal._estimation.fit import fit as fitted
from arraycal._estimation.model import slow_source
from arraycal._estimation.starts.harmonic import (
    harmonic_curves,
    harmonic_start,
    turn_responses,
    turn_totals,
)
from arraycal._values.types import SIGMAS_PER_MEDIAN, Bools, Floats, Ints

_LAGS = (1, -1, 2, -2, 3, -3, 4, -4)
_LOOK_ALIKES = ("settling", "slope", "compression", "curvature")


@dataclass(frozen=True, eq=False)
class Slip:
    """`first` is about where it begins. It is not `is_sure` if a flaw of the bench fits as well.

    `readings` marks those that may be out of step.
    """

    first: int
    lag: int
    is_sure: bool
    readings: Bools


def find_slip(fit: Fit) -> Slip | None:
    if fit.log.rows.turns and fit.log.frame is None:
        return _by_joins(fit) or _by_sum_rule(fit)
    return _by_readings(fit)


def _by_readings(fit: Fit) -> Slip | None:
    """Where the fit follows the rest of the run, readings at one end fit other rows than theirs."""
    now, used, count = fit.problem.now, fit.log.used, fit.log.rows.count
    variance, limit = 1 / np.median(fit.posterior.precision[fit.kept]), threshold(count)
    repeat, lags = fit.log.rows.repeat, (0, *_LAGS)
    if fit.log.frame is None:
        residuals = np.array([now.seen - np.roll(now.fitted, -lag) for lag in lags])
    else:
        fields = np.array([np.roll(now.field, -lag * repeat) for lag in lags])
        residuals = now.seen - (now.direction * fields).real
    costs = np.minimum(residuals**2 / variance, limit) * used
    # One outlier can match its neighbour by chance, and gain the whole limit. Four do not.
    slip = _at_either_end(costs[0] - costs[1:], np.full(count, 4 * limit), np.arange(count), count)
    return slip and replace(slip, first=slip.first // repeat)


def _by_joins(fit: Fit) -> Slip | None:
    """A turn that is a row out is still a clean curve, but for its ends and its base level."""
    log, blocks, now = fit.log, fit.log.turn_blocks, fit.problem.now
    in_turn, at_base = turn_responses(log, now.responses)
    source, curves = np.exp(slow_source(log, fit.model)), []
    for lag in (0, *_LAGS[:4]):
        seen = np.roll(np.where(log.usable, now.seen / source, np.nan), lag)
        seen[slice(lag) if lag >= 0 else slice(lag, None)] = np.nan
        seen = np.where(np.isnan(seen), np.abs(now.field), seen)
        curves.append(harmonic_curves(in_turn, at_base, blocks.take(seen), blocks.index >= 0))
    squares, levels = map(np.array, zip(*curves, strict=True))
    slots = in_turn.shape[2]
    noise = squares.min(axis=0) / max(blocks.index.shape[1] - slots * (slots + 1) - 2, 1)
    noise = np.maximum(noise, np.median(noise)) + 1e-12
    # The source may have been bent to follow these levels, so it is put back into them.
    levels *= source[blocks.index[:, 0]]
    levels -= np.abs(turn_totals(log, now.bare, fit.model.excitations, now.responses))
    levels -= np.median(levels[0])
    scatter = (SIGMAS_PER_MEDIAN * np.median(np.abs(levels[0]))) ** 2 + noise / 2
    costs = squares / noise + levels**2 / scatter
    order = np.argsort(blocks.index[:, 0])[np.sum(blocks.index[:, 0] < 0) :]
    limit = threshold(8 * len(order))
    # Swapping one reading for another moves a turn's χ² by about 2 either way. This is rough, so
    # it only says which slip is worth a fit.
    thresholds = limit / 2 + 2 * np.sqrt(np.arange(1, len(order) + 1))
    falls = np.clip(costs[0] - costs[1:], -limit, limit)[:, order]
    slip = _at_either_end(falls, thresholds, blocks.index[order, 0], log.rows.count)
    if slip is None:
        return None
    amplitude = np.where(slip.readings, np.roll(log.amplitude, slip.lag), log.amplitude)
    mended = replace(log, amplitude=amplitude)
    other = fitted(mended, harmonic_start(mended, fit.model).model)
    return slip if other.deviance < fit.deviance - limit - fit.tolerance else None


def _at_either_end(falls: Floats, thresholds: Floats, firsts: Ints, count: int) -> Slip | None:
    """`falls` is lags × parts of the run, and `thresholds` what so many must gain together."""
    margins = np.array([np.cumsum(each, axis=1) - thresholds for each in (falls, falls[:, ::-1])])
    is_tail, lag, last = np.unravel_index(margins.argmax(), margins.shape)
    if margins.max() <= 0:
        return None
    first = int(firsts[-1 - last] if is_tail else firsts[min(int(last) + 1, len(firsts) - 1)])
    return Slip(first, _LAGS[lag], True, (np.arange(count) >= first) == bool(is_tail))


def _by_sum_rule(fit: Fit) -> Slip | None:
    """From a co-phased base even the joins are smooth. Rotated elements then look like a leak."""
    problem, blocks, shared = fit.problem, fit.log.turn_blocks, fit.posterior.shared
    sound, leak = problem.prior.copy(), problem.places["leak"]
    for name in _LOOK_ALIKES:
        sound[problem.places[name]] = min(fit.usual[name], fit.model.variances[name])
    sound[leak] = problem.power.sum()
    step, covariance, deviance = shared.solved(sound)
    limit = threshold(parameters=2)
    if deviance > shared.solved(problem.prior)[2] + 2 * limit:
        return None  # the bench's flaws show in other ways too

    in_turn, at_base = turn_responses(fit.log, problem.now.responses)
    advance = np.sum(in_turn[:, 1:] * in_turn[:, :-1].conj(), axis=1)
    parts = fit.model.excitations[blocks.members] * at_base
    order = np.argsort(-blocks.index[:, 0])
    leaks = [
        np.sum(parts * (np.exp(-1j * lag * np.angle(advance)) - 1), axis=1) for lag in _LAGS[:2]
    ]
    tails = np.cumsum(np.array(leaks)[:, order], axis=1)
    if fit.log.row_offset:
        tails = np.hstack([tails, tails[:, -1:] - tails])
    left = (problem.values + step)[leak] - np.append(0j, tails).view(np.float64).reshape(-1, 2)
    spread = covariance[leak, leak] + fit.usual["leak"] * np.eye(2)
    plain, *slipped = np.sum(left * np.linalg.solve(spread, left.T).T, axis=1)
    fitting = (np.array(slipped) < min(limit, plain - limit)).reshape(tails.shape)
    # If the whole run is out of step, every element is rotated alike, which does no harm in REV.
    if not fitting.any() or (fitting[:, len(order) - 1].any() and blocks.members.shape[1] == 1):
        return None
    lag, place = divmod(int(np.argmin(slipped)), tails.shape[1])
    # The slip may lie in the turn before the earliest that fits.
    earliest = np.flatnonzero(fitting.any(axis=0)).max() + 1
    start = blocks.index[order[earliest], 0] if earliest < len(order) else 0
    first = int(blocks.index[order[place % len(order)], 0])
    return Slip(first, _LAGS[lag], False, np.arange(fit.log.rows.count) >= start)
