"""From a sweep's readings to its fields."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from arraycal._estimation import doubts
from arraycal._estimation.drift import span_db
from arraycal._estimation.shapes import named_bits, with_stuck_bits
from arraycal._estimation.spikes import FINEST
from arraycal._estimation.sweeps.blocks import Blocks, Cells
from arraycal._estimation.sweeps.cleaning import clean, fitted_amplitude
from arraycal._estimation.sweeps.fourier import fourier_fields
from arraycal._estimation.sweeps.model import Guess, misfit
from arraycal._estimation.sweeps.noise import Noise, Repeats, Weighed, chunks, fit_noise, weigh
from arraycal._estimation.sweeps.roots import second_root_chance, two_roots
from arraycal._estimation.sweeps.slips import find_slip
from arraycal._estimation.sweeps.stuck import stuck_masks
from arraycal._fields import Fields
from arraycal._readings import Readings
from arraycal._types import DB_PER_NEPER, Bools, Complexes, Floats

_FEWEST_SPARE = 3
_NOTABLE_WANDER_DB = 0.03
# The chance of the other root, times the square of its distance in elements (at most one).
_MOST_RISK = 0.01
_WORST_STATE_ERROR = 0.7  # past this, in nepers and radians, a shifter is not one


@dataclass(frozen=True, eq=False)
class _Solution:
    """Fields by block and slot, with variances and doubts, and what the sum rule left over."""

    guess: Guess
    along: Floats
    across: Floats
    ambiguous: Bools
    remainder: float
    remainder_sigma: float


def solve_sweep(
    readings: Readings, usable: Bools, blocks: Blocks, shapes: Complexes, *, fourier: bool
) -> Fields:
    if not np.any(usable & (blocks.block >= 0)):
        return doubts.all_in_doubt(readings, doubts.NEVER_MOVED)
    raw = np.sqrt(np.where(usable, readings.power_mw, 0))
    source, spikes = clean(blocks, shapes, raw, usable)
    amplitude, weight = raw / source, (usable & ~spikes).astype(np.float64)
    cells = Cells.of(blocks, blocks.responses(shapes), amplitude, weight)
    spare = int(np.maximum(cells.spare, 0).sum())
    if spare < _FEWEST_SPARE:
        have = int((cells.weight > 0).sum())
        return doubts.all_in_doubt(readings, doubts.too_few_readings(have, 4 * len(shapes)))
    share = 1 / len(blocks.members)
    first, second, log_odds = two_roots(cells.with_base_share(share))
    repeats = _repeats(blocks, cells, amplitude, weight)
    noise = fit_noise(first, cells, blocks.states, readings.bits, repeats)
    masks = stuck_masks(blocks, shapes, cells.with_base_share(share), noise.of_bits)
    if masks.any():
        cells = replace(cells, responses=blocks.responses(with_stuck_bits(shapes, masks)))
        first, second, log_odds = two_roots(cells.with_base_share(share))
        noise = fit_noise(first, cells, blocks.states, readings.bits, repeats)
    fitted = fitted_amplitude(blocks, first, cells.responses)
    if slip := find_slip(blocks, cells, np.where(weight > 0, amplitude, fitted), weight):
        return doubts.all_in_doubt(readings, doubts.out_of_step(*slip))
    if not _responds(first, cells.with_base_share(share), spare):
        return doubts.all_in_doubt(readings, doubts.NO_RESPONSE)

    state_error = float(np.sqrt(noise.of_shifters))
    unread = len(shapes) - int(cells.present[cells.spare >= 0].sum())
    found = _choose_roots(first, second, log_odds, cells, blocks, noise, unread)
    value, along, across = found.guess.fields, found.along, found.across
    readable = cells.spare >= 0
    if fourier:
        healthy = masks[blocks.members] == 0
        published = _fourier(found.guess, cells, blocks, noise, blocks.own_base(amplitude, weight))
        value, along, across = (
            np.where(healthy, new, old)
            for new, old in zip(published[:3], (value, along, across), strict=True)
        )
        readable &= published[3]

    size = np.abs(found.guess.fields)[cells.present]
    strays = found.remainder > 6 * found.remainder_sigma + np.median(size) and not unread
    reasons = np.full(value.shape, "", dtype=object)
    reasons[found.ambiguous] = doubts.TWO_ROOTS
    thermal = noise.of_reading(repeats.power)
    # The total is every block's phase reference, so it must stand clear of the errors.
    blur = noise.of_shifters * np.median(size) ** 2 + thermal / 4
    if np.median(found.guess.total) ** 2 < 16 * blur:
        reasons[:] = doubts.IN_A_NULL
    # Rows out of step turn the members of a group by different angles, but lone elements alike.
    if strays and value.shape[1] > 1 and found.remainder > size.sum() / 4:
        reasons[:] = doubts.NOT_ADDING_UP
    if state_error > _WORST_STATE_ERROR:
        reasons[:] = doubts.NO_RESPONSE
    reasons[~readable] = doubts.TOO_FEW_STATES
    reasons[~np.any(cells.weight[:, 1:], axis=1)] = doubts.NEVER_MOVED
    # Error bars from few residuals follow Student's t, whose variance is this much more.
    student = spare / (spare - 2)
    return Fields(
        bits=readings.bits,
        value=blocks.by_element(np.where(readable[:, None], value, np.nan), np.nan),
        sigma_along=blocks.by_element(np.sqrt(student * along), np.inf),
        sigma_across=blocks.by_element(np.sqrt(student * across), np.inf),
        doubts=tuple(blocks.by_element(reasons, doubts.NEVER_MOVED)),
        stuck_bits=named_bits(masks),
        table=None,
        estimator="fourier" if fourier else "fit",
        fitted_mw=(source * fitted_amplitude(blocks, found.guess, cells.responses)) ** 2,
        rejected=spikes,
        element_snr_db=float(10 * np.log10(np.median(size) ** 2 / (2 * thermal) + 1e-30)),
        state_error=state_error,
        drift_db=span_db(source),
        warnings=_warnings(found.remainder / np.median(size) if strays else 0, noise),
    )


def _responds(guess: Guess, cells: Cells, spare: int) -> bool:
    judged = cells.spare > 0
    cells, guess = cells.only(judged), guess.only(judged)
    mean = np.average(cells.amplitude, axis=1, weights=cells.weight, keepdims=True)
    flat = np.sum(cells.weight * (cells.amplitude - mean) ** 2, axis=1)
    left = misfit(guess, cells)
    # One block with a fault of its own must not condemn the rest.
    capped = np.minimum(left, 10 * np.median(left)) + 1e-20 * np.sum(mean**2)
    explained = np.sum((flat - left) * capped / np.maximum(left, capped))
    unknowns = 2 * int(cells.present.sum())
    ratio = explained / unknowns / (capped.sum() / spare)
    return bool(ratio > 1.2 * doubts.chance_ratio(unknowns, spare))


def _repeats(blocks: Blocks, cells: Cells, amplitude: Floats, weight: Floats) -> Repeats:
    mean = cells.amplitude[blocks.block, blocks.cell]
    different = np.count_nonzero(cells.weight[:, 1:]) + bool(cells.weight[0, 0])
    # Each cell's readings but one are spare.
    spare_share = weight * (1 - 1 / np.maximum(cells.weight[blocks.block, blocks.cell], 1))
    power = np.average(mean**2, weights=spare_share if spare_share.any() else weight)
    return Repeats(
        float(weight @ (amplitude - mean) ** 2), int(weight.sum() - different), float(power)
    )


def _choose_roots(
    first: Guess,
    second: Guess,
    log_odds: Floats,
    cells: Cells,
    blocks: Blocks,
    noise: Noise,
    unread: int,
) -> _Solution:
    counted = cells.present & (cells.spare >= 0)[:, None]
    at_base = cells.responses[:, 0] * counted
    fit = weigh(first, cells, blocks.states, noise)
    size = np.abs(fit.guess.fields[counted])
    typical, total = float(np.median(size)), float(np.median(fit.guess.total))
    along, across = _variances(fit, cells, noise)
    # The held states have errors too, which may be the same in every element.
    held = noise.of_shifters * (size @ size + total**2) / 2
    variance = (
        float(np.sum(np.minimum(along + across, typical**2)[counted]) / 2 + held)
        + (unread * typical) ** 2
        + (FINEST * typical) ** 2
        + 1e-100
    )
    shift = np.sum((second.fields - first.fields) * at_base, axis=1)
    remainder = total - np.sum(fit.guess.fields * at_base)
    chance = second_root_chance(log_odds, shift.real, remainder, variance, typical)
    if np.any(chance > 0.5):
        swapped = fit.guess.unless(chance > 0.5, second)
        fit = weigh(swapped, cells, blocks.states, noise)
        along, across = _variances(fit, cells, noise)

    doubt = np.minimum(chance, 1 - chance)[:, None]
    apart = (second.fields - first.fields) * np.exp(-1j * np.angle(fit.guess.fields))
    outside = np.abs(apart) > 3 * np.sqrt(along + across)
    risk = doubt * np.minimum(np.abs(apart) / typical, 1) ** 2
    return _Solution(
        fit.guess,
        along + doubt * apart.real**2,
        across + doubt * apart.imag**2,
        outside & (risk > _MOST_RISK),
        float(abs(total - np.sum(fit.guess.fields * at_base))),
        float(np.sqrt(variance)),
    )


def _variances(fit: Weighed, cells: Cells, noise: Noise) -> tuple[Floats, Floats]:
    """Each field's variance along and across itself."""
    slots = fit.guess.fields.shape[1]
    real, imag = 1 + np.arange(slots), 1 + slots + np.arange(slots)
    spread = fit.covariance
    xx, xy, yy = spread[:, real, real], spread[:, real, imag], spread[:, imag, imag]
    turn = np.exp(1j * np.angle(fit.guess.fields))
    along = xx * turn.real**2 + 2 * xy * turn.real * turn.imag + yy * turn.imag**2
    across = xx + yy - along
    # A block that fits worse than chance allows has an error of its own, of unknown shape.
    spare = np.maximum(cells.spare, 1)
    excess = np.where(fit.chi_square > chdtri(spare, 1e-3), fit.chi_square / spare, 1)[:, None]
    scaled = noise.wander * np.abs(fit.guess.fields) ** 2
    return excess * np.abs(along) + scaled, excess * np.abs(across)


def _fourier(
    guess: Guess, cells: Cells, blocks: Blocks, noise: Noise, own_base: Floats
) -> tuple[Complexes, Floats, Floats, Bools]:
    """As published, each turn stands alone, with its own reading of the base if it has one."""
    amplitude, weight, own = cells.amplitude.copy(), cells.weight.copy(), np.isfinite(own_base)
    amplitude[own, 0], weight[own, 0] = own_base[own], weight[own, 1:].max(axis=1).clip(1)
    cells = replace(cells, amplitude=amplitude, weight=weight)
    parts = []
    for some in chunks(cells):
        fit, part = guess.only(some), cells.only(some)
        parts.append(fourier_fields(part, fit, noise.covariance(fit, part, blocks.states[some])))
    relative, along, across, separate = (np.concatenate(p) for p in zip(*parts, strict=True))
    total = float(np.median(guess.total))
    return total * relative, total**2 * along, total**2 * across, separate


def _warnings(stray_elements: float, noise: Noise) -> tuple[str, ...]:
    warnings = []
    if stray_elements > 0:
        warnings.append(
            f"The array's field holds about {stray_elements:.0f} elements' worth that no shifter "
            "moved: leakage, or elements that are stuck or not in the readings."
        )
    if (wander_db := DB_PER_NEPER * np.sqrt(noise.wander)) > _NOTABLE_WANDER_DB:
        warnings.append(
            f"The source's level drifted by about {wander_db:.2f} dB rms from turn to turn, which "
            "widens the error bars. Steady the source, or use --method coded."
        )
    return tuple(warnings)
