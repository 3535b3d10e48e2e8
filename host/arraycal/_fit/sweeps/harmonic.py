"""The start for a sweep: each turn solved alone from the harmonics of its power.

A turn has two roots, since its members could be the weaker part of the field or the stronger. The
sum rule chooses: the elements must add up to the array's field. Where several choices do, elements
are expected to be of like size, and what ambiguity is left comes back as a chance.
"""

from dataclasses import replace

import numpy as np

from arraycal._fit.posterior import real_columns
from arraycal._fit.starts.start import Start, corrected, start_at
from arraycal._model.blocks import Blocks
from arraycal._model.log import FINEST, Log
from arraycal._model.noise import OWN
from arraycal._model.signal import Model
from arraycal._values.types import SIGMAS_PER_MEDIAN, Bools, Complexes, Floats

_REFINING_STEPS = 5
_WILD = 7.0  # times a turn's median swing: no sum of its members reaches that
_LEAST_SPREAD = 0.15  # nepers: elements are never assumed to be more alike than 1.3 dB
_MOST_OPEN = 14  # turns whose roots are tried in every combination
# The chance that the total holds something of this many elements' size that was not moved, or that
# a flaw of the bench makes it seem to.
_LEAKS = ((0.8, 0.0), (0.1, 0.1), (0.06, 1.0), (0.03, 4.0), (0.01, 30.0))


def harmonic_start(log: Log, model: Model) -> Start:
    responses, seen = corrected(log, model)
    blocks = log.turn_blocks
    present = np.append(log.moved, False)[blocks.members]
    in_turn, at_base = turn_responses(log, responses)
    amplitude = blocks.take(seen)
    kept = _without_spikes(amplitude, blocks)
    roots = [_refined(in_turn, amplitude, kept, *root) for root in _roots(in_turn, amplitude, kept)]
    # The other root gives the rest the members' size, and them the rest's.
    rest, value, _ = roots[0]
    size = np.linalg.norm(value, axis=1) + 1e-100
    roots.append(_refined(in_turn, amplitude, kept, size, value * (rest / size)[:, None]))
    rest, value, squares = map(np.array, zip(*roots, strict=True))
    readings = np.maximum(kept.sum(axis=1), 1)
    dof = readings - 1 - 2 * present.sum(axis=1)
    noise = squares.min(axis=0) / np.maximum(dof, 1)
    noise = np.maximum(noise, max(np.median(noise), FINEST**2))
    blur = 4 * noise / readings
    pair, log_odds = _two_likeliest(value, squares / noise, blur, present)
    rest, value = (each[pair, np.arange(len(noise))] for each in (rest, value))

    # Each turn knows its phases against its own rest. The field at the row where one turn hands
    # over to the next links them.
    entry, leaving = _handovers(log, responses, at_base)
    on_entry = rest + np.sum(value * entry, axis=2)
    rotated = np.angle((rest + np.sum(value * leaving, axis=2)) * on_entry.conj())
    own_frame = np.exp(-1j * np.angle(on_entry))
    rest, value = rest * own_frame, value * own_frame[..., None]
    order = np.argsort(blocks.index[:, 0])

    def frames(choice: Bools) -> Complexes:
        steps = np.where(choice, rotated[1], rotated[0])[order]
        return np.asarray(np.exp(1j * (np.cumsum(steps) - steps))[np.argsort(order)])

    is_read = kept.any(axis=1)
    first_frames = frames(np.zeros(len(noise), dtype=bool))
    sums = np.sum(value * entry, axis=2) * first_frames
    total = np.abs(on_entry[0, is_read])
    total = (
        np.median(total) if np.all(entry == leaving) else total[np.argmin(blocks.index[is_read, 0])]
    )
    typical = max(float(np.median(np.abs(value[0][present]))), FINEST)
    # The held states' errors are in the total, and are about as large as the misfit.
    variance = np.sum(np.minimum(noise + blur * present.sum(axis=1), typical**2))
    variance += sum(model.variances.get(name, 0) for name in OWN) * np.sum(np.abs(value[0]) ** 2)
    variance += np.sum(~log.moved) * typical**2
    chance, sum_rule_deviance = _second_root_chance(
        log_odds, sums[1] - sums[0], total - sums[0].sum(), variance, typical
    )

    choice = chance > 0.5
    frame = frames(choice)
    pick = choice.astype(np.int64), np.arange(len(noise))
    excitations, other = (
        blocks.by_element(value[each, pick[1]] * frame[:, None]) for each in (pick[0], 1 - pick[0])
    )
    field = blocks.put(
        frame[:, None] * (rest[pick][:, None] + (in_turn @ value[pick][..., None])[..., 0])
    )
    totals = (field - log.design.forward(excitations[:, None] * responses))[log.used]
    constant = complex(np.median(totals.real), np.median(totals.imag))
    start = start_at(log, model, excitations, constant, seen, np.abs(field))
    other_chance = np.minimum(chance, 1 - chance)[:, None] * present
    other *= np.exp(-1j * np.angle(constant))
    return replace(
        start,
        sum_rule_deviance=sum_rule_deviance,
        other_root=(other, blocks.by_element(other_chance)),
    )


def harmonics(in_turn: Complexes, power: Floats, kept: Bools) -> tuple[Floats, Complexes]:
    """Each turn's mean power, and the products of its parts two by two, with the rest first."""
    weights = _least_squares(_beats(in_turn) * kept[..., None], power)
    second, first = np.triu_indices(parts := in_turn.shape[2] + 1, 1)
    products = np.zeros((len(kept), parts, parts), dtype=np.complex128)
    products[:, first, second] = weights[:, 1::2] + 1j * weights[:, 2::2]
    return weights[:, 0], products + products.conj().mT


def harmonic_curves(
    in_turn: Complexes, at_base: Complexes, amplitude: Floats, kept: Bools
) -> tuple[Floats, Floats]:
    """The sum of squares that the harmonics leave in each turn, and their amplitude at the base."""
    weight = kept / (np.abs(amplitude) + np.mean(amplitude[kept]) / 2)
    features, power = _beats(in_turn) * weight[..., None], amplitude**2 * weight
    weights = _least_squares(features, power)[..., None]
    base_power = (_beats(at_base[:, None]) @ weights).ravel()
    return np.sum((power - (features @ weights)[..., 0]) ** 2, axis=1), np.sqrt(np.abs(base_power))


def turn_totals(
    log: Log, field: Complexes, excitations: Complexes, responses: Complexes
) -> Complexes:
    """The array's field in each turn, with its own members at the base."""
    blocks = log.turn_blocks
    held = blocks.take(field - blocks.design.forward(excitations[:, None] * responses))
    return np.asarray(held.sum(axis=1) / np.maximum(np.sum(blocks.index >= 0, axis=1), 1))


def _beats(in_turn: Complexes) -> Floats:
    """The power is linear in these: a constant, and the beat of each part with each other."""
    parts = np.concatenate([np.ones((*in_turn.shape[:2], 1)), in_turn], axis=2)
    second, first = np.triu_indices(parts.shape[2], 1)
    beats = 2 * real_columns(parts[..., first] * parts[..., second].conj())
    return np.concatenate([parts[..., :1].real, beats], axis=2)


def turn_responses(log: Log, responses: Complexes) -> tuple[Complexes, Complexes]:
    """What each member gives at each reading of its turn and at the base; nothing for padding."""
    present = np.append(log.moved, False)[log.turn_blocks.members]
    at_base = (
        responses[np.arange(len(responses)), log.design.base][log.turn_blocks.members] * present
    )
    return (log.turn_blocks.columns(responses) + at_base[:, None]) * present[:, None], at_base


def _without_spikes(amplitude: Floats, blocks: Blocks) -> Bools:
    """The readings that are no spikes."""
    swing = np.abs(amplitude - blocks.medians(amplitude)[:, None])
    usual = blocks.medians(swing)[:, None]
    return np.asarray(
        (blocks.index >= 0) & (swing <= _WILD * np.maximum(usual, np.median(usual)) + FINEST)
    )


def _roots(in_turn: Complexes, amplitude: Floats, kept: Bools) -> list[tuple[Floats, Complexes]]:
    """The rest and the members if the rest is the stronger, and if it is next to nothing."""
    mean, products = harmonics(in_turn, amplitude**2, kept)
    with_rest = products[:, 1:, 0]
    gap = np.sqrt(np.maximum(mean**2 - 4 * np.sum(np.abs(with_rest) ** 2, axis=1), 0))
    rest = np.sqrt(np.maximum(mean + gap, FINEST**2) / 2)
    roots = [(rest, with_rest / rest[:, None])]
    if in_turn.shape[2] > 1:
        # Then only the members' products with each other show them.
        vector = np.linalg.eigh(products)[1][..., -1] * np.sqrt(np.abs(mean))[:, None]
        vector *= np.exp(-1j * np.angle(vector[:, :1]))
        roots.append((vector[:, 0].real, vector[:, 1:]))
    return roots


def _refined(
    in_turn: Complexes, amplitude: Floats, kept: Bools, rest: Floats, value: Complexes
) -> tuple[Floats, Complexes, Floats]:
    for number in range(_REFINING_STEPS + 1):
        field = rest[:, None] + (in_turn @ value[..., None])[..., 0]
        size = np.abs(field)
        residual = (amplitude - size) * kept
        if number < _REFINING_STEPS:
            along = (field.conj() / (size + 1e-100) * kept)[..., None]
            step = _least_squares(
                np.concatenate([along.real, real_columns(along * in_turn)], axis=2), residual, 1e-3
            )
            rest, value = rest + step[:, 0], value + step[:, 1::2] + 1j * step[:, 2::2]
    return rest, value, np.sum(residual**2, axis=1)


def _least_squares(features: Floats, values: Floats, ridge: float = 1e-9) -> Floats:
    normal = features.mT @ features + ridge * features.shape[1] * np.eye(features.shape[2])
    return np.linalg.solve(normal, features.mT @ values[..., None])[..., 0]


def _two_likeliest(
    value: Complexes, chi_square: Floats, blur: Floats, present: Bools
) -> tuple[np.ndarray, Floats]:
    """Each turn's likeliest root and likeliest different one, and the log odds of the second."""
    turn = np.arange(len(blur))
    size = np.log(np.abs(value) ** 2 + blur[:, None]) / 2
    first = np.argmin(chi_square + 4 * size.max(axis=2), axis=0)
    for _ in range(3):  # wrong roots make the sizes look more varied than they are
        usual = size[first, turn][present]
        middle = np.median(usual)
        spread = max(SIGMAS_PER_MEDIAN * np.median(np.abs(usual - middle)), _LEAST_SPREAD)
        # State errors are not independent from reading to reading, so a misfit counts for half.
        merit = np.sum(_likeness(size - middle, spread) * present, axis=2) - chi_square / 4
        first = merit.argmax(axis=0)
    differs = np.sum((np.abs(value) - np.abs(value[first, turn])) ** 2, axis=2) > blur
    alternative = np.where(differs, merit, -np.inf)
    second = alternative.argmax(axis=0)
    return np.array([first, second]), alternative[second, turn] - merit[first, turn]


def _likeness(size: Floats, spread: float) -> Floats:
    """The log density over the complex plane of an excitation of this log size beside the usual.

    Most are near the usual size, by Student's law. A few are far stronger, or down to nothing.
    """
    near = 0.38 / spread * (1 + (size / spread) ** 2 / 6) ** -3.5
    far = np.where(size < 0, 0.02 * np.exp(size), 0.003 * np.exp(-np.abs(size)))
    return np.asarray(np.log(near + far) - 2 * size)


def _handovers(log: Log, responses: Complexes, at_base: Complexes) -> tuple[Complexes, Complexes]:
    """The members' responses before their turn and after it: the base's, if they are put back."""
    blocks, design = log.turn_blocks, log.design
    read = np.flatnonzero(blocks.index[:, 0] >= 0)
    ends = read[np.argsort(blocks.index[read, 0])[[0, -1]]]
    found = []
    for block in ends:
        away = design.cells[[blocks.index[block, 0]]].toarray().reshape(responses.shape)
        moves = np.sum(away * responses, axis=1)[blocks.members] * (at_base != 0)
        found.append(moves * (np.arange(len(moves)) != block)[:, None])
    # The first turn's own members can only be seen after it, and the last turn's before it.
    found[0][ends[0]] = found[1][ends[0]]
    found[1][ends[1]] = found[0][ends[1]]
    return at_base + found[0], at_base + found[1]


def _second_root_chance(
    log_odds: Floats, shift: Complexes, left: complex, variance: float, typical: float
) -> tuple[Floats, float]:
    """The chance of each turn's second root, and the deviance of the sum rule over all choices.

    `left` is the total less the sum of the first roots, and a second root adds `shift` to that sum.
    """
    chance = np.exp(log_odds) / (1 + np.exp(log_odds))
    open_ = np.argsort(-log_odds)[:_MOST_OPEN]
    open_ = open_[chance[open_] > 1e-9]
    lefts, prior = np.array([left]), np.ones(1)
    for turn in open_:
        lefts = np.append(lefts, lefts - shift[turn])
        prior = np.append(prior * (1 - chance[turn]), prior * chance[turn])
    spreads = [(share, variance + (size * typical) ** 2 / 2) for share, size in _LEAKS]
    density = sum(
        share / spread * np.exp(-(np.abs(lefts) ** 2) / (2 * spread)) for share, spread in spreads
    )
    belief = prior * (density * variance + 1e-12)
    for place, turn in enumerate(open_):
        chance[turn] = belief.reshape(-1, 2, 1 << place)[:, 1].sum() / belief.sum()
    return chance, float(-2 * np.log(belief.sum()))
