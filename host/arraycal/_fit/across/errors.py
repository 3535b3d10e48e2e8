"""The error bars of slopes, when the logs' errors go together.

Logs of the same rows meet the same errors of the shifters, so neighbouring frequencies err alike,
and two hundred of them are not worth much more than ten. Each reading's residual, times its
effect on an element's phase, is a score, and the scores show how alike. That is the sandwich
estimator's middle; the size of each log's error is still the fit's own.
"""

from collections.abc import Sequence

import numpy as np

from arraycal._fit.across.slopes import Slopes
from arraycal._model.designs.design import TABLE_READINGS
from arraycal._values.calibration import Calibration
from arraycal._values.joining import written_rows
from arraycal._values.readings import Readings, was_read
from arraycal._values.types import MAX_CELLS, Complexes, Floats, Ints, States

# A correlation is known to 5 % from 400 rows. A code needs a few whole blocks.
_FEWEST_ROWS, _BLOCKS, _MOST_CELLS = 400, 4, 1 << 20
# A fit to powers takes part of the sums by state out. For 16 to 256 elements, rows alone give error
# bars up to a quarter too wide, and sums alone up to a third too narrow. This weight errs wide.
_SUMS_IN_POWERS = 0.25


def slope_sigmas(
    slopes: Slopes,
    sigma_rad: Floats,
    logs: Sequence[Readings],
    fields: Sequence[Calibration],
    *,
    of_level: bool = False,
) -> Floats:
    """Elements × axes. `sigma_rad` is logs × elements; in nepers, if the slopes are `of_level`."""
    shares = slopes.influence * np.nan_to_num(sigma_rad, posinf=0).T[:, None]
    variance = np.sum(slopes.scatter_variance.T[:, None] * slopes.influence**2, axis=2)
    for members in _alike(logs):
        first = logs[members[0]]
        # The scores are of rows in which every element is on.
        is_apart = len(members) == 1 or (first.off is not None and first.off.any())
        if is_apart or len(shares) * len(first.power_mw) > MAX_CELLS:
            variance += np.sum(shares[:, :, members] ** 2, axis=2)
            continue
        some = [logs[at] for at in members], [fields[at] for at in members]
        variance += _together(*some, shares[:, :, members], of_level)
    return np.asarray(np.sqrt(variance))


def _together(
    logs: Sequence[Readings], fields: Sequence[Calibration], shares: Floats, of_level: bool
) -> Floats:
    """The variance of the sum of `shares` (elements × axes × logs) of errors of the same rows."""
    states, count = written_rows(logs[0]), logs[0].state_count or 1 << logs[0].bits
    elements, is_sweep = len(shares), fields[0].method in ("rev", "multi")
    rows = np.random.default_rng(0).permutation(len(states)) if is_sweep else np.arange(len(states))
    rows = rows[: max(_FEWEST_ROWS, min(_BLOCKS * elements, _MOST_CELLS // elements))]
    count = count // 2 if count.bit_count() == 1 else count  # opposite states go together
    cells = (states[rows].astype(np.int64) % count * elements + np.arange(elements)).ravel()
    by_row, by_state = (np.zeros((n, *shares.shape[:2])) for n in (len(rows), count))
    unseen = np.zeros(shares.shape[:2])
    for at, (log, own) in enumerate(zip(logs, fields, strict=True)):
        both = _scores(log, own, states[rows], rows)
        scores = both.real if of_level else both.imag
        sums = np.bincount(cells, scores.ravel(), count * elements).reshape(count, elements)
        for total, parts in ((by_row, scores), (by_state, sums)):
            sizes = np.linalg.norm(parts, axis=0)
            total += (parts / np.where(sizes, sizes, 1))[:, :, None] * shares[:, :, at]
        unseen += (np.count_nonzero(scores, axis=0) == 0)[:, None] * shares[:, :, at] ** 2
    variance, clustered = (np.sum(total**2, axis=0) for total in (by_row, by_state))
    # The other elements' errors cancel over a Hadamard block, which only sums by state show. They
    # are too few for one element, so all share one factor. They say nothing where the fit has taken
    # them out, as it does with few states or with state tables.
    has_sums = count > 2 and len(states) < TABLE_READINGS * elements
    if has_sums and variance.any() and not (is_sweep and logs[0].phase_rad is None):
        weight = _SUMS_IN_POWERS if logs[0].phase_rad is None else 1
        variance *= 1 + weight * (np.mean(clustered[variance > 0] / variance[variance > 0]) - 1)
    # A sweep has few rows for each element, so half of the weight goes to what all of them show.
    apart = np.sum(shares**2, axis=2) - unseen
    if is_sweep and apart.any():
        variance = (variance + apart * variance.sum() / apart.sum()) / 2
    return np.asarray(variance + unseen)


def _alike(logs: Sequence[Readings]) -> list[list[int]]:
    """The logs, in groups that have the same rows."""
    groups: dict[object, list[int]] = {}
    keys: dict[int, object] = {}
    for at, log in enumerate(logs):
        if id(log.states) not in keys:
            is_small = len(log.power_mw) * len(log.labels) <= MAX_CELLS
            keys[id(log.states)] = hash(written_rows(log).tobytes()) if is_small else id(log.states)
        groups.setdefault(keys[id(log.states)], []).append(at)
    return list(groups.values())


def _scores(log: Readings, fields: Calibration, states: States, rows: Ints) -> Complexes:
    """Rows × elements: each residual times the change in its reading as the element changes.

    The real part is for its level, and the imaginary part for its phase.
    """
    count = log.state_count or 1 << log.bits
    response = (
        np.exp(2j * np.pi * np.arange(count) / count)
        if fields.response is None
        else fields.response
    )
    table = fields.excitations[:, None] * response
    if fields.table is not None:
        table = np.where(np.isfinite(fields.table), fields.table, table)
    each = np.nan_to_num(table)[np.arange(len(table)), states]
    total = each.sum(axis=1) + (fields.direct_path or 0)
    power_mw = log.power_mw[rows]
    used = was_read(power_mw) & ~fields.rejected[rows] & np.isfinite(fields.fitted_mw[rows])
    amplitude = np.sqrt(np.where(used, power_mw, 0))
    if log.phase_rad is None:
        left = amplitude - np.sqrt(np.where(used, fields.fitted_mw[rows], 0))
        residual = left * np.exp(1j * np.angle(total))
    else:
        seen = amplitude * np.exp(
            1j * (fields.phase_sign or 1) * np.nan_to_num(log.phase_rad[rows])
        )
        terms = used[:, None] * np.column_stack([total, np.ones(len(total))])
        factors = np.linalg.lstsq(terms, seen)[0]
        residual = (seen - terms @ factors) * np.exp(-1j * np.angle(factors[0]))
    # What an element adds to every row is not told from the rest, and says nothing of its phase.
    return np.asarray(residual[:, None] * (each - each.mean(axis=0)).conj())
