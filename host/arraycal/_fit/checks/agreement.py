"""Whether logs that were joined are of one set-up. Small differences widen the error bars."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arraycal._fit.checks.alternatives import FAR
from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._fit.starts.spectral import aligned
from arraycal._values.calibration import Calibration
from arraycal._values.types import Floats

DISAGREE = (
    "The logs disagree about it, so something changed between them. Solve them with --separate, "
    "or leave one out."
)
MAY_DISAGREE = "These logs may not be of one set-up. If they are not, solve them with --separate."
_ELEMENTS_AT_ONCE = 64


def differences(alone: Sequence[Calibration]) -> Floats:
    """By element, the largest sure difference from the first log, as a share of its size."""
    first, *others = alone
    largest = np.zeros(len(first.excitations))
    for other in others:
        sure = np.flatnonzero(
            [not a and not b for a, b in zip(first.ambiguities, other.ambiguities, strict=True)]
        )
        if not len(sure):
            continue
        one, two = (
            first.excitations[sure],
            aligned(other.excitations[sure], first.excitations[sure], first.bits == 1),
        )
        # Medians, so that one element's change does not pass for everyone's.
        ratio = np.log(one / two)
        factor = np.exp(np.median(ratio.real) + 1j * np.median(ratio.imag))
        variance = _variance(first)[sure] + _variance(other)[sure] * abs(factor) ** 2
        apart = np.abs(one - two * factor)
        # The factor has an error of its own: hence the half as much again.
        is_sure = apart**2 > 1.5 * variance * threshold(len(sure) * len(others), 2)
        share = is_sure * apart / np.maximum(np.abs(one), np.abs(two * factor))
        largest[sure] = np.maximum(largest[sure], share)
    return largest


def differences_in_fit(fit: Fit) -> Floats:
    """The same for logs too short to solve alone: each element is freed in one log at a time."""
    log, now, value = fit.log, fit.now, fit.model.excitations
    which = np.searchsorted(
        log.joins, np.arange(log.design.count) // log.design.repeat, side="right"
    )
    columns, largest = log.design.columns(value[:, None] * now.responses), np.zeros(len(value))
    limit = threshold(len(value) * len(log.joins), 2, fit.residual_dof)
    for first in range(0, len(value), _ELEMENTS_AT_ONCE):
        some = slice(first, first + _ELEMENTS_AT_ONCE)
        picks = np.eye(len(value), min(len(value) - first, _ELEMENTS_AT_ONCE), -first, complex)
        jacobian = now.direction[:, None] * columns.forward(picks)
        for number in range(1, len(log.joins) + 1):
            within = jacobian * (which == number)[:, None]
            score, information = fit.posterior.score_test(np.hstack([within.real, within.imag]))
            change = (score / np.maximum(information, 1e-9)).reshape(2, -1)
            is_sure = np.sum(change * score.reshape(2, -1), axis=0) > limit
            largest[some] = np.maximum(largest[some], is_sure * np.hypot(*change))
    return largest


def with_differences(fields: Calibration, shares: Floats) -> Calibration:
    if not shares.any():
        unknown = all(fields.ambiguities)
        return replace(fields, warnings=fields.warnings + (MAY_DISAGREE,) * unknown)
    # With a third of the elements changed, the rest have no reference to stand on.
    is_far = (shares > FAR) | (np.mean(shares > FAR) > 1 / 3) | all(fields.ambiguities)
    added = np.nan_to_num(np.abs(fields.excitations)) * shares / 2
    warning = (
        f"The logs disagree about {np.count_nonzero(shares):,} of {len(shares):,} elements, by up "
        f"to {100 * shares.max():.0f} % of an element's field. Solve them with --separate to see "
        "each."
    )
    return replace(
        fields,
        sigma_along=np.hypot(fields.sigma_along, added),
        sigma_across=np.hypot(fields.sigma_across, added),
        ambiguities=tuple(
            DISAGREE if far else own for far, own in zip(is_far, fields.ambiguities, strict=True)
        ),
        warnings=(warning, *fields.warnings),
    )


def _variance(fields: Calibration) -> Floats:
    return np.maximum(fields.sigma_along, fields.sigma_across) ** 2
