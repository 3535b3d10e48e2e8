"""From a simulated array's readings to statuses; benchmarks/faults.py is the long version."""

import csv
import html
from pathlib import Path

import numpy as np
import pytest

from arraycal import Readings, make_plan, solve
from arraycal_hil import ArraySettings, Fault, World
from support.planted import AWKWARD_LABELS, flagged


def measure(world, method):
    plan = make_plan(method, world.settings.elements, 5, base=world.states)
    return solve(Readings.from_rows(plan, world.power_dbm(plan.rows())))


def write_log(name, world, labels=None):
    """A REV run as people log it by hand."""
    plan = make_plan("rev", world.settings.elements, 5)
    with open(name, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["element", "state", "power_dbm"])
        for row, power_dbm in enumerate(world.power_dbm(plan.rows())):
            writer.writerow([labels[row // 32] if labels else row // 32, row % 32, power_dbm])


def statuses(outcome):
    return {e["element"]: e["status"] for e in outcome.json["elements"] if e["status"] != "ok"}


@pytest.mark.parametrize("level", [0, 1])
def test_a_states_run_names_every_fault_and_corrects_around_them(level):
    faults = [Fault(element=bit, kind="stuck_bit", bit=bit, level=level) for bit in range(5)]
    faults += [Fault(element=5, kind="dead"), Fault(element=6, kind="weak")]
    world = World(ArraySettings(elements=32, element_snr_db=20, faults=faults), seed=level)
    result = measure(world, "states")
    assert flagged(result) == dict.fromkeys(range(5), "stuck_bit") | {5: "dead", 6: "weak"}
    assert [element.stuck_bits for element in result.elements[:5]] == [(bit,) for bit in range(5)]
    turns = np.exp(2j * np.pi * np.arange(360) / 360)
    best_db = max(world.gain_db((world.tables * turn).real.argmax(axis=1)) for turn in turns)
    assert world.gain_db([e.correction_state or 0 for e in result.elements]) > best_db - 0.1


def test_a_faint_element_with_a_stuck_lowest_bit_is_named_among_errors_of_bits():
    world = World(ArraySettings(elements=32, element_snr_db=20, state_errors="per_bit"), seed=3)
    faintest = int(np.abs(world.fields).argmin())
    world.plant(Fault(element=faintest, kind="stuck_bit", bit=0, level=1))
    result = measure(world, "states")
    assert flagged(result) == {faintest: "stuck_bit"}
    assert result.elements[faintest].stuck_bits == (0,)


def test_the_commands_follow_a_pickup_array_against_its_baseline(cli, outside_data):
    world = World(ArraySettings(fields_csv=outside_data / "pickup-array.csv", element_snr_db=35))
    write_log("march.csv", world)
    write_log("april.csv", world)
    world.plant(Fault(element=0, kind="dead"))
    world.plant(Fault(element=2, kind="drift", deg=40))
    write_log("may.csv", world)

    alone = cli("solve", "march.csv", "--json")
    assert (alone.status, list(statuses(alone).values())) == (1, ["weak"] * 8)
    Path("march.json").write_text(alone.out)
    same = cli("solve", "april.csv", "--baseline", "march.json", "--json")
    assert (same.status, statuses(same)) == (0, {})
    broken = cli("solve", "may.csv", "--baseline", "march.json", "--json")
    Path("may.json").write_text(broken.out)
    for outcome in (broken, cli("compare", "march.json", "may.json", "--json")):
        assert (outcome.status, statuses(outcome)) == (1, {0: "dead", 2: "drifted"})


def test_labels_in_a_log_stay_text_in_all_that_solve_writes(cli):
    labels = [label.strip() for label in AWKWARD_LABELS[1:]]
    faults = [Fault(element=element, kind="dead") for element in (0, 1)]
    world = World(ArraySettings(elements=len(labels), phase_spread_deg=20, faults=faults))
    write_log("log.csv", world, labels)
    shown = cli("solve", "log.csv", "--out", "found").out
    page = Path("found/report.html").read_text(encoding="utf-8")
    with open("found/corrections.csv", encoding="utf-8", newline="") as file:
        cells = [row["element"] for row in csv.DictReader(file)]
    assert all(label in shown and label in html.unescape(page) for label in labels)
    assert "<script" not in page
    assert "<img src=x" not in page
    assert sorted(cell.removeprefix("'") for cell in cells) == sorted(labels)
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
