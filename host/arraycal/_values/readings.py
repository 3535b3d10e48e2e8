"""Readings: rows of states and the power seen at each, wherever they came from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from arraycal._values.boundary import public, public_init
from arraycal._values.errors import InputError, as_integer, check_range, check_whole
from arraycal._values.notebook import one_line
from arraycal._values.path import SourcePath, Timeline
from arraycal._values.plans import Plan, checked_size, checked_states
from arraycal._values.types import (
    MAX_LOGS,
    MAX_TRIM,
    MOST_DBM,
    Bools,
    Floats,
    Ints,
    Label,
    States,
)
from arraycal._values.words import array_size, counted, frequency_text

HIGHEST_HZ = 1e15


@dataclass(frozen=True, eq=False)
class Moves:
    """Rows that differ from `base` in a few elements only, stored without the rest.

    `element` and `state` have a row for each reading; an element of -1 is padding. No public
    function hands one out.
    """

    base: States
    element: Ints
    state: States

    def rows(self) -> States:
        rows = np.tile(self.base, (len(self.element), 1))
        reading, slot = np.nonzero(self.element >= 0)
        rows[reading, self.element[reading, slot]] = self.state[reading, slot]
        return rows


@public_init
@dataclass(frozen=True, eq=False)
class Readings:
    """Rows of states and the power at each, in the order taken. Build one with `from_rows`.

    Parameters
    ----------
    states
        The plan or the matrix that was given. Where phases were set between the states, the matrix
        of the nearest states.
    power_mw
        The power of each reading. NaN marks one that is missing.
    clipped
        Marks the readings at the end of the detector's range.
    bits
        The bits of each shifter.
    labels
        The elements' names or numbers.
    warnings
        What was noticed while the readings were taken or read.
    measured_at
        When they were taken, in ISO 8601.
    between_rad
        Each phase that was set, less that of its nearest state, in the sense in which a higher
        state adds phase.
    trims, max_trim
        Each element's gain code at each reading, and the last code. Code 0 is full gain.
    off
        Marks where an element was switched off.
    phase_rad
        The phase of each reading, if the readings are complex.
    state_count
        The number of states, if it is not 2**bits.
    joins
        Where several logs were joined end to end: the first reading of each log but the first.
    name
        What tells this log from others.
    frequency_hz
        The frequency, where known.
    direction_deg
        Theta and phi of the source, where known.
    timeline, path
        The time of each reading, and the direction of a source that moved. Both are for the
        package's own use.
    temperature_c
        The array's temperature, where known.
    condition
        Anything else that sets the log apart from others, such as its polarisation.
    """

    states: Plan | Moves | States
    power_mw: Floats
    clipped: Bools
    bits: int
    labels: tuple[Label, ...]
    warnings: tuple[str, ...] = ()
    measured_at: str | None = None
    between_rad: Floats | None = None
    trims: States | None = None
    max_trim: int = 0
    off: Bools | None = None
    phase_rad: Floats | None = None
    state_count: int | None = None
    joins: tuple[int, ...] = ()
    name: str | None = None
    frequency_hz: float | None = None
    direction_deg: tuple[float, float] | None = None
    timeline: Timeline | None = None
    path: SourcePath | None = None
    temperature_c: float | None = None
    condition: str | None = None

    @classmethod
    @public
    def from_rows(
        cls,
        states: Plan | ArrayLike,
        power_dbm: ArrayLike,
        *,
        bits: int | None = None,
        labels: Sequence[Label] | None = None,
        clipped: ArrayLike | None = None,
        trims: ArrayLike | None = None,
        max_trim: int | None = None,
        off: ArrayLike | None = None,
        state_count: int | None = None,
    ) -> "Readings":
        """Pair rows of states with the power that was read at each.

        Parameters
        ----------
        states
            A plan, or a matrix with a row of states for each reading.
        power_dbm
            The power of each reading. NaN marks one that is missing. Complex numbers are taken as
            fields, such as S21.
        bits
            The bits of each shifter. A matrix needs this.
        labels
            A name or a whole number for each element, each different.
        clipped
            Marks the readings at the end of the detector's range.
        trims
            A matrix of gain codes, laid out as the states. A plan brings its own.
        max_trim
            The last gain code. By default, the largest of the `trims`.
        off
            A matrix that marks where an element was switched off.
        state_count
            The number of states, if it is not 2**bits.

        Returns
        -------
        Readings
            What `solve` takes.

        Examples
        --------
        ::

            readings = Readings.from_rows(make_plan("coded", 8, 6), power_dbm)
        """
        rows: Plan | States
        if isinstance(states, Plan):
            if bits not in (None, states.bits):
                raise InputError(
                    f"The plan is for {states.bits} bits, not {bits}", "Leave out bits="
                )
            if state_count not in (None, states.state_count or 1 << states.bits):
                raise InputError(
                    f"The plan is not for {state_count} states", "Give state_count= to make_plan"
                )
            state_count = states.state_count
            rows, bits, shape = states, states.bits, (states.count, states.elements)
            if states.max_trim and trims is None:
                trims, max_trim = states.trim_rows(), states.max_trim
        elif bits is None and state_count is None:
            raise InputError("Rows of states do not say how many bits a shifter has", "Give bits=")
        else:
            bits, state_count = checked_states(bits, state_count)
            rows, bits = _checked_rows(states, bits, state_count)
            shape = (rows.shape[0], rows.shape[1])
        power_mw, phase_rad = _checked_values(power_dbm)
        flags = np.zeros(shape[0], bool) if clipped is None else np.asarray(clipped, dtype=bool)
        names = tuple(range(shape[1])) if labels is None else _checked_labels(labels)
        if power_mw.shape != shape[:1] or flags.shape != shape[:1] or len(names) != shape[1]:
            raise InputError(
                f"{shape[0]} rows of {shape[1]} states do not match {power_mw.size} powers, "
                f"{flags.size} clipped flags and {len(names)} labels",
                "Give one power for each row and one label for each element",
            )
        codes, top = _checked_trims(trims, max_trim, shape)
        is_off = None if off is None else _like_states("off", off, shape, 1).astype(bool)
        return cls(
            rows,
            power_mw,
            flags,
            bits,
            names,
            trims=codes,
            max_trim=top,
            off=is_off,
            phase_rad=phase_rad,
            state_count=state_count,
        )

    @classmethod
    @public
    def from_traces(
        cls,
        states: Plan | ArrayLike,
        traces: ArrayLike,
        frequency_hz: ArrayLike,
        *,
        bits: int | None = None,
        labels: Sequence[Label] | None = None,
        state_count: int | None = None,
    ) -> list["Readings"]:
        """Pair rows of states with a trace that was read at each.

        Parameters
        ----------
        states
            As for `from_rows`.
        traces
            Readings × frequencies, in dBm or complex.
        frequency_hz
            The frequency of each point of a trace.
        bits, labels, state_count
            As for `from_rows`.

        Returns
        -------
        list of Readings
            The readings at each frequency. `solve` takes the whole list.
        """
        values, band_hz = np.asarray(traces), checked_frequencies(frequency_hz)
        if values.shape[1:] != band_hz.shape:
            raise InputError(
                f"The traces do not match the {band_hz.size} frequencies",
                "Give a row for each reading and a column for each frequency",
            )
        first = cls.from_rows(
            states, values[:, 0], bits=bits, labels=labels, state_count=state_count
        )
        return [
            replace(first, power_mw=power_mw, phase_rad=phase_rad, frequency_hz=frequency)
            for frequency, (power_mw, phase_rad) in zip(
                band_hz.tolist(), map(_checked_values, values.T), strict=True
            )
        ]

    def __repr__(self) -> str:
        missing, clipped = np.count_nonzero(~was_read(self.power_mw)), self.clipped.sum()
        return one_line(
            self,
            array_size(len(self.labels), self.bits, self.state_count),
            self.frequency_hz and frequency_text(self.frequency_hz),
            counted(len(self.power_mw), "power" if self.phase_rad is None else "complex reading"),
            missing and f"{missing:,} missing",
            clipped and f"{clipped:,} clipped",
        )


def checked_frequencies(frequency_hz: ArrayLike) -> Floats:
    band_hz = np.atleast_1d(frequency_hz)
    if band_hz.ndim != 1 or band_hz.dtype.kind not in "iuf":
        raise InputError("The frequencies are not a list of numbers", "Give them in Hz")
    check_range("The number of frequencies", band_hz.size, 1, MAX_LOGS)
    if not np.all((band_hz > 0) & (band_hz <= HIGHEST_HZ)):
        raise InputError("A frequency is out of range", "Give each in Hz, above 0")
    return band_hz.astype(np.float64)


def was_read(power_mw: Floats) -> Bools:
    """Where there is a reading, and it is a possible power."""
    return np.isfinite(power_mw) & (power_mw >= 0)


def _checked_rows(states: ArrayLike, bits: int, state_count: int | None) -> tuple[States, int]:
    rows = np.asarray(states)
    if rows.ndim != 2 or rows.dtype.kind not in "iuf" or not rows.size:
        raise InputError(
            "The states are not a matrix of numbers",
            "Give a row for each reading and a column for each element",
        )
    _, bits = checked_size(rows.shape[1], bits)
    count = state_count or 1 << bits
    if not (rows.min() >= 0 and rows.max() < count) or np.any(rows % 1):
        raise InputError(
            f"The states are not all whole numbers from 0 to {count - 1}",
            "Check the number of bits",
        )
    return rows.astype(np.uint8), bits


def _checked_trims(
    trims: ArrayLike | None, max_trim: int | None, shape: tuple[int, int]
) -> tuple[States | None, int]:
    if max_trim is not None:
        check_whole("max_trim", max_trim, 0, MAX_TRIM)
    if trims is None:
        return None, 0
    codes = _like_states("trims", trims, shape, MAX_TRIM if max_trim is None else max_trim)
    return codes, int(codes.max() if max_trim is None else max_trim)


def _like_states(name: str, values: ArrayLike, shape: tuple[int, int], most: int) -> States:
    matrix = np.asarray(values)
    is_matrix = matrix.shape == shape and matrix.dtype.kind in "biuf"
    if not (is_matrix and matrix.min() >= 0 and matrix.max() <= most and not np.any(matrix % 1)):
        raise InputError(
            f"{name}= does not match {shape[0]} rows of {shape[1]} states",
            f"Give a whole number from 0 to {most} for each element at each reading",
        )
    return matrix.astype(np.uint8)


def _checked_values(values: ArrayLike) -> tuple[Floats, Floats | None]:
    """The powers in mW, and the phases if the readings are complex."""
    numbers = np.asarray(values)
    if numbers.dtype == object and any(map(np.iscomplexobj, numbers.flat)):  # with None for a gap
        numbers = numbers.astype(np.complex128)
    if numbers.dtype.kind != "c":
        return _checked_mw(values), None
    field = np.where(np.isfinite(numbers), numbers, np.nan).astype(np.complex128)
    with np.errstate(divide="ignore"):
        return _checked_mw(20 * np.log10(np.abs(field))), np.angle(field)


def _checked_mw(power_dbm: ArrayLike) -> Floats:
    levels = np.asarray(power_dbm, dtype=np.float64)
    if (absurd := levels[np.isfinite(levels) & (levels > MOST_DBM)]).size:
        raise InputError(
            f"{absurd[0]:g} dBm is too large to be a power",
            "Give NaN for a reading that is missing",
        )
    return 10 ** (levels / 10)


def _checked_labels(labels: Sequence[Label]) -> tuple[Label, ...]:
    """Such as a saved result can hold, and a later one be matched by."""
    names = tuple(str(n) if isinstance(n, str) else as_integer("A label", n) for n in labels)
    for name, uses in Counter(map(str, names)).items():
        if uses > 1:
            raise InputError(f"{uses} elements have the label '{name}'", "Give each its own")
    return names
