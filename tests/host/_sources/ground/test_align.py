"""Finding a timed run in a recording, held against the simulator's own alignment."""

from dataclasses import replace

import numpy as np
import pytest

from arraycal._fit.fit import fit
from arraycal._sources.ground.align import align
from arraycal._tables.recording import Recording
from arraycal._values.errors import InputError
from arraycal._values.schedule import slots_of
from support.passes import field_error, overhead

QUIET = {"element_snr_db": 60}


@pytest.fixture(scope="module")
def run():
    """512 readings of REV, with no gap."""
    return overhead("rev", gap=0, array=QUIET)


def assert_true_powers(run, readings, at_least):
    """The readings are the world's own, but for one gain, and few are missing."""
    rows = run.schedule.plan.rows()
    true = np.abs(run.world.tables[np.arange(rows.shape[1]), rows].sum(axis=1))
    found = ~np.isnan(readings.power_mw)
    amplitude, true = np.sqrt(readings.power_mw[found]), true[found]
    assert found.mean() >= at_least
    np.testing.assert_allclose(
        amplitude * np.median(true / amplitude), true, atol=0.01 * true.max()
    )


@pytest.mark.parametrize("method", ["coded", "rev", "multi"])
def test_a_pass_solves_nearly_as_well_as_its_samples_perfectly_aligned(method):
    errors = []
    for seed in range(3):
        run = overhead(method, seed=seed, array={"element_snr_db": 15})
        both = (align(run.recording(), run.schedule).readings, run.perfectly_aligned())
        errors.append([field_error(run.world, fit(readings)) for readings in both])
    ours, perfect = np.linalg.norm(errors, axis=0)
    assert ours <= 1.3 * perfect


@pytest.mark.parametrize(
    "receiver",
    [
        {},
        {"clock_error_ppm": -9000},
        {"clock_error_ppm": 3000, "samples_per_dwell": 2.7},
        {"integration": 0, "settling": 0.3, "samples_per_dwell": 10},
        {"fade_db": -8},
        {"start_s": 0},
        {"start_s": 60},
    ],
    ids=str,
)
def test_the_start_the_clock_and_the_fade_are_found(receiver):
    run = overhead("rev", array=QUIET, **receiver)
    found, truth = align(run.recording(), run.schedule), run.heard.receiver
    assert found.start_s == pytest.approx(run.heard.start_s, abs=0.003)
    assert found.clock_error_ppm == pytest.approx(truth.clock_error_ppm, abs=40)
    assert found.fade_db == pytest.approx(abs(truth.fade_db), rel=0.12)
    assert_true_powers(run, found.readings, at_least=0.95 if truth.start_s != 60 else 0.7)


def test_the_readings_in_a_gap_are_missing_and_named(run):
    rows = slots_of(run.schedule).rows
    readings = align(run.recording(~run.between(rows[200], rows[230])), run.schedule).readings
    assert np.flatnonzero(np.isnan(readings.power_mw)).tolist() == list(range(200, 230))
    assert readings.warnings[0].startswith("30 of 512 readings, from 200 to 229, are in a gap")


@pytest.mark.parametrize("slots", [(200, 9999), (-9999, 450)], ids=["late", "early"])
def test_a_recording_that_misses_one_end_gives_the_rest(run, slots):
    readings = align(run.recording(run.between(*slots)), run.schedule).readings
    assert_true_powers(run, readings, at_least=0.6)


def test_spikes_are_left_out(run):
    power_dbm = run.heard.power_dbm.copy()
    power_dbm[::97] += 12
    readings = align(run.changed(power_dbm=power_dbm).recording(), run.schedule).readings
    assert_true_powers(run, readings, at_least=0.97)
    assert "Spikes" in " ".join(readings.warnings)


@pytest.mark.parametrize("slots", [(200, 240), (280, 330)], ids=["in rows", "over a marker"])
def test_a_jammed_stretch_gives_no_readings(run, slots):
    jammed, power_dbm = run.between(*slots), run.heard.power_dbm.copy()
    power_dbm[jammed] = np.random.default_rng(0).normal(-25, 4, jammed.sum())
    readings = align(run.changed(power_dbm=power_dbm).recording(), run.schedule).readings
    assert_true_powers(run, readings, at_least=0.45)
    assert "left out" in " ".join(readings.warnings)


def test_a_loss_of_signal_between_two_markers_gives_no_readings(run):
    power_dbm = run.heard.power_dbm - 60 * run.between(200.5, 230.5)
    readings = align(run.changed(power_dbm=power_dbm).recording(), run.schedule).readings
    assert_true_powers(run, readings, at_least=0.93)
    assert "hold no signal" in " ".join(readings.warnings)


def test_a_sweep_through_a_true_null_is_not_a_loss_of_signal():
    pair = QUIET | {"elements": 2, "bits": 8, "amplitude_spread_db": 0}
    run = overhead("rev", gap=0, array=pair)
    assert align(run.recording(), run.schedule).readings.warnings == ()


def test_a_step_in_the_receivers_gain_is_reported(run):
    stepped = run.changed(power_dbm=run.heard.power_dbm + 2 * run.between(250, 9999))
    assert "jumps or flutters" in align(stepped.recording(), run.schedule).readings.warnings[-1]


def test_readings_after_a_jump_in_the_times_are_never_given_to_the_wrong_rows(run):
    jumped = run.changed(time_s=run.heard.time_s + 0.03 * run.between(500, 9999))
    readings = align(jumped.recording(), run.schedule).readings
    assert_true_powers(run, readings, at_least=0.7)
    assert "marker that does not match" in " ".join(readings.warnings)


def test_the_run_is_dated_from_the_recording():
    run = overhead(start_s=70, gap=0)
    recording = replace(run.recording(), started_at="2026-01-31T23:59:00.500+00:00")
    assert align(recording, run.schedule).readings.measured_at == "2026-02-01T00:00:10+00:00"


NO_RUN = {
    "noise": lambda random, count: random.exponential(size=count),
    "a carrier": lambda random, count: np.ones(count),
    "silence": lambda random, count: np.zeros(count),
    "a fading carrier": lambda random, count: np.linspace(1, 2, count) + random.random(count) / 99,
    "a wander": lambda random, count: np.exp(random.normal(0, 0.05, count).cumsum()),
    "hum": lambda random, count: 2 + np.sin(np.arange(count) / 2.55),
    "steps at the dwell": lambda random, count: random.exponential(size=count // 4).repeat(4),
}


@pytest.mark.parametrize("signal", NO_RUN)
def test_a_recording_that_holds_no_run_is_refused(run, signal):
    power_mw = NO_RUN[signal](np.random.default_rng(0), 4000)
    with pytest.raises(InputError, match="holds no run"):
        align(Recording(0.0025 * np.arange(4000), power_mw), run.schedule)


def test_the_run_of_another_schedule_is_refused():
    played, other = overhead(plan={"seed": 1}), overhead(plan={"seed": 2})
    with pytest.raises(InputError, match="not with this schedule's tag"):
        align(played.recording(), other.schedule)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda time_s: 1000 * time_s, r"a sample every 2500 ms.*--time-unit"),
        (lambda time_s: time_s / 1000, r"too short.*--time-unit"),
        (lambda time_s: np.append(time_s[:-1], 1e6), r"past the limit.*stray time"),
    ],
)
def test_times_that_cannot_be_the_runs_are_refused(run, change, message):
    with pytest.raises(InputError, match=message):
        align(run.changed(time_s=change(run.heard.time_s)).recording(), run.schedule)
