"""Simulated arrays in an oven, and lots of them with planted rejects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from arraycal import Readings, Thresholds, make_plan

LIMITS = Thresholds(level_db=3, weak_db=5, drift_db=3, drift_deg=180, state_deg=12, state_db=1.5)
_NOISE = 10 ** (-25 / 20) / np.sqrt(2)


@dataclass
class Unit:
    """`table` is elements × states at 25 °C. Its shifters err by 0.1 dB and 1 degree a bit."""

    table: np.ndarray
    deg_per_k: np.ndarray
    db_per_k: np.ndarray
    random: np.random.Generator

    @classmethod
    def drawn(cls, seed, elements=64, bits=6):
        random = np.random.default_rng(seed)
        is_set = np.arange(1 << bits) >> np.arange(bits)[:, None] & 1
        error = random.normal(size=(elements, bits, 2)) @ [0.0115, 1j * np.radians(1)]
        steps = 2j * np.pi * np.arange(1 << bits) / (1 << bits)
        own = random.normal(0, 0.05, elements) + 2j * np.pi * random.random(elements)
        slopes = random.normal(0, [[0.15], [0.005]], (2, elements))
        return cls(np.exp(own[:, None] + steps + error @ is_set), *slopes, random)

    def at(self, temperature_c):
        per_k = self.db_per_k / 8.686 + 1j * np.radians(self.deg_per_k)
        return self.table * np.exp(per_k * (temperature_c - 25))[:, None]

    def read(self, table=None, seed=0, per_element=8, method="coded"):
        table = self.table if table is None else table
        elements, bits = len(table), table.shape[1].bit_length() - 1
        plan = make_plan(method, elements, bits, readings_per_element=per_element, seed=seed)
        total = table[np.arange(elements), plan.rows()].sum(axis=1)
        total += self.random.normal(0, _NOISE, (plan.count, 2)) @ [1, 1j]
        return Readings.from_rows(plan, 20 * np.log10(np.abs(total)) - 50)

    def spoil(self, fault):
        elements, states = self.table.shape
        if fault == "level":
            self.table *= 10 ** (-8 / 20)
        elif fault == "chip":
            self.table[4 * self.random.integers(elements // 4) + np.arange(4)] *= 10 ** (-8 / 20)
        elif fault == "bit":
            is_set = np.arange(states) >> self.random.integers(states.bit_length() - 1) & 1
            shift_rad = np.radians(20) * self.random.choice([-1, 1])
            self.table[self.random.integers(elements)] *= np.exp(1j * shift_rad * is_set)
        return self


def frame_of(log, **more):
    states = pd.DataFrame(log.states.rows()).add_prefix("s")
    return states.assign(power_dbm=(10 * np.log10(log.power_mw)).round(3), **more)


def loss_db(table, corrections):
    """Of the corrections on the true `table`, against the same fields in phase."""
    fields = table[np.arange(len(table)), [each.state for each in corrections.elements]]
    return 20 * np.log10(np.abs(fields).sum() / abs(fields.sum()))
