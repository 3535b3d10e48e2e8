"""Look angles by PyEphem, which shares no code with skyfield or the sgp4 package."""

from datetime import UTC, datetime, timedelta

import ephem
import numpy as np

from arraycal._planning.orbit import Orbit
from arraycal._values.orbit import Station, Tle
from support.overpasses import edited_tle

EPOCH = datetime(2026, 1, 31, tzinfo=UTC)
_SIDEREAL_RAD_PER_S = 7.292115e-5


def random_tle(random):
    """A low orbit with drag and some eccentricity."""
    tilt, (node, perigee, anomaly) = random.uniform(45, 100), random.uniform(0, 360, 3)
    text = (
        "1 99999U 26001A   26031.00000000  .00001000  00000-0  10000-3 0    1\n"
        f"2 99999 {tilt:8.4f} {node:8.4f} {random.integers(1, 50_000):07} {perigee:8.4f} "
        f"{anomaly:8.4f} {random.uniform(14, 15.5):11.8f}    1\n"
    )
    return edited_tle(text).splitlines()


def by_pyephem(lines, station, moment):
    """The unit vector to the station in the orbit frame, and the satellite's elevation."""
    satellite, observer = ephem.readtle("SAT", *lines), ephem.Observer()
    observer.lat, observer.lon = np.radians([station.latitude_deg, station.longitude_deg])
    observer.elevation, observer.pressure = station.height_m, 0
    lat, lon = observer.lat, observer.lon
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    squeeze = (1 - 1 / 298.257223563) ** 2
    normal_m = 6_378_137 / np.sqrt(1 - (1 - squeeze) * up[2] ** 2)
    ground = up * (normal_m * np.array([1, 1, squeeze]) + station.height_m)

    def place(after_s):
        """Fixed to the Earth."""
        observer.date = (moment + timedelta(seconds=after_s)).replace(tzinfo=None)
        satellite.compute(observer)
        level = np.sin(satellite.az) * east + np.cos(satellite.az) * np.cross(up, east)
        return ground + satellite.range * (
            np.cos(satellite.alt) * level + np.sin(satellite.alt) * up
        )

    velocity, here = (place(2) - place(-2)) / 4, place(0)
    velocity += _SIDEREAL_RAD_PER_S * np.cross([0, 0, 1], here)
    down = -here / np.linalg.norm(here)
    ahead = velocity - down * (velocity @ down)
    ahead /= np.linalg.norm(ahead)
    sight = np.array([ahead, np.cross(down, ahead), down]) @ (ground - here)
    return sight / np.linalg.norm(sight), np.degrees(satellite.alt)


def worst_difference_deg(seeds):
    """Over a day's overpasses of a random orbit and station for each seed, a minute either way."""
    differences, time_s = [], np.array([-60.0, -20, 0, 20, 60])
    for random in map(np.random.default_rng, seeds):
        lines = random_tle(random)
        station = Station(
            random.uniform(-45, 45), random.uniform(-180, 180), random.uniform(0, 2e3)
        )
        orbit = Orbit(Tle("a test", *lines), station)
        for highest in orbit.culminations(EPOCH, 24, 10):
            view = orbit.view(highest, time_s)
            for at, after_s in enumerate(time_s):
                sight, up_deg = by_pyephem(lines, station, highest + timedelta(seconds=after_s))
                apart = np.linalg.norm(sight - view.sight_m[at] / view.range_m[at])
                differences += [np.degrees(apart), abs(up_deg - view.elevation_deg[at])]
    return max(differences)
