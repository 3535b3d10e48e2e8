"""Where the elements are, and what that does to their fields.

Positions are rows of x, y, z in wavelengths, and the array looks along +z. Time goes as
exp(+jωt), so a path of d wavelengths rotates a field by -360·d degrees.
"""

import math
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from arraycal._values.boundary import public
from arraycal._values.errors import InputError, as_integer, check_range
from arraycal._values.types import MAX_ELEMENTS, Complexes, Floats

_FARTHEST_WAVELENGTHS = 1e12  # past this, a double no longer holds the phase
_NEAREST_PROBE_WAVELENGTHS = 0.1


@public
def grid_positions(
    columns: SupportsIndex, rows: SupportsIndex, spacing_wavelengths: float
) -> Floats:
    """Give the positions of a rectangular grid that is centred on the origin.

    Parameters
    ----------
    columns, rows
        The number of elements along x, and along y.
    spacing_wavelengths
        The distance between neighbours.

    Returns
    -------
    ndarray
        A row of x, y and z in wavelengths for each element. They are numbered along x, row after
        row.

    Examples
    --------
    ::

        positions = grid_positions(4, 4, 0.5)
    """
    columns = as_integer("The number of columns", columns)
    rows = as_integer("The number of rows", rows)
    check_range("The number of columns", columns, 1, MAX_ELEMENTS)
    check_range("The number of rows", rows, 1, MAX_ELEMENTS)
    if not 0 < spacing_wavelengths < _FARTHEST_WAVELENGTHS:
        raise InputError(
            f"A spacing of {spacing_wavelengths:g} wavelengths is out of range",
            "Give the distance between neighbours, such as 0.5",
        )
    row, column = np.divmod(np.arange(columns * rows), columns)
    places = [column - (columns - 1) / 2, row - (rows - 1) / 2, np.zeros(len(row))]
    return np.asarray(spacing_wavelengths * np.column_stack(places))


def checked_positions(positions: ArrayLike, elements: int) -> Floats:
    """Rows of x, y, z from rows of x, y or x, y, z."""
    places = np.asarray(positions, dtype=np.float64)
    if places.shape not in ((elements, 2), (elements, 3)) or not _in_range(places):
        raise InputError(
            f"The positions do not place {elements:,} elements",
            "Give finite x, y or x, y, z in wavelengths for each element",
        )
    return np.pad(places, ((0, 0), (0, 3 - places.shape[1])))


def direction(theta_deg: float, phi_deg: float) -> Floats:
    """The unit vector `theta_deg` from +z, in the plane `phi_deg` from +x toward +y."""
    if not (abs(theta_deg) <= 90 and abs(phi_deg) <= 360):
        raise InputError(
            f"The direction theta {theta_deg:g}, phi {phi_deg:g} degrees is out of range",
            "Give theta from -90 to 90 degrees off boresight, and phi from -360 to 360",
        )
    theta, phi = math.radians(theta_deg), math.radians(phi_deg)
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def probe_path(positions: Floats, probe: ArrayLike) -> Complexes:
    """What the path to a probe multiplies each field by, relative to the median path."""
    place = np.asarray(probe, dtype=np.float64)
    if place.shape != (3,) or not _in_range(place):
        raise InputError("The probe's position is not three finite numbers", "Give its x, y and z")
    distance = np.linalg.norm(positions - place, axis=1)
    if distance.min() < _NEAREST_PROBE_WAVELENGTHS:
        raise InputError(
            f"The probe is within {_NEAREST_PROBE_WAVELENGTHS} wavelengths of an element",
            "Check its position and units; z is its height over the array",
        )
    middle = np.median(distance)
    return np.asarray(middle / distance * np.exp(-2j * np.pi * (distance - middle)))


def _in_range(places: Floats) -> bool:
    return bool(np.all(np.abs(places) < _FARTHEST_WAVELENGTHS))
