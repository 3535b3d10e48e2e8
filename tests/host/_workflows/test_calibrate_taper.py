"""From readings to a tapered beam: through a sheet, a controller and the user's functions."""

import shutil

import numpy as np
import pytest

from arraycal import InputError, calibrate, compare, correct, grid_positions, load_result, solve
from arraycal._formats.corrections import load_corrections
from arraycal._workflows.tables import table_store
from arraycal_hil import Fault
from support.bench import Bench
from support.planted import column, flagged
from support.samples import SAMPLES
from support.tapers import (
    GAIN_CONTROL,
    Hardware,
    beam_with,
    fill_sheet,
    trimmed_world,
    true_beam,
    true_sidelobe_db,
)

LINE = grid_positions(8, 1, 0.5)


def held_sidelobe_db(world):
    return true_sidelobe_db(true_beam(world, world.states, world.trims), len(world.states))


def test_a_sheet_gives_the_gain_curves_and_low_sidelobes(cli, tmp_path):
    world, sheet = trimmed_world(16), tmp_path / "sheet.csv"
    for _ in range(2):  # a blank one may be replaced
        done = cli("plan", "--elements", 16, "--bits", 6, "--max-trim", 63, "--out", sheet)
        assert done.status == 0
    fill_sheet(sheet, world)
    assert ",s15,t0,t1," in sheet.read_text()
    done = cli("solve", sheet, "--taper", "taylor:30", "--out", ".", "--json")
    level_db, phase_deg, sigma_deg = (
        np.array([e[key] for e in done.json["elements"]])
        for key in ("trim_db", "trim_deg", "trim_sigma_deg")
    )
    # Each error is of two codes, of which the other, code 0, is the better known.
    error = level_db / 8.686 + 1j * np.radians(phase_deg) - np.log(world.trim_gains)
    assert np.mean(np.abs(error / np.radians(sigma_deg)) ** 2) / 2 < 2
    assert np.median(sigma_deg) < 1
    made = load_corrections(tmp_path / "corrections.json")
    assert true_sidelobe_db(beam_with(world, made), 16) < -28
    assert made == load_result(tmp_path).corrections == correct(load_result("."), taper="taylor:30")
    assert "The gain curves" in (report := (tmp_path / "report.html").read_text())
    assert "The tapered pattern" in report
    assert "arraycal_trim[" in (tmp_path / "corrections.h").read_text()
    shown = cli("correct", ".", "--taper", "taylor:30").out
    assert f"{made.sidelobe_db:.1f} ± {made.sidelobe_sigma_db:.1f} dB, where taylor:30" in shown


@pytest.mark.parametrize("phase_sign", [1, -1])
def test_the_trims_phase_is_reported_and_taken_out_of_a_steered_beam(phase_sign):
    world = trimmed_world(8, trim_phase_deg=120, trim_spread=0, phase_sign=phase_sign)
    result = calibrate(Hardware(world).source(), max_trim=63, phase_sign=phase_sign)
    true_deg = np.degrees(np.unwrap(np.angle(world.trim_gains)))
    assert np.abs([each.trim_deg for each in result.elements] - true_deg)[:, :40].max() < 6

    made = correct(result, positions=LINE, taper="chebyshev:30", steer_deg=(20, 0))
    steered = beam_with(world, made) * np.exp(1j * np.pi * np.sin(np.radians(20)) * np.arange(8))
    assert np.abs(np.angle(steered / steered.sum(), deg=True)).max() < 8


@pytest.mark.parametrize("is_old", [False, True], ids=["new", "old"])
@pytest.mark.usefixtures("no_report")
def test_a_controller_is_measured_tapered_and_checked(monkeypatch, tmp_path, is_old):
    if is_old:
        monkeypatch.setattr("arraycal_controller._wire.VERSION", (1, 0))
    bench = Bench(elements=8, **GAIN_CONTROL)
    with (bench.as_release_1() if is_old else bench).connect() as device:
        # It starts co-phased at full gain, so the taper has to lower the gain.
        device.write_states((bench.world.tables / bench.world.fields[0]).real.argmax(axis=1))
        result = calibrate(device, taper="chebyshev:25", positions=LINE, store=True, out=tmp_path)
        assert device.read_table().trims.tolist() == list(column(result.corrections, "trim"))
    assert (result.healthy, result.gain.applied, result.readings == 44 * 8) == (True,) * 3
    assert held_sidelobe_db(bench.world) < -23.5
    assert result.gain.measured_db == pytest.approx(-result.corrections.trim_loss_db, abs=0.5)
    assert solve(tmp_path, taper="chebyshev:25", positions=LINE) == result


@pytest.mark.usefixtures("no_report")
def test_a_killed_hosts_trims_are_taken_off_an_old_controller_on_resuming(monkeypatch, tmp_path):
    monkeypatch.setattr("arraycal_controller._wire.VERSION", (1, 0))
    bench, left = Bench(elements=4, **GAIN_CONTROL).as_release_1(), []

    def stop(_, taken, __):
        if taken >= 20:
            left.append(bench.world.trims.copy())
            raise KeyboardInterrupt

    short = {"max_trim": 20, "max_readings": 96}
    with bench.connect() as device:
        device.write_states([0] * 4, [1, 2, 3, 4])
        with pytest.raises(KeyboardInterrupt):
            calibrate(device, out=tmp_path, progress=stop, **short)
        assert bench.world.trims.tolist() == [1, 2, 3, 4] != left[0].tolist()
        device.write_states([0] * 4, left[0])  # as if it had had no time for that
        assert len(calibrate(device, resume=tmp_path).elements[0].trim_db) == 21
    assert bench.world.trims.tolist() == [1, 2, 3, 4]


def test_a_taper_whose_trims_stop_following_is_not_applied():
    hardware = Hardware(world := trimmed_world(8))

    def progress(role, *_):
        if role == "before":
            world.trim_gains[:] = 1

    result = calibrate(
        hardware.source(), taper="taylor:30", positions=LINE, apply=True, progress=progress
    )
    assert (result.healthy, result.gain.applied) == (False, False)
    assert "may not be following" in result.warnings[-1]
    assert not np.any([world.states, world.trims])


def test_the_ends_of_a_beam_that_is_tapered_by_its_trims_are_not_weak():
    world = trimmed_world(6, trim_law="even", faults=[Fault(element=2, kind="weak", db=14)])
    world.trims[:] = [45, 5, 0, 0, 5, 45]
    result = calibrate(Hardware(world).source(trim_step_db=22 / 63), method="states")
    assert flagged(result) == {2: "weak"}


def test_a_taper_that_was_applied_in_between_is_not_drift():
    bench = Bench(elements=6, **GAIN_CONTROL)
    with bench.connect() as device:
        full = calibrate(device, taper="taylor:30", apply=True)
        bench.world.plant(Fault(element=4, kind="drift", deg=30))
        tapered = calibrate(device, method="rev", baseline=full)
        again = calibrate(device, max_trim=63, baseline=tapered)
    assert flagged(tapered) == flagged(compare([full, tapered])) == {4: "drifted"}
    assert flagged(again) == {}


def test_only_the_codes_that_a_taper_needs_are_measured():
    world = trimmed_world(4, trim_law="even", trim_step_db=0.5)
    result = calibrate(Hardware(world).source(trim_step_db=0.5), taper="uniform", apply=True)
    assert len(result.elements[0].trim_db) < 20
    assert np.ptp(20 * np.log10(np.abs(true_beam(world, world.states, world.trims)))) < 0.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rev"}, "cannot measure the trims"),
        ({"in_service_db": 1}, "cannot run in service"),
        ({"max_trim": 64}, "end at 63"),
        ({"taper": [1, 2]}, "does not fit"),
        ({"expected": [0, np.nan, 0, 0]}, "do not fit"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_reading(options, message):
    world = trimmed_world(4)
    with pytest.raises(InputError, match=message):
        calibrate(Hardware(world).source(), **{"taper": "uniform"} | options)
    with pytest.raises(InputError, match="no gain control"):
        calibrate(Hardware(world).source(set_trims=None, max_trim=0), taper="uniform")
    assert world.reads == 0


def test_the_ends_of_a_real_tapered_array_are_not_weak(outside_data):
    folder = outside_data / "real" / "rev-28ghz"
    assert "weak" in flagged(solve(folder / "long.csv", bits=6)).values()
    result = solve(folder / "long.csv", bits=6, expected=folder / "from-complex.csv")
    assert not {"weak", "dead"} & set(flagged(result).values())


def test_the_stored_samples_open(tmp_path):
    shutil.copy(SAMPLES / "run-2.jsonl", tmp_path / "run.jsonl")
    saved = load_result(SAMPLES / "result-1-trims.json")
    for result in (solve(tmp_path), solve(SAMPLES / "sheet-2.csv")):
        for key, close in (("trim_db", 0.5), ("trim_deg", 2), ("phase_deg", 2)):
            np.testing.assert_allclose(column(result, key), column(saved, key), atol=close)
    assert saved.corrections.taper == "taylor:20"
    bench = Bench(elements=4, bits=3, max_trim=7, trim_step_db=1.5)
    with bench.connect() as device:
        table_store(device, saved, force=True)
    assert bench.world.trims.tolist() == list(column(saved.corrections, "trim"))
