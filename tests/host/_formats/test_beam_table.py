"""Tables of beams, and their three files."""

import csv
import json
import shutil
import subprocess

import numpy as np
import pytest

from arraycal import InputError, beam_table, correct, grid_positions, load_result, save_result
from support.planted import AWKWARD_LABELS, column, faulty_result
from support.samples import SAMPLES
from support.tapers import planted_result, trimmed_world, true_beam

GRID = ("--grid", "4x2", "--spacing-wavelengths", 0.5)
PLACES = grid_positions(4, 2, 0.5)
PROGRAM = """
#include <stdio.h>
#include "beams.h"
#include "corrections.h"
int main(void) {
    printf("%d %d %d %.1f", ARRAYCAL_BEAMS, arraycal_beam_state[2][5], arraycal_beam_trim[2][5],
           arraycal_beam_theta_deg[2]);
    return 0;
}
"""


def test_each_beam_is_that_of_correct_and_points_where_it_should():
    result = planted_result(world := trimmed_world(8))
    aims = [(-40, 0), (10, 90), (25, 200)]
    beams = beam_table(result, aims, positions=PLACES, taper="taylor:20")
    for aim, beam in zip(aims, beams, strict=True):
        assert beam == correct(result, positions=PLACES, taper="taylor:20", steer_deg=aim)
        theta, phi = np.radians(aim)
        fields = true_beam(world, *(column(beam, key).astype(int) for key in ("state", "trim")))
        path = PLACES[:, :2] @ [np.cos(phi), np.sin(phi)] * np.sin(theta)
        assert abs(fields @ np.exp(2j * np.pi * path)) > 0.995 * np.abs(fields).sum()


def test_the_three_files_agree_and_the_header_compiles(cli, tmp_path):
    save_result(planted_result(trimmed_world(8), labels=AWKWARD_LABELS), "result.json")
    done = cli("correct", ".", *GRID, "--theta-deg", "-0.3:0.3:0.3", "--out", ".", "--json")
    assert done.json == json.loads((tmp_path / "beams.json").read_text())
    assert [beam["theta_deg"] for beam in done.json["beams"]] == [-0.3, 0, 0.3]
    last = done.json["beams"][2]
    with (tmp_path / "beams.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert list(map(int, rows[2][-16:])) == last["states"] + last["trims"]
    assert float(rows[2][header.index("sidelobe_db")]) == round(last["sidelobe_db"], 4)
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    cli("correct", ".", "--out", ".")
    (tmp_path / "use.c").write_text(PROGRAM)
    subprocess.run(["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "use.c"], check=True)
    printed = subprocess.run(["./a.out"], capture_output=True, text=True, check=True).stdout
    assert printed == f"3 {last['states'][5]} {last['trims'][5]} 0.3"


def test_directions_come_from_two_ranges_or_a_file(cli, tmp_path):
    save_result(faulty_result(8), "result.json")
    (tmp_path / "aims.csv").write_text("Phi (deg);Theta (deg)\n0;20\n0;10\n90;20\n90;10\n")
    ranged = cli("correct", ".", *GRID, "--theta-deg", "20:5:-10", "--phi-deg", "0:90:90", "--json")
    assert ranged.json == cli("correct", ".", *GRID, "--directions", "aims.csv", "--json").json
    assert (ranged.status, len(ranged.json["beams"])) == (1, 4)
    assert (ranged.json["beams"][0]["states"][5], ranged.json["beams"][0]["trims"]) == (None, None)
    assert "all 4 beams" in cli("correct", ".", *GRID, "--directions", "aims.csv").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--theta-deg 0:10", "FIRST:LAST:STEP"),
        ("--theta-deg 0:10:0", "FIRST:LAST:STEP"),
        ("--theta-deg 0:10:-1", "FIRST:LAST:STEP"),
        ("--theta-deg 0:nan:1", "FIRST:LAST:STEP"),
        ("--theta-deg 80:100:10", "out of range"),
        ("--theta-deg -90:90:0.1 --phi-deg 0:90:1", "too many"),
        ("--theta-deg 1 --directions aims.csv", "given twice"),
        ("--directions aims.csv", "row 3"),
    ],
)
def test_bad_directions_get_one_message(cli, tmp_path, arguments, message):
    save_result(faulty_result(8), "result.json")
    (tmp_path / "aims.csv").write_text("theta_deg\n10\n120\n")
    done = cli("correct", ".", *GRID, *arguments.split(), "--json")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err


def test_no_directions_are_refused():
    with pytest.raises(InputError, match="not a list of angles"):
        beam_table(faulty_result(8), [], positions=PLACES)


def test_the_keys_and_names_of_format_1_stay(tmp_path):
    result = load_result(SAMPLES / "result-1-trims.json")
    beam_table(
        result, [0, 20], positions=grid_positions(4, 1, 0.5), taper="taylor:20", out=tmp_path
    )
    now, then = (
        json.loads(p.read_text()) for p in (tmp_path / "beams.json", SAMPLES / "beams-1.json")
    )
    assert now.keys() >= then.keys()
    assert now["beams"][0].keys() >= then["beams"][0].keys()
    for suffix, start in ((".csv", "beam,"), (".h", ("#", "static"))):
        kept = (SAMPLES / f"beams-1{suffix}").read_text().splitlines()
        made = (tmp_path / f"beams{suffix}").read_text().splitlines()
        assert {line for line in kept if line.startswith(start)} <= set(made)
