"""Each way in which a Phaser's run can fail ends in one message, with the board as it was."""

import ctypes.util
import os
import re
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

from support.phasers import state_of


def message(done):
    (line,) = [line for line in done.err.splitlines() if line.lower().startswith("error")]
    assert (done.status, done.out) == (2, "")
    return line


def at_capture(board, number, action):
    """Do something before every request from that capture on. Setting up takes under 50."""
    board.on_request = lambda: board.captures >= number and action()


def test_a_missing_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", None)
    done = cli("calibrate", "--phaser", "ip:127.0.0.1:1", "--sdr", "ip:127.0.0.1:1")
    assert '"arraycal[phaser]"' in message(done)


def test_a_missing_c_library(cli, adi, monkeypatch, board):
    monkeypatch.delitem(sys.modules, "iio")
    monkeypatch.setattr(ctypes.util, "find_library", lambda _: None)
    done = cli("calibrate", "--phaser", board.uri, "--sdr", board.uri)
    assert "sudo apt install libiio0" in message(done)


@pytest.mark.parametrize(
    "uri", ["", " ", "ip:", "ip::30431", "ip:[]", "usb:", "xml:a", "127.0.0.1"]
)
@pytest.mark.parametrize("flag", ["--phaser", "--sdr"])
def test_a_uri_that_would_scan_never_reaches_the_library(cli, monkeypatch, flag, uri):
    monkeypatch.setitem(sys.modules, "iio", None)
    options = {"--phaser": "ip:127.0.0.1:1", "--sdr": "ip:127.0.0.1:1", flag: uri}
    done = cli("calibrate", *(word for pair in options.items() for word in pair))
    assert f"{flag} is {uri!r}, which names no device" in message(done)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "Give --port URL, or --phaser"),
        ("--phaser ip:127.0.0.1:1", "--sdr is missing"),
        ("--phaser ip:127.0.0.1:1 --port loop://", "--port has no meaning for a Phaser"),
        ("--port loop:// --sdr ip:127.0.0.1:1", "--sdr has no meaning for a controller"),
        ("--phaser ip:127.0.0.1:1 --frequency-hz 10.25", "--frequency-hz is 10.25"),
    ],
)
def test_options_that_do_not_go_together(cli, monkeypatch, options, words):
    monkeypatch.setitem(sys.modules, "iio", None)
    assert words in message(cli("calibrate", *options.split()))


def test_nothing_at_the_uri(cli, board):
    before = state_of(board)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        wrong = f"ip:127.0.0.1:{closed.getsockname()[1]}"
        for name, uris in (("Phaser", (wrong, board.uri)), ("Pluto", (board.uri, wrong))):
            done = cli("calibrate", "--phaser", uris[0], "--sdr", uris[1])
            assert f"Cannot reach the {name} at {wrong}" in message(done)
            assert "The board is as it was." in message(done)
    assert (state_of(board), os.listdir()) == (before, [])


@pytest.mark.parametrize(
    ("name", "words"), [("adf4159", "as a Phaser"), ("ad9361-phy", "as a Pluto with two receivers")]
)
def test_another_device_at_the_uri(phaser, board, name, words):
    board.xml, before = board.xml.replace(name, "thermometer"), state_of(board)
    assert re.search(f"{words}.*The board is as it was", message(phaser("calibrate")))
    assert state_of(board) == before


@pytest.mark.parametrize(
    ("source_db", "receiver_db", "words"),
    [
        (-200, 0, "No tone was found"),
        (27, 0, "clipped by the co-phased array"),
        (50, 0, "clipped by a single element"),
        (0, -30, "RX2 gets"),
    ],
)
def test_a_signal_that_cannot_be_used(phaser, board, source_db, receiver_db, words):
    board.source_db, board.receiver_db, before = source_db, receiver_db, state_of(board)
    said = message(phaser("calibrate", "--apply"))
    assert words in said
    assert "The board is as it was." in said
    assert (state_of(board), os.listdir()) == (before, [])


def test_buffers_that_stay_stale_give_no_calibration(phaser, board, monkeypatch):
    monkeypatch.setattr(board, "set_buffers", lambda *_: None)
    assert "No tone was found" in message(phaser("calibrate"))


@pytest.mark.parametrize(("source_db", "words"), [(-200, "has gone"), (25, "is clipped now")])
def test_a_source_that_changes_in_mid_run(phaser, board, source_db, words):
    before = state_of(board)
    at_capture(board, 60, lambda: setattr(board, "source_db", source_db))
    assert words in message(phaser("calibrate", "--apply"))
    assert state_of(board) == before


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_run_that_is_stopped(phaser, board, stop):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    before, stops = state_of(board), [stop]
    at_capture(board, 70, lambda: stops and os.kill(os.getpid(), stops.pop()))
    assert "interrupted. The board is as it was." in message(phaser("calibrate", "--apply"))
    assert state_of(board) == before


def drop():
    raise ConnectionError


@pytest.mark.parametrize(
    ("failures", "name"), [([1], "Pluto"), ([0, 0, 0, 1], "Phaser"), ([1, 1], "Phaser")]
)
def test_a_link_that_drops_and_comes_back(phaser, board, failures, name):
    before, ahead = state_of(board), iter(failures)
    at_capture(board, 71, lambda: next(ahead, 0) and drop())
    said = message(phaser("calibrate", "--apply", "--out", "run"))
    assert said.startswith(f"Error: The link to the {name} at {board.uri} was lost")
    assert "The board is as it was." in said
    assert state_of(board) == before


def test_a_link_that_stays_lost_and_the_run_resumed(phaser, board, monkeypatch):
    monkeypatch.setattr("arraycal._sources.phaser.session._RECONNECT_S", 0)
    at_capture(board, 90, drop)
    said = message(phaser("calibrate", "--apply", "--out", "run", "--max-readings", 128))
    assert "was lost" in said
    assert "could not be put back" in said
    assert "--resume run" in said

    board.on_request, board.source_db = lambda: None, 0
    assert phaser("calibrate", "--resume", "run").status == 0
    assert np.ptp(np.angle(board.excitations() / board.excitations()[0], deg=True)) < 5


def test_libiio_s_own_lines_are_not_shown(board, tmp_path):
    ahead = iter(range(3))
    at_capture(board, 4, lambda: next(ahead, None) is not None and drop())
    command = [sys.executable, "-m", "arraycal", "calibrate", "--phaser", board.uri]
    done = subprocess.run(
        [*command, "--sdr", board.uri], capture_output=True, text=True, cwd=tmp_path, check=False
    )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, line[:18]) == (2, "Error: The link to")
