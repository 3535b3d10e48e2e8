"""A satellite's orbit, a station's place and an array's mounting, as the user gives them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from arraycal._values.errors import InputError, check_range


@dataclass(frozen=True)
class Tle:
    """The two lines, and the file that they came from."""

    file: str
    first: str
    second: str


@dataclass(frozen=True)
class Station:
    """On the WGS 84 ellipsoid. North and east are positive."""

    latitude_deg: float
    longitude_deg: float
    height_m: float

    @classmethod
    def of(cls, given: str | Sequence[float]) -> "Station":
        station = cls(*three_numbers(given, "[--station]", "LAT,LON,METRES, as in 35.68,139.69,40"))
        check_range("The latitude of [--station]", station.latitude_deg, -90, 90)
        check_range("The longitude of [--station]", station.longitude_deg, -180, 360)
        check_range("The height in metres of [--station]", station.height_m, -500, 20_000)
        return station


def three_numbers(given: str | Sequence[float], name: str, form: str) -> tuple[float, float, float]:
    try:
        first, second, third = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        first = second = third = np.nan
    if not np.isfinite([first, second, third]).all():
        raise InputError(f"{name} is not three numbers", f"Give {form}")
    return first, second, third


def zoned_time(given: str | datetime, name: str) -> datetime:
    """A time that the user typed. It must have a zone, as a guess could be hours out."""
    try:
        moment = datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        moment = None
    if moment is None or moment.utcoffset() is None or not 1957 <= moment.year <= 2200:
        raise InputError(
            f"{name} is not a date and time with a zone",
            "Give it like 2026-01-31T14:05:09Z for UTC, or 2026-01-31T23:05:09+09:00",
        )
    return moment


def in_utc(moment: datetime) -> datetime:
    """A time with no zone is taken to be UTC."""
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def utc_text(moment: datetime) -> str:
    return f"{in_utc(moment):%Y-%m-%dT%H:%M:%S}Z"
