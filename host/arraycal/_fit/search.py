"""The best fit to a log, however it is to be read, and the others that came near."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from arraycal._fit.checks.alternatives import Alternative, alternative_to
from arraycal._fit.checks.centring import recentred
from arraycal._fit.checks.gain_lines import regained
from arraycal._fit.checks.misreadings import (
    as_milliwatts,
    conjugated,
    mistakes,
    rereadings,
)
from arraycal._fit.checks.wiring import rewirings
from arraycal._fit.motion.places import has_misplaced
from arraycal._fit.significance import FALSE_ALARM_RATE, threshold
from arraycal._fit.solver import Fit, solve
from arraycal._fit.starts.spectral import aligned
from arraycal._fit.starts.start import Start
from arraycal._fit.steadiness.follow import changes, retimed
from arraycal._fit.strategies import BETTER, strategy_for
from arraycal._fit.sweeps.rough_turns import DISTURBED_EXCESS
from arraycal._model.log import Log
from arraycal._model.noise import OWN
from arraycal._model.signal import Model, typical_size
from arraycal._model.terms import TERMS
from arraycal._model.terms.term import MISLEADING
from arraycal._values.readings import Readings
from arraycal._values.types import Bools

_HOPELESS = 0.5  # a start that misfits by this much is not fitted before other readings are tried
_MOST_REREADINGS = 2
_MOST_ROUNDS = 12  # of naming faults; each may name many
_MOST_CHANGES = 3  # each takes a fit or more; any that are left widen the error bars
_MOST_ALTERNATIVES, _MOST_ALTERNATIVES_RANDOM = 8, 2  # ramps of four elements have eight answers
_ALTERNATIVE_MISFIT = 2.0  # times the best start's: the terms do not close a wider gap
_ALTERNATIVE_STEPS = 12
_FAR_BEHIND = 1.0  # in deviance, for each reading: the residuals are 1.6 times as large
_SURE_DOF = 40  # degrees of freedom, with which a misfit is never a third of another by chance

_First = tuple[Fit, list[Start]]  # the fit from the best of these starts, before any faults


@dataclass(frozen=True, eq=False)
class Answer:
    """`was_repeated` says that more than one start led to `fit`."""

    fit: Fit
    alternatives: list[Alternative]
    was_repeated: bool
    is_in_milliwatts: bool = False
    shows_sign: bool = False  # whether complex readings tell which way the shifters shift


def best_answer(log: Log, readings: Readings, phase_sign: int | None = None) -> Answer:
    """`phase_sign` is taken where complex readings fit either sign."""
    answer = _best_sign(log, readings, phase_sign)
    best = _with_changes(_with_gain_faults(_centred(answer.fit)))
    # The other minima were weighed against a model that has since been bettered.
    is_other = best.model.changes or best.log.trims is not answer.fit.log.trims
    return replace(answer, fit=best, alternatives=[] if is_other else answer.alternatives)


def _best_sign(log: Log, readings: Readings, phase_sign: int | None) -> Answer:
    if not log.is_complex:
        return _best_rereading(log, readings)
    logs = [log, conjugated(log)][:: phase_sign or 1]
    misfits = [_starts(each, _blank(each))[0].misfit for each in logs]
    if max(misfits) > 3 * min(misfits) and log.used.sum() - 2 * log.moved.sum() >= _SURE_DOF:
        return replace(_best_rereading(logs[int(np.argmin(misfits))], readings), shows_sign=True)
    likely, other = (_best_rereading(each, readings) for each in logs)
    lead = _deviance(other.fit, log) - _deviance(likely.fit, log)
    if lead < -threshold() - likely.fit.tolerance:
        return replace(other, shows_sign=True)
    return replace(likely, shows_sign=lead > threshold() + likely.fit.tolerance)


def answer_near(log: Log, neighbour: Answer) -> Answer | None:
    """The answer to the same rows at the next frequency, if it is as plainly right as the last.

    Its faults are the neighbour's, since a new one would spoil the fit.
    """
    before = neighbour.fit
    is_sure = not (before.log.trims and before.log.trims.faults) and all(
        np.all(alternative.chance < FALSE_ALARM_RATE) for alternative in neighbour.alternatives
    )
    if not (is_sure and log.design.is_random and before.has_converged) or mistakes(before.log):
        return None
    if before.log.receiver.phase_sign == -1:
        log = conjugated(log)
    found = solve(log, replace(before.model, outlier_variance=0.0), _ALTERNATIVE_STEPS)
    scatter, usual = (
        np.mean(each.problem.residual[each.log.used] ** 2) for each in (found, before)
    )
    is_right = found.has_converged and scatter < _ALTERNATIVE_MISFIT * usual
    return replace(neighbour, fit=found, alternatives=[]) if is_right else None


def _best_rereading(log: Log, readings: Readings) -> Answer:
    starts = _starts(log, _blank(log))
    firsts = [_first(log, starts)] if starts[0].misfit < _HOPELESS else []
    answers = [_answer(*each) for each in firsts]
    if answers and not _is_unusual(answers[0].fit):
        return answers[0]

    tried = [(other, _starts(other, model)) for other, model in _other_ways(log, readings)]
    tried = sorted(
        (each for each in tried if _may_beat(*each, starts[0])),
        key=lambda each: _merit(each[1][0], log),
    )
    for place, (other, found) in enumerate(tried):
        is_near_best = place < _MOST_REREADINGS and found[0].misfit < 2 * tried[0][1][0].misfit
        if is_near_best or other.left_in_place:
            firsts.append(_first(other, found))
    if starts[0].misfit >= _HOPELESS and not (tried and tried[0][1][0].misfit < _HOPELESS / 2):
        firsts.append(_first(log, starts))
    # No first fit has any faults yet, so one that is far behind the others will stay there.
    limit = min(_deviance(first, log) for first, _ in firsts) + _FAR_BEHIND * log.used.sum()
    near = [each for each in firsts[len(answers) :] if _deviance(each[0], log) < limit]
    answers += [_answer(*each) for each in near]
    leader = min(answers, key=lambda answer: _deviance(answer.fit, log))
    if tried and mistakes(tried[0][0]) and _is_unusual(leader.fit):
        seconds = _with_a_second_mistake(*tried[0], readings)
        answers += [_answer(*each) for each in seconds if _deviance(each[0], log) < limit]

    best, *others = sorted(answers, key=lambda answer: _deviance(answer.fit, log))
    alternatives = [
        alternative_to(best.fit, each.fit.model.excitations, _sure_lead(best, each, log))
        for each in others
    ]
    in_mw = as_milliwatts(log)
    least = min(_merit(found[0], log) for found in (starts, *(each[1] for each in tried)))
    is_in_mw = (
        in_mw is not None and _merit(_starts(in_mw, _blank(log))[0], log) < least - threshold()
    )
    return replace(best, alternatives=best.alternatives + alternatives, is_in_milliwatts=is_in_mw)


def _with_a_second_mistake(log: Log, starts: list[Start], readings: Readings) -> list[_First]:
    """Only the likeliest, and only if it plainly fits better, as there are many pairs."""
    tried = [(each, _starts(each, _blank(each))) for each in rereadings(log, readings)]
    better = [each for each in tried if each[1][0].misfit < BETTER * starts[0].misfit]
    likeliest = sorted(better, key=lambda each: _merit(each[1][0], log))[:1]
    return [_first(*each) for each in likeliest]


def _merit(start: Start, log: Log) -> float:
    """A misfit that leaves out every term is weak evidence, and counts for a quarter."""
    return float(log.used.sum() * np.log(start.misfit**2 + 1e-12) / 4 + start.sum_rule_deviance)


def _sure_lead(best: Answer, other: Answer, log: Log) -> float:
    """In deviance, less what may come only from where each drew the line round its outliers."""
    disputed = abs(int(best.fit.kept.sum()) - int(other.fit.kept.sum()))
    return max(_deviance(other.fit, log) - _deviance(best.fit, log) - threshold() * disputed, 0)


def _deviance(found: Fit, log: Log) -> float:
    """For all the readings of `log`, with the threshold that each mistake and fault has to pass."""
    own = found.log
    faults = np.any(found.model.wiring != own.wiring, axis=1).sum() + len(found.model.steps)
    outliers = max(log.used.sum() - own.used.sum() - abs(own.row_offset) * log.design.repeat, 0)
    return float(
        found.deviance * log.used.sum() / own.used.sum()
        + threshold() * outliers
        + (threshold() + found.tolerance) * len(mistakes(own))
        + threshold(log.design.elements) * faults
    )


def _blank(log: Log, **guesses: float) -> Model:
    """No excitations yet, and the terms at their first guesses."""
    first = {name: value for term in TERMS for name, value in term.first_guess(log).items()}
    shared = {name: np.atleast_1d(value) for name, value in (first | guesses).items()}
    return Model(np.zeros(log.design.elements, dtype=np.complex128), log.wiring, shared)


def _other_ways(log: Log, readings: Readings) -> Iterator[tuple[Log, Model]]:
    for other in rereadings(log, readings):
        yield other, _blank(other)
    for term in TERMS:
        yield from ((log, _blank(log, **guess)) for guess in term.other_guesses(log))


def _may_beat(log: Log, starts: list[Start], plain: Start) -> bool:
    # Elements that were left in place have the same turns, and a stuck bit spoils the sum rule.
    return log.left_in_place or strategy_for(log).may_beat(starts[0], plain, log)


def _starts(log: Log, model: Model) -> list[Start]:
    return strategy_for(log).starts(log, model)


def _first(log: Log, starts: list[Start]) -> _First:
    return solve(log, starts[0].model), starts


def _answer(first: Fit, starts: list[Start]) -> Answer:
    """The `first` fit with its faults, and every other local minimum that could match it."""
    best = _without_false_settling(_with_faults(first))
    log = best.log
    roots = starts[0].other_root
    firsts, has_no_twins = starts, not log.design.is_patterned
    if _is_unusual(best) or (roots is not None and roots[1].max() > FALSE_ALARM_RATE**2):
        starts = _starts(log, best.model)

    def is_new(start: Start) -> bool:
        value = best.model.excitations
        apart = np.abs(aligned(start.model.excitations, value, log.has_mirror_image) - value)
        spread = (
            4 * len(value) if log.design.has_turns else 4
        )  # a sweep reads each in one turn only
        sigma = np.sqrt(start.model.variances["thermal"] * spread / log.used.sum())
        # What the terms could move an excitation by is no other minimum.
        slack = 0.2 * has_no_twins * np.abs(value) + 0.02 * typical_size(log, best.model)
        return bool(np.any(apart > 3 * sigma + slack))

    near = [
        start for start in starts if start.misfit < _ALTERNATIVE_MISFIT * starts[0].misfit + 0.01
    ]
    others = [start for start in near if is_new(start)]
    most = _MOST_ALTERNATIVES_RANDOM if log.design.is_random else _MOST_ALTERNATIVES
    fits = sorted(
        (solve(log, start.model, _ALTERNATIVE_STEPS) for start in others[:most]),
        key=lambda each: each.deviance,
    )
    if fits and fits[0].deviance < best.deviance:
        best, fits[0] = _with_faults(solve(log, fits[0].model)), best
    alternatives = [
        alternative_to(best, each.model.excitations, each.deviance - best.deviance) for each in fits
    ]
    if not log.design.is_random:
        # With more twins than were tried, the best of all may not have been.
        alternatives += [
            alternative_to(best, start.model.excitations, 0) for start in others[most:]
        ]
    if not has_no_twins:
        # Among patterned rows a term can stand in for a weak element, and so draw two near twins
        # into one. The starts have no terms, and those nearby stay within the error bars.
        plain = (alternative_to(best, start.model.excitations, 0) for start in (*firsts, *near))
        alternatives += [
            replace(each, chance=2 * FALSE_ALARM_RATE, only_near=True) for each in plain
        ]
    if (roots := starts[0].other_root) is not None:
        # Where the two roots are close, the fit may have crossed from one to the other.
        one, (other, chance) = starts[0].model.excitations, roots
        value = best.model.excitations
        alternatives.append(
            Alternative(np.where(np.abs(one - value) > np.abs(other - value), one, other), chance)
        )
    return Answer(best, alternatives, starts[0].was_repeated)


def _with_faults(best: Fit) -> Fit:
    """Add the faults that pass the threshold, the best first, and drop turns that none explains."""
    strategy, has_tried_settling = strategy_for(best.log), False
    for _ in range(_MOST_ROUNDS):
        proposals = [*strategy.level_changes(best), *rewirings(best)]
        if best.model.scalar("settling") > MISLEADING and not has_tried_settling:
            proposals += [
                (replace(best.model, settles_in=power), threshold() / 2) for power in (1, 2)
            ]
        fits = [(solve(best.log, m, to_beat=best.deviance), needed) for m, needed in proposals]
        gains = [best.deviance - other.deviance - needed for other, needed in fits]
        # Each way of settling is tried again in the next round, unless it has lost or won already.
        settles = [
            each > 0 for each, (other, _) in zip(gains, fits, strict=True) if other.model.settles_in
        ]
        has_tried_settling |= bool(settles) and not any(settles)
        if fits and max(gains) > 0:
            best = fits[int(np.argmax(gains))][0]
            has_tried_settling |= best.model.settles_in > 0
            if not best.has_converged:  # what stood in for the fault can be slow to give way
                best = min(best, _afresh(best.log, best.model), key=lambda each: each.deviance)
        elif (disturbed := strategy.excess_variances(best) > DISTURBED_EXCESS).any():
            best = _without_turns(best, disturbed)
        else:
            break
    return best


def _centred(best: Fit) -> Fit:
    other = (model := recentred(best)) and solve(best.log, model)
    return other if other and other.deviance < best.deviance else best


def _with_gain_faults(best: Fit) -> Fit:
    for _ in range(_MOST_CHANGES):
        fits = ((solve(log, model), needed) for log, model, needed in regained(best))
        better = next(
            (each for each, needed in fits if each.deviance < best.deviance - needed), None
        )
        if better is None:
            break
        best = better
    return best


def _with_changes(best: Fit) -> Fit:
    """Follow the elements that changed during the run, the plainest first."""
    for _ in range(_MOST_CHANGES):
        fits = [(_followed(best, model), needed) for model, needed in changes(best)]
        gains = [best.deviance - other.deviance - needed for other, needed in fits]
        if max(gains, default=0) <= 0:
            break
        changed = fits[int(np.argmax(gains))][0]
        # Under a moving source, an element that is not in its place seems to change gradually.
        if changed.model.changes[-1].is_gradual and has_misplaced(best):
            break
        best = changed
    return best


def _followed(best: Fit, model: Model) -> Fit:
    """The `model` has a new change in place of any steps of the source, which may yet be real."""
    found = solve(best.log, model, _ALTERNATIVE_STEPS)
    if better := retimed(found):
        found = min(found, solve(best.log, better), key=lambda each: each.deviance)
    is_worth = best.model.steps or found.deviance < best.deviance
    return _with_faults(solve(best.log, found.model)) if is_worth else found


def _without_false_settling(best: Fit) -> Fit:
    """Turns of groups hardly tell settling from the excitations.

    So the fit can converge to settling that is not there. The deviance is not misled, and decides.
    """
    model = best.model
    if best.log.design.entangled.shape[1] == 1 or model.scalar("settling") < MISLEADING / 2:
        return best
    shared = model.shared | {"settling": np.zeros(1)}
    other = solve(best.log, replace(model, shared=shared, settles_at_once=True))
    return other if other.deviance < best.deviance - threshold() - best.tolerance else best


def _without_turns(best: Fit, disturbed: Bools) -> Fit:
    log, (members, turn) = best.log, best.log.design.turns
    lost = np.append(disturbed[members[:, 0]], False)[turn]
    log = replace(log, usable=log.usable & ~lost, disturbed=log.disturbed | disturbed)
    return _afresh(log, best.model)


def _afresh(log: Log, model: Model) -> Fit:
    """From a new start, which keeps only the wiring."""
    return solve(log, _starts(log, replace(_blank(log), wiring=model.wiring))[0].model)


def _is_unusual(best: Fit) -> bool:
    """Whether the fit needed more than a sound bench does, so that it may be the wrong one."""
    model, log = best.model, best.log
    own = np.sqrt(sum(model.variances.get(name, 0) for name in OWN))
    return bool(
        not best.has_converged
        or np.any(model.wiring != log.wiring)
        or own > 2 * MISLEADING
        or best.kept.sum() < (1 - MISLEADING) * log.used.sum()
        or any(term.misleads(model, best.now.signal) for term in TERMS)
        or strategy_for(log).is_unusual(best)
    )
