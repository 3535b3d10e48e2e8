import csv
import socket
from pathlib import Path

import numpy as np
import pytest

from arraycal_hil import ArraySettings, simulate
from support.arrays import new_world
from support.runtimes import require

ELEMENT_KEYS = {
    "element",
    "amplitude_db",
    "phase_deg",
    "sigma_db",
    "sigma_deg",
    "status",
    "stuck_bits",
    "correction_state",
}


def filled_sheet(cli, world, method, *flags, name="sheet.csv"):
    size = ["--elements", world.settings.elements, "--bits", world.settings.bits]
    assert cli("plan", *size, "--method", method, *flags, "--out", name).status == 0
    lines = Path(name).read_text().splitlines()
    header, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    power_dbm = world.power_dbm(np.array([row[1:-1] for row in rows], dtype=int))
    filled = [[*row[:-1], f"{power:.3f}"] for row, power in zip(rows, power_dbm, strict=True)]
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows([header, *filled])
    return name


def assert_one_message(done, words):
    assert (done.status, done.out) == (2, "")
    assert done.err.count("\n") == 1
    assert words in done.err


def corrections(document):
    return [element["correction_state"] for element in document["elements"]]


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
def test_the_demo_finds_what_it_planted(cli, runtime):
    require(runtime)
    done = cli("demo", "--runtime", runtime, "--json")
    found = {e["element"]: (e["status"], e["stuck_bits"]) for e in done.json["elements"]}
    assert done.status == 0
    assert {k: v for k, v in found.items() if v[0] != "ok"} == {
        4: ("dead", []),
        13: ("weak", []),
        20: ("stuck_bit", [3]),
    }
    assert done.json["controller"]["runtime"] == runtime
    assert done.json["gain"]["measured_db"] > 10
    assert Path("arraycal-demo/report.html").is_file()


def test_calibrate_drives_the_controller_and_solve_reads_its_run(cli):
    with simulate(ArraySettings(elements=9), seed=3) as array:
        done = cli("calibrate", "--port", array.url, "--method", "multi", "--apply")
        assert array.world.gain_db() > -0.15
    assert done.status == 0
    for words in ("All 9 elements are ok", "Link check passed", "corrections are in place"):
        assert words in done.out
    (folder,) = Path().glob("arraycal-*")
    again = cli("solve", folder, "--json").json
    assert corrections(again) == list(array.world.states)
    assert again["elements"][0].keys() >= ELEMENT_KEYS


def test_a_link_that_breaks_says_how_to_resume(cli):
    with simulate() as array:
        array.world.fail_reads(np.inf, after=40)
        done = cli("calibrate", "--port", array.url, "--out", "run", "--json")
        assert (done.status, done.out) == (2, "")
        assert done.err.rstrip().endswith("--resume run.")
        assert not array.world.states.any()


@pytest.mark.parametrize("method", ["rev", "multi", "coded"])
@pytest.mark.parametrize("case", ["pe44820", "pickup", "lagging"])
def test_a_filled_sheet_gives_corrections_that_lose_little(cli, request, method, case):
    settings = {"elements": 12, "phase_sign": -1, "phase_spread_deg": 60}
    if case != "lagging":
        data = request.getfixturevalue("outside_data")
        settings = {"fields_csv": data / "pickup-array.csv"}
        if case == "pe44820":
            settings |= {"shifter_csv": next((data / "pe44820").glob("*.csv"))}
    world = new_world(state_error_db=0, **settings)
    done = cli("solve", filled_sheet(cli, world, method), "--json")
    assert done.json["method"] == method
    assert world.gain_db(corrections(done.json)) > -0.15


def test_a_second_sheet_starts_from_the_first_result(cli):
    world = new_world(elements=6)
    cli("solve", filled_sheet(cli, world, "coded"), "--out", "found")
    sheet = filled_sheet(cli, world, "rev", "--start", "found", name="again.csv")
    first_row = np.loadtxt(sheet, delimiter=",", skiprows=1)[0, 1:-1].astype(int)
    assert world.gain_db(first_row) > -0.2


def test_a_sheet_of_states_gives_tables(cli):
    sheet = filled_sheet(cli, new_world(elements=6, bits=3), "states")
    element = cli("solve", sheet, "--state-tables", "--json").json["elements"][0]
    assert len(element["state_db"]) == len(element["state_deg"]) == 8


def test_a_missing_port(cli):
    assert_one_message(cli("calibrate", "--port", "no-such-port"), "no-such-port")
    assert not list(Path().iterdir())


def test_a_silent_device(cli):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        done = cli("calibrate", "--port", f"socket://127.0.0.1:{silent.getsockname()[1]}")
    assert_one_message(done, "answer")


@pytest.mark.parametrize("bits", [4, 6])
def test_the_wrong_bits(cli, bits):
    sheet = filled_sheet(cli, new_world(elements=4), "rev")
    assert_one_message(cli("solve", sheet, "--bits", bits), "bits")


def test_an_unfilled_sheet(cli):
    cli("plan", "--elements", 4, "--bits", 5, "--method", "rev", "--out", "sheet.csv")
    assert_one_message(cli("solve", "sheet.csv"), "not filled in")
