"""The user's own two functions, as a source of readings."""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from arraycal._sources.meters.levels import Sample, power_unit
from arraycal._sources.meters.stepping import reader, step_through
from arraycal._values.boundary import public
from arraycal._values.errors import InputError, LinkError, check_range, check_whole
from arraycal._values.plans import Plan, checked_row, checked_size, checked_states
from arraycal._values.readings import checked_frequencies
from arraycal._values.run import Batch
from arraycal._values.source import Source, Step, check_measure
from arraycal._values.types import MAX_TRIM, States

_RESTORE_ATTEMPTS = 3

Read = Callable[[], SupportsFloat | ArrayLike | None]


class CallableSource:
    """Any hardware for `calibrate`, through two functions and with no controller.

    Parameters
    ----------
    set_states
        Takes a list with a state for each element, and returns once the shifters hold them.
    read_power
        Returns a new reading, or None or NaN if it has none. A complex reading, such as S21, is a
        field.
    elements
        The number of elements.
    bits
        The bits of each shifter.
    beam
        The states that the shifters hold now, 0 by default. They are set again however a run ends.
    unit
        The unit of a reading: dBm, dB, mW or W.
    set_trims
        For gain control: takes a code for each element. `set_states` is always called after it, and
        so may latch both.
    max_trim
        The last gain code. Code 0 is full gain.
    trims
        The gain codes that are held now, 0 by default.
    trim_step_db
        Roughly the size of a gain step. With it, only the codes that a taper needs are measured.
    frequency_hz
        Rising frequencies. `read_power` then returns a value for each, and `calibrate` gives
        `Results`.
    state_count
        The number of states, if it is less than 2**bits.

    Examples
    --------
    ::

        source = CallableSource(board.set_phases, meter.read, elements=8, bits=6)
    """

    @public
    def __init__(
        self,
        set_states: Callable[[list[int]], object],
        read_power: Read,
        *,
        elements: int,
        bits: int,
        beam: ArrayLike | None = None,
        unit: str = "dBm",
        set_trims: Callable[[list[int]], object] | None = None,
        max_trim: int = 0,
        trims: ArrayLike | None = None,
        trim_step_db: float | None = None,
        frequency_hz: ArrayLike | None = None,
        state_count: int | None = None,
    ) -> None:
        check_whole("max_trim", max_trim, 0, MAX_TRIM)
        check_range("trim_step_db", trim_step_db, 0.001, 20)
        if (set_trims is None) != (max_trim == 0):
            raise InputError("The gain control is half described", "Give set_trims with max_trim")
        gain = GainControl(set_trims, int(max_trim), trims, trim_step_db)
        self._source = Callables(
            set_states, read_power, elements, bits, beam, unit, gain, frequency_hz, state_count
        )


def as_source(array: CallableSource | Source) -> Source:
    """What takes the readings. It stands behind the public class, so that `Source` can change."""
    return array._source if isinstance(array, CallableSource) else array


class GainControl(NamedTuple):
    set_trims: Callable[[list[int]], object] | None
    max_trim: int
    trims: ArrayLike | None
    step_db: float | None


class Callables(Source):
    def __init__(
        self,
        set_states: Callable[[list[int]], object],
        read_power: Read,
        elements: int,
        bits: int,
        beam: ArrayLike | None,
        unit: str,
        gain: GainControl,
        frequency_hz: ArrayLike | None = None,
        state_count: int | None = None,
    ) -> None:
        elements, bits = checked_size(elements, bits)
        self._state_count = checked_states(bits, state_count)[1]
        self._band_hz = [] if frequency_hz is None else checked_frequencies(frequency_hz).tolist()
        if np.any(np.diff(self._band_hz) <= 0):
            raise InputError("The frequencies do not rise", "List each once, from the lowest")
        power_unit(unit)
        self.elements = elements
        self.bits = bits
        self._set_states = set_states
        self._read_power = read_power
        self._unit = unit
        self.max_trim = gain.max_trim
        self._gain = gain
        self._held: bytes | None = None  # the last states and trims that were set without an error
        self._trims = self._checked_trims(np.zeros(elements) if gain.trims is None else gain.trims)
        self._beam = self._checked(np.zeros(elements) if beam is None else beam)

    def describe(self) -> dict[str, object]:
        described: dict[str, object] = {"elements": self.elements, "bits": self.bits}
        if self.max_trim:
            step_mdb = round(1000 * (self._gain.step_db or 0))
            described |= {"max_trim": self.max_trim, "trim_step_mdb": step_mdb}
            described["trims"] = self._trims.tolist()
        if self._band_hz:
            described["band_hz"] = self._band_hz
        if self._state_count:
            described["state_count"] = self._state_count
        return described

    def read_states(self) -> States:
        return self._beam.copy()

    def write_states(self, states: States, trims: States | None = None) -> None:
        beam = self._checked(states)
        trims = self._trims if trims is None else self._checked_trims(trims)
        try:
            self._step(beam, trims)
        except BaseException:
            self._restore()
            raise
        self._beam, self._trims = beam, trims

    def measure(
        self, plan: Plan, *, first: int = 0, settle_us: int = 0, average: int = 1
    ) -> Generator[Batch, None, None]:
        check_measure(self, plan, first, settle_us, average)
        read = reader(self._read, self._unit, settle_us, average)
        return step_through(plan, first, self._stepping, read)

    @contextlib.contextmanager
    def _stepping(self) -> Iterator[Step]:
        try:
            yield self._step
        finally:
            # After readings of the beam itself, one more write would be one that nothing checks.
            if self._held != self._beam.tobytes() + self._trims.tobytes():
                self._restore()

    def _step(self, row: States, trims: States | None = None) -> None:
        trims = self._trims if trims is None else trims
        held, self._held = self._held, None
        if self._gain.set_trims and not (held and held.endswith(trims.tobytes())):
            self._gain.set_trims(trims.tolist())
        self._set_states(row.tolist())
        self._held = row.tobytes() + trims.tobytes()

    def _restore(self) -> None:
        for attempts_left in reversed(range(_RESTORE_ATTEMPTS)):
            try:
                return self._step(self._beam)
            except Exception as error:  # the caller's hardware may raise anything
                if not attempts_left:
                    raise LinkError(
                        f"The beam could not be put back, because setting it raised {error!r}",
                        "Repair the hardware, then set the beam's states again",
                    ) from error
        return None

    def _read(self) -> Sample:
        value: Any = self._read_power()
        if value is None:
            return math.nan
        with contextlib.suppress(TypeError, ValueError):
            numbers = np.array(value, complex if np.iscomplexobj(value) else float, ndmin=1)
            if numbers.shape == (len(self._band_hz) or 1,):
                is_power = numbers.size == 1 and numbers.dtype == float
                return float(numbers[0]) if is_power else numbers
        wanted = f"{len(self._band_hz)} numbers" if len(self._band_hz) > 1 else "one number"
        raise InputError(
            f"read_power returned {value!r:.60}",
            f"Return {wanted}, or None for no reading. A trace needs its frequency_hz=",
        )

    def _checked(self, states: ArrayLike) -> States:
        return checked_row(states, self.elements, (self._state_count or 1 << self.bits) - 1)

    def _checked_trims(self, trims: ArrayLike) -> States:
        return checked_row(trims, self.elements, self.max_trim, "trim")
