"""Noticing that a sweep's powers are out of step with its rows.

A turn read a few rows late is still a clean curve, so the fit alone would pass it. What gives it
away is that the blocks no longer agree on the power at the base.
"""

import numpy as np
from scipy.special import fdtri

from arraycal._estimation.spikes import FINEST
from arraycal._estimation.sweeps.blocks import Blocks, Cells
from arraycal._estimation.sweeps.model import harmonic_fit
from arraycal._types import Floats

_FARTHEST = 32
_CHANCE = 1e-4


def find_slip(
    blocks: Blocks, cells: Cells, amplitude: Floats, weight: Floats
) -> tuple[int, int] | None:
    """The first reading of a stretch that fits far better some rows over, and by how many."""
    cells = cells.with_base_share(0)
    features, solver = harmonic_fit(cells)
    spare = (cells.weight > 0).sum(axis=1) - np.any(features, axis=1).sum(axis=1)
    first = np.full(len(spare) + 1, len(amplitude))
    np.minimum.at(first, blocks.block, np.arange(len(amplitude)))
    order = np.array([block for block in np.argsort(first[:-1]) if spare[block] >= 0], dtype=int)
    if len(order) < 3:
        return None

    def at(lag: int) -> tuple[Floats, Floats]:
        power = blocks.totals(np.roll(amplitude, lag) ** 2 * weight) / np.maximum(cells.weight, 1)
        fitted = (features @ (solver @ power[..., None]))[..., 0]
        scatter = np.sum(cells.weight * (power - fitted) ** 2, axis=1) / np.maximum(spare, 1)
        return fitted[order, 0], scatter[order]

    base, scatter = at(0)
    floor = (FINEST * np.median(amplitude) ** 2) ** 2 + 1e-200
    as_read = scatter + (base - np.median(base)) ** 2 + floor
    # Each stretch runs from one block to the end.
    length = np.arange(len(order), 0, -1)
    total = np.cumsum(as_read[::-1])[::-1]
    needed = np.maximum(3, fdtri(length, length, 1 - _CHANCE))
    # One row's slip moves the base by about one step of the ripple. Less is only shifter error.
    power = cells.amplitude[order] ** 2
    mean = np.average(power, axis=1, weights=cells.weight[order], keepdims=True)
    ripple = np.median(np.average((power - mean) ** 2, axis=1, weights=cells.weight[order]))
    step = 2 * np.pi / cells.weight.shape[1]
    needed[total / length < ripple * min(step, 1) ** 2 / 2] = np.inf
    best, found = 1.0, None
    reach = min(_FARTHEST, cells.weight.shape[1] - 1)
    for lag in (sign * size for size in range(1, reach + 1) for sign in (1, -1)):
        moved, scatter = at(lag)
        apart = np.minimum((moved - np.median(moved)) ** 2, (moved - np.median(base)) ** 2)
        shifted = np.cumsum((scatter + apart + floor)[::-1])[::-1]
        evidence = total / shifted / needed
        if evidence.max() > best:
            start = int(evidence.argmax())
            best, found = evidence.max(), (int(first[order[start]]) if start else 0, lag)
    return found
