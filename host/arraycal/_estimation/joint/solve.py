"""From any rows of states and their powers to the fields."""

from dataclasses import replace

import numpy as np

from arraycal._estimation import doubts
from arraycal._estimation.drift import span_db
from arraycal._estimation.joint.cleaning import Fit, clean_fit
from arraycal._estimation.joint.design import Design
from arraycal._estimation.joint.error_bars import (
    Linearised,
    mixed_variances,
    noise_floor_factor,
    own_error_variances,
    white_variances,
)
from arraycal._estimation.joint.search import aligned, polish, search
from arraycal._estimation.joint.slips import find_slip
from arraycal._estimation.joint.stuck import more_stuck_bits
from arraycal._estimation.joint.tables import fit_tables
from arraycal._estimation.shapes import bit_signs, named_bits, with_stuck_bits
from arraycal._fields import Fields
from arraycal._readings import Readings
from arraycal._types import Bools, Complexes, Floats, Ints

TABLE_READINGS = 24  # an element, from which its bits' errors can be fitted
_OVERFIT = 2.2  # measured: what this fit takes out of shuffled readings, beside a linear fit
_LEAST_RATIO = 6.0  # under this, phase errors pass 12 degrees and false minima take over
_BEYOND_DOUBT = 5.0
_MOST_RIVALS = 6
_PLENTY = 1 << 17  # different rows: more than any steering ramps have
_RIVAL_CHI_SQUARE = 25.0
_FEWEST_FOR_WHITE = 8  # with fewer elements, even random rows do not whiten shifter errors
_MOST_TABLE_CELLS = 1 << 18


def solve_joint(readings: Readings, usable: Bools, shapes: Complexes, *, tables: bool) -> Fields:
    design = Design(readings.states, readings.bits, usable)
    moved = int(design.moved.sum())
    if not moved:
        return doubts.all_in_doubt(readings, doubts.NEVER_MOVED)
    # Four readings an unknown field are what makes a generic answer unique.
    have, need = design.different_rows(usable), max(4 * moved - 4, 2 * moved + 6)
    if have < need:
        return doubts.all_in_doubt(readings, doubts.too_few_readings(have, need))
    unit = float(np.sqrt(_usual_power(readings.power_mw[usable])))
    raw = np.sqrt(np.where(usable, readings.power_mw, 0)) / unit

    share = design.visits / usable.sum()
    mean, mirror = (np.sum(share * shapes**power, axis=1) for power in (1, 2))
    is_even = bool(np.mean(np.abs(mean[design.moved]) ** 2) < 0.1)
    # Uneven rows cannot tell leakage from the elements, so they assume that there is none.
    constant = is_even or moved < design.elements
    columns = design.columns(shapes, constant)
    starts = _starts(design, have)
    found = search(columns, raw, usable.astype(np.float64), *starts, np.append(mirror, 1))
    fit = clean_fit(columns, found.fits[0], raw, usable)
    if slip := find_slip(fit, usable):
        return doubts.all_in_doubt(readings, doubts.out_of_step(*slip))
    response = _response(fit)
    if response < 1:
        return doubts.all_in_doubt(readings, doubts.NO_RESPONSE)
    if response < _BEYOND_DOUBT and not found.repeated and starts[1] > 1:
        return doubts.all_in_doubt(readings, doubts.NOT_SETTLED)
    rivals = _rivals(fit, found.fits[1 : 1 + _MOST_RIVALS])

    masks = np.zeros(design.elements, dtype=np.int64)
    if is_even and not rivals:
        fit, masks = _with_stuck_bits(design, fit, shapes, raw, usable)
    shapes = with_stuck_bits(shapes, masks)
    linear = Linearised(fit)
    inverse = linear.inverse()
    white = white_variances(linear, inverse)
    lopsided = np.mean((share @ bit_signs(readings.bits).T)[design.moved] ** 2, axis=0).max()
    is_random = is_even and bool(lopsided < 0.3 and np.median(white) < 8 / fit.spare)
    noise = fit.variance
    variances, fields, field = white * noise, fit.fields, fit.field
    if inverse is not None and not (is_random and moved >= _FEWEST_FOR_WHITE):
        variances = mixed_variances(linear, inverse, design, shapes)
    elif is_random:
        variances += own_error_variances(fit, share)
    ambiguous = _differing(fit.fields, rivals, variances)[:-1]

    table = snr_db = state_error = None
    warnings: tuple[str, ...] = ()
    rich = is_random and usable.sum() >= TABLE_READINGS * moved
    if rich and not ambiguous.any() and (tables or shapes.size <= _MOST_TABLE_CELLS):
        fitted = fit_tables(design, fit, shapes * design.moved[:, None])
        table, fields, field = unit * fitted.table, fitted.fields, fitted.field
        variances = white * fitted.noise * fit.spare / fitted.spare
        variances += np.tile(np.append(fitted.uneven, 0), 2)
        noise, state_error = fitted.noise, fitted.state_error
        snr_db = float(10 * np.log10(np.median(np.abs(fields[:-1])) ** 2 / (2 * fitted.noise)))
        if tables and fitted.entry_error > max(0.6 * fitted.state_error, 0.01):
            warnings = (_coarse_tables(fitted.entry_error, design.states),)

    variances *= noise_floor_factor(noise, fit) * fit.spare / (fit.spare - 2)
    along, across = np.split(unit * np.sqrt(variances), 2)
    reasons = np.where(
        design.moved, np.where(ambiguous, doubts.SEVERAL_ANSWERS, ""), doubts.NEVER_MOVED
    )
    return Fields(
        bits=readings.bits,
        value=np.where(design.moved, unit * fields[:-1], np.nan),
        sigma_along=np.where(design.moved, along[:-1], np.inf),
        sigma_across=np.where(design.moved, across[:-1], np.inf),
        doubts=tuple(reasons.tolist()),
        stuck_bits=named_bits(masks),
        table=table if tables else None,
        estimator="fit",
        fitted_mw=(unit * fit.source * np.abs(field)) ** 2,
        rejected=usable & (fit.weight == 0),
        element_snr_db=snr_db,
        state_error=state_error,
        drift_db=span_db(fit.source),
        warnings=warnings,
        method=("states" if rich else "coded") if is_random else "custom",
    )


def _usual_power(power_mw: Floats) -> float:
    """The mean power, with spikes held down."""
    return float(np.mean(np.minimum(power_mw, np.quantile(power_mw, 0.95)))) or 1.0


def _starts(design: Design, readings: int) -> tuple[int, int]:
    """The fewest and the most fits to try. Small problems have the most false minima."""
    if design.elements <= 256 and readings > _PLENTY:
        return 2, 8
    if design.elements <= 32:
        return (4 if design.is_random and readings >= 16 * design.elements else 12), 48
    if design.elements <= 256:
        return 3, 12
    return (1, 1) if design.is_random and readings >= 6 * design.elements else (2, 4)


def _response(fit: Fit) -> float:
    """How much the fit explains, over the least that shows the power to follow the states."""
    if fit.spare < 3:
        return 0.0
    flat = fit.weight @ (fit.amplitude - np.average(fit.amplitude, weights=fit.weight)) ** 2
    unknowns = int(np.count_nonzero(fit.weight)) - fit.spare
    ratio = (flat / fit.variance - fit.spare) / unknowns
    return float(ratio / max(_OVERFIT * doubts.chance_ratio(unknowns, fit.spare), _LEAST_RATIO))


def _rivals(fit: Fit, others: list[Complexes]) -> list[Complexes]:
    """Other fits that the readings cannot rule out."""
    rivals = []
    squares, size = fit.variance * fit.spare, np.abs(fit.field)
    for start in others:
        other = replace(fit, fields=polish(fit.columns, start, fit.amplitude, fit.weight))
        as_good = other.variance * other.spare < squares + _RIVAL_CHI_SQUARE * fit.variance
        # Shifter errors could favour either of two answers whose powers differ by less than them.
        if as_good or fit.weight @ (np.abs(other.field) - size) ** 2 < squares:
            rivals.append(aligned(other.fields, fit.fields))
    return [rival for rival in rivals if np.abs(rival - fit.fields).max() > _harmless(fit.fields)]


def _harmless(fields: Complexes) -> float:
    return 0.05 * float(np.sqrt(np.mean(np.abs(fields) ** 2)))


def _differing(fields: Complexes, rivals: list[Complexes], variances: Floats) -> Bools:
    """Where a rival lies outside the error bars. If many do, none has a reference to stand on."""
    reach = np.maximum(3 * np.sqrt(np.add(*np.split(variances, 2))), _harmless(fields))
    differs = np.any(np.abs(np.reshape(rivals, (-1, len(fields))) - fields) > reach, axis=0)
    moved = np.sum(np.abs(fields[differs]) ** 2) > 0.1 * np.sum(np.abs(fields) ** 2)
    return np.asarray(differs | moved | (differs.mean() > 0.2))


def _with_stuck_bits(
    design: Design, fit: Fit, shapes: Complexes, raw: Floats, usable: Bools
) -> tuple[Fit, Ints]:
    """Name the plainest faults and fit again, which lowers the noise that hid the others."""
    masks = np.zeros(design.elements, dtype=np.int64)
    while True:
        more, start = more_stuck_bits(design, fit, shapes, masks)
        if np.array_equal(more, masks):
            return fit, masks
        columns = design.columns(with_stuck_bits(shapes, more), constant=True)
        other = clean_fit(columns, polish(columns, start, fit.amplitude, fit.weight), raw, usable)
        if other.variance >= fit.variance:
            return fit, masks
        fit, masks = other, more


def _coarse_tables(entry_error: float, states: int) -> str:
    return (
        f"The state tables are known to only about {np.degrees(entry_error) / np.sqrt(2):.1f} "
        f"degrees, so they stay near the ideal steps. Take {4 * states} readings an element or "
        "more, or raise the source's power."
    )
