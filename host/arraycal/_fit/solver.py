"""The fit's one loop: Gauss-Newton steps, each with a step on the sizes of the priors.

The sizes go to where the readings are likeliest with all parameters integrated out, which is
restricted maximum likelihood. Outliers are set aside, and taken back, on the way.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from arraycal._fit import priors
from arraycal._fit.anchored import Anchored
from arraycal._fit.checks.outliers import ASIDE, outlier_variances
from arraycal._fit.direct import Direct
from arraycal._fit.iterative import Iterative
from arraycal._fit.posterior import Posterior, Problem
from arraycal._fit.significance import threshold
from arraycal._model import noise
from arraycal._model.log import FINEST, MOST_IN_A_BLOCK, Log
from arraycal._model.model import derivatives, predict, signal_of, with_gains
from arraycal._model.signal import Model, Prediction, typical_size
from arraycal._model.terms import PRIORS, TERMS
from arraycal._values.types import Bools, Floats

_MOST_STEPS = 30
_CONVERGED_SIGMAS = 0.15  # of the last step: it adds 1 % to the error
_CONVERGED_DEVIANCE = 1e-3  # a reading, still to be had from the priors: 2 % on an error bar
_PACE_STEPS = 4  # over which the fall of the deviance is judged; single steps can stall
_LEAST_SHARE = 1 / 20  # of a step; by then the fit has stalled
_MOST_DIRECT_RANDOM = 520  # readings; past that, the law of random matrices is as good and faster
_PLENTY_OF_DOF = 150  # degrees of freedom, which fix every variance that matters


@dataclass(frozen=True, eq=False)
class Fit:
    """`deviance` is −2 log of the probability of the raw readings. Less is better.

    `usual` holds the variances that the priors were drawn toward.
    """

    problem: Problem
    posterior: Posterior
    deviance: float
    has_converged: bool
    usual: dict[str, float]

    @property
    def log(self) -> Log:
        return self.problem.log

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def now(self) -> Prediction:
        return self.problem.now

    @property
    def kept(self) -> Bools:
        """The readings that were used and are no outliers."""
        return np.asarray(self.log.used & (self.model.outlier_variance == 0))

    def supports(self, terms: Iterable[str]) -> bool:
        """Whether the readings call for these terms together."""
        problem, without = self.problem, self.problem.prior.copy()
        for name in set(terms) & problem.places.keys():
            without[problem.places[name]] *= 1e-8
        shared = self.posterior.shared
        return shared.solved(without)[2] - shared.solved(problem.prior)[2] > threshold()

    @property
    def tolerance(self) -> float:
        """How far the deviance may be out: the fit stops early, and a long run's is rough."""
        roughness = 10 if self.posterior.variance_information is None else 1
        return roughness * _CONVERGED_DEVIANCE * self.log.design.count

    @property
    def residual_dof(self) -> float:
        """The degrees of freedom that are left to the noise."""
        return sum(self.posterior.freedom.values())


def solve(log: Log, model: Model, most_steps: int = _MOST_STEPS, to_beat: float = np.inf) -> Fit:
    """From a start, whose thermal variance is all of its noise, or from an earlier fit.

    It is given up once its deviance falls too slowly to get under `to_beat` in the steps left.
    """
    log = with_gains(log, model)
    is_generic = log.inherited or (log.design.is_random and not log.flips_lowest_bit)
    is_short = log.used.sum() <= (_MOST_DIRECT_RANDOM if is_generic else MOST_IN_A_BLOCK)
    is_direct = log.design.has_turns or (is_short and not log.design.is_transformed)
    kind: type[Direct | Iterative | Anchored] = Direct if is_direct else Iterative
    if log.inherited and log.inherited.anchor:
        kind, is_direct = Anchored, False
    usual = priors.usual_variances(log, model, is_direct)
    model = replace(model, variances=priors.first_variances(log, model, usual))
    uncertainty, share = np.zeros(log.design.elements), 1.0
    enough = 1 + _CONVERGED_DEVIANCE * log.design.count
    best: Fit | None = None
    least = [np.inf] * (_PACE_STEPS + 1)
    for number in range(most_steps):
        problem = _linearised(log, model, uncertainty)
        posterior = kind(problem)
        uncertainty = posterior.variances(log.moved)
        of_elements = np.abs(posterior.change) ** 2 / (uncertainty + FINEST**2)
        of_shared = posterior.step**2 / np.abs(np.diag(posterior.covariance))
        sigmas = float(np.sqrt(max(of_elements.mean(), of_shared.mean())))
        variances, to_gain = priors.next_variances(problem, posterior, usual)
        aside = outlier_variances(problem, posterior)

        # The posterior's deviance is that after its step, which counts only once it is taken.
        deviance = (
            posterior.deviance + 2 * of_elements.sum() + of_shared.sum() - min(to_gain, enough)
        )
        deviance += priors.prior_deviance(model.variances, usual) + _jacobian_deviance(problem)
        # Excitations are expected to be about as large as they are found, whatever the scale.
        deviance += 2 * log.moved.sum() * np.log(problem.power.mean())
        now = Fit(problem, posterior, float(deviance), sigmas < 1, usual)
        same_outliers = np.array_equal(aside > 0, ~now.kept & log.used)
        if sigmas < _CONVERGED_SIGMAS and to_gain < enough and same_outliers and number:
            return now
        # Steps that gain nothing are overshooting, or going round in a cycle.
        if best is None or now.deviance < best.deviance:
            best, share = now, min(1.5 * share, 1)
        elif same_outliers or number > most_steps // 2:
            share /= 2
        least.append(best.deviance)
        pace = (least[-1 - _PACE_STEPS] - least[-1]) / _PACE_STEPS
        if share < _LEAST_SHARE or best.deviance - pace * (most_steps - number) > to_beat:
            break
        variances = {
            name: size * (variances[name] / size) ** share for name, size in model.variances.items()
        }
        model = replace(
            _stepped(problem, posterior, share), variances=variances, outlier_variance=aside
        )
    assert best is not None
    return now if now.has_converged and now.deviance < best.deviance + threshold() else best


def at_mean_variances(found: Fit) -> Fit:
    """The fit with each variance of the noise at its mean, not its mode, for error bars.

    A short run leaves some so loosely known that they may well be several times their likeliest.
    """
    problem, variance_information = found.problem, found.posterior.variance_information
    if variance_information is None or found.residual_dof > _PLENTY_OF_DOF:
        return found
    spreads = np.diag(
        np.linalg.inv(
            variance_information + np.eye(len(variance_information)) / priors.LOG_SPREAD**2
        )
    )
    factors = dict(
        zip(found.posterior.explained, 1 + np.minimum(spreads, np.sqrt(spreads)) / 2, strict=True)
    )
    variances = {name: size * factors.get(name, 1) for name, size in found.model.variances.items()}
    uncertainty = found.posterior.variances(found.log.moved)
    problem = _linearised(found.log, replace(found.model, variances=variances), uncertainty)
    return replace(found, problem=problem, posterior=Direct(problem))


def _linearised(log: Log, model: Model, uncertainty: Floats) -> Problem:
    log = with_gains(log, model)
    now, variances = predict(log, model), model.variances
    columns = derivatives(model, now)
    edges = np.cumsum([0, *(column.shape[1] for column in columns.values())]).tolist()
    places = dict(zip(columns, map(slice, edges, edges[1:]), strict=True))
    values = np.zeros(edges[-1])
    for name in model.shared.keys() & places.keys():
        values[places[name]] = model.shared[name] - priors.centre(log, name)
    # Noise that made an excitation look small must not make its own errors look small too.
    power = (
        np.abs(model.excitations) ** 2
        + np.minimum(4 * uncertainty, typical_size(log, model) ** 2)
        + FINEST**2
    )
    white = log.step**2 / 12 * now.level**2 + model.outlier_variance
    for kind, size in noise.white_sizes(log, now.level).items():
        white += variances.get(kind, 0) * size
    for term in TERMS:
        white += term.added_variance(model, now, model.outlier_variance / ASIDE)
    held = _held_variance(log, model, now, power, uncertainty)
    prior = priors.prior_variances(places, log, variances)
    matrix = np.hstack(list(columns.values()))
    return Problem(log, model, now, matrix, places, values, prior, power, white, held)


def _held_variance(
    log: Log, model: Model, now: Prediction, power: Floats, uncertainty: Floats
) -> Floats:
    """Of the elements that a sweep has left away from their base, outside each reading's block."""
    if log.design.base is None or log.blocks is not log.turn_blocks:
        return np.zeros(log.design.count)
    at_base = now.responses[np.arange(len(power)), log.design.base, None]
    moves = np.abs(now.responses - at_base) ** 2
    own = sum(model.variances[name] for name in noise.OWN) * power
    tables = (moves > 0) * own[:, None] + moves * uncertainty[:, None] / 2 + 0j
    return np.maximum((log.design.forward(tables) - log.blocks.design.forward(tables)).real, 0)


def _stepped(problem: Problem, posterior: Posterior, longest: float) -> Model:
    """The model after as much of the step as stays near linear."""
    model = problem.model
    reach = np.maximum(np.abs(model.excitations), typical_size(problem.log, model)) / 2
    strides = [
        np.abs(posterior.step[place]).max() / PRIORS[name].stride
        for name, place in problem.places.items()
    ]
    share = longest / max(1, *strides)
    change = share * posterior.change
    change /= np.maximum(np.abs(change) / reach, 1)
    values = problem.values + share * posterior.step
    shared = {
        name: values[place] + priors.centre(problem.log, name)
        for name, place in problem.places.items()
    }
    shared = {name: np.clip(each, *PRIORS[name].limits) for name, each in shared.items()}
    return replace(
        model,
        excitations=model.excitations + change,
        shared=shared,
        own=model.own + share * (posterior.own - model.own),
        flutter=np.clip(model.flutter + share * (posterior.flutter - model.flutter), -1, 1),
    )


def _jacobian_deviance(problem: Problem) -> float:
    """−2 log of the Jacobian from the raw readings to the amplitudes that were fitted."""
    log, nudge = problem.log, 1e-6
    if log.is_complex:
        return 0.0
    slopes = (
        signal_of(log, problem.model, log.amplitude * (1 + nudge)).seen - problem.now.seen
    ) / nudge
    return float(-2 * np.log(np.abs(slopes[log.used] / log.slope) + 1e-30).sum())
