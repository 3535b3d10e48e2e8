"""Changes of the source's level: finding a step, and saying what the readings show of the rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arraycal._estimation.checks.significance import threshold
from arraycal._estimation.fit import Fit
from arraycal._estimation.model import Model, slow_source
from arraycal._estimation.noise import FLUTTER_MEMORIES
from arraycal._values.types import DB_PER_NEPER, SIGMAS_PER_MEDIAN, Floats, Ints

_MOST_STEPS = 4  # more are flutter
_MOST_PLACES = 24  # to test: near a turn's edge, a plain step has a small score
_REACH = 16  # readings either way, over which its place is sought exactly
_WINDOW = 5  # readings, whose median two spikes cannot move
_FAINTEST = 0.1  # of the usual amplitude; a null is no jump
_NOTABLE_DB = 0.1  # from end to end; a good source does as much
_RMS_TO_SPAN = 4.0  # flutter stays within two deviations either way
# Where rows follow a pattern in time, so does whatever the model lacks. A change of level is then
# believed only if it is this many times the scatter that the shifters and the noise leave.
_OVER_SCATTER = 10.0


def stepped(fit: Fit) -> Iterator[tuple[Model, float]]:
    """Models with a step moved, added or removed, and the fall in deviance that each needs."""
    problem, model, count = fit.problem, fit.model, fit.log.rows.count
    level, time = problem.now.level, np.arange(count)[:, None]
    sizes = model.shared.get("steps", np.zeros(0))
    if fit.log.frame is not None:  # its steps would be in phase too; drift and flutter cover them
        return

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
    # doubt of its size belongs in the error bars.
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

    if len(sizes) == _MOST_STEPS:
        return
    # The score of a step is the sum of the scores of the readings after it.
    scores = np.abs(np.cumsum(fit.posterior.weighted * level))[:-1]
    places = 1 + np.argsort(-scores)[:_MOST_PLACES]
    jump_place, jump = _plainest_jump(fit) if _shows_jumps(fit) else (int(places[0]), 0.0)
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
            if name not in ("ramp", "drift")
        }
        yield replace(stepped_model, shared=shared, flutter=0.0, outlier_variance=0.0), needed


def dipped(fit: Fit) -> Iterator[tuple[Model, float]]:
    """The same for a step and its return, as when someone walks through the beam of a sweep.

    Neither pays alone, and the fit may have bent far to follow them. So this model has no
    excitations yet, and needs a start.
    """
    log, steps = fit.log, fit.model.steps
    if len(steps) + 2 > _MOST_STEPS or not _shows_jumps(fit):
        return
    for sigmas, jumps in zip(*_jumps(fit), strict=True):
        first = int(sigmas.argmax())
        back = sigmas * (jumps * jumps[first] < 0)
        places = np.array([first, back.argmax()])
        if back.max() > 1 and not set(places + _WINDOW) <= set(steps):
            shared = _joins(fit.model) | {"steps": jumps[places]}
            blank = Model(0 * fit.model.excitations, log.wiring, shared)
            added = 2 - len(steps)
            needed = max(added, 0) * threshold(log.rows.count) + fit.tolerance
            yield replace(blank, steps=tuple((places + _WINDOW).tolist())), needed
            return


def _joins(model: Model) -> dict[str, Floats]:
    return {name: each for name, each in model.shared.items() if name == "joins"}


def _shows_jumps(fit: Fit) -> bool:
    log = fit.log
    return log.rows.turns is not None and log.frame is None and log.rows.count > 2 * _WINDOW


def _plainest_jump(fit: Fit) -> tuple[int, float]:
    """Where, and its size if it stands well clear."""
    sigmas, jumps = _jumps(fit)
    kind, place = np.unravel_index(sigmas.argmax(), sigmas.shape)
    return int(place) + _WINDOW, float(jumps[kind, place]) * (sigmas.max() > 1)


def _jumps(fit: Fit) -> tuple[Floats, Floats]:
    """In a sweep's readings, and in their residuals: each jump over its threshold, and its size."""
    now, count = fit.problem.now, fit.log.rows.count
    source = np.exp(slow_source(fit.log, fit.model))
    size = np.abs(now.bare) * source
    levelled = np.log(np.maximum(fit.log.amplitude, _FAINTEST))
    levelled -= slow_source(fit.log, replace(fit.model, shared=_joins(fit.model)))
    levels = np.array([levelled, (now.seen - size) * size / (size**2 + 0.1)]) * fit.log.used
    medians = np.median(sliding_window_view(levels, _WINDOW, axis=1), axis=2)
    jumps = medians[:, _WINDOW:] - medians[:, :-_WINDOW]
    # Medians leave the place open by a reading or two, and the plain difference settles it.
    plain = np.diff(levels)[:, _WINDOW - 1 : count - _WINDOW]
    sigmas = np.abs(jumps + np.clip(plain, -np.abs(jumps), np.abs(jumps)) / 4)
    sigmas /= SIGMAS_PER_MEDIAN * np.median(sigmas, axis=1, keepdims=True) + 1e-4
    # A ripple has no tails, so half the threshold is as rare in readings as more is in residuals.
    sigmas /= np.sqrt(threshold(count) * np.array([[0.5], [1.5]]))
    return sigmas, jumps


def level_changes_db(fit: Fit) -> tuple[float | None, float | None, list[tuple[int, float]]]:
    """The span of all supported changes, the rms of the flutter, and each step's place and size."""
    log, model = fit.log, fit.model
    least_db = _NOTABLE_DB
    if not (log.rows.is_random or log.rows.turns):
        bare = fit.problem.residual + fit.problem.now.level * model.flutter
        scatter = np.sqrt(
            np.mean(bare[fit.kept] ** 2) + np.sum(np.abs(model.own) ** 2) / log.rows.states / 2
        )
        least_db = max(least_db, _OVER_SCATTER * DB_PER_NEPER * float(scatter))

    drifts = fit.supports(("ramp", "drift"))
    sizes_db = DB_PER_NEPER * model.shared.get("steps", np.zeros(0))
    steps = [
        (at, float(db)) for at, db in zip(model.steps, sizes_db, strict=False) if abs(db) > least_db
    ]
    flutter_db = DB_PER_NEPER * _flutter(fit)
    flutter_db *= _RMS_TO_SPAN * flutter_db > 2 * least_db
    within_logs = {name: each for name, each in model.shared.items() if name != "joins"}
    slow = slow_source(log, replace(model, shared=within_logs))[:: log.rows.repeat]
    slow_db = DB_PER_NEPER * float(np.ptp(slow)) if drifts or steps or flutter_db else 0
    span_db = float(np.hypot(slow_db, _RMS_TO_SPAN * flutter_db))
    return span_db if span_db > least_db else None, flutter_db or None, steps


def _flutter(fit: Fit) -> float:
    """In nepers rms; 0 unless it is surely there."""
    posterior, variances = fit.posterior, fit.model.variances
    if posterior.variance_information is None:
        # The fit took it for jitter, from which it differs in carrying over to the next reading.
        level = fit.problem.now.level * fit.kept
        scores, weights = posterior.weighted * level, posterior.precision * level**2
        products = scores[1:] * scores[:-1]
        is_sure = products.sum() > np.sqrt(threshold() * np.sum(products**2))
        return float(np.sqrt(products.sum() / (weights[1:] @ weights[:-1]))) if is_sure else 0.0
    # A sweep cannot tell slow flutter from a rest that differs from turn to turn.
    parts = np.array(
        [variances[name] * (name in (*FLUTTER_MEMORIES, "rest")) for name in posterior.explained]
    )
    doubt = parts @ np.linalg.solve(
        posterior.variance_information + 0.1 * np.eye(len(parts)), parts
    )
    # The likelihood falls far faster toward no flutter than its curvature says: hence the half.
    return float(np.sqrt(parts.sum())) if parts.sum() ** 2 > threshold() / 2 * doubt else 0.0
