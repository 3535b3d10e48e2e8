"""Readings, each beside the field that its row would have if nothing had changed."""

import math
from dataclasses import dataclass, fields

import numpy as np

from arraycal._estimation.changes.known import KnownArray
from arraycal._values.result import Bench
from arraycal._values.types import SIGMAS_PER_MEDIAN, Bools, Complexes, Floats, States

SPIKE_SIGMAS = 6.0  # a residual that changed elements cause is bounded, and stays under this
_PHASE_SIGMAS = 3.0  # a field that is nearer than this to zero has no known phase
_SETTLED = 1e-3  # of the step from the beam, which may be 40 dB
_LEAK_STEPS = 5


@dataclass(frozen=True, eq=False)
class Observations:
    """Amplitudes in √mW. `time` runs from 0 to 1 over the random rows.

    Where `is_stored`, the size of `expected` was read with the baseline, and not just predicted.
    """

    rows: States
    expected: Complexes
    amplitude: Floats
    time: Floats
    is_stored: Bools
    is_aimed: Bools

    def __len__(self) -> int:
        return len(self.amplitude)

    def only(self, kept: Bools) -> "Observations":
        return Observations(*(getattr(self, part.name)[kept] for part in fields(self)))

    def then(self, later: "Observations") -> "Observations":
        parts = ([getattr(each, part.name) for each in (self, later)] for part in fields(self))
        return Observations(*map(np.concatenate, parts))


@dataclass(frozen=True, eq=False)
class Reference:
    """What some random rows read when the array was calibrated.

    `fields` has the size that was read and the phase that is predicted; NaN where either is
    unsure. `misfit` is the rms difference between the two sizes, and `leak` what no shifter moves.
    The readings were `scale` times these sizes.
    """

    fields: Complexes
    misfit: float
    leak: complex
    scale: float

    @classmethod
    def of(cls, known: KnownArray, rows: States, amplitude: Floats, bench: Bench) -> "Reference":
        summed, leak = known.fields(rows), 0j
        for _ in range(_LEAK_STEPS + 1):
            predicted = summed + leak
            # The source may have drifted since these rows, and a detector's slope sets no scale.
            scale = float(np.nanmedian(amplitude / np.abs(predicted)))
            seen = amplitude / scale
            residual = seen - np.abs(predicted)
            misfit = float(SIGMAS_PER_MEDIAN * np.nanmedian(np.abs(residual)))
            is_calm = np.abs(residual) <= SPIKE_SIGMAS * misfit
            rotation = np.exp(1j * np.angle(predicted))
            if bench.leakage_db is None:
                break
            leak += complex(2 * np.mean((residual * rotation)[is_calm]))
        is_sure = is_calm & (np.abs(predicted) > _PHASE_SIGMAS * misfit)
        return cls(np.where(is_sure, seen * rotation, np.nan), misfit, leak, scale)


def random_observations(
    rows: States, amplitude: Floats, expected: Complexes, is_stored: bool
) -> Observations:
    flags = np.full(len(rows), is_stored), np.zeros(len(rows), bool)
    observations = Observations(rows, expected, amplitude, np.linspace(0, 1, len(rows)), *flags)
    return observations.only(np.isfinite(amplitude + expected))


def aimed_observations(rows: States, amplitude: Floats, expected: Complexes) -> Observations:
    flags = np.zeros(len(rows), bool), np.ones(len(rows), bool)
    observations = Observations(rows, expected, amplitude, np.ones(len(rows)), *flags)
    return observations.only(np.isfinite(amplitude))


def amplitudes(power_mw: Floats, clipped: Bools, bench: Bench) -> Floats:
    """Consecutive readings, less the flaws that a calibration found in the bench; or NaN."""
    level = np.log(np.where((power_mw > 0) & ~clipped, power_mw, np.nan)) / 2
    if bench.settling:
        before = np.append(np.nan, level[:-1])
        level = (level - bench.settling * before) / (1 - bench.settling)
    if late := bench.row_offset:
        places = np.arange(len(level)) + late
        level = np.where((places >= 0) & (places < len(level)), np.roll(level, -late), np.nan)
    return np.asarray(np.exp(level / (bench.detector_slope or 1)))


def held_amplitudes(power_mw: Floats, clipped: Bools, bench: Bench) -> Floats:
    """As `amplitudes`, of readings that had time to settle."""
    return amplitudes(power_mw, clipped, Bench(detector_slope=bench.detector_slope))


def readings_to_settle(bench: Bench) -> int:
    """How many readings of a held row still show what came before it."""
    share = min(abs(bench.settling or 0), 0.9)
    slow = math.ceil(math.log(_SETTLED) / math.log(share)) if share else 0
    return slow + max(bench.row_offset or 0, 0)
