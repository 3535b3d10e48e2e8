"""The readings as the fit takes them: amplitudes beside their rows, and which of them count."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from arraycal._model.blocks import Blocks, blocks_of
from arraycal._model.course import Course
from arraycal._model.designs import Design
from arraycal._model.receivers import CoherentReceiver, Receiver
from arraycal._model.trims import Trims, phase_step, trims_of
from arraycal._values.fitted import FittedTerm
from arraycal._values.readings import Readings
from arraycal._values.types import Bools, Complexes, Floats, Ints

FINEST = 1e-5  # no reading is trusted to less than this share of the usual amplitude
# Readings in one block, whose covariance takes their cube to invert: about half a second.
MOST_IN_A_BLOCK = 2500
_MOST_JOINED = 300  # readings of a sweep; so few cost no more as one block, and nothing is lost


@dataclass(frozen=True, eq=False)
class Anchor:
    """The earlier `excitations`, on the log's scale, where the change of every one is fitted.

    `variances` are those of their relative errors, and `own_variances` (elements × Walsh functions)
    those of what is still unknown of each shifter's own errors. A `released` element may have any
    value: it has failed, or was never known.
    """

    excitations: Complexes
    variances: Floats
    own_variances: Floats
    released: Bools


@dataclass(frozen=True, eq=False)
class Inherited:
    """What a fit takes over from the calibration that is its prior.

    `terms` are those that last from run to run. `typical` and `top` are on the log's scale.
    In the `targeted` readings, which had time to settle, only the free elements move. The field of
    the others is then a constant, which is known to `held_sigma`.
    """

    terms: dict[str, FittedTerm]
    typical: float
    top: float
    follows: Bools
    targeted: Bools
    held_sigma: float
    anchor: Anchor | None = None


@dataclass(frozen=True, eq=False)
class Log:
    """Amplitudes in units of `unit` √mW, with an rms near 1. Those that are not `usable` hold 1.

    `known` is each shifter's response in its own states, for an excitation of 1. `wiring` is the
    state that each takes for each state that is sent. The log was read `row_offset` rows late, and
    each dB of power as `slope` dB.
    """

    design: Design
    amplitude: Floats
    usable: Bools
    unit: float
    known: Complexes
    wiring: Ints
    raw_unit: float
    receiver: Receiver = field(default_factory=Receiver)
    row_offset: int = 0
    slope: float = 1.0
    left_in_place: bool = False  # whether elements stayed in their last state, unknown to the log
    disturbed: Bools | bool = False  # the elements whose turns were left out
    trims: Trims | None = None
    joins: tuple[int, ...] = ()
    inherited: Inherited | None = None
    course: Course | None = None  # of a source that moves

    @cached_property
    def turn_blocks(self) -> Blocks:
        return blocks_of(self.design, self.used, by_turn=True)

    @cached_property
    def blocks(self) -> Blocks:
        """Those that the fit takes to be independent."""
        if not self.design.has_turns:
            return self.turn_blocks
        # A group that is left far from its base passes its errors on to every later turn.
        passes_on = not self.is_tidy and self.design.entangled.shape[1] > 1
        is_whole = self.used.sum() <= (MOST_IN_A_BLOCK if passes_on else _MOST_JOINED)
        return blocks_of(self.design, self.used, by_turn=False) if is_whole else self.turn_blocks

    @cached_property
    def is_tidy(self) -> bool:
        """Whether a sweep's elements are at the base whenever it is not their turn."""
        return bool(self.turn_blocks.design.cells.nnz == self.design.cells[self.used].nnz)

    @cached_property
    def used(self) -> Bools:
        """The usable readings, less a sweep's strays."""
        return self.usable & (self.design.turns[1] >= 0)

    @cached_property
    def follows(self) -> Bools:
        """Where the reading before is known."""
        if self.inherited:
            return self.inherited.follows
        is_known = np.append(False, self.usable[:-1])
        is_known[list(self.joins)] = False
        return is_known

    @cached_property
    def visits(self) -> Floats:
        return self.design.visits(self.used)

    @cached_property
    def moved(self) -> Bools:
        """The elements whose excitations are fitted. With a prior, those are all that it has."""
        if self.inherited:
            return np.ones(self.design.elements, dtype=bool)
        return self.design.moved(self.used, self.visits)

    @property
    def is_complex(self) -> bool:
        return self.receiver.is_coherent

    @property
    def has_mirror_image(self) -> bool:
        """Whether the conjugate of any answer fits as well: it does for the power of one bit."""
        return self.design.states == 2 and not self.is_complex

    @property
    def has_reversed_bits(self) -> bool:
        return bool(self.wiring[0, 1] != 1)

    @cached_property
    def flips_lowest_bit(self) -> bool:
        """Whether reversed wiring has made a Hadamard code's 180-degree flips into single steps."""
        design = self.design
        return (
            self.has_reversed_bits and design.is_random and 2 * design.code_block[-1] < design.count
        )

    @cached_property
    def step(self) -> float:
        return resolution(self.amplitude[self.used])

    @cached_property
    def top(self) -> float:
        """The largest amplitude, spikes apart."""
        if self.inherited:
            return self.inherited.top
        return float(np.quantile(self.amplitude[self.used], 0.97))


def log_of(readings: Readings, design: Design, usable: Bools, known: Complexes) -> Log:
    wiring = np.broadcast_to(np.arange(design.states), known.shape)
    amplitude, unit = normalised(np.sqrt(np.where(usable, readings.power_mw, np.nan)))
    trims = trims_of(readings, design.repeat)
    if trims and design.matrix is not None:
        each = slice(None, None, design.repeat)
        parts = known[np.arange(design.elements), design.matrix[each]]
        trims = replace(trims, step=phase_step(readings, usable, parts))
    log = Log(
        design, amplitude, usable, unit, known, wiring, unit, trims=trims, joins=readings.joins
    )
    if readings.path:
        log = replace(log, course=Course.of(readings.path, readings.joins))
    if readings.phase_rad is None:
        return log
    return replace(
        log,
        amplitude=np.outer(amplitude, [1, 0]).ravel(),
        usable=np.repeat(usable, 2),
        receiver=CoherentReceiver.reading(np.where(usable, readings.phase_rad, 0)),
    )


def normalised(amplitude: Floats) -> tuple[Floats, float]:
    """Amplitudes over their rms, spikes apart, with 1 in place of NaN; and that rms."""
    usable = np.isfinite(amplitude)
    power = amplitude[usable] ** 2 if usable.any() else np.ones(1)
    unit = float(np.sqrt(np.mean(np.minimum(power, np.quantile(power, 0.95))))) or 1.0
    return np.where(usable, np.maximum(amplitude / unit, FINEST**2), 1), unit


def resolution(amplitude: Floats) -> float:
    """The relative step between a coarse detector's readings; next to nothing for a fine one."""
    values = np.unique(amplitude[amplitude > 0])
    return float(np.min(np.diff(values) / values[1:])) if len(values) > 1 else 0.0
