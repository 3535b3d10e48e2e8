"""Small random logs of every kind, with sources off and channels dead."""

import numpy as np
import pandas as pd

_AXES = {
    "frequency_hz": [2.4e9, 2.45e9, 2.5e9],
    "theta_deg": [0, 20, -15],
    "temperature_c": [25, 85, -30],
    "polarisation": ["H", "V"],
}


def random_log(seed):
    """A table of readings, and the arguments with which to solve it."""
    random = np.random.default_rng(seed)
    count, bits = int(random.integers(2, 7)), int(random.integers(1, 5))
    kind = random.choice(["coded", "rev", "alone", "alone", "alone"])
    length = int(random.choice([1, 2, 8, 12])) * count
    states = random.integers(0, 1 << bits, (length, count)) * (random.random() < 0.8)
    trims = random.integers(0, 6, (length, count)) * (random.random() < 0.3)
    is_own = np.arange(length)[:, None] * count // length == np.arange(count)
    states = states * is_own if kind == "rev" else states
    on = is_own if kind == "alone" else np.ones(is_own.shape, bool)
    fields = np.exp(6j * random.random(count)) * (random.random(count) < random.choice([0.4, 2]))
    total = (np.exp(2j * np.pi * states / (1 << bits) - 0.2 * trims) * on) @ fields
    settings = {f"s{m}": np.where(on[:, m], states[:, m].astype(str), "off") for m in range(count)}
    settings |= {f"trim{m}": trims[:, m] for m in range(count) if trims.any()}
    axis, is_complex = random.choice([*_AXES, "", ""]), random.random() < 0.5
    noise, parts = random.choice([0, 0.01, 0.3]), []
    for value in _AXES.get(axis, [None])[: random.integers(2, 4)]:
        seen = total * (random.random() < 0.75) + random.normal(0, noise, (length, 2)) @ [1, 1j]
        seen[random.random(length) < random.choice([0, 0.2])] = np.nan
        read = (
            {"real": seen.real, "imag": seen.imag} if is_complex else {"power_mw": abs(seen) ** 2}
        )
        parts.append(pd.DataFrame(settings | read | ({axis: value} if axis else {})))
    return pd.concat(parts, ignore_index=True), {"bits": bits}
