"""Plans that move the trims: their rows, each source, and the way back to the beam."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.stats import chi2_contingency, chisquare

from arraycal import InputError, make_plan
from arraycal._sources.meters.callables import as_source
from arraycal._sources.meters.source import MeterSource
from arraycal._values.plans import MAX_SEED
from arraycal_controller._beam import Beam
from arraycal_controller._plans import Coded
from arraycal_controller.trims import Trimmed
from support.bench import Bench
from support.tapers import Hardware, trimmed_world, true_beam

PLAN = replace(make_plan("coded", 5, 6, max_trim=63, seed=3), count=20)
STATES, TRIMS = [3, 1, 4, 1, 5], [9, 2, 6, 5, 3]
QUIET = {"element_snr_db": np.inf}


@given(st.integers(2, 40), st.integers(1, 255), st.integers(0, MAX_SEED), st.integers(0, 1 << 20))
@example(16_384, 255, MAX_SEED, 70_000)
def test_the_host_and_the_controller_draw_the_same_trims(elements, top, seed, index):
    plan = make_plan("coded", elements, 5, max_trim=top, seed=seed, readings_per_element=1)
    idle = dict.fromkeys(("set_state", "set_trim", "latch"), lambda *_: None)
    beam = Beam(SimpleNamespace(elements=elements, bits=5, max_trim=top, **idle))
    Trimmed(Coded(beam, bytes(elements), 1, seed, 0), bytes(2 * elements), seed, top).set_row(index)
    assert (
        beam.live
        == plan.rows(index, index + 1).tobytes() + plan.trim_rows(index, index + 1).tobytes()
    )


def test_the_trims_are_uniform_and_independent_of_the_states_and_of_each_other():
    plan = make_plan("states", 32, 4, max_trim=20, readings_per_element=100)
    states, trims = plan.rows(), plan.trim_rows()
    assert chisquare(np.bincount(trims.ravel())).pvalue > 0.001
    for one, other in ((states, trims), (trims[:, 1:], trims[:, :-1]), (trims[1:], trims[:-1])):
        counts = np.zeros((one.max() + 1, 21))
        np.add.at(counts, (one, other), 1)
        assert chi2_contingency(counts).pvalue > 0.001


def bench_with_a_beam(is_old):
    bench = Bench(elements=5, bits=6, max_trim=63, trim_phase_deg=18, **QUIET)
    return bench.as_release_1() if is_old else bench


def held(world):
    return world.states.tolist(), world.trims.tolist()


def check_readings(source, world, plan):
    power_mw = np.hstack([batch.power_mw for batch in source.measure(plan, first=3)])
    rows = zip(plan.rows(3), plan.trim_rows(3), strict=True)
    np.testing.assert_allclose(
        power_mw, [abs(true_beam(world, *row).sum()) ** 2 for row in rows], rtol=0.02
    )
    assert held(world) == (STATES, TRIMS)


@pytest.mark.parametrize("has_meter", [False, True], ids=["detector", "meter"])
@pytest.mark.parametrize("is_old", [False, True], ids=["new", "old"])
def test_a_controller_reads_each_row_at_its_trims_and_puts_the_beam_back(is_old, has_meter):
    bench = bench_with_a_beam(is_old)
    meter = SimpleNamespace(read=lambda: abs(bench.world.field()) ** 2, unit="mW")
    with bench.connect() as device:
        device.write_states(STATES, TRIMS)
        source = MeterSource(device, meter) if has_meter else device
        fixed = replace(PLAN, max_trim=0, trims=bytes([0, 63, 7, 0, 1]))
        for plan in (PLAN, replace(PLAN, trim_block_log2=3), fixed):
            check_readings(source, bench.world, plan)
        batches = source.measure(replace(PLAN, count=5000))
        next(batches)
        assert held(bench.world)[1] != TRIMS or is_old
        batches.close()
        assert held(bench.world) == (STATES, TRIMS)


def test_the_trims_return_when_the_host_dies():
    bench = bench_with_a_beam(is_old=False)
    with bench.connect() as device:
        device.write_states(STATES, TRIMS)
        batches = device.measure(replace(PLAN, count=5000))
        next(batches)
        assert held(bench.world)[1] != TRIMS
        bench.pause(30)
        assert held(bench.world) == (STATES, TRIMS)


def test_trims_past_the_range_are_refused_at_both_ends():
    bench = Bench(elements=5, bits=6, max_trim=31)
    with bench.connect() as device, pytest.raises(InputError, match="end at 31"):
        next(device.measure(PLAN))
    with bench.connect() as device, pytest.raises(Exception, match="out of range"):
        next(device._run(0, 1, PLAN, 0))
    bench.ask("hello", nonce=1)
    row = {"silence_ms": 100, "offset": 9, "data": bytes([32])}
    assert bench.ask("hold_trimmed", **row) == {"error": "bad_value"}
    assert not bench.world.trims.any()


def test_functions_set_the_trims_and_put_them_back_after_an_error():
    world = trimmed_world(5, **QUIET)
    world.states[:], world.trims[:] = STATES, TRIMS
    hardware = Hardware(world)
    check_readings(as_source(hardware.source()), world, PLAN)
    calls = []

    def fails_once(trims):
        calls.append(hardware.set_trims(trims))
        if len(calls) == 4:
            raise OSError

    with pytest.raises(OSError, match=r"^$"):
        list(as_source(hardware.source(set_trims=fails_once)).measure(PLAN))
    assert held(world) == (STATES, TRIMS)
    with pytest.raises(InputError, match="half described"):
        hardware.source(max_trim=0)
