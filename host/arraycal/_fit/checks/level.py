"""Finding the places at which the source's level makes a step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.log import FINEST
from arraycal._model.signal import Model
from arraycal._model.terms import drift
from arraycal._values.types import Ints

MOST_STEPS = 4  # more are flutter
_MOST_PLACES = 24  # to test: near a turn's edge, a plain step has a small score
_PLAIN_JUMP = 10.0  # times the usual difference of two medians, which is 7 sigma
_REACH = 16  # readings either way, over which its place is sought exactly


def stepped(fit: Fit, jump_at: tuple[int, float] | None = None) -> Iterator[tuple[Model, float]]:
    """Models with a step moved, added or removed, and the fall in deviance that each needs.

    `jump_at` is the place and size of any jump that the readings show by themselves.
    """
    problem, model, count = fit.problem, fit.model, fit.log.design.count
    level, time = problem.now.level, np.arange(count)[:, None]
    sizes = model.shared.get("steps", np.zeros(0))

    def near(place: int) -> Ints:
        return np.arange(max(place - _REACH, 1), min(place + _REACH + 1, count))

    for number, place in enumerate(model.steps):
        moves = sizes[number] * level[:, None] * ((time >= near(place)) - 1.0 * (time >= place))
        score, information = fit.posterior.score_test(moves)
        if (falls := 2 * score - information).max() > threshold() / 2:
            steps = list(model.steps)
            steps[number] = int(near(place)[falls.argmax()])
            yield replace(model, steps=tuple(steps)), 0.0

    # A step may have stood in for a wiring fault that has been found since. Any other stays, as the
    # uncertainty of its size belongs in the error bars.
    if model.steps and np.any(model.wiring != fit.log.wiring):
        worth = sizes**2 / np.diag(fit.posterior.covariance)[problem.places["steps"]]
        if (is_idle := worth < threshold() / 2).any():
            kept = tuple(np.array(model.steps)[~is_idle].tolist())
            shared = {name: each for name, each in model.shared.items() if name != "steps"}
            shared |= {"steps": sizes[~is_idle]} if kept else {}
            yield replace(model, steps=kept, shared=shared), -threshold(count) * is_idle.sum()

    def best_of(places: Ints) -> tuple[int, float]:
        score, information = fit.posterior.score_test(level[:, None] * (time >= places))
        falls = score**2 / np.maximum(information, 1e-6)
        return int(places[falls.argmax()]), float(falls.max())

    if len(sizes) == MOST_STEPS:
        return
    # The score of a step is the sum of the scores of the readings after it.
    scores = np.abs(np.cumsum(fit.posterior.weighted * level))[:-1]
    places = 1 + np.argsort(-scores)[:_MOST_PLACES]
    jump_place, jump = jump_at or (int(places[0]), 0.0)
    place, fall = best_of(np.append(places, jump_place))

    def with_step(place: int, size: float) -> tuple[Model, float]:
        shared = model.shared | {"steps": np.append(sizes, size)}
        needed = threshold(count) + fit.tolerance
        return replace(model, steps=(*model.steps, place), shared=shared), needed

    # Flutter hides much of a step's worth, so half the threshold earns it a fit.
    if fall > threshold(count) / 2 + min(fit.tolerance, threshold(count) / 2):
        yield with_step(best_of(near(place))[0], 0)
    # Where outliers or an element have taken it up, it still shows as a jump.
    if jump:
        stepped_model, needed = with_step(jump_place, jump)
        shared = {
            name: each
            for name, each in stepped_model.shared.items()
            if name not in drift.TERM.priors
        }
        yield replace(stepped_model, shared=shared, flutter=0.0, outlier_variance=0.0), needed


def jump_among_outliers(fit: Fit) -> tuple[int, float] | None:
    """The place and size of a step that the fit has hidden, if one stands out.

    In a long run, drift follows a step but for the readings near it. Those are then left out as
    outliers, and so have no scores.
    """
    used, left_out = fit.log.used, fit.log.used & ~fit.kept
    if left_out.sum() < _REACH or used.sum() < 4 * _REACH:
        return None
    ratios = np.log(np.maximum(fit.now.seen, FINEST) / np.maximum(fit.now.fitted, FINEST))[used]
    medians = np.median(sliding_window_view(ratios, _REACH), axis=1)
    jumps = np.abs(medians[_REACH:] - medians[:-_REACH])
    if jumps.max() < _PLAIN_JUMP * np.median(jumps):
        return None
    # The medians place it only to within their width.
    first = int(jumps.argmax())
    around = ratios[first : first + 2 * _REACH]
    before, after = medians[first], medians[first + _REACH]
    misfits = np.cumsum(np.abs(around - before) - np.abs(around - after))[:-1]
    return int(np.flatnonzero(used)[first + 1 + misfits.argmin()]), float(after - before)
