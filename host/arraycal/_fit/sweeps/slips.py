"""Noticing that part of a sweep is out of step with its rows. Its turns still fit, one by one."""

from dataclasses import replace

import numpy as np

from arraycal._fit.checks.slips import LAGS, Slip, at_either_end
from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit, solve
from arraycal._fit.sweeps.harmonic import (
    harmonic_curves,
    harmonic_start,
    turn_responses,
    turn_totals,
)
from arraycal._model.terms import TERMS
from arraycal._values.types import SIGMAS_PER_MEDIAN


def slip_by_joins(fit: Fit) -> Slip | None:
    """A turn that is a row out is still a clean curve, but for its ends and its base level."""
    log, blocks, now = fit.log, fit.log.turn_blocks, fit.now
    in_turn, at_base = turn_responses(log, now.responses)
    source, curves = np.exp(now.signal.source), []
    for lag in (0, *LAGS[:4]):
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
    slip = at_either_end(falls, thresholds, blocks.index[order, 0], log.design.count)
    if slip is None:
        return None
    amplitude = np.where(slip.readings, np.roll(log.amplitude, slip.lag), log.amplitude)
    shifted = replace(log, amplitude=amplitude)
    other = solve(shifted, harmonic_start(shifted, fit.model).model)
    return slip if other.deviance < fit.deviance - limit - fit.tolerance else None


def slip_by_sum_rule(fit: Fit) -> Slip | None:
    """From a co-phased base even the joins are smooth. Rotated elements then look like a leak."""
    problem, blocks, shared = fit.problem, fit.log.turn_blocks, fit.posterior.shared
    sound, leak = problem.prior.copy(), problem.places["leak"]
    for name in (name for term in TERMS if term.is_suspect for name in term.priors):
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
        np.sum(parts * (np.exp(-1j * lag * np.angle(advance)) - 1), axis=1) for lag in LAGS[:2]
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
    return Slip(first, LAGS[lag], False, np.arange(fit.log.design.count) >= start)
