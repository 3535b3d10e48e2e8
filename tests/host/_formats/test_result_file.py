import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arraycal._formats.result import load_result, result_document, save_result
from arraycal._values.errors import InputError
from arraycal._values.result import Element, LinkCheck
from support.planted import (
    even_table,
    faulty_result,
    flagged,
    healthy_array,
    planted_fields,
    result_of,
)
from support.samples import SAMPLES

SAMPLE = SAMPLES / "result-1.json"
CONTRACT = {"element", "amplitude_db", "phase_deg", "sigma_db", "sigma_deg", "status"}
CONTRACT |= {"stuck_bits", "correction_state"}


def test_the_sample_of_format_1_opens():
    result = load_result(SAMPLE)
    assert (result.bits, result.method, result.measured_at) == (2, "states", "2025-03-01T14:30:00Z")
    assert flagged(result) == {"B": "dead", "C": "stuck_bit"}
    assert result.elements[2].stuck_bits == (0,)
    assert result.elements[2].state_deg == (90, 90, -90, -90)
    assert result.link == LinkCheck(20, 8.6, 11.4, passed=True, averaging=1)
    assert result_document(result).items() >= json.loads(SAMPLE.read_text()).items()


def test_the_document_has_the_keys_that_other_programs_rely_on():
    truth = healthy_array(4)
    plain = result_document(result_of(planted_fields(truth)))
    assert (plain["format"], plain["warnings"]) == ("arraycal-result/1", [])
    assert "controller" not in plain
    assert [set(element) for element in plain["elements"]] == [CONTRACT | {"reason"}] * 4
    tabled = result_document(result_of(planted_fields(truth, table=even_table(truth))))
    assert {len(e[key]) for e in tabled["elements"] for key in ("state_db", "state_deg")} == {32}


LABELS = st.text('a1 é素"\n=<', min_size=1) | st.integers()


@given(st.lists(LABELS, min_size=8, max_size=8, unique_by=str))
def test_a_result_comes_back_as_it_was_saved(tmp_path_factory, labels):
    result = faulty_result(8, labels=labels, beam=range(8), phase_sign=-1)
    folder = tmp_path_factory.mktemp("result")
    save_result(result, folder / "result.json")
    assert load_result(folder) == result


def test_a_noiseless_result_is_strict_json(tmp_path):
    result = result_of(planted_fields([1, 1j, 0], 0, table=even_table([1, 1j, 0])))
    save_result(replace(result, link=LinkCheck(np.inf, 9, np.inf, True, 1)), tmp_path / "r.json")
    assert "Infinity" not in (tmp_path / "r.json").read_text()
    assert load_result(tmp_path / "r.json") == result


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_output_that_powershell_redirected_opens(tmp_path, encoding):
    (tmp_path / "r.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert load_result(tmp_path / "r.json") == load_result(SAMPLE)


def test_keys_that_a_later_release_adds_are_passed_over(tmp_path):
    (tmp_path / "r.json").write_text(SAMPLE.read_text().replace('"status"', '"new": 1, "status"'))
    assert isinstance(load_result(tmp_path / "r.json").elements[0], Element)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"elements": [', '"elements": [[', "not a whole JSON document"),
        ("arraycal-result/1", "arraycal-corrections/1", "not an arraycal result"),
        ("arraycal-result/1", "arraycal-result/2", "Upgrade arraycal"),
        ('"bits": 2', '"bits": 99', "99 bits is out of range"),
        ('"bits": 2', '"bits": 3', "state table without 8 entries"),
        ('"phase_sign": 1', '"phase_sign": 0', "neither 1 nor -1"),
        ('"reference_dbm": -50.0', '"reference_dbm": 1e9', "reference_dbm is out of range"),
        ('"beam": [', '"beam": [0, ', "a state for each element"),
        ('"element": "B"', '"element": "A"', "element A is there 2 times"),
        ('"element": "B"', '"element": "\\ud800"', "not valid Unicode"),
        ('"status": "dead"', '"status": "gone"', "damaged at elements.1.status"),
        ('"correction_state": 0', '"correction_state": 4', "that 2 bits cannot hold"),
        ('"stuck_bits": []', '"stuck_bits": [2]', "a stuck bit that is not one of its 2"),
        ('"amplitude_db": 0.0', '"amplitude_db": NaN', "amplitude or phase out of range"),
        ('"sigma_deg": 0.6', '"sigma_deg": -1', "standard deviation out of range"),
        ('"sigma_deg": 0.6', '"sigma_deg": 1e300', "standard deviation out of range"),
        ('"change_db": 0.0', '"change_db": -1e9', "amplitude or phase out of range"),
    ],
)
def test_damage_is_named(tmp_path, old, new, message):
    (tmp_path / "r.json").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_result(tmp_path / "r.json")


def test_a_workbook_is_told_where_a_result_comes_from(tmp_path):
    (tmp_path / "log.xlsx").write_bytes(b"PK\x03\x04\0\0\x08 sheet")
    with pytest.raises(InputError, match="that `solve` or `calibrate` wrote"):
        load_result(tmp_path / "log.xlsx")


def test_a_file_in_the_place_of_a_folder_is_named(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="taken is not a folder"):
        save_result(faulty_result(), tmp_path / "taken" / "result.json")
