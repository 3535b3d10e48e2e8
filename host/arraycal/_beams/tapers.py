"""Tapers: the amplitude that each element should have, for lines and rectangular grids."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from arraycal._values.errors import InputError
from arraycal._values.types import Complexes, Floats, Ints

_NAMES = ("uniform", "taylor", "chebyshev")
_SPEC = re.compile(r"(taylor|chebyshev):[-−]?(\d{1,3}(?:\.\d+)?)(?: ?db)?(?::(\d{1,2}))?")
_NBAR = 4
_LEAST_DB, _MOST_DB = 14, 100  # an even line already has 13.3 dB
_SAME_ROW_WAVELENGTHS = 0.05  # measured positions scatter by less, and no rows are so close
_OFF_PITCH = 0.15  # of the spacing; further off, the design's sidelobes would not hold
_AS_A_FILE = "give the amplitudes as a file of element and amplitude_db"


@dataclass(frozen=True, eq=False)
class Taper:
    """`amplitudes` has its largest at 1. `name` is what the user called it.

    It `assumes_line` if it needed positions and had none. `phasors` are of unit size, and None if
    every element has the same phase.
    """

    name: str
    amplitudes: Floats
    assumes_line: bool = False
    warnings: tuple[str, ...] = ()
    phasors: Complexes | None = None

    @property
    def depth_db(self) -> float:
        return float(-20 * np.log10(self.amplitudes[self.amplitudes > 0].min()))


def is_named(text: str) -> bool:
    return text.strip().lower().partition(":")[0] in _NAMES


def named_taper(text: str, positions: Floats) -> Taper:
    """`uniform`, `chebyshev:DB`, `taylor:DB` or `taylor:DB:NBAR`; on a grid, along both axes."""
    name = text.strip().lower()
    if name == "uniform":
        return Taper(name, np.ones(len(positions)))
    spec = _SPEC.fullmatch(name)
    if not (
        spec
        and _LEAST_DB <= float(spec[2]) <= _MOST_DB
        and (spec[3] is None or (spec[1] == "taylor" and int(spec[3]) > 1))
    ):
        raise InputError(
            f"The taper '{text}' is not understood",
            f"Give uniform, or taylor:30 or chebyshev:30 with sidelobes from {_LEAST_DB} to "
            f"{_MOST_DB} dB down; taylor:30:5 also sets n-bar",
        )
    amplitudes = np.ones(len(positions))
    for place in _places(positions):
        count, ratio, nbar = int(place.max()) + 1, 10 ** (float(spec[2]) / 20), spec[3] or _NBAR
        window = (
            _taylor(count, ratio, int(nbar)) if spec[1] == "taylor" else _chebyshev(count, ratio)
        )
        amplitudes *= window[place]
    return given_taper(name, np.maximum(amplitudes, 0), len(positions))


def given_taper(name: str, amplitudes: ArrayLike, elements: int) -> Taper:
    values, phasors = np.asarray(amplitudes), None
    if values.dtype.kind == "c":
        phasors, values = np.exp(1j * np.angle(values)), np.abs(values)
        lit = phasors[values > 0]
        phasors = None if np.allclose(lit, lit[:1]) else phasors
    is_row = values.shape == (elements,) and values.dtype.kind in "iuf"
    if not (is_row and np.all(np.isfinite(values) & (values >= 0)) and values.any()):
        raise InputError(
            f"The taper does not fit the array's {elements:,} elements",
            "Give each element an amplitude of 0 or more, as a ratio and not in dB",
        )
    return Taper(name, values / values.max(), phasors=phasors)


# scipy.signal has both of these, but takes longer to import than a table of beams does to form.
def _taylor(count: int, ratio: float, nbar: int) -> Floats:
    """Taylor's line source, sampled at the elements. The first nbar - 1 nulls are moved."""
    n, a_squared = np.arange(1, nbar), (np.arccosh(ratio) / np.pi) ** 2
    nulls_squared = nbar**2 * (a_squared + (n - 0.5) ** 2) / (a_squared + (nbar - 0.5) ** 2)
    moved = np.prod(1 - n[:, None] ** 2 / nulls_squared, axis=1)
    even = np.prod(1 - (n[:, None] / n) ** 2, axis=1, where=n[:, None] != n)
    place = (np.arange(count) - (count - 1) / 2) / count
    return np.asarray(1 - np.cos(2 * np.pi * np.outer(place, n)) @ ((-1.0) ** n * moved / even))


def _chebyshev(count: int, ratio: float) -> Floats:
    """Dolph's weights, from samples of their pattern, which is a Chebyshev polynomial."""
    half_turn = np.pi * np.arange(count) / count
    x = np.cosh(np.arccosh(ratio) / (count - 1)) * np.cos(half_turn)
    pattern = np.cos((count - 1) * np.arccos(x + 0j)).real
    return np.asarray(np.fft.fft(pattern * np.exp(1j * (count - 1) * half_turn)).real)


def _places(positions: Floats) -> list[Ints]:
    """Each element's column and row; or its place along a line, which may lie in any direction."""
    flat = positions[:, :2] - positions[:, :2].mean(axis=0)
    along, across = np.linalg.svd(flat, full_matrices=False)[2] @ flat.T
    axes = [along] if np.ptp(across) < 2 * _SAME_ROW_WAVELENGTHS else list(flat.T)
    return [_counted(axis) for axis in axes]


def _counted(axis: Floats) -> Ints:
    ordered = np.sort(axis)
    rows = np.split(ordered, np.flatnonzero(np.diff(ordered) > _SAME_ROW_WAVELENGTHS) + 1)
    centres = np.array([row.mean() for row in rows])
    if len(centres) > 1:
        span = np.ptp(centres)
        gaps = np.diff(centres)
        place = (axis - centres[0]) * np.rint(gaps / np.quantile(gaps, 0.25)).sum() / span
        if np.abs(place - np.rint(place)).max() <= _OFF_PITCH:
            return np.asarray(np.rint(place), dtype=np.int64)
    raise InputError(
        "The elements do not lie on an evenly spaced line, or a grid along x and y",
        f"Check the positions, or {_AS_A_FILE}",
    )
