"""What the search does differently for each kind of rows and readings.

`Strategy` itself is for the powers of any rows. The others override only what differs.
"""

from collections.abc import Iterator

import numpy as np

from arraycal._fit.checks import reasons
from arraycal._fit.checks.level import jump_among_outliers, stepped
from arraycal._fit.checks.slips import slip_by_readings
from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._fit.starts.linear import linear_start
from arraycal._fit.starts.spectral import spectral_starts
from arraycal._fit.starts.start import Start
from arraycal._fit.sweeps.harmonic import harmonic_start
from arraycal._fit.sweeps.jumps import dipped, plainest_jump
from arraycal._fit.sweeps.rough_turns import excess_variances
from arraycal._fit.sweeps.slips import slip_by_joins, slip_by_sum_rule
from arraycal._model.designs import Sweep
from arraycal._model.log import Log
from arraycal._model.model import with_gains
from arraycal._model.noise import OWN
from arraycal._model.signal import Model, typical_size
from arraycal._model.terms.term import MISLEADING
from arraycal._values.types import Bools, Floats

BETTER = 0.9  # of another start's misfit; those of one answer differ by less
# A search takes this many times as much out of shuffled readings as a linear fit does (measured).
_OVERFIT = 2.2
_LEAST_RATIO = 6.0  # of what is explained to the noise; under it false minima take over
_FEWEST_STATES = 3  # for power; two leave a mirror image
_FEW_TURNS = 8


class Strategy:
    def starts(self, log: Log, model: Model) -> list[Start]:
        """One for each answer that the readings might have, the best first."""
        return spectral_starts(with_gains(log, model), model)

    def fewest_readings(self, log: Log, elements: int) -> int:
        return log.design.fewest_readings(elements)

    def may_beat(self, other: Start, plain: Start, log: Log) -> bool:
        """Whether a start from another way to read the `log` is worth a fit."""
        return other.misfit < BETTER * plain.misfit

    def level_changes(self, fit: Fit) -> Iterator[tuple[Model, float]]:
        """Models with other steps of the source, and the fall in deviance that each needs."""
        return stepped(fit, jump_among_outliers(fit))

    def excess_variances(self, fit: Fit) -> Floats:
        """By element, how many times too large its residuals are; 1 if it may be chance."""
        return np.ones(fit.log.design.elements)

    def is_unusual(self, fit: Fit) -> bool:
        """Whether the noise is of a size or a kind that a misread log would have."""
        variances = fit.model.variances
        return bool(np.sqrt(variances["thermal"] + variances["jitter"]) > 2 * MISLEADING)

    def signal_ratio(self, fit: Fit) -> float:
        """What the elements explain for each unknown, over the least that shows a response."""
        now, (unknowns, dof, chance) = fit.now, _chance(fit)
        seen = (now.seen / now.source)[fit.kept]
        fitted = np.sqrt(np.abs(now.bare) ** 2 + max(now.signal.floor, 0))[fit.kept]
        ratio = (np.var(seen) / (np.var(seen - fitted) + 1e-30) - 1) * dof / unknowns
        return float(ratio / max(_OVERFIT * chance, _LEAST_RATIO))

    def ambiguities(self, fit: Fit, has_alternative: Bools) -> Iterator[tuple[Bools | slice, str]]:
        """Elements, and why they are ambiguous. A later reason replaces an earlier one."""
        yield has_alternative, reasons.SEVERAL_ANSWERS
        if slip := slip_by_readings(fit):
            yield slice(None), reasons.out_of_step(slip)


class _Complex(Strategy):
    """Complex readings, which are linear in the excitations."""

    def starts(self, log: Log, model: Model) -> list[Start]:
        return [linear_start(with_gains(log, model), model)]

    def fewest_readings(self, log: Log, elements: int) -> int:
        return elements

    def level_changes(self, fit: Fit) -> Iterator[tuple[Model, float]]:
        """None. A step would be in phase too, and drift and flutter cover that."""
        return iter(())

    def signal_ratio(self, fit: Fit) -> float:
        return _by_error_bars(fit)


class _Turns(Strategy):
    """Any sweep."""

    def excess_variances(self, fit: Fit) -> Floats:
        return excess_variances(fit)

    def is_unusual(self, fit: Fit) -> bool:
        log, variances = fit.log, fit.model.variances
        openings, is_grouped = log.turn_blocks.index[:, 0], log.design.entangled.shape[1] > 1
        # Late rows show as an outlier that opens a turn, or in a few turns hardly at all.
        if is_grouped and (len(openings) <= _FEW_TURNS or np.any(~fit.kept[openings])):
            return True
        leak = abs(fit.model.phasor("leak")) / typical_size(log, fit.model)
        wander = np.sqrt(variances["rest"] + variances["flutter"])
        return bool(leak > 10 * MISLEADING or wander > MISLEADING / 5)

    def signal_ratio(self, fit: Fit) -> float:
        return _by_error_bars(fit)


class _ComplexSweep(_Complex, _Turns):
    pass


class _PowerSweep(_Turns):
    def starts(self, log: Log, model: Model) -> list[Start]:
        return [harmonic_start(log, model)]

    def may_beat(self, other: Start, plain: Start, log: Log) -> bool:
        """A sweep that is misread can fit its turns as well as ever, and fail only the sum rule."""
        # A one-row offset can fit a grouped sweep well and still give wrong excitations.
        is_risky = abs(log.row_offset) == 1 and log.design.entangled.shape[1] > 1
        adds_up = other.sum_rule_deviance < plain.sum_rule_deviance + (2 if is_risky else -2)
        is_level = other.misfit < 1.15 * plain.misfit and adds_up
        return super().may_beat(other, plain, log) or is_level

    def level_changes(self, fit: Fit) -> Iterator[tuple[Model, float]]:
        yield from stepped(fit, plainest_jump(fit))
        for model, needed in dipped(fit):
            yield self.starts(fit.log, model)[0].model, needed

    def ambiguities(self, fit: Fit, has_alternative: Bools) -> Iterator[tuple[Bools | slice, str]]:
        log, variances = fit.log, fit.model.variances
        yield has_alternative, reasons.TWO_ROOTS
        # The total is every turn's phase reference, so it must stand clear of one reading's errors.
        blur = sum(variances[name] for name in OWN) * typical_size(log, fit.model) ** 2
        if abs(fit.model.phasor("total")) ** 2 < 16 * (blur + variances["thermal"] / 4):
            yield slice(None), reasons.IN_A_NULL
        seen = log.turn_blocks.design.adjoint(fit.kept.astype(np.complex128))
        yield np.count_nonzero(seen, axis=1) < _FEWEST_STATES, reasons.TOO_FEW_STATES
        if slip := slip_by_joins(fit) or slip_by_sum_rule(fit):
            members, turn = log.design.turns
            spoilt = np.isin(np.arange(len(seen)), members[turn[slip.readings & log.used]])
            yield spoilt | slip.is_sure, reasons.out_of_step(slip)


def strategy_for(log: Log) -> Strategy:
    if isinstance(log.design, Sweep):
        return _ComplexSweep() if log.is_complex else _PowerSweep()
    if log.is_complex:
        return _Complex()
    return Strategy()


def _chance(fit: Fit) -> tuple[int, int, float]:
    """The unknowns, the degrees of freedom left, and the χ² that chance brings to each unknown."""
    unknowns = 2 * int(fit.log.moved.sum())
    dof = int(fit.kept.sum()) - unknowns
    return unknowns, dof, threshold(parameters=unknowns, dof=dof) / unknowns


def _by_error_bars(fit: Fit) -> float:
    """The signal ratio where the level may wander by far more than the states change it."""
    moved = fit.log.moved
    power, variance = np.abs(fit.model.excitations) ** 2, fit.posterior.variances(moved)
    return float(np.mean(power[moved] / variance[moved]) / (1.2 * _chance(fit)[2]))
