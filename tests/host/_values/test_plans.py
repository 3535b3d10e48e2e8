from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraycal import InputError, Readings, make_plan
from arraycal._values.plans import is_sound


@pytest.mark.parametrize(("group", "count"), [(1, 640), (2, 320), (3, 224), (4, 160)])
def test_twenty_elements_take_the_readings_of_the_thesis(group, count):
    assert make_plan("multi", 20, 5, group=group).count == count


@pytest.mark.parametrize("bits", range(2, 9))
def test_the_largest_group_keeps_every_harmonic_apart(bits):
    steps, states = make_plan("multi", 20, bits).steps, 1 << bits
    harmonics = [*steps, *(a - b for a, b in combinations(steps, 2))]
    folded = [min(h % states, -h % states) for h in harmonics]
    assert len(set(folded)) == len(folded)
    assert not {0, states // 2} & set(folded)
    assert all(step % 2 for step in steps)


def test_rev_turns_each_element_from_the_base_and_holds_the_rest():
    rows = make_plan("rev", 3, 2, base=[1, 0, 2]).rows().tolist()
    assert rows[:5] == [[1, 0, 2], [2, 0, 2], [3, 0, 2], [0, 0, 2], [1, 0, 2]]
    assert rows[-1] == [1, 0, 1]


def test_a_short_sweep_skips_states_evenly():
    rows = make_plan("rev", 3, 5, readings_per_element=4).rows()
    assert rows[:4, 0].tolist() == [0, 8, 16, 24]


@given(
    st.sampled_from(["rev", "multi", "coded", "states"]),
    st.integers(2, 40),
    st.integers(2, 6),
    st.integers(0, (1 << 30) - 1),
)
def test_a_longer_plan_starts_with_the_shorter_one(method, elements, bits, seed):
    short, long = (
        make_plan(method, elements, bits, readings_per_element=n << bits, seed=seed) for n in (1, 2)
    )
    assert is_sound(short)
    assert np.array_equal(long.rows(0, short.count), short.rows())
    assert np.array_equal(long.rows(3, 7), short.rows()[3:7])


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("rev", 1, 5), {}, "from 2 to 16,384"),
        (("rev", 8, 1), {}, "one-bit.*--method coded"),
        (("rev", 8, 0), {}, "--bits from 1 to 8"),
        (("multi", 8, 5), {"group": 5}, "--group from 1 to 4"),
        (("coded", 8, 5), {"group": 2}, "no groups"),
        (("coded", 8, 5), {"readings_per_element": float("nan")}, "out of range"),
        (("rev", 16384, 8), {}, "the limit is"),
        (("rev", 3, 2), {"base": [0, 4, 0]}, "from 0 to 3"),
        (("rev", 3, 2), {"base": [0, 1.5, 0]}, "whole starting state"),
        (("coded", 8, 5), {"seed": 1.5}, "not an integer"),
        (("multi", 8, 5), {"group": 1.5}, "not an integer"),
        (("spiral", 8, 5), {}, "no method"),
    ],
)
def test_an_impossible_plan_is_refused(arguments, options, words):
    with pytest.raises(InputError, match=words):
        make_plan(*arguments, **options)


@pytest.mark.parametrize(
    ("rows", "powers", "words"),
    [
        ([[0, 1], [2, 4]], [1, 2], "from 0 to 3"),
        ([[0, 1], [2, 0.5]], [1, 2], "whole numbers"),
        ([[0, 1], [2, 3]], [1], "one power for each row"),
        ([0, 1], [1, 2], "not a matrix"),
    ],
)
def test_rows_that_are_not_states_are_refused(rows, powers, words):
    with pytest.raises(InputError, match=words):
        Readings.from_rows(rows, powers, bits=2)


@pytest.mark.parametrize("method", ["rev", "coded"])
def test_numpy_s_integers_give_the_same_plan(method):
    assert make_plan(method, np.int64(32), np.uint8(8)) == make_plan(method, 32, 8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"labels": ["a", "a"]}, "2 elements have the label 'a'"),
        ({"labels": [1, "1"]}, "2 elements have the label '1'"),
        ({"labels": [0.5, 1]}, "not an integer"),
        ({"bits": 3}, "for 2 bits, not 3"),
        ({"power_dbm": [9.91e37] * 8}, "too large to be a power"),
    ],
)
def test_readings_that_would_spoil_a_result_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        Readings.from_rows(make_plan("rev", 2, 2), **{"power_dbm": np.zeros(8)} | options)
