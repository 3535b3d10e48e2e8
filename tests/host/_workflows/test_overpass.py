"""`solve` with a source that moves. The truth is the simulator's, or a plain array factor."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import arraycal
from arraycal import InputError, Readings
from arraycal._report.summary import verdict
from arraycal._values.path import SourcePath, unit_vectors
from arraycal_hil import ArraySettings, World
from support.arrays import rms
from support.overpasses import edited_tle, flown, phase_errors, sheet
from support.samples import SAMPLES

GRID = arraycal.grid_positions(6, 6, 0.5)


def world_of(seed=0, **more):
    return World(ArraySettings(elements=36, columns=6, bits=6, **more), seed)


def assert_right(result, truth, most_deg=1.2):
    errors, scores = phase_errors(result, truth)
    assert result.healthy
    assert rms(errors) < most_deg
    assert 0.6 < rms(scores) < 1.4


def said(result, words):
    return any(words in text for text in (*result.warnings, *(e.reason for e in result.elements)))


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    return flown(tmp_path_factory.mktemp("sky"), array={"frequency_hz": 2.2e9})


def test_columns_of_angles_give_the_fields_on_boresight_and_the_rate(tmp_path, no_report):
    world = world_of()
    log = sheet(tmp_path / "log.csv", world, 0, (10, 24), turn_deg=0.25)
    result = arraycal.solve(log, bits=6, positions=GRID, out=tmp_path / "found")
    assert_right(result, world.fields)
    assert not result.warnings
    assert result.sign_is_measured
    (overpass,) = result.overpasses
    assert (overpass.moved_deg, overpass.duration_s) == pytest.approx((14, 20), abs=0.01)
    # The source gains on its path toward +x, so the array turns backward about y.
    assert overpass.rate_error_deg_per_s[1] == pytest.approx(-0.025, abs=0.012)
    assert arraycal.load_result(tmp_path / "found").overpasses == result.overpasses


def test_a_sheet_takes_look_angles_on_its_own_scale_of_time(tmp_path):
    world = world_of(1)
    log = sheet(tmp_path / "log.csv", world, 0, (10, 24), titles=["time_s"])
    rows = (f"{s},{10 + 0.7 * s},0\n" for s in range(-6, 27, 4))
    (tmp_path / "angles.csv").write_text("time_s,theta_deg,phi_deg\n" + "".join(rows))
    result = arraycal.solve(log, positions=GRID, look_angles=tmp_path / "angles.csv")
    assert_right(result, world.fields)


def test_a_recording_by_tle_by_look_angles_and_by_its_own_columns(sky):
    assert_right(result := sky.solve(**sky.by_tle), sky.world.fields)
    assert result.overpasses[0].rate_error_deg_per_s[0] == pytest.approx(0.012, abs=0.007)
    assert_right(sky.solve(**sky.by_angles), sky.world.fields)

    angles = [line.split(",", 1)[1] for line in sky.heard.look_angles_csv().splitlines()]
    _, header, *lines = sky.heard.csv().splitlines()
    rows = (
        f"{line},{angles[1 + int(s)]}\n" for line, s in zip(lines, sky.heard.time_s, strict=True)
    )
    (sky.folder / "both.csv").write_text(f"{header},{angles[0]}\n" + "".join(rows))
    assert_right(sky.solve("both.csv"), sky.world.fields)


def test_iq_samples_by_tle_which_their_doppler_shift_checks(sky, tmp_path):
    assert_right(result := sky.solve(name := sky.iq(), **sky.by_tle), sky.world.fields)
    assert not said(result, "Doppler")
    (tmp_path / "a.tle").write_text(edited_tle(sky.heard.flight.tle(), node_deg=0.6))
    assert said(sky.solve(name, **sky.by_tle | {"tle": tmp_path / "a.tle"}), "Doppler shift")


def test_the_range_is_no_drift_of_the_source(tmp_path, no_report):
    sky = flown(tmp_path, overpass={"nearest_s": 70}, fade_db=0)
    result = sky.solve(**sky.by_tle, out=tmp_path / "found")
    assert_right(result, sky.world.fields)
    loss_db = np.ptp(sky.heard.fade_db[sky.heard.reading >= 0])
    assert result.overpasses[0].range_change_db == pytest.approx(loss_db, abs=0.02)
    assert loss_db > 0.9
    assert result.bench.drift_db is None
    # The source's ramp would take up a range that was left in, at 0.05 nepers.
    terms = json.loads((tmp_path / "found" / "calibration.json").read_text())["terms"]
    assert abs(terms["ramp"]["values"][0]) < 0.015


def test_a_mounting_or_a_table_of_attitudes(tmp_path):
    sky = flown(tmp_path, 6, overpass={"mounting_deg": (10, -15, 90)})
    assert_right(sky.solve(**sky.by_tle, mounting="10,-15,90"), sky.world.fields)
    (tmp_path / "turns.csv").write_text("time_s,roll,pitch,yaw\n0,0,0,90\n30,0,0,90\n")
    both = sky.solve(**sky.by_tle, attitudes=tmp_path / "turns.csv", mounting=(10, -15, 0))
    assert_right(both, sky.world.fields)
    without = sky.solve(**sky.by_tle)
    assert not without.healthy
    assert said(without, "--mounting")
    with pytest.raises(InputError, match="behind the array"):
        sky.solve(**sky.by_tle, mounting="180,0,0")


def test_overpasses_with_attitudes_of_their_own_are_solved_together(tmp_path):
    world = world_of(2)
    logs = [
        sheet(tmp_path / "a.csv", world, 20, (-5, 9), seed=1, turn_deg=0.2),
        sheet(tmp_path / "b.csv", world, -30, (25, 11), seed=2, turn_deg=-0.2),
    ]
    together = arraycal.solve(logs, positions=GRID)
    assert_right(together, world.fields, 0.8)
    assert [o.turn_error_deg[1] > 0 for o in together.overpasses] == [False, True]
    alone = arraycal.solve(logs, positions=GRID, separate=True).results
    assert together.elements[5].sigma_deg < 0.85 * min(r.elements[5].sigma_deg for r in alone)

    def tilted(deg):
        pairs = zip(logs, (deg, -deg), strict=True)
        return arraycal.solve([tilt(log, each) for log, each in pairs], positions=GRID)

    def tilt(log, deg):
        table = np.loadtxt(log, delimiter=",", skiprows=1)
        sights = unit_vectors(table[:, 1], table[:, 2]) + np.radians([deg, 0, 0])
        readings = Readings.from_rows(table[:, 4:], table[:, 3], bits=6)
        return replace(readings, path=SourcePath.of("columns", sights, None))

    assert_right(tilted(0.6), world.fields, 0.9)
    assert said(tilted(2.5), "from the mean of them all")


@pytest.mark.parametrize("along_deg", [(10, 24), (20, 24)])
def test_the_motion_shows_the_phase_sign(tmp_path, along_deg):
    world = world_of(3, phase_sign=-1)
    log = sheet(tmp_path / "log.csv", world, 15, along_deg)
    result = arraycal.solve(log, positions=GRID, phase_sign=1)
    assert_right(result, world.fields)
    assert result.phase_sign == -1
    assert said(result, "a higher state delays the phase")


def test_too_little_motion_needs_the_phase_sign(tmp_path):
    world = world_of(3, phase_sign=-1)
    log = sheet(tmp_path / "log.csv", world, 15, (20, 20.2))
    result = arraycal.solve(log, positions=GRID)
    assert not result.healthy
    assert said(result, "Give --phase-sign")
    assert_right(arraycal.solve(log, positions=GRID, phase_sign=-1), world.fields)


def test_the_motion_shows_the_channel_map(tmp_path):
    places = list(range(36))
    places[7], places[9] = 9, 7
    log = sheet(tmp_path / "log.csv", world_of(4, places=places), 15, (10, 24))
    result = arraycal.solve(log, positions=GRID)
    assert said(result, "elements 7 and 9 seem to be swapped")
    assert [e.element for e in result.elements if e.status != "ok"] == [7, 9]

    by_column = arraycal.solve(sheet(log, world_of(4), 15, (-7, 7)), positions=GRID[:, [1, 0]])
    assert {element.status for element in by_column.elements} == {"unresolved"}
    assert said(by_column, "on a heading that differs by")


def test_complex_readings_of_shifters_that_lag():
    world, random = world_of(5, phase_sign=-1), np.random.default_rng(0)
    rows, theta = random.integers(0, 64, (150, 36)), np.radians(np.linspace(5, 20, 150))
    paths = np.exp(2j * np.pi * np.outer(np.sin(theta), GRID[:, 0]))
    fields = np.sum(world.tables[np.arange(36), rows] * paths, axis=1)
    path = SourcePath.of("columns", unit_vectors(np.degrees(theta), 0 * theta), None)
    readings = replace(Readings.from_rows(rows, fields, bits=6), path=path)
    result = arraycal.solve(readings, positions=GRID)
    assert result.healthy
    assert rms(phase_errors(result, world.fields)[0]) < 1.2


def test_with_no_directions_the_motion_is_fitted(sky):
    result = sky.solve()
    assert_right(result, sky.toward_the_station())
    assert result.overpasses[0].rate_deg_per_s == pytest.approx(0.7, abs=0.05)
    assert said(result, "The source moved by")


def test_with_no_layout_motion_is_named(sky, tmp_path):
    assert said(sky.solve(positions=None), "The source may have moved")
    log = sheet(tmp_path / "log.csv", world_of(), 0, (10, 24))
    assert said(arraycal.solve(log), "If they are the source's direction, give --grid")


def test_a_source_at_rest_and_steered_beams_are_not_taken_to_move(tmp_path):
    still = flown(tmp_path, 6, overpass=False).solve()
    assert not still.overpasses
    assert not said(still, "moved")
    ramps = np.rint(-64 * np.outer(np.sin(np.radians(np.linspace(-40, 40, 60))), GRID[:, 0]))
    log = sheet(tmp_path / "log.csv", world_of(), 0, (-40, 40), rows=ramps.astype(int) % 64)
    assert not arraycal.solve(log, positions=GRID, bits=6).overpasses


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"older_days": 21}, "21 days from the run"),
        ({"node_deg": 90}, "below the station's horizon"),
    ],
)
def test_a_tle_that_is_old_or_of_a_satellite_out_of_sight(sky, tmp_path, change, words):
    (tmp_path / "a.tle").write_text(edited_tle(sky.heard.flight.tle(), **change))
    with pytest.raises(InputError, match=words):
        sky.solve(**sky.by_tle | {"tle": tmp_path / "a.tle"})


@pytest.mark.parametrize("change", [{"later_deg": 3}, {"node_deg": 4}])
def test_the_tle_of_another_satellite_in_sight(sky, tmp_path, change):
    (tmp_path / "a.tle").write_text(edited_tle(sky.heard.flight.tle(), **change))
    result = sky.solve(**sky.by_tle | {"tle": tmp_path / "a.tle"})
    assert {element.status for element in result.elements} == {"unresolved"}
    assert said(result, "the TLE is this satellite's")


def test_the_tle_of_a_near_neighbour_keeps_the_fields_but_is_not_healthy(tmp_path):
    sky = flown(tmp_path, 12, overpass={"rate_error_deg_per_s": (0, 0, 0)})
    (tmp_path / "a.tle").write_text(edited_tle(sky.heard.flight.tle(), later_deg=0.25))
    result = sky.solve(**sky.by_tle | {"tle": tmp_path / "a.tle"})
    assert {element.status for element in result.elements} == {"ok"}
    assert not result.healthy
    assert said(result, "curves differently")
    assert "did not follow the given path" in verdict(result)


def test_a_stored_result_opens_with_its_overpass():
    (overpass,) = arraycal.load_result(SAMPLES / "result-1-overpass.json").overpasses
    assert (overpass.origin, overpass.bends_as_given) == ("tle", True)
    assert overpass.rate_deg_per_s == pytest.approx(0.68, abs=0.01)


def test_a_run_too_short_to_check_the_tle_is_not_healthy(tmp_path):
    sky = flown(tmp_path, 4, run_s=2)
    result = sky.solve(**sky.by_tle, phase_sign=1)
    assert not result.healthy
    assert said(result, "too short to show whether the TLE")


def test_a_time_in_the_wrong_zone(sky):
    (sky.folder / "local.csv").write_text(
        sky.heard.csv().replace("T14:", "T23:").replace("Z,", ",")
    )
    with pytest.raises(InputError, match="if the log's times are 9 h ahead"):
        sky.solve("local.csv", **sky.by_tle)
    with pytest.raises(InputError, match="check both time zones"):
        sky.solve("local.csv", **sky.by_angles)
    put_right = sky.solve("local.csv", **sky.by_tle, recorded_at="2026-01-31T23:05:09+09:00")
    assert_right(put_right, sky.world.fields)


def test_a_tle_needs_the_date(sky):
    rows = map("{},{}\n".format, sky.heard.time_s, sky.heard.power_dbm)
    (sky.folder / "bare.csv").write_text("time_s,power_dbm\n" + "".join(rows))
    with pytest.raises(InputError, match="does not give its date"):
        sky.solve("bare.csv", **sky.by_tle)


def test_a_clock_error_tilts_the_beam_by_the_stations_motion(sky):
    late = sky.heard.downlink.started + timedelta(seconds=1)
    errors, _ = phase_errors(sky.solve(**sky.by_tle, recorded_at=late), sky.world.fields)
    tilt_deg = np.polyfit(sky.layout[:, 0], errors, 1)[0] / (2 * np.pi)
    assert tilt_deg == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"station": None}, "Give both"),
        ({"station": "35,139"}, "not three numbers"),
        ({"station": "139,35,0"}, "latitude"),
        ({"mounting": "nan,0,0"}, "not three numbers"),
        ({"positions": None}, "needs the layout"),
        ({"look_angles": "a.csv"}, "given twice"),
        ({"recorded_at": "2026-01-31T14:05:09"}, "with a zone"),
        ({"tle": None, "station": None, "mounting": "0,0,90"}, "stands still"),
    ],
)
def test_options_that_cannot_be_used(sky, options, words):
    with pytest.raises(InputError, match=words):
        sky.solve(**sky.by_tle | options)


def test_track_follows_a_moving_source(tmp_path, no_report):
    settings = {"elements": 36, "columns": 6, "bits": 6, "phase_sign": -1}
    world, random = World(ArraySettings(**settings), 6), np.random.default_rng(0)
    rows = random.integers(0, 64, (36 * 24, 36))
    baseline = arraycal.solve(
        Readings.from_rows(rows, world.power_dbm(rows), bits=6), phase_sign=-1
    )
    drift_deg = random.normal(0, 6, 36)
    world.tables *= np.exp(1j * np.radians(drift_deg))[:, None]
    sky = flown(tmp_path, world=world)
    given = {"baseline": baseline, "positions": GRID, "schedule": tmp_path / "schedule.json"}
    now = arraycal.track(tmp_path / "power.csv", **given, **sky.by_tle)
    assert np.std([element.change_deg for element in now.elements] - drift_deg) < 1.2
    assert 0.6 < rms(phase_errors(now, world.fields)[1]) < 1.4
    assert now.overpasses[0].rate_error_deg_per_s[1] == pytest.approx(0.014, abs=0.006)

    (tmp_path / "a.tle").write_text(edited_tle(sky.heard.flight.tle(), later_deg=2))
    lost = arraycal.track(
        tmp_path / "power.csv", **given, **sky.by_tle | {"tle": tmp_path / "a.tle"}
    )
    assert {element.status for element in lost.elements} == {"unresolved"}
