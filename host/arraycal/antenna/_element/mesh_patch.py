"""A circular patch over a meshed ground.

Unlike Takahashi's, the Floquet solution here is driven by the electric field as well as the
magnetic: without it, widely spaced holes would lower the resonance twice as far as the closed form,
which is exact for them in air.
"""

import math
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range
from arraycal._values.types import Complexes, Floats
from arraycal.antenna._element.disc import ROOT, Disc, effective_radius_mm, sampled_energy, voltage
from arraycal.antenna._element.limits import check_feed, check_patch, thickness_warnings
from arraycal.antenna._element.mesh import Lattice, Mesh, polarisabilities

MAX_HOLES = 1_000_000
_MATCH_OHM = 50.0
_FLOOR = 1e-6  # patterns stop at -120 dB
_SWEPT_RADII = np.sqrt(np.linspace(0.05, 0.95, 19)) / 2  # in pitches: even steps of open area


@dataclass(frozen=True, eq=False)
class MeshPatch:
    """What a meshed ground does to a patch. Build one with `mesh_patch`.

    Parameters
    ----------
    effective_radius_mm
        The patch's radius, with the fringing field.
    holes
        The number of holes under the patch.
    conducting_fraction
        The share of the ground that is metal.
    resonance_hz
        By model: `solid`, `closed_form`, `floquet` and `floquet_magnetic_only`. A shift too large
        for the closed form is NaN. All the other figures follow from `floquet`.
    polarisability_mm3
        The `magnetic` and `electric` polarisabilities of a hole.
    converged
        Whether the `floquet` result stayed the same under refinement.
    equivalent_permittivity
        The permittivity that gives the same resonance over a solid ground.
    front_to_back_db
        The ratio of the forward radiation to that through the ground.
    directivity_dbi
        The directivity.
    quality_factor
        By loss: `front`, `back`, `conductor`, `dielectric` and `total`.
    efficiency
        The share of the power that is radiated, to the front and the back together.
    feed_mm
        The feed's distance from the centre.
    frequency_hz, impedance_ohm
        Frequencies, and the impedance at that feed for each.
    theta_deg, e_plane_db, h_plane_db
        Angles, and the two patterns. They are 0 dB at broadside.
    sweep
        Columns of results for other hole radii at the same pitch.
    warnings
        What was noticed that may matter.
    """

    effective_radius_mm: float
    holes: int
    conducting_fraction: float
    resonance_hz: dict[str, float]
    polarisability_mm3: dict[str, float]
    converged: bool
    equivalent_permittivity: float
    front_to_back_db: float
    directivity_dbi: float
    quality_factor: dict[str, float]
    efficiency: float
    feed_mm: float
    frequency_hz: Floats
    impedance_ohm: Complexes
    theta_deg: Floats
    e_plane_db: Floats
    h_plane_db: Floats
    sweep: dict[str, Floats]
    warnings: tuple[str, ...]


@public
def mesh_patch(
    *,
    radius_mm: float,
    height_mm: float,
    permittivity: float,
    hole_radius_mm: float,
    pitch_mm: float,
    lattice: Lattice = "triangular",
    feed_mm: float | None = None,
    loss_tangent: float = 0.001,
) -> MeshPatch:
    """Analyse a circular copper patch in its TM11 mode over a thin ground with round holes.

    The model holds for a height and a pitch up to 0.05 wavelength, and takes up to a million holes.

    Parameters
    ----------
    radius_mm
        The patch's radius.
    height_mm, permittivity
        The substrate's thickness and relative permittivity.
    hole_radius_mm
        The radius of each hole.
    pitch_mm
        The distance between the centres of neighbouring holes.
    lattice
        `triangular` or `square`.
    feed_mm
        The feed's distance from the patch's centre. By default, where the resistance is nearest to
        50 Ω.
    loss_tangent
        The substrate's loss tangent.

    Returns
    -------
    MeshPatch
        The resonance, losses, impedance and patterns.

    Notes
    -----
    After Takahashi, "Study on Design and Implementation of Satellite Phased Array Antennas", 2010,
    chapter 2.

    Examples
    --------
    ::

        patch = mesh_patch(radius_mm=30, height_mm=2, permittivity=2, hole_radius_mm=1, pitch_mm=3)
    """
    mesh = Mesh(hole_radius_mm, pitch_mm, lattice)
    check_patch("radius", radius_mm, height_mm, permittivity)
    check_range("[--loss-tangent]", loss_tangent, 0, 0.2)
    _check_mesh(mesh, radius_mm, height_mm)
    if feed_mm is not None:
        check_feed(feed_mm, radius_mm)
    reach_mm = effective_radius_mm(radius_mm, height_mm, permittivity)
    if math.pi * reach_mm**2 / mesh.cell_mm2 > MAX_HOLES:
        raise InputError(
            f"A pitch of {pitch_mm:g} mm puts more than {MAX_HOLES:,} holes under the patch",
            "Give a larger pitch; a mesh this fine acts almost as a solid ground",
        )
    solid = Disc(reach_mm, height_mm, permittivity)
    x, y = mesh.centres(reach_mm)
    magnetic, electric = sampled_energy(x / reach_mm, y / reach_mm, mesh.cell_mm2 / reach_mm**2)

    def closed_form_hz(hole_mm: float) -> float:
        shift = hole_mm**3 * (2 * magnetic - electric) / (3 * height_mm * mesh.cell_mm2)
        return solid.resonance_hz * (1 - shift) if shift < 0.5 else math.nan

    def meshed(alpha_mm3: tuple[float, float]) -> Disc:
        return replace(
            solid,
            magnetic_mm=magnetic * alpha_mm3[0] / mesh.cell_mm2,
            electric_mm=electric * alpha_mm3[1] / mesh.cell_mm2,
        )

    alpha = polarisabilities(mesh, height_mm, permittivity)
    rough = polarisabilities(mesh, height_mm, permittivity, degree=9, orders=28)
    converged = bool(np.allclose(rough, alpha, rtol=0.01, atol=0))
    disc = meshed(alpha)

    losses = disc.quality_factors(loss_tangent)
    q = 1 / sum(1 / each for each in losses.values())
    rim_ohm = q / disc.susceptance_s
    if feed_mm is None:
        places = np.linspace(0, radius_mm, 1001)
        feed_mm = float(np.interp(_MATCH_OHM, rim_ohm * voltage(places / reach_mm) ** 2, places))
    tuning = np.exp(np.linspace(-1, 1, 201) * min(3 / q, 0.25))
    impedance = rim_ohm * voltage(feed_mm / reach_mm) ** 2 / (1 + 1j * q * (tuning - 1 / tuning))

    theta_deg = np.arange(-180.0, 181.0)
    e_plane, h_plane = np.maximum(np.abs(disc.far_field(np.radians(theta_deg))), _FLOOR)
    others = [replace(mesh, hole_radius_mm=hole) for hole in _SWEPT_RADII[::-1] * pitch_mm]
    discs = [meshed(polarisabilities(other, height_mm, permittivity)) for other in others]
    return MeshPatch(
        effective_radius_mm=reach_mm,
        holes=len(x),
        conducting_fraction=mesh.conducting_fraction,
        resonance_hz={
            "solid": solid.resonance_hz,
            "closed_form": closed_form_hz(hole_radius_mm),
            "floquet": disc.resonance_hz,
            "floquet_magnetic_only": replace(disc, electric_mm=0.0).resonance_hz,
        },
        polarisability_mm3={"magnetic": alpha[0], "electric": alpha[1]},
        converged=converged,
        equivalent_permittivity=disc.equivalent_permittivity,
        front_to_back_db=disc.front_to_back_db,
        directivity_dbi=disc.directivity_dbi,
        quality_factor={**losses, "total": q},
        efficiency=q / losses["front"] + q / losses["back"],
        feed_mm=feed_mm,
        frequency_hz=disc.resonance_hz * tuning,
        impedance_ohm=np.asarray(impedance, dtype=np.complex128),
        theta_deg=theta_deg,
        e_plane_db=20 * np.log10(e_plane),
        h_plane_db=20 * np.log10(h_plane),
        sweep={
            "conducting_fraction": np.array([other.conducting_fraction for other in others]),
            "hole_radius_mm": np.array([other.hole_radius_mm for other in others]),
            "closed_form_hz": np.array([closed_form_hz(other.hole_radius_mm) for other in others]),
            "floquet_hz": np.array([each.resonance_hz for each in discs]),
            "front_to_back_db": np.array([each.front_to_back_db for each in discs]),
        },
        warnings=tuple(_warnings(mesh, disc, closed_form_hz(hole_radius_mm), converged)),
    )


def _check_mesh(mesh: Mesh, radius_mm: float, height_mm: float) -> None:
    hole, pitch = mesh.hole_radius_mm, mesh.pitch_mm
    if mesh.lattice not in get_args(Lattice):
        raise InputError(f"There is no lattice '{mesh.lattice}'", "Use triangular or square")
    check_range("[--hole-radius-mm]", hole, 1e-5, 1_000)
    check_range("[--pitch-mm]", pitch, 1e-4, 10_000)
    if 2 * hole >= pitch:
        raise InputError(
            f"Holes of radius {hole:g} mm touch or overlap at a pitch of {pitch:g} mm",
            f"Give a hole radius under {pitch / 2:g} mm, or a larger pitch",
        )
    if pitch > radius_mm:
        raise InputError(
            f"At a pitch of {pitch:g} mm only one hole lies under the patch, which is not a mesh",
            f"Give a pitch well under the patch's radius of {radius_mm:g} mm",
        )
    if pitch > 100 * height_mm:
        raise InputError(
            f"A pitch of {pitch:g} mm is over 100 times the height of {height_mm:g} mm",
            "Check that both are in millimetres, or use a finer mesh",
        )


def _warnings(mesh: Mesh, disc: Disc, closed_form_hz: float, converged: bool) -> list[str]:
    wavelength_mm = 2 * math.pi * disc.radius_mm / ROOT
    warnings = thickness_warnings(disc.height_mm, wavelength_mm)
    if mesh.pitch_mm > wavelength_mm / 20:
        warnings.append(
            f"The pitch is {mesh.pitch_mm / wavelength_mm:.3f} wavelengths, and the models take "
            "the field as even across a cell, which holds to about 0.05. The result depends on "
            "where the holes fall; here one is at the centre"
        )
    if not math.isclose(closed_form_hz, disc.resonance_hz, rel_tol=0.01):
        warnings.append(
            "The closed form is over 1 % out here: it takes each hole as alone in one medium, far "
            "from the patch. Use the Floquet resonance"
        )
    if disc.front_to_back_db < 10:
        warnings.append(
            "The mesh leaks too much to be a small change to a solid ground (front-to-back under "
            "10 dB), so every figure is rough. Use smaller holes or a thicker substrate"
        )
    if not converged:
        warnings.append(
            "The Floquet solution has not converged to 1 %, because the holes nearly touch or are "
            "far wider than the height. Use smaller holes"
        )
    return warnings
