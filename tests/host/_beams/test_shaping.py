"""Tapered beams from tables that are known, against the simulator's true patterns."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import windows

from arraycal import InputError, correct, grid_positions, save_result
from arraycal._beams.codebook import Codebook
from arraycal._beams.sky import Sky
from arraycal._beams.tapers import named_taper
from arraycal_hil import Fault
from support.planted import column, flagged, healthy_array, moved, planted_fields, result_of
from support.tapers import beam_with, planted_result, trimmed_world, true_sidelobe_db

LINE = grid_positions(32, 1, 0.5)
TAYLOR = windows.taylor(32, 4, 30, norm=False)


def tapered(world, taper="taylor:30", places=LINE, sigma=1e-3, seed=None, **options):
    return correct(planted_result(world, sigma, seed), positions=places, taper=taper, **options)


def spread(ratio):
    """The rms of amplitude in dB and of phase in degrees, about their means."""
    error = np.log(ratio / ratio.mean())
    return 8.686 * error.real.std(), np.degrees(error.imag.std())


@pytest.mark.parametrize("count", [2, 7, 32, 501])
def test_the_tapers_are_scipys(count):
    with warnings.catch_warnings(action="ignore"):
        expected = {
            "taylor:30": windows.taylor(count, 4, 30),
            "Taylor:-35.5dB:6": windows.taylor(count, 6, 35.5),
            "chebyshev:40": windows.chebwin(count, 40),
        }
    for name, window in expected.items():
        made = named_taper(name, grid_positions(count, 1, 0.5)).amplitudes
        np.testing.assert_allclose(made, window / window.max(), atol=1e-9)


def test_a_taper_follows_the_positions_and_not_the_numbering():
    order = np.random.default_rng(0).permutation(24)[:21]
    places = grid_positions(6, 4, 0.6)[order] + np.random.default_rng(1).normal(0, 0.005, (21, 3))
    grid = np.outer(windows.taylor(4, 4, 25), windows.taylor(6, 4, 25)).ravel()[order]
    np.testing.assert_allclose(named_taper("taylor:25", places).amplitudes, grid / grid.max())
    slanted = LINE[:, :1] * [0.6, 0.8, 0]
    np.testing.assert_allclose(named_taper("taylor:30", slanted).amplitudes, TAYLOR / TAYLOR.max())
    with pytest.raises(InputError, match="evenly spaced"):
        named_taper("taylor:30", np.random.default_rng(2).uniform(0, 4, (20, 3)))


def test_the_nearest_setting_is_as_good_as_a_search_of_them_all():
    world, random = trimmed_world(200), np.random.default_rng(0)
    codebook = Codebook(world.tables, world.trim_gains)
    wanted = codebook.reach * random.uniform(0.1, 1, 200) * np.exp(2j * np.pi * random.random(200))
    every = world.tables[:, :, None] * world.trim_gains[:, None]
    searched = np.abs(every - wanted[:, None, None]).min(axis=(1, 2))
    found = np.abs(codebook.at(*codebook.nearest(wanted)) - wanted)
    assert np.linalg.norm(found) < 1.02 * np.linalg.norm(searched)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_steered_beam_has_the_tapers_amplitudes_and_sidelobes(sign):
    world = trimmed_world(32, phase_sign=sign)
    made = correct(
        planted_result(world, phase_sign=sign), positions=LINE, taper="taylor:30", steer_deg=(20, 0)
    )
    beam = beam_with(world, made) * np.exp(2j * np.pi * LINE[:, 0] * np.sin(np.radians(20)))
    assert np.all(np.less(spread(beam / TAYLOR), (0.3, 2.5)))
    assert made.sidelobe_db == pytest.approx(true_sidelobe_db(beam, 32), abs=0.15)
    assert (made.sidelobe_db < -29.5, made.sidelobe_limit, made.recovery) == (True, "taper", None)
    full = np.abs(world.tables).mean(axis=1).sum()
    loss_db = made.trim_loss_db - made.gain_db
    assert loss_db == pytest.approx(20 * np.log10(full / abs(beam.sum())), abs=0.01)


def test_with_no_taper_the_measured_trims_level_the_array():
    world = trimmed_world(8, bits=7, max_trim=127)
    for taper in (None, "uniform"):
        made = tapered(world, taper, places=None)
        assert np.all(np.less(spread(beam_with(world, made)), (0.15, 1.0)))
        assert min(column(made, "trim")) <= 3
    assert not tapered(world, None, places=None, max_trim=0).has_trims


def test_the_predicted_figures_are_within_their_uncertainty():
    misses = []
    for seed in range(24):
        world = trimmed_world(16, seed)
        places = grid_positions(16, 1, 0.5)
        made = tapered(world, places=places, sigma=0.04, seed=seed)
        beam, sines = beam_with(world, made), np.linspace(-0.02, 0.02, 801)
        cut = np.abs(np.exp(2j * np.pi * np.outer(sines, places[:, 0])) @ beam)
        true_db = 20 * np.log10(abs(beam.sum()) / np.abs(world.tables).mean(axis=1).sum())
        misses.append(
            [
                (true_sidelobe_db(beam, 16) - made.sidelobe_db) / made.sidelobe_sigma_db,
                np.degrees(sines[cut.argmax()])
                / np.hypot(made.pointing_sigma_deg, made.pointing_deg),
                (true_db - made.gain_db + made.trim_loss_db) / made.gain_sigma_db,
            ]
        )
    sidelobe, pointing, gain = np.sqrt(np.mean(np.square(misses), axis=0))
    assert 0.6 < sidelobe < 1.4
    assert 0.6 < pointing < 1.4
    assert gain < 1.4  # most of an error that all share goes into the reference


@pytest.mark.parametrize(
    ("changes", "sigma", "limit", "words"),
    [
        ({"max_trim": 15, "trim_law": "even"}, 1e-3, "range", "trims' range"),
        ({"bits": 3}, 1e-3, "steps", "steps of the shifters"),
        ({}, 0.1, "calibration", "calibration's errors"),
        ({"faults": [Fault(element=15, kind="dead")]}, 1e-3, "faults", "Faulty elements"),
    ],
)
def test_what_sets_the_sidelobes_is_said(changes, sigma, limit, words):
    made = tapered(trimmed_world(32, **changes), sigma=sigma)
    assert made.sidelobe_limit == limit
    assert any(words in warning for warning in made.warnings)


@pytest.mark.parametrize(
    ("columns", "rows", "faults", "won_db"),
    [
        (32, 1, [{"element": 10, "kind": "dead"}], 2.5),
        (32, 1, [{"element": 10, "kind": "weak", "db": 14}], 2),
        (
            32,
            1,
            [{"element": m, "kind": "stuck_bit", "bit": 5, "level": 1} for m in range(3, 30, 5)],
            1,
        ),
        (12, 12, [{"element": 65, "kind": "dead"}, {"element": 78, "kind": "dead"}], 4),
    ],
    ids=["dead", "weak", "stuck", "grid"],
)
def test_the_others_win_back_the_sidelobes_of_faulty_elements(columns, rows, faults, won_db):
    world = trimmed_world(columns * rows, faults=[Fault(**fault) for fault in faults])
    places = grid_positions(columns, rows, 0.5)
    made = tapered(world, places=places)
    true_db = true_sidelobe_db(beam_with(world, made), columns)
    assert made.recovery.elements == tuple(fault["element"] for fault in faults)
    assert made.sidelobe_db == pytest.approx(true_db, abs=0.2)
    unmended = beam_with(world, tapered(trimmed_world(columns * rows), places=places))
    assert true_db < true_sidelobe_db(unmended, columns) - won_db
    assert true_db < made.recovery.sidelobe_before_db
    assert made.recovery.cost_db < 1


@pytest.mark.parametrize("scatter", [(0, 0, 0), (0.1, 0.1, 0), (0.1, 0.1, 0.3)])
def test_a_sky_sums_the_fields_and_has_its_adjoint(scatter):
    random = np.random.default_rng(0)
    places = grid_positions(4, 3, 0.5) + random.normal(0, scatter, (12, 3))
    u, v = np.meshgrid(np.linspace(-0.7, 0.7, 5), np.linspace(-0.6, 0.6, 4), indexing="ij")
    aims = np.column_stack([u.ravel(), v.ravel(), np.sqrt(1 - u**2 - v**2).ravel()])
    matrix, sky = np.exp(2j * np.pi * aims @ places.T), Sky(places, u[:, 0], v[0])
    fields, values = healthy_array(12), healthy_array(20)
    np.testing.assert_allclose(sky.toward(np.arange(20)), matrix)
    np.testing.assert_allclose(sky.field(fields).ravel(), matrix @ fields)
    np.testing.assert_allclose(sky.adjoint(values.reshape(5, 4)), matrix.conj().T @ values)


def test_a_grating_lobe_is_reported_and_not_fought():
    world = trimmed_world(32, faults=[Fault(element=4, kind="dead")])
    wide = tapered(world, places=2.4 * LINE)
    assert wide.sidelobe_db == pytest.approx(0, abs=0.01)
    assert true_sidelobe_db(beam_with(world, wide), 32) < -28


def test_an_element_with_no_correction_is_turned_right_down():
    result = planted_result(trimmed_world(32))
    lost = replace(result.elements[9], status="unresolved", correction_state=None)
    result = replace(result, elements=(*result.elements[:9], lost, *result.elements[10:]))
    setting = correct(result, positions=LINE, taper="taylor:30").elements[9]
    assert (setting.state, setting.trim) == (None, 63)


def test_even_steps_serve_with_a_warning_and_no_error_bars():
    truth = healthy_array(32)
    result = result_of(planted_fields(truth, seed=None, bits=7))
    made = correct(result, taper="taylor:30", max_trim=63, trim_step_db=0.5)
    amplitudes = np.abs(truth) * 10 ** (-0.5 * column(made, "trim") / 20)
    assert spread(amplitudes / TAYLOR + 0j)[0] < 0.3
    assert made.sidelobe_sigma_db is None
    assert ["line of 32" in made.warnings[0], "not measured" in made.warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("arguments", "text", "message"),
    [
        ("--taper taylor", "", "not understood"),
        ("--taper chebyshev:5", "", "not understood"),
        ("--taper hann", "", "no taper or file"),
        ("--taper taylor:30 --max-trim 0", "", "needs gain control"),
        ("--taper taylor:30 --max-trim 64", "", "from 0 to 63"),
        ("--taper taylor:30 --theta-deg 10", "", "need the elements' positions"),
        ("--taper t.csv", "element,amplitude\n0,1\n1,-3\n2,1\n3,1\n", "title it amplitude_db"),
        ("--taper t.csv", "element,amplitude\n0,0\n1,0\n2,0\n3,0\n", "does not fit"),
        ("--taper t.csv", "element,amplitude_db\n0,0\n1,0\n2,0\n", "no row for element 3"),
        ("--taper t.csv", "element,amplitude_mw\n0,1\n1,1\n2,1\n3,1\n", "neither in dB"),
    ],
)
def test_a_bad_taper_gets_one_message(cli, tmp_path, arguments, text, message):
    save_result(planted_result(trimmed_world(4)), "result.json")
    (tmp_path / "t.csv").write_text(text)
    done = cli("correct", ".", *arguments.split(), "--json")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err


@pytest.mark.parametrize(
    "text",
    [
        "element,amplitude_db\n4,-6.02\n2,0\n3,0\n1,-6.02\n",
        "Element;Weight\n0;0,5\n1;1\n2;1\n3;0,5\n",
        "channel,attenuation (dB)\n0,7.02\n1,1\n2,1\n3,7.02\n",
        "1\n2\n2\n1\n",
    ],
)
def test_a_taper_may_be_a_file(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    world = trimmed_world(4)
    made = tapered(world, tmp_path / "t.csv", places=None)
    assert spread(beam_with(world, made) / [1, 2, 2, 1])[0] < 0.2


def test_a_built_in_taper_is_not_weak_and_does_not_hide_a_weak_element():
    design = windows.taylor(32, 6, 40)
    fields = planted_fields(moved(design * healthy_array(32), {13: (-14, 0)}), 0.002)
    assert len(flagged(result_of(fields))) > 3
    result = result_of(fields, expected=design)
    assert flagged(result) == {13: "weak"}
    assert "its expected level" in result.elements[13].reason
    # Levelling keeps the design's taper.
    trims = column(correct(result, max_trim=63, trim_step_db=0.5), "trim")
    assert trims.max() < 12
