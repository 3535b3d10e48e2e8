"""Measuring simulated arrays with no controller, and holding results against their truth."""

from dataclasses import dataclass

import numpy as np

from arraycal import Readings, make_plan, solve
from arraycal._values.run import Batch
from arraycal._values.source import Source
from arraycal_hil import ArraySettings, World

PERFECT = {"state_error_db": 0, "state_error_deg": 0}
THESIS = {"state_error_db": 1.81, "state_error_deg": 16.1, "element_snr_db": 60}
FOURIER = {"estimator": "fourier"}
CAUSES = {
    "thermal": {**PERFECT, "element_snr_db": 15},
    "per_state": {"state_error_db": 0.4, "state_error_deg": 4, "element_snr_db": 40},
    "per_bit": {
        "state_error_db": 0.4,
        "state_error_deg": 4,
        "element_snr_db": 40,
        "state_errors": "per_bit",
    },
}


def new_world(seed=0, **settings):
    return World(ArraySettings(**settings), seed)


def co_phased(world):
    """The states that would line up ideal shifters."""
    states = world.tables.shape[1]
    turns = -world.settings.phase_sign * np.angle(world.fields) / (2 * np.pi)
    return list(np.rint(turns * states).astype(int) % states)


def plan_for(world, method, **options):
    """A sweep starts co-phased, as `calibrate` would have it."""
    options = {"base": co_phased(world), "seed": world.seed} | options
    return make_plan(method, world.settings.elements, world.settings.bits, **options)


def read(world, plan):
    step = max(1, (1 << 22) // plan.elements)
    parts = [
        world.measure(plan.rows(start, min(start + step, plan.count)))
        for start in range(0, plan.count, step)
    ]
    power_dbm, clipped = map(np.concatenate, zip(*parts, strict=True))
    return Readings.from_rows(plan, power_dbm, clipped=clipped)


def read_rows(world, rows):
    return Readings.from_rows(rows, world.power_dbm(rows), bits=world.settings.bits)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def apart(found, truth):
    """Errors in dB and degrees, less the common factor that power cannot see."""
    ratio = found / truth
    ratio = ratio * np.exp(-1j * np.angle(np.sum(ratio / np.abs(ratio))))
    level_db, phase_deg = 20 * np.log10(np.abs(ratio)), np.angle(ratio, deg=True)
    return level_db - level_db.mean(), phase_deg - phase_deg.mean()


@dataclass(frozen=True)
class Errors:
    """Errors and error bars of the elements that were judged, out of `elements` in all."""

    db: np.ndarray
    deg: np.ndarray
    sigma_db: np.ndarray
    sigma_deg: np.ndarray
    elements: int

    @classmethod
    def of(cls, result, truth, *, only_ok=True):
        kept = [e.status == "ok" if only_ok else e.sigma_deg is not None for e in result.elements]
        numbers = [(e.amplitude_db, e.phase_deg, e.sigma_db, e.sigma_deg) for e in result.elements]
        level_db, phase_deg, *sigmas = np.array(numbers, dtype=float)[kept].T
        if not any(kept):
            return cls(*np.zeros((4, 0)), len(kept))
        found = 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))
        return cls(*apart(found, truth[kept]), *sigmas, len(kept))

    @classmethod
    def pooled(cls, many):
        *columns, counts = zip(*(vars(errors).values() for errors in many), strict=True)
        return cls(*map(np.concatenate, columns), sum(counts))

    @property
    def share(self):
        return len(self.deg) / self.elements

    @property
    def ratios(self):
        """rms(error / sigma) in level and in phase."""
        return rms(self.db / self.sigma_db), rms(self.deg / self.sigma_deg)

    @property
    def worst_sigmas(self):
        return float(
            np.max(np.abs([self.db / self.sigma_db, self.deg / self.sigma_deg]), initial=0)
        )


def campaign(arrays, method, plan=None, solving=None, *, truth="fields", **settings):
    """The errors of `method` on that many seeded arrays. No element with a field is left out."""
    found = []
    for seed in range(arrays):
        world = new_world(seed, **settings)
        result = solve(read(world, plan_for(world, method, **plan or {})), **solving or {})
        found.append(Errors.of(result, getattr(world, truth), only_ok=False))
    return Errors.pooled(found)


def table_errors(result, world):
    """The rms error of every state of every element, in dB and degrees."""
    level_db, phase_deg = np.array([(e.state_db, e.state_deg) for e in result.elements]).swapaxes(
        0, 1
    )
    found = 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))
    return tuple(map(rms, apart(found, world.tables)))


def bound_deg(world, rows):
    """The Cramér-Rao bound on rms phase error in thermal noise, with perfect shifters.

    It takes the amplitude's noise to be Gaussian, which holds while readings are above the noise.
    """
    parts = world.fields * np.exp(2j * np.pi * rows / world.tables.shape[1])
    turned = parts * np.exp(-1j * np.angle(parts.sum(axis=1, keepdims=True)))
    slopes = np.hstack([turned.real, -turned.imag])
    settings = world.settings
    noise_mw = 10 ** ((settings.element_power_dbm - settings.element_snr_db) / 10)
    covariance = np.linalg.pinv(slopes.T @ slopes, rcond=1e-10, hermitian=True) * noise_mw / 2
    return float(np.degrees(np.sqrt(np.diag(covariance)[settings.elements :].mean())))


class WorldSource(Source):
    """A source that reads a `World` directly, and stops once `fails_after` readings are taken."""

    def __init__(self, world, fails_after=None):
        self.world = world
        self.elements, self.bits = world.settings.elements, world.settings.bits
        self.beam = np.zeros(self.elements, dtype=np.uint8)
        self.fails_after = fails_after
        self.rows = []

    def describe(self):
        return {"name": "bench"}

    def read_states(self):
        return self.beam.copy()

    def write_states(self, states, trims=None):
        self.beam = np.array(states)

    def measure(self, plan, *, first=0, settle_us=0, average=1):
        for start in range(first, plan.count, 50):
            if self.fails_after is not None and len(self.rows) >= self.fails_after:
                raise ConnectionError("the bench was switched off")
            rows = plan.rows(start, min(start + 50, plan.count))
            power_dbm, clipped = self.world.measure(rows)
            self.rows.extend(rows)
            yield Batch(start, 10 ** (power_dbm / 10), clipped)
