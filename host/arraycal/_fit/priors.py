"""The sizes of the priors: what is usual, where they start, and how they are learnt."""

import numpy as np

from arraycal._fit.posterior import Posterior, Problem
from arraycal._model import noise
from arraycal._model.log import FINEST, Log
from arraycal._model.model import predict
from arraycal._model.signal import Model, typical_size
from arraycal._model.terms import TERMS, drift
from arraycal._values.types import Floats

# A variance is expected within e**3 = 20 times its usual size, and an error within 4.5 times.
LOG_SPREAD = 3.0
_LONGEST_LOG_STEP = 4.0
# Past these, errors are no longer small, and flutter (2 dB rms) could stand in for the elements.
_LARGEST = dict.fromkeys(noise.OWN, 1.0) | dict.fromkeys(noise.FLUTTER_MEMORIES, 0.25**2)


def centre(log: Log, name: str) -> Floats | float:
    """The mean of a prior: zero, unless an earlier calibration fitted that term."""
    known = log.inherited.terms.get(name) if log.inherited else None
    return np.array(known.values) if known else 0.0


def prior_variances(places: dict[str, slice], log: Log, variances: dict[str, float]) -> Floats:
    """Of each shared parameter."""
    fixed = {name: each for term in TERMS for name, each in term.fixed_variances(log).items()}
    return np.concatenate(
        [
            fixed[name] if name in fixed else np.full(place.stop - place.start, variances[name])
            for name, place in places.items()
        ]
    )


def usual_variances(log: Log, model: Model, is_exact: bool) -> dict[str, float]:
    of_noise = noise.usual_variances(typical_size(log, model))
    usual = {kind: of_noise[kind] for kind in noise.kinds_in(log, is_exact)}
    for term in TERMS:
        usual |= term.usual_variances(log, model, is_exact)
    return usual | _inherited_variances(log)


def first_variances(log: Log, model: Model, usual: dict[str, float]) -> dict[str, float]:
    """Start by blaming every kind of noise alike, and with room for every term to grow."""
    if len(model.variances) > 1:
        return usual | {name: size for name, size in model.variances.items() if name in usual}
    first: dict[str, float] = {}
    for term in TERMS:
        first |= term.first_variances(log, model, usual)
    each = max(model.variances["thermal"], FINEST**2) / 3
    moving = log.design.turns[0].shape[1] / log.moved.sum() if log.design.has_turns else 1
    own = min(2 * each / (moving * np.sum(np.abs(model.excitations) ** 2) + FINEST**2), 0.1**2)
    first |= {name: own if name in noise.OWN else each for name in noise.KINDS if name in usual}
    if "rest" in usual:
        # A sweep's start gives every turn a level of its own, which the source must then take up.
        now = predict(log, model)
        between_turns = float(np.quantile((now.seen - now.fitted)[log.used] ** 2, 0.7))
        first["rest"] = min(first["rest"], usual["rest"])
        for name in ("flutter", *drift.TERM.priors):
            first[name] = max(first[name], between_turns / 2)
    return first | _inherited_variances(log)


def _inherited_variances(log: Log) -> dict[str, float]:
    terms = log.inherited.terms if log.inherited else {}
    return {name: max(term.sigma, FINEST**2) ** 2 for name, term in terms.items()}


def next_variances(
    problem: Problem, posterior: Posterior, usual: dict[str, float]
) -> tuple[dict[str, float], float]:
    """A Newton step on the logarithms of the variances, and the deviance that it should gain.

    Alone, each would go by MacKay's rule: times what it explains, over its degrees of freedom.
    """
    explained, freedom = dict(posterior.explained), dict(posterior.freedom)
    values, left = problem.values + posterior.step, np.diag(posterior.covariance)
    for name, place in problem.places.items():
        if name in usual:
            explained[name] = float(np.sum(values[place] ** 2 / problem.prior[place]))
            freedom[name] = float(np.sum(1 - left[place] / problem.prior[place]))
    names, variances = list(explained), problem.model.variances
    have, could = (
        np.maximum([each[name] for name in names], 1e-9) for each in (explained, freedom)
    )
    ratio = have / could * (1 + 1e-9)
    information = np.diag(could / 2)
    if posterior.variance_information is not None:
        kinds = slice(len(posterior.variance_information))
        # Some of MacKay's rule is kept where the coupling is noisy, as it never overshoots.
        information[kinds, kinds] /= np.sqrt(4 + could[kinds])
        information[kinds, kinds] += posterior.variance_information / np.sqrt(
            np.outer(ratio[kinds], ratio[kinds])
        )
    far = np.sqrt(np.maximum((ratio - 1) / np.log(ratio), 0.6 * (could < 3)))
    information = information * np.outer(far, far) + np.eye(len(names)) / LOG_SPREAD**2
    now = np.array([variances[name] for name in names])
    gradient = (have - could) / 2 - np.log(now / [usual[name] for name in names]) / LOG_SPREAD**2
    is_free = (np.array(names) != "thermal") | (now > FINEST**2) | (gradient > 0)
    step = np.zeros(len(names))
    step[is_free] = np.linalg.solve(information[np.ix_(is_free, is_free)], gradient[is_free])
    to_gain = float(gradient @ step)
    if posterior.variance_information is not None:
        # A variance that has sunk to nothing has no slope in its logarithm, though it may have a
        # steep one in itself. It then takes a step of Fisher scoring, if that lowers the deviance.
        score, own = (
            np.maximum(have - could, 0)[kinds] / 2,
            np.abs(np.diag(posterior.variance_information)) + 1e-30,
        )
        leap = np.log1p(score / own)
        unusual = np.log(now / [usual[name] for name in names])[kinds]
        worth = score**2 / own - ((unusual + leap) ** 2 - unusual**2) / LOG_SPREAD**2
        leaps = (worth > 1) & (leap > step[kinds] + 1)
        step[kinds][leaps] = leap[leaps]
        to_gain += worth[leaps].sum()
    after = now * np.exp(np.clip(step, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
    after = np.minimum(after, [_LARGEST.get(name, np.inf) for name in names])
    found = variances | dict(zip(names, after.tolist(), strict=True))
    found["thermal"] = max(found["thermal"], FINEST**2)
    by_name = {
        name: values[place] + centre(problem.log, name) for name, place in problem.places.items()
    }
    for term in TERMS:
        found |= {
            name: min(found[name], most) for name, most in term.largest_variances(by_name).items()
        }
    return found, to_gain


def prior_deviance(variances: dict[str, float], usual: dict[str, float]) -> float:
    return sum((np.log(variances[name] / usual[name]) / LOG_SPREAD) ** 2 for name in usual)
