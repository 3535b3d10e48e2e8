"""A moving source in words."""

from collections.abc import Sequence

from arraycal._values.path import Overpass

_ORIGINS = {
    "columns": "the log's angles",
    "look_angles": "the table of look angles",
    "tle": "the TLE",
    "fitted": "the readings",
}
_MOST_LISTED = 8


def overpass_lines(overpasses: Sequence[Overpass]) -> list[str]:
    """How the source moved, the error of the attitude's rate, and what cannot be seen."""
    lines = []
    for number, each in enumerate(overpasses[:_MOST_LISTED], 1):
        which = f"In overpass {number}, the" if len(overpasses) > 1 else "The"
        time = f" in {each.duration_s:.1f} s" if each.duration_s else ""
        origin = _ORIGINS[each.origin]
        line = f"{which} source moved by {each.moved_deg:.1f} degrees{time}, according to {origin}."
        if each.range_change_db:
            line += f" The range changed its level by {each.range_change_db:.2f} dB."
        lines.append(line + _attitude(each))
    if overpasses and overpasses[0].origin != "fitted":
        rates = [each.rate_deg_per_s for each in overpasses if each.rate_deg_per_s]
        clock = f", and a clock that is 1 s out by {max(rates):.2f} degrees" if rates else ""
        lines.append(
            "The fields are for boresight. The readings cannot show a constant error of attitude: "
            f"it would tilt the corrected beam by the same angle{clock}."
        )
    if overpasses and overpasses[0].origin == "tle":
        lines[-1] += " The TLE of another satellite within about 100 km may also go unnoticed."
    return lines


def _attitude(overpass: Overpass) -> str:
    if overpass.rate_error_deg_per_s and overpass.rate_sigma_deg_per_s:
        pairs = zip(overpass.rate_error_deg_per_s, overpass.rate_sigma_deg_per_s, strict=True)
        x, y, z = (f"{value:+z.4f} ± {sigma:.4f}" for value, sigma in pairs)
        return (
            f" The attitude's rate was out by {x}, {y} and {z} degrees a second about x, y and z."
        )
    if overpass.turn_error_deg and overpass.turn_sigma_deg:
        pairs = zip(overpass.turn_error_deg, overpass.turn_sigma_deg, strict=True)
        x, y, z = (f"{value:+z.2f} ± {sigma:.2f}" for value, sigma in pairs)
        return f" The array turned by a further {x}, {y} and {z} degrees about x, y and z."
    return ""
