"""An array in service: its pickup antenna, its change with temperature, and its traffic beams."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arraycal_hil._errors import SimulatorError
from arraycal_hil._world.elements import Complexes, phasor, positions
from arraycal_hil._world.settings import ArraySettings

_NEAREST_WAVELENGTHS = 0.1  # nearer than this, an element is no point source


def pickup_coupling(settings: ArraySettings) -> Complexes:
    """What the path to the pickup multiplies each field by: a spherical wave, with an rms of 1."""
    assert settings.pickup_wavelengths
    places = positions(settings)
    places = places - (places.min(axis=0) + places.max(axis=0)) / 2
    x, y, z = settings.pickup_wavelengths
    distance = np.hypot(np.hypot(places[:, 0] - x, places[:, 1] - y), z)
    if distance.min() < _NEAREST_WAVELENGTHS:
        raise SimulatorError("The pickup touches an element", "Raise its z in pickup_wavelengths")
    coupling = phasor(-20 * np.log10(distance), -360 * distance)
    return np.asarray(coupling / np.sqrt(np.mean(np.abs(coupling) ** 2)))


def draw_warming(settings: ArraySettings, random: np.random.Generator) -> NDArray[np.float64]:
    """Each element's dB and degrees for one kelvin: 2 × elements."""
    level, phase, of_chips = random.standard_normal((3, settings.elements))
    chip = np.arange(settings.elements) // settings.chip_elements
    deg_per_k = settings.chip_deg_per_k * of_chips[chip] + settings.element_deg_per_k * phase
    return np.array([settings.element_db_per_k * level, deg_per_k])


def steered_states(
    settings: ArraySettings, fields: Complexes, directions_deg: ArrayLike
) -> NDArray[np.uint8]:
    """A row of states for each theta and phi, which co-phases `fields` with ideal shifters."""
    theta, phi = np.radians(np.atleast_2d(np.asarray(directions_deg, dtype=float))).T
    toward = np.sin(theta)[:, None] * np.column_stack([np.cos(phi), np.sin(phi)])
    cycles = toward @ positions(settings).T + np.angle(fields) / (2 * np.pi)
    states = np.rint(-settings.phase_sign * cycles * settings._states) % settings._states
    return np.asarray(states, dtype=np.uint8)
