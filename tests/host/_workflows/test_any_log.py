"""Whatever the readings, `solve` gives a result or one of our errors."""

import json
import os
import subprocess
import sys

import pytest

from arraycal import ArraycalError, Results, solve
from arraycal._formats.result import result_document
from arraycal._formats.results import results_document
from arraycal.cli import main
from support.random_logs import random_log


def test_random_logs_give_a_result_or_a_message():
    solved = 0
    for seed in range(30):
        frame, options = random_log(seed)
        try:
            found = solve(frame, **options)
        except ArraycalError:
            continue
        document = results_document(found) if isinstance(found, Results) else result_document(found)
        json.dumps(document, allow_nan=False)
        solved += 1
    assert solved > 25


def test_no_result_depends_on_the_hash_seed(tmp_path):
    rows = (f"{m},{t},{-40 - m - t / 2 + (m * t) % 3 / 9}\n" for m in range(4) for t in range(8))
    (tmp_path / "log.csv").write_text("element on,trim,power_dbm\n" + "".join(rows))
    command = [sys.executable, "-m", "arraycal", "solve", str(tmp_path / "log.csv"), "--json"]
    first, second = (
        subprocess.run(
            command, env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True, check=False
        ).stdout
        for seed in "01"
    )
    assert first == second
    assert len(json.loads(first)["elements"]) == 4


def test_an_unexpected_error_asks_for_a_report(monkeypatch, capsys):
    monkeypatch.setattr("arraycal._workflows.solve.solve", lambda *_, **__: 1 / 0)
    with pytest.raises(SystemExit) as stop:
        main(["solve", "log.csv"])
    said = " ".join(capsys.readouterr().err.split())
    assert stop.value.code == 2
    assert "ZeroDivisionError" in said
    assert "Please report" in said
    assert "Traceback" not in said
