import csv
import json
import shutil
import subprocess
from dataclasses import replace

import pytest

from arraycal._beams.correct import correct
from arraycal._formats.corrections import save_corrections
from arraycal._formats.result import load_result
from arraycal._values.geometry import grid_positions
from support.planted import AWKWARD_LABELS, faulty_result
from support.samples import SAMPLES

PROGRAM = r"""
#include <stdio.h>
#include "corrections.h"
#include "corrections.h"

int main(void) {
    printf("%d %d %g %s%c", ARRAYCAL_BITS, ARRAYCAL_TRIM_STEP_MDB, ARRAYCAL_THETA_DEG,
           ARRAYCAL_MEASURED_AT, 0);
    for (int m = 0; m < ARRAYCAL_ELEMENTS; m++)
        printf("%d %d %d %s%c", arraycal_valid[m], arraycal_state[m], arraycal_trim[m],
               arraycal_label[m], 0);
}
"""


@pytest.fixture
def corrections(tmp_path):
    result = replace(faulty_result(8, labels=AWKWARD_LABELS), measured_at='*/ "today')
    places = grid_positions(8, 1, 0.5)
    found = correct(result, positions=places, steer_deg=(-20, 0), max_trim=31, trim_step_db=0.25)
    save_corrections(found, tmp_path)
    return found


def test_the_samples_of_format_1_are_still_what_is_written(tmp_path):
    save_corrections(correct(load_result(SAMPLES / "result-1.json")), tmp_path)
    for name in ("csv", "h"):
        sample = SAMPLES / f"corrections-1.{name}"
        assert (tmp_path / f"corrections.{name}").read_text() == sample.read_text()
    written = json.loads((tmp_path / "corrections.json").read_text())
    for key, value in json.loads((SAMPLES / "corrections-1.json").read_text()).items():
        assert written[key] == (pytest.approx(value, abs=1e-4) if type(value) is float else value)


def test_no_label_in_the_csv_can_run_as_a_formula(corrections, tmp_path):
    with (tmp_path / "corrections.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    for row, element in zip(rows, corrections.elements, strict=True):
        assert not row["element"].lstrip().startswith(("=", "+", "-", "@"))
        assert row["element"].removeprefix("'") == element.element
        given = [int(row[key]) if row[key] else None for key in ("state", "trim")]
        assert given == [element.state, element.trim]


def test_the_json_keeps_every_label_as_it_was(corrections, tmp_path):
    document = json.loads((tmp_path / "corrections.json").read_text())
    assert [element["element"] for element in document["elements"]] == AWKWARD_LABELS
    assert [e["state"] for e in document["elements"]] == [e.state for e in corrections.elements]


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_the_header_compiles_and_holds_the_same_values(corrections, tmp_path):
    (tmp_path / "main.c").write_text(PROGRAM)
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["gcc", *strict, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout
    first, *rows, _ = printed.decode().split("\0")
    assert first == '5 250 -20 */ "today'
    assert rows == [
        f"{int(e.state is not None)} {e.state or 0} {e.trim or 0} {e.element}"
        for e in corrections.elements
    ]
