"""A bench whose controller has the self-test, and the host's answer from the same readings."""

import numpy as np

from arraycal._fit.fit import fit
from arraycal._sources.link.law import Law
from arraycal._values.readings import Readings
from arraycal_controller.selftest import SelfTest
from arraycal_hil import World
from support.arrays import apart
from support.bench import Bench

READINGS = 32  # that a check takes for each element


class SelfTestBench(Bench):
    """`seed` draws the array."""

    def __init__(self, *, seed=0, **settings):
        super().__init__(**settings)
        self.world = World(self.world.settings, seed)
        self.boot()

    def boot(self):
        self.options = self.options | {"modules": [SelfTest()]}
        super().boot()


def tap(world):
    """Start logging each read of the world's detector, as (states, count). Returns the log."""
    log, read = [], world._read

    def logged():
        log.append((world.states.copy(), read()))
        return log[-1][1]

    world._read = logged
    return log


def host_fields(world, log):
    """The host's Fourier estimate from a check's readings."""
    rows = np.array([states for states, _ in log])
    readings = Readings.from_rows(
        rows, 10 * np.log10(_powers(world, log)), bits=world.settings.bits
    )
    return fit(readings, estimator="fourier").excitations


def textbook_fields(world, log):
    """The published REV formula in floating point, on each element's own readings."""
    power = _powers(world, log).reshape(-1, READINGS)
    first_rows = np.array([states for states, _ in log[::READINGS]])
    angle = 2 * np.pi * np.arange(READINGS) / min(1 << world.settings.bits, 16)
    alpha, harmonic = 2 * power.mean(axis=1), 2 * np.mean(power * np.exp(-1j * angle), axis=1)
    r = np.sqrt((alpha + 2 * abs(harmonic)) / (alpha - 2 * abs(harmonic)))
    z = (r - 1) / (r + 1) * np.exp(1j * np.angle(harmonic))
    return z / (1 + z) * np.exp(-2j * np.pi * first_rows.diagonal() / (1 << world.settings.bits))


def differences(health, fields):
    """Each on-board result less `fields`, in dB and degrees, with the mean difference taken out."""
    found, truth = np.array(
        [
            (10 ** (ours.amplitude_db / 20) * np.exp(1j * np.radians(ours.phase_deg)), theirs)
            for ours, theirs in zip(health.elements, fields, strict=True)
            if ours.amplitude_db is not None
        ]
    ).T
    return apart(found, truth)


def _powers(world, log):
    counts = np.array([count for _, count in log], dtype=float)
    return Law(tuple(world._description()["law"])).power_mw(counts)[0]
