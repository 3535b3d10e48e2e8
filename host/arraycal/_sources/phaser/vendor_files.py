"""Writing a calibration where Analog Devices' scripts look for it."""

import logging
from pathlib import Path

from arraycal._beams.correct import correct, mostly_unresolved
from arraycal._beams.states import measured_gains
from arraycal._formats.phaser import NAMES, save_phaser_files
from arraycal._sources.phaser.tuning import tuning_of
from arraycal._values.result import Result

_log = logging.getLogger("arraycal")


def save_vendor_files(result: Result, *folders_given: Path | None) -> None:
    """The even beam, for Analog Devices' scripts, which add their own steering and taper."""
    tuning = tuning_of(result.controller)
    folders = dict.fromkeys(each.resolve() for each in folders_given if each)
    if tuning is None or not folders:
        return
    if mostly_unresolved([(each.status, each.correction_state) for each in result.elements]):
        _log.warning("Too few elements were resolved, so the vendor's files were not written.")
        return
    if measured_gains(result) is None:
        _log.warning("The gains were not measured, so the vendor's files were not written.")
        return
    elements = correct(result).elements
    states, trims = [each.state or 0 for each in elements], [each.trim or 0 for each in elements]
    for folder in folders:
        kept = save_phaser_files(folder, states, trims, tuning.channel_cal_db, tuning.tone_hz)
        earlier = f" The earlier ones are {', '.join(each.name for each in kept)}." if kept else ""
        _log.info(f"{', '.join(NAMES)} are in {folder}, for the vendor's scripts.{earlier}")
