"""Constants, checks and wording that the four measurements share."""

import numpy as np

from arraycal._values.errors import InputError, check_whole
from arraycal._values.types import Bools, Floats
from arraycal._values.words import frequency_text

FREE_SPACE_OHM = 376.730313
MAX_DRAWS = 100_000


def check_draws(draws: int, seed: int, readings: int) -> None:
    """Refuse a Monte Carlo run that is too small to mean anything, or would take minutes."""
    check_whole("[--draws]", draws, 100, MAX_DRAWS)
    check_whole("[--seed]", seed, 0, 2**32)
    if draws * readings > 2e9:
        raise InputError(
            f"{draws:,} draws of {readings:,} readings are more than the limit of two billion",
            "Lower [--draws], or measure fewer frequencies",
        )


def nearest(frequency_hz: Floats, wanted_hz: float, flag: str) -> int:
    """The index of the measured frequency that is closest to one inside the band."""
    if not 0.999 * frequency_hz[0] <= wanted_hz <= 1.001 * frequency_hz[-1]:
        raise InputError(
            f"{flag} {wanted_hz:g} is outside the measured {span_text(frequency_hz)}",
            f"Give a frequency in hertz, such as {np.median(frequency_hz):.4g}",
        )
    return int(np.abs(frequency_hz - wanted_hz).argmin())


def span_text(frequency_hz: Floats) -> str:
    low, high = frequency_text(frequency_hz[0]), frequency_text(frequency_hz[-1])
    return low if low == high else f"{low} to {high}"


def bands_text(frequency_hz: Floats, where: Bools, most: int = 3) -> str:
    """The runs of frequencies at which `where` holds, for a message."""
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2)
    named = ", ".join(span_text(frequency_hz[start:stop]) for start, stop in edges[:most])
    return named + (f" and {len(edges) - most} more" if len(edges) > most else "")


def flag_warnings(
    frequency_hz: Floats, flags: dict[str, Bools], messages: dict[str, str]
) -> list[str]:
    """A message for each flag that is raised anywhere, with its bands put in place of `{}`."""
    return [
        messages[name].format(bands_text(frequency_hz, where))
        for name, where in flags.items()
        if where.any()
    ]
