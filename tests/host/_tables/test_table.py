"""The table reader: cells, workbooks, damage and limits."""

import contextlib
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arraycal._tables.cells import CellError, parse_numbers
from arraycal._tables.columns import LENGTH_M, parse_title
from arraycal._tables.limits import MAX_COLUMNS, MAX_ROWS
from arraycal._tables.load import read_table
from arraycal._tables.sheet import read_sheet
from arraycal._tables.shifter_table import load_shifters
from arraycal._tables.text import MAX_FILE_BYTES
from arraycal._tables.workbook import MAX_UNPACKED_BYTES
from arraycal._values.errors import InputError
from support.passes import read_recording

SHEET_XML = "xl/worksheets/sheet1.xml"


@pytest.fixture
def read(tmp_path):
    def run(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ["x", "y"])

    return run


def workbook(tmp_path, rows, old=b"", new=b""):
    """A workbook of `rows`, with `old` replaced by `new` in its worksheet's XML."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    path = tmp_path / "book.xlsx"
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(path, "w") as edited:
        assert old in plain.read(SHEET_XML)
        for name in plain.namelist():
            content = plain.read(name)
            edited.writestr(name, content.replace(old, new) if name == SHEET_XML else content)
    return path


@pytest.mark.parametrize(
    ("title", "name", "unit"),
    [
        ("left_mm", "left", "mm"),
        (" Left [ mm ] ", "left", "mm"),
        ("LeftMm", "left", "mm"),
        ("Power in dBm", "power", "dbm"),
        ("powerdBm", "power", "dbm"),
        ("POWERDBM", "power", "dbm"),
        ("Phase º", "phase", "deg"),
        ("x/λ", "x", "wavelengths"),
        ("Power (avg) (mW)", "power", "mw"),
        ("W", "w", ""),
    ],
)
def test_titles(title, name, unit):
    column = parse_title(0, title)
    assert (column.name, column.unit) == (name, unit)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "-10.512"], [1234.5, -10.512]),
        (["1.234,5", "-10,512"], [1234.5, -10.512]),
        (["1 234,5", "1\u202f000"], [1234.5, 1000]),
        (["1,5", "2.5"], [1.5, 2.5]),
        (["7", "", "08"], [7, np.nan, 8]),
        (["− 3", "'-4", "1e−3", "-∞"], [-3, -4, 0.001, -np.inf]),
    ],
)
def test_numbers(cells, values):
    np.testing.assert_equal(parse_numbers("\0".join(cells)), values)


@pytest.mark.parametrize(
    "cells",
    [
        ["999", "1,000"],
        ["999", "1.000"],
        ["2.5", "1,234"],
        ["1", "1_0"],
        ["1", "1 2"],
        ["1", "3 W"],
    ],
)
def test_ambiguous_numbers_are_refused(cells):
    with pytest.raises(CellError) as caught:
        parse_numbers("\0".join(cells), "dbm")
    assert caught.value.index == 1


@given(
    st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from(".,"), st.sampled_from("-−")
)
def test_any_number_survives_any_spelling(values, point, minus):
    joined = "\0".join(map(repr, values)).replace(".", point).replace("-", minus)
    assert parse_numbers(joined).tolist() == values


def test_one_label_stays_one_however_it_was_encoded(read):
    table = read("x,y\nSüd,1\nSüd,2\nSu\u0308d,3\n".encode() + "Süd,4\n".encode("cp1252"))
    assert table.labels(table.require("x"))[0] == ("Süd",)


def test_columns_come_in_the_unit_asked_for(read):
    table = read("Scan 4\n\nX (mm);y_cm;file\n1,5;2; a.s1p \n")
    assert table.scaled(table.require("x"), LENGTH_M).tolist() == [0.0015]
    assert table.scaled(table.require("y"), LENGTH_M).tolist() == [0.02]
    assert table.text(table.require("file")) == ["a.s1p"]
    assert (table.comments, table.row_numbers.tolist()) == (("Scan 4",), [4])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows"),
        ("just\nwords\n", "neither a header nor values"),
        ('x,y,note\n1,2,"open\n3,4,\n', "Row 2 .* quote"),
        ("x,y,\n1,2,5,\n", "Row 2 .* more cells"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"\xff\xfex\0,\0y", "not text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old .xls"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_files_that_hold_no_table(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_paths_that_cannot_be_read(tmp_path, name):
    with pytest.raises(InputError, match="Cannot read"):
        read_table(tmp_path / name, [])


def test_limits(read, tmp_path):
    with pytest.raises(InputError, match="limit of 2,097,152 rows"):
        read("x,y\n" + "1,2\n" * (MAX_ROWS + 1))
    with pytest.raises(InputError, match="limit of 16,448 columns"):
        read("x," * MAX_COLUMNS + "y\n1,2\n")
    with pytest.raises(InputError, match="cells"):
        read("x," * 999 + "y\n" + "1\n" * 100_000)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        read_table(tmp_path / "huge.csv", [])


def test_a_formula_counts_only_with_its_saved_value(tmp_path):
    rows = [["x", "y"], [1, "=A2*2"]]
    table = read_table(workbook(tmp_path, rows), ["x"])
    assert table.numbers(table.require("x")).tolist() == [1]
    with pytest.raises(InputError, match=r"row 2, column 'y', '=A2\*2' is a formula"):
        table.numbers(table.require("y"), missing_ok=True)
    table = read_table(workbook(tmp_path, rows, b"</f>", b"</f><v>2</v>"), ["x"])
    assert table.numbers(table.require("y")).tolist() == [2]


def test_a_workbook_that_misstates_its_size_is_read_whole(tmp_path):
    path = workbook(tmp_path, [["x", "y"], [1, 2], [3, 4]], b"A1:B3", b"A1:A1")
    assert len(read_table(path, ["x"])) == 2


def test_a_choice_of_worksheets_is_announced(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Second")):
        sheet.append(["x", "y"])
        sheet.append([1, sheet.title])
    book.active = 1
    book.save(tmp_path / "two.xlsx")
    table = read_table(tmp_path / "two.xlsx", ["x"])
    assert table.text(table.require("y")) == ["Second"]
    assert "only 'Second' was read" in table.warnings[0]


def test_workbooks_that_would_swell_are_refused(tmp_path):
    rows = [["x", "y"], [1, 2]]
    entity = workbook(tmp_path, rows, b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet')
    with pytest.raises(InputError, match="damaged"):
        read_table(entity, ["x"])
    far = b'<row r="2000000"><c r="A2000000"><v>1</v></c></row>'
    with pytest.raises(InputError, match="limits for a workbook"):
        read_table(workbook(tmp_path, rows, b"</sheetData>", far + b"</sheetData>"), ["x"])
    path = workbook(tmp_path, rows)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/filler.xml", "w") as member,
    ):
        for _ in range(MAX_UNPACKED_BYTES >> 20):
            member.write(bytes(1 << 20))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_table(path, ["x"])


TITLES = ["element", "state", "phase", "s0", "s1", "a", "b", "time", "date", "reading", "#", ""]
CELLS = ["0", "1", "3", "90", "-1", "1,5", "1e400", "nan", "", "x", "#1", '"', "1:02", "2026-01-02"]


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(TITLES), min_size=2, max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=4), max_size=4),
    st.sampled_from([None, 2]),
)
def test_any_table_is_read_or_refused_with_a_message(titles, rows, bits):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "any.csv")
        path.write_text("\n".join(";".join(row) for row in [["dBm", *titles], *rows]))
        with contextlib.suppress(InputError):
            readings = read_sheet(path, bits=bits)
            assert 0 < len(readings.power_mw) <= len(rows)
        with contextlib.suppress(InputError):
            assert read_recording(path).time_s[0] == 0
        with contextlib.suppress(InputError):
            assert np.isfinite(load_shifters(path)).all()


def test_an_overlong_line_is_refused_before_the_rest_is_read(read):
    # What follows the line is not even text, and would be refused for that.
    with pytest.raises(InputError, match="limit of 16,448 columns"):
        read(b"-38.25," * 200_000 + b"\0\xff")
    with pytest.raises(InputError, match="line longer than the limit"):
        read(b"x,y\n1," + b"2" * 3_000_000 + b"\0\xff")


def test_too_many_elements_are_refused_before_the_rest_is_read(tmp_path):
    long = "element,state,dBm\n" + "".join(f"{n},0,1\n" for n in range(17_000))
    wide = "".join(f"s{n}," for n in range(16_385)) + "dBm\n"
    for start in (long, wide):
        (tmp_path / "log.csv").write_text(start + "1," * 16_400 + "1\n")
        with pytest.raises(InputError, match="limit of 16,384 elements"):
            read_sheet(tmp_path / "log.csv")


def test_a_workbook_s_empty_expanse_is_ignored(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y"], *([n, 2] for n in range(600))]:
        book.active.append(row)
    book.active["H1048576"], book.active["XFD1"] = " ", "x"
    book.save(tmp_path / "stray.xlsx")
    table = read_table(tmp_path / "stray.xlsx", ["x", "y"])
    assert (len(table), len(table.columns)) == (600, 2)
    # Rows that are only formatted are never parsed, so it does not matter that these are unclosed.
    formatted = b'<row r="3"><c r="A3" s="0"/></row>' + b'<row r="4"/>' * 9999 + b"<row>" * 9
    path = workbook(tmp_path, [["x", "y"], [1, 2]], b"</sheetData>", formatted + b"</sheetData>")
    assert len(read_table(path, ["x"])) == 1
