"""A shared response that is off centre, where leakage would explain the readings as well.

Adding a constant to the response of all the shifters changes nothing but the leak. So a fit that
starts from even steps can end with a ripple in level and a leak, of which neither is there.
"""

from dataclasses import replace

import numpy as np

from arraycal._fit.solver import Fit
from arraycal._model.signal import Model
from arraycal._model.terms import response

_FEWEST_STATES = 8  # fewer points fit some circle too well to show that it is theirs
_NOTABLE = 0.03  # of the radius: a ripple of ±0.25 dB


def recentred(fit: Fit) -> Model | None:
    """With the circle that best fits the response centred on zero; None if it is, or is given."""
    log, model, shared = fit.log, fit.model, fit.model.shared
    bases = response.TERM.bases(log)
    is_alike = np.all(log.known == log.known[0]) and not log.design.is_weighted
    if log.design.states < _FEWEST_STATES or not is_alike or not bases.keys() <= shared.keys():
        return None
    if not log.design.is_random:  # in a sweep, the held field takes up any leak
        return None
    points = fit.now.signal.own_responses[0]
    parts = np.column_stack([2 * points.real, 2 * points.imag, np.ones(len(points))])
    centre = complex(*np.linalg.lstsq(parts, np.abs(points) ** 2)[0][:2])
    if not _NOTABLE < abs(centre) / np.abs(points).mean() < 1:
        return None
    moved = (points - centre) / points
    wanted = np.log(np.abs(moved)) + 1j * np.unwrap(np.angle(moved))
    wanted += sum(basis @ shared[name] for name, basis in bases.items())
    variances = model.variances | {
        name: prior.usual**2
        for name, prior in response.TERM.priors.items()
        if name in bases and bases[name].real.any()
    }
    # The smallest parameters, by their priors, that give that response but for a common factor.
    scaled = np.hstack([basis * np.sqrt(variances[name]) for name, basis in bases.items()])
    centred, target = scaled - scaled.mean(axis=0), wanted - wanted.mean()
    values = np.linalg.lstsq(
        np.vstack([centred.real, centred.imag]), np.append(target.real, target.imag)
    )[0]
    each = np.split(values, np.cumsum([basis.shape[1] for basis in bases.values()])[:-1])
    found = {name: v * np.sqrt(variances[name]) for name, v in zip(bases, each, strict=True)}
    leak = model.phasor("leak") + centre * model.excitations.sum()
    return replace(
        model,
        excitations=model.excitations * np.exp(np.mean(wanted - scaled @ values)),
        shared=shared | found | {"leak": np.array([leak.real, leak.imag])},
        variances=variances | {"leak": fit.usual["leak"] + abs(leak) ** 2},
    )
