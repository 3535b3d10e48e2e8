"""The Floquet solution, against physics that it does not use."""

import math
import runpy
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import zeta

from arraycal.antenna import mesh_patch
from arraycal.antenna._element.mesh import Mesh, polarisabilities

LATTICES = ["triangular", "square"]
FAR_MM = 1e4


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("permittivity", [1, 3.38])
def test_widely_spaced_holes_have_bethes_polarisabilities(lattice, permittivity):
    magnetic, electric = polarisabilities(Mesh(0.5, 50, lattice), FAR_MM, permittivity)
    assert magnetic == pytest.approx(4 / 3 * 0.5**3, rel=1e-5)
    interface = 2 * permittivity / (permittivity + 1)
    assert electric == pytest.approx(2 / 3 * 0.5**3 * interface, rel=1e-5)


@pytest.mark.parametrize(("lattice", "sum_of_cubes"), [("triangular", 11.0342), ("square", 9.0336)])
def test_neighbours_add_the_field_of_a_lattice_of_dipoles(lattice, sum_of_cubes):
    magnetic, electric = polarisabilities(Mesh(1, 20, lattice), FAR_MM, 1)
    field = sum_of_cubes / (math.pi * 20**3)
    assert 3 / 4 - 1 / magnetic == pytest.approx(field / 2, rel=0.005)
    assert 3 / 2 - 1 / electric == pytest.approx(field, rel=0.005)


def test_the_patch_adds_the_field_of_a_row_of_images():
    magnetic, _ = polarisabilities(Mesh(1, 1000, "square"), 10, 1)
    assert 1 / magnetic - 3 / 4 == pytest.approx(zeta(3) / (math.pi * 20**3), rel=0.01)


@pytest.mark.parametrize("lattice", LATTICES)
def test_it_converges_even_for_close_holes(lattice):
    mesh = Mesh(0.47, 1, lattice)
    best = polarisabilities(mesh, 0.6, 1.07, degree=25, orders=100)[0]
    errors = [
        abs(polarisabilities(mesh, 0.6, 1.07, degree=degree, orders=orders)[0] / best - 1)
        for degree, orders in [(1, 10), (5, 20), (13, 40)]
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 5e-4


@settings(max_examples=15)
@given(st.floats(0.01, 0.48), st.floats(0.02, 5), st.floats(1, 12), st.sampled_from(LATTICES))
def test_more_room_for_the_field_raises_the_polarisability(radius, height, permittivity, lattice):
    def magnetic(radius, height):
        return polarisabilities(Mesh(radius, 1, lattice), height, permittivity)[0]

    assert 0 < magnetic(0.9 * radius, height) < magnetic(radius, height)
    assert magnetic(radius, height) < magnetic(radius, 2 * height) * (1 + 1e-9)


@pytest.mark.parametrize(("lattice", "permittivity"), [("triangular", 1.07), ("square", 3.38)])
def test_a_full_wave_solution_in_another_basis_agrees(lattice, permittivity, monkeypatch):
    folder = Path(__file__).parents[4] / "benchmarks"
    monkeypatch.syspath_prepend(folder)  # as for a script, which imports its neighbours
    benchmark = runpy.run_path(folder / "element.py")
    patch = mesh_patch(
        radius_mm=35,
        height_mm=1,
        permittivity=permittivity,
        hole_radius_mm=0.65,
        pitch_mm=1.6,
        lattice=lattice,
    )
    mesh = Mesh(0.65, 1.6, lattice)
    alternative = benchmark["extrapolated_permittivity"](patch, mesh, 1, permittivity, modes=6)
    rise = patch.equivalent_permittivity - permittivity
    assert rise == pytest.approx(alternative - permittivity, rel=0.04)
