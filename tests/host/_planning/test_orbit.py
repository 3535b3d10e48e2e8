"""Orbits, TLE files and the coming overpasses, against PyEphem and the simulator."""

import shlex
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import arraycal
from arraycal import ArraycalError, InputError
from arraycal._planning.orbit import Orbit
from arraycal._sources.ground.doppler import predicted_track
from arraycal._sources.ground.tracks import Peaks
from arraycal._tables.tle import read_tle
from arraycal._values.frames import in_array_frame
from arraycal._values.orbit import Station
from arraycal._values.path import angle_between_deg
from arraycal_hil import OverpassSettings, simulate
from arraycal_hil._orbit import Flight
from support.ephemeris import by_pyephem, worst_difference_deg
from support.overpasses import edited_tle

MIDDLE = datetime(2026, 1, 31, 14, 5, 9, tzinfo=UTC)
FLIGHT = Flight(OverpassSettings(mounting_deg=(5, -10, 70)), MIDDLE)
LINK = {"elements": 64, "element_gain_dbi": 5, "transmit_power_w": 1, "station_gain_dbi": 40}
LINK |= {"frequency_hz": 8e9, "system_temperature_k": 300, "bandwidth_hz": 100}


@pytest.fixture
def tle(tmp_path):
    (tmp_path / "a.tle").write_text(FLIGHT.tle())
    return tmp_path / "a.tle"


def test_the_look_angles_agree_with_pyephem():
    assert worst_difference_deg(range(6)) < 0.02


def test_the_host_and_the_simulator_agree_on_the_frames_and_the_doppler_shift(tle):
    orbit, time_s = Orbit(read_tle(tle), Station(*FLIGHT.station)), np.linspace(-60, 60, 121)
    sights, true = orbit.view(MIDDLE, time_s).sight_m, FLIGHT.sight_m(time_s, as_planned=True)
    assert angle_between_deg(in_array_frame(sights, (5, -10, 70)), true).max() < 0.01
    assert sights[0, 0] > 0 > sights[-1, 0]  # ahead at first, and then behind
    shift_hz = -np.gradient(np.linalg.norm(true, axis=1)) / 0.299792458
    assert orbit.doppler_hz(MIDDLE, time_s, 1e9)[1:-1] == pytest.approx(shift_hz[1:-1], abs=5)


def test_the_predicted_shift_finds_a_carrier_too_faint_to_follow():
    random, spectra = np.random.default_rng(0), np.arange(3000)
    shift = 400 * np.tanh(spectra / 1500 - 1)
    true = shift + 37 + spectra / 1000  # the radio's offset, and a drifting crystal
    place = np.column_stack([random.uniform(-600, 600, 3000), 0 * true, random.normal(true, 0.3)])
    weight = np.column_stack([np.ones(3000), np.full(3000, 9), random.random(3000) < 0.03])
    track = predicted_track(Peaks(place, weight), shift)
    assert np.abs(track.everywhere(3000) - true).max() < 1
    assert predicted_track(Peaks(place[:20], weight[:20]), shift[:20]) is None


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text.replace("97.6", "97.7"), "fails its checksum"),
        (lambda text: text.replace("  ", " "), "out of form"),
        (lambda text: text + edited_tle(text, later_deg=9), "holds 2 TLEs"),
        (lambda text: text[:80], "does not hold the two lines"),
    ],
)
def test_a_tle_that_is_damaged_or_one_of_many(tle, spoil, words):
    tle.write_text(spoil(FLIGHT.tle()))
    with pytest.raises(InputError, match=words):
        read_tle(tle)


def test_a_tle_as_windows_saves_it(tle):
    plain = read_tle(tle)
    tle.write_bytes(("\n" + FLIGHT.tle()).replace("\n", " \r\n").encode("utf-16"))
    assert read_tle(tle) == plain


def test_a_tle_needs_the_extra(tle, monkeypatch):
    monkeypatch.setitem(sys.modules, "skyfield.api", None)
    with pytest.raises(ArraycalError, match=r"arraycal\[orbit\]"):
        arraycal.budget(5, tle=tle, station=FLIGHT.station)


def test_the_budget_lists_the_overpasses(tle):
    link, after = arraycal.LinkSettings(**LINK, distance_km=1), MIDDLE - timedelta(hours=1)
    found = arraycal.budget(6, link=link, tle=tle, station=FLIGHT.station, after=after)
    first, *later = found.overpasses
    middle = datetime.fromisoformat(first.start) + timedelta(seconds=first.duration_s / 2)
    assert abs((middle - MIDDLE).total_seconds()) < 3
    lines, station = FLIGHT.tle().splitlines()[1:], Station(*FLIGHT.station)
    assert first.elevation_deg == pytest.approx(by_pyephem(lines, station, middle)[1], abs=0.1)
    assert first.theta_deg == pytest.approx(20, abs=0.1)
    # 30 dBm + 45 dBi, less the path, a 64th share and the scan loss, over kTB.
    path_db = 20 * np.log10(4e3 * np.pi * first.range_km / 0.03747)
    assert first.element_snr_db == pytest.approx(75 - path_db - 18.06 - 0.27 + 153.83, abs=0.05)
    assert found.element_snr_db == pytest.approx(first.element_snr_db + 0.27, abs=0.01)
    assert first.duration_s == pytest.approx(40, abs=1)  # what 64 elements need to check a TLE
    assert found.recommended.method == "coded"
    with pytest.raises(InputError, match="cannot be in service"):
        arraycal.budget(6, link=link, tle=tle, station=FLIGHT.station, in_service_db=1)
    assert later
    assert all(o.margin_db < first.margin_db and o.sigma_deg > first.sigma_deg for o in later)
    with pytest.raises(InputError, match="does not pass over"):
        arraycal.budget(6, tle=tle, station=FLIGHT.station, after=after, hours=0.5)


def test_the_commands(cli, tle):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in LINK.items()]
    orbit = "--tle", tle, "--station", ",".join(map(str, FLIGHT.station))
    listed = cli("budget", "--bits", 6, *flags, *orbit, "--after", "2026-01-31T13:00Z", "--json")
    assert listed.json["overpasses"][0]["start"].startswith("2026-01-31T14:04:")
    old = cli("budget", "--bits", 6, *flags, *orbit, "--after", "2026-03-01T00:00Z")
    assert "28 days from these overpasses" in old.err
    assert "arraycal timed --port URL --start 2026-03-01T" in old.out

    made = cli("timed", "--simulate", "pass.csv", "--overpass", "--out", "schedule.json")
    solved = cli(*shlex.split(made.out.splitlines()[-1])[1:], "--out", "found")
    assert solved.status == 0
    assert "too short" not in solved.out + solved.err
    assert "The attitude's rate was out by" in solved.out
    assert "The track of the source" in (tle.parent / "found" / "report.html").read_text()


def test_a_timed_run_starts_at_a_time(tmp_path, monkeypatch):
    delays_ms = []
    monkeypatch.setattr(
        "arraycal._sources.link.Device.play", lambda *arguments: delays_ms.append(arguments[3])
    )
    with simulate(seed=1) as array:
        start = datetime.now(UTC) + timedelta(hours=1)
        arraycal.timed(array.url, out=tmp_path / "a.json", start=start.isoformat())
        assert 3_500_000 < delays_ms[-1] < 3_600_000
        with pytest.raises(InputError, match="is past"):
            arraycal.timed(array.url, out=tmp_path / "b.json", start="2020-01-01T00:00Z")
