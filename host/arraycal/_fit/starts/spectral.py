"""Starts for any rows: the spectral one and random ones, each taken to its nearest local minimum.

After E. Candès, X. Li and M. Soltanolkotabi, "Phase Retrieval via Wirtinger Flow", with the
weights of W. Luo, W. Alghamdi and Y. Lu, "Optimal Spectral Initialization for Signal Recovery with
Applications to Phase Retrieval". The descent is Gerchberg and Saxton's, with momentum.
"""

from dataclasses import replace

import numpy as np

from arraycal._fit.starts.start import Start, corrected, start_at
from arraycal._model.log import Log
from arraycal._model.signal import Model
from arraycal._values.types import Complexes, Floats

_POWER_STEPS, _MOST_STEPS = 20, 300
_MOMENTUM = 0.7
_KNEE = 0.5  # of the rms amplitude; larger residuals pull no harder, so spikes cannot lead
_CONVERGED = 1e-3  # the fall of the cost in ten steps, as a share of it
_SAME = 0.1  # the relative distance within which two minima are one
_SAME_TWIN = 0.02  # beside the best: ramps have twins as near as that, which widen the error bars
_MOST_WORK = 1 << 27  # readings × elements², to form the pseudo-inverse of random rows
_CELLS_A_BATCH = 1 << 16  # readings × elements × starts, under which more starts cost nothing
_FEWEST_TIMES = 2  # the best minimum must be found this often, or the search goes on


def spectral_starts(log: Log, model: Model) -> list[Start]:
    """The different minima that were found, the best first."""
    design, random = log.design, np.random.default_rng(0)
    responses, seen = corrected(log, model)
    operator = _Operator(log, responses)
    seen = seen * log.used
    # Small problems have the most false minima, and a large one next to none.
    is_large = (
        design.is_random and design.elements > 128 and log.used.sum() >= 5.9 * design.elements
    )
    is_long = design.is_random and log.used.sum() >= 20 * design.elements
    batch = int(np.clip(_CELLS_A_BATCH // (design.count * design.elements), 3, 16))
    if is_large or (is_long and design.elements > 16):
        batch = 1 if is_large else 2
    elif not design.is_random:
        batch *= 4

    found = np.zeros((design.elements + 1, 0), dtype=np.complex128)
    for _ in range(1 if is_large else 4):
        draws = random.standard_normal((len(found), 2 * batch)).view(np.complex128)
        draws = operator.inverse(operator.forward(draws))
        draws[:, : max(batch // 3, 1)] = _spectral(operator, seen, draws[:, : max(batch // 3, 1)])
        found = np.hstack([found, _descended(operator, seen, draws)])
        minima = _different(operator, seen, found)
        if minima[0][1] >= _FEWEST_TIMES:
            break
    if twins := _twins(log, responses, found[:, minima[0][0]]):
        found = np.hstack([found, _descended(operator, seen, np.column_stack(twins))])
        minima = _different(operator, seen, found)

    starts = []
    for column, times in minima:
        value = found[:, column]
        fitted = np.abs(operator.forward(value[:, None])[:, 0])
        start = start_at(log, model, value[:-1], complex(value[-1]), seen, fitted)
        starts.append(replace(start, was_repeated=is_large or times >= _FEWEST_TIMES))
    return starts


def aligned(values: Complexes, reference: Complexes, may_mirror: bool = False) -> Complexes:
    """`values`, rotated by the common phase that power cannot see, and mirrored if nearer."""
    if may_mirror and abs(values @ reference) > abs(np.vdot(values, reference)):
        values = values.conj()
    return np.asarray(values * np.exp(1j * np.angle(np.vdot(values, reference))))


class _Operator:
    """From the excitations and the leak to the fields, and back by least squares or nearly so."""

    def __init__(self, log: Log, responses: Complexes) -> None:
        design, self.used = log.design, log.used[:, None]
        self.is_random = design.is_random
        self._columns = design.columns(responses * log.moved[:, None])
        self._dense = self._back = None
        if design.matrix is not None and (
            design.count * design.elements**2 <= _MOST_WORK or not design.is_random
        ):
            dense = (
                np.column_stack([np.asarray(self._columns.matrix), np.ones(design.count)])
                * self.used
            )
            self._dense = dense.astype(np.complex64)
            gram = (self._dense.conj().T @ self._dense).astype(np.complex128)
            gram += 1e-4 * design.count * np.eye(len(gram))
            self._back = np.linalg.inv(gram).astype(np.complex64) @ self._dense.conj().T

    def forward(self, values: Complexes) -> Complexes:
        if self._dense is None:
            return np.asarray((self._columns.forward(values[:-1]) + values[-1]) * self.used)
        return np.asarray(self._dense @ values.astype(np.complex64, copy=False))

    def inverse(self, fields: Complexes) -> Complexes:
        if self._back is None:
            fields = fields * self.used
            return np.asarray(
                np.vstack([self._columns.adjoint(fields), fields.sum(axis=0)]) / self.used.sum()
            )
        return np.asarray(self._back @ fields.astype(np.complex64, copy=False))


def _spectral(operator: _Operator, seen: Floats, values: Complexes) -> Complexes:
    """Toward the leading eigenvector of the rows, weighted by their power."""
    power = seen**2 / (np.mean(np.minimum(seen**2, 6)) + 1e-100)
    surplus = np.sqrt(max(len(seen) / len(values), 4))
    # Lifted to be positive, so that the largest eigenvalue is the one that is wanted.
    emphasis = (power - 1) / (power + surplus - 1) + 0.5 / (surplus - 1)
    for _ in range(_POWER_STEPS):
        values = operator.inverse(emphasis[:, None] * operator.forward(values))
        values /= np.linalg.norm(values, axis=0) + 1e-30
    return values


def _descended(operator: _Operator, seen: Floats, values: Complexes) -> Complexes:
    values = values / (np.sqrt(np.mean(np.abs(operator.forward(values)) ** 2, axis=0)) + 1e-30)
    aim, velocity, before = seen.astype(np.float32)[:, None], 0 * values, np.inf
    for number in range(_MOST_STEPS):
        fields = operator.forward(values)
        size = np.abs(fields)
        residual = np.clip(aim - size, -_KNEE, _KNEE)
        velocity = _MOMENTUM * velocity + operator.inverse(fields * (residual / (size + 1e-20)))
        values = values + velocity
        if number % 10 == 9:
            cost = np.mean(residual**2, axis=0) + 1e-5
            if np.all(cost > (1 - _CONVERGED) * before):
                break
            before = np.minimum(cost, before)
    return np.asarray(values.astype(np.complex128))


def _different(operator: _Operator, seen: Floats, found: Complexes) -> list[tuple[int, int]]:
    """The column of each different minimum, the best first, and how often it was found."""
    fields = operator.forward(found)
    costs = np.sum(np.minimum(np.abs(np.abs(fields) - seen[:, None]), _KNEE) ** 2, axis=0)
    # Compared at the readings, so that what the rows leave free does not count.
    fields /= np.linalg.norm(fields, axis=0) + 1e-30
    apart = np.sqrt(np.abs(2 - 2 * np.abs(fields.conj().T @ fields)))
    is_near_best = apart[np.argmin(costs)] < _SAME
    is_same = apart < np.where(is_near_best & (not operator.is_random), _SAME_TWIN, _SAME)
    times: dict[int, int] = {}
    for column in np.argsort(costs).tolist():
        first = next((other for other in times if is_same[column, other]), column)
        times[first] = times.get(first, 0) + 1
    return list(times.items())


def _twins(log: Log, responses: Complexes, best: Complexes) -> list[Complexes]:
    """The answers that symmetry would make equal, which random starts can miss."""
    twins = []
    mirror = np.append(np.sum(log.visits * responses**2, axis=1) / log.used.sum(), 1)
    if np.mean(np.abs(mirror)) > 0.8:  # every element keeps to two opposite states
        twins.append((best * np.exp(1j * np.angle(mirror))).conj())
    power = np.abs(best) ** 2
    pair = np.argsort(-power)[:2]
    if power[pair].sum() > 0.5 * power.sum():  # two terms alone can swap sizes
        twins.append(best.copy())
        twins[-1][pair] = best[pair[::-1]].conj()
    return twins
