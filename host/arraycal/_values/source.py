"""What a calibration needs from whatever takes its readings."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Protocol

from arraycal._values.errors import BeamError, InputError, add_sentence, check_whole
from arraycal._values.plans import Plan
from arraycal._values.result import Result
from arraycal._values.run import Batch, Settings
from arraycal._values.table import Table
from arraycal._values.types import Floats, States
from arraycal_protocol import MAX_AVERAGE, MAX_WAIT_US


class Step(Protocol):
    """Sets one row of states, and of trims if given."""

    def __call__(self, row: States, trims: States | None = None, /) -> None: ...


class Source(ABC):
    """Whatever sets the states and takes the readings.

    Everything that differs between sources is a method here, so that no workflow asks which kind it
    has. The first four are needed. The rest have defaults that suit a source with no controller.
    """

    elements: int
    bits: int
    max_trim: int = 0
    has_storage: bool = False
    is_replayed: bool = False
    # False only for release 1.0's recordings, which hold no read-back of the beam.
    verifies: bool = True

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """JSON values that say what took the readings; they are saved with the run.

        With gain control they include `max_trim`, the beam's `trims`, and any `trim_step_mdb`.
        `band_hz` has the frequencies of a trace, and `state_count` is set unless it is 2**bits.
        """

    @abstractmethod
    def read_states(self) -> States:
        """The beam: the states that the array holds when no plan is running."""

    @abstractmethod
    def write_states(self, states: States, trims: States | None = None) -> None:
        """Change the beam, whole or not at all. Trims stay unless given."""

    @abstractmethod
    def measure(
        self, plan: Plan, *, first: int = 0, settle_us: int = 0, average: int = 1
    ) -> Generator[Batch, None, None]:
        """Take readings `first` to the end, each exactly once and in order.

        The beam is put back however this ends, closing the generator included.
        """

    def store_table(self, states: States, trims: States | None = None) -> None:
        """As `write_states`, and keep the table for every later boot. It needs `has_storage`."""
        check_can_store(self)

    def prove(self, plan: Plan, settings: Settings) -> None:
        """Refuse to start a run of `plan` unless a reading follows a change of states."""

    def can_dither(self) -> bool:
        """Whether it can take a `dither` plan. One that is sent each row can take any."""
        return True

    def uncorrected(self, beam: Table) -> Table:
        """`beam`, which was just read, less any correction that the source itself adds."""
        return beam

    def release(self) -> None:
        """Say that a command has finished, so the source may go on with any work of its own."""

    def chosen(self) -> dict[str, object]:
        """Those values of `describe` that `prove` may have changed, such as a meter's gain."""
        return {}

    def verify(self) -> None:
        """Read the beam back, where that is possible, and raise unless it is the right one."""

    @contextlib.contextmanager
    def reporting_beam(self) -> Iterator[None]:
        """Add a sentence on what the array holds to whatever is raised."""
        describe_beam = self.watch_beam()
        try:
            yield
        except BeamError:
            raise
        except BaseException as error:
            if sentence := describe_beam():
                add_sentence(error, sentence)
            raise

    def watch_beam(self) -> Callable[[], str]:
        """A function that says what has become of the present beam; "" if it need say nothing."""
        states = self.read_states().tobytes()
        return lambda: "The array holds the new beam" * (self.read_states().tobytes() != states)

    def announce_beam(self, *, is_stored: bool) -> None:
        """Log how long a beam that was just applied will last."""

    def usual_max_trim(self, settings: Settings) -> int:
        """The gain codes that a calibration measures when the user names none."""
        return 0

    def positions(self) -> Floats | None:
        """Where the elements are, in wavelengths, if the source knows."""
        return None

    def export(self, result: Result, out: Path | None) -> None:
        """Write any files that the maker's own software needs. `out` is the result's folder."""

    def recorded_plans(self, most: int) -> list[Plan]:
        """If this replays a recording, the next passes that it holds."""
        return []


def check_fits(source: Source, plan: Plan) -> None:
    if (plan.elements, plan.bits) != (source.elements, source.bits):
        raise InputError(
            f"The plan is for {plan.elements} elements of {plan.bits} bits, "
            f"but the array has {source.elements} of {source.bits}",
            "Make the plan for the array's elements and bits",
        )
    if plan.sets_trims and (top := max(plan.max_trim, *plan.trims, 0)) > source.max_trim:
        raise InputError(
            f"The plan has trims up to {top}, but the array's end at {source.max_trim}",
            "Lower [--max-trim]",
        )


def check_measure(source: Source, plan: Plan, first: int, settle_us: int, average: int) -> None:
    """Refuse the arguments of `Source.measure` that no source can take."""
    check_fits(source, plan)
    check_whole("The first reading", first, 0, plan.count)
    check_whole("The settling time in microseconds", settle_us, 0, MAX_WAIT_US)
    check_whole("The number of samples to average", average, 1, MAX_AVERAGE)


def check_can_store(source: Source) -> None:
    if not source.has_storage:
        raise InputError("This array has nowhere to store a table", "Use [--apply] instead")
