"""Changes that elements share: a tilt, or a chip."""

import csv

import numpy as np
import pytest

import arraycal
from arraycal import grid_positions
from arraycal_hil import Fault
from support.arrays import new_world, plan_for, read
from support.changes import flagged
from support.planted import planted_fields, result_of


def against_baseline(world, later, layout):
    baseline = arraycal.solve(read(world, plan_for(world, "coded")))
    return arraycal.solve(
        read(later(world), plan_for(world, "coded")), baseline=baseline, positions=layout
    )


def with_drifts(world, elements, deg):
    for element in elements:
        world.plant(Fault(element=element, kind="drift", deg=deg))
    return world


@pytest.mark.parametrize(("columns", "rows", "theta_deg"), [(8, 1, 3.8), (8, 4, 2), (16, 1, 20)])
def test_a_moved_source_is_a_tilt_and_the_elements_are_judged_on_the_rest(columns, rows, theta_deg):
    world = new_world(1, elements=columns * rows, columns=columns, element_snr_db=30)

    def moved(world):
        return with_drifts(world, [2], 60).seen(theta_deg=theta_deg, phi_deg=40 * (rows > 1))

    result = against_baseline(world, moved, grid_positions(columns, rows, 0.5))
    assert result.tilt_deg == pytest.approx(theta_deg, abs=0.3)
    assert flagged(result.elements) == {2: "drifted"}
    assert result.elements[2].change_deg == pytest.approx(60, abs=5)


def test_compare_takes_a_tilt_out_if_it_has_the_layout():
    world = new_world(3, elements=8, columns=8, element_snr_db=30)
    results = [
        arraycal.solve(read(each, plan_for(world, "coded")))
        for each in (world, world.seen(theta_deg=6, phi_deg=0))
    ]
    comparison = arraycal.compare(results, positions=grid_positions(8, 1, 0.5))
    assert comparison.healthy
    assert "had turned by 6." in comparison.warnings[0] or "by 5.9" in comparison.warnings[0]
    assert not arraycal.compare(results).healthy


@pytest.mark.parametrize("layout", [grid_positions(16, 1, 0.5), None], ids=["line", "no layout"])
def test_a_chip_that_drifts_is_one_line_and_no_tilt(layout):
    world = new_world(2, element_snr_db=30)
    result = against_baseline(world, lambda world: with_drifts(world, range(12, 16), 25), layout)
    assert (result.tilt_deg, list(flagged(result.elements))) == (None, [12, 13, 14, 15])
    assert "elements 12, 13, 14 and 15 changed together" in result.warnings[-1]


def test_a_real_phasers_saved_calibrations_differ_by_tilts(outside_data):
    runs = {}
    with (outside_data / "real" / "phaser-calibrations.csv").open() as file:
        for row in csv.DictReader(file):
            field = 10 ** (float(row["amplitude_db"]) / 20) * np.exp(
                1j * np.radians(float(row["phase_deg"]))
            )
            runs.setdefault(row["run"], []).append(field)
    first, *others = (planted_fields(np.array(each), 0.03) for each in runs.values())
    layout, baseline = grid_positions(8, 1, 0.5), result_of(first)
    tilted = [result_of(each, baseline=baseline, positions=layout) for each in others]
    tilted = [each for each in tilted if each.tilt_deg]
    assert len(tilted) >= 3
    assert all(abs(e.change_deg) < 10 for each in tilted for e in each.elements)
