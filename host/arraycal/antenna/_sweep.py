"""S-parameters against frequency, and how several sweeps are brought to common terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from arraycal._tables.frequencies import SAME_FREQUENCY
from arraycal._tables.touchstone import USUAL_OHM
from arraycal._values.boundary import public, public_init
from arraycal._values.errors import InputError
from arraycal._values.types import Complexes, Floats, Ints
from arraycal._values.words import frequency_text
from arraycal.antenna._common import span_text

MAX_FREQUENCIES = 100_001

# A cubic is good to about 0.1 % while a trace moves less than this share of its size in a step.
_LARGEST_STEP = 0.5


@public_init
@dataclass(frozen=True, eq=False)
class Sweep:
    """S-parameters at rising frequencies. Build one with `from_arrays` or `read_touchstone`.

    Parameters
    ----------
    frequency_hz
        The frequencies.
    s
        Frequencies × ports × ports, so S21 is `s[:, 1, 0]`.
    reference_ohm
        The real reference impedance of every port.
    name
        What stands for the sweep in messages.
    """

    frequency_hz: Floats
    s: Complexes
    reference_ohm: float
    name: str

    @classmethod
    @public
    def from_arrays(
        cls,
        frequency_hz: ArrayLike,
        s: ArrayLike,
        *,
        reference_ohm: float = USUAL_OHM,
        name: str = "the sweep",
    ) -> "Sweep":
        """Pair frequencies with S-parameters.

        Parameters
        ----------
        frequency_hz
            The frequencies. They are sorted, and readings at the same one are averaged.
        s
            A reflection coefficient, or a matrix, at each frequency.
        reference_ohm
            The real reference impedance of every port.
        name
            What stands for the sweep in messages.

        Returns
        -------
        Sweep
            The sweep.
        """
        frequency = np.atleast_1d(np.asarray(frequency_hz, dtype=np.float64))
        values = np.asarray(s, dtype=np.complex128)
        values = values.reshape(-1, 1, 1) if values.ndim < 2 else values
        if frequency.ndim != 1 or values.shape != (len(frequency), *values.shape[-1:] * 2):
            raise InputError(
                f"In {name}, the S-parameters do not match the {frequency.size} frequencies",
                "Give one value, or one square matrix, for each frequency",
            )
        if not 1 <= len(frequency) <= MAX_FREQUENCIES:
            raise InputError(
                f"There are {len(frequency):,} frequencies in {name}",
                f"Give from 1 to {MAX_FREQUENCIES:,}",
            )
        good = (np.abs(values) < 1e9).all(axis=(1, 2)) & (frequency >= 0) & (frequency < 1e16)
        if not good.all():
            raise InputError(
                f"Point {good.argmin() + 1} of {name} has a number that is missing or impossible",
                "Correct or delete that point",
            )
        if not 0 < reference_ohm < np.inf:
            raise InputError(
                f"The reference impedance of {name} is {reference_ohm:g} Ω", "Give one above 0"
            )
        distinct, place, count = np.unique(frequency, return_inverse=True, return_counts=True)
        total = np.zeros((len(distinct), *values.shape[1:]), dtype=np.complex128)
        np.add.at(total, place, values)
        return cls(distinct, total / count[:, None, None], float(reference_ohm), name)


@dataclass(frozen=True, eq=False)
class Traces:
    """One S-parameter of several sweeps, a row each, on one grid and one reference impedance."""

    frequency_hz: Floats
    values: Complexes
    reference_ohm: float
    warnings: tuple[str, ...]


def reconcile(sweeps: Sequence[Sweep], ports: int) -> Traces:
    """S11 of one-ports, or S21 of two-ports, where all were measured. Nothing is extrapolated."""
    for sweep in sweeps:
        if sweep.s.shape[1] != ports:
            raise InputError(
                f"{sweep.name} holds a {sweep.s.shape[1]}-port, and a {ports}-port is needed",
                "Save the antenna's port as .s1p" if ports == 1 else "Save both ports as .s2p",
            )
    warnings = []
    references = {sweep.reference_ohm for sweep in sweeps}
    reference = USUAL_OHM if USUAL_OHM in references else sweeps[0].reference_ohm
    if other := [sweep for sweep in sweeps if sweep.reference_ohm != reference]:
        warnings.append(f"Renormalised {_names(other)} to {reference:g} Ω, to match the rest")
    grid = _common_grid(sweeps)
    if wider := [sweep for sweep in sweeps if len(sweep.frequency_hz) != len(grid)]:
        warnings.append(
            f"The frequencies of {_names(wider)} differ from the rest; "
            f"using {len(grid)} in the shared range, {span_text(grid)}"
        )
    if moved := [sweep for sweep in sweeps if _places(sweep, grid) is None]:
        warnings.append(f"Interpolated {_names(moved)} to the frequencies of the coarsest sweep")
    rows = [_resampled(_renormalised(sweep, reference), grid) for sweep in sweeps]
    return Traces(grid, np.array(rows), reference, tuple(warnings))


def _renormalised(sweep: Sweep, reference_ohm: float) -> Sweep:
    # This form stays finite for an open or a short, which a detour through Z does not.
    step = (reference_ohm - sweep.reference_ohm) / (reference_ohm + sweep.reference_ohm)
    if not step:
        return sweep
    unit = np.eye(sweep.s.shape[1])
    s = (sweep.s - step * unit) @ np.linalg.pinv(unit - step * sweep.s)
    return replace(sweep, s=s, reference_ohm=reference_ohm)


def _common_grid(sweeps: Sequence[Sweep]) -> Floats:
    last = max(sweeps, key=lambda sweep: sweep.frequency_hz[0])
    first = min(sweeps, key=lambda sweep: sweep.frequency_hz[-1])
    low = last.frequency_hz[0] * (1 - SAME_FREQUENCY)
    high = first.frequency_hz[-1] * (1 + SAME_FREQUENCY)
    grids = [s.frequency_hz[(s.frequency_hz >= low) & (s.frequency_hz <= high)] for s in sweeps]
    grid = min(grids, key=len)
    if not grid.size:
        raise InputError(
            f"The sweeps share no frequencies: {first.name} covers "
            f"{span_text(first.frequency_hz)} and {last.name} {span_text(last.frequency_hz)}",
            "Measure them over the same band, and check the unit on each file's # line",
        )
    return np.asarray(grid)


def _places(sweep: Sweep, grid: Floats) -> Ints | None:
    """Where each frequency of the grid is in the sweep, if all are there."""
    own = sweep.frequency_hz
    place: Ints = np.rint(np.interp(grid, own, np.arange(len(own)))).astype(np.int64)
    there = np.allclose(own[place], grid, rtol=SAME_FREQUENCY, atol=0)
    return place if there else None


def _resampled(sweep: Sweep, grid: Floats) -> Complexes:
    own, trace = sweep.frequency_hz, sweep.s[:, -1, 0]
    if (place := _places(sweep, grid)) is not None:
        return np.asarray(trace[place])
    # A cable or a path rotates the trace steadily, and what is left without that is far smoother.
    rate = np.median(np.angle(trace[1:] * trace[:-1].conj()) / np.diff(own))
    slow = trace * np.exp(-1j * rate * own)
    used = (own[1:] > grid[0]) & (own[:-1] < grid[-1])
    step = np.abs(np.diff(slow)) * used
    if step.max() > _LARGEST_STEP * np.abs(trace).max():
        raise InputError(
            f"The sweeps have different frequencies, and {sweep.name} changes too fast near "
            f"{frequency_text(own[step.argmax()])} to be interpolated",
            "Measure them all at the same frequencies",
        )
    return np.asarray(scipy.interpolate.CubicSpline(own, slow)(grid) * np.exp(1j * rate * grid))


def _names(sweeps: Sequence[Sweep]) -> str:
    return sweeps[0].name + (f" and {len(sweeps) - 1} more" if len(sweeps) > 1 else "")
