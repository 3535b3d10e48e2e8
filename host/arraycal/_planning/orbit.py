"""Where a satellite sees a station, from its TLE. skyfield does the work, and downloads nothing.

The orbit frame has z toward the Earth's centre, x along the inertial velocity as nearly as it can,
and y = z × x, to the right of the track.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import scipy

from arraycal._values.errors import InputError, missing_extra
from arraycal._values.orbit import Station, Tle, in_utc, utc_text
from arraycal._values.types import LIGHT_M_PER_S, Floats

# A low orbit's TLE is out by 1 to 3 km more each day, and from 550 km each km is 0.1 degrees.
OLD_DAYS, TOO_OLD_DAYS = 2, 7
_KNOT_S, _MOST_KNOTS = 2.0, 2048  # a spline through such knots is right to a millimetre
_DAY_S = 86_400
_ZONES_H = np.arange(-14, 14.5, 0.5)
_WELL_UP_DEG = 5


@dataclass(frozen=True, eq=False)
class View:
    """`sight_m` runs from the satellite to the station, in the orbit frame.

    `elevation_deg` is the satellite's at the station, and `radius_m` its distance from the centre.
    """

    sight_m: Floats
    elevation_deg: Floats
    radius_m: Floats

    @property
    def range_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.sight_m, axis=1))


class Orbit:
    def __init__(self, tle: Tle, station: Station) -> None:
        try:
            from skyfield.api import EarthSatellite, load, wgs84
        except ImportError:
            raise missing_extra("A TLE", "orbit") from None
        self.file, self._scale = tle.file, load.timescale(builtin=True)
        self._satellite = EarthSatellite(tle.first, tle.second, ts=self._scale)
        self._station = wgs84.latlon(station.latitude_deg, station.longitude_deg, station.height_m)
        self.epoch: datetime = self._satellite.epoch.utc_datetime()

    def age_days(self, moment: datetime) -> float:
        """Before or after the epoch."""
        return abs((in_utc(moment) - self.epoch).total_seconds()) / _DAY_S

    def old_by_days(self, moment: datetime) -> float:
        """The age, if it is enough to warn of; else 0."""
        return self.age_days(moment) * (self.age_days(moment) > OLD_DAYS)

    def doppler_hz(self, start: datetime, time_s: Floats, frequency_hz: float) -> Floats:
        later, earlier = (self.view(start, time_s + step_s).range_m for step_s in (0.05, -0.05))
        return np.asarray((earlier - later) / 0.1 * frequency_hz / LIGHT_M_PER_S)

    def view(self, start: datetime, time_s: Floats) -> View:
        """At `time_s` after `start`."""
        count = min(int(np.ptp(time_s) / _KNOT_S) + 4, _MOST_KNOTS)
        if count >= len(time_s):
            return self._view(start, time_s)
        knots = np.linspace(time_s.min() - 1, time_s.max() + 1, count)
        parts = vars(self._view(start, knots)).values()
        return View(*(scipy.interpolate.CubicSpline(knots, each)(time_s) for each in parts))

    def checked_view(self, start: datetime, time_s: Floats) -> View:
        """The same for a run, during which the TLE must be recent and the satellite in sight."""
        begins = in_utc(start) + timedelta(seconds=float(time_s.min()))
        if (age_days := self.age_days(begins)) > TOO_OLD_DAYS:
            raise InputError(
                f"The TLE in {self.file} is of {self.epoch:%Y-%m-%d}, {age_days:,.0f} days from "
                f"the run at {utc_text(begins)}, and may give the station's direction wrongly by "
                "several degrees",
                f"Give a TLE from within {OLD_DAYS} days of the run, and check the log's date",
            )
        view = self.view(start, time_s)
        if (lowest_deg := float(view.elevation_deg.min())) < 0:
            raise InputError(
                f"By the TLE in {self.file}, the satellite is {-lowest_deg:.0f} degrees below the "
                f"station's horizon during the run, which starts at {utc_text(begins)}",
                "Check that the TLE is this satellite's, that [--station] is latitude and then "
                "longitude with north and east positive, and the log's time zone; "
                f"[--recorded-at] replaces its date and time{self._other_zones(begins)}",
            )
        return view

    def culminations(self, after: datetime, hours: float, least_deg: float) -> list[datetime]:
        """When the satellite is highest, in each overpass that reaches `least_deg`."""
        self._view(after, np.array([0, 3600 * hours]))  # refuses an orbit that has decayed
        first, last = self._times(after, np.array([0, 3600 * hours]))
        times, events = self._satellite.find_events(self._station, first, last, least_deg)
        return [
            time.utc_datetime() for time, event in zip(times, events, strict=True) if event == 1
        ]

    def _other_zones(self, begins: datetime) -> str:
        elevation_deg = self._view(begins, -3600 * _ZONES_H).elevation_deg
        if elevation_deg.max() < _WELL_UP_DEG:
            return ""
        hours = _ZONES_H[elevation_deg.argmax()]
        ahead = "ahead of" if hours > 0 else "behind"
        return f". The satellite was in sight if the log's times are {abs(hours):g} h {ahead} that"

    def _times(self, start: datetime, time_s: Floats) -> Any:
        first = self._scale.from_datetime(in_utc(start))
        # Skyfield 1.49 cannot add an array of days to a time.
        return self._scale.tt_jd(first.whole, first.tt_fraction + time_s / _DAY_S)

    def _view(self, start: datetime, time_s: Floats) -> View:
        times = self._times(start, time_s)
        satellite = self._satellite.at(times)
        place, velocity = satellite.position.m.T, satellite.velocity.m_per_s.T
        if any(satellite.message) or not np.isfinite(place).all():
            raise InputError(
                f"The TLE in {self.file} gives no orbit at {utc_text(start)}",
                "Give a TLE from within a few days of that time",
            )
        radius_m = np.linalg.norm(place, axis=1)
        down, right = -place / radius_m[:, None], np.cross(velocity, place)
        right /= np.linalg.norm(right, axis=1, keepdims=True)
        upward = (self._satellite - self._station).at(times)
        axes = np.stack([np.cross(right, down), right, down], axis=1)
        sight_m = -np.einsum("nij,jn->ni", axes, upward.position.m)
        return View(sight_m, upward.altaz()[0].degrees, radius_m)
