"""`budget`: what a calibration would give and cost, and in which overpass to take it."""

import logging
from dataclasses import replace
from datetime import UTC, datetime
from typing import Unpack

from numpy.typing import ArrayLike

from arraycal._planning.budget import Budget, compared
from arraycal._planning.link_budget import LinkSettings
from arraycal._planning.overpasses import Flown, at_range, coming_overpasses
from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range, check_unused
from arraycal._values.options import ComingOptions
from arraycal._values.orbit import zoned_time

_USUAL_HOURS, _MOST_HOURS = 24, 24 * 14


@public
def budget(
    bits: int,
    *,
    elements: int | None = None,
    shifter_db: float = 0.0,
    shifter_deg: float = 0.0,
    element_snr_db: float | None = None,
    link: LinkSettings | None = None,
    group: int | None = None,
    target_deg: float | None = None,
    reading_s: float = 1.0,
    write_s: float = 0.0,
    in_service_db: float | None = None,
    positions: ArrayLike | None = None,
    **options: Unpack[ComingOptions],
) -> Budget:
    """Predict a calibration's error, and compare the methods, before taking any reading.

    With a `tle` and a `station`, the budget also lists the coming overpasses. Each has its own
    distance in place of the link's, and the rest of the budget is for the nearest.

    Parameters
    ----------
    bits
        The bits of each shifter.
    elements
        The number of elements. The methods are compared only if it is known.
    shifter_db, shifter_deg
        The standard deviations of the states' errors.
    element_snr_db
        One element's signal-to-noise ratio. For overpasses, it is that with the station straight
        below the satellite.
    link
        A link that gives that ratio. With neither, there is no thermal noise.
    group
        The number of elements that `multi` moves at once.
    target_deg
        The rms phase error to reach.
    reading_s
        The time of one reading.
    write_s
        The time to set one shifter.
    in_service_db
        The most that the gain may dip. It cannot be given with `tle`.
    positions
        The elements' positions in wavelengths. By default, a compact half-wave grid.

    Returns
    -------
    Budget
        The error and the cost of each method, and the one that is recommended.

    Examples
    --------
    ::

        best = budget(6, elements=64, element_snr_db=20).recommended
    """
    from arraycal._workflows.overpass import mounting_of, orbit_of

    def at(link: LinkSettings | None) -> Budget:
        shifters, times = (shifter_db, shifter_deg), (reading_s, write_s)
        signal, limits = (element_snr_db, link), (target_deg, in_service_db)
        return compared(bits, elements, group, *shifters, *signal, *times, *limits, positions)

    plain = at(link)
    if not (orbit := orbit_of(options)):
        check_unused("a budget with no [--tle]", dict(options))
        return plain
    if in_service_db is not None:
        raise InputError(
            "An overpass needs a coded run, which gives up the beam, so it cannot be in service",
            "Leave out [--in-service]",
        )
    if link and link.frequency_hz is None:
        raise InputError(
            "The link gives a fixed path loss, and the range differs between overpasses",
            "Give frequency_hz in place of path_loss_db",
        )
    given = options["after"]
    after = datetime.now(UTC) if given is None else zoned_time(given, "[--after]")
    check_range("[--hours]", options["hours"], 0.1, _MOST_HOURS)
    if age_days := orbit.old_by_days(after):
        logging.getLogger("arraycal").warning(
            f"The TLE is of {orbit.epoch:%Y-%m-%d}, {age_days:,.0f} days from these overpasses, so "
            "their times may be out. Get a new one before you start a run."
        )
    count, mounting = link.elements if link else elements, mounting_of(options)
    array = Flown(bits, count, shifter_db, shifter_deg, link, element_snr_db, mounting)
    hours = options["hours"] or _USUAL_HOURS
    found = coming_overpasses(orbit, array, after, hours, plain.required_element_snr_db)
    if not found:
        raise InputError(
            f"In those {hours:g} hours the satellite does not pass over the station, at 10 degrees "
            "or more and with the array facing it",
            "Give more [--hours], and check [--station] and any [--mounting]. A satellite that "
            "stands still in the sky needs no [--tle]",
        )
    nearest = at(at_range(link, min(each.range_km for each in found))) if link else plain
    # A sweep needs the held elements to stand still in phase, so it fails in an overpass.
    coded = next((m for m in nearest.methods if m.method == "coded"), None)
    return replace(nearest, overpasses=found, recommended=coded)
