"""Each allowance that keeps the error bars true, on a run that needs it."""

import numpy as np
import pytest
from numpy.random import default_rng

from arraycal import Readings, make_plan, solve
from arraycal._fit import covariance
from arraycal._fit.checks.alternatives import alternative_to
from arraycal._fit.fit import Case
from arraycal._fit.significance import FALSE_ALARM_RATE
from arraycal._fit.solver import Fit
from support.arrays import PERFECT, Errors, new_world, plan_for, read, read_rows, rms
from support.planted import column
from support.tapers import trimmed_world


def fit_of(readings):
    return Case.of(readings, "fit", False, None, None).solved()[1].fit


def test_few_degrees_of_freedom_give_the_variance_of_student_s_t(monkeypatch):
    world = new_world(elements=4)
    fit, found = fit_of(read(world, plan_for(world, "coded"))), []
    for dof in (4, 1e9):
        monkeypatch.setattr(Fit, "residual_dof", dof)
        found.append(covariance.variances(fit))
    assert found[0] == pytest.approx(2 * found[1])


def test_a_level_that_differs_in_each_turn_is_in_the_amplitudes_error_bars():
    found = []
    for seed in range(6):
        world, random = (
            new_world(seed, elements=24, element_snr_db=50, **PERFECT),
            default_rng(seed),
        )
        plan = plan_for(world, "rev")
        power_dbm = world.power_dbm(plan.rows()) + np.repeat(random.normal(0, 0.3, 24), 32)
        found.append(Errors.of(solve(Readings.from_rows(plan, power_dbm)), world.fields))
    assert max(Errors.pooled(found).ratios) < 1.3


def test_one_rough_turn_blurs_the_reference_of_the_others():
    world = new_world(1, elements=4, element_snr_db=40, **PERFECT)
    plan = plan_for(world, "rev")
    power_dbm = world.power_dbm(plan.rows())
    power_dbm[64:96] += default_rng(1).normal(0, 0.07, 32)
    sigma_deg = column(solve(Readings.from_rows(plan, power_dbm)), "sigma_deg")
    # Against the mean of four, one element's error is 3/4 its own and 1/4 each other's.
    assert np.all(sigma_deg > sigma_deg[2] / 3)


def test_a_dip_within_one_turn_spoils_only_that_turn():
    world = new_world()
    plan = plan_for(world, "rev")
    power_dbm = world.power_dbm(plan.rows())
    power_dbm[70:90] -= 3
    result = solve(Readings.from_rows(plan, power_dbm))
    assert "drops out" in result.elements[2].reason
    assert Errors.of(result, world.fields).worst_sigmas < 4


@pytest.mark.parametrize(("method", "first", "last"), [("rev", 302, 338), ("multi", 60, 75)])
def test_a_dip_across_two_turns_is_two_steps(method, first, last):
    world = new_world(16)
    plan = plan_for(world, method)
    power_dbm = world.power_dbm(plan.rows())
    power_dbm[first:last] -= 3
    errors = Errors.of(solve(Readings.from_rows(plan, power_dbm)), world.fields)
    assert errors.share == 1
    assert errors.worst_sigmas < 4


def test_a_slip_near_the_end_of_random_rows_is_not_taken_for_spikes():
    world = new_world()
    rows = plan_for(world, "coded", readings_per_element=16).rows()
    power_dbm = world.power_dbm(rows)
    power_dbm[-24:] = np.roll(power_dbm, 1)[-24:]
    result = solve(Readings.from_rows(rows, power_dbm, bits=5))
    assert all("out of step" in element.reason for element in result.elements)


def test_evidence_against_a_rival_counts_for_less_in_rows_with_a_pattern():
    world = new_world(elements=4, bits=6, state_errors="per_bit")
    ramps = np.array([(n + m * np.arange(4)) % 64 for n in (0, 16) for m in range(64)])
    fits = [
        fit_of(read_rows(world, rows)) for rows in (ramps, default_rng(0).integers(0, 64, (128, 4)))
    ]
    patterned, plain = (alternative_to(fit, fit.model.excitations, 50).chance for fit in fits)
    assert plain < FALSE_ALARM_RATE < patterned


def test_own_trim_errors_that_there_is_no_room_to_fit_are_in_the_error_bars(monkeypatch):
    monkeypatch.setattr("arraycal._model.terms.own_gain._MOST_CELLS", 0)
    world, plan = trimmed_world(16), make_plan("coded", 16, 6, max_trim=63)
    result = solve(Readings.from_rows(plan, world.power_dbm(plan.rows(), plan.trim_rows())))
    true_db = 20 * np.log10(np.abs(world.trim_gains))
    error_db = np.array([e.trim_db for e in result.elements]) - true_db
    sigma_db = 8.686 * np.radians([e.trim_sigma_deg for e in result.elements])
    assert rms(error_db / sigma_db) < 1.5
