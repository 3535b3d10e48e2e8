"""What the commands do, done from Python: by a port's URL, and with paths as text."""

import time

import numpy as np
import pytest

import arraycal
from arraycal import InputError, LinkError
from arraycal_hil import ArraySettings, Fault, World, record, simulate


@pytest.fixture
def array(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("arraycal._report.page.render_report", lambda *_, **__: "")
    with simulate(ArraySettings(elements=6), seed=3) as simulation:
        yield simulation


def test_a_result_is_stored_read_back_and_rolled_back(array, tmp_path):
    assert repr(arraycal.table_show(array.url)) == "<Tables: 6 elements, none stored>"
    result, before_db = arraycal.calibrate(array.url), array.world.gain_db()
    first = arraycal.table_store(array.url, result)
    states = [each.correction_state for each in result.elements]
    assert first.beam.states.tolist() == array.world.states.tolist() == states
    assert first.measured_db == pytest.approx(array.world.gain_db() - before_db, abs=1)
    assert repr(first) == "<Tables: 6 elements, table 1 stored, the array holds it>"

    (tmp_path / "other.csv").write_text("element,state\n" + "".join(f"{n},1\n" for n in range(6)))
    assert arraycal.table_store(array.url, "other.csv").previous == first.stored
    assert arraycal.table_rollback(array.url).generation == 3
    array.reset()
    assert arraycal.table_show(array.url, out="saved.csv").beam == first.stored
    assert np.loadtxt("saved.csv", delimiter=",", skiprows=1)[:, 1].tolist() == states


def test_another_boards_result_is_refused_and_the_error_says_what_the_array_holds(array):
    result = arraycal.calibrate(array.url)
    with simulate(ArraySettings(elements=6), seed=4) as twin:
        for table in (result, arraycal.correct(result)):
            with pytest.raises(InputError, match=r"(?s)board.*holds the beam that it had"):
                arraycal.table_store(twin.url, table)
        assert not twin.world.states.any()


def test_a_timed_run_is_started_followed_and_solved(array, tmp_path):
    schedule = arraycal.timed(array.url, out="schedule.json", dwell_ms=20)
    assert repr(schedule).startswith(f"<Schedule: {schedule.plan.count} readings of 6 elements, 20")
    arraycal.status(array.url, abort=True)
    # The simulator's clock skips every wait, so only many rows and slow writes keep it playing.
    array.world.board.loses = lambda _: time.sleep(0.0002)
    arraycal.timed(array.url, out="long.json", method="rev", readings_per_element=40_000)
    assert arraycal.status(array.url).state == "playing"
    stopped = arraycal.status(array.url, abort=True)
    assert repr(stopped) == "<ControllerStatus: 6 elements of 5 bits, aborted, healthy>"

    world = World(array.world.settings, 3)
    heard = record(world, schedule.plan, schedule.dwell_us, schedule.tag)
    (tmp_path / "heard.csv").write_text(heard.csv())
    result = arraycal.solve("heard.csv", schedule="schedule.json")
    assert world.gain_db([each.correction_state for each in result.elements]) > -0.2


def test_the_self_test_names_a_fault_and_keeps_its_schedule(array):
    unset = arraycal.selftest_schedule(array.url, period_s=3600)
    assert (repr(unset), unset.healthy) == ("<SelfTestReport: no record>", False)
    told = []
    stored = arraycal.selftest_baseline(array.url, drift_deg=12, progress=lambda *a: told.append(a))
    assert (stored.healthy, stored.settings.drift_deg, told[-1][0]) == (True, 12, "measure")
    array.world.plant(Fault(element=4, kind="dead"))
    checked = arraycal.selftest_check(array.url)
    assert repr(checked) == "<SelfTestReport: check 1 against baseline 1, 5 ok, 1 dead>"
    read = arraycal.selftest_read(array.url)
    assert (read.elements, read.healthy, read.period_s) == (checked.elements, False, 3600)


def test_recorded_traffic_is_decoded_and_replayed(array):
    result = arraycal.calibrate(array.url, method="coded", record="link.txt")
    link = arraycal.traffic("link.txt")
    assert (link.frames[0].message, link.frames[0].from_host, link.damaged) == ("hello", True, 0)
    assert repr(link).startswith(f"<Traffic: {len(link.frames)} frames, ")
    assert arraycal.calibrate("replay://link.txt", method="coded").elements == result.elements


def test_a_sheet_starts_from_a_result_and_positions_come_from_a_file(array, tmp_path):
    (tmp_path / "xy.csv").write_text("x_mm,y_mm\n" + "".join(f"{15 * n},0\n" for n in range(6)))
    with pytest.raises(InputError, match="wavelength is unknown"):
        arraycal.calibrate(array.url, positions="xy.csv")
    result = arraycal.calibrate(array.url, positions="xy.csv", frequency_hz=1e10)
    assert arraycal.plan(6, 5, method="rev", start=result, out="sheet.csv").count == 6 * 32
    rows = np.loadtxt("sheet.csv", delimiter=",", comments=("#", "reading"), usecols=range(1, 7))
    assert (len(rows), array.world.gain_db(rows[0].astype(int)) > -0.2) == (6 * 32, True)


def test_a_lost_link_says_how_to_go_on(array):
    array.world.fail_reads(np.inf, after=20)
    with pytest.raises(LinkError, match=r"(?s)beam that it had.*are saved.*resume"):
        arraycal.calibrate(array.url, out="run")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: arraycal.status(5025), "`port` is 5025.*pyserial URL"),
        (lambda: arraycal.calibrate(None), "`array` is None.*CallableSource"),
        (lambda: arraycal.table_store("unopened", [1, 2]), "`table` is.*Corrections"),
        (lambda: arraycal.selftest_baseline("unopened", average=0), "average"),
        (lambda: arraycal.selftest_schedule("unopened", period_s=0.5), "period"),
        (lambda: arraycal.timed("unopened", out="s.json", dwell_ms=float("nan")), "dwell"),
        (
            lambda: arraycal.calibrate(
                arraycal.CallableSource(print, print, elements=2, bits=2), record="link.txt"
            ),
            "record.* has no meaning",
        ),
    ],
)
def test_a_bad_argument_is_refused_before_the_port_is_opened(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_settings_are_read_from_their_file(tmp_path):
    (tmp_path / "limits.toml").write_text("weak_db = 6\nsigmas = 4")
    loaded = arraycal.load_settings(f"{tmp_path}/limits.toml", arraycal.Thresholds, {"sigmas": 5})
    assert loaded == arraycal.Thresholds(weak_db=6, sigmas=5)
