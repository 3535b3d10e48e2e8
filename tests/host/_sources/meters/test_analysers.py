"""Calibrations whose readings are complex, or whole traces: by callables and over SCPI."""

import json

import numpy as np
import pytest

from arraycal import CallableSource, InputError, calibrate, solve
from arraycal._sources.meters.answers import numbers_in
from arraycal._sources.meters.scpi import open_meter
from arraycal._values.errors import LinkError
from arraycal_hil import ArraySettings, World, simulate, simulate_meter

CLEAN = {"elements": 6, "state_error_db": 0, "state_error_deg": 0, "element_snr_db": 40}
BAND = ArraySettings(delay_ps=300, points=3, **CLEAN)


def source(world, read, **options):
    def set_states(states):
        world.states[:] = states

    size = {"elements": world.settings.elements, "bits": world.settings.bits}
    return CallableSource(set_states, lambda: read(world.states[None])[0], **size, **options)


def assert_delays(elements, world):
    truth_ps = world.delays_ps - world.delays_ps.mean()
    np.testing.assert_allclose([element["delay_ps"] for element in elements], truth_ps, atol=3)


def test_complex_readings_are_fewer_and_show_the_sign():
    world = World(ArraySettings(**CLEAN | {"elements": 20, "phase_sign": -1}), 1)
    result = calibrate(source(world, world.complex_readings), average=2, apply=True)
    assert (result.healthy, result.readings, result.phase_sign) == (True, 40, -1)
    assert world.gain_db() > -0.05


@pytest.mark.parametrize("is_complex", [True, False])
def test_a_callable_may_return_a_trace_and_its_run_goes_on_and_solves_again(tmp_path, is_complex):
    world, calls = World(BAND, 2), []

    def read(rows):
        calls.append(None)
        if len(calls) == 9:
            raise KeyboardInterrupt
        traces = world.traces(rows)
        return [None] if len(calls) == 1 else traces if is_complex else 20 * np.log10(abs(traces))

    array = source(world, read, frequency_hz=world.band_hz)
    with pytest.raises(KeyboardInterrupt):
        calibrate(array, out=tmp_path)
    band = calibrate(array, resume=tmp_path, apply=True)
    assert_delays(map(vars, band.elements), world)
    assert band.at(10e9).gain.applied
    assert solve(tmp_path) == band


def test_a_trace_needs_its_frequencies():
    world = World(BAND)
    with pytest.raises(InputError, match="frequency_hz="):
        calibrate(source(world, world.traces))
    with pytest.raises(InputError, match="Return 2 numbers"):
        calibrate(source(world, world.traces, frequency_hz=[1e9, 2e9]))


@pytest.mark.parametrize("size", [{"bits": 1, "leakage_db": 10}, {"state_count": 12}])
def test_other_shifters_are_calibrated_and_applied(size):
    world = World(ArraySettings(**CLEAN | size), 3)
    array = source(world, world.power_dbm, state_count=size.get("state_count"))
    result = calibrate(array, apply=True)
    assert result.gain.applied
    assert result.gain.measured_db == pytest.approx(
        result.gain.after_db - result.gain.before_db, abs=0.2
    )


@pytest.mark.parametrize(
    "flags",
    [
        ("--meter-unit", "complex"),
        ("--meter-query", "CALC:DATA? FDATA", "--meter-frequencies", "SENS:FREQ:DATA?"),
    ],
)
def test_an_analyser_gives_a_trace_for_each_row(cli, flags):
    with simulate(BAND, seed=4) as array, simulate_meter(array.world) as analyser:
        analyser.is_continuous = True
        done = cli(
            "calibrate",
            "--port",
            array.url,
            "--meter",
            analyser.resource,
            *flags,
            "--json",
            "--out",
            "run",
        )
    assert (done.status, done.json["frequency_hz"]) == (0, [9.5e9, 10e9, 10.5e9])
    assert_delays(done.json["elements"], array.world)
    assert analyser.is_continuous


def test_an_analyser_s_answers_are_checked():
    world = World(BAND)
    with simulate_meter(world) as analyser:
        with open_meter(analyser.resource, unit="complex") as meter:
            analyser.mishaps.append("1,2,3,4")  # cut short, and so asked for again
            assert meter.read()[1] == pytest.approx(world.field(), rel=0.05)
        analyser.lacks = ("SENS",)
        with (
            pytest.raises(LinkError, match="3 rising frequencies"),
            open_meter(analyser.resource, unit="complex", timeout_s=0.1),
        ):
            pass
    assert numbers_in("1;#17+1E0,-2", "complex").tolist() == [1, -2]
    assert numbers_in("#18\x01\x80??", "complex") is None


def test_a_run_whose_traces_are_damaged_is_refused(tmp_path):
    head = {"format": "arraycal-run/1", "started_at": "", "bits": 2, "settings": {}, "beam": [0, 0]}
    plan = {"pass": "measure", "method": "coded", "count": 4, "base": [], "steps": []}
    lines = [
        head | {"source": {"band_hz": [1e9, 2e9]}},
        plan | {"points": 0, "seed": 0, "block_log2": 0},
        {"first": 0, "power_mw": [1], "real": [[1]], "imag": [[0]]},
    ]
    (tmp_path / "run.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    with pytest.raises(InputError, match=r"line 3.*traces do not fit"):
        solve(tmp_path)
