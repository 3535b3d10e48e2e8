"""A controller, as the rest of the host sees it."""

import contextlib
import logging
from collections.abc import Callable, Generator, Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from arraycal._sources.link.beam_state import (
    LOST_RUN,
    ONLY_UNTIL_THE_NEXT_COMMAND,
    RESETS_ON_OPENING,
    beam_state,
)
from arraycal._sources.link.errors import OtherBoard, Refused, Restarted, RowLost
from arraycal._sources.link.holding import HoldRecord, read_record, resume_holding
from arraycal._sources.link.law import Law
from arraycal._sources.link.ports import Port, SerialPort
from arraycal._sources.link.replay import SCHEME, ReplayPort
from arraycal._sources.link.runs import collect, fetch, stage, stage_plan, stage_reach, stage_trims
from arraycal._sources.link.session import Session
from arraycal._sources.link.stepping import Holder, heartbeat
from arraycal._sources.link.traffic import RecordingPort
from arraycal._sources.link.trims import with_trims
from arraycal._sources.link.values import Boot, Holding, Info, Status
from arraycal._values.errors import ArraycalError, LinkError, check_whole
from arraycal._values.plans import Plan, checked_row
from arraycal._values.run import Batch
from arraycal._values.source import Source, Step, check_fits, check_measure
from arraycal._values.table import Table
from arraycal._values.types import States
from arraycal._values.words import name_elements
from arraycal_protocol import (
    COUNTERS,
    MAX_INTEGER,
    MAX_WAIT_US,
    TAG_SLOTS,
    table_check,
)

_log = logging.getLogger("arraycal")

_T = TypeVar("_T")
_LAST_WORD_S = 1.0  # the link may be what failed, and the user has waited for it once already
_MOST_RESTARTS = 5  # in a row, with nothing achieved between them
_TICK_MS = 2  # an uptime is the difference of two counts of milliseconds
_CONFORM = (
    "Its firmware is at fault: `arraycal conform` says how, and `arraycal firmware` installs it "
    "again"
)


def connect(url: str, *, baud: int = 115200, record: Path | None = None) -> "Device":
    """Open the controller at a pyserial URL, or replay the recording at `replay://FILE`.

    `record` names a new file for the link's traffic.
    """
    replayed = Path(url.removeprefix(SCHEME)) if url.startswith(SCHEME) else None
    replay = ReplayPort(replayed) if replayed else None
    port: Port = replay or SerialPort(url, baud)
    try:
        if record is not None:
            port = RecordingPort(port, Path(record))
        return Device(Session(port), replay)
    except BaseException:
        port.close()
        raise


class Device(Source):
    """A connected controller. If it resets, it is given back the beam that it had.

    Before anything is written, it is asked again which board it is. `asked` is the last table that
    it was told to take. `replay` is the recording that answers, if one does.
    """

    def __init__(self, session: Session, replay: ReplayPort | None = None) -> None:
        self.session = session
        self.verifies = replay is None or replay.verifies
        self._replay = replay
        self.restarts = 0
        self.asked: Table | None = None
        self._beam: Table | None = None
        self._boot_tables: list[Table] = []  # of a board with no identity, to know it by
        self._other: OtherBoard | None = None
        for _ in range(_MOST_RESTARTS):
            with contextlib.suppress(Restarted):
                self.info, self.boot = self._greet()
                break
        else:
            raise Restarted
        self.elements, self.bits = self.info.elements, self.info.bits
        self.max_trim, self.has_storage = self.info.max_trim, self.info.has_storage
        # Release 1.0's firmware takes a pass with trims in pieces, from which no plan can be read.
        is_in_pieces = self.verifies and self.max_trim and self.info.protocol == "1.0"
        self.is_replayed = replay is not None and not is_in_pieces
        self._law = Law(self.info.detector_law)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.session.port.close()

    def describe(self) -> dict[str, object]:
        """`info` as JSON values; with gain control also `trims`, since they shape the readings."""
        described = asdict(self.info) | {"detector_law": list(self.info.detector_law)}
        if self.info.max_trim:
            described["trims"] = self.known_beam().trims.tolist()
        return described

    def request(self, name: str, **fields: object) -> dict[str, Any]:
        """Send any message of the protocol, again after a reset, and return the reply's fields."""
        return self.through_resets(lambda: self.session.request(name, fields))

    def through_resets(self, action: Callable[[], _T]) -> _T:
        """Do something that takes several requests, from its start again after each reset."""
        if self._other:
            raise self._other
        for attempt in range(_MOST_RESTARTS):
            with contextlib.suppress(Restarted):
                if attempt:
                    self.recover()
                return action()
        raise Restarted

    def status(self) -> Status:
        return self.through_resets(self._status)

    def holding(self) -> Holding:
        """Read back what the shifters hold. An idle controller goes over its chips for this."""

        def ask() -> Holding:
            self._check_identity()
            status, beam = self._status(), self._fetch("beam")
            live = beam if status.is_running else self._fetch("live")
            differs = (live.states != beam.states) | (live.trims != beam.trims)
            return Holding(status, beam, tuple(np.flatnonzero(differs).tolist()))

        return self.through_resets(ask)

    def verify(self) -> None:
        """Raise unless this is the same board, and it says that it holds the right beam."""
        if not self.verifies:
            return
        expected, held = self.known_beam(), self.holding()
        if held.beam != expected:
            self._beam = held.beam
            raise LinkError("The controller does not hold the beam that it was given", _CONFORM)
        if held.status.beam_failed:
            raise Refused("status", "driver_failed")
        if held.misplaced:
            raise LinkError(
                f"The controller has left {name_elements(held.misplaced)} away from the beam",
                _CONFORM,
            )

    def watch_beam(self) -> Callable[[], str]:
        if not self.verifies:
            return str
        old = self.read_beam()
        if self.status().counters.get("lost_runs"):
            _log.warning(LOST_RUN)
        if self.boot.by_opening:
            _log.warning(RESETS_ON_OPENING)

        def describe_beam() -> str:
            held, patience_s = None, self.session.patience_s
            self.session.patience_s = _LAST_WORD_S
            with contextlib.suppress(ArraycalError, KeyboardInterrupt):
                held = self.holding()
            self.session.patience_s = patience_s
            return beam_state(held, old, self.asked)

        return describe_beam

    def announce_beam(self, *, is_stored: bool) -> None:
        if is_stored:
            _log.info("The corrections are in place, and stored for every boot.")
        elif self.boot.by_opening:
            _log.warning(ONLY_UNTIL_THE_NEXT_COMMAND)
        else:
            _log.info("The corrections are in place until the board boots again.")

    def recorded_plans(self, most: int) -> list[Plan]:
        if not (self._replay and self.is_replayed):
            return []
        return self._replay.next_plans(most, self.elements, self.bits)

    def can_dither(self) -> bool:
        """The message is optional. One that has it refuses a plan of no readings as bad."""
        if self.info.protocol in ("1.0", "1.1"):
            return False
        empty = Plan("hold", self.elements, self.bits, 0, self.known_beam().states.tobytes())
        timing = {"first": 0, "settle_us": 0, "average": 1, "silence_ms": 1, "reach_check": 0}
        try:
            fields = self.through_resets(lambda: stage_plan(self.session, empty, b""))
            self.request("start_dithered", **fields, **timing)
        except Refused as refusal:
            return refusal.error != "unknown_message"
        return True

    def hold_record(self) -> HoldRecord | None:
        """None unless it has the module that holds the calibration on board."""
        if self.info.protocol in ("1.0", "1.1"):
            return None
        return self.through_resets(lambda: read_record(self.session, self.elements))

    def uncorrected(self, beam: Table) -> Table:
        record = self.hold_record()
        return record.taken_out_of(beam, self.bits) if record else beam

    def release(self) -> None:
        if self.info.protocol not in ("1.0", "1.1"):
            resume_holding(self.session, _LAST_WORD_S)

    def abort(self) -> None:
        """End any run, a timed one too, and put the beam back."""
        self.request("abort")

    def read_beam(self) -> Table:
        """The table that the array holds when no plan is running."""
        self._beam = self.through_resets(lambda: self._fetch("beam"))
        if self.verifies and not (self.info.identity or self._boot_tables):
            self._boot_tables.append(self.boot_table())
        return self._beam

    def known_beam(self) -> Table:
        """The beam as it was last read or written."""
        return self._beam or self.read_beam()

    def read_states(self) -> States:
        return (self.read_beam() if self.verifies else self.known_beam()).states.copy()

    def write_states(self, states: ArrayLike, trims: ArrayLike | None = None) -> None:
        """Change the beam until the next boot, whole or not at all. Trims stay unless given."""
        self._commit("activate", states, trims)

    def store_table(self, states: ArrayLike, trims: ArrayLike | None = None) -> None:
        """As `write_states`, and keep the table for every later boot."""
        self._commit("store", states, trims)

    def read_table(self, bank: Literal["stored", "previous"] = "stored") -> Table | None:
        """The table applied at boot, or the one before it; None if there is none."""
        try:
            return self.through_resets(lambda: self._fetch(bank))
        except Refused as refusal:
            if refusal.error == "no_table":
                return None
            raise

    def boot_table(self) -> Table:
        """The beam with which it boots."""
        stored = self.read_table() if self.status().generation else None
        return stored or Table(*np.zeros((2, self.elements), np.uint8))

    def measure(
        self, plan: Plan, *, first: int = 0, settle_us: int = 0, average: int = 1
    ) -> Generator[Batch, None, None]:
        """Take readings `first` to the end, each exactly once and in order.

        After a reset or a long silence the run goes on from the next reading. The beam is put back
        however this ends, closing the generator included.
        """
        check_measure(self, plan, first, settle_us, average)
        yield from with_trims(
            self, self.info.protocol, plan, first, partial(self._run, settle_us, average)
        )

    def _run(
        self, settle_us: int, average: int, plan: Plan, first: int
    ) -> Generator[Batch, None, None]:
        session, beam = self.session, self.known_beam().states.tobytes()
        longest_reading_s = settle_us / 1e6 + session.patience_s * (average + 1)

        def start() -> None:
            self._check_identity()
            timing = {"settle_us": settle_us, "average": average, "silence_ms": session.silence_ms}
            fields = {**stage_plan(session, plan, beam), "first": first, **timing}
            if plan.reach:
                session.request("start_dithered", fields | stage_reach(session, plan))
            elif plan.sets_trims:
                session.request("start_trimmed", fields | stage_trims(session, plan, beam))
            else:
                session.request("start", fields)

        barren = 0
        with self._beam_put_back():
            while first < plan.count:
                barren += 1
                if barren > _MOST_RESTARTS:
                    raise Restarted(f"The controller keeps stopping at reading {first:,}")
                self.through_resets(start)
                with contextlib.suppress(Restarted):  # the next start meets it too, and recovers
                    log = collect(session, first, plan.count, self.info.buffer, longest_reading_s)
                    for sums, clipped in log:
                        power_mw, outside = self._law.power_mw(sums / average)
                        yield Batch(first, power_mw, clipped | outside, sums)
                        first, barren = first + len(sums), 0

    def time_row(self, plan: Plan) -> tuple[int, int] | None:
        """The microseconds of a timed run's slowest slot, and of its part after the slot's edge.

        None if the controller cannot tell.
        """
        beam = self.known_beam().states.tobytes()
        reply = self.through_resets(
            lambda: _optional(
                self.session, self.info.protocol, "time_row", stage_plan(self.session, plan, beam)
            )
        )
        return None if reply is None else (reply["row_us"], reply["load_us"])

    def play(self, plan: Plan, dwell_us: int, delay_ms: int = 0, tag: int = 0) -> None:
        """Start a timed run and return. It goes on with no link; `status` follows it."""
        check_fits(self, plan)
        check_whole("The dwell in microseconds", dwell_us, 1, MAX_WAIT_US)
        check_whole("The delay in milliseconds", delay_ms, 0, MAX_INTEGER)
        check_whole("The tag", tag, 0, 4**TAG_SLOTS - 1)
        session, beam = self.session, self.known_beam().states.tobytes()
        timing = {"dwell_us": dwell_us, "delay_ms": delay_ms, "tag": tag}

        def arm() -> None:
            self._check_identity()
            session.request("play", stage_plan(session, plan, beam) | timing)

        self.through_resets(arm)

    @contextlib.contextmanager
    def stepping(self) -> Iterator[Step]:
        """Gives `step(row, trims=None)`, which returns once the shifters hold that row of states.

        The beam returns at the end, or by itself a few seconds after the host dies. The next step,
        or the end, raises RowLost if the row before may not have been held all that time.
        """
        holder = Holder(self.session, self.elements)
        self.known_beam()

        def step(row: ArrayLike, trims: ArrayLike | None = None) -> None:
            states = checked_row(row, self.elements, (1 << self.bits) - 1).tobytes()
            if trims is not None:
                states += checked_row(trims, self.elements, self.max_trim, "trim").tobytes()
            if holder.held is None:
                self.through_resets(self._check_identity)
                self.through_resets(lambda: holder.hold(states))
                return
            try:
                holder.hold(states)
            except Restarted as error:
                raise RowLost from error

        with self._beam_put_back(), heartbeat(self.session):
            yield step
            if holder.held is not None and self.status().state != "holding":
                raise RowLost

    @contextlib.contextmanager
    def _beam_put_back(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            # Briefly, as the link may be what failed: then the controller puts it back by itself.
            if not (self._other or (isinstance(error, Refused) and error.error == "busy")):
                with contextlib.suppress(LinkError):
                    try:
                        self.session.request("abort", {}, 0.5 + 4 * self.session.timeout_s)
                    except Restarted:
                        self.recover()
            raise
        self.abort()

    def _greet(self) -> tuple[Info, Boot]:
        hello = self.session.open()
        info = Info.from_replies(hello, self.session.request("detector", {}))
        open_ms = 1000 * self.session.age_s
        told = _optional(self.session, info.protocol, "identify", {})
        is_first = hello["session"] == 1
        if told is None:
            return info, Boot(None if is_first else False, None)
        boot = Boot(is_first and told["uptime_ms"] + _TICK_MS < open_ms, bool(told["beam_is_set"]))
        return replace(info, identity=told["identity"] or None), boot

    def recover(self, *, abort: bool = False) -> None:
        """Open a new session with the same board, and give it back its beam.

        `abort` is for after other sessions of our own, which may have left any run and beam.
        """
        self.restarts += 1
        info = self._greet()[0]
        if info != self.info:
            self._disown(info.identity)
        if abort:
            self.session.request("abort", {})
        elif self._boot_tables:
            known = (*self._boot_tables, self._beam, self.asked)
            if self._fetch("beam") not in known:
                self._disown(None)
        if self._beam is not None:
            self._load("activate", self._beam)

    def _check_identity(self) -> None:
        """A twin's last session can have the same number, so a change of board need not show."""
        if self.info.identity:
            try:
                identity = self.session.request("identify", {})["identity"]
            except Refused:
                identity = None
            if identity != self.info.identity:
                self._disown(identity)

    def _disown(self, identity: str | None) -> None:
        self._other = OtherBoard(self.session.port.name, self.info.identity, identity)
        raise self._other

    def _status(self) -> Status:
        reply = self.session.request("status", {})
        counters = dict(zip(COUNTERS, reply["counters"], strict=False))
        state, failed = str(reply["state"]), bool(reply["beam_failed"])
        return Status(state, reply["taken"], failed, reply["generation"], counters)

    def _fetch(self, bank: str) -> Table:
        data = fetch(self.session, bank, self.elements * (2 if self.info.max_trim else 1))
        states, trims = np.frombuffer(data.ljust(2 * self.elements, b"\0"), np.uint8).reshape(2, -1)
        return Table(states, trims)

    def _commit(self, message: str, states: ArrayLike, trims: ArrayLike | None) -> None:
        trims = self.known_beam().trims if trims is None else trims
        table = Table(
            checked_row(states, self.elements, (1 << self.bits) - 1),
            checked_row(trims, self.elements, self.info.max_trim, "trim"),
        )
        self.asked = table
        if message == "store" and self._boot_tables:
            self._boot_tables.append(table)
        try:
            self.through_resets(lambda: self._load(message, table))
        except BaseException:
            self._beam = None  # it is the old one or the new one
            raise
        self._beam = table
        self.verify()
        if message == "store" and self.verifies and self.read_table() != table:
            raise LinkError("The controller accepted the table, but has not stored it", _CONFORM)

    def _load(self, message: str, table: Table) -> None:
        data = table.states.tobytes() + table.trims.tobytes()
        self._check_identity()
        stage(self.session, data)
        self.session.request(message, {"check": table_check(data)})


def _optional(
    session: Session, protocol: str, name: str, fields: dict[str, Any]
) -> dict[str, Any] | None:
    """The reply to a message that came with protocol 1.1, or None if the controller lacks it."""
    try:
        return None if protocol == "1.0" else session.request(name, fields)
    except Refused as refusal:
        if refusal.error == "unknown_message":
            return None
        raise
