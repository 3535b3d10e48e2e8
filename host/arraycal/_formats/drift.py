"""drift.json: each correction for drift that was put on an array, kept beside its baseline.

With it, a later check can tell the states that were commanded from those that were corrected.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import BaseModel, NonNegativeInt

from arraycal._formats.document import read_document, validated
from arraycal._formats.plan import Bytes
from arraycal._tables.write import json_text, write_atomic
from arraycal._values.errors import InputError
from arraycal._values.table import Correction, Table, matches

DRIFT_NAME = "drift.json"
_VERSION = 1
_MAX_BYTES = 1 << 28
# The oldest are dropped past this many states in all, which is over 200 of the largest array.
_MOST_STATES = 1 << 22
_MOST_KEPT = 4096
_REMEDY = (
    "Restore it. Or set the beam that you want afresh, as by a reset or `arraycal table store`, "
    "and then delete the file"
)


class _Entry(BaseModel):
    """`states` and `trims` were commanded. Each of the `elements` was given others."""

    baseline_at: str | None
    applied_at: str
    states: Bytes
    trims: Bytes
    elements: list[NonNegativeInt]
    new_states: Bytes
    new_trims: Bytes


class _Document(BaseModel):
    corrections: list[_Entry]


def load_corrections(folder: Path) -> list[Correction]:
    """Oldest first. Those of every baseline in the folder."""
    file = folder / DRIFT_NAME
    if not file.is_file():
        return []
    document = read_document(file, "drift", _VERSION, _MAX_BYTES, _REMEDY)
    return [
        _correction(entry, file)
        for entry in validated(_Document, document, file, _REMEDY).corrections
    ]


def save_corrections(corrections: Sequence[Correction], folder: Path) -> None:
    most = min(_MOST_KEPT, _MOST_STATES // len(corrections[-1].commanded.states))
    entries = []
    for each in corrections[-most:]:
        moved = np.flatnonzero(~matches(each.applied, each.commanded))
        entries.append(
            {"baseline_at": each.baseline_at, "applied_at": each.applied_at}
            | {"states": each.commanded.states, "trims": each.commanded.trims, "elements": moved}
            | {"new_states": each.applied.states[moved], "new_trims": each.applied.trims[moved]}
        )
    document = {"format": f"arraycal-drift/{_VERSION}", "corrections": entries}
    write_atomic(folder / DRIFT_NAME, json_text(document, indent=None))


def _correction(entry: _Entry, file: Path) -> Correction:
    count, moved = len(entry.states), len(entry.elements)
    sizes = len(entry.trims), len(entry.new_states), len(entry.new_trims)
    if sizes != (count, moved, moved) or max(entry.elements, default=0) >= count:
        raise InputError(f"{file} is damaged: a correction does not fit its beam", _REMEDY)
    commanded = np.array([entry.states, entry.trims], np.uint8)
    applied = commanded.copy()
    applied[:, entry.elements] = entry.new_states, entry.new_trims
    return Correction(Table(*commanded), Table(*applied), entry.baseline_at, entry.applied_at)
