"""From the best fit to a calibration: excitations, tables and error bars, in √mW."""

from dataclasses import dataclass, replace

import numpy as np

from arraycal._fit import covariance
from arraycal._fit.checks import ambiguities
from arraycal._fit.checks.alternatives import weigh_alternatives
from arraycal._fit.checks.misfit import with_any_misfit
from arraycal._fit.checks.wiring import crossed_lines, stuck_bits
from arraycal._fit.findings import Flaws, examine
from arraycal._fit.search import Answer
from arraycal._fit.solver import Fit, at_mean_variances
from arraycal._fit.steadiness.verdict import unsteadiness
from arraycal._fit.strategies import strategy_for
from arraycal._fit.sweeps.fourier import fourier_excitations
from arraycal._model.designs.design import TABLE_READINGS
from arraycal._model.model import own_errors
from arraycal._model.noise import OWN
from arraycal._model.shifters import reference_response
from arraycal._model.signal import typical_size
from arraycal._model.terms import response_bases
from arraycal._values.calibration import Calibration
from arraycal._values.fitted import FittedModel, FittedTerm, Scale
from arraycal._values.options import Estimator
from arraycal._values.readings import Readings
from arraycal._values.result import Bench
from arraycal._values.types import Complexes, Floats

_MIRROR_IMAGE = (
    "The power of one-bit elements fits the mirror image of these phases too. The setting of most "
    "power is the same for both."
)


@dataclass(frozen=True)
class Options:
    """`has_table` says that the shifters' response was given, and `phase_sign` that it was said."""

    estimator: Estimator = "fit"
    state_tables: bool = False
    has_table: bool = False
    phase_sign: int | None = None


def calibration_of(answer: Answer, readings: Readings, options: Options) -> Calibration:
    fit, wants_tables, is_known = answer.fit, options.state_tables, options.has_table
    log, model, now = fit.log, fit.model, fit.now
    if reason := ambiguities.of_all(answer):
        return ambiguities.all_ambiguous(readings, reason)
    for_bars = at_mean_variances(fit)
    variances = covariance.variances(for_bars)
    added, has_alternative = weigh_alternatives(fit, variances, answer.alternatives)
    added += variances * (strategy_for(log).excess_variances(fit) - 1)
    changed = unsteadiness(fit, variances)
    added += changed.added
    variances = covariance.widened(fit, variances, added, log.moved & ~has_alternative)
    reasons = ambiguities.of_each(
        fit, has_alternative, answer.shows_sign or options.phase_sign is not None
    )
    flaws = Flaws() if all(reasons) else examine(fit)
    if not all(reasons) and (reason := flaws.void or changed.void):
        return ambiguities.all_ambiguous(readings, reason)
    bench, warnings = flaws.bench, [*flaws.warnings, *changed.warnings]
    warnings += [_MIRROR_IMAGE] * (log.has_mirror_image and not all(reasons))

    # An excitation is the mean over the states, with the ideal shift taken out.
    ideal = reference_response(log.known if is_known else log.known[:1])
    mean = np.mean(now.signal.own_responses * ideal.conj(), axis=1)
    is_sound = np.all(model.wiring == log.wiring, axis=1)
    value = model.excitations * mean + is_sound * np.mean(
        model.own * ideal[log.wiring].conj(), axis=1
    )
    variances = variances * np.abs(mean) ** 2
    responses = now.responses / mean[:, None]
    tables = model.excitations[:, None] * now.responses
    is_rich = log.design.is_random and log.used.sum() >= TABLE_READINGS * log.moved.sum()
    is_rich &= isinstance(model.own, np.ndarray)
    state_error = float(np.sqrt(sum(model.variances.get(name, 0) for name in OWN)))
    crossed = crossed_lines(fit)
    # Own errors are worth their room in the result if they would change many corrections.
    if is_rich and (wants_tables or log.trims or state_error > np.pi / log.design.states):
        tables += own_errors(model, now.responses)
        warnings += _coarse_tables(fit, state_error) if wants_tables else []
    elif not is_known:
        tables[[element not in crossed for element in range(len(value))]] = np.nan
    if wants_tables and not is_rich and not is_known and not all(reasons):
        warnings.append(
            f"These readings cannot give state tables, which need {TABLE_READINGS} or more "
            "random rows an element. Measure with --method states."
        )
    sound = np.flatnonzero(is_sound)
    is_uneven = fit.supports(response_bases(log)) or bench.reversed_bits
    is_uneven = is_uneven and log.design.states > 2
    shared = responses[sound[0]] if is_uneven and len(sound) and not is_known else None
    if options.estimator == "fourier":
        # As published, unless the bench is known to be flawed.
        amplitude = log.amplitude if bench == Bench() else now.seen / now.source
        value, variances = fourier_excitations(fit, amplitude, value, variances)

    gains = log.trims.as_sent(now.signal.gains) if log.trims else now.signal.gains
    unit = log.unit * gains[:, 0]
    along, across = np.where(log.moved, np.abs(unit) * np.sqrt(variances), np.nan)
    # What both states of a one-bit element have in common is no part of its excitation.
    leak = model.phasor("leak") + np.sum(model.excitations * now.responses.mean(axis=1))
    noise_power = 2 * (model.variances["thermal"] + model.variances["jitter"])
    tells_noise = is_rich or log.design.has_turns
    rejected = (log.used & ~fit.kept).reshape(-1, log.design.repeat).any(axis=1)
    typical = typical_size(log, model) * np.median(np.abs(gains[:, 0]))
    calibration = Calibration(
        bits=readings.bits,
        state_count=readings.state_count,
        excitations=np.where(log.moved, unit * value, np.nan),
        sigma_along=along,
        sigma_across=across,
        ambiguities=reasons,
        stuck_bits=stuck_bits(model.wiring),
        table=unit[:, None] * tables if np.isfinite(tables).any() else None,
        estimator=options.estimator,
        fitted_mw=as_read(fit),
        rejected=np.roll(rejected, log.row_offset),
        element_snr_db=float(10 * np.log10(typical**2 / noise_power)) if tells_noise else None,
        state_error=state_error if tells_noise else None,
        warnings=tuple(warnings),
        response=shared,
        miswired=crossed,
        bench=bench,
        correlation=covariance.correlation(for_bars),
        trim_gain=np.asarray(gains / gains[:, :1], np.complex128) if log.trims else None,
        trim_sigma=log.trims.as_sent(covariance.of_trims(for_bars)) ** 0.5 if log.trims else None,
        gain_faults=_gain_faults(fit, readings),
        unsteady=changed.reasons,
        bench_warnings=flaws.absorbing,
        phase_sign=log.receiver.phase_sign if answer.shows_sign else None,
        direct_path=complex(log.unit * leak) if log.design.states == 2 else None,
    )
    own = None
    if isinstance(model.own, np.ndarray) and options.estimator == "fit":
        whole = model.excitations[:, None] * now.responses + own_errors(model, now.responses)
        own = (unit[:, None] * whole - calibration.fields) * log.moved[:, None]
    calibration = replace(calibration, model=_fitted_model(for_bars, own))
    return calibration if all(reasons) else with_any_misfit(calibration, fit)


def _gain_faults(fit: Fit, readings: Readings) -> dict[int, str]:
    faults = fit.log.trims.faults if fit.log.trims else {}
    return {m: each.words.format(readings.labels[each.source]) for m, each in faults.items()}


def _fitted_model(fit: Fit, own: Complexes | None) -> FittedModel:
    log, model, variances = fit.log, fit.model, np.abs(np.diag(fit.posterior.covariance))
    terms = {
        name: FittedTerm(
            tuple(model.shared[name].tolist()), float(np.sqrt(variances[place].mean()))
        )
        for name, place in fit.problem.places.items()
        if name in model.shared
    }
    scale = Scale(log.raw_unit, log.unit, log.top, log.slope, log.row_offset, model.settles_in)
    return FittedModel(terms, scale, log.unit * model.phasor("leak"), own)


def as_read(fit: Fit) -> Floats:
    """The fitted powers as the detector would have shown them, on the rows of the log."""
    log, now = fit.log, fit.now
    if log.is_complex:
        return np.roll((log.unit * now.source * np.abs(now.field))[::2] ** 2, log.row_offset)
    gain = np.where(log.usable & (now.seen > 0), log.amplitude / np.maximum(now.seen, 1e-30), 1)
    amplitude = np.maximum(now.fitted * gain, 1e-15)
    return np.roll((log.raw_unit * amplitude**log.slope) ** 2, log.row_offset)


def _coarse_tables(fit: Fit, state_error: float) -> list[str]:
    """A warning if less than half of the shifters' errors was learnt, and the rest matters."""
    learnt = np.mean(np.abs(fit.model.own) ** 2) / np.mean(fit.problem.power)
    left = np.sqrt(max(state_error**2 - learnt, 0))
    if left < max(0.6 * state_error, 0.01):
        return []
    return [
        f"The state tables are known to only about {np.degrees(left) / np.sqrt(2):.1f} degrees, so "
        f"they stay near the ideal steps. Take {4 * fit.log.design.states} readings an element or "
        "more, or raise the source's power."
    ]
