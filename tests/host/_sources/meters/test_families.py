"""Each family of network analyser, against a simulated one that knows only its own commands."""

import contextlib

import numpy as np
import pytest

from arraycal import LinkError, calibrate
from arraycal._sources.meters.families import PLAIN, family_of
from arraycal._sources.meters.scpi import open_meter
from arraycal_hil import ArraySettings, World, simulate, simulate_meter
from arraycal_hil._analysers import MODELS, SimulatedAnalyser
from arraycal_hil._meter import serve_scpi

pytest.importorskip("pyvisa")

QUIET = ArraySettings(elements=4, delay_ps=300, points=3, element_snr_db=np.inf)
# What the last user may have left: binary data, averaging, and a trigger that never comes.
LEFT = {"FORM": "REAL,64", "SENS:AVER": "1", "SENS:AVER:COUN": "8", "TRIG:SOUR": "MAN"}


@contextlib.contextmanager
def analyser(world, family, left=(), channel=1):
    """Gives its resource, and checks afterwards that it is as it was found."""
    instrument = SimulatedAnalyser(world, MODELS[family], channel)
    instrument.settings |= {name: LEFT[name] for name in left if name in instrument.settings}
    found = dict(instrument.settings)
    with serve_scpi(instrument.respond) as resource:
        yield resource
    assert instrument.settings == found


def assert_follows(meter, world):
    assert meter.band_hz == [9.5e9, 10e9, 10.5e9]
    for row in np.random.default_rng(0).integers(0, 32, (3, 4)):
        world.states[:] = row
        np.testing.assert_allclose(meter.read(), world.traces(row[None])[0], rtol=1e-6)


@pytest.mark.parametrize("left", [(), LEFT], ids=["preset", "as someone left it"])
@pytest.mark.parametrize("family", MODELS)
def test_each_reading_is_a_new_sweep_with_no_option_given(family, left):
    world = World(QUIET)
    with analyser(world, family, left) as resource, open_meter(resource) as meter:
        assert_follows(meter, world)


@pytest.mark.parametrize(
    ("family", "channel", "query"),
    [
        ("pna", 1, "CALC1:MEAS1:DATA:SDAT?"),
        ("pna", 2, "SENS2:SWE:MODE SING;*WAI;:CALC2:DATA? SDATA"),
        ("ena", 1, "INIT;*OPC?;:CALC:DATA:SDAT?"),
        ("copper mountain", 3, ":TRIG:SEQ:SING; *OPC?; :calc3:trac2:data:sdat?"),
        ("rohde & schwarz", 2, "CALC2:DATA? SDAT"),
    ],
)
def test_a_users_query_gets_the_trigger_of_its_family_and_channel(family, channel, query):
    world = World(QUIET)
    with analyser(world, family, channel=channel) as resource, open_meter(resource, query) as meter:
        assert_follows(meter, world)


def test_an_unknown_analyser_is_triggered_unless_the_query_does_that():
    assert PLAIN.asked("CALC1:MEAS1:DATA:SDAT?") == "INIT;*OPC?;:CALC1:MEAS1:DATA:SDAT?"
    for query in ("MEAS1:POW?", ":read?", "ABOR; :INIT;*WAI;:FETC?"):
        assert PLAIN.asked(query) == query


@pytest.mark.parametrize(
    "identity",
    [
        "Agilent Technologies,N1911A,MY00000000,A1.05.00",  # a power meter
        "Keysight Technologies,N9020B,MY00000000,A.25.08",  # a spectrum analyser
        "Agilent Technologies,E5052B,MY00000000,A.03.30",  # a signal source analyser
        "Rohde&Schwarz,FSV-7,000000/000,3.40",
    ],
)
def test_the_makers_other_instruments_are_no_network_analysers(identity):
    assert family_of(identity) is PLAIN


def test_the_settings_return_after_an_error_too():
    world = World(QUIET)
    with (
        analyser(world, "ena", LEFT) as resource,
        pytest.raises(LinkError, match=r"E5062A.*does not answer 'CALC:DATA\? SDATA'.*-113"),
        open_meter(resource, "CALC:DATA? SDATA", timeout_s=0.1),
    ):
        pass


def test_one_call_calibrates_through_an_analyser():
    with simulate(QUIET, seed=4) as array, analyser(array.world, "copper mountain") as resource:
        band = calibrate(array.url, meter=resource)
    truth_ps = array.world.delays_ps - array.world.delays_ps.mean()
    np.testing.assert_allclose([each.delay_ps for each in band.elements], truth_ps, atol=10)


@pytest.mark.parametrize("answer", ["\xf8\x80\xe0x\n", "*IDN?\r\n*IDN??\r\nch> "])
def test_a_wrong_baud_rate_or_another_kind_of_device_is_named(answer):
    with simulate_meter(World(QUIET)) as device:
        device.respond = lambda line: answer
        with pytest.raises(LinkError, match=r"not speak SCPI.*baud"), open_meter(device.resource):
            pass
