"""Every form in which people keep a sheet gives the readings of the clean file."""

import random
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from arraycal._tables.sheet import SheetOptions, logs_of, open_sheet, read_sheet
from arraycal._values.errors import InputError

ELEMENTS, BITS = 3, 5
MOVES = [(element, state) for element in range(ELEMENTS) for state in range(1 << BITS)]
ROWS = [[state * (other == element) for other in range(ELEMENTS)] for element, state in MOVES]
POWER_DBM = np.random.default_rng(1).uniform(-30, 5, len(MOVES)).round(3).tolist()
START = datetime(2026, 1, 31, 23, 59, 30)


def wide():
    rows = [[n, *states, dbm] for n, (states, dbm) in enumerate(zip(ROWS, POWER_DBM, strict=True))]
    return [["reading", "s0", "s1", "s2", "power_dbm"], *rows]


def long():
    rows = [[n, *move, dbm] for n, (move, dbm) in enumerate(zip(MOVES, POWER_DBM, strict=True))]
    return [["reading", "element", "state", "power_dbm"], *rows]


def text(table, separator=",", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in table)


def changed(table, column, title, change=lambda value: value):
    table[0][column] = title
    for row in table[1:]:
        row[column] = change(row[column])
    return table


def extra(table, title, value, at=0):
    for number, row in enumerate(table):
        row.insert(at, value(number - 1) if number else title)
    return table


def shuffled(table):
    return [table[0], *random.Random(2).sample(table[1:], len(table) - 1)]


def timed(table, form):
    """The table out of order, with times in place of its reading numbers."""
    return shuffled(changed(table, 0, "Time", lambda n: form(START + timedelta(seconds=n))))


def in_unit(title, convert):
    return lambda t: text(changed(t, -1, title, convert))


FORMS = {
    "clean": text,
    "utf-8 mark": lambda t: text(t).encode("utf-8-sig"),
    "utf-16": lambda t: text(t, "\t", "\r\n").encode("utf-16"),
    "utf-16 big-endian, no mark": lambda t: text(t).encode("utf-16-be"),
    "utf-32": lambda t: text(t).encode("utf-32"),
    "windows-1252": lambda t: ("Größe à 23 °C\n" + text(t).replace("-", "–")).encode("cp1252"),
    "shift-jis": lambda t: (
        text(changed(t, -1, "受信電力（dBm）")).replace("-", "－").encode("cp932")
    ),
    "semicolons": lambda t: text(t, ";"),
    "tabs": lambda t: text(t, "\t"),
    "aligned with spaces": lambda t: text(changed(t, -1, "Power (dBm)"), "   "),
    "titles of several words, aligned with spaces": lambda t: text(
        changed(changed(t, 0, "Reading no"), -1, "Rx power (dBm)"), "   "
    ),
    "bars": lambda t: text(t, "|"),
    "spaces after commas": lambda t: text(t, ", "),
    "decimal commas": lambda t: text(t, ";").replace(".", ","),
    "decimal commas and tabs": lambda t: text(t, "\t").replace(".", ","),
    "quoted decimal commas": in_unit("power_dbm", lambda p: f'"{p}"'.replace(".", ",")),
    "unicode minus": lambda t: text(t).replace("-", "−"),
    "full-width digits": lambda t: text(t).replace("1", "１").replace("s１", "s1"),
    "exponents": in_unit("power_dbm", lambda p: f"{p:+.6E}"),
    "crlf": lambda t: text(t, end="\r\n"),
    "cr": lambda t: text(t, end="\r"),
    "doubled cr": lambda t: text(t, end="\r\r\n"),
    "no last line end": lambda t: text(t).strip(),
    "zeros after a crash": lambda t: text(t) + "\0" * 50,
    "title": lambda t: "Power, state, and time of array 7\n\n" + text(t),
    "export details": lambda t: "sep=;\nDate;31.01.2026\nPower (dBm);10\n;;\n" + text(t, ";"),
    "comments": lambda t: '# a 5,"inch horn\n' + text(t[:9]) + "# retuned, 1, 2\n" + text(t[9:]),
    "header in a comment": lambda t: "# " + text(t),
    "group titles": lambda t: ",Settings,,Measured\n" + text(t),
    "empty rows": lambda t: text(t[:1]) + "\n" + text(t[1:9]) + ",,,\n  \n" + text(t[9:]) + "\n",
    "trailing separators": lambda t: text(t, end=",\n"),
    "joined logs": lambda t: text(t[:9]) + text(t[:1]) + text(t[9:]),
    "totals": lambda t: text(t) + "Total,1,2,3\n",
    "an average off to the side": lambda t: text(t) + ",,Average,3\n",
    "a note with no title": lambda t: text([*t[:9], [*t[9], "cable bumped"], *t[10:]]),
    "upper case": lambda t: text(t).upper(),
    "round brackets": in_unit("Power (dBm)", float),
    "square brackets": in_unit("Rx level [dBm]", float),
    "camel case": in_unit("PowerDbm", float),
    "unit as title": in_unit("dBm", float),
    "title on two lines": in_unit('"Power\n(dBm)"', float),
    "unit in cells": in_unit("power", lambda p: f"{p} dBm"),
    "units row": lambda t: text(
        [[*t[0][:-1], "power"], [*"-" * (len(t[0]) - 1), "dBm"], *t[1:]],
    ),
    "unit among other words": in_unit("Power (dBm avg)", float),
    "unit first": in_unit("dBm measured", float),
    "a transmit array's power": in_unit("Tx power (dBm)", float),
    "dBm and mW": lambda t: text(
        extra(t, "Power (mW)", lambda n: f"{10 ** (POWER_DBM[n] / 10):.3f}")
    ),
    "one frequency": lambda t: text(extra(t, "Freq (GHz)", lambda n: 2.4)),
    "a frequency that was measured": lambda t: text(extra(t, "Freq (Hz)", lambda n: 2e9 + n % 7)),
    "the probe's name": lambda t: text(extra(t, "Antenna", lambda n: "horn")),
    "dB": in_unit("power_db", float),
    "dBW": in_unit("power_dbw", lambda p: p - 30),
    "mW": in_unit("Power (mW)", lambda p: 10 ** (p / 10)),
    "W": in_unit("Power [W]", lambda p: 10 ** (p / 10 - 3)),
    "µW": in_unit("Power/µW", lambda p: 10 ** (p / 10 + 3)),
    "columns reversed": lambda t: text(row[::-1] for row in t),
    "temperature": lambda t: text(extra(t, "Temp", lambda n: 20 + n // 30, 2)),
    "transmit power": lambda t: text(extra(t, "Tx power (dBm)", lambda n: 10)),
    "notes": lambda t: text(extra(t, "notes", lambda n: '"hum, then\nfine"' * (n == 3), 9)),
    "untitled index": lambda t: text(extra(t, "", lambda n: n)),
    "shuffled": lambda t: text(shuffled(t)),
    "iso times": lambda t: text(timed(t, datetime.isoformat)),
    "times of day past midnight": lambda t: text(timed(t, lambda at: f"{at:%H:%M:%S}")),
    "day-first dates": lambda t: text(timed(t, lambda at: f"{at:%d.%m.%Y %H:%M:%S}")),
    "month-first dates": lambda t: text(timed(t, lambda at: f"{at:%m/%d/%Y %I:%M:%S %p}")),
}


def read(tmp_path, content, **options):
    path = tmp_path / "sheet.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_sheet(path, **{"bits": BITS, **options})


def assert_clean(readings, labels=(0, 1, 2)):
    states = readings.states
    assert (states if isinstance(states, np.ndarray) else states.rows()).tolist() == ROWS
    np.testing.assert_allclose(10 * np.log10(readings.power_mw), POWER_DBM, atol=1e-9)
    assert readings.labels == labels
    assert (readings.bits, readings.between_rad) == (BITS, None)
    assert not readings.clipped.any()


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_file(tmp_path, layout, form):
    readings = read(tmp_path, FORMS[form](layout()))
    assert_clean(readings)
    assert ["'Temp'" in each for each in readings.warnings] == [True] * (form == "temperature")


@pytest.mark.parametrize("layout", [wide, long])
def test_workbook(tmp_path, layout):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [["Chamber log"], [], *timed(layout(), lambda at: at)]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    readings = read_sheet(tmp_path / "log.xlsx", bits=BITS)
    assert_clean(readings)
    assert readings.measured_at == "2026-01-31T23:59:30"


ANGLES = {
    "exact": lambda state: state * 11.25,
    "one decimal": lambda state: round(state * 11.25, 1),
    "whole": lambda state: round(state * 11.25),
    "cut short": lambda state: int(state * 11.25),
    "negative, cut short": lambda state: int((state * 11.25 + 180) % 360 - 180),
    "negative, floored": lambda state: (state * 11.25 - 360) // 1,
    "unwrapped": lambda state: state * (11.25 - 7200),
    "negative": lambda state: (state * 11.25 + 180) % 360 - 180,
    "360 for 0": lambda state: state * 11.25 or 360,
    "with a sign": lambda state: f"{state * 11.25}°",
}


@pytest.mark.parametrize("bits", [BITS, None])
@pytest.mark.parametrize("title", ["Phase [deg]", "phase (°)", "phase_deg", "Phase"])
@pytest.mark.parametrize("angle", ANGLES)
def test_degrees_in_a_long_log(tmp_path, angle, title, bits):
    assert_clean(read(tmp_path, text(changed(long(), 2, title, ANGLES[angle])), bits=bits))


def test_radians(tmp_path):
    table = changed(long(), 2, "phase_rad", lambda state: round(state * np.pi / 16, 3))
    assert_clean(read(tmp_path, text(table)))


@pytest.mark.parametrize(
    ("titles", "labels"),
    [
        (["ph1", "ph2", "ph3"], (1, 2, 3)),
        (["CH 2", "CH 9", "CH 10"], (2, 9, 10)),
        (["state_0", "state_1", "state_2"], (0, 1, 2)),
        (["Element 1 state", "Element 2 state", "Element 3 state"], (1, 2, 3)),
        (["state[0]", "state[1]", "state[2]"], (0, 1, 2)),
        (["phase_ch1", "phase_ch2", "phase_ch3"], (1, 2, 3)),
        (["1", "2", "3"], (1, 2, 3)),
        (["A2", "A10", "B1"], ("A2", "A10", "B1")),
        (["East", "North", "West"], ("East", "North", "West")),
        (["E", "N", "S"], ("E", "N", "S")),
    ],
)
@pytest.mark.parametrize("degrees", [False, True])
def test_state_column_titles(tmp_path, titles, labels, degrees):
    table = wide()
    for column, title in enumerate(titles, 1):
        changed(table, column, title + " (deg)" * degrees, ANGLES["exact"] if degrees else int)
    extra(table, "timestamp", lambda n: 1_800_000_000 + n)
    extra(table, "temperature", lambda n: 20 + n % 9)
    assert_clean(read(tmp_path, text(row[::-1] for row in table)), labels)


@pytest.mark.parametrize(
    ("labels", "encoding"),
    [
        ((1, 2, 3), "utf-8"),
        (("A2", "A10", "B1"), "utf-8"),
        (("#1", "#2", "#3"), "utf-8"),
        (("Süd", "Élément", "Öst"), "cp1252"),
        (("Élément1", "Élément2", "Élément3"), "cp1252"),
        (("北", "南", "東"), "cp932"),
        (("ｱﾝﾃﾅ1", "ｱﾝﾃﾅ2", "ｱﾝﾃﾅ3"), "cp932"),
    ],
)
def test_long_logs_keep_their_labels_in_natural_order(tmp_path, labels, encoding):
    table = shuffled(changed(long(), 1, "Element", labels.__getitem__))
    content = text([row[1], row[0], *row[2:]] for row in table).encode(encoding)
    assert_clean(read(tmp_path, content), labels)


def test_an_element_named_only_at_the_top_of_its_block(tmp_path):
    table = long()
    for row in table[1:]:
        row[1] = "" if row[2] else row[1]
    assert_clean(read(tmp_path, text(table)))


def test_elements_named_at_the_top_of_each_block_of_two_passes(tmp_path):
    rows = [["" if state else element, state, -3] for element, state in 2 * MOVES]
    readings = read(tmp_path, text([["element", "state", "dBm"], *rows]))
    assert readings.states.rows().tolist() == 2 * ROWS


def test_a_column_of_rows_that_only_counts_the_states_is_no_part_of_the_array(tmp_path):
    rows = [[state, element, state, -3] for element, state in 4 * MOVES]
    assert read(tmp_path, text([["row", "element", "state", "dBm"], *rows])).labels == (0, 1, 2)


@pytest.mark.parametrize("titles", ["s0,s1,s2,s3", "A,B,C,D"])
def test_a_wide_sheet_from_a_network_analyser(tmp_path, titles):
    rows = f"{titles},S21 (dB),Phase (deg)\n0,31,0,31,0,12.5\n31,0,31,0,-10,-99.1\n"
    readings = read(tmp_path, rows)
    assert readings.states.tolist() == [[0, 31, 0, 31], [31, 0, 31, 0]]
    assert readings.power_mw.tolist() == [1, 0.1]


def test_a_count_that_restarts_for_each_element_is_not_an_order(tmp_path):
    assert_clean(read(tmp_path, text(changed(long(), 0, "No.", lambda n: n % 32))))


@pytest.mark.parametrize("layout", [wide, long])
def test_repeated_readings_stay_apart(tmp_path, layout):
    table = layout()
    readings = read(tmp_path, text([*table, *table[1:]]))
    np.testing.assert_allclose(10 * np.log10(readings.power_mw), np.repeat(POWER_DBM, 2))


@pytest.mark.parametrize(
    ("element", "state"),
    [
        ("Element #", "State (0-31)"),
        ("Antenna Element", "PS State"),
        ("Element under test", "Phase shifter state"),
        ("Tx channel", "Phase word"),
        ("Module", "Setting"),
        ("TRM", "Phase (LSB)"),
        ("elem_id", "phase_idx"),
        ("素子番号", "状態"),
    ],
)
def test_titles_of_a_long_log(tmp_path, element, state):
    readings = read(tmp_path, text(changed(changed(long(), 1, element), 2, state)))
    assert_clean(readings)
    assert readings.warnings == ()


@pytest.mark.parametrize("code", [hex, bin])
def test_states_as_a_program_prints_them(tmp_path, code):
    assert_clean(read(tmp_path, text(changed(long(), 2, "code", code))))


def test_the_phase_that_was_set_is_preferred_to_one_that_was_measured(tmp_path):
    table = changed(long(), 2, "Phase setting (deg)", ANGLES["exact"])
    assert_clean(read(tmp_path, text(extra(table, "Phase (deg)", lambda n: n / 7))))


@pytest.mark.parametrize("row", [[0, "ref", 0, -3], [0, "all off", "", -80], ["", "Max", "", 5]])
def test_a_row_that_moves_no_element_is_left_out(tmp_path, row):
    table = long()
    readings = read(tmp_path, text([table[0], row, *table[1:]]))
    assert_clean(readings)
    assert readings.warnings == ("Left out, for moving no element: row 2.",)


@pytest.mark.parametrize(("part", "within"), [("Board", "Channel"), ("Row", "Col")])
def test_elements_numbered_afresh_in_each_part_of_the_array(tmp_path, part, within):
    table = changed(long(), 1, within, lambda element: 1 + element % 2)
    table = extra(table, part, lambda n: 1 + n // 64, at=1)
    labels = (f"{part} 1 {within} 1", f"{part} 1 {within} 2", f"{part} 2 {within} 1")
    assert_clean(read(tmp_path, text(shuffled(table))), labels)


def test_parts_that_tell_no_elements_apart_leave_the_labels_alone(tmp_path):
    assert_clean(read(tmp_path, text(extra(long(), "Board", lambda n: n // 64))))


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize(("title", "values"), [("Azimuth (deg)", (0, 20)), ("Pol", "HV")])
def test_readings_under_two_conditions_are_not_taken_for_repeats(tmp_path, layout, title, values):
    table = extra(layout() + layout()[1:], title, lambda n: values[n // len(MOVES)])
    (tmp_path / "sheet.csv").write_text(text(table), "utf-8")
    logs = logs_of(open_sheet(tmp_path / "sheet.csv"), SheetOptions(bits=BITS))
    assert [log.condition for log in logs] == [f"{title} {value}" for value in values]
    assert [len(log.power_mw) for log in logs] == [len(MOVES)] * 2


def grid(corner, across, down, *, row_an_element=False):
    powers = np.reshape(POWER_DBM, (ELEMENTS, -1))
    rows = (powers if row_an_element else powers.T).tolist()
    titles = [corner, *map(across, range(len(rows[0])))]
    return text([titles, *([down(number), *row] for number, row in enumerate(rows))])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (grid("Phase (deg)", "El {} (dBm)".format, ANGLES["exact"]), {}),
        ("Received power (dBm)\n" + grid("State", "Element {}".format, int), {}),
        ("Power in dBm\n" + grid("Phase (deg)", int, ANGLES["exact"]), {}),
        (grid("State", "ch{}".format, int), {"power_unit": "dBm"}),
        (grid("Element", "State {} (dBm)".format, int, row_an_element=True), {}),
        ("Level [dBm]\n" + grid("Element", ANGLES["with a sign"], int, row_an_element=True), {}),
        ("(dBm)\n" + grid("Element \\ deg", ANGLES["exact"], int, row_an_element=True), {}),
        ("(dBm)\n" + grid("State \\ Element", int, int), {}),
        (grid("Element", int, int, row_an_element=True), {"power_unit": "dBm"}),
    ],
)
def test_a_grid_of_powers(tmp_path, content, options):
    readings = read(tmp_path, content, **options)
    assert_clean(readings)
    assert readings.warnings == ()


def test_a_grid_keeps_its_names_and_names_its_own_cells(tmp_path):
    content = grid("State", lambda e: f"{['A2', 'A10', 'B1'][e]} [dBm]", int)
    assert_clean(read(tmp_path, content), ("A2", "A10", "B1"))
    with pytest.raises(InputError, match=r"row 3, column 'A10 \[dBm\]', 'oops'"):
        read(tmp_path, content.replace(str(POWER_DBM[33]), "oops"))
    with pytest.raises(InputError, match=r"grid of powers.*--power-unit"):
        read(tmp_path, content.replace("A2 [dBm]", "A2 [mW]"))


def test_a_wide_sheet_with_steps_and_no_unit_is_not_a_grid(tmp_path):
    table = changed(changed(wide(), 0, "Step"), -1, "P")
    assert_clean(read(tmp_path, text(table), power_unit="dBm"))
