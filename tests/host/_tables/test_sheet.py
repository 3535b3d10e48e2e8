"""Writing a sheet, and what reading one refuses, warns of, and infers."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraycal._tables.sheet import read_sheet, write_sheet
from arraycal._values.errors import InputError
from arraycal._values.plans import make_plan
from arraycal._values.readings import Moves
from support.samples import SAMPLES

SAMPLE = SAMPLES / "sheet-1.csv"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "log.csv"
        path.write_text(content, encoding="utf-8")
        return read_sheet(path, **options)

    return run


def log(states, header="element,state,power_dbm"):
    return header + "\n" + "".join(f"{e},{s},-1{e}.5\n" for e in range(3) for s in states)


def fill(path, power="-3"):
    path.write_text(path.read_text().replace(",\n", f",{power}\n"))


@given(st.sampled_from(["rev", "multi", "coded", "states"]), st.integers(2, 20), st.integers(2, 8))
def test_a_filled_sheet_gives_its_plan_back(method, elements, bits):
    plan = make_plan(method, elements, bits, readings_per_element=4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plan.csv")
        write_sheet(plan, path)
        fill(path, "10")
        readings = read_sheet(path)
    assert np.array_equal(readings.states, plan.rows())
    assert readings.power_mw.tolist() == [10] * plan.count
    assert (readings.bits, readings.labels, readings.warnings) == (bits, (*range(elements),), ())


def test_the_layout_of_a_sheet(tmp_path):
    write_sheet(make_plan("rev", 2, 4), tmp_path / "plan.csv")
    lines = [line for line in (tmp_path / "plan.csv").read_text().split("\n") if "#" not in line]
    assert lines[:3] == ["reading,s0,s1,power_dbm", "0,0,0,", "1,1,0,"]
    assert lines[-2:] == ["31,0,15,", ""]


def test_the_kept_sample_opens():
    readings = read_sheet(SAMPLE)
    field = (1j ** readings.states.astype(int)).sum(axis=1)
    np.testing.assert_allclose(readings.power_mw, abs(field) ** 2, rtol=1e-3)


def test_comments_survive_a_spreadsheet(read):
    lines = SAMPLE.read_text().splitlines()
    saved = "".join(f'"{line}",,,,\n' if line[0] == "#" else line + "\n" for line in lines)
    with pytest.raises(InputError, match="say 2 bits"):
        read(saved, bits=3)


def test_a_newer_format_is_refused(read):
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        read(SAMPLE.read_text().replace("format: 1", "format: 99"))


def test_a_lost_state_column_is_noticed(read):
    with pytest.raises(InputError, match="planned for 3 elements, but has states for 2"):
        read(SAMPLE.read_text().replace("s2", "x"))


def test_only_an_unfilled_sheet_is_replaced(tmp_path):
    path = tmp_path / "plan.csv"
    path.touch()
    write_sheet(make_plan("rev", 2, 2), path)
    write_sheet(make_plan("rev", 3, 2), path)
    with pytest.raises(InputError, match="not filled in"):
        read_sheet(path)
    blank = path.read_text()
    for kept in (blank[:-1] + "-3\n", blank[:-1] + ",-3\n", '{"power": [1, 2]}', log([0, 1])):
        path.write_text(kept)
        with pytest.raises(InputError, match="may hold readings"):
            write_sheet(make_plan("rev", 2, 2), path)
        assert path.read_text() == kept


@pytest.mark.parametrize(
    ("elements", "name", "message"), [(4096, "a.csv", "past the limit"), (2, "a.xlsx", "as CSV")]
)
def test_sheets_that_cannot_be_written(tmp_path, elements, name, message):
    with pytest.raises(InputError, match=message):
        write_sheet(make_plan("rev", elements, 5), tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#N/A", "-", "9.91E37", "-999"])
def test_a_missing_power_is_nan_with_a_warning(read, gap):
    readings = read(f"s0,s1,power_dbm\n0,0,0\n1,0,{gap}\n2,0,-inf\n", bits=2)
    np.testing.assert_equal(readings.power_mw, [1, np.nan, 0])
    assert "1 of the 3 readings in log.csv has no power (row 3)" in readings.warnings[0]


def test_a_row_with_only_a_note_is_no_reading(read):
    readings = read("element,state,power_mw\n0,0,0\nlunch\n1,3,2\n", bits=2)
    assert (readings.labels, readings.power_mw.tolist()) == ((0, 1), [0, 2])
    assert readings.warnings == ()


def test_clipped_readings_follow_their_rows(read):
    readings = read("reading,s0,s1,dBm,Clipped\n2,0,3,1,TRUE\n0,0,0,2,0\n1,1,0,3,\n", bits=2)
    assert readings.clipped.tolist() == [False, False, True]


def test_a_long_log_is_stored_as_moves_from_the_held_state(read):
    states = read(log(range(4)), bits=2, held_state=2).states
    assert isinstance(states, Moves)
    assert states.rows()[[1, 11]].tolist() == [[1, 2, 2], [2, 2, 3]]


def test_the_earliest_timestamp_is_when_it_was_measured(read):
    rows = "2026-03-01T09:00:05+09:00,0,3,1\n2026-03-01T00:00:01Z,1,0,2\n"
    readings = read("timestamp,s0,s1,power_mw\n" + rows, bits=2)
    assert readings.measured_at == "2026-03-01T00:00:01+00:00"
    assert readings.power_mw.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("content", "options", "bits", "top"),
    [
        (log([0, 8, 16, 24]), {"bits": 5}, 5, 24),
        (log([0, 8, 16]), {"bits": 5}, 5, 16),
        (log([0, 90, 180, 270], "element,phase_deg,dBm"), {"bits": 2}, 2, 3),
        (log([0, 90, 180, 270], "element,phase_deg,dBm"), {"bits": 8}, 8, 192),
        ("# bits: 6\n" + log(range(32)), {}, 6, 31),
        ("# 12-bit ADC, 5-bit phase shifters\n" + log(range(32)), {}, 5, 31),
        ("# method=rev bits=6\n" + log(range(32)), {}, 6, 31),
        ("# 5 bits 8 elements\n" + log(range(32)), {"bits": 5}, 5, 31),
        ("# ADC bits: 12\n" + log(range(32)), {"bits": 5}, 5, 31),
        (log(range(32), "element,phase,dBm"), {"bits": 5, "state_unit": "state"}, 5, 31),
        (log([0, 90, 180], "element,phase,dBm"), {"bits": 8, "state_unit": "deg"}, 8, 128),
        (log(range(4), "element,state,power"), {"bits": 2, "power_unit": "dBm"}, 2, 3),
    ],
)
def test_settled_files_need_no_warning(read, content, options, bits, top):
    readings = read(content, **options)
    assert (readings.bits, readings.states.state.max(), readings.warnings) == (bits, top, ())


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        (log(range(64)), {}, "taken to have 6 bits"),
        (log([0, 8, 16, 24]), {}, "taken to have 5 bits"),
        (log(range(32), "element,phase,dBm"), {"bits": 5}, "read as states"),
        (log(range(4), "who,state,dBm"), {"bits": 2}, "'who' was read as the element"),
        (log(range(4), "element,what,dBm"), {"bits": 2}, "'what' was read as the state"),
        (log([0, 3, 5]), {"bits": 5}, "less than half a turn"),
        (log([0, 90, 180, 270]), {"bits": 5}, "read as degrees"),
        (log(range(4)).replace("\n2,", "\n3,"), {"bits": 2}, "skip 2"),
        (log(range(4)) + "l,0,-3\n", {"bits": 2}, "'l' has only one row"),
        ("element,state,dBm\na,0,1\nA,3,1\n", {"bits": 2}, "only in case"),
        ("s0,s1,ref,dBm\n0,0,3,1\n3,1,0,1\n", {"bits": 2}, "'ref' could be states"),
        ("left,right,dBm\n0,3,1\n3,0,1\n", {"bits": 2}, "'left', 'right' were read as"),
        ("time,s0,s1,dBm\nnoon,0,3,1\n", {"bits": 2}, "does not order the readings"),
    ],
)
def test_guesses_are_announced(read, content, options, warning):
    (found,) = read(content, **options).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (log(range(32)), {"bits": 4}, r"row 18, column 'state', '16' is not a state of a 4-bit"),
        (log(range(32)), {"bits": 6}, r"stop at 31.*Give --bits 5"),
        (log(range(33)), {"bits": 6}, r"stop at 32.*Give --bits 5"),
        (log(range(1, 33)), {"bits": 5}, r"'32' is not a state.*count from 0"),
        (log([0, 8, 16, 24]), {"bits": 6}, r"Give --bits 5"),
        (log(range(32)), {"bits": 9}, r"--bits from 1 to 8"),
        ("# bits: 5\n" + log(range(32)), {"bits": 6}, r"--bits is 6, but the comments.*say 5"),
        ("# bits: 12\n" + log(range(32)), {}, r"Correct the comment"),
        (log(range(20)), {}, r"how many bits.*Give --bits"),
        (log([0, 90, 180, 270], "element,phase_deg,dBm"), {}, r"how many bits.*Give --bits"),
        (log([0, 11.25], "element,phase_deg,dBm"), {"bits": 4}, r"row 3.*multiple of 22.5°"),
        (log(range(20), "element,phase,dBm"), {"bits": 5}, r"'phase'.*--state-unit"),
        (log([0, 90, 180]), {"bits": 8}, r"states or degrees"),
        (log([0, 1.5, 3]), {}, r"row 3, column 'state', '1.5' is not a state"),
        (log([0, "", 3]), {}, r"row 3, column 'state', the empty cell"),
        (log(range(4), "element,state,power"), {}, r"'power'.*unit.*--power-unit"),
        (log(range(4), "element,state,power (V)"), {"power_unit": "mW"}, r"no power column"),
        (log(range(4), "element,state,power (counts)"), {}, r"in 'counts'"),
        (log(range(4)), {"power_unit": "mW"}, r"is in dBm, but --power-unit says mW"),
        (log(range(4)), {"power_unit": "volts"}, r"not a unit for --power-unit"),
        (log(range(4), "element,state,power_mw"), {}, r"row 2.*is negative"),
        (log(range(4)), {"held_state": 4}, r"--held-state from 0 to 3"),
        (log(range(4)) + ",1,-3\n", {}, r"row 14.*names no element"),
        (log(range(4), "run,state,dBm"), {}, r"no element column"),
        (log(range(4), "element,humidity,dBm"), {}, r"no state column"),
        (log(range(4), "element,state,P"), {}, r"'P'.*--power-unit \(dBm, dBW"),
        ("s0,s1,dBm,note\n0,3,-10,5,ok\n", {"bits": 2}, r"Row 2.*decimal commas"),
        ("note,s0,s1,dBm\nhum,1,0,3,-10\n", {"bits": 2}, r"Row 2.*more cells"),
        (log(range(4)) + "1,,-3\n", {}, r"row 14, column 'state', the empty cell"),
        ("element,state,dBm\n1,0,1\n1,3,1\n", {"bits": 2}, r"readings of 1 element\."),
        ("s0,s1,dBm\n0,3,inf\n", {"bits": 2}, r"too large to be a power"),
        ("s0,s1,dBm\n0,3,-1O.5\n", {"bits": 2}, r"'-1O.5' is not a number"),
        ("s0,s1,dBm\n0,3,-10,5\n", {"bits": 2}, r"Row 2.*decimal commas"),
        ("s0,s1,dBm\n0,3,1\n", {"bits": 2, "held_state": 1}, r"Leave out --held-state"),
        ("s0,s1,S1,dBm\n0,3,1,1\n", {"bits": 2}, r"two columns for element 1"),
        ("s0,s1 (deg),dBm\n0,90,1\n", {"bits": 2}, r"not all in one unit"),
        ("s0,s1,dBm,clipped\n0,3,1,maybe\n", {"bits": 2}, r"neither yes nor no"),
        ("s0,s1,ch1,ch2,dBm\n0,3,1,1,1\n", {"bits": 2}, r"several sets.*--state-columns"),
        ("s0,s1,a_dbm,b_dbm\n0,3,1,1\n", {"bits": 2}, r"'a_dbm', 'b_dbm'.*--power-column"),
        ("a,b,rack,dBm\n0,31,23,1\n31,0,24,1\n", {"bits": 5}, r"'rack'.*--state-columns"),
        ("time_s,power_dbm\n0,1\n1,2\n", {}, r"no state column"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_named_element_is_never_dropped_for_its_values(read):
    rows = "".join(f"{n * 37 % 256},{n * 91 % 256},{n % 2 * 200},1.{n}1,-3\n" for n in range(9))
    assert read("a,b,c,vswr,dBm\n" + rows, bits=8).labels == ("a", "b", "c")
    with pytest.raises(InputError, match="'c'"):
        read("a,b,c,vswr,dBm\n" + rows + "1,1,9999,1.5,-3\n", bits=8)


def test_numbered_extras_do_not_make_a_long_log_wide(read):
    content = log(range(4), "element,state,dBm,ch1,ch2").replace(".5\n", ".5,0,3\n")
    assert read(content, bits=2).labels == (0, 1, 2)


def test_flags_choose_among_columns(read):
    content = "s0,s1,ch1,ch2,a_dbm,b_dbm\n0,1,2,3,0,10\n"
    readings = read(content, bits=2, state_columns=["ch*"], power_column="B")
    assert (readings.states.tolist(), readings.power_mw.tolist()) == ([[2, 3]], [10])
    assert read(content, bits=2, state_columns=["s0", "ch2"], power_column="a").labels == (
        "ch2",
        "s0",
    )


def test_volts_are_not_invited_to_pass_for_dbm(tmp_path):
    (tmp_path / "log.csv").write_text("element,state,Vdet (V)\n0,0,1.2\n1,0,1.3\n")
    with pytest.raises(InputError, match="Convert the detector's volts"):
        read_sheet(tmp_path / "log.csv")
