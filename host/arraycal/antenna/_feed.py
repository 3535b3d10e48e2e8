"""The feed between the reference plane and the antenna, found from the two traces themselves.

A sweep that one resonance does not explain is halved, and each half is tried again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from arraycal._values.errors import check_range
from arraycal._values.types import DB_PER_NEPER, Bools, Complexes, Floats
from arraycal.antenna._formulas import FORMULAS
from arraycal.antenna._resonator import Resonator, Traces

_FEWEST_POINTS, _MOST_POINTS = 8, 400  # of a stretch, and of those that are fitted
_MOST_HALVINGS = 3
_LARGEST_MISFIT = 0.012  # in Γ, rms: twice what a calibrated analyser leaves
_ALTERNATIVE_CHI_SQUARED = (
    9  # a fit within three standard deviations of the best could be the true one
)
_LOSSY_CHI_SQUARED = 9
_MOST_LOSS_DB_PER_S = 1e9  # one way: five times that of a thin coaxial cable at 2.4 GHz


@dataclass(frozen=True, eq=False)
class Feed:
    """At each frequency: what to divide Γ by, and how uncertain that leaves it.

    Where the traces are `explained`, the antenna is then a series circuit or `is_parallel`,
    `sigma` is the feed's share in the uncertainty of its efficiency, and `noise` is that of each
    part of Γ. Elsewhere only a known line is removed. The delay and the loss are one way, and None
    unless they were seen or given.
    """

    response: Complexes
    explained: Bools
    is_parallel: Bools
    sigma: Floats
    noise: Floats
    delay_ps: float | None
    loss_db: float | None


@dataclass(frozen=True, eq=False)
class _Stretch:
    """`chosen` is the `best` fit, or else one with no feed that is as good."""

    at: slice
    chosen: Resonator
    best: Resonator
    alternatives: list[Resonator]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def find_feed(
    frequency_hz: Floats, gamma: Complexes, delay_ps: float | None, loss_db: float | None
) -> Feed:
    """From the free and the capped trace, as rows, and what is known of the line."""
    check_range("[--delay-ps]", delay_ps, -1e7, 1e7)
    check_range("[--loss-db]", loss_db, 0, 30)
    known_s, known_np = 1e-12 * (delay_ps or 0), (loss_db or 0) / DB_PER_NEPER
    response = np.exp(-4j * np.pi * frequency_hz * known_s - 2 * known_np)
    gamma, count = gamma / response, len(frequency_hz)

    def fitted(at: slice) -> _Stretch | None:
        some = slice(at.start, at.stop, -(-(at.stop - at.start) // _MOST_POINTS))
        traces = Traces(frequency_hz[some], gamma[:, some], line_is_known=delay_ps is not None)
        return _explained(traces, at, may_be_lossy=loss_db is None, removed_s=known_s)

    sigma, noise = np.zeros((2, count))
    explained, is_parallel = np.zeros((2, count), bool)
    whole = slice(int(np.searchsorted(frequency_hz, 0, side="right")), count)
    if not (stretches := list(_halved(whole, fitted, _MOST_HALVINGS))):
        return Feed(response, explained, is_parallel, sigma, noise, delay_ps, loss_db)
    surest = min(stretches, key=lambda each: each.best.sigma_delay_s).chosen
    for stretch in stretches:
        at, fit = stretch.at, stretch.chosen
        # The two circuits are 180° apart. Which it is changes the formula's name alone.
        parallel = np.cos(fit.rotation[0] + 4 * np.pi * fit.centre_hz * surest.delay_s) < 0
        response[at] *= _response(fit, frequency_hz[at]) * (-1 if parallel else 1)
        explained[at], is_parallel[at], noise[at] = True, parallel, fit.noise
        if fit is stretch.best or delay_ps is None:  # else the given line is all there is
            sigma[at] = _sigma(stretch, frequency_hz[at], gamma[:, at])
    delay_ps = 1e12 * surest.delay_s or None if delay_ps is None else delay_ps
    loss_db = DB_PER_NEPER * surest.loss_np / 2 or loss_db
    return Feed(response, explained, is_parallel, sigma, noise, delay_ps, loss_db)


def _halved(
    at: slice, fitted: Callable[[slice], _Stretch | None], halvings: int
) -> Iterator[_Stretch]:
    if at.stop - at.start < _FEWEST_POINTS:
        return
    if stretch := fitted(at):
        yield stretch
    elif halvings:
        middle = (at.start + at.stop) // 2
        for half in (slice(at.start, middle), slice(middle, at.stop)):
            yield from _halved(half, fitted, halvings - 1)


def _explained(
    traces: Traces, at: slice, *, may_be_lossy: bool, removed_s: float
) -> _Stretch | None:
    """The plainest feed that fits: none, a lossless one, or a lossy cable."""
    best, *alternatives = traces.fits()
    if may_be_lossy:
        lossy = traces.fit(best.rotation, lossy=True)
        most_db = _MOST_LOSS_DB_PER_S * (removed_s + lossy.delay_s)
        is_cable = 0 < DB_PER_NEPER * lossy.loss_np / 2 < most_db
        if is_cable and lossy.chi_squared < best.chi_squared - _LOSSY_CHI_SQUARED:
            best = lossy
        elif is_cable:
            alternatives.append(lossy)
    if not best.misfit < _LARGEST_MISFIT:
        return None
    alternatives = [
        fit for fit in alternatives if fit.chi_squared < best.chi_squared + _ALTERNATIVE_CHI_SQUARED
    ]
    bare = traces.fit(
        np.array([np.pi * np.rint(best.rotation[0] / np.pi), 0, 0]), rotation_is_fixed=True
    )
    is_bare = bare.chi_squared < best.chi_squared + _ALTERNATIVE_CHI_SQUARED / 2
    return _Stretch(at, bare if is_bare else best, best, alternatives)


def _response(fit: Resonator, frequency_hz: Floats) -> Complexes:
    return np.asarray(np.exp(1j * fit.rotation_rad(frequency_hz) - fit.loss_np))


def _sigma(stretch: _Stretch, frequency_hz: Floats, gamma: Complexes) -> Floats:
    """Half the most that the efficiency moves, over two sigmas and the alternatives."""
    best, formula = stretch.best, FORMULAS["resistance"]
    response = _response(best, frequency_hz)
    rotation = np.exp(2j * best.sigma_rotation_rad(frequency_hz).clip(max=np.pi / 4))
    loss = np.exp(2 * min(np.sqrt(best.covariance[3, 3]), 1))
    chosen, *others = (
        formula.efficiency(*formula.quantity(gamma / each))
        for each in (
            _response(stretch.chosen, frequency_hz),
            *(response * change for change in (rotation, 1 / rotation, loss, 1 / loss)),
            *(_response(alternative, frequency_hz) for alternative in stretch.alternatives),
        )
    )
    # No efficiency is further than 1 from another.
    return np.asarray(np.nan_to_num(np.abs(others - chosen), nan=1).max(axis=0).clip(max=1) / 2)
