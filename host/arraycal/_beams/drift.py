"""Taking drift out of a beam, and leaving all else as it was commanded.

The settings are always computed from the commanded table, and never from an earlier correction. So
applying them twice changes nothing, and they go when the drift goes.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from arraycal._beams.beam import Beam
from arraycal._beams.states import in_states
from arraycal._values.calibration import Calibration
from arraycal._values.table import Correction, Table, matches
from arraycal._values.types import Complexes, Floats

# A setting is kept while it is this near the best, so that noise cannot move it back and forth.
_KEPT_SIGMAS = 3.0
_LIKELY_SIGMAS = 2.0  # so that a new beam is no better one time in forty, and then hardly worse
# Steering changes nearly every state, so a beam that shares this many with another is that beam
# with a few elements altered.
_SAME_BEAM = 0.75


def commanded_table(present: Table, corrections: Sequence[Correction]) -> Table:
    """What the array was told to hold: `present`, less any of the `corrections` that is in it."""
    best, most = None, _SAME_BEAM - 1e-9
    for each in corrections:  # of those that match equally well, the latest
        for table in (each.commanded, each.applied):
            if (share := float(matches(present, table).mean())) >= most:
                best, most = each, share
    if best is None:
        return present
    is_ours, commanded = matches(present, best.applied), best.commanded
    return Table(
        *np.where(is_ours, [commanded.states, commanded.trims], [present.states, present.trims])
    )


def realise(
    beam: Beam,
    now: Calibration,
    commanded: Table,
    present: Table,
    drifted: Mapping[int, float],
    fixed_trims: Collection[int] = (),
    kept_sigmas: float = _KEPT_SIGMAS,
) -> Table:
    """`commanded`, with the settings of the `drifted` elements that come nearest to `beam`.

    `drifted` gives the error of each one's change, in √mW. An element keeps its trim if that was
    never measured, or is one of the `fixed_trims`.
    """
    states, trims = commanded.states.copy(), commanded.trims.copy()
    for element, sigma in drifted.items():
        fields, wanted = now.fields[element], beam.amplitudes[element] * beam.phasors[element]
        if not (wanted and fields.any()):
            continue
        size, trim = float(np.abs(fields).mean()), int(trims[element])
        margin = kept_sigmas * sigma / size
        gain = 1 + 0j
        if now.trim_gain is not None and trim < now.trim_gain.shape[1]:
            gains = now.trim_gain[element]
            if element not in fixed_trims:
                # A trim that only just does would be changed by the next check. So where the
                # element has to be set afresh in any case, it is held to a closer margin.
                held = int(present.trims[element])
                off_rad = abs(np.angle(fields_of(now, present)[element] / wanted))
                share = 1 if off_rad <= math.pi / len(fields) + margin else 1 / _KEPT_SIGMAS
                trim = _nearest_trim(gains * size / abs(wanted), (held, trim), share * margin)
            gain = gains[trim]
        miss = np.abs(np.angle(fields * gain / wanted))
        # The nearest field, and not that of most gain, which may be 12° off for the sake of 0.2 dB.
        best = int(np.abs(np.abs(fields) / size * np.exp(1j * miss) - 1).argmin())
        good_enough = max(miss[best], math.pi / len(fields)) + margin
        held = int(present.states[element])
        states[element], trims[element] = held if miss[held] <= good_enough else best, trim
    return Table(states, trims)


def fields_of(now: Calibration, table: Table) -> Complexes:
    """What each element gives in `table`. A trim that was never measured counts as full gain."""
    return in_states(now.fields, table.states) * np.nan_to_num(now.gains_at(table.trims), nan=1)


def spoils_co_phasing(now: Calibration, present: Table, new: Table) -> bool:
    """Whether `present` already suits the array as it is now, and `new` clearly does not.

    Then the beam was formed from a later calibration, and its drift has been taken out once.
    """
    live = (now.size > now.typical / 2) & ~now.is_stuck & np.isfinite(now.phase_deg)
    reach = 2 * np.pi / len(now.shared_response) + _KEPT_SIGMAS * np.radians(now.sigma_deg[live])
    before, after = (fields_of(now, table)[live] for table in (present, new))
    apart = np.abs(np.angle(np.array([before, after]) * before.sum().conj()))
    return bool(np.all(apart[0] <= reach) and np.any(apart[1] > 2 * reach))


def _nearest_trim(ratios: Complexes, choices: Sequence[int], margin: float) -> int:
    """`ratios` are each code's level over the one wanted. Any of `choices` that will do is kept."""
    nepers = np.log(np.abs(ratios))
    best = int(np.abs(nepers).argmin())
    step = float(np.abs(np.diff(nepers))[max(best - 1, 0) : best + 1].max())
    good_enough = max(abs(nepers[best]), step / 2) + margin
    return next((c for c in choices if c < len(nepers) and abs(nepers[c]) <= good_enough), best)


def trusted(then: Calibration, now: Calibration) -> Calibration:
    """`now`, with each change cut to the share of it that stands out from its error."""
    has_ratio = (then.phasors != 0) & (now.phasors != 0) & (now.stuck_masks == then.stuck_masks)
    old, new = np.where(has_ratio, [then.phasors, now.phasors], 1)
    move = np.log(new / old)
    parts, errors = np.array([move.real, move.imag]), np.array([now.sigma_along, now.sigma_across])
    unsure = parts * errors**2 / (errors**2 + (parts * np.abs(new)) ** 2 + 1e-300)
    cut = np.where(has_ratio, np.exp(-unsure[0] - 1j * unsure[1]), 1)
    table = None if now.table is None else now.table * cut[:, None]
    return replace(now, excitations=now.excitations * cut, table=table)


def is_likely_better(
    beam: Beam, amplitudes: Floats, now: Calibration, present: Table, new: Table
) -> bool:
    """Whether `new` comes nearer to `beam` than `present` does, beyond the errors of `now`.

    `amplitudes` are the elements' in the traffic beam, by which they count.
    """
    before, after = (_misses(beam, now, table) for table in (present, new))
    gain = amplitudes @ (np.abs(before) ** 2 - np.abs(after) ** 2)
    errors = np.nan_to_num(now.noise / np.where(now.phasors != 0, now.size, np.nan))
    sigma = 2 * np.linalg.norm(amplitudes * np.abs(after - before) * errors)
    return bool(gain > _LIKELY_SIGMAS * sigma)


def gain_along_db(beam: Beam, amplitudes: Floats, now: Calibration, table: Table) -> float:
    """The gain of `table` toward wherever `beam` points, against that of `beam`."""
    ratios, is_live = 1 + _misses(beam, now, table), (beam.amplitudes > 0) & (now.phasors != 0)
    weights = amplitudes * is_live
    return 20 * math.log10(max(abs(weights @ ratios) / (weights @ np.abs(ratios)), 1e-9))


def _misses(beam: Beam, now: Calibration, table: Table) -> Complexes:
    """Each element's field against the one that is wanted, less 1."""
    is_wanted = beam.amplitudes > 0
    wanted = np.where(is_wanted, beam.amplitudes * beam.phasors, 1)
    return np.where(is_wanted, fields_of(now, table) / wanted - 1, 0)
