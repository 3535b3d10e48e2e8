"""A bench whose controller has the self-test, and the host's answer from the same readings."""

import numpy as np

from arraycal._estimation.estimate import estimate
from arraycal._link.law import Law
from arraycal._readings import Readings
from arraycal_controller.selftest import SelfTest
from arraycal_hil import World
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


def differences_from_host(world, log, health, average=1):
    """Each element's on-board result less the host's Fourier one, in dB and degrees.

    The host's is against its own reference, so the mean difference is taken out.
    """
    rows = np.array([states for states, _ in log[::average]])
    counts = np.array([count for _, count in log]).reshape(-1, average).mean(axis=1)
    power_mw = Law(tuple(world.description()["law"])).power_mw(counts)[0]
    readings = Readings.from_rows(rows, 10 * np.log10(power_mw), bits=world.settings.bits)
    host = estimate(readings, estimator="fourier").value
    ratios = np.array(
        [
            10 ** (ours.amplitude_db / 20) * np.exp(1j * np.radians(ours.phase_deg)) / theirs
            for ours, theirs in zip(health.elements, host, strict=True)
            if ours.amplitude_db is not None
        ]
    )
    ratios /= ratios.mean()
    return 20 * np.log10(abs(ratios)), np.degrees(np.angle(ratios))
