"""The fit with an earlier calibration as its prior, and a few elements free.

All the elements that are held count as one more, whose weight at each reading is their known field.
So this is an ordinary log for the solver, with every term of the bench. That element's excitation
is the source's level, and the free ones are taken against it.

Where a row was also read with the prior, the size of its field is taken from that reading, and only
its phase is predicted. The shifters' own errors are the same both times, and so cancel.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from arraycal._fit.checks.level import stepped
from arraycal._fit.checks.outliers import ASIDE, upper_spread
from arraycal._fit.posterior import real_columns
from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit, solve
from arraycal._model.designs import Dense
from arraycal._model.log import FINEST, Inherited, Log
from arraycal._model.model import signal_of
from arraycal._model.signal import Model
from arraycal._model.terms import TERMS
from arraycal._values.calibration import Calibration, bits_of
from arraycal._values.fitted import FittedModel, Scale
from arraycal._values.plans import Plan
from arraycal._values.readings import Readings, was_read
from arraycal._values.types import SIGMAS_PER_MEDIAN, Bools, Complexes, Floats, States

SPIKE_SIGMAS = 6.0  # a residual that changed elements cause is bounded, and stays under this
_PHASE_SIGMAS = 3.0  # a field that is nearer than this to zero has no known phase
_ROWS_FOR_MISFIT = 192  # they give it to 8 %
_MOST_STEPS = 12  # the start is near, and the problem nearly linear
_MOST_ROUNDS = 4  # of naming a stuck bit or a step
_RANDOM_TOP = 1.87  # the 97th percentile of the amplitudes of random rows, over their rms
_LEAST_FOR_OWN = 0.3  # of a typical element; a fainter one's own errors are mostly noise
_CONTRADICTS = 5.0  # standard deviations between two estimates of one excitation
_CELLS_AT_ONCE = 1 << 20  # keeps the largest array's rows within a few tens of MB


@dataclass(frozen=True, eq=False)
class Stored:
    """What some rows read, beside what a calibration predicts of them. All is in √mW.

    `fields` has the size that was read and the phase that is predicted; NaN where either is
    unsure. `misfit` is the rms difference between the two sizes. The readings were `level` times
    these sizes.
    """

    fields: Complexes
    misfit: float
    level: float

    @classmethod
    def of(cls, prior: Calibration, rows: States, amplitude: Floats) -> "Stored":
        # The own errors were fitted to these very rows, and would make the misfit look small.
        plain = np.abs(summed(prior.fields, rows) + model_of(prior).leak)
        level = float(np.nanmedian(amplitude / plain))
        residual = amplitude / level - plain
        misfit = float(SIGMAS_PER_MEDIAN * np.nanmedian(np.abs(residual)))
        is_sure = (np.abs(residual) <= SPIKE_SIGMAS * misfit) & (plain > _PHASE_SIGMAS * misfit)
        rotation = np.exp(1j * np.angle(predicted(prior, rows)))
        return cls(np.where(is_sure, amplitude / level * rotation, np.nan), misfit, level)


@dataclass(frozen=True, eq=False)
class Update:
    """One fit. `free` has each free element's mask of stuck bits. The arrays follow its order.

    `new` has their excitations in √mW, and `covariance` that of each one's real and imaginary part.
    `level` is the source's amplitude, against that which the prior predicts. The fit's own
    excitations are `scale` times these, in the log's unit.
    """

    free: Mapping[int, int]
    fit: Fit
    new: Complexes
    covariance: Floats
    level: float
    scale: complex

    @property
    def sigma(self) -> Floats:
        """In the worst direction. Few residuals make it that of Student's t."""
        dof = self.fit.residual_dof
        worst = np.linalg.eigvalsh(self.covariance)[:, -1]
        return np.asarray(np.sqrt(np.abs(worst) * dof / max(dof - 2, 0.1)))


class Revisit:
    """Readings of an array that has a `prior`: `random` rows, `targeted` ones, or both.

    In targeted rows only elements that will be free may move, and each has had time to settle.
    """

    def __init__(
        self, prior: Calibration, random: Readings | None, targeted: Readings | None
    ) -> None:
        self.prior, self._known = prior, model_of(prior)
        parts = [(each, each is targeted) for each in (random, targeted) if each]
        self.rows = np.vstack([_rows_of(each) for each, _ in parts])
        self.is_targeted = np.concatenate([np.full(len(each.power_mw), t) for each, t in parts])
        self._read = np.concatenate([_on_scale(self._known.scale, *part) for part in parts])
        self._follows = np.append(False, np.isfinite(self._read[:-1])) & ~self.is_targeted
        self.amplitude = self._undone(self._read, self._follows)
        self.expected = predicted(prior, self.rows)
        self.stored, count = self._reference(), int(np.sum(~self.is_targeted))
        self.is_stored = bool(count and self.stored and len(self.stored.fields) >= count)
        if self.is_stored and self.stored:
            self.expected[:count] = self.stored.fields[:count]
        self.usable: Bools = np.isfinite(self.amplitude + self.expected)

    @cached_property
    def misfit(self) -> float:
        """How well the size of a random row's field is predicted, in √mW."""
        random = self.usable & ~self.is_targeted
        return (
            self.stored or Stored.of(self.prior, self.rows[random], self.amplitude[random])
        ).misfit

    def fitted(self, free: Mapping[int, int], start: Update | None = None) -> Update:
        """With these elements free, and any stuck bits and steps of the source that show."""
        found = self.solved(free, start)
        for _ in range(_MOST_ROUNDS + len(free)):
            others = [*self._rewired(found), *self._stepped(found)]
            gains = [found.fit.deviance - each.fit.deviance - needed for each, needed in others]
            if max(gains, default=0) <= 0:
                break
            found = others[int(np.argmax(gains))][0]
        return found

    def solved(self, free: Mapping[int, int], start: Update | None = None) -> Update:
        """With these elements free, and wired as their masks say."""
        log, rest = self._log(free)
        guesses = dict(zip(start.free, start.new, strict=True)) if start else {}
        new = np.array([guesses.get(m, self.prior.phasors[m]) for m in free], dtype=np.complex128)
        model = self._start(log, np.append(rest, new / log.unit), start)
        return self._update(free, solve(log, model, _MOST_STEPS), rest)

    def calibration(self, update: Update) -> Calibration:
        """The prior, with what `update` found of its free elements."""
        prior, free = self.prior, list(update.free)
        excitations, sigma = prior.excitations.copy(), update.sigma
        if self.is_stored:  # the rows then give the change, which is added to the prior
            sigma = np.hypot(sigma, self.prior_sigma[free])
        along, across = prior.sigma_along.copy(), prior.sigma_across.copy()
        excitations[free], along[free], across[free] = update.new, sigma, sigma
        stuck_bits, ambiguities = list(prior.stuck_bits), list(prior.ambiguities)
        table = None if prior.table is None else prior.table.copy()
        for (element, mask), new in zip(update.free.items(), update.new, strict=True):
            stuck_bits[element], ambiguities[element] = bits_of(mask), ""
            if table is not None:
                is_alike = mask == prior.stuck_masks[element] and prior.phasors[element]
                table[element] *= new / prior.phasors[element] if is_alike else np.nan
        return replace(
            prior,
            excitations=excitations,
            sigma_along=along,
            sigma_across=across,
            stuck_bits=tuple(stuck_bits),
            ambiguities=tuple(ambiguities),
            table=table,
            reference=None,
        )

    @cached_property
    def prior_sigma(self) -> Floats:
        return np.fmin(self.prior.noise, self.prior.typical)

    def columns(self, update: Update, element: int, mask: int) -> Floats:
        """The derivatives by one more excitation, of `element` if these bits were stuck."""
        response = self.prior.shared_response[self.rows[:, element] & ~np.uint8(mask)]
        return real_columns((update.fit.now.direction * response)[:, None])

    def correlations(self, update: Update) -> Floats:
        """For each element, how much the residuals of the random rows follow its states."""
        weights = update.fit.posterior.weighted * update.fit.now.direction * ~self.is_targeted
        response = self.prior.shared_response
        return np.asarray(
            np.abs(sum(weights[at] @ response[self.rows[at]] for at in _parts(self.rows)))
        )

    def _reference(self) -> Stored | None:
        """As many of the prior's own rows as are needed, if the random rows are those."""
        reference, count = self.prior.reference, int(np.sum(~self.is_targeted))
        if reference is None:
            return None
        rows = _rows_of(reference, count or _ROWS_FOR_MISFIT)
        if count and not np.array_equal(rows, self.rows[:count]):
            return None
        read = _on_scale(self._known.scale, reference, False)[: len(rows)]
        return Stored.of(
            self.prior, rows, self._undone(read, np.append(False, np.isfinite(read[:-1])))
        )

    def _undone(self, read: Floats, follows: Bools) -> Floats:
        """In √mW, with the detector undone as the prior found it."""
        design, usable = Dense(np.zeros((len(read), 1), np.uint8), 1), np.isfinite(read)
        log = self._plain_log(design, np.ones((1, 1), np.complex128), read, usable, follows, 0)
        signal = signal_of(log, self._blank(log, np.ones(1, np.complex128)))
        squares = np.maximum(np.maximum(signal.seen, 0) ** 2 - max(signal.floor, 0), FINEST**2)
        return np.where(usable, log.unit * np.sqrt(squares), np.nan)

    def _log(self, free: Mapping[int, int]) -> tuple[Log, float]:
        """The log of the rest and the free elements, and the rest's expected excitation."""
        prior, unit, rows = self.prior, self._known.scale.unit, self.rows[:, list(free)]
        then = best_fields(prior, list(free))
        field = np.nan_to_num(self.expected - summed(then, rows)) / unit
        rest = max(float(np.sqrt(np.mean(np.abs(field[self.usable]) ** 2))), FINEST)
        states = np.arange(len(prior.shared_response))
        known = [np.ones(len(states))]
        for (element, mask), fields in zip(free.items(), then, strict=True):
            phasor = prior.phasors[element]
            is_own = (
                mask == prior.stuck_masks[element] and abs(phasor) > _LEAST_FOR_OWN * prior.typical
            )
            known.append(fields / phasor if is_own else prior.shared_response[states & ~mask])
        design = Dense(
            np.column_stack([np.zeros(len(rows), np.uint8), rows]),
            len(states),
            np.column_stack([field / rest, np.ones(rows.shape)]),
        )
        held_sigma = self.misfit / unit + FINEST if self.is_targeted.any() else 0
        responses = np.array(known, dtype=np.complex128)
        log = self._plain_log(design, responses, self._read, self.usable, self._follows, held_sigma)
        joins = tuple((1 + np.flatnonzero(np.diff(self.is_targeted))).tolist())
        return replace(log, joins=joins), rest

    def _plain_log(
        self,
        design: Dense,
        known: Complexes,
        read: Floats,
        usable: Bools,
        follows: Bools,
        held_sigma: float,
    ) -> Log:
        scale = self._known.scale
        terms = {n: each for term in TERMS for n, each in term.inherited(self._known.terms).items()}
        typical, targeted = self.prior.typical / scale.unit, self.is_targeted[: len(read)]
        inherited = Inherited(terms, typical, scale.top, follows, targeted, held_sigma)
        wiring = np.broadcast_to(np.arange(design.states), known.shape)
        amplitude = np.maximum(np.nan_to_num(read, nan=1), FINEST**2)
        return Log(
            design,
            amplitude,
            usable,
            scale.unit,
            known,
            wiring,
            scale.raw_unit,
            inherited=inherited,
        )

    def _blank(self, log: Log, excitations: Complexes) -> Model:
        assert log.inherited
        shared = {name: np.array(term.values) for name, term in log.inherited.terms.items()}
        return Model(excitations, log.wiring, shared, settles_in=self._known.scale.settles_in)

    def _start(self, log: Log, excitations: Complexes, start: Update | None) -> Model:
        """Scaled to the readings, and with only those set aside that no change could explain."""
        fitted = np.abs(log.design.forward(excitations[:, None] * log.known)) + FINEST
        seen = np.where(self.usable, self.amplitude / log.unit, np.nan)
        levels = np.log([np.nanmedian(each) for each in np.split(seen / fitted, log.joins)])
        level = np.exp(np.repeat(levels, np.diff([0, *log.joins, len(seen)])))
        residual = np.nan_to_num(seen - level * fitted)
        # A stuck top bit moves a reading by up to twice its element.
        reach = 2 * level * float(np.abs(self.prior.phasors).max()) / log.unit
        is_spike = np.abs(residual) > reach + SPIKE_SIGMAS * upper_spread(residual[self.usable])
        aside = is_spike * ASIDE * residual**2
        if start and len(start.fit.log.amplitude) == len(seen):
            earlier, scale = start.fit.model, start.scale
            return replace(
                earlier,
                excitations=scale * excitations,
                own=0.0,
                wiring=log.wiring,
                outlier_variance=aside,
            )
        model = self._blank(log, excitations * np.exp(np.log(level).mean()))
        shared = model.shared | ({"joins": np.diff(levels)} if log.joins else {})
        variance = float(np.mean(residual[self.usable & ~is_spike] ** 2))
        steps = start.fit.model.steps if start else ()
        return replace(
            model,
            shared=shared,
            variances={"thermal": variance},
            outlier_variance=aside,
            steps=steps,
        )

    def _update(self, free: Mapping[int, int], fit: Fit, rest: float) -> Update:
        posterior, found, unit = fit.posterior, fit.model.excitations, fit.log.unit
        # With no element held, the free ones are taken against their own mean, as with no prior.
        old = np.append(0, self.prior.phasors[list(free)]) / unit
        is_alone = rest < np.abs(old).max() / 2 and len(free) == len(self.prior.phasors)
        reference = old.conj() / np.vdot(old, old) if is_alone else np.eye(len(found))[0] / rest
        scale = reference @ found
        by_found = (np.eye(len(found)) - np.outer(found / scale, reference))[1:] * unit / scale
        jacobian = np.stack([real_columns(by_found), real_columns(-1j * by_found)], axis=1)
        taken = np.stack([posterior.sensitivity.real, posterior.sensitivity.imag], axis=1)
        taken = taken.reshape(2 * len(found), -1)
        covariance = posterior.local[0] + taken @ posterior.covariance @ taken.T
        first = fit.log.joins[0] if fit.log.joins else None
        level = abs(scale) * float(np.median(fit.now.source[:first]))
        return Update(
            free,
            fit,
            found[1:] * unit / scale,
            jacobian @ covariance @ jacobian.mT,
            level,
            complex(scale),
        )

    def _rewired(self, found: Update) -> Iterator[tuple[Update, float]]:
        """Fits with a bit stuck, or free again, each with the fall in deviance that it needs."""
        bits, usual = self.prior.bits, self.prior.stuck_masks
        needed = threshold(len(usual) * bits)
        for element, mask in found.free.items():
            if mask != usual[element]:  # it may have stood in for an element that is now free
                yield self.solved({**found.free, element: int(usual[element])}, found), -needed
                continue
            columns = np.hstack([self.columns(found, element, mask ^ 1 << b) for b in range(bits)])
            score, information = found.fit.posterior.joint_score_test(columns)
            pairs = np.einsum("bibj->bij", information.reshape(bits, 2, bits, 2))
            steps = np.linalg.pinv(pairs, 1e-9, hermitian=True) @ score.reshape(bits, 2, 1)
            gains = np.sum(score.reshape(bits, 2) * steps[..., 0], axis=1)
            # The fault swells the noise that it is judged against, and so can never score more than
            # the degrees of freedom. A third of either is enough for a fit.
            if gains.max() > min(needed, found.fit.residual_dof) / 3:
                other = mask ^ 1 << int(gains.argmax())
                yield self.solved({**found.free, element: other}, found), needed

    def _stepped(self, found: Update) -> Iterator[tuple[Update, float]]:
        log, rest = self._log(found.free)
        for model, needed in stepped(found.fit):
            yield self._update(found.free, solve(log, model, _MOST_STEPS), rest), needed


def updated(prior: Calibration, readings: Readings, free: Collection[int]) -> Calibration:
    """`prior`, with its `free` elements fitted to `readings`."""
    held = np.delete(_rows_of(readings), list(free), axis=1)
    is_targeted = held.size and np.all(held == held[0])
    revisit = Revisit(prior, None, readings) if is_targeted else Revisit(prior, readings, None)
    with threadpool_limits(1):  # the products are small, and threads only slow them
        return revisit.calibration(revisit.fitted({m: int(prior.stuck_masks[m]) for m in free}))


def merged(earlier: Calibration, later: Calibration, elements: Collection[int]) -> Calibration:
    """For these `elements` of an array that has not changed, the mean of two estimates.

    Where they contradict each other, the `later` one is taken.
    """
    excitations, stuck_bits = earlier.excitations.copy(), list(earlier.stuck_bits)
    along, across = earlier.sigma_along.copy(), earlier.sigma_across.copy()
    table = None if earlier.table is None else earlier.table.copy()
    for element in elements:
        old, new = excitations[element], later.excitations[element]
        old_sigma, sigma = earlier.noise[element], later.noise[element]
        is_rewired = later.stuck_bits[element] != stuck_bits[element]
        agrees = not is_rewired and abs(new - old) < _CONTRADICTS * np.hypot(sigma, old_sigma)
        share = 1 / (1 + (sigma / old_sigma) ** 2) if agrees else 1
        excitations[element] = old + share * (new - old) if agrees else new
        along[element] = across[element] = sigma * np.sqrt(share)
        stuck_bits[element] = later.stuck_bits[element]
        if table is not None:
            table[element] *= excitations[element] / old if old and not is_rewired else np.nan
    return replace(
        earlier,
        excitations=excitations,
        sigma_along=along,
        sigma_across=across,
        stuck_bits=tuple(stuck_bits),
        table=table,
        targeted=earlier.targeted | set(elements),
    )


def predicted(calibration: Calibration, rows: States) -> Complexes:
    """The field of each row, in √mW."""
    return summed(best_fields(calibration, slice(None)), rows) + model_of(calibration).leak


def summed(fields: Complexes, rows: States) -> Complexes:
    first = np.arange(len(fields)) * fields.shape[1]
    return np.concatenate([fields.take(first + rows[at]).sum(axis=1) for at in _parts(rows)])


def best_fields(calibration: Calibration, elements: slice | list[int]) -> Complexes:
    own = calibration.model.own_errors if calibration.model else None
    fields = calibration.fields[elements]
    return fields if own is None else fields + own[elements] * (fields != 0)


def model_of(prior: Calibration) -> FittedModel:
    """For an older result, as much of it as the figures of the bench give."""
    if prior.model:
        return prior.model
    unit, bench = float(np.linalg.norm(prior.phasors)), prior.bench
    known = (term.known_from(bench, prior.typical / unit) for term in TERMS)
    scale = Scale(unit, unit, _RANDOM_TOP, bench.detector_slope or 1, bench.row_offset or 0)
    return FittedModel({name: each for terms in known for name, each in terms.items()}, scale)


def _on_scale(scale: Scale, readings: Readings, has_settled: bool) -> Floats:
    """The amplitudes as the prior's fit would have taken them; NaN where there is none."""
    is_read = was_read(readings.power_mw) & (readings.power_mw > 0) & ~readings.clipped
    amplitude = np.sqrt(np.where(is_read, readings.power_mw, np.nan))
    if scale.row_offset and not has_settled:
        places = np.arange(len(amplitude)) + scale.row_offset
        is_there = (places >= 0) & (places < len(amplitude))
        amplitude = np.where(is_there, np.roll(amplitude, -scale.row_offset), np.nan)
    return np.asarray(
        (amplitude / scale.raw_unit) ** (1 / scale.slope) * scale.raw_unit / scale.unit
    )


def _rows_of(readings: Readings, most: int | None = None) -> States:
    rows = readings.states
    if isinstance(rows, Plan):
        return rows.rows(0, min(rows.count, most or rows.count))
    return (rows if isinstance(rows, np.ndarray) else rows.rows())[:most]


def _parts(rows: States) -> Iterator[slice]:
    step = max(_CELLS_AT_ONCE // max(rows.shape[1], 1), 1)
    return (slice(start, start + step) for start in range(0, len(rows), step))
