"""Jumps of the level in a sweep, whose readings change so little that a jump shows by itself."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from arraycal._fit.checks.level import MOST_STEPS
from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.signal import Model
from arraycal._model.terms import joins
from arraycal._values.types import SIGMAS_PER_MEDIAN, Floats

_WINDOW = 5  # readings, whose median two spikes cannot move
_FAINTEST = 0.1  # of the usual amplitude; a null is no jump


def dipped(fit: Fit) -> Iterator[tuple[Model, float]]:
    """The same for a step and its return, as when someone walks through the beam of a sweep.

    Neither passes the threshold alone, and the fit may have bent far to follow them. So this model
    has no excitations yet, and needs a start.
    """
    log, steps = fit.log, fit.model.steps
    if len(steps) + 2 > MOST_STEPS or log.design.count <= 2 * _WINDOW:
        return
    for sigmas, jumps in zip(*_jumps(fit), strict=True):
        first = int(sigmas.argmax())
        back = sigmas * (jumps * jumps[first] < 0)
        places = np.array([first, back.argmax()])
        if back.max() > 1 and not set(places + _WINDOW) <= set(steps):
            shared = _joins(fit.model) | {"steps": jumps[places]}
            blank = Model(0 * fit.model.excitations, log.wiring, shared)
            added = 2 - len(steps)
            needed = max(added, 0) * threshold(log.design.count) + fit.tolerance
            yield replace(blank, steps=tuple((places + _WINDOW).tolist())), needed
            return


def _joins(model: Model) -> dict[str, Floats]:
    return {name: each for name, each in model.shared.items() if name == "joins"}


def plainest_jump(fit: Fit) -> tuple[int, float] | None:
    """Where, and its size if it stands well clear."""
    if fit.log.design.count <= 2 * _WINDOW:
        return None
    sigmas, jumps = _jumps(fit)
    kind, place = np.unravel_index(sigmas.argmax(), sigmas.shape)
    return int(place) + _WINDOW, float(jumps[kind, place]) * (sigmas.max() > 1)


def _jumps(fit: Fit) -> tuple[Floats, Floats]:
    """In a sweep's readings, and in their residuals: each jump over its threshold, and its size."""
    now, count = fit.now, fit.log.design.count
    source = np.exp(now.signal.source)
    size = np.abs(now.bare) * source
    levelled = np.log(np.maximum(fit.log.amplitude, _FAINTEST))
    levelled -= joins.levels(fit.log, fit.model)
    levels = np.array([levelled, (now.seen - size) * size / (size**2 + 0.1)]) * fit.log.used
    medians = np.median(sliding_window_view(levels, _WINDOW, axis=1), axis=2)
    jumps = medians[:, _WINDOW:] - medians[:, :-_WINDOW]
    # Medians leave the place open by a reading or two, and the plain difference decides it.
    plain = np.diff(levels)[:, _WINDOW - 1 : count - _WINDOW]
    sigmas = np.abs(jumps + np.clip(plain, -np.abs(jumps), np.abs(jumps)) / 4)
    sigmas /= SIGMAS_PER_MEDIAN * np.median(sigmas, axis=1, keepdims=True) + 1e-4
    # A ripple has no tails, so half the threshold is as rare in readings as more is in residuals.
    sigmas /= np.sqrt(threshold(count) * np.array([[0.5], [1.5]]))
    return sigmas, jumps
