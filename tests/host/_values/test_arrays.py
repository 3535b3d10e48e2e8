"""A result's excitations, covariance and residuals."""

import json
import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest

import arraycal
from support.planted import column, faulty_result, healthy_array
from support.samples import SAMPLES

NOISE = 0.02
TRUTH = healthy_array(5)


def phasors(rows):
    return np.exp(2j * np.pi * rows / 16)


def noisy_dbm(rows, sigma=NOISE):
    noise = np.random.default_rng(2).normal(size=(len(rows), 2)) @ [sigma, 1j * sigma]
    return 20 * np.log10(np.abs(phasors(rows) @ TRUTH + noise))


def solved(rows, power_dbm, **options):
    return arraycal.solve(arraycal.Readings.from_rows(rows, power_dbm, bits=4), **options)


@pytest.fixture(scope="module")
def rows():
    rows = np.random.default_rng(1).integers(0, 16, (200, 5))
    rows[40:, 1] = rows[40:, 0]  # so that their sum is known far better than their difference
    return rows


@pytest.fixture(scope="module")
def result(rows):
    return solved(rows, noisy_dbm(rows))


def test_the_excitations_are_the_planted_ones_against_the_references(result):
    reference = np.median(np.abs(TRUTH)) * np.exp(1j * np.angle(TRUTH[result.phase_reference]))
    assert result.excitations == pytest.approx(TRUTH / reference, abs=0.03)
    assert 20 * np.log10(abs(result.excitations)) == pytest.approx(column(result, "amplitude_db"))
    assert np.angle(result.excitations, deg=True) == pytest.approx(column(result, "phase_deg"))


def test_a_dead_element_is_zero_and_an_unresolved_one_is_not_a_number():
    result = faulty_result()
    assert [e.status for e in result.elements[1:6:4]] == ["dead", "unresolved"]
    assert result.excitations[1] == 0
    assert np.flatnonzero(np.isnan(result.excitations)).tolist() == [5]
    unknown = np.isnan(np.diag(result.covariance))
    assert np.flatnonzero(unknown).tolist() == [5, 16 + 1, 16 + 5]
    assert np.array_equal(np.isnan(result.covariance), unknown | unknown[:, None])


def test_changing_an_array_leaves_the_result_as_it_was(result):
    result.excitations[:] = result.residuals[:] = 0
    assert result.excitations.all()
    assert result.residuals.all()
    with pytest.raises(ValueError, match="read-only"):
        result.covariance[0, 0] = 0


@pytest.mark.parametrize("sign", [1, -1])
def test_the_covariance_is_the_inverse_of_the_fisher_information(rows, sign):
    # Enough noise to outweigh the small flaws of shifters, which the fit allows for and this omits.
    noise = 0.16
    result = solved(rows, noisy_dbm(rows, noise), phase_sign=sign)
    parts = phasors(sign * rows) * (TRUTH if sign > 0 else TRUTH.conj())
    parts *= np.exp(-1j * np.angle(parts.sum(axis=1, keepdims=True)))
    slopes = np.hstack([parts.real * np.log(10) / 20, -parts.imag * np.pi / 180]) / noise
    less_mean = np.kron(np.eye(2), np.eye(5) - 1 / 5)
    expected = less_mean @ np.linalg.pinv(slopes.T @ slopes, 1e-9) @ less_mean
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    # Amplitudes and phases go together enough for a wrong sign to show.
    assert np.abs(expected / scale)[:5, 5:].max() > 0.2
    sigma = np.sqrt(np.diag(result.covariance))
    assert sigma == pytest.approx(np.r_[column(result, "sigma_db"), column(result, "sigma_deg")])
    assert sigma == pytest.approx(np.sqrt(np.diag(expected)), rel=0.15)
    assert result.covariance / np.outer(sigma, sigma) == pytest.approx(expected / scale, abs=0.08)
    assert np.linalg.eigvalsh(result.covariance).min() > -1e-12


def test_the_residuals_are_the_planted_errors_in_db(rows):
    power_dbm, true_dbm = noisy_dbm(rows), 20 * np.log10(np.abs(phasors(rows) @ TRUTH))
    strong = np.flatnonzero(true_dbm > 3)
    spike, gap = strong[:2]
    power_dbm[spike] += 6
    power_dbm[gap] = np.nan
    result = solved(rows, power_dbm)
    assert np.flatnonzero(result.rejected).tolist() == [spike]
    assert np.flatnonzero(np.isnan(result.residuals)).tolist() == [gap]
    planted = (power_dbm - true_dbm)[strong]
    assert result.residuals[strong] == pytest.approx(planted, abs=0.1, nan_ok=True)


def test_a_result_is_still_a_plain_dataclass(result, tmp_path):
    assert json.loads(json.dumps(asdict(result)))["readings"] == 200
    for copy in (replace(result, measured_at="2025-03-01"), pickle.loads(pickle.dumps(result))):
        assert np.array_equal(copy.residuals, result.residuals)
    arraycal.save_result(result, tmp_path / "result.json")
    assert arraycal.load_result(tmp_path) == result


@pytest.mark.parametrize("name", ["covariance", "residuals", "rejected"])
def test_a_result_from_a_file_or_a_check_says_what_it_lacks(name):
    loaded = arraycal.load_result(SAMPLES / "result-1.json")
    assert len(loaded.excitations) == len(loaded.elements)
    with pytest.raises(arraycal.InputError, match=r"file does not hold.*solve\(\) again"):
        getattr(loaded, name)
    with pytest.raises(arraycal.InputError, match="A quick check has no"):
        getattr(replace(loaded, check=arraycal.QuickCheck("done")), name)


def test_the_largest_array_is_refused_a_covariance(result):
    with pytest.raises(arraycal.InputError, match="up to 2,048 elements, not 16,384"):
        _ = replace(result, elements=result.elements[:1] * 16_384).covariance
