"""The tinySA, the NanoVNA and the RTL-SDR, each against its simulator."""

import math
import socket
import time

import numpy as np
import pytest

from arraycal import InputError, LinkError, calibrate, check
from arraycal._sources.meters import proof
from arraycal._sources.meters.opening import open_tuned
from arraycal._sources.meters.tuned import rtl_sdr
from arraycal_hil import ArraySettings, Fault, World, simulate, simulate_tuned_meter
from support.equipment import (
    BEAM,
    FREQUENCY_HZ,
    HOLDS_OLD_BEAM,
    at_reading,
    interrupt,
    loss_db,
    text_bench,
)

SHELLS = ["tinysa", "nanovna"]
each_meter = pytest.mark.parametrize("kind", [*SHELLS, "rtl_tcp"])


@pytest.fixture(autouse=True)
def _no_waiting_or_report(monkeypatch):
    """These simulators have none of the real meters' delays. benchmarks/equipment.py has them."""
    monkeypatch.setattr(proof, "_CATCH_UP_S", 0)
    monkeypatch.setattr(rtl_sdr, "_TUNER_S", 0.01)
    monkeypatch.setattr(rtl_sdr, "_SEGMENTS", 4)
    monkeypatch.setattr("arraycal._report.page.render_report", lambda *_, **__: "")


def refusal(bench, **options):
    with pytest.raises(LinkError) as caught:
        calibrate(bench.file, **bench.options | options)
    assert bench.world.states.tolist() == BEAM
    assert HOLDS_OLD_BEAM in str(caught.value)
    return str(caught.value)


def quiet_world():
    return World(ArraySettings(elements=4, frequency_hz=FREQUENCY_HZ, element_snr_db=math.inf))


def errors_db(meter, world, rows=6):
    """Of a reading of each of some rows against the truth, less their common offset."""
    errors = []
    for row in np.random.default_rng(0).integers(32, size=(rows, 4)):
        world.states[:] = row
        value = meter.read()
        level_db = 20 * np.log10(abs(value[0])) if meter.unit == "complex" else value
        errors.append(level_db - 20 * np.log10(abs(world.field())))
    return np.abs(errors - np.median(errors))


@each_meter
def test_it_calibrates_a_text_board_and_a_later_check_finds_a_fault(tmp_path, kind):
    # This level overloads a tinySA or an RTL-SDR at the gain with which it searches.
    with text_bench(tmp_path, kind, element_power_dbm=-24) as bench:
        result = calibrate(bench.file, apply=True, out=tmp_path / "run", **bench.options)
        assert result.healthy
        assert loss_db(bench.world) < 0.1
        bench.world.plant(Fault(element=2, kind="drift", deg=60))
        checked = check(bench.file, baseline=tmp_path / "run", **bench.options)
    assert [element.status == "ok" for element in checked.elements] == [True, True, False, True]
    assert checked.controller["meter_gain_db"] == result.controller["meter_gain_db"]


def test_it_reads_for_a_controller_too():
    with (
        simulate(ArraySettings(elements=4, frequency_hz=FREQUENCY_HZ)) as simulation,
        simulate_tuned_meter(simulation.world, "tinysa", delays=False) as meter,
    ):
        calibrate(simulation.url, meter=meter.resource, frequency_hz=FREQUENCY_HZ, apply=True)
        assert loss_db(simulation.world) < 0.1


def test_shifters_of_six_states_are_sent_no_others(tmp_path):
    with text_bench(tmp_path, "nanovna", state_count=6) as bench:
        assert calibrate(bench.file, **bench.options).healthy
    assert {line[-1] for line in bench.board.commands if line.startswith("PH")} == set("012345")


def test_an_array_in_service_keeps_its_gain_while_the_meter_is_prepared(tmp_path):
    with text_bench(tmp_path, "nanovna", elements=8, phase_spread_deg=10) as bench:
        world, gains_db = bench.world, []
        world.states[:] = 0
        world.board.loses = lambda _: bool(gains_db.append(world.gain_db()))
        assert calibrate(bench.file, in_service_db=3.5, **bench.options).healthy
    assert min(gains_db) > world.gain_db() - 3.5


def test_a_nanovna_with_no_frequency_measures_its_own_band(tmp_path):
    with text_bench(tmp_path, "nanovna", points=3, band_hz=100e6, delay_ps=500) as bench:
        bench.meter.sweep = own = (865_000_000, 965_000_000, 3)
        results = calibrate(bench.file, meter=bench.meter.resource)
        assert (bench.meter.sweep, bench.meter.is_paused) == (own, False)
    for frequency_hz, result in zip(bench.world.band_hz, results.results, strict=True):
        found = np.exp(1j * np.radians([element.phase_deg for element in result.elements]))
        turned = found / bench.world.seen(frequency_hz=frequency_hz).fields
        assert np.abs(np.angle(turned / turned.mean(), deg=True)).max() < 4


@pytest.mark.parametrize(
    "found",
    [
        {"attenuates_itself": True, "attenuation_db": 0, "is_paused": False},
        {"attenuates_itself": True, "attenuation_db": 10, "is_paused": False},
        {"attenuates_itself": False, "attenuation_db": 10, "is_paused": True},
    ],
    ids=str,
)
def test_a_tinysa_holds_its_attenuator_and_is_left_as_it_was_found(found):
    with simulate_tuned_meter(quiet_world(), "tinysa", delays=False) as device:
        vars(device).update(found)
        with open_tuned(device.resource, FREQUENCY_HZ, {}) as meter:
            meter.read()
            assert (device.attenuates_itself, device.attenuation_db) == (False, 10)
        after = {name: getattr(device, name) for name in found}
    assert after == found | ({"attenuation_db": 30} if found["attenuates_itself"] else {})


@pytest.mark.parametrize(
    "changes",
    [{"rbw_hz": 3e3}, {"lacks": ("status", "trace", "attenuate")}, {"has_lna_on": True}],
    ids=str,
)
def test_a_tinysa_finds_a_tone_that_is_off_its_frequency(changes):
    with simulate_tuned_meter(world := quiet_world(), "tinysa", delays=False) as device:
        vars(device).update(changes, tone_hz=FREQUENCY_HZ - 1_234_567)
        with open_tuned(device.resource, FREQUENCY_HZ, {}) as meter:
            assert meter.find_tone()
            assert meter.read() == pytest.approx(20 * np.log10(abs(world.field())), abs=0.5)


@pytest.mark.parametrize("kind", SHELLS)
def test_a_garbled_or_aborted_scan_spoils_no_reading(kind):
    with (
        simulate_tuned_meter(world := quiet_world(), kind, delays=False) as device,
        open_tuned(device.resource, FREQUENCY_HZ, {"timeout_s": 0.5}) as meter,
    ):
        at_hz = round(FREQUENCY_HZ)
        for mishaps in (
            ["touched", "\xff\x00ch> "],
            [f"{at_hz} 2147483647.147483647 0.000001", f"{at_hz} -:.000000e+01 0.0"],
            [f"{at_hz} 0.9 0.0"],  # well formed, and wrong
        ):
            device.mishaps.extend(mishaps)
            assert errors_db(meter, world, 3).max() < 0.7
        device.mishaps.extend(["frequency range is invalid"] * 3)
        with pytest.raises(LinkError, match=r"answers 'scan .*' with 'frequency range is invalid"):
            meter.read()


@pytest.mark.parametrize(
    "changes",
    [{"latency_s": 0.04}, {"backlog_s": 0.1}, {"spur_hz": 150e3, "tuner": 1, "most_blocks": 8}],
    ids=str,
)
def test_an_rtl_sdr_never_gives_samples_from_before_the_row(changes):
    with simulate_tuned_meter(world := quiet_world(), "rtl_tcp", delays=False) as device:
        vars(device).update(changes)
        with open_tuned(device.resource, FREQUENCY_HZ, {}) as meter:
            assert any(meter.find_tone() for _ in range(30))
            time.sleep(0.1)  # blocks queue up, as they do while the host solves
            assert errors_db(meter, world).max() < 0.2
            assert device.gain_db is not None
        time.sleep(0.05)
        assert device.gain_db is None


def test_an_rtl_sdr_measures_its_delay_again_and_follows_a_wandering_tone(monkeypatch):
    monkeypatch.setattr(rtl_sdr, "_REMEASURE_S", 0)
    with (
        simulate_tuned_meter(world := quiet_world(), "rtl_tcp", delays=False) as device,
        open_tuned(device.resource, FREQUENCY_HZ, {"timeout_s": 0.5}) as meter,
    ):
        assert any(meter.find_tone() for _ in range(8))
        for _ in range(3):
            device.tone_hz += 15_400
            assert errors_db(meter, world, 3).max() < 0.2
        device._obey = lambda *_: None
        with pytest.raises(LinkError, match="does not move when the dongle is retuned"):
            meter.read()


@each_meter
def test_no_tone_is_named(tmp_path, kind):
    with text_bench(tmp_path, kind) as bench:
        bench.meter.has_signal = False
        cause = "does not change with the states" if kind == "nanovna" else "There is no tone at"
        assert cause in refusal(bench)


def test_a_tone_that_does_not_come_through_the_array_is_refused(tmp_path):
    with text_bench(tmp_path, "tinysa", leakage_db=60, element_power_dbm=-100) as bench:
        assert "does not change with the states" in refusal(bench)


def test_shifters_that_act_after_their_reply_are_found_out(tmp_path):
    with text_bench(tmp_path, "tinysa") as bench:
        world, rows = bench.world, [np.zeros((1, 4), int)]
        read = world.complex_readings
        world.complex_readings = lambda row: rows.append(row.copy()) or read(rows[-2])
        assert "lags behind the states" in (message := refusal(bench, average=4))
        assert "may take effect after their command returns" in message


def test_a_tone_that_goes_during_the_run_is_named(tmp_path):
    with text_bench(tmp_path, "tinysa") as bench:
        switch_off = at_reading(3, lambda: setattr(bench.meter, "has_signal", False))
        assert "has gone" in refusal(bench, method="rev", progress=switch_off)


@each_meter
def test_an_overloaded_meter_is_refused(tmp_path, kind):
    with text_bench(tmp_path, kind, element_power_dbm=2) as bench:
        assert "is overloaded" in refusal(bench)


def test_a_level_that_would_overload_only_the_co_phased_beam_is_refused(tmp_path):
    with (
        text_bench(tmp_path, "tinysa", elements=32, element_power_dbm=-24) as bench,
        pytest.raises(LinkError, match=r"once the elements are in phase.* by at least 1\d dB"),
    ):
        calibrate(bench.file, **bench.options)


def test_a_source_that_grows_past_the_held_gain_stops_the_run(tmp_path):
    with text_bench(tmp_path, "tinysa", step_db=45, step_read=50) as bench:
        assert "overloaded now" in refusal(bench)


@each_meter
def test_an_unplugged_meter_is_named_and_the_run_resumes_at_its_gain(tmp_path, kind):
    with text_bench(tmp_path, kind) as bench:
        unplug = at_reading(5, lambda: setattr(bench.meter, "is_plugged", False))
        assert "is lost" in refusal(bench, progress=unplug, out=tmp_path / "run")
        if kind == "tinysa":
            bench.meter.is_plugged = True
            result = calibrate(bench.file, resume=tmp_path / "run", **bench.options)
            assert result.healthy
            assert result.controller["meter_gain_db"] == -bench.meter.attenuation_db == 0


@pytest.mark.parametrize("kind", SHELLS)
def test_ctrl_c_puts_back_the_beam_and_the_meter(tmp_path, kind):
    with text_bench(tmp_path, kind) as bench:
        with pytest.raises(KeyboardInterrupt) as caught:
            calibrate(bench.file, progress=at_reading(5, interrupt), **bench.options)
        assert caught.value.__notes__ == [f"The {HOLDS_OLD_BEAM}."]
        assert (bench.world.states.tolist(), bench.meter.is_paused) == (BEAM, False)
        assert kind == "tinysa" or bench.meter.sweep[2] == 21


@pytest.mark.parametrize(
    ("kind", "taken_for", "cause"),
    [
        ("tinysa", "nanovna:{url}", "is a tinySA, not a NanoVNA"),
        ("nanovna", "tinysa:{url}", "is not a tinySA: it says 'NanoVNA"),
        ("rtl_tcp", "tinysa:{url}", "does not seem to be a tinySA"),
        ("tinysa", "rtl_tcp://{address}", "does not greet as rtl_tcp does"),
    ],
)
def test_the_wrong_kind_of_meter_is_named(tmp_path, kind, taken_for, cause):
    with text_bench(tmp_path, kind) as bench:
        url = bench.meter.url
        meter = taken_for.format(url=url, address=url.removeprefix("socket://"))
        assert cause in refusal(bench, meter=meter, meter_timeout_s=0.5)


@pytest.mark.parametrize(
    ("meter", "options", "words"),
    [
        ("tinysa:", {}, "tinysa:/dev/ttyACM0"),
        ("rtl_tcp://127.0.0.1", {}, "does not name a host and a port"),
        ("rtl_tcp://:1234", {}, "does not name a host and a port"),
        ("tinysa:loop://", {"frequency_hz": None}, "has to be tuned"),
        ("tinysa:loop://", {"frequency_hz": 915}, "out of range"),
        ("nanovna:loop://", {"meter_query": "READ?"}, "has no meaning for the NanoVNA"),
    ],
)
def test_a_meter_that_is_not_fully_named_is_never_looked_for(
    tmp_path, monkeypatch, meter, options, words
):
    with text_bench(tmp_path) as bench:
        connect, addresses = socket.create_connection, []
        monkeypatch.setattr(
            socket,
            "create_connection",
            lambda address, **more: addresses.append(address) or connect(address, **more),
        )
        with pytest.raises(InputError, match=words):
            calibrate(bench.file, meter=meter, **{"frequency_hz": FREQUENCY_HZ} | options)
    assert {f"socket://{host}:{port}" for host, port in addresses} <= {bench.board.url}
