"""The receivers' gains: level with each other, and as high as a co-phased beam allows.

A gain also shifts its receiver's phase, so the two are levelled before the array is measured.
"""

import logging
import math

import numpy as np

from arraycal._sources.phaser.elements import GAIN_WAIT_S, Elements
from arraycal._sources.phaser.receiver import LEAST_GAIN_DB, MOST_GAIN_DB, Receiver
from arraycal._sources.phaser.tone import Tone, clipped_error
from arraycal._values.errors import LinkError
from arraycal._values.types import Floats

_log = logging.getLogger("arraycal")

_AIM, _MOST = 0.5, 0.9  # of full scale: 6 dB is left for a source that grows, if it can be
_FIRST_RMS = 0.03  # which leaves room for elements that nearly cancel
_NOISE_PEAKS = 4  # times its rms
_LIVE = 0.3  # of a receiver's strongest element; under it are dead ones, and the other receiver's
_MOST_APART_DB = 15  # sound receivers differ by a few
_MOST_MUTED = 0.5  # four muted elements together give under a twentieth of one that is on
_SETTLED = 0.05  # of a step from no gain to full: a 10 dB trim is then within about 0.1 dB


def set_gains(
    receiver: Receiver, tone: Tone, elements: Elements, added_db: tuple[int, int] | None
) -> tuple[int, int]:
    """Returns what each receiver gets over the gain that they share: `added_db`, if it is given."""
    # The tone was found with every element on. A faint one is first lifted clear of the rounding.
    lift_db = round(20 * math.log10(_FIRST_RMS / max(receiver.capture().rms, 1e-6)))
    first_db = min(receiver.gains_db[0] + max(lift_db, 0), MOST_GAIN_DB)
    receiver.set_gains(first_db, first_db)
    elements.has_slow_gain = _is_gain_slow(receiver, tone, elements)
    alone, noise = _each_alone(receiver, tone, elements)
    if elements.has_slow_gain:
        _log.warning(
            f"This board is slow to change its gains, so each change is given {GAIN_WAIT_S:g} s. "
            "A calibration with --max-trim 0 is much quicker, and finds the phases alone."
        )
    added_db = added_db or _levelling_db(alone)
    peaks = (alone.sum(axis=0) + _NOISE_PEAKS * noise) * 10 ** (np.array(added_db) / 20)
    full_db = receiver.gains_db[0] - 20 * math.log10(peaks.max())
    if full_db + 20 * math.log10(_MOST) < LEAST_GAIN_DB:
        raise clipped_error("by the co-phased array, even at its least gain")
    gain_db = math.floor(full_db + 20 * math.log10(_AIM))
    gain_db = min(max(gain_db, LEAST_GAIN_DB), MOST_GAIN_DB - max(added_db))
    receiver.set_gains(gain_db + added_db[0], gain_db + added_db[1])
    return added_db


def _is_gain_slow(receiver: Receiver, tone: Tone, elements: Elements) -> bool:
    """Whether a capture with no wait misses a step of gain, down or up. Every element is on."""
    elements.has_slow_gain = False
    captures = [receiver.capture()]
    for on in ((), range(len(elements.states))):
        elements.only(on)
        captures.append(receiver.capture())
    full, muted, again = (math.sqrt(each.power[tone.peak(each)]) for each in captures)
    noise = _NOISE_PEAKS * math.sqrt(np.median(captures[0].power))
    # Muted elements leak, and those that are on may nearly cancel, so that limit is the wider.
    return muted > _MOST_MUTED * full + noise or abs(again - full) > _SETTLED * full + noise


def _each_alone(receiver: Receiver, tone: Tone, elements: Elements) -> tuple[Floats, float]:
    """The tone's amplitudes, elements × receivers, and the rms of the samples with none on."""
    count, captures = len(elements.states), []
    for on in (range(count), (), *((element,) for element in range(count))):
        elements.only(on)
        captures.append(receiver.capture())
    if any(each.is_clipped for each in captures[1:]):
        if receiver.gains_db[0] == LEAST_GAIN_DB:
            raise clipped_error("by a single element, even at its least gain")
        receiver.set_gains(LEAST_GAIN_DB, LEAST_GAIN_DB)
        return _each_alone(receiver, tone, elements)
    amplitudes = np.array([np.abs(each.spectra[:, tone.peak(each)]) for each in captures])
    if amplitudes[1].max() > _MOST_MUTED * amplitudes.max():
        raise LinkError(
            f"The tone at {tone.frequency_hz / 1e9:.3f} GHz remains when the elements "
            "are muted, so it is too weak, does not come through this array, or is from an old "
            "capture",
            "Check the source, and that [--sdr] is this Phaser's Pluto",
        )
    return amplitudes[2:], captures[1].rms


def _levelling_db(alone: Floats) -> tuple[int, int]:
    """In whole dB, which are the Pluto's steps. The elements' trims take up the rest."""
    first, second = (np.median(each[each >= _LIVE * each.max()]) for each in alone.T + 1e-12)
    apart_db = round(20 * math.log10(first / second))
    if abs(apart_db) > _MOST_APART_DB:
        raise LinkError(
            f"The Pluto's RX{1 + (apart_db > 0)} gets {abs(apart_db)} dB less than the other",
            "Check its cable from the Phaser",
        )
    return max(-apart_db, 0), max(apart_db, 0)
