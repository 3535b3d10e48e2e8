"""`arraycal sim`, `status` and `table`."""

import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from arraycal._beams.correct import correct
from arraycal._formats.corrections import save_corrections
from arraycal._formats.result import save_result
from arraycal._sources.link import connect
from arraycal._values.plans import make_plan
from arraycal._values.result import Element, Result
from arraycal_hil import ArraySettings, simulate


@pytest.fixture
def array():
    with simulate(ArraySettings(elements=3, max_trim=7)) as array:
        yield array


@pytest.fixture
def table(cli, array):
    return lambda *arguments: cli("table", *arguments, "--port", array.url)


def result(bits=5, **more):
    elements = [
        Element("left", 0, 0, 0.1, 1, "ok", (), 4),
        Element("centre", None, None, None, None, "dead", (), None),
        Element("right", 1, 0, 0.1, 1, "ok", (), 6),
    ]
    return Result(tuple(elements), bits, "rev", "fit", 96, **more)


def test_sim_prints_its_url_serves_one_client_after_another_and_stops_cleanly(cli):
    Path("array.toml").write_text("elements = 5")
    Path("link.toml").write_text("boot_text = 'Hello'\nreset_on_open = true")
    command = [sys.executable, "-m", "arraycal", "sim", "array.toml", "--link", "link.toml"]
    with subprocess.Popen([*command, "--meter"], stdout=subprocess.PIPE, text=True) as sim:
        try:
            url = sim.stdout.readline().strip()
            assert url.startswith("socket://127.0.0.1:")
            assert sim.stdout.readline().startswith("TCPIP::127.0.0.1::")
            for _ in range(2):
                assert cli("status", "--port", url, "--json").json["controller"]["elements"] == 5
        finally:
            sim.send_signal(signal.SIGTERM)
        assert (sim.stdout.read(), sim.wait()) == ("", 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--listen 5025", "HOST:PORT"),
        ("--listen 127.0.0.1:{taken}", "Cannot listen"),
        ("--pty --listen 127.0.0.1:0", "only one"),
        ("--runtime jython", "no runtime"),
        ("--link link.toml", "'flip'"),
        ("absent.toml", "absent.toml"),
    ],
)
def test_sim_refuses_in_one_message(cli, arguments, cause):
    Path("link.toml").write_text("flips = 0.1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        outcome = cli("sim", *arguments.format(taken=server.getsockname()[1]).split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err


def test_status_describes_the_controller_and_replays(cli, array):
    outcome = cli("status", "--port", array.url, "--record", "link.txt")
    assert outcome.status == 0
    assert "3 elements of 5 bits, 7 trims of 0.5 dB" in outcome.out
    assert "damaged_frames" in outcome.out
    assert cli("status", "--port", "replay://link.txt") == outcome


def test_status_flags_failing_shifters(cli, array, table):
    array.world.fail_writes(float("inf"))
    assert table("store").status == 2
    outcome = cli("status", "--port", array.url, "--json")
    assert (outcome.status, outcome.json["beam_failed"]) == (1, True)
    assert "The beam is not whole" in outcome.json["warnings"][0]


def test_status_leaves_a_timed_run_alone_unless_told_to_abort(cli, array):
    with connect(array.url) as device:
        device.play(make_plan("rev", 3, 5, readings_per_element=500_000), dwell_us=1000)
    assert cli("status", "--port", array.url, "--json").json["state"] == "playing"
    assert cli("status", "--port", array.url, "--json", "--abort").json["state"] == "aborted"
    assert not array.world.states.any()


def test_a_table_is_stored_read_back_and_rolled_back(array, table):
    assert "No table is stored" in table("show").out
    assert table("rollback").status == table("show", "--out", "saved.csv").status == 2
    Path("first.csv").write_text("Element;State;Trim\n3;30;0\n1;10;7\n2;20;\n")
    assert table("store", "first.csv").out == "Stored and applied table 1, for 3 elements.\n"
    assert "The array holds it" in table("show", "--out", "saved.csv").out
    assert Path("saved.csv").read_text() == "element,state,trim\n0,10,7\n1,20,0\n2,30,0\n"

    with connect(array.url) as device:
        device.write_states([1, 2, 3])
    assert "holds another" in table("show").out
    stored = table("store", "--json").json
    assert stored["stored"] == stored["beam"] == {"states": [1, 2, 3], "trims": [7, 0, 0]}
    assert table("rollback", "--json").json["stored"] == stored["previous"]
    array.reset()
    assert array.world.states.tolist() == [10, 20, 30]


@pytest.mark.parametrize("name", ["", "result.json", "corrections.json", "corrections.csv"])
def test_every_output_of_a_calibration_can_be_stored(array, table, name):
    saved = result(controller={"max_trim": 7, "trim_step_mdb": 500})
    save_result(saved, "out/result.json")
    save_corrections(correct(saved), "out")
    with connect(array.url) as device:
        device.write_states([9, 9, 9])
    outcome = table("store", Path("out", name))
    assert "no state for element 1" in outcome.err
    assert (array.world.states.tolist(), array.world.trims.tolist()) == ([4, 9, 6], [0, 0, 2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("element,state\n0,1\n1,2\n", "has 2 elements"),
        ("element,state\n0,1\n1,2\n3,3\n", "without gaps"),
        ("element,state\n0,1\n1,2\n1,3\n", "one row"),
        ("element,state\n0,1\n1,2\n2,32\n", "from 0 to 31"),
        ("element,state\n0,1\n1,2\n2,256\n", "whole number"),
        ("element,state\n0,1\n1,2\n2,1.5\n", "whole number"),
        ("element,state,trim (dB)\n0,1,1\n1,2,1\n2,3,1\n", "whole steps"),
        ("element,state\n0,\n1,\n2,\n", "No element"),
    ],
)
def test_a_bad_table_changes_nothing(array, table, text, cause):
    Path("bad.csv").write_text(text)
    outcome = table("store", "bad.csv")
    assert (outcome.status, array.flash.records) == (2, {})
    assert cause in outcome.err


def test_corrections_for_other_hardware_or_a_newer_version_are_refused(array, table):
    save_corrections(correct(result(bits=6)), "bits")
    assert "6 bits" in table("store", "bits").err
    save_corrections(correct(result(), max_trim=7, trim_step_db=1), "trims")
    assert "trims of 1 dB" in table("store", "trims").err
    for version, cause in ((1, "damaged at "), (2, "Upgrade arraycal")):
        Path("other.json").write_text(f'{{"format": "arraycal-corrections/{version}"}}')
        assert cause in table("store", "other.json").err
    assert not array.flash.records


def test_a_table_that_cannot_be_stored_does_not_stay_on_the_array(array, table):
    Path("new.csv").write_text("element,state\n0,1\n1,2\n2,3\n")
    array.flash.full = True
    outcome = table("store", "new.csv")
    assert (outcome.status, array.world.states.any()) == (2, False)
    assert "The array holds the beam that it had" in outcome.err
