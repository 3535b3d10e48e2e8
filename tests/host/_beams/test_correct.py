from dataclasses import replace

import numpy as np
import pytest

from arraycal._beams.correct import correct
from arraycal._formats.result import save_result
from arraycal._values.errors import InputError
from arraycal._values.geometry import grid_positions
from support.planted import (
    beam_of,
    column,
    even_table,
    faulty_result,
    healthy_array,
    moved,
    planted_fields,
    result_of,
)

FEEDS = healthy_array(32)
GRID = np.array([(0.5 * x - 1.75, 0.5 * y - 0.75, 0) for y in range(4) for x in range(8)])
DOME = GRID + np.outer(np.hypot(GRID[:, 0], GRID[:, 1]) ** 2, [0, 0, -0.2])
FAR = 1e7


def heard_at(point, places):
    """Spherical waves from each element. A distant point needs no far-field formula."""
    distance = np.linalg.norm(places - point, axis=1)
    return np.exp(-2j * np.pi * distance) * distance.mean() / distance


def far_away(theta_deg, phi_deg):
    theta, phi = np.radians([theta_deg, phi_deg])
    return FAR * np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def measured(source, places=GRID, sign=1, **options):
    """Power gives the conjugate fields of a shifter that lags."""
    truth = FEEDS * heard_at(source, places)
    return result_of(planted_fields(truth if sign > 0 else truth.conj(), seed=None), **options)


def gain_db(corrections, toward, places=GRID, sign=1):
    table = even_table(FEEDS * heard_at(toward, places), sign=sign)
    beam = beam_of(table, [element.state for element in corrections.elements])
    return 20 * np.log10(abs(beam.sum()) / np.abs(FEEDS).sum())


def test_a_grid_is_numbered_along_x_and_centred():
    np.testing.assert_allclose(grid_positions(8, 4, 0.5), GRID)


def test_with_no_layout_the_states_are_the_results():
    result = faulty_result()
    corrections = correct(result)
    np.testing.assert_equal(column(corrections, "state"), column(result, "correction_state"))
    assert corrections.gain_db == pytest.approx(result.gain.after_db)
    assert corrections.warnings == ("There is no correction for element 5.",)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("aim", [(25, 0), (-40, 0), (30, 115)])
@pytest.mark.parametrize("places", [GRID, DOME], ids=["flat", "dome"])
def test_the_beam_goes_where_it_is_steered(places, aim, sign):
    result = measured(far_away(0, 0), places, sign, phase_sign=sign)
    corrections = correct(result, positions=places, steer_deg=aim)
    achieved_db = gain_db(corrections, far_away(*aim), places, sign)
    assert achieved_db > -0.02
    assert corrections.gain_db == pytest.approx(achieved_db, abs=1e-3)
    assert corrections.pointing_deg < 0.5


def test_the_wrong_sign_steers_to_the_other_side_and_can_be_put_right():
    result = measured(far_away(0, 0), sign=-1)
    wrong = correct(result, positions=GRID, steer_deg=(25, 0))
    assert gain_db(wrong, far_away(-25, 0), sign=-1) > -0.02
    assert "--phase-sign -1" in wrong.warnings[0]
    right = correct(result, positions=GRID, steer_deg=(25, 0), phase_sign=-1)
    assert gain_db(right, far_away(25, 0), sign=-1) > -0.02


@pytest.mark.parametrize("sign", [1, -1])
def test_the_path_to_a_nearby_probe_is_removed(sign):
    probe = (1.0, -0.5, 3.0)
    result = measured(probe, sign=sign, phase_sign=sign)
    assert gain_db(correct(result), far_away(0, 0), sign=sign) < -3
    trims = {"max_trim": 255, "trim_step_db": 0.05}
    corrections = correct(result, positions=GRID[:, :2], probe_wavelengths=probe, **trims)
    assert gain_db(corrections, far_away(0, 0), sign=sign) > -0.02
    assert np.ptp(20 * np.log10(np.abs(FEEDS)) - 0.05 * column(corrections, "trim")) <= 0.05


def test_steering_uses_the_state_tables_and_works_around_a_stuck_bit():
    errors = np.exp(0.3j * np.random.default_rng(0).normal(size=(32, 32)))
    table = even_table(FEEDS) * errors
    table[3] = table[3, np.arange(32) | 8]
    result = result_of(planted_fields(FEEDS, seed=None, table=table, stuck={3: (3,)}))
    states = [e.state for e in correct(result, positions=GRID, steer_deg=(20, 0)).elements]
    toward = table * heard_at(far_away(20, 0), GRID)[:, None]
    turns = np.exp(2j * np.pi * np.arange(720) / 720)
    searched = max((toward * turn).real.max(axis=1).sum() for turn in turns)
    assert abs(beam_of(toward, states).sum()) == pytest.approx(searched, rel=1e-4)


def levels(*levels_db):
    truth = moved(np.ones(len(levels_db), complex), dict(enumerate((db, 0) for db in levels_db)))
    return result_of(planted_fields(truth, 0.001, seed=None))


def trims_of(result, **options):
    return [element.trim for element in correct(result, **options).elements]


def test_trims_level_the_array_without_following_a_faulty_element_down():
    result = levels(2, 0, -1, 0.5, -15, -np.inf)
    assert trims_of(result, max_trim=31, trim_step_db=0.5) == [6, 2, 0, 3, 0, 0]


def test_trims_stay_in_range_and_say_what_they_cost():
    assert trims_of(levels(6, 0, 0, 0, -6), max_trim=4, trim_step_db=0.5) == [4, 2, 2, 2, 0]
    corrections = correct(levels(6.0206, 0), max_trim=1, trim_step_db=6.0206)
    assert corrections.trim_loss_db == pytest.approx(20 * np.log10(3 / 2), abs=1e-3)


def test_trims_are_given_only_where_the_hardware_has_them():
    result = levels(1, 0, 0)
    assert trims_of(result) == [None] * 3
    assert trims_of(replace(result, controller={"max_trim": 7, "trim_step_mdb": 0})) == [None] * 3
    described = replace(result, controller={"max_trim": 127, "trim_step_mdb": 125})
    assert trims_of(described) == [8, 0, 0]
    assert trims_of(described, max_trim=0) == [None] * 3


def test_trims_that_were_set_during_the_measurement_are_kept():
    # Already level with 2 and 1 dB taken off, but for a further 0.5 dB in the last element.
    controller = {"max_trim": 31.0, "trim_step_mdb": "500", "trims": [4, 0, 2]}
    assert trims_of(replace(levels(0, 0, 0.5), controller=controller)) == [4, 0, 3]
    for damage in ({"trims": [4, 0]}, {"max_trim": "many"}):
        with pytest.raises(InputError, match="gain trims is damaged"):
            correct(replace(levels(0, 0, 0), controller=controller | damage))


def test_the_command_takes_a_grid_or_a_file_in_any_unit(cli, tmp_path):
    probe = (1.0, -0.5, 3.0)
    save_result(measured(probe), "result.json")
    rows = "".join(f"{m},{100 * x},{100 * y}\n" for m, (x, y, _) in enumerate(GRID))
    (tmp_path / "places.csv").write_text("element,x_mm,y_mm\n" + rows)
    aim = ("--theta-deg", 30, "--phi-deg", 90)
    grid = ("--grid", "8x4", "--spacing-wavelengths", 0.5, "--probe-wavelengths", *probe)
    file = ("--positions", "places.csv", "--frequency-hz", 2997924580, "--probe-m", 0.1, -0.05, 0.3)
    expected = correct(measured(probe), positions=GRID, probe_wavelengths=probe, steer_deg=(30, 90))
    assert gain_db(expected, far_away(30, 90)) > -0.02
    for layout in (grid, file):
        outcome = cli("correct", ".", *layout, *aim, "--json")
        assert outcome.status == 0
        assert [e["state"] for e in outcome.json["elements"]] == list(column(expected, "state"))
    assert "toward theta 30, phi 90 degrees" in cli("correct", ".", *grid, *aim).out


def test_the_command_writes_the_exports_and_exits_1_on_a_fault(cli, tmp_path):
    save_result(faulty_result(), "result.json")
    assert cli("correct", "result.json", "--out", "beam").status == 1
    assert {path.suffix for path in (tmp_path / "beam").iterdir()} == {".csv", ".json", ".h"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--theta-deg 10", "need the elements' positions"),
        ("--phi-deg 10", "Give --theta-deg too"),
        ("--grid 4x4", "columns, rows and spacing"),
        ("--grid 4x3 --spacing-wavelengths 0.5", "12 places for 16 elements"),
        ("--grid 4x4 --spacing-wavelengths nan", "spacing of nan"),
        ("--grid 4x4 --positions places.csv", "given twice"),
        ("--grid 4x4 --spacing-wavelengths 1 --theta-deg 91", "out of range"),
        ("--grid 4x4 --spacing-wavelengths 1 --probe-wavelengths 0.5 0.5 0", "within 0.1"),
        ("--grid 4x4 --spacing-wavelengths 1 --probe-wavelengths 0 0 inf", "three finite"),
        ("--probe-m 0 0 1", "needs the frequency"),
        ("--max-trim 7", "not fully described"),
        ("--max-trim 256 --trim-step-db 1", "out of range"),
        ("--phase-sign 2", "phase sign of 2"),
        ("--out result.json", "Cannot write"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, message):
    save_result(faulty_result(), "result.json")
    outcome = cli("correct", "result.json", *arguments.split(), "--json")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_a_dead_element_keeps_its_best_guess_until_the_beam_is_steered():
    result = result_of(planted_fields([1, 1, 1, 0.02j], 0.01, seed=None))
    assert result.elements[3].status == "dead"
    assert [e.state for e in correct(result).elements] == [0, 0, 0, 24]
    steered = correct(result, positions=grid_positions(4, 1, 0.5), steer_deg=(10, 0))
    assert steered.elements[3].state is None


def test_a_direction_may_be_an_array_but_must_be_two_angles():
    result, places = result_of(planted_fields(healthy_array(4))), grid_positions(2, 2, 0.5)
    steered = correct(result, positions=places, steer_deg=np.array([10, 0]))
    assert steered == correct(result, positions=places, steer_deg=(10, 0))
    with pytest.raises(InputError, match="not two angles"):
        correct(result, positions=places, steer_deg=10)


@pytest.mark.parametrize("shape", [(0, 2), (-2, -2), (2.5, 2)])
def test_a_grid_has_whole_columns_and_rows(shape):
    with pytest.raises(InputError, match="The number of columns"):
        grid_positions(*shape, 0.5)
