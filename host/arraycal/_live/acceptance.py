"""Whether a new beam may stay, judged by power readings of the old one and the new one.

A command states beforehand what the readings must show, as an `Acceptance`. `objection` is then the
only place that decides.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from arraycal._live.levels import SURE_DB, gain_change, shortfall_db, sure_loss_db
from arraycal._values.run import Pass, Withheld
from arraycal._values.table import Table

_CLEARLY_LESS = 0.7  # 3 dB in field, which no error of a prediction or a detector hides
_TAPER_DB = 1.0  # well over the errors of a prediction, and well under any taper's loss


@dataclass(frozen=True)
class Trial:
    """A beam that is read for a moment. With no `trims`, it has those of the present beam."""

    states: bytes
    trims: bytes = b""


@dataclass(frozen=True)
class Acceptance:
    """What the readings must show.

    The first of the `trials` is held against the old beam, and the last is the new beam. A taper
    costs gain, so it is first tried at full gain, and `taper_db` is what its trims should take off.
    """

    trials: tuple[Trial, ...]
    # How far the first trial may read under the old beam. None allows only the noise. It is
    # infinite where the beam does not point at the detector.
    allowed_loss_db: float | None = None
    # The predicted field of the old beam, as a share of the first trial's.
    old_share: float = 1.0
    taper_db: float | None = None
    # What the last trial should read, where the detector's law is known at that level.
    expected_dbm: float | None = None
    # What new trims may take off the written beam, if the last trial was read without them.
    trim_allowance_db: float = 0.0
    # Whether the readings behind the new beam are all from an earlier command.
    is_old: bool = False
    detector_slope: float | None = None
    # Objections that are reported, and do not hold the beam back.
    tolerated: tuple[Withheld, ...] = ()
    # Called once the old beam has been read, to raise if the change should not go ahead.
    precondition: Callable[[], None] | None = None


@dataclass(frozen=True, eq=False)
class Applied:
    """What came of a change of beam. `table` is None unless the array now holds it.

    `objection` is the reason, or one that was tolerated. `before` and `after` are the last readings
    of each beam, and `fault` says what went wrong in reading or restoring the old one.
    """

    table: Table | None
    objection: Withheld | None = None
    before: Pass | None = None
    after: Pass | None = None
    fault: str = ""


def objection(
    acceptance: Acceptance, before: Pass, tried: Sequence[Pass], earlier: Pass | None
) -> Withheld | None:
    """Why the latest of the trials so far should not go on the array; None if there is no reason.

    `earlier` is how the new beam read when an earlier command applied it.
    """
    if len(tried) == 1:
        found = _against_the_old_beam(acceptance, before, tried[0])
    else:
        found = None if _taper_holds(acceptance, tried[0], tried[-1]) else "taper"
    is_last = len(tried) == len(acceptance.trials)
    if not found and is_last and acceptance.is_old and _is_stale(acceptance, earlier, tried[-1]):
        return "stale"
    return found


def _against_the_old_beam(acceptance: Acceptance, before: Pass, tried: Pass) -> Withheld | None:
    change = gain_change(before, tried, acceptance.detector_slope)
    if change is None:
        return "unmeasured"
    rise_db, is_loss = change
    allowed_db = acceptance.allowed_loss_db
    if is_loss and (allowed_db is None or -rise_db > SURE_DB + allowed_db):
        return "worse"
    is_clipped = before.clipped.any() or tried.clipped.any()
    should_rise = acceptance.old_share <= _CLEARLY_LESS and not is_clipped
    return "no_effect" if should_rise and rise_db < SURE_DB else None


def _taper_holds(acceptance: Acceptance, full: Pass, tapered: Pass) -> bool:
    """Whether the tapered beam reads as predicted, against the beam at `full` gain or outright.

    Either will do. The first comparison holds if the source has drifted, and the second if the
    detector compresses at full gain.
    """
    change = gain_change(full, tapered, acceptance.detector_slope)
    outright = shortfall_db(acceptance.expected_dbm, tapered)
    noise_db = outright[1] if outright else 0
    misses_db = [] if outright is None else [abs(outright[0])]
    is_clipped = full.clipped.any() or tapered.clipped.any()
    if change and acceptance.taper_db is not None and not is_clipped:
        misses_db.append(abs(change[0] + acceptance.taper_db))
    return min(misses_db, default=0) < _TAPER_DB + 2 * noise_db


def _is_stale(acceptance: Acceptance, earlier: Pass | None, tried: Pass) -> bool:
    """Whether the new beam reads less than it once did, or else less than was predicted."""
    if earlier and earlier.plan.base + earlier.plan.trims == tried.plan.base + tried.plan.trims:
        return bool(sure_loss_db(earlier, tried))
    short_db, noise_db = shortfall_db(acceptance.expected_dbm, tried) or (0, 0)
    return short_db > max(SURE_DB, 4 * noise_db / math.sqrt(tried.taken))
