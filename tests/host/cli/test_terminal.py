"""What a person sees: narrow terminals, hints, and output that cannot be written."""

import os
import subprocess
import sys

import pytest

from arraycal.cli._output import say, show
from support.samples import SAMPLES

SHEET = ("--elements", 3, "--bits", 3, "--out", "sheet.csv")
RUN = SAMPLES / "run-1.jsonl"


@pytest.fixture
def terminal(monkeypatch):
    """Call it with a width to make the captured streams pass for a terminal."""

    def become(columns):
        monkeypatch.setenv("COLUMNS", str(columns))
        monkeypatch.setenv("TERM", "xterm")
        for stream in (sys.stdout, sys.stderr):
            monkeypatch.setattr(stream, "isatty", lambda: True)

    return become


def test_a_terminal_gets_whole_words_and_whole_commands(capsys, terminal):
    terminal(20)
    show("  dead: check the co-phasing of a/very/long/path/report.html")
    say("Store one with `arraycal selftest baseline` first")
    out, err = capsys.readouterr()
    assert out == "  dead: check the\n    co-phasing of\n    a/very/long/path/report.html\n"
    assert err == "Store one with\n`arraycal selftest baseline`\nfirst\n"


def test_a_pipe_gets_whole_lines(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    show("one two three four five six seven")
    assert capsys.readouterr().out == "one two three four five six seven\n"


def test_the_budget_fits_80_columns(cli, terminal):
    terminal(80)
    done = cli("budget", "--bits", 5, "--elements", 64, "--element-snr-db", 18, "--reading-s", 2)
    assert all(cell in done.out for cell in ("Readings", "Sidelobe dB", "multi (3)", "beam lost"))


def test_solve_says_how_to_save_and_what_a_result_folder_is_for(cli):
    assert "--out DIR" in cli("solve", RUN).out
    assert "--out DIR" not in cli("solve", RUN, "--out", "found").out
    again = cli("solve", "found")
    assert again.status == 2
    assert "holds a result, but not the readings" in again.err


def test_a_sheet_for_two_elements_comes_with_a_warning(cli):
    assert cli("plan", *SHEET).err == ""
    assert "cannot tell two elements apart" in cli("plan", *SHEET, "--elements", 2).err


def test_h_is_help_too(cli):
    assert cli("table", "store", "-h") == cli("table", "store", "--help")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_to_a_full_disk_is_a_failure_and_not_a_flagged_array(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "arraycal", "--version"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: The output did not fit")
    assert done.stderr.count("\n") == 1
