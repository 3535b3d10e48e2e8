import numpy as np
import pytest

from arraycal._values.errors import InputError
from arraycal._values.thresholds import Thresholds
from support.planted import (
    column,
    even_table,
    faulty_result,
    flagged,
    healthy_array,
    moved,
    planted_fields,
    result_of,
)


def test_numbers_are_relative_to_the_median_and_the_first_element():
    truth = 0.003 * np.exp(0.7j) * moved(np.ones(3, complex), {0: (2, 0), 2: (-1, -100)})
    result = result_of(planted_fields(truth, 3e-5, seed=None))
    assert result.healthy
    assert column(result, "amplitude_db") == pytest.approx([2, 0, -1], abs=1e-9)
    assert column(result, "phase_deg") == pytest.approx([0, 0, -100], abs=1e-9)
    # An error of 1 % of the field.
    assert result.elements[1].sigma_db == pytest.approx(0.08686, rel=1e-3)
    assert result.elements[1].sigma_deg == pytest.approx(0.573, rel=1e-3)
    assert result.reference_dbm == pytest.approx(-50.458, abs=1e-3)


def test_a_lagging_shifter_turns_the_phases_round_and_keeps_the_states():
    truth = healthy_array(8)
    fields = planted_fields(truth, table=even_table(truth))
    leading, lagging = result_of(fields), result_of(fields, phase_sign=-1)
    assert column(lagging, "phase_deg") == pytest.approx(-column(leading, "phase_deg"))
    assert column(lagging, "state_deg") == pytest.approx(-column(leading, "state_deg"))
    assert list(column(lagging, "correction_state")) == list(column(leading, "correction_state"))
    with pytest.raises(InputError, match="phase sign of 0"):
        result_of(fields, phase_sign=0)


def test_each_fault_gets_its_status_and_a_reason():
    result = faulty_result()
    assert flagged(result) == {1: "dead", 2: "weak", 3: "drifted", 4: "stuck_bit", 5: "unresolved"}
    assert not result.healthy
    assert [bool(e.reason) for e in result.elements] == [e.status != "ok" for e in result.elements]
    assert [e.element for e in result.elements if e.stuck_bits] == [4]
    assert result.elements[4].stuck_bits == (3,)
    assert "Bit 3 (90 degrees)" in result.elements[4].reason
    assert [e.element for e in result.elements if e.correction_state is None] == [5]


def test_an_ambiguity_outranks_every_finding_and_leaves_no_correction_or_error_bar():
    truth = moved(healthy_array(8), {1: (-np.inf, 0), 2: (-15, 0)})
    cautions = dict.fromkeys(range(4), "Two answers {fit}.")
    result = result_of(planted_fields(truth, ambiguities=cautions, stuck={3: (0,)}))
    assert flagged(result) == dict.fromkeys(range(4), "unresolved")
    assert result.phase_reference == 4
    for element in result.elements[:4]:
        assert (element.reason, element.stuck_bits) == ("Two answers {fit}.", ())
        assert element.correction_state is element.sigma_db is element.sigma_deg is None


@pytest.mark.parametrize(("value", "sigma"), [(np.nan, 0.01), (1, np.inf), (np.nan, np.inf)])
def test_an_element_that_was_not_measured_has_no_numbers(value, sigma):
    result = result_of(planted_fields([value, 1, 1j, -1], [sigma, 0.01, 0.01, 0.01]))
    assert flagged(result) == {0: "unresolved"}
    first = result.elements[0]
    assert first.amplitude_db is first.phase_deg is first.correction_state is None


def test_nothing_measured_gives_nothing():
    result = result_of(planted_fields(np.full(4, np.nan)), beam=[0] * 4)
    assert flagged(result) == dict.fromkeys(range(4), "unresolved")
    assert result.reference_dbm is result.gain.before_db is result.gain.after_db is None


@pytest.mark.parametrize(
    ("sigma", "status"), [(0, "dead"), (0.01, "dead"), (0.1, "dead"), (0.2, "unresolved")]
)
def test_dead_only_where_a_healthy_element_would_have_shown(sigma, status):
    result = result_of(planted_fields([0, 1, 1j, -1, -1j], sigma, seed=None))
    assert flagged(result) == {0: status}


def test_a_coded_run_says_that_dead_may_be_a_stuck_top_bit():
    broken, healthy = planted_fields([0, 1, 1j, -1]), planted_fields([1, 1, 1j, -1])
    assert "top bit is stuck" in result_of(broken, method="coded").warnings[0]
    assert result_of(broken).warnings == result_of(healthy, method="coded").warnings == ()


def test_noise_alone_is_neither_dead_nor_ok():
    result = result_of(planted_fields(np.zeros(64), 0.1))
    assert {element.status for element in result.elements} == {"unresolved"}


def test_a_mostly_dead_array_is_judged_against_the_elements_that_respond():
    truth = healthy_array(16)
    truth[:12] = 0
    result = result_of(planted_fields(truth))
    assert flagged(result) == dict.fromkeys(range(12), "dead")
    assert np.median(column(result, "amplitude_db")[12:]) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("level_db", "settings", "status"),
    [
        (-9.5, {}, "ok"),
        (-10.1, {}, "unresolved"),
        (-11, {}, "weak"),
        (-25, {}, "weak"),
        (-7, {"weak_db": 6}, "weak"),
        (-11, {"weak_db": 15}, "ok"),
        (-25, {"dead_db": 20}, "dead"),
        (-9.5, {"max_sigma_deg": 1}, "unresolved"),
    ],
)
def test_the_limits_are_settings(level_db, settings, status):
    fields = planted_fields([10 ** (level_db / 20), 1, 1, 1, 1], seed=None)
    result = result_of(fields, thresholds=Thresholds(**settings))
    assert [element.status for element in result.elements] == [status, *["ok"] * 4]


@pytest.mark.parametrize("first", [0, 0.1, 30, np.nan])
def test_a_fault_in_the_first_element_does_not_spoil_the_others(first):
    truth = healthy_array(32)
    truth[0] = first
    result = result_of(planted_fields(truth, 0.005))
    assert set(flagged(result)) <= {0}
    found = 10 ** (column(result, "amplitude_db") / 20)
    found = found * np.exp(1j * np.radians(column(result, "phase_deg")))
    ratio = found[1:] / truth[1:]
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.025
    assert abs(ratio.mean()) == pytest.approx(1, abs=0.05)


def test_a_large_array_has_every_fault_named_and_no_false_alarm():
    faults = {m: (-np.inf, 0) if m % 2 else (-15, 0) for m in range(300)}
    result = result_of(planted_fields(moved(healthy_array(4096), faults), 0.015))
    assert flagged(result) == {m: "dead" if m % 2 else "weak" for m in faults}


def test_a_live_element_lost_in_the_noise_gets_no_correction():
    result = result_of(planted_fields([1, 1, 1j, 1j], [0.01, 0.01, 0.5, 1], seed=None))
    assert flagged(result) == {2: "unresolved", 3: "unresolved"}
    assert [e.correction_state for e in result.elements] == [0, 0, 24, None]
