"""A text board as a source of readings.

Unlike a controller, it cannot put its beam back by itself. So the host does that after every pass
and every failure, and keeps track of whether it worked.
"""

import contextlib
import logging
import math
import re
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Literal

from arraycal._sources.link.ports import SerialPort
from arraycal._sources.meters.stepping import reader, step_through
from arraycal._sources.text.console import Console
from arraycal._sources.text.file import BoardFile, Detector, load_board
from arraycal._values.errors import InputError, LinkError, add_sentence
from arraycal._values.plans import Plan
from arraycal._values.run import Batch
from arraycal._values.source import Source, Step, check_measure
from arraycal._values.table import Table
from arraycal._values.types import States

_log = logging.getLogger("arraycal")

# The keys that decide what a reading means. A run can be resumed after any other has changed.
_DESCRIBED = {"set_state", "set_states", "set_trim", "set_trims", "first_element", "detector"}
_MOST_SHOWN = 32  # states in a message
_OLD_BEAM = "array holds the beam that it had"


@contextlib.contextmanager
def open_board(path: Path, *, has_meter: bool) -> Iterator["TextBoard"]:
    file = load_board(path)
    if not (file.detector or has_meter):
        raise InputError(
            f"{path} has no [detector], so nothing reads the power",
            "Give [--meter], or describe the board's own detector in the file",
        )
    with contextlib.closing(SerialPort(file.port, file.baud, f"the port in {path}")) as port:
        try:
            board = TextBoard(Console(port, file), file)
        except (LinkError, KeyboardInterrupt) as error:
            unless = ", unless opening the port restarted the board" * bool(file.boot_s)
            add_sentence(error, f"No states were sent, so the {_OLD_BEAM}{unless}")
            raise
        yield board


class TextBoard(Source):
    def __init__(self, console: Console, file: BoardFile) -> None:
        self._console, self._file = console, file
        self.elements, self.bits, self.max_trim = file.elements, file.size[0], file.max_trim
        console.start()
        self._beam = self._reported(file.row(file.beam, "state"), file.row(file.trims, "trim"))
        self._held: Table | None = self._beam  # None while a change is unfinished
        self._sent: list[str] = []
        self._is_touched = False
        self._assumed = ["state 0"] * (not (file.beam or file.read_states))
        self._assumed += ["trim 0"] * (file.max_trim > 0 and not (file.trims or file.read_trims))

    def describe(self) -> dict[str, object]:
        file = self._file
        described: dict[str, object] = {"elements": self.elements, "bits": self.bits}
        described["runtime"] = "text board"
        if self.max_trim:
            step_mdb = round(1000 * (file.trim_step_db or 0))
            described |= {"max_trim": self.max_trim, "trim_step_mdb": step_mdb}
            described["trims"] = self._beam.trims.tolist()
        if file.size[1] < 1 << self.bits:
            described["state_count"] = file.size[1]
        return described | {"board": file.model_dump(include=_DESCRIBED, exclude_none=True)}

    def read_states(self) -> States:
        return self._beam.states.copy()

    def write_states(self, states: States, trims: States | None = None) -> None:
        trims = self._beam.trims if trims is None else self._file.row(trims.tolist(), "trim")
        beam = Table(self._file.row(states.tolist(), "state"), trims)
        with self._restoring():
            self._write(beam)
        self._beam = beam

    def measure(
        self, plan: Plan, *, first: int = 0, settle_us: int = 0, average: int = 1
    ) -> Generator[Batch, None, None]:
        check_measure(self, plan, first, settle_us, average)
        detector = self._file.detector
        assert detector, "a board without one is opened only behind a meter"
        read = reader(lambda: self._power(detector), detector.unit, settle_us, average)
        return step_through(plan, first, self.stepping, read)

    @contextlib.contextmanager
    def stepping(self) -> Iterator[Step]:
        """Gives a function that sets one row. The beam returns at the end."""
        self._sent = []  # the board may have restarted since the last pass
        with self._restoring():
            try:
                yield self._step
            except GeneratorExit:  # the caller has all the readings that it needs
                self._restore()
                raise
            self._restore()

    def watch_beam(self) -> Callable[[], str]:
        old = self._beam

        def describe_beam() -> str:
            if self._held != self._beam:
                # Asked again, the board would give the last row as its beam.
                was = f", with states {self._beam.states.tolist()}," * (
                    self.elements <= _MOST_SHOWN
                )
                return f"The beam{was} could not be put back, so the array may hold any states"
            sentence = f"The {_OLD_BEAM}" if self._beam == old else "The array holds the new beam"
            if self._is_touched and self._beam == old and self._assumed:
                sentence = f"The array holds {' and '.join(self._assumed)} in every element"
            is_confirmed = self._file.reply or self._file.read_states or not self._is_touched
            return sentence + ("" if is_confirmed else ", if the board obeyed: it gives no replies")

        return describe_beam

    def announce_beam(self, *, is_stored: bool) -> None:
        keys = [] if self._file.read_states else [f"beam = {self._beam.states.tolist()}"]
        if self.max_trim and not self._file.read_trims:
            keys.append(f"trims = {self._beam.trims.tolist()}")
        if keys:
            _log.warning(
                "The corrections are in place. The board cannot be asked for them, so the next "
                f"command will undo them unless you put {' and '.join(keys)} in the board file."
            )
        else:
            _log.info("The corrections are in place until the board restarts.")

    @contextlib.contextmanager
    def _restoring(self) -> Iterator[None]:
        try:
            yield
        except (Exception, KeyboardInterrupt):
            with contextlib.suppress(LinkError):  # the first error is the one to tell
                self._restore()
            raise

    def _restore(self) -> None:
        # After readings of the beam itself, one more write would be one that nothing checks.
        if self._held != self._beam or not self._console.is_in_step:
            self._write(self._beam)

    def _write(self, beam: Table) -> None:
        """Send every element, and read them back if the board can."""
        self._sent = []
        self._step(beam.states, beam.trims)
        self._held = None
        if self._reported(beam.states, beam.trims) != beam:
            raise LinkError(
                "The board does not report the beam that it was sent",
                "Check the commands, first_element and latch in the board file",
            )
        self._held = beam

    def _step(self, row: States, trims: States | None = None) -> None:
        if self._assumed and not self._is_touched:
            _log.warning(
                "The board file does not give the present beam, so every element is taken to hold "
                f"{' and '.join(self._assumed)}. That is what will be put back."
            )
        file, trims = self._file, self._beam.trims if trims is None else trims
        lines, sent = file.lines(row.tolist(), trims.tolist()), self._sent
        self._is_touched, self._held, self._sent = True, None, []
        if changed := [line for n, line in enumerate(lines) if not sent or line != sent[n]]:
            for line in [*changed, *filter(None, [file.latch])]:
                self._console.tell(line)
            time.sleep(file.settle_s)
        self._held, self._sent = Table(row, trims), lines

    def _reported(self, states: States, trims: States) -> Table:
        """What the board says that it holds. The arguments stand in for what it cannot say."""
        file = self._file
        return Table(
            self._asked(file.read_states, "state") if file.read_states else states,
            self._asked(file.read_trims, "trim") if file.read_trims else trims,
        )

    def _asked(self, command: str, kind: Literal["state", "trim"]) -> States:
        expected = f"{self.elements:,} {kind}s"
        line = self._console.ask(command, "*", expected)[0]
        try:
            return self._file.row([float(n) for n in re.findall(r"-?\d+(?:\.\d+)?", line)], kind)
        except InputError:
            raise self._console.wrong(command, line, expected) from None

    def _power(self, detector: Detector) -> float:
        """In the detector's unit; infinite at either end of its range."""
        value = float(self._console.ask(detector.read, detector.reply)[1])
        if detector.min_value is not None and value <= detector.min_value:
            value = -math.inf
        if detector.max_value is not None and value >= detector.max_value:
            value = math.inf
        return detector.offset + detector.scale * value
