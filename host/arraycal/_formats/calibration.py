"""calibration.json: what a fit found beyond its result, so that it need not be solved again.

It is of use only with the result that it was saved beside, so it holds a check of that.
"""

import json
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from arraycal._formats.document import read_document, validated
from arraycal._tables.write import json_text, write_atomic
from arraycal._values.errors import InputError
from arraycal._values.fitted import FittedModel, FittedTerm, Scale
from arraycal._values.result import Result

MODEL_NAME = "calibration.json"
_VERSION = 1
_MAX_BYTES = 1 << 27  # room for a million own errors, the most that are fitted
_DIGITS = 5  # of an own error, as a share of the unit; far finer than it is known
_REMEDY = "Delete it, and the run beside it will be solved again"

_Positive = Annotated[FiniteFloat, Field(gt=0)]


class _Scale(BaseModel):
    raw_unit: _Positive
    unit: _Positive
    top: _Positive
    slope: Annotated[FiniteFloat, Field(ge=-4, le=4)]
    row_offset: Annotated[int, Field(ge=-16, le=16)]
    settles_in: Annotated[int, Field(ge=0, le=2)]


class _Term(BaseModel):
    values: list[FiniteFloat]
    sigma: Annotated[FiniteFloat, Field(ge=0)]


class _Document(BaseModel):
    result_check: int
    scale: _Scale
    terms: dict[str, _Term]
    leak: tuple[FiniteFloat, FiniteFloat]
    # For each element, the real and imaginary part in each state, as shares of the scale's unit.
    own_errors: list[list[FiniteFloat]] | None = None


def save_model(model: FittedModel, result: Result, folder: Path) -> None:
    document = {
        "format": f"arraycal-calibration/{_VERSION}",
        "result_check": _check_of(result),
        "scale": asdict(model.scale),
        "terms": {name: asdict(term) for name, term in model.terms.items()},
        "leak": [model.leak.real, model.leak.imag],
    }
    if model.own_errors is not None:
        shares = np.ascontiguousarray(model.own_errors / model.scale.unit).view(np.float64)
        document["own_errors"] = shares.round(_DIGITS).tolist()
    write_atomic(folder / MODEL_NAME, json_text(document, indent=None))


def load_model(result_file: Path, result: Result) -> FittedModel | None:
    """None if there is none beside `result_file`, or it is of another result."""
    file = result_file.with_name(MODEL_NAME)
    if not file.is_file():
        return None
    document = read_document(file, "calibration", _VERSION, _MAX_BYTES, _REMEDY)
    saved = validated(_Document, document, file, _REMEDY)
    if saved.result_check != _check_of(result):
        return None
    terms = {name: FittedTerm(tuple(term.values), term.sigma) for name, term in saved.terms.items()}
    own, parts = None, 2 * (result.state_count or 1 << result.bits)
    if not saved.scale.slope or not all(term.values for term in terms.values()):
        raise InputError(f"{file} is damaged: a term has no value", _REMEDY)
    if saved.own_errors is not None:
        if [len(row) for row in saved.own_errors] != [parts] * len(result.elements):
            raise InputError(f"{file} is damaged: own_errors does not fit the array", _REMEDY)
        own = saved.scale.unit * np.array(saved.own_errors).view(np.complex128)
    return FittedModel(terms, Scale(**saved.scale.model_dump()), complex(*saved.leak), own)


def _check_of(result: Result) -> int:
    figures = [(element.amplitude_db, element.phase_deg) for element in result.elements]
    return zlib.crc32(json.dumps([result.reference_dbm, figures]).encode())
