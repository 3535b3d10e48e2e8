"""Other people's readings of real arrays, where they are present, and simulated twins of them."""

import numpy as np
import pytest

from arraycal import Readings, make_plan, solve
from support.arrays import Errors, apart, new_world, read_rows, rms
from support.mixed import not_put_back


def excitations(result):
    numbers = np.array([(e.amplitude_db, e.phase_deg) for e in result.elements], dtype=float)
    return 10 ** (numbers[:, 0] / 20) * np.exp(1j * np.radians(numbers[:, 1]))


def column(result, name):
    return np.array([getattr(element, name) for element in result.elements], dtype=float)


def nearer_image(found, reference):
    """Power does not show which way the shifters turn."""
    is_mirrored = abs(found @ reference) > abs(np.vdot(found, reference))
    return reference.conj() if is_mirrored else reference


@pytest.mark.parametrize("name", ["rows.csv", "long.csv"])
def test_rev_at_28_ghz(outside_data, name):
    folder = outside_data / "real" / "rev-28ghz"
    _, level_db, phase_deg = np.loadtxt(folder / "from-complex.csv", delimiter=",", skiprows=1).T
    result = solve(folder / name, bits=6)
    found = excitations(result)
    truth = nearer_image(found, 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg)))
    ratio = found / truth / np.median((found / truth).real + 0j)
    ratio /= np.average(ratio, weights=column(result, "sigma_db") ** -2)
    error_db = 20 * np.log10(np.abs(ratio))
    assert np.abs(error_db).max() < 1.5
    assert np.abs(error_db / column(result, "sigma_db")).max() < 4
    assert np.abs(np.angle(ratio, deg=True) / column(result, "sigma_deg")).max() < 4


def test_a_twin_of_that_sweep():
    """A deep taper, a wandering source, and elements that stay in their last state."""
    taper = 10 ** (np.array([-22, -14, -5, 0, 0, -5, -14, -28]) / 20)
    world, random = new_world(elements=8, bits=6), np.random.default_rng(0)
    rows = not_put_back(make_plan("rev", 8, 6))
    tables = world.tables / world.fields[:, None] * taper[:, None]
    wander = np.exp(np.cumsum(random.normal(0, 5e-4, len(rows))))
    field = tables[np.arange(8), rows].sum(axis=1) * wander + random.normal(0, 1e-3, len(rows))
    result = solve(Readings.from_rows(rows, 20 * np.log10(np.abs(field)), bits=6))
    errors = Errors.of(result, taper, only_ok=False)
    assert errors.share == 1
    assert np.abs(errors.db).max() < 1.5
    assert np.abs(errors.db - np.median(errors.db)).max() < 4 * errors.sigma_db.max()
    assert not any("spikes" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "has_table"),
    [("angle+30.csv", False), ("angle-20.csv", True), ("angle-60.csv", False)],
)
def test_steering_ramps_in_a_chamber(outside_data, name, has_table):
    folder = outside_data / "real" / "chamber-2.4ghz"
    line = next(s for s in (folder / "pooled-fit.csv").read_text().splitlines() if name in s)
    level_db, phase_deg = np.array(line.split(",")[2:], dtype=float).reshape(2, 4)
    table = folder / "shifter-table.csv" if has_table else None
    result = solve(folder / name, bits=6, shifter_table=table)
    assert result.bench.drift_db is None
    assert result.elements[2].status != "ok"
    if all(element.sigma_db for element in result.elements):
        found = excitations(result)
        truth = nearer_image(found, 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg)))
        ratio = found / truth / (np.vdot(truth, found) / np.vdot(truth, truth))
        # The pooled fit is a yardstick, with errors of its own of about 0.3 dB and 2 degrees.
        assert np.all(
            np.abs(20 * np.log10(abs(ratio))) < 4 * np.hypot(column(result, "sigma_db"), 0.3)
        )
        assert np.all(
            np.abs(np.angle(ratio, deg=True)) < 4 * np.hypot(column(result, "sigma_deg"), 2)
        )


@pytest.mark.parametrize("seed", range(2))
def test_a_twin_of_those_ramps(seed):
    rows = np.array([(n + m * np.arange(4)) % 64 for n in range(0, 64, 16) for m in range(64)])
    world = new_world(seed, elements=4, bits=6, state_errors="per_bit", element_snr_db=40)
    result = solve(read_rows(world, rows))
    assert result.bench.drift_db is None
    assert Errors.of(result, world.fields).worst_sigmas < 4
    assert max(Errors.of(result, world.fields, only_ok=False).ratios) < 1.3


def test_a_log_that_was_cut_short_calls_nothing_ok(outside_data):
    result = solve(outside_data / "real" / "chamber-2.4ghz" / "cut-short.csv", bits=6)
    assert "ok" not in {element.status for element in result.elements}


def test_more_beams_of_a_60_ghz_radio_still_resolve(outside_data):
    folder = outside_data / "real" / "codebook-60ghz"
    every, other = (solve(folder / f"pooled-{n}.csv") for n in ("all-beams", "other-captures"))
    assert {element.status for element in every.elements} == {"ok"}
    errors = apart(excitations(every), excitations(other))
    for error, name in zip(errors, ("sigma_db", "sigma_deg"), strict=True):
        sigmas = error / np.hypot(column(every, name), column(other, name))
        assert rms(sigmas) < 2
        assert np.abs(sigmas).max() < 4


def test_a_twin_of_that_radio():
    """Steered beams, repeated with errors that last for a whole capture, after random ones."""
    world, random = new_world(elements=12, state_error_deg=8), np.random.default_rng(0)
    ramps = np.rint(np.linspace(-14, 14, 60)[:, None] * np.arange(12)).astype(int) % 32
    rows = np.vstack([random.integers(0, 32, (120, 12)), ramps, ramps])
    power_dbm = world.power_dbm(rows) + np.repeat(random.normal(0, 0.4, 8), 30)
    errors = Errors.of(solve(Readings.from_rows(rows, power_dbm, bits=5)), world.fields)
    assert errors.share == 1
    assert errors.worst_sigmas < 4


def test_64_measured_pe44820s(outside_data):
    table = outside_data / "pe44820" / "PE44820_Lookup_2.4GHz.csv"
    measured_deg = np.loadtxt(table, delimiter=",", skiprows=1, usecols=3)[::4]
    own = {"state_error_db": 0.05, "state_error_deg": 0.5}
    world, random = new_world(elements=64, bits=6, **own), np.random.default_rng(0)
    shared = np.exp(1j * np.radians(measured_deg - 360 * np.arange(64) / 64))
    rows, noise = random.integers(0, 64, (512, 64)), random.standard_normal(1024).view(complex)
    field = (world.tables * shared)[np.arange(64), rows].sum(axis=1)
    field += noise * np.median(np.abs(world.fields)) * np.sqrt(10**-3 / 2)
    result = solve(Readings.from_rows(rows, 20 * np.log10(np.abs(field)), bits=6))
    assert rms(Errors.of(result, world.fields).deg) < 0.45
