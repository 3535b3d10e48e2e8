"""The size of the errors, against theory, and of the error bars, against the errors."""

import numpy as np
import pytest

from arraycal import Readings, solve
from arraycal_hil import DetectorSettings
from support.arrays import (
    CAUSES,
    FOURIER,
    PERFECT,
    THESIS,
    Errors,
    bound_deg,
    campaign,
    new_world,
    plan_for,
    read,
    rms,
    table_errors,
)


@pytest.mark.parametrize(
    ("group", "theory_db", "theory_deg"), [(1, 0.54, 3.54), (2, 1.08, 7.08), (3, 1.62, 10.62)]
)
def test_monte_carlo_agrees_with_the_error_table_of_the_thesis(group, theory_db, theory_deg):
    errors = campaign(
        12, "multi", {"group": group}, FOURIER, truth="nominal_fields", elements=48, **THESIS
    )
    assert rms(errors.db) == pytest.approx(theory_db, rel=0.15)
    assert rms(errors.deg) == pytest.approx(theory_deg, rel=0.15)


def test_the_fit_beats_fourier_on_the_same_readings():
    fit, fourier = (
        campaign(10, "multi", {"group": 3}, solving, elements=24, **THESIS)
        for solving in ({}, FOURIER)
    )
    assert fit.share == 1
    assert rms(fit.deg) <= 6.0
    assert 9 < rms(fourier.deg) < 11


def test_coded_needs_a_quarter_of_the_readings_of_rev_for_a_fifth_of_its_error():
    errors = campaign(2, "coded", elements=256, state_error_db=0.1, element_snr_db=0)
    assert errors.share == 1
    assert rms(errors.deg) <= 1.9


def test_coded_comes_near_the_cramer_rao_bound():
    worlds = [new_world(seed, elements=50, **CAUSES["thermal"]) for seed in range(8)]
    bound = rms([bound_deg(world, plan_for(world, "coded").rows()) for world in worlds])
    assert 0.85 < rms(campaign(8, "coded", elements=50, **CAUSES["thermal"]).deg) / bound <= 1.15


@pytest.mark.parametrize("cause", CAUSES)
@pytest.mark.parametrize(
    ("method", "plan", "solving"),
    [
        ("rev", {}, {}),
        ("multi", {}, {}),
        ("multi", {}, FOURIER),
        ("coded", {}, {}),
        ("states", {"readings_per_element": 40}, {}),
    ],
)
def test_error_bars_are_the_size_of_the_errors(method, plan, solving, cause):
    errors = campaign(
        8 if method == "states" else 4, method, plan, solving, elements=32, **CAUSES[cause]
    )
    assert errors.share == 1
    assert all(0.7 < ratio < 1.2 for ratio in errors.ratios), errors.ratios


def test_error_bars_hold_in_runs_too_short_to_know_their_own_noise():
    errors = campaign(20, "multi", elements=8, **CAUSES["per_bit"])
    assert max(errors.ratios) < 1.08  # 160 errors give their rms to 6 %


def test_error_bars_hold_where_the_elements_wander_during_a_long_run():
    found = []
    for seed in range(4):
        world, random = new_world(seed, elements=12), np.random.default_rng(seed)
        rows = random.integers(0, 32, (1200, 12))
        wander = np.repeat(random.normal(0, 0.05, (12, 12, 2)) @ [1, 1j], 100, axis=0)
        field = np.sum(world.tables[np.arange(12), rows] * (1 + wander), axis=1)
        result = solve(Readings.from_rows(rows, 20 * np.log10(np.abs(field)), bits=5))
        found.append(Errors.of(result, world.fields, only_ok=False))
    assert max(Errors.pooled(found).ratios) < 1.3


def test_a_turn_that_is_noisier_than_the_others_has_wider_error_bars():
    world = new_world(1, element_snr_db=30, **PERFECT)
    plan = plan_for(world, "rev")
    power_dbm = world.power_dbm(plan.rows())
    # The thermal noise is 0.013 dB, so element 2 has 3.6 times the noise of the others.
    power_dbm[64:96] += np.random.default_rng(1).normal(0, 0.045, 32)
    sigma_deg = [e.sigma_deg for e in solve(Readings.from_rows(plan, power_dbm)).elements]
    assert 2 < sigma_deg[2] / np.median(sigma_deg) < 5


def test_error_bars_hold_where_the_readings_sink_into_the_noise():
    errors = campaign(6, "coded", {"readings_per_element": 20}, elements=32, element_snr_db=-8)
    assert all(0.7 < ratio < 1.2 for ratio in errors.ratios), errors.ratios


def test_averaging_helps_as_it_should_over_a_high_noise_floor():
    found = []
    for seed in range(4):
        world = new_world(seed, element_snr_db=-10, **PERFECT)
        plan = plan_for(world, "coded")
        power_mw = np.mean([read(world, plan).power_mw for _ in range(200)], axis=0)
        result = solve(Readings.from_rows(plan, 10 * np.log10(power_mw)))
        found.append(Errors.of(result, world.fields))
    errors = Errors.pooled(found)
    assert errors.share == 1
    # √(10/200/96) radians is 1.3 degrees, and the floor's own scatter adds to that.
    assert rms(errors.deg) < 2.5


def test_a_ripple_of_about_one_detector_step_widens_the_error_bars():
    found = []
    for seed in range(5):
        world = new_world(seed, element_snr_db=60)
        plan = plan_for(world, "rev")
        result = solve(Readings.from_rows(plan, world.power_dbm(plan.rows()).round()))
        found.append(Errors.of(result, world.fields, only_ok=False))
    assert Errors.pooled(found).share > 0.9
    assert max(Errors.pooled(found).ratios) < 1.3


def test_every_state_of_every_element_is_found():
    world = new_world(elements=24, state_error_db=0.8, state_error_deg=8)
    level_db, phase_deg = table_errors(solve(read(world, plan_for(world, "states"))), world)
    # The part of a table that is the same in every state leaves √(v/2N): 0.18 dB, 1.2 degrees.
    assert level_db < 0.24
    assert phase_deg < 1.6


def test_switched_bits_need_far_fewer_readings_and_give_a_better_beam():
    world = new_world(elements=24, state_errors="per_bit", **THESIS)
    readings = read(world, plan_for(world, "states", readings_per_element=32))
    result = solve(readings)
    assert table_errors(result, world)[1] < 16.1 / 3
    from_fields = world.gain_db(plan_for(world, "hold").rows()[0])
    assert world.gain_db([e.correction_state for e in result.elements]) > from_fields + 0.5


@pytest.mark.parametrize("method", ["coded", "rev"])
@pytest.mark.parametrize(
    ("trouble", "words"),
    [({"drift_db": 2}, "drifted by"), ({"spike_rate": 0.02}, "interference spikes")],
)
def test_drift_and_spikes_are_taken_out_and_reported(method, trouble, words):
    def measured(seed, **more):
        world = new_world(seed, elements=32, drift_reads=256 if method == "coded" else 1024, **more)
        result = solve(read(world, plan_for(world, method)))
        said = (warning for warning in result.warnings if "not validated" not in warning)
        return Errors.of(result, world.fields), " ".join(said)

    calm, calm_words = zip(*(measured(seed) for seed in range(3)), strict=True)
    rough, rough_words = zip(*(measured(seed, **trouble) for seed in range(3)), strict=True)
    assert rms(Errors.pooled(rough).deg) < 1.3 * rms(Errors.pooled(calm).deg)
    assert all(words in said for said in rough_words)
    assert not any(calm_words)


def test_a_level_that_wanders_within_a_turn_widens_the_error_bars():
    errors = campaign(4, "rev", drift_db=0.3, drift_reads=40)
    assert max(errors.ratios) < 1.3


@pytest.mark.parametrize("flagged", [True, False])
def test_clipped_readings_are_left_out_and_reported(flagged):
    world = new_world(detector=DetectorSettings(law="log", full_scale_dbm=-35))
    readings = read(world, plan_for(world, "coded", readings_per_element=12))
    clipped = int(readings.clipped.sum())
    assert clipped > 10
    readings.clipped[:] &= flagged
    result = solve(readings)
    assert f"{clipped} of 192 readings were clipped" in result.warnings[0]
    errors = Errors.of(result, world.fields)
    assert errors.share == 1
    assert np.abs(errors.deg).max() < 3
