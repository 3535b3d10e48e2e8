"""What the markers and tags show: whether the run is there, where it holds, and its fade."""

from dataclasses import dataclass

import numpy as np

from arraycal._sources.ground.curves import plainest_curve
from arraycal._values.schedule import MARKER, SYMBOLS, Slots
from arraycal._values.types import Bools, Floats, Ints

_FEWEST_SLOTS = 8  # of 13, for a marker or tag to count as recorded
_PASSES = 5
_CLEAR_MISFIT = 0.3  # the share of a marker's variance that may be left unexplained
_NOISY_MISFIT = 4  # or else, this many times the noise, at about the usual level
_TAIL_FREEDOM = 8  # of the Student's t that keeps one bad slot from condemning a tag
_TAG_EVIDENCE = 3.0  # log odds of the schedule's tag against a random one
_MOST_FADE_DEGREE = 3
_BEYOND_NOISE = 5  # standard deviations
# Markers differ in shape if one set of levels leaves them this many times the noise, which chance
# does to one marker in a thousand, and this share of their amplitude.
_SHAPE_OVER_NOISE, _LEAST_SHAPE = 8, 0.02
_HEARD_SIGMAS = 3  # a marker's rms amplitude over the noise; noise alone gives 2.2
_FREEDOM_OF_GAINS = 4 / 3  # fitting a gain hides up to a quarter of the noise


@dataclass(frozen=True, eq=False)
class Markers:
    """For each marker: whether it was `recorded`, and whether it `matches`.

    A matching marker's amplitudes are some gain times its row of `levels`, one for each symbol,
    with an error of variance `noise`. The rows are alike unless the pattern `has_moved`, as it does
    when the station moves through the array's sky.
    """

    recorded: Bools
    matches: Bools
    levels: Floats
    noise: float
    has_moved: bool = False


def read_markers(amplitude: Floats, slots: Slots, least_noise: float) -> Markers:
    """Grow the set of markers that agree from the clearest one.

    `amplitude` is each slot's. Markers that seem to have less than `least_noise` are only lucky.
    """
    seen = amplitude[slots.marker_slots]
    present, values = ~np.isnan(seen), np.nan_to_num(seen)
    freedom = present.sum(axis=1) - 1
    spread = _spread(seen)
    recorded = freedom + 1 >= _FEWEST_SLOTS
    usable = recorded & (spread > 0)
    symbols = np.eye(SYMBOLS)[MARKER]
    counts, totals = present @ symbols, values @ symbols
    within = (values**2).sum(axis=1) - (totals**2 / np.maximum(counts, 1)).sum(axis=1)
    clearness = np.where(usable, freedom * (1 - within / np.where(usable, spread, 1)), -1)
    matches = usable & (np.arange(len(seen)) == clearness.argmax())

    gain, levels, noise = np.ones(len(seen)), np.ones(SYMBOLS), 0.0
    for _ in range(_PASSES):
        if not matches.any():
            break
        weight = (gain**2 * matches) @ counts
        levels = (gain * matches) @ totals / np.where(weight > 0, weight, 1)
        gain, misfit = _fit(seen, levels[MARKER])
        noise = max(misfit[matches].sum() / (freedom[matches].sum() - SYMBOLS + 1), least_noise)
        usual = np.median(gain[matches])
        in_noise = (misfit < _NOISY_MISFIT * freedom * noise) & (np.abs(gain - usual) < usual / 2)
        matches = usable & (gain > 0) & ((misfit < _CLEAR_MISFIT * spread) | in_noise)

    # A marker can also be held against itself, since it has each symbol three times or more.
    own_freedom = np.maximum(freedom + 1 - np.count_nonzero(counts, axis=1), 1)
    is_clear = usable & (within < _CLEAR_MISFIT * spread)
    if is_clear.sum() > 1:
        own_noise = max(float(np.median((within / own_freedom)[is_clear])), least_noise)
        power = (values**2).sum(axis=1) / (freedom + 1).clip(min=1)
        least = (
            _SHAPE_OVER_NOISE * (SYMBOLS - 1) * own_noise + len(MARKER) * _LEAST_SHAPE**2 * power
        )
        if np.median((_fit(seen, levels[MARKER])[1] - within - least)[is_clear]) > 0:
            in_noise = within < _NOISY_MISFIT * own_freedom * own_noise
            matches = is_clear | (usable & in_noise & (power > _HEARD_SIGMAS**2 * own_noise))
            return Markers(recorded, matches, totals / np.maximum(counts, 1), own_noise, True)
    return Markers(recorded, matches, np.tile(levels, (len(seen), 1)), noise)


def trusted_slots(markers: Markers, slots: Slots) -> Bools:
    """The slots whose nearest recorded marker on each side, where there is one, matches."""
    firsts = slots.markers[markers.recorded]
    matches = np.concatenate([[True], markers.matches[markers.recorded], [True]])
    slot = np.arange(slots.count)
    before = np.searchsorted(firsts, slot, side="right")
    after = np.searchsorted(firsts + len(MARKER), slot, side="right") + 1
    return np.asarray(matches[before] & matches[after])


def run_evidence(amplitude: Floats, markers: Markers, slots: Slots) -> float:
    """The log likelihood ratio of the markers and tags that match, against no pattern at all."""
    if not markers.matches.any():
        return 0.0
    slot, pattern = _matching(amplitude, markers, slots)
    seen, shapes = amplitude[slot], markers.matches.sum() if markers.has_moved else 1
    misfit = _fit(seen, pattern)[1].sum()
    freedom = np.count_nonzero(~np.isnan(seen)) - len(seen) - (SYMBOLS - 1) * shapes
    spread = _spread(seen).sum()
    return float(freedom / 2 * np.log(spread / max(misfit, freedom * markers.noise, 1e-9 * spread)))


def has_tag(amplitude: Floats, markers: Markers, slots: Slots) -> bool:
    """Whether the schedule's tag is at either end of the run, or faintly at both."""
    evidence = _tag_evidence(amplitude, markers, slots)
    return bool(max(evidence.max(), evidence.sum()) > _TAG_EVIDENCE)


def fade(amplitude: Floats, markers: Markers, slots: Slots) -> tuple[Floats, float]:
    """The gain in amplitude at each row, about its mean: all 1 unless the markers show a change.

    And in nepers, the furthest that a marker lies from that slow change, if noise cannot be why.
    """
    slot, pattern = _matching(amplitude, markers, slots)
    seen = amplitude[slot]
    gain = _fit(seen, pattern)[0]
    # A gain rests on the strongest slots, and their noise may be more than that of the nulls.
    energy = np.where(np.isnan(seen), 0, pattern**2)
    noise = np.nansum(energy * (seen - gain[:, None] * pattern) ** 2) / energy.sum()
    precision = gain**2 * energy.sum(axis=1)
    precision /= _FREEDOM_OF_GAINS * noise + 1e-9 * precision
    middles = (energy * slot).sum(axis=1) / energy.sum(axis=1)
    degrees = range(min((len(gain) + 1) // 2, _MOST_FADE_DEGREE) + 1)
    curve = plainest_curve(middles, np.log(gain), precision, degrees)
    # Far beyond the last marker a polynomial means nothing.
    reach = slots.markers[1]
    log_gain = curve(np.clip(slots.rows, middles.min() - reach, middles.max() + reach))
    away = np.abs(np.log(gain) - curve(middles))
    unexplained = away.max(initial=0, where=away**2 * precision > _BEYOND_NOISE**2)
    return np.exp(log_gain - np.log(gain).mean()), float(unexplained)


def _matching(amplitude: Floats, markers: Markers, slots: Slots) -> tuple[Ints, Floats]:
    """The slots and the levels of each marker and tag that matches."""
    tags = _tag_evidence(amplitude, markers, slots) > _TAG_EVIDENCE
    of_tags = markers.levels[[0, -1]][tags][:, slots.tag_symbols]
    return (
        np.concatenate([slots.marker_slots[markers.matches], slots.tag_slots[tags]]),
        np.concatenate([markers.levels[markers.matches][:, MARKER], of_tags]),
    )


def _tag_evidence(amplitude: Floats, markers: Markers, slots: Slots) -> Floats:
    seen = amplitude[slots.tag_slots]
    levels = markers.levels[[0, -1]]  # of the marker before each tag
    gain = _fit(seen, levels[:, slots.tag_symbols])[0]
    expected = gain[:, None, None] * levels[:, None]
    variance = markers.noise + 1e-4 * np.mean(expected**2, axis=2, keepdims=True)
    distance = (np.nan_to_num(seen)[..., None] - expected) ** 2 / (variance + np.finfo(float).tiny)
    likelihood = (1 + distance / _TAIL_FREEDOM) ** (-(_TAIL_FREEDOM + 1) / 2)
    own: Ints = np.broadcast_to(slots.tag_symbols[:, None], (*seen.shape, 1))
    odds = np.take_along_axis(likelihood, own, axis=2)[..., 0] / likelihood.mean(axis=2)
    return np.asarray(np.log(odds).sum(axis=1, where=~np.isnan(seen)))


def _fit(seen: Floats, pattern: Floats) -> tuple[Floats, Floats]:
    """The multiple of `pattern` that is nearest each row of `seen`, and the squares left over."""
    energy = np.sum(~np.isnan(seen) * pattern**2, axis=1)
    gain = np.nansum(seen * pattern, axis=1) / np.where(energy > 0, energy, 1)
    return gain, np.nansum((seen - gain[:, None] * pattern) ** 2, axis=1)


def _spread(seen: Floats) -> Floats:
    """The sum of squares of each row about its mean: 0 for one that is level but for rounding."""
    spread = _fit(seen, np.ones(seen.shape[1]))[1]
    return np.where(spread > 1e-12 * np.nansum(seen**2, axis=1), spread, 0)
