"""Error bars, from the covariance of the fit."""

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.log import FINEST
from arraycal._model.terms import PRIORS, terms_of
from arraycal._model.terms.families import GainTerm
from arraycal._values.correlation import Correlation
from arraycal._values.types import Bools, Complexes, Floats

# Elements that are known to this many nepers and radians (2 dB, 14 degrees) count alike in the
# reference. Fainter ones count for next to nothing.
_WELL_KNOWN = 0.25
_STRETCHES = 12  # long enough to hold a pattern, and enough of them to average


def variances(fit: Fit) -> Floats:
    """Each excitation's variance along itself and across itself: 2 × elements.

    Power cannot see a common phase, nor tell a common gain from the source's. So each error is
    taken against the mean relative error of the elements.
    """
    posterior, value = fit.posterior, fit.model.excitations
    members, size = posterior.members, np.abs(value)
    own = np.exp(-1j * np.angle(value))
    slots = np.arange(members.shape[1])
    place = np.zeros(len(value), dtype=np.int64)
    place[members[members >= 0]] = np.flatnonzero(members >= 0)

    parts, sensitivity = [], _sensitivity(fit)
    for rotation in (own, -1j * own):
        axes = np.zeros((*members.shape, len(slots)), dtype=np.complex128)
        axes[:, slots, slots] = rotation[members].conj()
        axes_real = axes.view(np.float64)
        parts.append(
            (axes_real @ posterior.local @ axes_real.mT, (rotation[:, None] * sensitivity).real)
        )
    alone = posterior.variances(fit.log.moved)
    weight = _reference(size, alone / 2, fit.log.moved)
    by_slot = np.append(weight, 0)[members]

    found = []
    for local, shared in parts:
        with_mean = (local @ by_slot[..., None])[..., 0]
        variance = np.einsum("bii->bi", local).ravel()[place] - 2 * size * with_mean.ravel()[place]
        variance += size**2 * np.sum(by_slot * with_mean)
        shared = shared - np.outer(size, weight @ shared)
        found.append(variance + np.sum(shared @ posterior.covariance * shared, axis=1))
    found = [each + size**2 * _unlearnt_trims(fit)[0] for each in found]
    if "rest" in fit.model.variances:
        # A turn's rest may be the source after all, which would scale its members too.
        blur = fit.model.variances["rest"]
        found[0] += size**2 * blur / (blur + abs(fit.model.phasor("total")) ** 2)
        found = [each + _rounding(fit) for each in found]
    # Error bars from few residuals follow Student's t, whose variance is this much more.
    return np.asarray(
        np.abs(found) * fit.residual_dof / max(fit.residual_dof - 2, 0.1) * _clustering(fit)
    )


def correlation(fit: Fit) -> Correlation:
    posterior, value, moved = fit.posterior, fit.model.excitations, fit.log.moved
    weight = _reference(np.abs(value), posterior.variances(moved) / 2, moved)
    factors = posterior.members, posterior.local, _sensitivity(fit), posterior.covariance
    return Correlation(value, *factors, weight)


def widened(fit: Fit, variances: Floats, added: Floats, counts: Bools) -> Floats:
    """With more variance in some elements, which blurs the reference as far as they count."""
    size = np.abs(fit.model.excitations)
    weight = _reference(size, np.max(variances + added, axis=0), counts)
    return np.asarray(variances + added + np.outer(added @ weight**2, size**2))


def of_trims(fit: Fit) -> Floats:
    """Elements × codes: the variance of the whole field, in nepers and radians alike."""
    places, posterior = fit.problem.places, fit.posterior
    of_all, of_each = _gain_bases(fit, is_own=False), _gain_bases(fit, is_own=True)
    value, covariance = fit.model.excitations + FINEST, posterior.covariance
    shared = np.concatenate([np.r_[places[name]] for name in of_all])
    bases = np.hstack(list(of_all.values()))
    bases = bases - bases[0]
    of_curve = np.sum(bases @ covariance[np.ix_(shared, shared)] * bases.conj(), axis=1).real

    taken = posterior.sensitivity / value[:, None]
    taken -= _reference(np.abs(value), posterior.variances(fit.log.moved) / 2, fit.log.moved) @ (
        taken * np.abs(value)[:, None]
    )
    spread = taken @ covariance
    of_mean = posterior.variances(fit.log.moved) / np.abs(value) ** 2
    total = of_curve + (of_mean + np.sum(spread * taken.conj(), axis=1).real)[:, None]
    if of_each:
        own = np.hstack([np.r_[places[name]].reshape(len(value), -1) for name in of_each])
        bases = np.hstack(list(of_each.values()))
        among = covariance[own[:, :, None], own[:, None]]
        total += np.sum(bases @ among * bases.conj(), axis=2).real
        total -= 2 * (np.take_along_axis(spread, own, axis=1) @ bases.conj().T).real
    return np.asarray(np.abs(total) / 2 + _unlearnt_trims(fit))


def _gain_bases(fit: Fit, *, is_own: bool) -> dict[str, Complexes]:
    assert fit.log.trims
    terms = (term for term in terms_of(GainTerm) if term.is_own == is_own)
    return {name: basis for term in terms for name, basis in term.bases(fit.log.trims).items()}


def _sensitivity(fit: Fit) -> Complexes:
    """What each shared parameter takes from each excitation, which with trims is that at code 0."""
    if not fit.log.trims:
        return fit.posterior.sensitivity
    sensitivity = fit.posterior.sensitivity.copy()
    for name, basis in _gain_bases(fit, is_own=True).items():
        sensitivity[:, fit.problem.places[name]] -= np.kron(
            np.diag(fit.model.excitations), basis[0]
        )
    return sensitivity


def _unlearnt_trims(fit: Fit) -> Floats:
    """By code, the usual variance of those own errors that a long run has no room to fit.

    One error bar stands for level and phase, so it takes the larger of the two.
    """
    trims = fit.log.trims
    left_out = [each for t in terms_of(GainTerm) if trims for each in t.left_out(trims).items()]
    parts = [np.sum(np.abs(PRIORS[name].usual * basis) ** 2, axis=1) for name, basis in left_out]
    return np.max(parts, axis=0) if parts else np.zeros(1)


def _reference(size: Floats, variance: Floats, counts: Bools) -> Floats:
    """The weights that take the errors of the excitations to their mean relative error."""
    weight = counts * size**6 / (size**6 + (variance / _WELL_KNOWN**2) ** 3 + 1e-300)
    return np.asarray(weight / (weight.sum() * size + 1e-100))


def _rounding(fit: Fit) -> Floats:
    """A coarse detector squares off a sweep's ripple, unless noise spreads it over several steps.

    That moves the first harmonic by about a fifth of a step, and less as the ripple crosses more.
    """
    total, variances = abs(fit.model.phasor("total")), fit.model.variances
    step = fit.log.step * total + 1e-100
    dither = (variances["thermal"] + variances["jitter"] * total**2) / step**2
    crossings = np.maximum(3 * np.abs(fit.model.excitations) / step, 1)
    return np.asarray(np.exp(-4 * np.pi**2 * dither) * (step / 5) ** 2 / crossings)


def _clustering(fit: Fit) -> float:
    """How many readings in a row count as one, where the fit took them to be independent.

    The scores of the excitations are summed over stretches of the run, which cancels as far as they
    are independent. This is the cluster-robust variance of Liang and Zeger, over the plain one.
    """
    design, now = fit.log.design, fit.now
    if design.matrix is None or fit.posterior.variance_information is not None:
        return 1.0
    scores = fit.posterior.weighted * now.direction.conj()
    stretch = np.arange(design.count)[:, None] * _STRETCHES // design.count == np.arange(_STRETCHES)
    sums = design.columns(now.responses).adjoint(scores[:, None] * stretch)[fit.log.moved]
    plain = (
        np.sum(np.abs(scores) ** 2) * fit.log.visits.sum() / fit.log.used.sum() / design.elements
    )
    ratio = np.mean(np.abs(sums) ** 2) * _STRETCHES**2 / (_STRETCHES - 1) / plain
    freedom = 2 * len(sums) * (_STRETCHES - 1)
    return float(ratio) if ratio * freedom > threshold(parameters=freedom) else 1.0
