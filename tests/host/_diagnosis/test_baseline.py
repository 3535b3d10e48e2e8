import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraycal._values.errors import InputError
from arraycal._values.thresholds import Thresholds
from support.planted import column, flagged, healthy_array, moved, planted_fields, result_of

TRUTH = healthy_array(16)
BASELINE = result_of(planted_fields(TRUTH, seed=2))


def against(baseline, truth, sigma=0.01, **options):
    return result_of(planted_fields(truth, sigma), baseline=baseline, **options)


@given(st.floats(-40, 40), st.floats(-180, 180))
def test_a_factor_common_to_the_array_is_no_change(db, deg):
    factor = 10 ** (db / 20) * np.exp(1j * np.radians(deg))
    result = against(BASELINE, factor * moved(TRUTH, {0: (0, 30), 7: (-2, 0)}), abs(factor) / 100)
    assert flagged(result) == {0: "drifted", 7: "drifted"}
    assert column(result, "change_deg") == pytest.approx([30] + [0] * 15, abs=4)
    assert column(result, "change_db") == pytest.approx([0] * 7 + [-2] + [0] * 8, abs=0.6)


def test_a_fall_of_the_whole_array_is_a_warning():
    assert against(BASELINE, TRUTH).warnings == ()
    (warning,) = against(BASELINE, TRUTH / 10, 0.001).warnings
    assert "20.0 dB under the baseline" in warning


def test_many_drifted_elements_do_not_drag_the_others():
    result = against(BASELINE, moved(TRUTH, dict.fromkeys(range(7), (0, 25))))
    assert flagged(result) == dict.fromkeys(range(7), "drifted")
    assert column(result, "change_deg")[7:].mean() == pytest.approx(0, abs=0.1)


def test_another_array_is_said_to_be_one():
    result = against(BASELINE, healthy_array(16, seed=9))
    assert not result.healthy
    assert any("Half of the elements or more" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("deg", "sigma", "settings", "status"),
    [
        (7, 0.001, {}, "ok"),
        (7, 0.001, {"drift_deg": 5}, "drifted"),
        (15, 0.001, {}, "drifted"),
        (15, 0.1, {}, "ok"),
        (180, 0.1, {}, "drifted"),
    ],
)
def test_drift_must_pass_both_the_tolerance_and_the_error_bars(deg, sigma, settings, status):
    fields = planted_fields(moved(TRUTH, {3: (0, deg)}), sigma, seed=None)
    result = result_of(fields, baseline=BASELINE, thresholds=Thresholds(**settings))
    assert result.elements[3].status == status


def test_noise_wider_than_the_tolerance_raises_no_false_alarm():
    truth = healthy_array(4096)
    result = against(result_of(planted_fields(truth, 0.1, seed=2)), truth, 0.1)
    assert np.mean(np.abs(column(result, "change_deg")) > 10) > 0.1
    vague = {e.element: "unresolved" for e in result.elements if e.sigma_deg > 15}
    assert flagged(result) == vague
    assert len(vague) <= 1


def test_the_baseline_may_have_the_other_phase_sign():
    result = against(BASELINE, moved(TRUTH, {3: (0, 30)}), phase_sign=-1)
    assert flagged(result) == {3: "drifted"}
    assert result.elements[3].change_deg == pytest.approx(-30, abs=3)


def test_elements_are_matched_by_name():
    names = list("abcdefghijklmnop")
    baseline = result_of(planted_fields(TRUTH, seed=2), labels=names)
    result = against(baseline, moved(TRUTH, {0: (0, 30)})[::-1], labels=names[::-1])
    assert flagged(result) == {"a": "drifted"}
    assert "matched in order" in against(baseline, TRUTH).warnings[0]
    with pytest.raises(InputError, match="Element z is not in the baseline"):
        against(baseline, TRUTH, labels=["z", *names[1:]])
    with pytest.raises(InputError, match="16 elements in the baseline, not 8"):
        against(baseline, TRUTH[:8])


def test_a_fault_in_the_baseline_is_not_taken_as_normal():
    broken = moved(TRUTH, {1: (-np.inf, 0)})
    baseline = result_of(planted_fields(broken, seed=2))
    assert flagged(against(baseline, broken)) == {1: "dead"}
    corrected = against(baseline, TRUTH)
    assert corrected.healthy
    assert "no usable field for element 1" in corrected.warnings[0]


def test_a_baseline_of_noise_is_not_used():
    result = against(result_of(planted_fields(TRUTH, 2.0)), TRUTH)
    assert "baseline was not used" in result.warnings[0]
    assert np.isnan(column(result, "change_db")).all()


@pytest.fixture
def pickup(outside_data):
    table = np.genfromtxt(outside_data / "pickup-array.csv", delimiter=",", names=True)
    return 10 ** (table["amplitude_db"] / 20) * np.exp(1j * np.radians(table["phase_deg"]))


def test_a_pickup_array_is_all_ok_against_its_baseline(pickup):
    sigma = np.abs(pickup).min() / 30
    baseline = result_of(planted_fields(pickup, sigma, seed=2))
    assert list(flagged(baseline).values()) == ["weak"] * 8
    result = against(baseline, 0.8j * pickup, sigma)
    assert result.healthy
    assert result.warnings == ()


def test_faults_in_a_pickup_array_are_judged_against_each_element_itself(pickup):
    sigma = np.abs(pickup).min() / 50
    baseline = result_of(planted_fields(pickup, sigma, seed=2))
    # Elements 0, 2 and 3 are faint; element 6 stays 15 dB over them.
    truth = moved(pickup, {0: (-np.inf, 0), 2: (-14, 0), 3: (0, 30), 6: (-14, 0)})
    found = flagged(against(baseline, truth, sigma))
    assert found == {0: "dead", 2: "weak", 3: "drifted", 6: "weak"}


def test_pickup_elements_that_the_baseline_never_heard_are_not_called_dead(pickup):
    sigma = np.abs(pickup).min()
    baseline = result_of(planted_fields(pickup, sigma, seed=2))
    assert list(flagged(baseline).values()) == ["dead"] * 8
    found = flagged(against(baseline, moved(pickup, {6: (-np.inf, 0)}), sigma))
    assert found == dict.fromkeys(flagged(baseline), "unresolved") | {6: "dead"}


def test_a_faint_element_lost_in_the_noise_is_not_called_dead():
    truth = moved(TRUTH, {0: (-30, 0)})
    baseline = result_of(planted_fields(truth, 0.001, seed=2))
    assert flagged(against(baseline, truth, 0.04)) == {0: "unresolved"}


def test_error_bars_that_could_hide_a_large_drift_are_a_warning():
    sigma = np.where(np.arange(16) == 3, 0.2, 0.01)
    fields = planted_fields(moved(TRUTH, {3: (0, 25)}), sigma, seed=None)
    result = result_of(fields, baseline=BASELINE)
    assert result.healthy
    (warning,) = result.warnings
    assert warning.startswith("The error bars of element 3 could hide a drift")


@pytest.mark.parametrize(("faint", "suggested"), [(2, False), (6, True)])
def test_many_faint_elements_suggest_a_baseline(faint, suggested):
    result = result_of(planted_fields(moved(TRUTH, dict.fromkeys(range(faint), (-20, 0)))))
    assert any("--baseline" in warning for warning in result.warnings) == suggested
