"""The schedule file: what `timed` saves, and what `solve` needs to read the run's recording."""

from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import Field

from arraycal._formats.document import read_document, validated
from arraycal._formats.plan import Bytes, SavedPlan, plan_document
from arraycal._tables.write import json_text, write_atomic
from arraycal._values.errors import InputError
from arraycal._values.plans import is_sound
from arraycal._values.schedule import Schedule
from arraycal._values.types import MAX_BITS, MAX_ELEMENTS, MIN_BITS

_VERSION = 1
_MAX_BYTES = 1 << 20
_REMEDY = "Give the file that `arraycal timed` saved, unchanged"


class _Document(SavedPlan):
    elements: int = Field(ge=2, le=MAX_ELEMENTS)
    bits: int = Field(ge=MIN_BITS, le=MAX_BITS)
    readings: int = Field(ge=1)
    dwell_us: int
    tag: int
    beam: Bytes
    controller: dict[str, Any] | None


def schedule_document(schedule: Schedule) -> dict[str, object]:
    """The schedule as plain JSON values."""
    plan = schedule.plan
    return {
        "format": f"arraycal-schedule/{_VERSION}",
        "elements": plan.elements,
        "bits": plan.bits,
        "readings": plan.count,
        "dwell_us": schedule.dwell_us,
        "duration_s": schedule.duration_s,
        "tag": schedule.tag,
        **plan_document(plan),
        "beam": list(schedule.beam),
        "controller": schedule.controller,
    }


def save_schedule(schedule: Schedule, path: Path) -> None:
    """Write `schedule`, but never over another: its recording could not be read without it."""
    if path.exists() and not _may_replace(path, schedule):
        raise InputError(
            f"{path} already exists, and a recording may need it",
            "Give [--out] another name, or move it away",
        )
    write_atomic(path, json_text(schedule_document(schedule)))


def load_schedule(path: str | PathLike[str]) -> Schedule:
    """Read the file that `arraycal timed` saved."""
    file = Path(path)
    document = read_document(file, "schedule", _VERSION, _MAX_BYTES, _REMEDY)
    saved = validated(_Document, document, file, _REMEDY)
    plan = saved.plan(saved.elements, saved.bits, saved.readings)
    schedule = Schedule(plan, saved.dwell_us, bytes(saved.beam), saved.controller)
    if schedule.tag != saved.tag:
        raise InputError(f"{file} was edited or damaged: it no longer agrees with its tag", _REMEDY)
    if not is_sound(plan) or len(saved.beam) != plan.elements or max(saved.beam) >> plan.bits:
        raise InputError(f"{file} is damaged: its plan or beam does not fit its array", _REMEDY)
    return schedule


def _may_replace(path: Path, schedule: Schedule) -> bool:
    try:
        return load_schedule(path).tag == schedule.tag
    except InputError:
        return path.is_file() and path.stat().st_size == 0
