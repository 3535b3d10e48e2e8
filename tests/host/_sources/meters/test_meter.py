"""A SCPI meter, against the simulated one on loopback."""

import socket
import sys

import numpy as np
import pytest

from arraycal import calibrate
from arraycal._sources.link import connect
from arraycal._sources.meters.scpi import open_meter
from arraycal._sources.meters.source import MeterSource
from arraycal._values.errors import ArraycalError, InputError, LinkError
from arraycal._values.plans import make_plan
from arraycal_hil import ArraySettings, simulate, simulate_meter

pytest.importorskip("pyvisa")

PLAN = make_plan("coded", 4, 5, readings_per_element=5)
BEAM = [3, 1, 4, 1]


@pytest.fixture
def bench():
    quiet = ArraySettings(elements=4, element_snr_db=np.inf)
    with (
        simulate(quiet) as simulation,
        simulate_meter(simulation.world) as instrument,
        connect(simulation.url) as device,
    ):
        device.write_states(BEAM)
        yield simulation, instrument, device


def true_mw(world):
    return np.abs(world.tables[np.arange(4), PLAN.rows()].sum(axis=1)) ** 2


def run(bench, mishaps=(), **settings):
    _, instrument, device = bench
    with open_meter(instrument.resource, **settings) as meter:
        instrument.mishaps.extend(mishaps)
        batches = list(MeterSource(device, meter).measure(PLAN))
    assert [batch.first for batch in batches] == list(range(PLAN.count))
    return np.hstack([b.power_mw for b in batches]), np.hstack([b.clipped for b in batches])


@pytest.mark.parametrize(
    "settings",
    [{}, {"query": "INIT;*OPC?;:FETC?"}, {"unit": "W", "setup": ["UNIT:POW W"]}],
    ids=str,
)
def test_each_reading_is_of_its_own_row_and_the_beam_returns(bench, settings):
    power_mw, clipped = run(bench, **settings)
    np.testing.assert_allclose(power_mw, true_mw(bench[0].world), rtol=1e-6)
    assert not clipped.any()
    assert bench[0].world.states.tolist() == BEAM


@pytest.mark.parametrize("mishap", ["late", "silent", "\xff\x00 noise", "-12.5,-13.5", "junk\n-3"])
def test_a_mishap_shifts_no_later_reading(bench, mishap):
    power_mw, _ = run(bench, [mishap], timeout_s=0.5)
    np.testing.assert_allclose(power_mw, true_mw(bench[0].world), rtol=1e-6)


def test_scpi_codes_for_no_value_and_infinity_are_not_powers(bench):
    power_mw, clipped = run(bench, ["9.91E37", "+9.9E+37", "-9.9E37", "NAN", "\r\n-30 DBM\r"])
    np.testing.assert_array_equal(power_mw[:5], [np.nan, np.nan, 0, np.nan, 1e-3])
    assert clipped[:5].tolist() == [False, True, True, False, False]


@pytest.mark.parametrize(
    ("settings", "mishaps", "words"),
    [
        ({}, ["1.0E9,-20.5"] * 3, "not one number"),
        ({}, ["1.5E-6 W"], "not in dBm"),
        ({}, ["2.4E9"], "too large"),
        ({}, ["9.91E37"] * 16, "no value"),
        ({"unit": "W"}, [], "negative"),
        ({"setup": ["UNIT:POW W"]}, [], "looks like watts"),
        ({"setup": ["SENS:FRQ 1GHZ"]}, [], "refused 'SENS:FRQ 1GHZ': -113"),
        ({"query": "MEAS:PWR?", "timeout_s": 0.3}, [], "does not answer 'MEAS:PWR.*-113"),
        ({"query": "READ?\nREAD?"}, [], "not a SCPI command"),
        ({"unit": "volts"}, [], "not a unit of power"),
        ({"timeout_s": float("nan")}, [], "out of range"),
    ],
)
def test_a_wrong_setting_is_named_and_the_beam_returns(bench, settings, mishaps, words):
    with pytest.raises(ArraycalError, match=words):
        run(bench, mishaps, **settings)
    assert bench[0].world.states.tolist() == BEAM


def test_a_query_with_two_lines_of_answer_is_refused_before_the_run(bench):
    bench[1].mishaps.append("-20\n-21")
    with pytest.raises(LinkError, match="several lines"):
        run(bench)


def test_a_meter_that_dies_ends_the_run_with_the_beam_back(bench):
    simulation, instrument, device = bench
    with open_meter(instrument.resource, timeout_s=0.3) as meter:
        batches = MeterSource(device, meter).measure(PLAN)
        next(batches)
        instrument.is_on = False
        with pytest.raises(LinkError, match="stopped answering"):
            list(batches)
    assert simulation.world.states.tolist() == BEAM


@pytest.mark.parametrize("at", [1, 7, PLAN.count])
def test_a_reading_taken_while_the_controller_was_reset_is_taken_again(bench, at):
    simulation, instrument, device = bench
    with open_meter(instrument.resource) as meter:
        read, calls = meter.read, iter(range(1, 99))

        def read_after_reset():
            if next(calls) == at:
                simulation.reset()
            return read()

        meter.read = read_after_reset
        power_mw = np.hstack([b.power_mw for b in MeterSource(device, meter).measure(PLAN)])
    np.testing.assert_allclose(power_mw, true_mw(simulation.world), rtol=1e-6)
    assert simulation.world.states.tolist() == BEAM


def test_a_closed_port_and_a_bad_name_each_give_one_message():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        closed = f"TCPIP::127.0.0.1::{unheard.getsockname()[1]}::SOCKET"
        for resource in (closed, "my meter"):
            with pytest.raises(LinkError, match="the meter at"), open_meter(resource):
                pass


def test_a_missing_extra_names_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(ArraycalError, match=r'pip install .*"arraycal\[visa\]"'), open_meter("any"):
        pass


def test_python_takes_a_meter_as_the_command_does(bench):
    _, instrument, device = bench
    options = {"method": "coded", "meter_unit": "dB", "meter_setup": "UNIT:POW DBM"}
    described = calibrate(device, meter=instrument.resource, **options).controller
    assert described["meter"]["identity"].startswith("arraycal,Simulated")
    assert (described["meter"]["unit"], described["runtime"]) == ("dB", "cpython")
    with pytest.raises(InputError, match="no meter"):
        calibrate(device, **options)


def test_calibrate_with_a_meter_finds_the_planted_fields(cli, bench):
    simulation, instrument, device = bench
    device.close()
    meter = ("--meter", instrument.resource, "--meter-unit", "W", "--meter-setup", "UNIT:POW W")
    reading = ("--port", simulation.url, *meter, "--json")
    found = cli("calibrate", *reading, "--method", "coded", "--out", "run").json
    phase = np.radians([element["phase_deg"] for element in found["elements"]])
    turn = np.exp(1j * phase) / simulation.world.fields
    assert np.abs(np.angle(turn / turn[0], deg=True)).max() < 3
    assert found["controller"]["meter"]["identity"].startswith("arraycal,Simulated")
    simulation.world.tables[2] *= 1j
    assert cli("check", *reading, "--baseline", "run").json["check"]["changed"] == [2]
    assert simulation.world.states.tolist() == BEAM


MARKER = "INIT;*OPC?;:CALC:MARK:Y?"


@pytest.mark.parametrize("query", [MARKER, "READ?", "CALC:MARK:Y?"])
def test_continuous_sweep_is_taken_away_for_the_run_and_put_back(bench, query):
    bench[1].is_continuous = True
    np.testing.assert_allclose(run(bench, query=query)[0], true_mw(bench[0].world), rtol=1e-6)
    assert bench[1].is_continuous
    with pytest.raises(LinkError, match="not one number"):
        run(bench, ["junk"] * 3, query=query)
    assert bench[1].is_continuous


def test_an_ignored_trigger_in_mid_run_is_not_taken_for_a_reading(bench):
    _, instrument, device = bench
    with open_meter(instrument.resource, MARKER) as meter:
        batches = MeterSource(device, meter).measure(PLAN)
        next(batches)
        instrument.is_continuous = True
        with pytest.raises(LinkError, match="-213"):
            next(batches)


@pytest.mark.parametrize(
    ("is_continuous", "query", "in_service_db", "fault"),
    [
        (False, "READ?", None, None),
        (True, MARKER, None, "lags behind"),
        (True, MARKER, 20, "lags behind"),
        (False, "FETC?", None, "does not change"),
    ],
)
def test_a_meter_with_no_such_commands_must_be_seen_to_follow(
    bench, is_continuous, query, in_service_db, fault
):
    _, instrument, device = bench
    instrument.is_continuous, instrument.lacks = is_continuous, ("INIT:CONT", "SYST:ERR", "*CLS")
    with open_meter(instrument.resource, query, timeout_s=0.3, setup=["INIT"]) as meter:
        source = MeterSource(device, meter)
        if fault is None:
            assert calibrate(source, method="coded").total_readings
        else:
            with pytest.raises(LinkError, match=f"{fault}.*holds the beam that it had"):
                calibrate(source, method="rev", in_service_db=in_service_db)


def test_a_meter_with_no_signal_is_refused_and_a_weak_one_is_not(bench, monkeypatch):
    monkeypatch.setattr("arraycal._sources.meters.proof._CATCH_UP_S", 0)
    simulation, instrument, device = bench
    noise, world = np.random.default_rng(0), simulation.world
    rms = np.linalg.norm(world.fields)  # as strong as a random row

    def with_noise(share):
        field = share * world.field() + rms * noise.normal(0, 0.5**0.5, 2) @ (1, 1j)
        return 20 * np.log10(abs(field))

    with open_meter(instrument.resource) as meter:
        meter.read = lambda: with_noise(0)
        with pytest.raises(LinkError, match=r"only noise.*holds the beam that it had.*--average"):
            calibrate(MeterSource(device, meter))
        meter.read = lambda: with_noise(1)
        assert calibrate(MeterSource(device, meter), method="coded", average=30).healthy


def test_a_meter_that_answers_unknown_queries_with_an_error_still_works(bench):
    instrument, respond = bench[1], bench[1].respond
    unknown = ("SYST:ERR?", "INIT:CONT?")
    instrument.respond = lambda line: '-113,"No"\n' if line.startswith(unknown) else respond(line)
    np.testing.assert_allclose(run(bench)[0], true_mw(bench[0].world), rtol=1e-6)
