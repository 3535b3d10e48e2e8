"""What a newcomer meets first: each command's example, and the files that it writes."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

RELEASED = json.loads((Path(__file__).parents[2] / "samples/antenna-keys-1.json").read_text())


@pytest.mark.parametrize(
    ("line", "shown", "column", "planted", "within"),
    [
        ("wheeler --example --budget-hz 1.7e9", "expanded, k = 2", "best", 0.9, 0.03),
        ("sliding-short --example --draws 100", "σ bound", "efficiency", 0.85, 0.015),
        ("factor --example", "ground 8.0 m below", "gain_dbi", 6, 0.05),
    ],
)
def test_a_measurements_example_finds_what_it_planted(
    cli, tmp_path, line, shown, column, planted, within
):
    outcome = cli("antenna", *line.split(), "--out", "out")
    stem = tmp_path / "out" / line.split()[0]
    rows = csv.DictReader(stem.with_suffix(".csv").read_text().splitlines())
    values = [float(row[column]) for row in rows]
    assert outcome.status == 0
    assert shown in outcome.out
    assert np.allclose(values, planted, atol=within)
    assert json.loads(stem.with_suffix(".json").read_text())[column] == pytest.approx(values)
    assert stem.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("near-field --example", "The peak is at 98°"),
        ("plan-scan --frequency-hz 2e9 --radius-m 0.075 --elements 8", "past each end"),
    ],
)
def test_a_scan_and_its_plan_are_shown_and_drawn(cli, tmp_path, line, shown):
    outcome = cli("antenna", *line.split(), "--out", "out")
    assert (outcome.status, "Warning" in outcome.err) == (0, False)
    assert shown in outcome.out
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".csv", ".json", ".png"}


def test_an_example_can_be_run_again_but_never_replaces_a_users_file(cli, tmp_path):
    assert [cli("antenna", "near-field", "--example").status for _ in range(2)] == [0, 0]
    scan = tmp_path / "antenna-example/near-field/scan.csv"
    scan.write_text("mine")
    outcome = cli("antenna", "near-field", "--example")
    assert (outcome.status, scan.read_text()) == (2, "mine")
    assert "would be lost" in outcome.err


@pytest.mark.parametrize("released", RELEASED, ids=lambda released: released["format"])
def test_every_released_json_key_is_still_there(cli, released):
    document = cli("antenna", *released["command"].split(), "--json").json
    assert document["format"] == released["format"]
    assert set(document) >= set(released["keys"].split())
