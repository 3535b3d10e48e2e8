"""Any hardware through two functions."""

import numpy as np
import pytest

from arraycal import calibrate
from arraycal._sources.meters.callables import CallableSource, as_source
from arraycal._values.errors import InputError, LinkError
from arraycal._values.plans import make_plan

FIELDS = np.array([1, 0.5j, -0.7, 0.2 + 0.9j])
BEAM = [3, 1, 4, 1]
PLAN = make_plan("rev", 4, 3)


def true_mw(rows):
    return np.abs(np.exp(2j * np.pi * np.asarray(rows) / 8) @ FIELDS) ** 2


class Hardware:
    """Raises `failure` at the writes and reads whose numbers are given."""

    def __init__(self, bad_writes=(), bad_reads=(), failure=OSError):
        self.states, self.writes, self.reads = BEAM, 0, 0
        self.bad_writes, self.bad_reads, self.failure = bad_writes, bad_reads, failure

    def set_states(self, states):
        self.writes += 1
        self.states = states
        if self.writes in self.bad_writes:
            self.states = [7, 7, *states[2:]]
            raise self.failure

    def read_dbm(self):
        self.reads += 1
        if self.reads in self.bad_reads:
            raise self.failure
        return 10 * np.log10(true_mw(self.states))

    def source(self, read=None, **options):
        options = {"elements": 4, "bits": 3, "beam": BEAM} | options
        return as_source(CallableSource(self.set_states, read or self.read_dbm, **options))


def powers(source, plan=PLAN, **options):
    return np.hstack([batch.power_mw for batch in source.measure(plan, **options)])


@pytest.mark.parametrize("method", ["rev", "multi", "coded", "states", "hold"])
def test_every_method_runs(method):
    hardware, plan = Hardware(), make_plan(method, 4, 3)
    np.testing.assert_allclose(powers(hardware.source(), plan), true_mw(plan.rows()))
    assert hardware.states == BEAM


def test_a_run_goes_on_from_any_reading():
    np.testing.assert_allclose(powers(Hardware().source(), first=29), true_mw(PLAN.rows(29)))


def test_samples_are_averaged_as_powers_and_missing_ones_are_left_out():
    values = iter([1, 3, None, 5, None, float("nan")] * PLAN.count)
    source = Hardware().source(lambda: next(values), unit="W")
    np.testing.assert_array_equal(powers(source, average=2)[:3], [2000, 5000, np.nan])


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("where", ["bad_writes", "bad_reads"])
def test_the_beam_returns_and_the_callers_own_error_comes_through(where, failure):
    hardware = Hardware(**{where: [5]}, failure=failure)
    with pytest.raises(failure):
        powers(hardware.source())
    assert hardware.states == BEAM


def test_the_beam_returns_when_a_run_is_abandoned():
    hardware = Hardware()
    batches = hardware.source().measure(PLAN)
    next(batches)
    assert hardware.states != BEAM
    batches.close()
    assert hardware.states == BEAM


def test_putting_the_beam_back_is_tried_again_and_its_failure_is_told():
    hardware = Hardware(bad_writes=[5, 6, 7])
    with pytest.raises(OSError, match=r"^$"):
        powers(hardware.source())
    assert hardware.states == BEAM
    with pytest.raises(LinkError, match="beam could not be put back"):
        powers(Hardware(bad_writes=range(5, 99)).source())


def test_a_new_beam_is_taken_whole_or_not_at_all():
    hardware = Hardware(bad_writes=[1])
    source = hardware.source()
    with pytest.raises(OSError, match=r"^$"):
        source.write_states([0, 1, 2, 3])
    assert hardware.states == source.read_states().tolist() == BEAM
    source.write_states([0, 1, 2, 3])
    powers(source)
    assert hardware.states == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"beam": [0, 0, 0]}, "do not fit"),
        ({"beam": [0, 0, 0, 8]}, "do not fit"),
        ({"beam": [0, 0, 0, 0.5]}, "do not fit"),
        ({"bits": 4}, "The plan is for"),
        ({"unit": "V"}, "not a unit of power"),
        ({"read": lambda: "-20 dBm"}, "read_power returned '-20 dBm'"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(InputError, match=words):
        powers(Hardware().source(**options))


@pytest.mark.parametrize("options", [{"average": 2.5}, {"average": 0}, {"first": -1}])
def test_a_bad_setting_is_refused_before_the_beam_is_touched(options):
    hardware = Hardware()
    with pytest.raises(InputError, match=r"not an integer|out of range"):
        powers(hardware.source(), **options)
    assert hardware.writes == 0


@pytest.mark.parametrize("method", ["auto", "rev", "multi", "coded", "states"])
def test_two_functions_are_enough_for_every_method(method):
    phase_deg = np.array([0, 70, -150, 20, 110, -45])
    held = []

    def read_power():
        return abs(np.exp(1j * np.radians(phase_deg + 22.5 * np.array(held[-1]))).sum()) ** 2

    source = CallableSource(held.append, read_power, elements=6, bits=4, unit="mW")
    result = calibrate(source, method=method)
    assert [e.phase_deg for e in result.elements] == pytest.approx(phase_deg, abs=0.1)
    assert held[-1] == [0] * 6
