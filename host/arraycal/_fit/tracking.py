"""The fit with an earlier calibration as its prior, and every element free.

The shifters and the bench are the prior's. Each excitation is expected near its earlier value, by
as much as the array as a whole is found to have moved. So any rows will do, however few: what they
cannot show keeps its earlier value, and gets an error bar as large as the drift.
"""

import math
from dataclasses import replace

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from arraycal._fit.anchored import Anchored
from arraycal._fit.checks.level import stepped
from arraycal._fit.checks.outliers import ASIDE, upper_spread
from arraycal._fit.conclusions import as_read
from arraycal._fit.motion.attitude import attitudes
from arraycal._fit.motion.follow import with_attitudes
from arraycal._fit.priors import LOG_SPREAD
from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit, solve
from arraycal._fit.update import SPIKE_SIGMAS, Revisit, best_fields, model_of
from arraycal._model import noise
from arraycal._model.course import Course
from arraycal._model.designs import Dense, check_solvable
from arraycal._model.log import FINEST, Anchor, Log
from arraycal._model.model import with_gains
from arraycal._model.shifters import coarse_functions, walsh
from arraycal._model.signal import Model
from arraycal._model.terms import change, path
from arraycal._values.calibration import Calibration, bits_of
from arraycal._values.correlation import Correlation
from arraycal._values.errors import InputError
from arraycal._values.fitted import FittedTerm
from arraycal._values.readings import Readings
from arraycal._values.types import Bools, Complexes, Floats

MAX_TRACKED = 2048  # elements; the normal matrix then takes 128 MiB, and a step 20 seconds
_FEWEST_ROWS = 12  # with fewer, nothing is left to tell the noise by
_MOST_STEPS = 15
_MOST_ROUNDS = 8  # of releasing elements, and of naming stuck bits and steps of the source
_ROUGHEST = 0.3  # the relative error past which an earlier excitation is no prior
_LEAK_CHANGE = 0.3  # leakage drifts too, and by another path than the elements
# The parameters of the detector's law can stand in for each other, so their sum is known far
# better than each. If each were as free as its error bar, they would follow any misfit.
_LAW, _LAW_SIGMA = ("slope", "curvature", "compression"), 0.005
_ONE_BEAM = 0.5  # of the elements' power, in the part of their fields that all rows share
# Of level and phase, rms. Past 2.6 dB or 40 degrees, the fit may end in a local minimum.
_LARGEST_LEVEL, _LARGEST_PHASE = 0.3, 0.7
_MOST_RELEASED = 1 / 3  # of the elements; the rest must still say what the array shares
_MEDIAN_CHI_SQUARE = 0.455  # of one degree of freedom
_NOTABLY_UNSEEN, _NOTABLE_RAD = 0.25, 0.05  # of the variance, if that leaves 3 degrees or more
_DRAWS = 64  # of the shifters' unknown errors, which give their share of an error bar to 9 %

_TOO_FEW = (
    "Too few readings were within the detector's range. Check that the source is on, and near the "
    "level that it had for the baseline."
)
_NO_RESPONSE = (
    "The power does not follow the states as it did for the baseline. Check that the source is on, "
    "that the states change, and that the baseline was taken at this detector. If all are so, "
    "raise the source's power or take more readings."
)
_TOO_MUCH = (
    "The array is too unlike its baseline to be tracked. Check that the baseline was taken at this "
    "detector and frequency. If so, run `arraycal calibrate` out of service."
)
_OR_THE_PATH = " The source moved, so check its path, the times and the layout too."


def check_trackable(elements: int, readings: int) -> None:
    if elements > MAX_TRACKED:
        raise InputError(
            f"Tracking takes up to {MAX_TRACKED:,} elements, not {elements:,}",
            "Use `arraycal check`, or `arraycal calibrate --baseline`",
        )
    check_solvable(readings, elements)


def tracked(prior: Calibration, readings: Readings) -> Calibration:
    """`prior`, brought up to date. If that cannot be done, every element is ambiguous.

    The mean change of level and of phase is taken out, since power cannot see either.
    """
    check_trackable(len(prior.size), len(readings.power_mw))
    with threadpool_limits(1):
        tracking = _Tracking(prior, readings)
        found = tracking.found()
        if isinstance(found, Fit):
            now = tracking.conclusions(found)
            return with_attitudes(now, attitudes(found))[0] if readings.path else now
    found += _OR_THE_PATH * bool(readings.path)
    count = len(readings.power_mw)
    unfitted = replace(prior, fitted_mw=np.full(count, np.nan), rejected=np.zeros(count, bool))
    return replace(unfitted, ambiguities=(found,) * len(prior.size), warnings=(found,))


class _Tracking(Revisit):
    def __init__(self, prior: Calibration, readings: Readings) -> None:
        super().__init__(replace(prior, reference=None), readings, None)
        size, self._of_trims = np.abs(prior.phasors), _trim_errors(prior, readings)
        relative = np.fmax(prior.noise / (size + 1e-100), self._of_trims)
        self._relative = np.where((size > 0) & ~prior.is_ambiguous, relative, np.inf)
        self._is_known = self._relative < _ROUGHEST
        responses = (
            best_fields(prior, slice(None)) / np.where(self._is_known, prior.phasors, 1)[:, None]
        )
        states = len(prior.shared_response)
        plain = prior.shared_response[np.arange(states) & ~prior.stuck_masks[:, None]]
        responses = np.where(self._is_known[:, None], responses, plain)
        anchor = Anchor(
            prior.phasors / self._known.scale.unit,
            np.where(self._is_known, self._relative, 0) ** 2,
            _unknown_own_errors(responses / plain - 1, self._relative, prior),
            ~self._is_known,
        )
        design = Dense(self.rows, states, _weights(prior, readings))
        log = self._plain_log(design, responses, self._read, self.usable, self._follows, 0)
        assert log.inherited
        inherited = replace(log.inherited, anchor=anchor)
        course = Course.of(readings.path, readings.joins) if readings.path else None
        self._first = replace(log, joins=readings.joins, inherited=inherited, course=course)
        self._masks = prior.stuck_masks.copy()

    def found(self) -> Fit | str:
        """The fit, or why there is none."""
        if self.usable.sum() < max(_FEWEST_ROWS, len(self.usable) / 2):
            return _TOO_FEW
        if not (start := self._first_guess()):
            return _NO_RESPONSE
        fit = solve(*start, _MOST_STEPS)
        for _ in range(_MOST_ROUNDS):
            better = self._with_stuck_bit(fit) or _with_released(fit) or _with_step(fit)
            if not better:
                break
            fit = better
        level, *phases = (fit.model.variances[name] for name in change.TERM.priors)
        failed = np.mean(_anchor(fit.log).released[self._is_known])
        is_far = (
            failed > _MOST_RELEASED or level > _LARGEST_LEVEL**2 or sum(phases) > _LARGEST_PHASE**2
        )
        return _TOO_MUCH if is_far or not fit.has_converged else fit

    def conclusions(self, fit: Fit) -> Calibration:
        prior, log, anchor = self.prior, fit.log, _anchor(fit.log)
        posterior = _cautious(fit)
        covariance = _with_own_errors(fit, posterior)
        value, is_held = fit.model.excitations + posterior.change, ~anchor.released
        ratio = value[is_held] / anchor.excitations[is_held]
        scale = np.exp(np.average(np.log(ratio), weights=posterior.shares[is_held, 1]))
        new = value * log.unit / scale
        variances = posterior.relative_variances(covariance) * posterior.radii**2
        along, across = np.sqrt(variances.T) * log.unit / abs(scale)
        along, across = np.where(is_held, [along, across], np.maximum(along, across))
        along, across = np.hypot([along, across], self._of_trims * np.abs(new))
        is_alike = (self._masks == prior.stuck_masks) & self._is_known
        factor = np.where(is_alike, new / np.where(is_alike, prior.phasors, 1), np.nan)[:, None]
        model = model_of(prior)
        own = None if model.own_errors is None else np.nan_to_num(model.own_errors * factor)
        reference = is_held / (is_held.sum() * np.abs(value) + FINEST**2)
        nothing = np.zeros((len(new), 0), np.complex128), np.zeros((0, 0))
        return replace(
            prior,
            excitations=new,
            sigma_along=along,
            sigma_across=across,
            ambiguities=("",) * len(new),
            stuck_bits=tuple(bits_of(int(mask)) for mask in self._masks),
            table=None if prior.table is None else prior.table * factor,
            correlation=Correlation(
                value, posterior.members, covariance[None], *nothing, reference
            ),
            model=replace(model, own_errors=own),
            is_reported=False,
            fitted_mw=np.roll(as_read(fit), model.scale.row_offset),
            rejected=np.roll(log.used & ~fit.kept, model.scale.row_offset),
            warnings=_warnings(fit, posterior),
        )

    def _blank(self, log: Log, excitations: Complexes) -> Model:
        model = super()._blank(log, excitations)
        on_path = {name: np.asarray(each) for name, each in path.TERM.first_guess(log).items()}
        return replace(model, shared=model.shared | on_path)

    def _first_guess(self) -> tuple[Log, Model] | None:
        """The prior at the readings' level. None if they show no sign of following it."""
        blank = self._blank(self._first, _anchor(self._first).excitations)
        log, used = with_gains(self._first, blank), self.usable
        assert log.inherited
        earlier, leak = _anchor(log).excitations, self._known.leak / log.unit
        field = log.design.forward(earlier[:, None] * log.known) + leak
        seen, offset = np.nan_to_num(self.amplitude / log.unit / np.exp(path.range_levels(log))), 0j
        visits = log.design.adjoint(used.astype(np.complex128)).conj()
        shared = np.sum(visits * log.known, axis=1) / used.sum()
        power = np.abs(earlier) ** 2
        if np.ptp(np.abs(field[used])) < FINEST or not np.ptp(seen[used]):
            return None
        if power @ np.abs(shared) ** 2 > _ONE_BEAM * power @ (log.visits.sum(axis=1) / used.sum()):
            offset = _field_offset(field[used], seen[used])
            earlier = earlier + offset * power * shared.conj() / (power @ np.abs(shared) ** 2)
        fitted = np.abs(field + offset) + FINEST
        level = float(np.median((seen / fitted)[used]))
        residual = (seen - level * fitted) * used
        # A stuck top bit moves a reading by up to twice its element.
        reach = 2 * level * float(np.abs(earlier).max())
        is_spike = np.abs(residual) > reach + SPIKE_SIGMAS * upper_spread(residual[used])
        kept = used & ~is_spike
        ranks = np.array([seen[kept], fitted[kept]]).argsort().argsort()
        agreement = float(np.asarray(np.corrcoef(ranks))[0, 1])
        if agreement < 0 or -kept.sum() * math.log(1.000001 - agreement**2) < threshold(1, 3):
            return None
        terms = {
            name: replace(term, sigma=min(term.sigma, _LAW_SIGMA)) if name in _LAW else term
            for name, term in log.inherited.terms.items()
        }
        if "leak" in terms:
            sigma = level * math.hypot(terms["leak"].sigma, _LEAK_CHANGE * abs(leak))
            terms["leak"] = FittedTerm((level * leak.real, level * leak.imag), sigma)
        log = replace(log, inherited=replace(log.inherited, terms=terms))
        return log, replace(
            self._blank(log, level * earlier),
            variances={"thermal": float(np.mean(residual[kept] ** 2))},
            outlier_variance=is_spike * ASIDE * residual**2,
        )

    def _with_stuck_bit(self, fit: Fit) -> Fit | None:
        """With the bit stuck, or free again, that the readings call for most; None if none."""
        log, bits, response = fit.log, self.prior.bits, self.prior.shared_response
        masks = self._masks[:, None] ^ 1 << np.arange(bits)
        others = response[np.arange(len(response))[:, None] & ~masks[:, None]]
        found, needed = fit.posterior.rewiring(others), threshold(masks.size)
        element, bit = divmod(int(found.gain.argmax()), bits)
        if found.gain[element, bit] < needed:
            return None
        known, value = log.known.copy(), fit.model.excitations.copy()
        known[element], value[element] = others[element, :, bit], found.excitations[element, bit]
        log = _releasing(replace(log, known=known), np.arange(len(value)) == element)
        other = solve(log, replace(fit.model, excitations=value), _MOST_STEPS)
        if fit.deviance - other.deviance < needed:
            return None
        self._masks[element] = masks[element, bit]
        return other


def _anchor(log: Log) -> Anchor:
    assert log.inherited
    assert log.inherited.anchor
    return log.inherited.anchor


def _releasing(log: Log, elements: Bools) -> Log:
    assert log.inherited
    anchor = replace(_anchor(log), released=_anchor(log).released | elements)
    return replace(log, inherited=replace(log.inherited, anchor=anchor))


def _with_released(fit: Fit) -> Fit | None:
    """Without a prior for the elements that moved far more than the rest; None if none did.

    They swell the variance of the change, so the moves are measured against their median.
    """
    posterior, is_held = fit.posterior, ~_anchor(fit.log).released
    assert isinstance(posterior, Anchored)
    squares = posterior.surprises
    usual = np.median(squares[is_held], axis=0) / _MEDIAN_CHI_SQUARE + FINEST**2
    # The noise of a move is no smaller for the variance being swollen.
    usual = np.maximum(usual, 1 - posterior.resolution)
    is_far = is_held & (np.sum(squares / usual, axis=1) > threshold(len(is_held), 2))
    if not is_far.any() or np.sum(is_held & ~is_far) < 2:
        return None
    return solve(_releasing(fit.log, is_far), fit.model, _MOST_STEPS)


def _with_step(fit: Fit) -> Fit | None:
    for model, needed in stepped(fit):
        if fit.deviance - (other := solve(fit.log, model, _MOST_STEPS)).deviance > needed:
            return other
    return None


def _field_offset(field: Complexes, seen: Floats) -> complex:
    """What the field of rows near one beam is out by. The drift of every element adds to it.

    The power is g²·|mean + rest|², which is linear in the rest's parts and its square.
    """
    rest, kept = field - field.mean(), np.ones(len(seen), dtype=bool)
    columns = np.column_stack([np.ones(len(rest)), 2 * rest.real, 2 * rest.imag, np.abs(rest) ** 2])
    for _ in range(3):  # each time without the spikes that the last has shown
        factors = np.linalg.lstsq(columns[kept], seen[kept] ** 2)[0]
        residual = seen**2 - columns @ factors
        kept = np.abs(residual) <= SPIKE_SIGMAS / 2 * upper_spread(residual)
    slope = complex(*factors[1:3])
    # Either ratio gives g². The first is the sharper unless the detector is in a null.
    is_null = factors[0] < factors[3] * np.mean(np.abs(rest) ** 2) and factors[3] > 0
    gain = factors[3] if is_null else abs(slope) ** 2 / max(factors[0], FINEST**2)
    return complex(slope / (gain + FINEST**4) - field.mean())


def _weights(prior: Calibration, readings: Readings) -> Complexes | None:
    """What multiplies each element at each reading, apart from its state."""
    factors = []
    if readings.trims is not None and prior.trim_gain is not None:
        codes = np.minimum(readings.trims, prior.trim_gain.shape[1] - 1)
        factors.append(prior.trim_gain[np.arange(len(prior.size)), codes])
    if readings.between_rad is not None:
        factors.append(np.exp(1j * readings.between_rad))
    if readings.off is not None:
        factors.append(~readings.off + 0j)
    return np.asarray(math.prod(factors)) if factors else None


def _trim_errors(prior: Calibration, readings: Readings) -> Floats:
    """The relative error with which each element is known at the readings' usual trim."""
    if readings.trims is None or prior.trim_sigma is None:
        return np.zeros(len(prior.size))
    codes = np.minimum(readings.trims[len(readings.trims) // 2], prior.trim_sigma.shape[1] - 1)
    return np.asarray(np.nan_to_num(prior.trim_sigma[np.arange(len(codes)), codes]) * (codes > 0))


def _unknown_own_errors(learnt: Complexes, relative: Floats, prior: Calibration) -> Floats:
    """Elements × Walsh functions: the variance of either part of what `prior` has not `learnt`.

    In random rows each function is measured as well as the excitation, to `relative`. One with the
    variance p is then learnt to a mean square of p² / (p + relative²), from which p follows.
    """
    states, is_known = learnt.shape[1], relative < _ROUGHEST
    usual = noise.own_variances(noise.usual_variances(1), np.ones(len(learnt)), states)
    if model_of(prior).own_errors is None and prior.table is None:
        return usual
    squares = np.abs(learnt[is_known] @ walsh(states) / states) ** 2 / 2
    blur = np.minimum(relative, _ROUGHEST)[:, None] ** 2 + FINEST**4
    is_bit, sizes = np.isin(np.arange(states), coarse_functions(states)), np.zeros(states)

    def excess(size: float, kind: Bools) -> float:
        return float(np.mean(size**2 / (size + blur[is_known])) - squares[:, kind].mean())

    for kind in (is_bit, ~is_bit & (np.arange(states) > 0)):
        if kind.any() and excess(1, kind) > 0:
            sizes[kind] = scipy.optimize.brentq(excess, 0, 1, (kind,), xtol=FINEST**2)
    return np.asarray(sizes * blur / (sizes + blur))


def _cautious(fit: Fit) -> Anchored:
    """The posterior with wider priors, wherever the readings say little of the change's size.

    If most elements stood still, the likeliest variance would hide the few that moved a little. So
    each is at least that of a measurement's error, or else the usual one.
    """
    posterior, variances = fit.posterior, dict(fit.model.variances)
    assert isinstance(posterior, Anchored)
    is_held = ~_anchor(fit.log).released
    for axis, name in zip((0, 1, 1), change.TERM.priors, strict=True):
        resolution = posterior.resolution[is_held, axis]
        error = float(np.median((1 / resolution - 1) / posterior.sureness[is_held, axis]))
        spread = 1 / (posterior.freedom[name] / 2 + 1 / LOG_SPREAD**2)  # of its logarithm
        mean = variances[name] * (1 + min(spread, math.sqrt(spread)) / 2)
        variances[name] = mean if name == "chip_change" else max(mean, min(error, fit.usual[name]))
    return Anchored(replace(fit.problem, model=replace(fit.model, variances=variances)))


def _with_own_errors(fit: Fit, posterior: Anchored) -> Floats:
    """The covariance of the excitations' parts, with what the prior left unknown of the shifters.

    A state's error is the same each time that it is read, so it does not average out as the fit
    assumes. Random errors of that size are put through the fit. What they leave in the residuals
    was taken for noise, and is not counted twice.
    """
    log, now, random = fit.log, fit.now, np.random.default_rng(0)
    spreads, functions = np.sqrt(_anchor(log).own_variances), walsh(log.design.states)
    tables, columns = fit.model.excitations[:, None] * now.responses, []
    for _ in range(_DRAWS):
        errors = random.standard_normal((*spreads.shape, 2)).view(np.complex128)[..., 0] * spreads
        columns.append((now.direction * log.design.forward(tables * (errors @ functions))).real)
    left, taken = posterior.unexplained(np.column_stack(columns))
    dof = posterior.residual_dof
    share = float(np.sum(left**2 / fit.problem.white[:, None])) / _DRAWS / max(dof, 1)
    local = posterior.local[0]
    of_noise = local - local @ posterior.prior_information() @ local
    # Error bars from few residuals follow Student's t, whose variance is this much more.
    of_noise *= 2 / max(dof - 2, 1) - min(share, 1)
    of_own = taken @ taken.T / _DRAWS / max(share, 1)
    return np.asarray(posterior.joint_covariance() + of_noise + of_own)


def _warnings(fit: Fit, posterior: Anchored) -> tuple[str, ...]:
    warnings = []
    if spikes := int(np.sum(fit.log.used & ~fit.kept)):
        warnings.append(
            f"{spikes:,} of {len(fit.kept):,} readings lay far from the fit, as interference "
            "spikes do, and were left out."
        )
    moves = posterior.resolution[:, 1], posterior.sureness[:, 1]
    resolution, sureness = (each[~_anchor(fit.log).released] for each in moves)
    unseen = 1 - float(resolution.mean())
    if unseen > _NOTABLY_UNSEEN and np.mean((1 - resolution) / sureness) > _NOTABLE_RAD**2:
        warnings.append(
            f"These readings leave {unseen:.0%} of any change of phase unseen, and the error bars "
            "allow for that. Take more readings, with larger steps or more varied beams."
        )
    return tuple(warnings)
