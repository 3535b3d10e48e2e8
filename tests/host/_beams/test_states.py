import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraycal._beams.states import best_states
from support.planted import beam_of, even_table, healthy_array, planted_fields, result_of


def brute_force(table):
    return np.abs(functools.reduce(np.add.outer, table)).max()


def states_of(result):
    return [element.correction_state for element in result.elements]


@given(st.integers(0, 2**32), st.integers(2, 3), st.sampled_from([0, 0.05, 0.4, 5]))
def test_no_choice_of_states_beats_the_best(seed, bits, error):
    rng = np.random.default_rng(seed)
    table = even_table(rng.normal(size=(5, 2)) @ [1, 1j], bits)
    table *= 1 + error * rng.normal(size=(*table.shape, 2)) @ [1, 1j]
    # Any of the first element's bits may be stuck, and the second may be dead.
    table[0] = table[0, np.arange(2**bits) & rng.integers(2**bits)]
    table[1] *= rng.integers(2)
    assert abs(beam_of(table, best_states(table)).sum()) == pytest.approx(brute_force(table))


@given(st.lists(st.tuples(st.integers(-2, 2), st.integers(-2, 2)), min_size=16, max_size=16))
def test_repeated_and_collinear_points_do_no_harm(points):
    table = (np.array(points) @ [1, 1j]).reshape(4, 4)
    assert abs(beam_of(table, best_states(table)).sum()) == pytest.approx(brute_force(table))


def test_the_common_phase_is_free():
    # Rounding to the first element's phase would leave the others 44 degrees either side.
    truth = np.exp(1j * np.radians([0, 44, 46]))
    result = result_of(planted_fields(truth, seed=None, bits=2))
    assert states_of(result) == [0, 0, 0]


def test_a_co_phased_array_is_left_in_state_0():
    assert states_of(result_of(planted_fields(np.full(8, 1j), seed=None))) == [0] * 8


def test_the_predicted_gain_is_that_of_the_planted_array():
    truth = healthy_array(1024)
    result = result_of(planted_fields(truth, seed=None, bits=3), beam=[0] * 1024)
    total = np.abs(truth).sum()
    assert result.gain.before_db == pytest.approx(20 * np.log10(abs(truth.sum()) / total))
    achieved = abs(beam_of(even_table(truth, 3), states_of(result)).sum())
    assert result.gain.after_db == pytest.approx(20 * np.log10(achieved / total))
    # The loss to rounding is sinc(1/8).
    assert result.gain.after_db == pytest.approx(-0.224, abs=0.02)


def test_states_come_from_the_table_where_there_is_one():
    truth = healthy_array(5)
    table = even_table(truth, 3) * np.exp(0.5j * np.random.default_rng(3).normal(size=(5, 8)))
    with_table = result_of(planted_fields(truth, seed=None, bits=3, table=table))
    without = result_of(planted_fields(truth, seed=None, bits=3))
    best = abs(beam_of(table, states_of(with_table)).sum())
    assert best == pytest.approx(brute_force(table))
    assert best > 1.02 * abs(beam_of(table, states_of(without)).sum())
    shown, shape = with_table.elements[2], table[2] / truth[0] * abs(truth[0])
    level_db = 20 * np.log10(np.abs(shape) / np.median(np.abs(truth)))
    assert shown.state_db == pytest.approx(level_db)
    assert shown.state_deg == pytest.approx(np.angle(shape, deg=True))


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("bit", [0, 1, 2])
def test_corrections_work_around_a_stuck_bit(bit, level):
    table = even_table(healthy_array(5, seed=bit), 3)
    states = np.arange(8)
    table[2] = table[2, states | 1 << bit if level else states & ~(1 << bit)]
    result = result_of(planted_fields(table[:, 0], seed=None, bits=3, stuck={2: (bit,)}))
    assert abs(beam_of(table, states_of(result)).sum()) == pytest.approx(brute_force(table))
