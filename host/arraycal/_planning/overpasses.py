"""The coming overpasses, and what a timed run in the middle of each would give."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from arraycal._planning import theory
from arraycal._planning.link_budget import LinkSettings, link_budget
from arraycal._planning.orbit import Orbit
from arraycal._values.frames import in_array_frame
from arraycal._values.orbit import utc_text
from arraycal._values.path import BORESIGHT, angle_between_deg
from arraycal._values.plans import make_plan
from arraycal._values.schedule import Schedule, overpass_dwell_us, overpass_readings_per_element

LEAST_ELEVATION_DEG = 10.0  # under it, the ground and the air spoil the level
_EARTH_M = 6.371e6
_LEAST_COSINE = 1e-3


@dataclass(frozen=True)
class PlannedOverpass:
    """A coded run, centred on the moment at which the satellite is highest.

    Parameters
    ----------
    start
        When to start the run, in ISO 8601.
    duration_s
        The length of the run.
    dwell_ms, readings_per_element
        What to give `timed`.
    elevation_deg
        The satellite's elevation at the station.
    theta_deg
        The station's angle from the array's boresight. The element's gain is taken to fall as the
        cosine of this angle.
    range_km
        The distance to the satellite.
    element_snr_db, margin_db
        One element's signal-to-noise ratio, and its margin over what is needed. None if the signal
        is not known.
    sigma_deg
        The expected error. None if the number of elements is not known.
    """

    start: str
    duration_s: float | None
    dwell_ms: float | None
    readings_per_element: int | None
    elevation_deg: float
    theta_deg: float
    range_km: float
    element_snr_db: float | None
    margin_db: float | None
    sigma_deg: float | None


@dataclass(frozen=True)
class Flown:
    """The array. `nadir_snr_db`, with the station straight below, stands in for a `link`."""

    bits: int
    elements: int | None
    shifter_db: float
    shifter_deg: float
    link: LinkSettings | None
    nadir_snr_db: float | None
    mounting_deg: tuple[float, float, float]


def coming_overpasses(
    orbit: Orbit, array: Flown, after: datetime, hours: float, required_snr_db: float
) -> tuple[PlannedOverpass, ...]:
    """Those in which the array faces the station, and that start after `after`."""
    schedule = None
    if array.elements:
        each = overpass_readings_per_element(array.elements)
        plan = make_plan("coded", array.elements, array.bits, readings_per_element=each)
        schedule = Schedule(plan, overpass_dwell_us(plan), bytes(array.elements))
    found = []
    for highest in orbit.culminations(after, hours, LEAST_ELEVATION_DEG):
        view = orbit.view(highest, np.zeros(1))
        sight = in_array_frame(view.sight_m, array.mounting_deg)[0]
        theta_deg, range_m = float(angle_between_deg(sight, BORESIGHT)), float(view.range_m[0])
        start = highest - timedelta(seconds=schedule.duration_s / 2 if schedule else 0)
        if theta_deg >= 90 or start < after:
            continue
        snr_db = _snr_db(array, range_m, float(view.radius_m[0]) - _EARTH_M, theta_deg)
        quality = theory.Quality.of(
            array.shifter_db, array.shifter_deg, math.inf if snr_db is None else max(snr_db, -1000)
        )
        found.append(
            PlannedOverpass(
                utc_text(start),
                schedule.duration_s if schedule else None,
                schedule.dwell_us / 1000 if schedule else None,
                each if schedule else None,
                float(view.elevation_deg[0]),
                theta_deg,
                range_m / 1000,
                snr_db,
                None if snr_db is None else snr_db - required_snr_db,
                math.degrees(math.sqrt(theory.fit_variance(quality, plan))) if schedule else None,
            )
        )
    return tuple(found)


def at_range(link: LinkSettings, range_km: float) -> LinkSettings:
    return link.model_copy(update={"distance_km": range_km, "path_loss_db": None})


def _snr_db(array: Flown, range_m: float, altitude_m: float, theta_deg: float) -> float | None:
    scan_db = 10 * math.log10(max(math.cos(math.radians(theta_deg)), _LEAST_COSINE))
    if array.link:
        return link_budget(at_range(array.link, range_m / 1000), 0).element_snr_db + scan_db
    if array.nadir_snr_db is None:
        return None
    return array.nadir_snr_db + 20 * math.log10(altitude_m / range_m) + scan_db
