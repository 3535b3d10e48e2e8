"""From the best fit to the fields: excitations, tables and error bars, in the readings' units."""

from dataclasses import dataclass

import numpy as np

from arraycal._estimation import covariance
from arraycal._estimation.bench import examine
from arraycal._estimation.checks import doubts
from arraycal._estimation.checks.rivals import weigh_rivals
from arraycal._estimation.checks.rough_turns import excess_variances
from arraycal._estimation.checks.wiring import crossed_lines, stuck_bits
from arraycal._estimation.fit import Fit, at_mean_variances
from arraycal._estimation.fourier import fourier_excitations
from arraycal._estimation.model import own_errors, typical_size
from arraycal._estimation.noise import OWN
from arraycal._estimation.search import Answer
from arraycal._estimation.shifters import ideal_response
from arraycal._estimation.terms import response_bases
from arraycal._values.fields import Fields
from arraycal._values.options import Estimator
from arraycal._values.readings import Readings
from arraycal._values.result import Bench
from arraycal._values.types import Floats

TABLE_READINGS = 24  # an element, from which its bits' errors are well learnt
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


def fields_of(answer: Answer, readings: Readings, options: Options) -> Fields:
    fit, wants_tables, is_known = answer.fit, options.state_tables, options.has_table
    log, model, now = fit.log, fit.model, fit.problem.now
    if reason := doubts.of_all(answer):
        return doubts.all_in_doubt(readings, reason)
    for_bars = at_mean_variances(fit)
    variances = covariance.variances(for_bars)
    added, has_rival = weigh_rivals(fit, variances, answer.rivals)
    added += variances * (excess_variances(fit) - 1)
    variances = covariance.widened(fit, variances, added, log.moved & ~has_rival)
    reasons = doubts.of_each(fit, has_rival, answer.shows_sign or options.phase_sign is not None)
    bench, warnings = (Bench(), []) if all(reasons) else examine(fit)
    warnings += [_MIRROR_IMAGE] * (log.has_mirror_image and not all(reasons))

    # An excitation is the mean over the states, with the ideal shift taken out.
    ideal = ideal_response(log.rows.states)
    mean = np.mean(fit.problem.own_responses * ideal.conj(), axis=1)
    is_sound = np.all(model.wiring == log.wiring, axis=1)
    value = model.excitations * mean + is_sound * np.mean(
        model.own * ideal[log.wiring].conj(), axis=1
    )
    variances = variances * np.abs(mean) ** 2
    responses = now.responses / mean[:, None]
    tables = model.excitations[:, None] * now.responses
    is_rich = log.rows.is_random and log.used.sum() >= TABLE_READINGS * log.moved.sum()
    is_rich &= isinstance(model.own, np.ndarray)
    state_error = float(np.sqrt(sum(model.variances.get(name, 0) for name in OWN)))
    crossed = crossed_lines(fit)
    # Own errors are worth their room in the result if they would change many corrections.
    if is_rich and (wants_tables or log.trims or state_error > np.pi / log.rows.states):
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
    is_uneven = fit.supports(response_bases(log.rows.states, log.rows.count)) or bench.reversed_bits
    is_uneven = is_uneven and log.rows.states > 2
    shared = responses[sound[0]] if is_uneven and len(sound) and not is_known else None
    if options.estimator == "fourier":
        # As published, unless the bench is known to be flawed.
        amplitude = log.amplitude if bench == Bench() else now.seen / now.source
        value, variances = fourier_excitations(fit, amplitude, value, variances)

    gains = log.trims.gains(model.shared) if log.trims else np.ones((len(value), 1), complex)
    unit = log.unit * gains[:, 0]
    along, across = np.where(log.moved, np.abs(unit) * np.sqrt(variances), np.inf)
    # What both states of a one-bit element have in common is no part of its excitation.
    leak = model.phasor("leak") + np.sum(model.excitations * now.responses.mean(axis=1))
    noise_power = 2 * (model.variances["thermal"] + model.variances["jitter"])
    tells_noise = is_rich or log.rows.turns is not None
    rejected = (log.used & ~fit.kept).reshape(-1, log.rows.repeat).any(axis=1)
    typical = typical_size(log, model) * np.median(np.abs(gains[:, 0]))
    return Fields(
        bits=readings.bits,
        value=np.where(log.moved, unit * value, np.nan),
        sigma_along=along,
        sigma_across=across if log.shows_phases else np.full(len(value), np.inf),
        doubts=reasons,
        stuck_bits=stuck_bits(model.wiring),
        table=unit[:, None] * tables if np.isfinite(tables).any() else None,
        estimator=options.estimator,
        fitted_mw=_as_read(fit),
        rejected=np.roll(rejected, log.row_offset),
        element_snr_db=float(10 * np.log10(typical**2 / noise_power)) if tells_noise else None,
        state_error=state_error if tells_noise else None,
        warnings=tuple(warnings),
        response=shared,
        miswired=crossed,
        bench=bench,
        correlation=covariance.correlation(for_bars),
        trim_gain=np.asarray(gains / gains[:, :1], np.complex128) if log.trims else None,
        trim_sigma=np.sqrt(covariance.of_trims(for_bars)) if log.trims else None,
        phase_sign=log.phase_sign if answer.shows_sign else None,
        leak=complex(log.unit * leak) if log.rows.states == 2 else None,
    )


def _as_read(fit: Fit) -> Floats:
    """The fitted powers as the detector would have shown them, on the rows of the log."""
    log, now = fit.log, fit.problem.now
    if log.frame is not None:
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
        f"they stay near the ideal steps. Take {4 * fit.log.rows.states} readings an element or "
        "more, or raise the source's power."
    ]
