"""Tracking an array in service, from a pickup antenna."""

import copy

import numpy as np
import pytest

from arraycal import InputError, budget, calibrate, compare, correct, load_result, plan, track
from arraycal._values.result import with_evidence
from arraycal_controller import _wire as wire
from arraycal_hil import ArraySettings, Fault, World
from support.bench import Bench
from support.changes import callables
from support.service import WARMING_K, InService, rms

SIDE, LIMIT_DB = 6, 0.6


@pytest.fixture(scope="module")
def built():
    array = InService(SIDE, 3)
    return array, array.factory()


@pytest.fixture
def cold(built):
    """An array as it left the factory, and its calibrations."""
    array, factory = built
    baseline = with_evidence(factory["baseline"], corrections=[])
    return copy.deepcopy(array), factory | {"baseline": baseline}


@pytest.fixture
def warm(cold):
    cold[0].world.warm(WARMING_K)
    return cold


@pytest.mark.parametrize("dithers", [True, False], ids=["dither", "sweeps"])
def test_a_fixed_beam_gives_the_far_field_within_the_dip(warm, dithers):
    array, factory = warm
    array.dithers, before = dithers, factory["far_field"]
    result = track(array, in_service_db=0.8, **factory)
    error_deg, sigmas = array.errors(result)
    assert rms(error_deg) < 1.2
    assert 0.7 < rms(sigmas) < 1.3
    assert array.worst_dip_db < 0.8 + 0.03  # for the drift that was not yet known
    assert array.worst_dip_db == pytest.approx(result.disturbance.dip_db, abs=0.12)
    change_deg = np.angle(result.excitations / before.excitations, deg=True)
    assert np.ptp([e.change_deg for e in result.elements] - change_deg) < 1e-6
    assert correct(result).gain_db > -0.02
    assert compare([before, result])


# With no dither, so small an array has error bars about 1.2 times too small, and this one 1.5.
@pytest.mark.parametrize(("dither", "most_deg", "most_sigmas"), [(2, 1.2, 1.4), (0, 4, 1.6)])
def test_a_log_of_traffic_beams_is_tracked(warm, dither, most_deg, most_sigmas):
    array, factory = warm
    error_deg, sigmas = array.errors(track(array.log(16 * SIDE**2, dither), **factory))
    assert rms(error_deg) < most_deg
    assert 0.6 < rms(sigmas) < most_sigmas


def test_what_few_rows_cannot_show_stays_in_the_error_bars(warm):
    array, factory = warm
    result = track(array, max_readings=24, **factory)
    error_deg, sigmas = array.errors(result)
    assert rms(error_deg) > 3
    assert rms(sigmas) < 1.4
    assert any("unseen" in warning for warning in result.warnings)


@pytest.mark.parametrize("limit_db", [LIMIT_DB, None], ids=["in service", "out of service"])
def test_dead_and_stuck_elements_are_named(warm, limit_db):
    array, factory = warm
    array.world.plant(Fault(element=7, kind="dead"))
    array.world.plant(Fault(element=20, kind="stuck_bit", bit=4, level=1))
    result = track(array, in_service_db=limit_db, max_readings=16 * SIDE**2, **factory)
    faults = {e.element: (e.status, e.stuck_bits) for e in result.elements}
    faults = {m: each for m, each in faults.items() if each[0] not in ("ok", "drifted")}
    assert faults == {7: ("dead", ()), 20: ("stuck_bit", (4,))}


def test_apply_takes_out_the_drift_and_goes_when_the_drift_goes(cold):
    array, factory = cold
    commanded, factory_db = array.read_states(), array.gain_db()
    array.world.warm(2 * WARMING_K)
    assert array.gain_db() < factory_db - 0.2
    result = track(array, baseline=factory["baseline"], in_service_db=LIMIT_DB, apply=True)
    assert result.gain.applied
    assert array.gain_db() > factory_db - 0.05
    array.world.warm(-2 * WARMING_K)
    track(array, in_service_db=LIMIT_DB, apply=True, **factory)
    assert np.mean(array.read_states() == commanded) > 0.9


@pytest.mark.parametrize("trouble", ["source off", "weak", "other baseline", "stale baseline"])
def test_apply_leaves_the_beam_if_the_readings_do_not_bear_it_out(warm, trouble):
    array, factory = warm
    if trouble == "source off":
        array.world.tables *= 1e-4
    elif trouble == "weak":
        array.world.tables *= 10 ** (-39 / 20)  # an SNR of -14 dB
    elif trouble == "other baseline":
        factory["baseline"] = factory["far_field"]
    else:
        array.world.nominal_fields = array.world.fields
        array.steer(array.aim_deg)
    beam = array.read_states()
    result = track(array, in_service_db=LIMIT_DB, apply=True, **factory)
    assert np.array_equal(array.read_states(), beam)
    assert not result.healthy
    assert any("left as it was" in warning for warning in result.warnings)


def test_trims_that_were_never_measured_are_refused(cold):
    array, factory = cold
    array.max_trim, array.world.trims[0] = 7, 3
    with pytest.raises(InputError, match="measured the beam's trims"):
        track(array, in_service_db=LIMIT_DB, **factory)


def test_a_sheet_of_rows_in_service_is_tracked(warm, cli, tmp_path, no_report):
    array, factory = warm
    lines = "".join(f"{m},{state}\n" for m, state in enumerate(array.read_states()))
    (tmp_path / "beam.csv").write_text("element,state\n" + lines)
    options = {"beam": "beam.csv", "start": factory["far_field"], "in_service_db": LIMIT_DB}
    made = plan(SIDE**2, 6, out="sheet.csv", **options)
    power_mw = next(array.measure(made)).power_mw
    assert array.worst_dip_db < LIMIT_DB
    head, _, rows = (tmp_path / "sheet.csv").read_text().partition("power_dbm\n")
    rows = [f"{row}{10 * np.log10(mw)}" for row, mw in zip(rows.split(), power_mw, strict=True)]
    (tmp_path / "sheet.csv").write_text(head + "power_dbm\n" + "\n".join(rows))
    track("sheet.csv", out="today", **factory)
    assert rms(array.errors(load_result("today"))[0]) < 1.2
    refused = cli("track", "sheet.csv", "--baseline", "today", "--apply")
    assert (refused.status, "--apply has no meaning" in refused.err) == (2, True)


@pytest.mark.parametrize("is_old", [False, True], ids=["dither", "older firmware"])
def test_a_controller_generates_the_rows(is_old, tmp_path, no_report):
    bench = Bench(elements=16, bits=6, pickup_wavelengths=(0, 1, 3), element_snr_db=35)
    if is_old:
        del bench.controller.link._handlers[wire.START_DITHERED[0]]
    with bench.connect() as device:
        baseline = calibrate(device, method="states", readings_per_element=32)
        device.write_states(bench.world.traffic((20, 0))[0])
        before = bench.world.fields
        bench.world.warm(WARMING_K)
        result = track(device, baseline=baseline, in_service_db=2, out=tmp_path)
    drift_deg = np.angle(bench.world.fields / before, deg=True)
    assert np.std([e.change_deg for e in result.elements] - drift_deg) < 2.5
    assert ('"dither"' in (tmp_path / "run.jsonl").read_text()) != is_old
    assert result.gain is None
    assert track(tmp_path, baseline=baseline).elements == result.elements


def test_the_budget_gives_the_readings_that_reach_a_target(warm):
    array, factory = warm
    needed = budget(6, elements=SIDE**2, element_snr_db=25, in_service_db=0.5, target_deg=1)
    result = track(array, in_service_db=0.5, max_readings=needed.tracking.readings, **factory)
    assert rms(array.errors(result)[0]) == pytest.approx(1, rel=0.35)


@pytest.mark.parametrize("is_at_pickup", [True, False], ids=["pickup", "beside the peak"])
def test_calibrate_never_turns_a_beam_in_service_toward_the_detector(cold, is_at_pickup):
    array, _ = cold
    if not is_at_pickup:
        array.world.coupling = None
        array.steer((5, 0))
    beam = array.read_states()
    with pytest.raises(InputError, match="arraycal track"):
        calibrate(array, in_service_db=LIMIT_DB, method="rev", readings_per_element=8, apply=True)
    assert np.array_equal(array.read_states(), beam)


def test_calibrate_in_service_withholds_corrections_that_are_worse_than_the_beam():
    world = World(ArraySettings(elements=32, phase_spread_deg=3, element_snr_db=9), 1)
    options = {"method": "rev", "readings_per_element": 8, "in_service_db": 1}
    result = calibrate(callables(world), apply=True, **options)
    assert not world.states.any()
    assert any("less accurate than the present beam" in each for each in result.warnings)


def test_calibrate_at_a_near_probe_forms_the_far_field_beam(cold):
    array, _ = cold
    probe = array.world.settings.pickup_wavelengths
    calibrate(array, positions=array.positions_wavelengths, probe_wavelengths=probe, apply=True)
    assert array.world.gain_db() > -0.05
