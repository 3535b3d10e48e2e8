"""`auto` targets a few readings at what its random rows leave open."""

import arraycal
from arraycal_hil import ArraySettings, Fault, World
from support.changes import callables, flagged


def test_hadamard_rows_leave_no_ambiguity_between_dead_and_a_stuck_top_bit(tmp_path, monkeypatch):
    monkeypatch.setattr("arraycal._report.page.render_report", lambda *_, **__: "")
    faults = [Fault(element=5, kind="dead"), Fault(element=9, kind="stuck_bit", bit=4, level=1)]
    world = World(ArraySettings(elements=600, faults=faults))
    result = arraycal.calibrate(callables(world), out=tmp_path)
    assert flagged(result.elements) == {5: "dead", 9: "stuck_bit"}
    assert (result.elements[9].stuck_bits, result.warnings) == ((4,), ())
    assert result.total_readings < 1.1 * result.readings
    assert arraycal.solve(tmp_path) == result

    taken = world.reads
    assert arraycal.calibrate(callables(world), resume=tmp_path) == result
    assert world.reads == taken


def test_the_demo_ends_with_no_ambiguity(cli):
    done = cli("demo", "--json").json
    assert done["warnings"] == []
    assert [done["elements"][n]["status"] for n in (4, 13, 20)] == ["dead", "weak", "stuck_bit"]
