"""An open array. Every command that measures one, or changes its beam, does so through this."""

import json
import zlib
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from arraycal._formats.run import RunWriter
from arraycal._live.acceptance import Acceptance, Applied, Trial, objection
from arraycal._live.levels import not_back, sure_loss_db
from arraycal._live.recorder import Progress, Recorder
from arraycal._tables.write import json_text
from arraycal._values.errors import BeamError, LinkError
from arraycal._values.plans import MAX_SEED, Plan
from arraycal._values.run import Pass, Role, Run, Settings, Withheld
from arraycal._values.source import Source
from arraycal._values.table import Table
from arraycal._values.types import States

TRIAL_READINGS = 6  # enough to tell the noise, and to outvote two spikes
_LAST_READINGS = 4  # the trial has already shown the noise
_ATTEMPTS = 3  # enough to get past a lost write or a burst of noise, or to see the source wander
_MOST_WANDER_DB = 3.0  # past this a level is not put down to the source


class LiveArray:
    """Use it in this order: `found`, `begin`, any measurements, at most one `apply`, `finish`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._recorder: Recorder | None = None
        self._progress: Progress = _silent
        self._accepted: Table | None = None

    @cached_property
    def found(self) -> Run:
        """The array and its beam as they were found: a run with no readings."""
        started_at = datetime.now(UTC).isoformat(timespec="seconds")
        beam = self.source.read_states().tobytes()
        described = json.loads(json_text(self.source.describe()))
        settings = Settings(state_count=described.get("state_count"))
        return Run(started_at, self.source.bits, beam, described, settings)

    @property
    def run(self) -> Run:
        return self._begun.run

    @property
    def beam(self) -> Table:
        """What the array held before this command."""
        trims = self.found.source.get("trims", [0] * self.source.elements)
        return Table(np.frombuffer(self.found.beam, np.uint8), np.array(trims, np.uint8))

    @cached_property
    def uncorrected(self) -> Table:
        """The same, less the corrections of a controller that holds the calibration itself."""
        return self.source.uncorrected(self.beam)

    def begin(
        self,
        settings: Settings,
        file: Path | None = None,
        progress: Progress | None = None,
        resumed: Run | None = None,
    ) -> None:
        """Start a run, or go on with the one that was `resumed` from `file`."""
        described = self.found.source | self.source.chosen()
        run, writer = resumed or replace(self.found, source=described, settings=settings), None
        if file:
            writer = RunWriter.reopen(file) if resumed else RunWriter.create(file, run)
        self._recorder, self._progress = Recorder(self.source, run, writer), progress or _silent
        self._recorder.change(settings)

    def measure(self, role: Role, plan: Plan, if_complex: int | None = None) -> Pass:
        """The readings of `plan`. Those that the run already holds are not taken again."""
        return self._begun.take(role, plan, self._progress, if_complex)

    def hold(self, role: Role, states: bytes, count: int, trims: bytes = b"") -> Pass:
        return self.measure(role, self._held(states, count, trims, 0))

    def hold_each(self, role: Role, rows: States, count: int, trims: bytes) -> None:
        """Each of `rows` in a pass of its own. Their seed marks them as belonging together."""
        seed = zlib.crc32(rows.tobytes() + trims * any(trims)) & MAX_SEED
        for number, row in enumerate(rows):
            self._progress(role, number * count, len(rows) * count)
            self._begun.take(role, self._held(row.tobytes(), count, trims, seed), _silent, None)
        self._progress(role, len(rows) * count, len(rows) * count)

    def apply(self, table: Table, acceptance: Acceptance) -> Applied:
        """Make `table` the beam, if the readings allow.

        The old beam is read, then each trial, and the new beam once more after it is written. A
        chip can take every register and miss the word that loads them, which no read-back shows.
        """
        earlier = self.run.last("after") if self.run.applied else None
        applied = self._tried(table, acceptance, earlier) if acceptance.trials else Applied(table)
        if applied.table and applied.after:
            applied = replace(applied, after=self._written(table, applied, acceptance))
            self._begun.applied(table.states)
        self._accepted = applied.table
        return applied

    def store(self) -> None:
        """Have the array boot with the table that `apply` accepted."""
        assert self._accepted
        self.source.store_table(self._accepted.states, self._accepted.trims)

    def put_back(self) -> None:
        """Undo `apply`."""
        self._write(self.beam)

    def restore_trims(self, saved: Run) -> None:
        """Undo the trims of a pass that a killed host left in an old controller's beam."""
        cut = saved.passes[-1] if saved.passes and not saved.finished else None
        if not (cut and cut.plan.sets_trims and saved.settings.trim_block_log2):
            return
        last = cut.plan.trim_rows(max(cut.taken - 1, 0), cut.taken + 1).tolist()
        if self.found.source.get("trims") in last and self.found.beam == saved.beam:
            self.found.source["trims"] = saved.source[
                "trims"
            ]  # the beam as it should have been found
            self.put_back()

    def finish(self, withheld: Withheld | None) -> None:
        """Note that nothing more is to be measured, and why any new beam was not applied."""
        self._begun.finish(withheld)

    def close(self) -> None:
        if self._recorder:
            self._recorder.close()

    def _tried(self, table: Table, acceptance: Acceptance, earlier: Pass | None) -> Applied:
        """Read the old beam and the trials. The beam does not change."""
        try:
            before = self._read("before", Trial(self.found.beam), TRIAL_READINGS)
        except LinkError as error:
            if "unreadable" not in acceptance.tolerated:
                raise
            return Applied(table, "unreadable", fault=error.cause)
        if acceptance.precondition:
            acceptance.precondition()
        tried: list[Pass] = []
        for trial in acceptance.trials:
            tried.append(self._read("after", trial, TRIAL_READINGS))
            found = objection(acceptance, before, tried, earlier)
            if found and found not in acceptance.tolerated:
                return Applied(None, found, before, tried[-1], self._old_beam_fault(before))
        return Applied(table, found, before, tried[-1])

    def _written(self, table: Table, tried: Applied, acceptance: Acceptance) -> Pass:
        """Write the new beam, and return how it then reads.

        If that is under its trial, it is written again. If it stays so, the old beam is put back.
        """
        assert tried.before
        assert tried.after
        allowance_db, shorts_db = acceptance.trim_allowance_db, []
        for _ in range(_ATTEMPTS):
            self._write(table)
            if not self.source.verifies:
                return tried.after
            held = self._read("after", acceptance.trials[-1], _LAST_READINGS)
            if not (short_db := sure_loss_db(tried.after, held, allowance_db)):
                return held
            # A write that fails each time reads the same each time. A source that wanders does not.
            shorts_db.append(short_db)
            if short_db < allowance_db + min(3 * np.ptp(shorts_db), _MOST_WANDER_DB):
                return held
            self.put_back()
        state = self._old_beam_fault(tried.before) or "The array holds the beam that it had"
        raise BeamError(
            f"Once written, the new beam read {short_db:.1f} dB under its trial reading, so the "
            f"old beam was put back. {state}",
            "Check the shifters' power and wiring, and that the source is steady",
        )

    def _write(self, table: Table) -> None:
        self.source.write_states(table.states, table.trims if self.source.max_trim else None)

    def _old_beam_fault(self, before: Pass) -> str:
        """Read the old beam again, and say what is wrong with it; "" if nothing."""
        fault = ""
        # A controller writes the beam again as each pass ends, so a second one may find it whole.
        for _ in range(_ATTEMPTS if self.source.verifies else 0):
            again = self._read("before", Trial(self.found.beam), _LAST_READINGS)
            if not (fault := not_back(before, again)):
                break
        return fault

    def _read(self, role: Role, trial: Trial, count: int) -> Pass:
        """A held row as it reads now, whatever the run holds. The seed tells the passes apart."""
        seed = sum(each.role == role for each in self.run.passes)
        return self.measure(role, self._held(trial.states, count, trial.trims, seed))

    def _held(self, states: bytes, count: int, trims: bytes, seed: int) -> Plan:
        return Plan("hold", len(states), self.source.bits, count, states, seed=seed, trims=trims)

    @property
    def _begun(self) -> Recorder:
        assert self._recorder, "begin() comes first"
        return self._recorder


def _silent(*_: object) -> None:
    pass
