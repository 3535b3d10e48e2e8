"""The run file: one JSON object a line, only ever appended to.

The first line holds the settings. A `pass` line names the plan that the readings after it belong
to. A `settings`, `applied` or `finished` line records an event.
"""

import json
import os
import re
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from arraycal._formats.document import check_format, first_flaw
from arraycal._formats.plan import Bytes, SavedPlan, plan_document
from arraycal._tables.text import as_utf8, read_bytes
from arraycal._tables.write import json_text, make_folder
from arraycal._values.errors import InputError
from arraycal._values.plans import Plan, checked_states, is_sound
from arraycal._values.readings import checked_frequencies
from arraycal._values.run import Batch, Role, Run, Settings, Withheld
from arraycal._values.types import MAX_BITS, MAX_ELEMENTS, MIN_BITS, Traces

RUN_NAME = "run.jsonl"
_VERSION = 2  # only trims or an odd number of states need it, so other runs are still 1
_SYNC_S = 1.0  # the most that a power cut of the host can lose
_MOST_PASSES = 1000
_LARGEST = 1e60  # keeps every square finite
_REMEDY = "Give the run.jsonl that `calibrate` wrote. If it was edited, cut it off before that line"


class _Head(BaseModel):
    started_at: str
    bits: int = Field(ge=MIN_BITS, le=MAX_BITS)
    beam: Bytes = Field(min_length=2, max_length=MAX_ELEMENTS)
    source: dict[str, Any]
    settings: Settings


class _Changed(BaseModel):
    settings: Settings


class _Finished(BaseModel):
    withheld: Withheld | None = None


class _Pass(SavedPlan):
    role: Role = Field(alias="pass")
    reach: Bytes = Field(default_factory=list)
    count: int
    max_trim: int = 0
    trims: Bytes = Field(default_factory=list)
    trim_block_log2: int = 0


class _Readings(BaseModel):
    first: int
    power_mw: list[float | None]
    clipped: list[int] = []
    trace_mw: list[list[float | None]] | None = None
    real: list[list[float | None]] | None = None
    imag: list[list[float | None]] | None = None


def run_path(path: Path) -> Path:
    return path / RUN_NAME if path.is_dir() else path


def is_run(path: Path) -> bool:
    """Whether `path` is a folder, or a file that starts as JSON does."""
    if not path.is_file():
        return path.is_dir()
    try:
        with path.open("rb") as file:
            return bool(re.match(rb"[\xef\xbb\xbf\xff\xfe\0\s]*\{", file.read(64)))
    except OSError:
        return False  # the reader of tables says why


def read_run(path: Path) -> Run:
    """The run in a file, or in a folder that holds run.jsonl. A torn last line is ignored."""
    file = run_path(path)
    lines = _whole_lines(as_utf8(read_bytes(file), file)).splitlines()
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    head = _parsed(numbered[0][1]) if numbered else None
    check_format(head, file, "run", _VERSION, "Give a run.jsonl, or a table of states and powers")
    number = 1
    try:
        run = _begin(_Head.model_validate(head))
        reader = _Reader(run)
        for number, line in numbered[1:]:  # noqa: B007 - the message names the line
            reader.take(_parsed(line))
        return reader.run()
    except ValidationError as error:
        flaw = first_flaw(error)
        raise InputError(f"{file} is damaged at line {number:,} ({flaw})", _REMEDY) from error
    except ValueError as error:
        raise InputError(f"{file} is damaged at line {number:,} ({error})", _REMEDY) from error


def _begin(head: _Head) -> Run:
    if max(head.beam) >> head.bits:
        raise ValueError("the beam does not fit the bits")
    band_hz = TypeAdapter(list[float]).validate_python(head.source.get("band_hz", []), strict=True)
    if band_hz and np.any(np.diff(checked_frequencies(band_hz)) <= 0):
        raise ValueError("its frequencies do not rise")
    checked_states(head.bits, head.settings.state_count)
    return Run(head.started_at, head.bits, bytes(head.beam), head.source, head.settings)


class _Reader:
    """Gathers each pass's lines, so that the readings are joined once and not line by line."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._batches: list[Batch] = []
        self._taken = self._passes = 0

    def take(self, line: object) -> None:
        if not isinstance(line, dict):
            raise ValueError("it is not a JSON object")
        if "pass" in line:
            self._plan(_Pass.model_validate(line))
        elif "settings" in line:
            self._run = replace(self._run, settings=_Changed.model_validate(line).settings)
        elif "applied" in line:
            self._run = replace(self._run, applied=True)
        elif "finished" in line:
            withheld = _Finished.model_validate(line).withheld
            self._run = replace(self._run, finished=True, withheld=withheld)
        else:
            self._add(_Readings.model_validate(line))

    def run(self) -> Run:
        if self._batches:
            self._run, self._batches = self._run.extended(self._batches), []
        return self._run

    def _plan(self, line: _Pass) -> None:
        run = self.run()
        plan = replace(
            line.plan(len(run.beam), run.bits, line.count),
            reach=bytes(line.reach),
            max_trim=line.max_trim,
            trims=bytes(line.trims),
            trim_block_log2=line.trim_block_log2,
            state_count=None if line.method == "hold" else run.settings.state_count,
        )
        self._passes += 1
        if not is_sound(plan) or self._passes > _MOST_PASSES:
            raise ValueError("it is not a plan for this array")
        self._run = run.planning(line.role, plan)
        self._taken = self._run.passes[-1].taken

    def _add(self, line: _Readings) -> None:
        stop = line.first + len(line.power_mw)
        if (
            not self._run.passes
            or line.first != self._taken
            or stop > self._run.passes[-1].plan.count
        ):
            raise ValueError("its readings do not follow on from those before")
        if not all(line.first <= reading < stop for reading in line.clipped):
            raise ValueError("it marks a reading as clipped that it does not hold")
        clipped = np.isin(np.arange(line.first, stop), line.clipped)
        power_mw = np.array(line.power_mw, dtype=np.float64)
        self._batches.append(Batch(line.first, power_mw, clipped, traces=self._traces(line)))
        self._taken = stop

    def _traces(self, line: _Readings) -> Traces | None:
        given = [line.trace_mw] if line.trace_mw else [line.real, line.imag]
        if given == [None, None]:
            return None
        parts = [np.array(part, dtype=np.float64) for part in given]
        shape = (len(line.power_mw), len(self._run.band_hz) or 1)
        if any(part.shape != shape or np.any(np.abs(part) > _LARGEST) for part in parts):
            raise ValueError("its traces do not fit its readings and the frequencies")
        return parts[0] if line.trace_mw else np.asarray(parts[0] + 1j * parts[1])


def _parsed(line: bytes) -> object:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _whole_lines(data: bytes) -> bytes:
    last = data[max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 :]
    return data if _parsed(last) is not None else data.removesuffix(last)


class RunWriter:
    """Appends to a run file. Each line reaches the system before more is measured."""

    def __init__(self, file: Path) -> None:
        self._name = file
        self._synced_at = time.monotonic()
        try:
            make_folder(file.parent)
            self._file = file.open("ab")
        except OSError as error:
            raise self._failure(error) from error

    @classmethod
    def create(cls, file: Path, run: Run) -> Self:
        check_unused(file)
        writer = cls(file)
        head = {"started_at": run.started_at, "bits": run.bits, "settings": asdict(run.settings)}
        format_ = (
            f"arraycal-run/{_VERSION if run.settings.max_trim or run.settings.state_count else 1}"
        )
        writer._write({"format": format_, **head, "source": run.source, "beam": list(run.beam)})
        return writer

    @classmethod
    def reopen(cls, file: Path) -> Self:
        """Go on after the last whole line."""
        data = read_bytes(file)
        whole = _whole_lines(as_utf8(data, file))
        if not data.startswith(whole):
            raise InputError(f"{file} is no longer plain UTF-8", "Resume from the original file")
        writer = cls(file)
        writer._file.truncate(len(whole))
        writer._file.write(b"" if whole.endswith(b"\n") else b"\n")
        return writer

    def plan(self, role: Role, plan: Plan) -> None:
        line = {"pass": role, "count": plan.count, **plan_document(plan)}
        if plan.reach:
            line["reach"] = list(plan.reach)
        if plan.sets_trims:
            line |= {"max_trim": plan.max_trim, "trim_block_log2": plan.trim_block_log2}
            line["trims"] = list(plan.trims)
        self._write(line)

    def readings(self, batch: Batch) -> None:
        line: dict[str, object] = {"first": batch.first, "power_mw": batch.power_mw}
        if batch.counts is not None:
            line["counts"] = batch.counts
        if batch.traces is not None and np.iscomplexobj(batch.traces):
            line |= {"real": batch.traces.real, "imag": batch.traces.imag}
        elif batch.traces is not None:
            line["trace_mw"] = batch.traces
        if batch.clipped.any():
            line["clipped"] = batch.first + np.flatnonzero(batch.clipped)
        self._write(line)

    def event(self, **line: object) -> None:
        self._write(line)

    def close(self) -> None:
        try:
            with self._file:
                self._file.flush()
                os.fsync(self._file.fileno())
        except OSError as error:
            raise self._failure(error) from error

    def _write(self, line: dict[str, object]) -> None:
        try:
            self._file.write(json_text(line, indent=None).encode())
            self._file.flush()
            if time.monotonic() > self._synced_at + _SYNC_S:
                os.fsync(self._file.fileno())
                self._synced_at = time.monotonic()
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot write {self._name}: {error.strerror}",
            "Make room, or choose a folder that you can write to",
        )


def check_unused(file: Path) -> None:
    # An empty file is what a host leaves that died before its first line.
    if os.path.exists(file) and os.path.getsize(file):
        raise InputError(
            f"{file} already holds a run",
            f"Give [--out] another folder, or go on with it by [--resume] {file.parent}",
        )
