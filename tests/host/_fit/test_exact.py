"""With no noise, each estimator must give back what was planted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arraycal import Readings, make_plan, solve
from support.arrays import PERFECT, Errors, co_phased, new_world, plan_for, read, read_rows

CLEAN = {**PERFECT, "element_snr_db": np.inf}
WAYS = [
    ("rev", "fit"),
    ("rev", "fourier"),
    ("multi", "fit"),
    ("multi", "fourier"),
    ("coded", "fit"),
]


def assert_exact(result, truth):
    errors = Errors.of(result, truth)
    assert errors.share == 1
    assert np.abs(errors.deg).max() < 0.02
    assert np.abs(errors.db).max() < 0.005


def readings_of(fields, plan):
    total = np.exp(2j * np.pi * plan.rows() / (1 << plan.bits)) @ fields
    return Readings.from_rows(plan, 20 * np.log10(np.abs(total)))


@given(st.sampled_from(WAYS), st.integers(5, 21), st.integers(3, 6), st.integers(0, 1000))
@settings(max_examples=25)
def test_any_size_is_recovered_with_a_last_group_that_is_not_full(way, elements, bits, seed):
    world = new_world(seed, elements=elements, bits=bits, **CLEAN)
    result = solve(read(world, plan_for(world, way[0])), estimator=way[1])
    assert_exact(result, world.fields)


@pytest.mark.parametrize("estimator", ["fit", "fourier"])
def test_an_element_stronger_than_all_the_rest_takes_the_second_root(estimator):
    fields = np.array([2.0, 0.9 * np.exp(1j), 0.8 * np.exp(-2j), 1.1 * np.exp(0.4j)])
    assert abs(fields[0]) > abs(fields[1:].sum())
    assert_exact(solve(readings_of(fields, make_plan("rev", 4, 5)), estimator=estimator), fields)


@pytest.mark.parametrize("seed", range(6))
def test_the_sum_rule_picks_the_roots_of_an_uncalibrated_array(seed):
    world = new_world(seed, elements=8, **CLEAN)
    assert_exact(solve(read(world, make_plan("rev", 8, 5))), world.fields)


def test_the_fourier_estimate_is_the_published_formula():
    world = new_world(elements=12, element_snr_db=15)
    base = np.array(co_phased(world))
    readings = read(world, plan_for(world, "rev"))
    power, turn = readings.power_mw.reshape(12, 32), 2 * np.pi * np.arange(32) / 32
    alpha, c, s = (power @ basis / 16 for basis in (turn**0, np.cos(turn), np.sin(turn)))
    r = np.sqrt((alpha + 2 * np.hypot(c, s)) / (alpha - 2 * np.hypot(c, s)))
    z = (r - 1) / (r + 1) * np.exp(1j * np.arctan2(-s, c))
    assert_exact(solve(readings, estimator="fourier"), z / (1 + z) / np.exp(1j * turn[base]))


@pytest.mark.parametrize("method", ["rev", "coded"])
def test_a_lagging_shifter_changes_the_phases_and_not_the_corrections(method):
    world = new_world(phase_sign=-1, **CLEAN)
    readings = read(world, plan_for(world, method))
    told, untold = solve(readings, phase_sign=-1), solve(readings)
    assert_exact(told, world.fields)
    assert_exact(untold, world.fields.conj())
    states = [element.correction_state for element in told.elements]
    assert states == [element.correction_state for element in untold.elements]
    assert world.gain_db(states) > -0.02


def test_rows_of_anyone_s_own_making_solve_in_any_order():
    world, random = new_world(elements=11, **CLEAN), np.random.default_rng(0)
    assert_exact(solve(read_rows(world, random.integers(0, 32, (90, 11)))), world.fields)
    shuffled = random.permutation(plan_for(world, "multi").rows())
    result = solve(read_rows(world, shuffled))
    assert result.method == "multi"
    assert_exact(result, world.fields)


def test_the_transform_gives_the_answer_of_the_written_out_matrix():
    world = new_world(elements=300)
    readings = read(world, plan_for(world, "coded"))
    rows = Readings.from_rows(readings.states.rows(), 10 * np.log10(readings.power_mw), bits=5)
    fast, plain = (Errors.of(solve(each), world.fields) for each in (readings, rows))
    assert fast.deg == pytest.approx(plain.deg, abs=0.05)
    assert np.mean(fast.sigma_deg) == pytest.approx(np.mean(plain.sigma_deg), rel=0.1)


@pytest.mark.parametrize("method", ["multi", "coded"])
def test_a_known_shifter_table_removes_its_errors(method):
    world = new_world(state_error_db=1, state_error_deg=10, element_snr_db=np.inf)
    readings = read(world, plan_for(world, method))
    assert np.abs(Errors.of(solve(readings), world.fields).deg).max() > 2
    shapes = world.tables / world.fields[:, None]
    assert_exact(solve(readings, shifter_table=shapes), world.fields)
