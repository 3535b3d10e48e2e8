"""Several logs: joined, separate, across a band and across directions."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from arraycal import (
    InputError,
    Readings,
    grid_positions,
    load_result,
    load_results,
    make_plan,
    solve,
)
from arraycal._fit.across.slopes import fit_slopes
from arraycal._formats.result import result_document
from arraycal._formats.results import results_document
from arraycal_hil import ArraySettings, World
from support.samples import SAMPLES

SAMPLE = SAMPLES
CLEAN = {"state_error_db": 0, "state_error_deg": 0, "element_snr_db": 40}


def rows(world, per_element=8, seed=0):
    shape = (per_element * world.settings.elements, world.settings.elements)
    return np.random.default_rng(seed).integers(0, 32, shape)


def log(world, per_element=8, seed=0, *, is_complex=False):
    states = rows(world, per_element, seed)
    read = world.complex_readings if is_complex else world.power_dbm
    return Readings.from_rows(states, read(states), bits=5)


def save(name, world, per_element=8, seed=0, order=slice(None)):
    states = rows(world, per_element, seed)
    titles = np.array([f"s{element}" for element in range(states.shape[1])])
    table = np.column_stack([states[:, order], world.power_dbm(states)])
    header = "# bits: 5\n" + ",".join([*titles[order], "power_dbm"])
    np.savetxt(name, table, "%g", ",", header=header, comments="")
    return name


def column(elements, name):
    return np.array([getattr(element, name) for element in elements], dtype=float)


def assert_phases(result, world, within_deg):
    turns = np.exp(1j * np.radians(column(result.elements, "phase_deg"))) / world.fields
    assert np.abs(np.angle(turns / turns.mean(), deg=True)).max() < within_deg


def test_logs_of_one_set_up_give_one_result_whatever_their_levels(cli):
    world = World(ArraySettings(elements=6, **CLEAN), 1)
    save("a.csv", world)
    save("b.csv", world.seen(level_db=-7), seed=1, order=slice(None, None, -1))
    done = cli("solve", "a.csv", "b.csv", "--json")
    assert (done.status, done.json["readings"]) == (0, 96)
    Path("result.json").write_text(done.out)
    assert_phases(load_result("result.json"), world, 0.5)


def test_logs_that_disagree_say_so():
    world = World(ArraySettings(elements=6, **CLEAN), 1)
    result = solve([log(world), log(world.seen(theta_deg=5), seed=1)])
    assert not result.healthy
    assert any("--separate" in warning for warning in result.warnings)


def test_logs_that_cannot_be_joined_are_refused():
    small, large = (log(World(ArraySettings(elements=count))) for count in (4, 5))
    with pytest.raises(InputError, match="Only one of log 1 and log 2 has element 4"):
        solve([small, large])
    with pytest.raises(InputError, match="the same readings"):
        solve([small, small])
    with pytest.raises(InputError, match="match the 2 logs"):
        solve([small, small], directions_deg=[0])
    with pytest.raises(InputError, match="from_rows"):
        solve(np.zeros((3, 3)))


def test_separate_logs_each_have_a_result_in_the_order_given(cli):
    world = World(ArraySettings(elements=5, **CLEAN), 2)
    views = {"z.csv": world.seen(theta_deg=30), "a.csv": world}
    done = cli(
        "solve", *(save(*pair) for pair in views.items()), "--separate", "--json", "--out", "out"
    )
    assert (done.status, done.json["format"]) == (0, "arraycal-results/1")
    assert [result["log"] for result in done.json["results"]] == list(views)
    assert results_document(load_results("out")) == done.json
    for folder, view in zip(("out/1-z", "out/2-a"), views.values(), strict=True):
        assert_phases(load_result(folder), view, 0.6)
    assert "holds several results" in cli("correct", "out").err


def test_a_band_gives_delays_and_corrections(cli):
    world = World(
        ArraySettings(elements=6, delay_ps=300, points=5, dispersion=1, phase_sign=-1, **CLEAN), 3
    )
    states = rows(world, 4)
    traces = world.traces(states)
    np.savez("band.npz", states=states, s21=traces, frequency_hz=world.band_hz, bits=5)
    done = cli("solve", "band.npz", "--out", "out")
    assert (done.status, done.err) == (0, "Solving frequencies: 5\n")
    assert "Delay ps" in done.out
    band = load_results("out")
    truth_ps = world.delays_ps - world.delays_ps.mean()
    np.testing.assert_allclose(column(band.elements, "delay_ps"), truth_ps, atol=2)

    views = [world.seen(frequency_hz=frequency) for frequency in world.band_hz]
    chosen = [
        int(row["state"])
        for row in csv.DictReader(Path("out/corrections.csv").read_text().splitlines())
    ]
    np.testing.assert_allclose(
        [view.gain_db(chosen) for view in views], band.band_gain_db, atol=0.05
    )
    mean_power = [
        np.mean([10 ** (view.gain_db(setting) / 10) for view in views])
        for setting in (
            chosen,
            *(column(r.elements, "correction_state").astype(int) for r in band.results),
        )
    ]
    assert mean_power[0] > max(mean_power[1:]) - 1e-3
    top = cli("correct", "out", "--frequency-hz", "10.5e9", "--json").json["elements"]
    assert views[-1].gain_db([element["state"] for element in top]) > -0.05
    assert Path("out/corrections-by-frequency.csv").read_text().count("\n") == 1 + 5 * 6
    assert "Gain across the band" in Path("out/report.html").read_text("utf-8")
    assert (
        cli("solve", "band.npz", "--frequency-hz", "9.5e9", "--json").json["frequency_hz"] == 9.5e9
    )

    later = solve(
        Readings.from_traces(states, world.traces(states), world.band_hz, bits=5), baseline=band
    )
    assert max(abs(e.change_deg) for result in later.results for e in result.elements) < 1.5
    with pytest.raises(InputError, match="baseline is of one frequency"):
        solve("band.npz", baseline=band.at(10e9))


def test_the_error_bars_of_delays_are_true():
    scores = []
    for seed in range(5):
        world = World(ArraySettings(elements=12, delay_ps=300, points=5, element_snr_db=15), seed)
        states = rows(world, 4, seed)
        band = solve(Readings.from_traces(states, world.traces(states), world.band_hz, bits=5))
        error_ps = column(band.elements, "delay_ps") - world.delays_ps
        scores.append((error_ps - error_ps.mean()) / column(band.elements, "sigma_ps"))
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_the_error_bars_of_delays_do_not_shrink_when_the_frequencies_err_alike():
    sigmas = []
    for points in (5, 20):
        world = World(ArraySettings(elements=8, delay_ps=300, points=points, element_snr_db=60), 4)
        states = rows(world, 4)
        band = solve(Readings.from_traces(states, world.traces(states), world.band_hz, bits=5))
        sigmas.append(np.mean(column(band.elements, "sigma_ps")))
    assert sigmas[1] > 0.85 * sigmas[0]  # independent errors would give 0.58


def test_slopes_survive_whole_turns_gaps_and_a_wild_phase():
    random = np.random.default_rng(0)
    coordinate, slope = np.sort(random.uniform(0, 1, (15, 1)), axis=0), random.uniform(-4, 4, 9)
    phase = 2 * np.pi * coordinate * slope + random.uniform(0, 7, (15, 1)) + random.uniform(0, 7, 9)
    phase += random.normal(0, 0.02, phase.shape)
    phase[3, 2] += 2
    phase[5:8, 4] = phase[1:, 8] = np.nan
    found = fit_slopes(phase, np.full(phase.shape, 0.02), np.ones(phase.shape), coordinate, 10)
    assert [len(each) for each in found.alternatives] == [1] * 8 + [0]
    assert np.ptp(np.ravel(found.alternatives[:8]) - slope[:8]) < 0.02


def directions(angles, layout, *, is_complex=False, **settings):
    world = World(ArraySettings(**{"elements": 6} | CLEAN | settings), 5)
    views = [world.seen(theta_deg=theta, phi_deg=phi) for theta, phi in angles]
    logs = [log(view, 3 if is_complex else 8, is_complex=is_complex) for view in views]
    return world, solve(logs, directions_deg=angles, positions=layout)


LINE, TWO = grid_positions(6, 1, 0.5), [(0, 0), (25, 0)]
IN_ORDER, SWAPPED, BACKWARD = (0, 1, 2, 3, 4, 5), (0, 1, 4, 3, 2, 5), (5, 4, 3, 2, 1, 0)


@pytest.mark.parametrize(
    ("angles", "settings", "expected", "words"),
    [
        (TWO, {}, (True, 1, IN_ORDER), "the right way"),
        (TWO, {"phase_sign": -1}, (False, -1, IN_ORDER), "Give --phase-sign -1"),
        (TWO, {"places": SWAPPED, "phase_sign": -1}, (False, -1, SWAPPED), "2 and 4 are swapped"),
        (TWO, {"places": BACKWARD, "is_complex": True}, (False, 1, BACKWARD), "mirror image"),
        (TWO, {"spacing_wavelengths": 0.65}, (False, 1, IN_ORDER), "1.3"),
        ([(-30, 0), (30, 0)], {}, (None, None, IN_ORDER), "Either phase sign"),
        ([(0, 0), (25, 90)], {}, (None, None, None), "do not tell"),
    ],
)
def test_the_steering_is_checked_against_a_layout(angles, settings, expected, words):
    _, found = directions(angles, LINE, **settings)
    check = found.steering
    assert (check.is_right, check.phase_sign, check.channel_map) == expected
    assert words in check.finding
    assert found.healthy == (expected[0] is not False)


@pytest.mark.parametrize(
    ("seed", "places"), [(2, (0, 1, 5, 3, 4, 2, 6, 7)), (29, (6, 1, 2, 3, 4, 5, 0, 7))]
)
def test_a_swap_over_half_or_nearly_all_of_the_period_is_named(seed, places):
    world = World(ArraySettings(elements=8, places=places), seed)
    plan = make_plan("coded", 8, 5, readings_per_element=16, seed=seed)
    powers = [world.seen(theta_deg=theta).power_dbm(plan.rows()) for theta in (0, 20)]
    logs = [Readings.from_rows(plan, power_dbm) for power_dbm in powers]
    found = solve(logs, directions_deg=(0, 20), positions=grid_positions(8, 1, 0.5))
    assert found.steering.channel_map == places


def test_a_grid_that_is_wired_by_columns_gets_its_map():
    places = (0, 3, 1, 4, 2, 5)
    angles = [(0, 0), (15, 0), (15, 90)]
    world, found = directions(
        angles, grid_positions(3, 2, 0.5), columns=3, places=places, is_complex=True
    )
    assert found.steering.channel_map == places
    measured = np.column_stack([column(found.elements, f"{axis}_wavelengths") for axis in "xy"])
    np.testing.assert_allclose(measured, world.positions - world.positions.mean(axis=0), atol=0.02)


def test_a_list_of_logs_gives_positions_and_a_map_that_steers(cli):
    world = World(ArraySettings(elements=6, places=SWAPPED, **CLEAN), 6)
    Path("logs").mkdir()
    for theta in (0, 15):
        save(f"logs/{theta}.csv", world.seen(theta_deg=theta))
    Path("logs/list.csv").write_text("File;Theta (deg)\n0.csv;0\n15.csv;15\n")
    done = cli(
        "solve", "logs/list.csv", "--grid", "6x1", "--spacing-wavelengths", 0.5, "--out", "out"
    )
    assert done.status == 1
    assert "elements 2 and 4 are swapped" in done.out
    assert load_results("out").spacing_wavelengths == pytest.approx(0.5, abs=0.01)
    steer = ("--positions", "out/corrected-positions.csv", "--theta-deg", -40, "--json")
    states = [element["state"] for element in cli("correct", "out/1-0", *steer).json["elements"]]
    assert world.seen(theta_deg=-40).gain_db(states) > -0.1
    alone = cli("solve", "logs/0.csv", "logs/15.csv", "--theta-deg", "0,15", "--json").json
    x = [element["x_wavelengths"] for element in alone["elements"]]
    np.testing.assert_allclose(x, world.positions[:, 0] - 1.25, atol=0.02)


def test_a_saved_run_of_traces_and_five_states_solves():
    band = solve(SAMPLE / "run-2-traces.jsonl")
    np.testing.assert_allclose(column(band.elements, "delay_ps"), [-83.4, 62.2, 21.3], atol=1)


@pytest.mark.parametrize(
    "name", ["results-1-band", "results-1-directions", "result-1-states", "result-1-one-bit"]
)
def test_the_first_format_opens_whole(name):
    file = SAMPLE / f"{name}.json"
    saved, is_several = json.loads(file.read_text()), name.startswith("results")
    now = results_document(load_results(file)) if is_several else result_document(load_result(file))

    def holds(old, new):
        if isinstance(old, dict):
            return all(holds(value, new[key]) for key, value in old.items())
        return (
            all(map(holds, old, new)) and len(old) == len(new)
            if isinstance(old, list)
            else old == new
        )

    assert holds(saved, now)


@pytest.mark.parametrize(
    "damage", [{"results": []}, {"results": [3]}, {"band_gain_db": [0]}, {"elements": [{}]}]
)
def test_damaged_results_are_refused(tmp_path, damage):
    document = json.loads((SAMPLE / "results-1-band.json").read_text()) | damage
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(InputError):
        load_results(tmp_path)


def test_a_phase_that_is_not_locked_to_the_source_is_dropped():
    world = World(ArraySettings(elements=6, **CLEAN), 1)
    states = make_plan("states", 6, 5, readings_per_element=10).rows()
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random(len(states)))
    result = solve(Readings.from_rows(states, world.complex_readings(states) * turns, bits=5))
    assert "only the powers were used" in result.warnings[0]
    assert_phases(result, world, 0.6)
