"""What the cavity model asks of any patch."""

from arraycal._values.errors import InputError, check_range
from arraycal._values.types import LIGHT_M_PER_S

LIGHT_MM_PER_S = LIGHT_M_PER_S * 1e3
_THICKEST = 0.05  # of a wavelength in the substrate


def check_patch(name: str, size_mm: float, height_mm: float, permittivity: float) -> None:
    check_range(f"[--{name}-mm]", size_mm, 0.1, 10_000)
    check_range("[--height-mm]", height_mm, 0.001, 1_000)
    check_range("[--permittivity]", permittivity, 1, 200)
    if height_mm > size_mm / 2:
        raise InputError(
            f"A height of {height_mm:g} mm is over half the {name} of {size_mm:g} mm, "
            "so the patch is not a thin cavity",
            "Check that both are in millimetres, or use a full-wave solver",
        )


def check_feed(feed_mm: float, edge_mm: float) -> None:
    if not 0 < feed_mm <= edge_mm:
        raise InputError(
            f"A feed at {feed_mm:g} mm is off the patch or at its centre",
            f"Give its distance from the centre, above 0 and up to {edge_mm:g} mm",
        )


def thickness_warnings(height_mm: float, wavelength_mm: float) -> list[str]:
    """`wavelength_mm` is in the substrate."""
    if height_mm <= _THICKEST * wavelength_mm:
        return []
    return [
        f"The substrate is {height_mm / wavelength_mm:.3f} wavelengths thick, and the cavity model "
        f"holds to about {_THICKEST}. Confirm the design with a full-wave solver"
    ]
