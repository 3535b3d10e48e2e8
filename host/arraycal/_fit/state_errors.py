"""How far each state of each shifter is from its ideal step, with error bars.

The fit takes these errors to be small and alike in every element, and so shrinks a large one. A
limit needs them without that prior. Each element's are therefore found by least squares from the
residuals, with the other elements' errors as noise.
"""

import numpy as np

from arraycal._model.designs.design import TABLE_READINGS
from arraycal._model.shifters import coarse_functions, has_bits, reference_response, walsh
from arraycal._values.calibration import Calibration
from arraycal._values.joining import written_rows
from arraycal._values.readings import Readings, was_read
from arraycal._values.types import Bools, Complexes, Floats, Ints

_MOST_CELLS = 1 << 23  # readings × elements: 134 MB
_MOST_WORK = 1 << 32  # readings × elements², for taking the excitations out exactly
_WIDE_PRIOR = 1.0  # nepers or radians. It only keeps an error that no row shows finite
_SOUND_BIT = 0.04  # the usual error of one bit: 2.3 degrees, or 0.35 dB
_FEWEST_IN_A_STATE = 8  # readings, from which each state is also found on its own
_FEWEST_DOF = 6


def state_errors(readings: Readings, fields: Calibration) -> tuple[Floats, Floats] | None:
    """The errors against state 0, and their standard deviations; None if the readings show none.

    Each is 2 × estimates × elements × states, in nepers and then radians. The first estimate is a
    sum of the bits' errors. The second is of each bit alone, with the others taken to be sound: it
    holds where the rows change two bits together. Where there are readings enough, a third leaves
    every state free. What an estimate does not give is NaN.
    """
    if readings.off is not None and np.all(np.count_nonzero(~readings.off, axis=1) <= 1):
        return _as_measured(fields)
    live = fields.phasors != 0
    used = was_read(readings.power_mw) & ~fields.rejected & np.isfinite(fields.fitted_mw)
    is_too_large = len(used) * len(live) > _MOST_CELLS or fields.bench.row_offset
    if is_too_large or not live.any() or used.sum() - 2 * live.sum() < _FEWEST_DOF:
        return None
    response, states = fields.shared_response, written_rows(readings)[used].astype(np.int64)
    parts, residual, direction = _linearised(readings, fields, used, states)
    along = direction[:, None] * parts
    if readings.phase_rad is not None:
        states = np.vstack([states, states])
    nuisance = np.column_stack([along[:, live], direction])
    basis = None
    if len(along) * len(live) ** 2 <= _MOST_WORK:
        basis = np.linalg.qr(np.hstack([nuisance.real, nuisance.imag]))[0]
        residual = residual - basis @ (basis.T @ residual)
    share = 1 - 2 * nuisance.shape[1] / len(residual)  # of the readings that are left over
    variance = max(float(np.mean(residual**2)) / share, 1e-12 * fields.typical**2)
    found = list(_by_bit(along, states, residual, variance, basis, len(response)))
    if len(states) >= max(TABLE_READINGS * len(live), _FEWEST_IN_A_STATE * len(response)):
        found.append(_by_state(along, states, residual / share, variance / share, len(response)))
    error, sigma = np.transpose(found, (1, 2, 0, 3, 4))
    shared = _against_first(response / reference_response(response[None]))
    return np.where(live[:, None], error + shared[:, None, None], np.nan), sigma


def _linearised(
    readings: Readings, fields: Calibration, used: Bools, states: Ints
) -> tuple[Complexes, Floats, Complexes]:
    """Each element's part of each real reading, with the response that all the shifters share.

    Then what that leaves of the reading, and the factor whose real part takes a field to it.
    """
    each = np.arange(states.shape[1])
    weights = np.ones(states.shape, np.complex128)
    if readings.trims is not None and fields.trim_gain is not None:
        weights *= np.nan_to_num(fields.trim_gain[each, readings.trims[used]])
    if readings.off is not None:
        weights *= ~readings.off[used]
    if readings.between_rad is not None:
        weights *= np.exp(1j * readings.between_rad[used])
    own = fields.model.own_errors if fields.model else None
    whole = fields.fields + (0 if own is None else np.nan_to_num(own))
    total = np.sum(whole[each, states] * weights, axis=1) + (fields.direct_path or 0)
    parts = fields.phasors * fields.shared_response[states & ~fields.stuck_masks] * weights
    of_errors = total - parts.sum(axis=1) - (fields.direct_path or 0)
    amplitude = np.sqrt(readings.power_mw[used])
    if readings.phase_rad is None:
        direction = np.exp(-1j * np.angle(total))
        left = amplitude - np.sqrt(fields.fitted_mw[used]) + (direction * of_errors).real
        return parts, left, direction
    seen = amplitude * np.exp(1j * (fields.phase_sign or 1) * readings.phase_rad[used])
    left = seen * np.exp(-1j * np.angle(np.vdot(total, seen))) - total + of_errors
    direction = np.repeat([1, -1j], len(left))
    return np.vstack([parts, parts]), np.concatenate([left.real, left.imag]), direction


def _by_bit(
    along: Complexes,
    states: Ints,
    residual: Floats,
    variance: float,
    basis: Floats | None,
    count: int,
) -> Floats:
    """Of all bits and of each alone: errors and standard deviations, each 2 × elements × states."""
    shapes = walsh(count)[coarse_functions(count)].T
    to_states = np.kron(np.eye(2), shapes - shapes[0])
    found = np.full((2, 2, 2, along.shape[1], count), np.nan)
    bits = np.arange(shapes.shape[1] if has_bits(count) else 0)
    priors = np.tile(np.where(np.eye(shapes.shape[1])[bits], _WIDE_PRIOR, _SOUND_BIT / 2), 2)
    for at in range(along.shape[1]):
        changes = along[:, at, None] * shapes[states[:, at]]
        columns = np.hstack([changes.real, -changes.imag])
        taken = columns[:0] if basis is None else basis.T @ columns
        information = (columns.T @ columns - taken.T @ taken) / variance
        covariance = np.linalg.inv(information + np.eye(len(information)) / _WIDE_PRIOR**2)
        score = columns.T @ residual / variance
        error = to_states @ covariance @ score
        sigma = np.sqrt(np.abs(np.sum(to_states @ covariance * to_states, axis=1)))
        found[0, :, :, at] = np.reshape([error, sigma], (2, 2, count))
        for bit, prior in zip(bits, priors, strict=True):
            own = np.linalg.inv(information + np.diag(prior**-2.0))
            both = [bit, bit + len(bits)]
            found[1, :, :, at, 1 << bit] = -2 * own[both] @ score, 2 * np.sqrt(own[both, both])
    return found


def _by_state(
    along: Complexes, states: Ints, residual: Floats, variance: float, count: int
) -> Floats:
    """One estimate, as in `_by_bit`. Each state has its own readings, and its own two equations."""
    elements = along.shape[1]
    cells = (states + count * np.arange(elements)).ravel()

    def sums(values: Floats) -> Floats:
        total = np.bincount(cells, values.ravel(), elements * count)
        return np.asarray(total, np.float64).reshape(elements, count)

    level, phase = along.real, -along.imag
    prior = variance / _WIDE_PRIOR**2
    ll, lp, pp = sums(level**2) + prior, sums(level * phase), sums(phase**2) + prior
    of_level, of_phase = sums(level * residual[:, None]), sums(phase * residual[:, None])
    determinant = ll * pp - lp**2
    error = np.array([pp * of_level - lp * of_phase, ll * of_phase - lp * of_level]) / determinant
    variances = variance * np.array([pp, ll]) / determinant
    return np.array([error - error[..., :1], np.sqrt(variances + variances[..., :1])])


def _as_measured(fields: Calibration) -> tuple[Floats, Floats] | None:
    """Of a sweep of one element at a time, whose table holds them."""
    if fields.table is None:
        return None
    whole = fields.table[np.isfinite(fields.table).all(axis=1)]
    error = _against_first(fields.table / reference_response(whole))
    error[1, fields.has_level_only] = np.nan
    # An excitation is the mean of all the states that were read, and an error is of two of them.
    share = np.sqrt(2 * np.isfinite(fields.table).sum(axis=1)) if fields.has_error_bars else 1
    sigma = (
        share * np.array([fields.sigma_along, fields.sigma_across]) / np.fmax(fields.size, 1e-100)
    )
    return error[:, None], np.broadcast_to(sigma[:, None, :, None], error[:, None].shape)


def _against_first(ratios: Complexes) -> Floats:
    """Nepers and radians, along a new first axis."""
    level = np.log(np.maximum(np.abs(ratios), 1e-100))
    return np.array([level - level[..., :1], np.angle(ratios * ratios[..., :1].conj())])
