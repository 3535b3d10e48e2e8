"""Trims, switches, complex readings, other shifters and several logs, against planted fields."""

from dataclasses import replace

import numpy as np
import pytest

from arraycal import Readings, make_plan
from arraycal._fit.channels import fit_band, fit_separately
from arraycal._fit.fit import fit
from support.arrays import apart, new_world, rms

NOISE = 0.02


def planted(elements, seed=0):
    random = np.random.default_rng(seed)
    return np.exp(2j * np.pi * random.random(elements) + random.normal(0, 0.1, elements)), random


def readings_of(rows, field, random, *, bits=4, is_complex=False, **more):
    field = field + NOISE * random.standard_normal(2 * len(field)).view(complex)
    made = Readings.from_rows(rows, 20 * np.log10(np.abs(field)), bits=bits)
    return replace(made, phase_rad=np.angle(field) if is_complex else None, **more)


def ideal(rows, states=16):
    return np.exp(2j * np.pi * rows / states)


def assert_right(fields, truth, most_deg=1.0):
    assert not any(fields.ambiguities)
    error_db, error_deg = apart(fields.excitations, truth)
    assert rms(error_deg) < most_deg
    size = np.abs(fields.excitations)
    assert np.abs(np.radians(error_deg) * size / fields.sigma_across).max() < 4
    assert np.abs(error_db / 8.686 * size / fields.sigma_along).max() < 4


@pytest.mark.parametrize(("law", "step_db"), [("linear", 0.35), ("even", 0.06), ("adar1000", 0.35)])
def test_gain_curves_and_their_error_bars(law, step_db):
    trims = {"max_trim": 63, "trim_law": law, "trim_step_db": step_db, "trim_phase_deg": 18}
    world = new_world(elements=12, trim_spread=0.04, trim_phase_spread=0.2, **trims)
    random = np.random.default_rng(0)
    rows, codes = random.integers(0, 32, (576, 12)), random.integers(0, 64, (576, 12))
    power_dbm = world.power_dbm(rows, codes)
    fields = fit(Readings.from_rows(rows, power_dbm, bits=5, trims=codes, max_trim=63))
    assert_right(fields, world.fields)
    ratio = (fields.excitations / world.fields)[:, None] * fields.trim_gain / world.trim_gains
    error = np.abs(np.log(ratio / ratio[:, 0].mean())) / np.sqrt(2)
    assert rms(error[:, :48]) < 0.02
    assert 0.5 < rms(error / fields.trim_sigma) < 1.4


def test_elements_that_are_switched_off():
    truth, random = planted(8)
    rows, off = random.integers(0, 16, (96, 8)), random.random((96, 8)) < 0.4
    assert_right(fit(readings_of(rows, (ideal(rows) * ~off) @ truth, random, off=off)), truth)


def test_one_on_at_a_time_gives_levels_and_no_phases():
    truth, random = planted(8)
    off = ~np.eye(8, dtype=bool)
    fields = fit(readings_of(np.zeros((8, 8), int), truth, random, off=off))
    assert np.abs(fields.excitations) == pytest.approx(np.abs(truth), abs=4 * NOISE)
    assert not np.isfinite(fields.sigma_across).any()
    assert all("not its phase" in reason for reason in fields.ambiguities)


@pytest.mark.parametrize("sign", [1, -1])
def test_noisy_complex_readings_show_the_sign_and_no_drift(sign):
    truth, random = planted(6, seed=3)
    rows = random.integers(0, 16, (96, 6))
    noise = 0.5 * random.standard_normal(192).view(complex)  # 3 dB under an element
    fields = fit(Readings.from_rows(rows, ideal(rows) ** sign @ truth + noise, bits=4))
    assert (fields.phase_sign, fields.warnings) == (sign, ())
    assert_right(fields, truth if sign > 0 else truth.conj(), most_deg=6)
    assert np.mean(np.abs(fields.excitations / truth)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", ["random", "rev"])
def test_complex_readings_show_the_sign_through_a_drift_of_phase(method, sign):
    truth, random = planted(12)
    rows = (
        random.integers(0, 16, (36, 12)) if method == "random" else make_plan("rev", 12, 4).rows()
    )
    field = ideal(rows) @ truth * np.exp(0.2j * np.linspace(0, 1, len(rows)))
    fields = fit(readings_of(rows, field if sign == 1 else field.conj(), random, is_complex=True))
    assert fields.phase_sign == sign
    assert_right(fields, truth)


def test_complex_readings_that_are_a_row_late():
    truth, random = planted(8)
    rows = random.integers(0, 16, (40, 8))
    fields = fit(readings_of(rows, np.roll(ideal(rows) @ truth, 1), random, is_complex=True))
    assert fields.bench.row_offset == 1
    assert_right(fields, truth)


def test_complex_readings_with_none_to_spare_have_values_and_no_verdict():
    truth, random = planted(8)
    rows = random.integers(0, 16, (9, 8))
    fields = fit(readings_of(rows, ideal(rows) @ truth, random, is_complex=True))
    assert all("Take 3 more" in reason for reason in fields.ambiguities)
    assert np.isfinite(fields.excitations).all()


def test_complex_readings_that_fit_either_sign_need_it_to_be_given():
    truth, random = planted(8)
    rows = (random.integers(0, 8, 8) + 8 * random.integers(0, 2, (40, 8))) % 16
    readings = readings_of(rows, ideal(rows) @ truth, random, is_complex=True)
    assert all("--phase-sign" in reason for reason in fit(readings).ambiguities)
    assert_right(fit(readings, phase_sign=1), truth)


@pytest.mark.parametrize("direct_path", [0, 20])
def test_one_bit(direct_path):
    truth, random = planted(24)
    rows = random.integers(0, 2, (192, 24))
    fields = fit(readings_of(rows, direct_path + ideal(rows, 2) @ truth, random, bits=1))
    is_mirrored = abs(fields.excitations @ truth) > abs(np.vdot(fields.excitations, truth))
    assert_right(fields, truth.conj() if is_mirrored else truth)
    assert abs(fields.direct_path) == pytest.approx(direct_path, abs=0.05)
    assert [warning[:20] for warning in fields.warnings] == ["The power of one-bit"]


@pytest.mark.parametrize("has_table", [True, False])
def test_an_analogue_shifter_of_44_states(has_table):
    truth, random = planted(12)
    place, rows = np.linspace(0, 1, 44), random.integers(0, 44, (140, 12))
    table = np.exp(-1j * np.radians(264) * place**1.3 - 0.37 * np.sin(np.pi * place))
    readings = readings_of(rows, table[rows] @ truth, random, bits=6, state_count=44)
    fields = fit(readings, shifter_table=table if has_table else None)
    assert fields.phase_sign == (-1 if has_table else None)
    assert_right(fields, truth.conj())


def joined(first, second, per_element, random):
    count = per_element * len(first)
    rows = random.integers(0, 16, (2 * count, len(first)))
    field = np.append(ideal(rows[:count]) @ first, 0.5 * ideal(rows[count:]) @ second)
    return fit(readings_of(rows, field, random, joins=(count,)))


def test_logs_that_are_too_short_alone_solve_together_at_any_level():
    truth, random = planted(16)
    fields = joined(truth, truth, 3, random)
    assert_right(fields, truth)
    assert fields.warnings == ()


@pytest.mark.parametrize("per_element", [3, 8])
def test_logs_that_disagree_about_one_element(per_element):
    truth, random = planted(24)
    fields = joined(truth, truth * np.where(np.arange(24) == 3, 1j, 1), per_element, random)
    assert np.flatnonzero(["disagree" in reason for reason in fields.ambiguities]).tolist() == [3]


def test_logs_of_two_arrays():
    (one, random), (other, _) = planted(8), planted(8, seed=1)
    assert all("disagree" in reason for reason in joined(one, other, 10, random).ambiguities)


def test_separate_logs_lend_each_other_their_shifters():
    world, random = new_world(elements=8, bits=3, state_error_deg=6), np.random.default_rng(0)
    shapes, logs, truths = world.tables / world.fields[:, None], [], []
    for seed in range(8):
        rows, truth = random.integers(0, 8, (64, 8)), planted(8, seed)[0]
        logs.append(readings_of(rows, shapes[np.arange(8), rows] @ truth, random, bits=3))
        truths.append(truth)

    def error_deg(found):
        return rms(
            [apart(fields.excitations, x)[1] for fields, x in zip(found, truths, strict=True)]
        )

    together = list(fit_separately(logs))
    assert error_deg(together) < 0.5 * error_deg(map(fit, logs))
    for fields, truth in zip(together, truths, strict=True):
        assert_right(fields, truth)


def test_a_band_whose_excitations_jump_between_two_frequencies():
    (one, random), (other, _) = planted(12), planted(12, seed=1)
    rows, truths = (
        random.integers(0, 16, (96, 12)),
        [one, one * np.exp(0.02j * np.arange(12)), other],
    )
    logs = [readings_of(rows, ideal(rows) @ truth, random) for truth in truths]
    for fields, truth in zip(fit_band(logs), truths, strict=True):
        assert_right(fields, truth)


def test_the_correlation_of_the_errors_is_that_of_the_fisher_information():
    truth, random = planted(5)
    rows = random.integers(0, 16, (60, 5))
    rows[10:, 1] = rows[10:, 0]  # so that their sum is known far better than their difference
    fields = fit(readings_of(rows, ideal(rows) @ truth, random))
    parts = ideal(rows) * truth
    parts *= np.exp(-1j * np.angle(parts.sum(axis=1, keepdims=True)))
    slopes = np.stack([parts.real, -parts.imag], axis=2).reshape(60, 10)
    less_mean = np.kron(np.eye(5) - 1 / 5, np.eye(2))
    covariance = less_mean @ np.linalg.pinv(slopes.T @ slopes, 1e-9) @ less_mean
    sigma = np.sqrt(np.diag(covariance))
    expected = covariance / np.outer(sigma, sigma)
    assert np.abs(expected[:2, 2:4]).max() > 0.5
    assert fields.correlation.matrix() == pytest.approx(expected, abs=0.25)
