"""Readings that cannot fix the fields must say so, and say what would."""

import numpy as np
import pytest

from arraycal import InputError, Readings, make_plan, solve
from support.arrays import PERFECT, THESIS, Errors, campaign, new_world, plan_for, read, read_rows


def assert_unresolved(readings, words):
    for element in solve(readings).elements:
        assert (element.status, element.correction_state) == ("unresolved", None)
        assert words in element.reason


@pytest.mark.parametrize("method", ["rev", "coded"])
def test_two_elements(method):
    world = new_world(elements=2, amplitude_spread_db=3)
    assert_unresolved(read(world, plan_for(world, method)), "two elements")


def test_steering_ramps_of_perfect_shifters():
    rows = np.array([(n + m * np.arange(4)) % 32 for n in range(0, 32, 4) for m in range(32)])
    assert_unresolved(read_rows(new_world(1, elements=4, **PERFECT), rows), "equally well")


def test_rows_that_only_flip_signs():
    rows = 16 * np.random.default_rng(0).integers(0, 2, (120, 8))
    assert_unresolved(read_rows(new_world(elements=8), rows), "equally well")


def test_too_few_readings():
    world = new_world()
    assert_unresolved(read(world, plan_for(world, "coded", readings_per_element=3)), "Take more")


@pytest.mark.parametrize("method", ["rev", "multi", "coded"])
@pytest.mark.parametrize("noise_db", [0, 0.3])
def test_power_that_does_not_respond(method, noise_db):
    plan = make_plan(method, 12, 5)
    power_dbm = np.random.default_rng(0).normal(-60, noise_db, plan.count)
    assert_unresolved(Readings.from_rows(plan, power_dbm), "does not follow the states")


def with_a_lost_row(world, method, lost_at, **options):
    plan = plan_for(world, method, **options)
    power_dbm = world.power_dbm(plan.rows())
    late = np.append(np.delete(power_dbm, int(lost_at * plan.count)), power_dbm[-1])
    return solve(Readings.from_rows(plan, late))


@pytest.mark.parametrize("method", ["rev", "multi", "coded"])
def test_rows_out_of_step_with_their_states(method):
    result = with_a_lost_row(new_world(elements=24), method, 0.5, base=None)
    assert {element.status for element in result.elements} == {"unresolved"}


def test_a_slip_in_a_co_phased_sweep_shows_in_the_sum_of_the_fields():
    world = new_world(elements=24)
    result = with_a_lost_row(world, "rev", 0.5)
    assert all("out of step" in element.reason for element in result.elements[12:])
    # From the very start, it only turns every element alike.
    errors = Errors.of(with_a_lost_row(world, "rev", 0), world.fields)
    assert errors.worst_sigmas < 4


@pytest.mark.parametrize("per_element", [16, 32])
def test_poor_shifters_are_not_taken_for_a_slip(per_element):
    errors = campaign(3, "rev", {"readings_per_element": per_element}, elements=64, **THESIS)
    assert errors.share == 1


def test_a_turn_in_which_the_signal_dropped_out_spoils_no_other():
    world = new_world()
    plan = plan_for(world, "rev")
    power_dbm = world.power_dbm(plan.rows())
    power_dbm[66:90] = np.random.default_rng(0).normal(-75, 3, 24)
    result = solve(Readings.from_rows(plan, power_dbm))
    assert "drops out" in result.elements[2].reason
    errors = Errors.of(result, world.fields)
    assert errors.share == 15 / 16
    assert errors.worst_sigmas < 4


def test_milliwatts_that_were_taken_for_dbm():
    world = new_world(elements=8, element_snr_db=35)
    plan = plan_for(world, "rev")
    power_mw = 10 ** (world.power_dbm(plan.rows()) / 10 + 4)
    assert_unresolved(Readings.from_rows(plan, power_mw), "as mW")


def test_a_log_of_half_the_elements_is_not_taken_for_a_wrong_scale():
    world = new_world(element_snr_db=35)
    rows = plan_for(world, "rev").rows()[:256]
    result = solve(Readings.from_rows(rows[:, :8], world.power_dbm(rows), bits=5))
    assert Errors.of(result, world.fields[:8]).share == 1


def test_an_element_that_never_moved_spoils_no_other():
    world = new_world(elements=10)
    rows = np.random.default_rng(0).integers(0, 32, (100, 10))
    rows[:, 3] = 7
    result = solve(read_rows(world, rows))
    assert "never moved" in result.elements[3].reason
    errors = Errors.of(result, world.fields)
    assert errors.share == 0.9
    assert errors.worst_sigmas < 4


@pytest.mark.parametrize("method", ["rev", "coded"])
def test_nothing_wrong_is_called_ok_from_a_hard_start(method):
    found = []
    for seed in range(25):
        world = new_world(seed, elements=4 + seed % 9, element_snr_db=15)
        plan = plan_for(world, method, base=None, readings_per_element=32 if method == "rev" else 5)
        found.append(Errors.of(solve(read(world, plan)), world.fields))
    errors = Errors.pooled(found)
    assert errors.share > 0.6
    assert errors.worst_sigmas < 5


def test_fourier_refuses_what_is_not_a_sweep():
    world = new_world()
    with pytest.raises(InputError, match="--estimator fit"):
        solve(read(world, plan_for(world, "coded")), estimator="fourier")


def test_a_sweep_from_a_null():
    plan = make_plan("rev", 8, 4, base=list(range(0, 16, 2)))
    field = np.exp(2j * np.pi * plan.rows() / 16).sum(axis=1) + 0.1
    field += 0.03 * np.random.default_rng(0).standard_normal(2 * plan.count).view(complex)
    assert_unresolved(Readings.from_rows(plan, 20 * np.log10(np.abs(field))), "all but cancel")


def test_an_element_that_was_read_in_two_states():
    world = new_world(elements=8)
    rows = plan_for(world, "rev").rows()
    rows[:32, 0] = np.where(np.arange(32) % 2, rows[40, 0], (rows[40, 0] + 16) % 32)
    result = solve(read_rows(world, rows))
    assert "too few states" in result.elements[0].reason
    assert Errors.of(result, world.fields).share == 7 / 8


def test_a_run_with_too_many_outliers():
    world = new_world(elements=8, element_snr_db=40, **PERFECT)
    plan = plan_for(world, "rev")
    power_dbm = world.power_dbm(plan.rows()) + 20 * (np.arange(plan.count) % 4 == 1)
    assert_unresolved(Readings.from_rows(plan, power_dbm), "Too many")


def test_a_long_coded_run_with_reversed_bits(monkeypatch):
    monkeypatch.setattr("arraycal._fit.solver.MOST_IN_A_BLOCK", 100)
    world = new_world(elements=31, bits=3, reversed_bits=True)
    assert_unresolved(read(world, plan_for(world, "coded")), "reverse order")


def test_too_many_elements_in_rows_with_a_pattern():
    rows = (np.arange(1200)[:, None] * np.arange(1101) // 7 % 32).astype(np.uint8)
    power_dbm = np.random.default_rng(0).normal(-60, 3, len(rows))
    assert_unresolved(Readings.from_rows(rows, power_dbm, bits=5), "at most 1,100 elements")


def test_a_fit_that_is_stopped_before_it_settles(monkeypatch):
    monkeypatch.setattr("arraycal._fit.solver.solve.__defaults__", (1, np.inf))
    world = new_world(span_deg=300)
    assert_unresolved(read(world, plan_for(world, "states", readings_per_element=40)), "no answer")


def test_two_roots_that_the_sum_cannot_choose_between():
    world = new_world(122)
    result = solve(read(world, plan_for(world, "rev", base=None)))
    assert any("Two fields fit" in element.reason for element in result.elements)
