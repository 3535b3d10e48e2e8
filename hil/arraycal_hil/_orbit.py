"""A satellite on a circular orbit, and where its array sees a ground station.

The orbit follows Spacetrack Report No. 3 (SGP4) for no eccentricity and no drag, to first order in
the Earth's flattening, so that the TLE which it writes describes it for some minutes about its
epoch. None of this is shared with the host, which uses skyfield.
"""

import math
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from arraycal_hil._world.settings import Settings

Floats = NDArray[np.float64]

# WGS 72, which TLEs are defined in. The station is on the WGS 84 ellipsoid.
_EARTH_M, _GM, _J2, _J3 = 6_378_135.0, 3.986008e14, 1.082616e-3, -2.53881e-6
_EQUATOR_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_DAY_S = 86_400
_NODE_DEG, _ANOMALY_DEG = 40.0, 35.0
_STATION_HEIGHT_M = 100.0


class OverpassSettings(Settings):
    """The array flies over the station, looking at nadir with its x axis along its track.

    Parameters
    ----------
    altitude_km, inclination_deg
        The orbit.
    off_track_deg
        The station's angle from nadir, toward +y, when it is nearest.
    nearest_s
        How long after the middle of the run that is.
    mounting_deg
        The array's roll, pitch and yaw.
    rate_error_deg_per_s
        How fast it turns beyond that, about its x, y and z axes. There is no error in the middle of
        the run.
    """

    altitude_km: float = Field(default=550, ge=200, le=2000)
    inclination_deg: float = Field(default=97.6, ge=1, le=179)
    off_track_deg: float = Field(default=20, ge=-45, le=45)
    nearest_s: float = Field(default=0, ge=-200, le=200)
    mounting_deg: tuple[float, float, float] = (0, 0, 0)
    rate_error_deg_per_s: tuple[float, float, float] = (0.012, 0.016, 0)


class Flight:
    """One overpass. Times are in seconds from `middle`, which is also the TLE's epoch.

    `station` is the latitude and longitude in degrees, and the height in metres.
    """

    def __init__(self, settings: OverpassSettings, middle: datetime) -> None:
        self.settings, self.middle = settings, middle
        rad_per_s = math.sqrt(_GM / (_EARTH_M + 1e3 * settings.altitude_km) ** 3)
        self._turns_a_day = round(rad_per_s * _DAY_S / math.tau, 8)
        self.station = self._under(settings.nearest_s)

    def tle(self) -> str:
        """Its eccentricity is SGP4's least, since some programs cannot take 0."""
        year = datetime(self.middle.year, 1, 1, tzinfo=UTC)
        day = 1 + (self.middle - year).total_seconds() / _DAY_S
        lines = (
            f"1 99999U 26001A   {year:%y}{day:012.8f}  .00000000  00000-0  00000-0 0    1",
            f"2 99999 {self.settings.inclination_deg:8.4f} {_NODE_DEG:8.4f} 0000010   0.0000 "
            f"{_ANOMALY_DEG:8.4f} {self._turns_a_day:11.8f}    1",
        )
        sums = (sum(int(c) if c.isdigit() else c == "-" for c in line) % 10 for line in lines)
        return "SIMULATED\n" + "".join(f"{a}{b}\n" for a, b in zip(lines, sums, strict=True))

    def sight_m(self, time_s: Floats, *, as_planned: bool = False) -> Floats:
        """From the array to the station, in its frame; `as_planned` leaves out the rate error."""
        satellite, axes = self._orbit_frame(time_s)
        sight = np.einsum("nij,nj->ni", axes, self._station_m(time_s) - satellite)
        for axis in (2, 1, 0):
            sight = _in_turned_frame(sight, axis, np.radians(self.settings.mounting_deg[axis]))
        for axis, rate in enumerate(() if as_planned else self.settings.rate_error_deg_per_s):
            sight = _in_turned_frame(sight, axis, np.radians(rate * time_s))
        return np.asarray(sight)

    def _orbit_frame(self, time_s: Floats) -> tuple[Floats, Floats]:
        """The satellite's place, and the rows x, y and z of the frame that looks at nadir."""
        place = self._satellite_m(time_s)
        ahead = self._satellite_m(time_s + 0.5) - self._satellite_m(time_s - 0.5)
        down = -place / np.linalg.norm(place, axis=1, keepdims=True)
        ahead -= down * np.sum(ahead * down, axis=1, keepdims=True)
        ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
        return place, np.stack([ahead, np.cross(down, ahead), down], axis=1)

    def _satellite_m(self, time_s: Floats) -> Floats:
        """In the frame of the true equator and the mean equinox."""
        tilt = math.radians(self.settings.inclination_deg)
        cos, sin, shape = math.cos(tilt), math.sin(tilt), 3 * math.cos(tilt) ** 2 - 1
        rate = self._turns_a_day * math.tau / _DAY_S
        radius = (_GM / rate**2) ** (1 / 3) / _EARTH_M
        rate /= 1 + 0.75 * _J2 * shape / radius**2  # a TLE's mean motion is Kozai's
        radius = (_GM / rate**2) ** (1 / 3) / _EARTH_M
        bulge, pear = _J2 / 2 / radius**2, -_J3 / _J2 / 2 * sin / radius

        mean = math.radians(_ANOMALY_DEG) + rate * (1 + 3 * bulge * (4 * cos**2 - 1)) * time_s
        along = mean - 2 * pear * np.cos(mean)
        size = radius * (1 - pear * np.sin(mean)) * (1 - 1.5 * bulge * shape)
        size += radius * bulge / 2 * sin**2 * np.cos(2 * along)
        node = math.radians(_NODE_DEG) + bulge * cos * (1.5 * np.sin(2 * along) - 3 * rate * time_s)
        tilts = tilt + 1.5 * bulge * cos * sin * np.cos(2 * along)
        along -= bulge / 4 * (7 * cos**2 - 1) * np.sin(2 * along)
        place = _EARTH_M * size[:, None] * np.array([1.0, 0, 0])
        for axis, angle in ((2, along), (0, tilts), (2, node)):
            place = _in_turned_frame(place, axis, -angle)
        return np.asarray(place)

    def _sidereal_rad(self, time_s: Floats) -> Floats:
        days = ((self.middle - _J2000).total_seconds() + time_s) / _DAY_S
        return np.radians(280.46061837 + 360.98564736629 * days + 3.88e-4 * (days / 36525) ** 2)

    def _station_m(self, time_s: Floats) -> Floats:
        latitude, longitude = np.radians(self.station[:2])
        squeeze = (1 - _FLATTENING) ** 2
        normal_m = _EQUATOR_M / math.sqrt(1 - (1 - squeeze) * math.sin(latitude) ** 2)
        out_m = (normal_m + self.station[2]) * math.cos(latitude)
        up_m = (normal_m * squeeze + self.station[2]) * math.sin(latitude)
        fixed = np.tile([out_m, 0, up_m], (len(time_s), 1))
        return _in_turned_frame(fixed, 2, -longitude - self._sidereal_rad(time_s))

    def _under(self, time_s: float) -> tuple[float, float, float]:
        """About where the line of sight then meets the ground."""
        now, off = np.array([time_s]), math.radians(self.settings.off_track_deg)
        (place,), (axes,) = self._orbit_frame(now)
        sight = math.sin(off) * axes[1] + math.cos(off) * axes[2]
        nearest_m = -place @ sight
        x, y, z = place + sight * (nearest_m - math.sqrt(nearest_m**2 - place @ place + 6.371e6**2))
        latitude = math.atan2(z, (1 - _FLATTENING) ** 2 * math.hypot(x, y))
        longitude = math.remainder(math.atan2(y, x) - self._sidereal_rad(now)[0], math.tau)
        return (
            round(math.degrees(latitude), 4),
            round(math.degrees(longitude), 4),
            _STATION_HEIGHT_M,
        )


def _in_turned_frame(vectors: Floats, axis: int, angle_rad: Floats | float) -> Floats:
    """The same vectors, in a frame that is turned about one of its axes by the right-hand rule."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    turned, cos, sin = vectors.copy(), np.cos(angle_rad), np.sin(angle_rad)
    turned[:, first] = cos * vectors[:, first] + sin * vectors[:, second]
    turned[:, second] = cos * vectors[:, second] - sin * vectors[:, first]
    return turned
