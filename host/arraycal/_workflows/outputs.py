"""Everything that `--out` writes of a result."""

from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from arraycal._beams.correct import correct
from arraycal._formats.calibration import save_model
from arraycal._formats.corrections import save_corrections
from arraycal._formats.result import RESULT_NAME, save_result
from arraycal._tables.write import write_atomic
from arraycal._values.calibration import Calibration
from arraycal._values.readings import Readings
from arraycal._values.result import Result, evidence_of, with_evidence


def write_outputs(
    folder: str | PathLike[str],
    result: Result,
    *,
    readings: Readings | None = None,
    fields: Calibration | None = None,
    positions: ArrayLike | None = None,
    baseline: Result | None = None,
) -> Result:
    """Write the result and its calibration, corrections.csv, .json and .h, and report.html.

    Returns the result, which then knows where it is saved.
    """
    from arraycal._report.page import render_report  # matplotlib is slow to import

    file = Path(folder) / RESULT_NAME
    save_result(result, file)
    if model := evidence_of(result).model:
        save_model(model, result, file.parent)
    save_corrections(result.corrections or correct(result), folder)
    report = Path(folder) / "report.html"
    write_atomic(
        report,
        render_report(
            result, readings=readings, fields=fields, positions=positions, baseline=baseline
        ),
    )
    return with_evidence(result, file=file.absolute())
