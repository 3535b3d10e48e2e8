"""Each term and each kind of noise, planted alone, comes back at its size."""

import numpy as np
import pytest

from arraycal import Readings, make_plan
from arraycal._fit.fit import Case
from support.arrays import apart, rms

ELEMENTS, STATES, COUNT = 6, 32, 240
NUMBER, TIME = np.arange(STATES), (np.arange(COUNT) + 0.5) / COUNT
BIT_SIGNS = 1 - 2 * (NUMBER[:, None] >> np.arange(5) & 1)
SIZES = 0.05 * np.array([1, -1, -1, 1, -1])


class Bench:
    def __init__(self, elements=ELEMENTS, rows=None):
        self.random = np.random.default_rng(1)
        self.truth = np.exp(2j * np.pi * self.random.random(elements))
        self.rows = self.random.integers(0, STATES, (COUNT, elements)) if rows is None else rows

    def field(self, error=0):
        tables = self.truth[:, None] * np.exp(2j * np.pi * NUMBER / STATES + error)
        return tables[np.arange(len(tables)), self.rows].sum(axis=1)

    def gaussian(self, *shape):
        return self.random.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    def solved(self, field, noise=0.003, **more):
        power_dbm = 20 * np.log10(np.abs(field + noise * self.gaussian(len(field))))
        readings = Readings.from_rows(self.rows, power_dbm, bits=5, **more)
        return Case.of(readings, "fit", False, None, None).solved()

    def model(self, field, **more):
        return self.solved(field, **more)[1].fit.model


@pytest.mark.parametrize(
    ("name", "error", "size"),
    [
        ("span", -0.1 * 2j * np.pi * NUMBER / STATES, 0.1),
        ("bit_phases", 1j * BIT_SIGNS @ SIZES, 0.05),
        ("bit_levels", BIT_SIGNS @ SIZES, 0.05),
        ("phase_curves", 0.1j * np.cos(6 * np.pi * (NUMBER + 0.5) / STATES), 0.1),
        ("state_phases", 0.1j * (NUMBER == 13), 0.1),
    ],
)
def test_the_shared_response(name, error, size):
    bench = Bench()
    assert np.abs(bench.model(bench.field(error)).shared[name]).max() == pytest.approx(
        size, rel=0.25
    )


@pytest.mark.parametrize(
    ("name", "nepers", "size"),
    [("ramp", 0.05 * (2 * TIME - 1), 0.05), ("drift", 0.05 * np.cos(2 * np.pi * TIME), 0.1)],
)
def test_the_source(name, nepers, size):
    bench = Bench()
    found = bench.model(bench.field() * np.exp(nepers)).shared[name]
    assert np.abs(found).max() == pytest.approx(size, rel=0.25)


def test_a_curved_detector():
    bench = Bench()
    level = np.log(np.abs(bench.field()) / np.sqrt(ELEMENTS))
    found = bench.model(np.exp(level - 0.02 * level**2)).scalar("curvature")
    assert found == pytest.approx(0.02, rel=0.3)


def test_a_floor():
    bench = Bench()
    found = bench.model(np.sqrt(np.abs(bench.field()) ** 2 + 0.1 * ELEMENTS)).scalar("floor")
    assert found == pytest.approx(0.1 / 1.1, rel=0.15)


@pytest.mark.parametrize("name", ["own_states", "own_bits"])
@pytest.mark.parametrize("count", [COUNT, 600])
def test_own_errors_in_short_and_long_runs(name, count):
    bench = Bench(rows=np.random.default_rng(0).integers(0, STATES, (count, ELEMENTS)))
    by_bit = bench.gaussian(ELEMENTS, 5) @ BIT_SIGNS.T / np.sqrt(5)
    error = by_bit if name == "own_bits" else bench.gaussian(ELEMENTS, STATES)
    variance = bench.model(bench.field(0.05 * error)).variances[name]
    assert np.sqrt(variance) == pytest.approx(0.05, rel=0.3)


def test_the_errors_of_bits_multiply():
    bench = Bench(rows=np.random.default_rng(0).integers(0, STATES, (600, ELEMENTS)))
    error = 0.12 * bench.gaussian(ELEMENTS, 5) @ BIT_SIGNS.T
    fields, _ = bench.solved(bench.field(error))
    assert fields.state_error > 0.2
    assert rms(apart(fields.excitations, bench.truth * np.exp(error).mean(axis=1))[1]) < 0.1


@pytest.mark.parametrize(
    ("name", "memory"), [("jitter", 1e-9), ("fast_flutter", 3), ("flutter", 20)]
)
def test_noise_that_multiplies(name, memory):
    bench = Bench()
    gaps = np.abs(np.arange(COUNT)[:, None] - np.arange(COUNT))
    nepers = np.linalg.cholesky(np.exp(-gaps / memory)) @ bench.random.normal(0, 0.03, COUNT)
    variance = bench.model(bench.field() * np.exp(nepers)).variances[name]
    assert np.sqrt(variance) == pytest.approx(0.03, rel=0.4)


def sweep(elements):
    bench = Bench(elements)
    base = np.rint(-np.angle(bench.truth) / (2 * np.pi) * STATES).astype(int) % STATES
    bench.rows = make_plan("rev", elements, 5, readings_per_element=16, base=list(base)).rows()
    return bench


def test_a_rest_field_that_differs_from_turn_to_turn():
    bench = sweep(16)
    variance = bench.model(bench.field() + np.repeat(0.3 * bench.gaussian(16), 16)).variances[
        "rest"
    ]
    assert np.sqrt(2 * variance) == pytest.approx(0.3 / 16, rel=0.5)


def test_own_errors_in_the_constant_of_each_hadamard_block():
    bench = Bench(96, make_plan("coded", 96, 5).rows())
    model = bench.model(bench.field(0.1 * bench.gaussian(96, STATES)))
    assert np.sqrt(model.variances["halves"]) == pytest.approx(0.05, rel=0.5)


@pytest.mark.parametrize(
    "name", ["trim_phase", "trim_bends", "trim_codes", "own_levels", "own_phases"]
)
def test_gain_controls(name):
    bench, place = Bench(), np.arange(16) / 15
    own = np.outer([1, -1] * 3, place)
    error = {
        "trim_phase": 0.4j * place,
        "trim_bends": 0.3 * np.sin(np.pi * place),
        "trim_codes": 0.1 * (-1) ** np.arange(16),
        "own_levels": 0.2 * own,
        "own_phases": 0.2j * own,
    }[name]
    gains = np.exp(error - 1.5 * place) * np.ones((ELEMENTS, 1))
    trims = bench.random.integers(0, 16, bench.rows.shape)
    parts = gains[np.arange(ELEMENTS), trims] * np.exp(2j * np.pi * bench.rows / STATES)
    fields, answer = bench.solved(parts @ bench.truth, trims=trims)
    assert np.abs(np.log(fields.trim_gain / gains * gains[:, :1])).max() < 0.02
    if name.startswith("trim"):
        assert np.abs(answer.fit.model.shared[name]).max() == pytest.approx(
            abs(error).max(), rel=0.3
        )
