"""Which gain codes a calibration measures."""

import logging
import math
from dataclasses import replace
from typing import Any

from arraycal._values.errors import InputError, check_whole
from arraycal._values.run import Settings
from arraycal._values.types import MAX_TRIM

_log = logging.getLogger("arraycal")

_SPREAD_DB = 6.0  # between the elements, which the trims level as well
_UNEVEN = 1.5  # the first codes may be this much finer than the nominal step
_HELD_LOG2 = 3  # eight readings a pass still give each element some hundred codes


def with_trims(
    settings: Settings, source: dict[str, Any], depth_db: float | None, max_trim: int | None
) -> Settings:
    """The settings of a new run, with the codes that it draws.

    `source` is as it described itself, and `depth_db` is the depth of the taper, if there is one.
    """
    check_whole("[--max-trim]", max_trim, 0 if depth_db is None else 1, MAX_TRIM)
    if depth_db is None and not max_trim:
        return settings
    top, step_db = source.get("max_trim", 0), source.get("trim_step_mdb", 0) / 1000
    if not top:
        raise InputError(
            "This array has no gain control, so it has no trims to measure or to taper with",
            "Leave out [--taper] and [--max-trim], or give its driver or CallableSource a max_trim",
        )
    if max_trim and max_trim > top:
        raise InputError(f"The array's trims end at {top}", "Lower [--max-trim]")
    if settings.in_service_db is not None:
        raise InputError(
            "Measuring the trims moves every element, so it cannot run in service",
            "Leave out [--in-service], or [--taper] and [--max-trim]",
        )
    if depth_db is not None and step_db:
        top = min(top, math.ceil((_UNEVEN * depth_db + _SPREAD_DB) / step_db))
    holds = source.get("protocol") == "1.0"
    if holds:
        _log.warning(
            "This firmware cannot move the trims within a run, so the host writes them into the "
            "beam for each short pass. If the host is killed they stay there, until --resume or "
            "a reset. `arraycal firmware` installs firmware that puts them back by itself."
        )
    return replace(settings, max_trim=max_trim or top, trim_block_log2=_HELD_LOG2 * holds)
