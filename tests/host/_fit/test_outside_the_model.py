"""Arrays that do what the model has no term for: flagged, or within their error bars."""

import numpy as np
import pytest

import arraycal
from arraycal import Readings, calibrate, make_plan, solve
from arraycal._fit.steadiness.follow import _likeliest_times
from support.arrays import PERFECT, Errors, WorldSource, new_world, plan_for, read, read_rows
from support.changes import flagged
from support.tapers import trimmed_world


def random_rows(world, count):
    shape = count, world.settings.elements
    return np.random.default_rng(world.seed).integers(0, 1 << world.settings.bits, shape)


def disturbed(seed=0, elements=16, **disturbances):
    return new_world(seed, elements=elements, element_snr_db=30, disturbances=disturbances)


def worst_sigmas(result, world):
    return Errors.of(result, world.fields, only_ok=False).worst_sigmas


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("elements", "tile", "at", "deg"),
    [(8, (4, 5, 6, 7), 76, 90), (16, (0, 1, 2, 3), 40, -150), (64, (37,), 400, 60)],
)
@pytest.mark.parametrize("is_complex", [False, True], ids=["powers", "complex"])
def test_a_jump_is_named_and_the_final_state_given(elements, tile, at, deg, is_complex):
    world = disturbed(1, elements, jump_elements=tile, jump_read=at, jump_deg=deg)
    rows = random_rows(world, 12 * elements)
    values = world.complex_readings(rows) if is_complex else world.power_dbm(rows)
    result = solve(Readings.from_rows(rows, values, bits=5))
    assert flagged(result.elements) == dict.fromkeys(tile, "drifted")
    words = result.elements[tile[0]].reason.split()
    assert int(words[2]) == pytest.approx(abs(deg), abs=5)
    assert int(words[words.index("reading") + 1].rstrip(".")) == pytest.approx(at, abs=2)
    assert worst_sigmas(result, world) < 4.5
    assert not says(result, "source")


@pytest.mark.parametrize(
    ("disturbance", "words"),
    [
        ({"loose_element": 5}, "Came and went"),
        ({"warming_deg": 25}, "gradually"),
        ({"echo_db": -15, "echo_reads": 300}, "during the run"),
    ],
    ids=["loose contact", "warming", "echo"],
)
def test_an_array_that_changes_is_never_healthy(disturbance, words):
    world = disturbed(2, **disturbance)
    result = solve(read_rows(world, random_rows(world, 256)))
    assert not result.healthy
    assert any(words in element.reason for element in result.elements)
    assert worst_sigmas(result, world) < 5


def test_a_change_is_seen_in_a_long_coded_run():
    world = disturbed(3, 512, jump_elements=range(64, 72), jump_read=2500, jump_deg=70)
    result = solve(read(world, make_plan("coded", 512, 5)))
    assert set(flagged(result.elements)) == set(range(64, 72))
    assert worst_sigmas(result, world) < 5


def test_auto_takes_no_more_readings_of_an_array_that_is_changing():
    world = disturbed(2, 32, warming_deg=30)
    result = calibrate(WorldSource(world), target_deg=0.3)
    assert says(result, "the array changed while it was measured")
    assert result.readings <= 12 * 32


@pytest.mark.parametrize("stop", [150, 200], ids=["in the middle", "to the end"])
def test_outliers_that_cluster_are_not_spikes(stop):
    world = disturbed(4)
    rows = random_rows(world, 200)
    power_dbm = world.power_dbm(rows)
    power_dbm[stop - 15 : stop] = np.random.default_rng(0).uniform(-30, -20, 15)
    result = solve(Readings.from_rows(rows, power_dbm, bits=5))
    if stop < 200:
        assert says(result, "not chance spikes")
    else:
        assert all("final state is unknown" in element.reason for element in result.elements)


def test_the_likeliest_times_ignore_what_is_not_worth_two_switches():
    gain = np.full(100, -3.0)
    gain[10], gain[40:60], gain[50], gain[95:] = 12, 3, -12, 4
    assert np.flatnonzero(_likeliest_times(gain)).tolist() == [*range(40, 60), *range(95, 100)]


@pytest.mark.parametrize("method", ["rev", "multi"])
@pytest.mark.parametrize(
    "disturbance",
    [{"hum_db": 1}, {"image_db": -18}, {"jump_elements": (0, 1), "jump_read": 200}],
    ids=["hum", "image", "jump"],
)
def test_a_sweep_is_validated_by_random_rows(method, disturbance):
    world = disturbed(5, **disturbance)
    result = calibrate(WorldSource(world), method=method)
    assert Errors.of(result, world.fields).worst_sigmas < 5
    assert not says(result, "not validated")
    assert (result.bench.detector_slope, result.bench.leakage_db) == (None, None)


@pytest.mark.parametrize("is_disturbed", [False, True])
def test_a_saved_sweep_is_validated_only_if_it_ends_in_random_rows(is_disturbed):
    world = disturbed(6, image_db=-16 if is_disturbed else None)
    sweep = plan_for(world, "rev").rows()
    whole = read_rows(world, np.vstack([sweep, random_rows(world, 24)]))
    alone = solve(Readings.from_rows(sweep, 10 * np.log10(whole.power_mw[:-24]), bits=5))
    assert says(alone, "end the log with 24 rows of random states")

    result = solve(whole)
    assert (result.method, len(result.residuals)) == ("rev", len(sweep) + 24)
    assert (says(result, "does not predict the 24"), bool(result.warnings)) == (is_disturbed,) * 2
    assert (worst_sigmas(alone, world) > 5, worst_sigmas(result, world) < 4) == (is_disturbed, True)


def test_a_term_outside_its_physical_range_voids_the_result():
    world = new_world(7, element_snr_db=40, detector={"slope": 3.6})
    result = solve(read_rows(world, random_rows(world, 256)))
    assert {element.status for element in result.elements} == {"unresolved"}
    assert all("could follow them only with a detector" in e.reason for e in result.elements)


def test_coupling_is_called_a_misfit_and_counted_in_the_predictions():
    figures = []
    for coupling_db in (None, -18):
        world = disturbed(8, coupling_db=coupling_db)
        result = solve(read_rows(world, random_rows(world, 256)))
        assert says(result, "depends on its neighbours") == bool(coupling_db)
        line = arraycal.grid_positions(16, 1, 0.5)
        figures.append(arraycal.correct(result, positions=line, steer_deg=(20, 0)))
    assert figures[1].sidelobe_sigma_db > 3 * figures[0].sidelobe_sigma_db
    assert figures[1].gain_sigma_db > 3 * figures[0].gain_sigma_db


@pytest.mark.parametrize("power", [1, 2], ids=["short span", "square law"])
def test_uneven_lossless_steps_give_neither_leakage_nor_a_gain_over_perfect(power):
    world = new_world(9, elements=8, element_snr_db=35)
    steps = np.exp(2j * np.pi * (0.72, 1.1)[power - 1] * (np.arange(32) / 32) ** power)
    world.tables[:] = world.nominal_fields[:, None] * steps
    result = solve(read_rows(world, random_rows(world, 192)))
    true_db = world.gain_db([element.correction_state for element in result.elements])
    assert (result.bench.leakage_db, result.gain.after_db) == (
        None,
        pytest.approx(true_db, abs=0.06),
    )


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({}, {}),
        ({"stuck_trim": (3, 20)}, {3: "it is stuck"}),
        ({"stuck_trim_bit": (2, 4, 0)}, {2: "its bit 4 is stuck"}),
        ({"stuck_trim_bit": (2, 5, 1)}, {2: "its bit 5 is stuck"}),
        ({"crossed_trims": (1, 6)}, {1: "code of element 6", 6: "code of element 1"}),
    ],
    ids=str,
)
def test_faulty_gain_lines_are_named(fault, named):
    world, plan = trimmed_world(8, disturbances=fault), make_plan("coded", 8, 6, max_trim=63)
    result = solve(Readings.from_rows(plan, world.power_dbm(plan.rows(), plan.trim_rows())))
    assert flagged(result.elements).keys() == named.keys()
    assert all(words in result.elements[element].reason for element, words in named.items())


def test_auto_reads_on_if_the_array_changes_after_its_last_row():
    def measured(**jump):
        world = new_world(3, elements=8, element_snr_db=35, disturbances=jump)
        return calibrate(WorldSource(world)), world

    calm, _ = measured()
    result, world = measured(jump_elements=(0, 1), jump_read=calm.readings + 5, jump_deg=120)
    assert calm.healthy
    assert [e.element for e in result.elements if e.status != "ok"] == [0, 1]
    assert Errors.of(result, world.fields).worst_sigmas < 4


def test_the_shortest_sweep_is_validated_by_a_row_for_each_element():
    world = new_world(4, elements=40, bits=4, element_snr_db=30)
    sweep = plan_for(world, "multi").rows()
    rows = np.vstack([sweep, np.random.default_rng(0).integers(0, 16, (40, 40))])
    result = solve(Readings.from_rows(rows, world.power_dbm(rows), bits=4))
    assert (result.method, result.warnings) == ("multi", ())


def test_an_element_that_flickers_from_reading_to_reading_is_named():
    loose = {"loose_element": 0, "loose_reads": 3.5}
    world = new_world(5, elements=4, element_snr_db=30, disturbances=loose)
    result = solve(read(world, plan_for(world, "states", readings_per_element=128)))
    assert [e.element for e in result.elements if e.status != "ok"] == [0]


def test_a_step_of_the_source_in_a_long_clean_run_is_placed_at_once():
    world = new_world(6, element_snr_db=40, step_db=1.5, step_read=3500, **PERFECT)
    result = solve(read(world, plan_for(world, "states", readings_per_element=256)))
    assert result.healthy
    assert any("at about reading 3,500" in each for each in result.warnings)
