"""Trims and switched-off elements, in the forms that people log them."""

import numpy as np
import pytest

from arraycal import InputError, solve
from arraycal._tables.sheet import read_sheet
from support.planted import column

FIELDS = np.array([1, 0.5j, -0.8, 0.9 + 0.3j])


@pytest.fixture
def read(tmp_path):
    def run(text, reader=read_sheet, **options):
        (tmp_path / "log.csv").write_text(text)
        return reader(tmp_path / "log.csv", **options)

    return run


@pytest.mark.parametrize(
    "header", ["s0,s1,t1,t0", "S1,S2,Trim 2,Trim 1", "ch0,ch1,att_1,att_0", "A,B,trim B,trim A"]
)
def test_trim_columns_are_matched_to_their_elements(read, header):
    log = read(f"{header},power_dbm\n0,3,7,0,-1\n3,1,0,5,-2\n2,0,1,6,-3\n", bits=2)
    assert (log.trims.tolist(), log.max_trim) == ([[0, 7], [5, 0], [6, 1]], 7)
    assert not any("could be states" in warning for warning in log.warnings)


@pytest.mark.parametrize(
    ("header", "cells", "is_told"),
    [
        ("T0,T1", ("25,26", "26,27"), True),
        ("gain0,gain1", ("0,127", "127,4"), True),
        ("t0,t1", ("0,9", "0,9"), False),
    ],
    ids=["temperatures", "rising codes", "never moved"],
)
def test_other_columns_are_not_taken_for_trims(read, header, cells, is_told):
    log = read(f"s0,s1,{header},power_dbm\n0,3,{cells[0]},-1\n3,1,{cells[1]},-2\n", bits=2)
    assert log.trims is None
    assert any("not read as trims" in warning for warning in log.warnings) == is_told


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# max trim: 7\ns0,s1,t0,t1,power_dbm\n0,3,8,0,-1\n", "'8' is not a trim from 0 to 7"),
        ("s0,s1,trim0,trim1,power_dbm\n0,3,1.5,0,-1\n", "'1.5' is not a trim"),
        ("s0,s1,trim0,trim1,power_dbm\n0,3,,0,-1\n", "empty cell is not a trim"),
        ("# max trim: 7\ns0,s1,t0,power_dbm\n0,3,1,-1\n", "no trim column"),
        ("s0,s1,on0,on1,power_dbm\n0,3,2,0,-1\n", "neither on nor off"),
    ],
)
def test_a_bad_cell_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, bits=2)


@pytest.mark.parametrize(
    "text",
    [
        "s0,s1,power_dbm\nOFF,3,-1\n2,1,-2\n3,off,-3\n",
        "s0,s1,on0,on1,power_dbm\n0,3,0,1,-1\n2,1,1,1,-2\n3,0,1,0,-3\n",
        "s0,s1,off0,off1,power_dbm\n0,3,x,,-1\n2,1,,,-2\n3,0,,x,-3\n",
        "s0,s1,t0,t1,power_dbm\n0,3,off,1,-1\n2,1,0,5,-2\n3,0,2,off,-3\n",
    ],
)
def test_elements_may_be_switched_off(read, text):
    log = read(text, bits=2)
    assert log.off.tolist() == [[True, False], [False, False], [False, True]]
    assert log.states.tolist() == [[0, 3], [2, 1], [3, 0]]


def test_a_long_log_may_move_the_trims(read):
    log = read("element,state,trim,power_dbm\n0,0,0,-1\n0,3,4,-2\n1,2,0,-3\n1,1,2,-4\n", bits=2)
    assert log.trims.tolist() == [[0, 0], [4, 0], [0, 0], [0, 2]]
    assert (log.states.tolist(), log.off) == ([[0, 0], [3, 0], [0, 2], [0, 1]], None)


def test_a_log_with_elements_off_gives_the_fields(read):
    random = np.random.default_rng(0)
    states, off = random.integers(0, 16, (60, 4)), random.random((60, 4)) < 0.2
    powers = 20 * np.log10(np.abs((np.exp(2j * np.pi * states / 16) * ~off) @ FIELDS) + 1e-4)
    cells = np.where(off, "off", states.astype(str))
    rows = (f"{','.join(row)},{dbm:.2f}\n" for row, dbm in zip(cells, powers, strict=True))
    result = read("s0,s1,s2,s3,power_dbm\n" + "".join(rows), solve, bits=4)
    turns = np.exp(1j * np.radians(column(result, "phase_deg")))
    np.testing.assert_allclose(turns, FIELDS / np.abs(FIELDS), atol=0.01)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("element", "{m}"),
        ("Element on,state", "{m},0"),
        ("s0,s1,s2,s3", "{wide}"),
        ("element,trim", "{m},{trim}"),
    ],
)
def test_one_on_at_a_time_gives_levels_and_no_phases(read, header, row):
    level_db, trims = 20 * np.log10(np.abs(FIELDS)), range(8 if "trim" in header else 1)
    lines = (
        row.format(m=m, trim=trim, wide=",".join(np.where(np.arange(4) == m, "0", "off")))
        + f",{level_db[m] - trim**2 / 8:.2f}\n"
        for m in range(4)
        for trim in trims
    )
    result = read(f"{header},power_dbm\n" + "".join(lines), solve)
    assert np.ptp(column(result, "amplitude_db") - level_db) < 0.1
    assert {(e.status, e.correction_state) for e in result.elements} == {("unresolved", None)}
    if "trim" in header:
        assert result.elements[1].trim_db == pytest.approx(-np.square(trims) / 8, abs=0.1)
        assert result.elements[1].trim_deg is None
