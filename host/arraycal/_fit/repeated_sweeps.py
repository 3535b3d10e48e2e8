"""Logs of one element at a time that were joined: each has its own level and phase.

Where they read the same settings, they are brought to the first log's terms and checked against it.
"""

from dataclasses import dataclass

import numpy as np

from arraycal._fit.checks.alternatives import FAR
from arraycal._values.types import DB_PER_NEPER, Complexes, Floats, Ints

_NOTABLE = 0.1  # of a common factor, in nepers or radians: 0.9 dB or 6 degrees


@dataclass(frozen=True, eq=False)
class Levelled:
    """`factors` takes each reading to the first log's terms.

    `differences` is by element, as a share of its field. A small one is left at 0, since the
    scatter of the repeated readings holds it already.
    """

    factors: Complexes
    differences: Floats
    warnings: tuple[str, ...]


def levelled(
    log: Ints, element: Ints, setting: Ints, value: Complexes, count: int, faint: float
) -> Levelled:
    """The first four have an entry for each reading, and there are `count` elements.

    Readings under the share `faint` of the strong ones may be the floor, which never repeats.
    """
    cells, cell = np.unique(setting * count + element, return_inverse=True)
    known = np.full(len(cells), np.nan, np.complex128)
    factors, differences = np.ones(len(value), np.complex128), np.zeros(count)
    for number in np.unique(log):
        rows = log == number
        own = np.zeros(len(cells), np.complex128)
        np.add.at(own, cell[rows], value[rows])
        repeats = np.bincount(cell[rows], minlength=len(cells))
        own = np.where(repeats, own / np.maximum(repeats, 1), np.nan)
        both = np.isfinite(known + own)
        factor, apart = _compared(cells[both] % count, known[both], own[both], count, faint)
        factors[rows], differences = factor, np.maximum(differences, apart)
        known = np.where(np.isfinite(known), known, own * factor)
    shifts = np.log(factors)
    warning = (
        f"The logs differ as a whole by up to {DB_PER_NEPER * np.abs(shifts.real).max():.1f} dB "
        f"and {np.degrees(np.abs(shifts.imag).max()):.0f} degrees, which was taken out. If they "
        "are not of one set-up, solve them with --separate."
    )
    is_notable = bool(np.abs(shifts).max() > _NOTABLE)
    return Levelled(factors, differences * (differences > FAR), (warning,) * is_notable)


def _compared(
    element: Ints, first: Complexes, second: Complexes, count: int, faint: float
) -> tuple[complex, Floats]:
    """The factor that takes `second` to `first` for most elements, and how far each stays apart."""
    one, two = (np.sqrt(np.bincount(element, np.abs(each) ** 2, count)) for each in (first, second))
    product = np.zeros(count, np.complex128)
    np.add.at(product, element, first * second.conj())
    is_strong = (one > faint * one.max()) & (two > faint * two.max())
    factor = 1 + 0j
    if is_strong.any():
        # Medians, so that one element's change does not pass for everyone's.
        middle = np.exp(1j * np.angle(product.sum()))
        turn = np.exp(1j * np.median(np.angle(product[is_strong] / middle)))
        factor = complex(np.median(one[is_strong] / two[is_strong]) * middle * turn)
    apart = np.abs(one * np.exp(1j * np.angle(product)) - two * factor)
    size = np.maximum(one, two * abs(factor))
    return factor, apart / np.maximum(size, 1e-100) * (size > faint * size.max())
