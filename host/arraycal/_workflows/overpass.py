"""From the options of an overpass to the path of the source in each log."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from arraycal._tables.look_angles import read_attitudes, read_look_angles
from arraycal._tables.tle import read_tle
from arraycal._values.errors import InputError, check_unused
from arraycal._values.frames import Series, in_array_frame
from arraycal._values.orbit import Station, three_numbers, zoned_time
from arraycal._values.path import PathOrigin, SourcePath, Timeline, angles_deg
from arraycal._values.readings import Readings
from arraycal._values.types import Floats

if TYPE_CHECKING:
    from arraycal._planning.orbit import Orbit

_GIVE_LAYOUT = "Give [--grid with --spacing-wavelengths, or --positions]"
_NO_LAYOUT = (
    "The log's theta and phi change from row to row, and were not used, because the layout is not "
    "known. If they are the source's direction, give --grid or --positions."
)
_NO_ZONE = (
    "The log's times have no zone, and were taken to be UTC. If they are not, give --recorded-at."
)
_OLD = (
    "The TLE is {:.1f} days from the run, and may give the station's direction wrongly by half a "
    "degree. The corrected beam would be out by as much. Give a TLE from nearer the run."
)


def orbit_of(options: Any) -> "Orbit | None":
    """From the `OrbitOptions`."""
    from arraycal._planning.orbit import Orbit

    if (options["tle"] is None) != (options["station"] is None):
        raise InputError(
            "An orbit gives no direction without a station, nor a station without an orbit",
            "Give both [--tle] and [--station]",
        )
    if options["tle"] is None:
        return None
    return Orbit(read_tle(Path(options["tle"])), Station.of(options["station"]))


def mounting_of(options: Any) -> tuple[float, float, float]:
    given = (0, 0, 0) if options["mounting"] is None else options["mounting"]
    return three_numbers(given, "[--mounting]", "ROLL,PITCH,YAW in degrees, as in 0,0,90")


@dataclass(frozen=True, eq=False)
class Geometry:
    """What the user said of the source's motion. `options` are `solve`'s."""

    orbit: "Orbit | None"
    look_angles: Series | None
    attitudes: Series | None
    recorded_at: datetime | None
    options: Any

    @classmethod
    def of(cls, options: Any) -> "Geometry":
        angles, attitudes, start = (options[n] for n in ("look_angles", "attitudes", "recorded_at"))
        if angles is not None and options["tle"] is not None:
            raise InputError("The source's path is given twice", "Give [--tle] or [--look-angles]")
        if (angles is not None or options["tle"] is not None) and options["positions"] is None:
            raise InputError("A moving source needs the layout of the array", _GIVE_LAYOUT)
        mounting_of(options)
        return cls(
            orbit_of(options),
            None if angles is None else read_look_angles(Path(angles)),
            None if attitudes is None else read_attitudes(Path(attitudes)),
            None if start is None else zoned_time(start, "[--recorded-at]"),
            options,
        )

    @property
    def is_moving(self) -> bool:
        return bool(self.orbit or self.look_angles)

    def doppler_hz(self, start: datetime | None, time_s: Floats, centre_hz: float) -> Floats | None:
        """See `ground.doppler.Doppler`."""
        start, frequency_hz = self.recorded_at or start, centre_hz or self.options["frequency_hz"]
        if not (self.orbit and start and frequency_hz):
            return None
        return self.orbit.doppler_hz(start, time_s, frequency_hz)

    def with_paths(self, files: Sequence[Sequence[Readings]]) -> list[list[Readings]]:
        """The logs of each file, with the path in the array's frame wherever the source moved."""
        if self.recorded_at and len(files) > 1:
            raise InputError(
                "[--recorded-at] is the time of one log, and there are several",
                "Put dates and times with a zone in the logs themselves",
            )
        return [[self._with_path(log) for log in logs] for logs in files]

    def _with_path(self, log: Readings) -> Readings:
        origin: PathOrigin = "tle" if self.orbit else "look_angles" if self.is_moving else "columns"
        if not self.is_moving and not log.path:
            names = "mounting", "attitudes", "recorded_at"
            check_unused("a source that stands still", {n: self.options[n] for n in names})
            return log
        if self.options["positions"] is None:
            return replace(log, path=None, warnings=(*log.warnings, _NO_LAYOUT))
        warnings: list[str] = []
        if self.orbit:
            sights, warnings = self._from_orbit(self.orbit, log)
        elif self.look_angles:
            sights = self.look_angles.at(self._timeline(log))
        else:
            assert log.path
            sights = log.path.directions * log.path.ranges[:, None]
        if self.attitudes:
            sights = self.attitudes.turned(sights, self._timeline(log))
        path = SourcePath.of(
            origin, in_array_frame(sights, mounting_of(self.options)), log.timeline
        )
        if (theta_deg := angles_deg(path.directions)[:, 0].max()) > 90:
            raise InputError(
                f"In {log.name}, the source is behind the array, {theta_deg:.0f} degrees from "
                "boresight",
                "Check the directions, and any [--mounting] or [--attitudes]",
            )
        return replace(log, path=path, warnings=(*log.warnings, *warnings))

    def _from_orbit(self, orbit: "Orbit", log: Readings) -> tuple[Floats, list[str]]:
        timeline = self._timeline(log)
        if not (start := timeline.start):
            raise InputError(
                f"{log.name} does not give its date, or not in a form that has one meaning, and a "
                "TLE needs it",
                "Give the date and time of its first row with [--recorded-at]",
            )
        sights = orbit.checked_view(start, timeline.time_s).sight_m
        age_days = orbit.old_by_days(start + timedelta(seconds=float(timeline.time_s[0])))
        return sights, [_NO_ZONE] * (not start.tzinfo) + [_OLD.format(age_days)] * bool(age_days)

    def _timeline(self, log: Readings) -> Timeline:
        if log.timeline is None:
            raise InputError(
                f"{log.name} does not say when each reading was taken",
                "Give it a column of times, or columns theta_deg and phi_deg and no other path",
            )
        return replace(log.timeline, start=self.recorded_at or log.timeline.start)


def placed(log: Readings, positions: Floats | None, phase_sign: int | None) -> Readings:
    """With what the path needs to know of the array."""
    if not log.path:
        return log
    if positions is None:
        raise InputError("A moving source needs the layout of the array", _GIVE_LAYOUT)
    if log.off is not None and np.all(np.count_nonzero(~log.off, axis=1) <= 1):
        raise InputError(
            "Elements that are read one at a time cannot be followed with a moving source",
            "Measure with all of them on, as in [--method coded]",
        )
    return replace(log, path=replace(log.path, positions=positions, sign=phase_sign or 0))
