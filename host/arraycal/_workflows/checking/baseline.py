"""A saved calibration, as a check needs it."""

import contextlib
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from arraycal._beams.correct import mostly_unresolved
from arraycal._formats.calibration import load_model
from arraycal._formats.result import RESULT_NAME, load_result
from arraycal._formats.run import RUN_NAME, read_run
from arraycal._planning.checking import reference_of
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.fitted import FittedModel
from arraycal._values.identity import check_same_board, identity_of
from arraycal._values.plans import checked_row
from arraycal._values.result import Result, evidence_of, with_evidence
from arraycal._values.run import Run
from arraycal._workflows.solve import solve

_REMEDY = "Give [--baseline] the [--out] folder of a calibration of this array"


@dataclass(frozen=True, eq=False)
class Baseline:
    """`run` is None where only the result was kept."""

    result: Result
    calibration: Calibration
    run: Run | None

    @property
    def source(self) -> dict[str, Any]:
        """What took its readings, as far as that is known."""
        return self.run.source if self.run else self.result.controller or {}

    def trims_for(self, source: dict[str, Any]) -> bytes:
        """The trims to which its excitations refer; none if `source` says that it has them."""
        present, elements = source.get("trims"), len(self.result.elements)
        is_full_gain = self.calibration.trim_gain is not None or "trims" not in self.source
        wanted = [0] * elements if is_full_gain else self.source["trims"]
        if present is None or present == wanted:
            return b""
        return checked_row(wanted, elements, source["max_trim"], "baseline trim").tobytes()


def load_baseline(baseline: Result | str | PathLike[str]) -> Baseline:
    """From a calibration's folder, either file in it, or a result."""
    result = baseline if isinstance(baseline, Result) else _read(Path(baseline))
    if result.check:
        raise InputError("The baseline is itself a quick check", _REMEDY)
    if result.bits == 1 or result.state_count:
        raise InputError(
            "Checking and tracking need shifters of two or more whole bits",
            "Use `arraycal calibrate --baseline` for this array",
        )
    if mostly_unresolved([(e.status, e.correction_state) for e in result.elements]):
        raise InputError(
            "Most of the baseline's elements are unresolved, so there is nothing to check against",
            "Calibrate the array again, with a stronger source or more [--average]",
        )
    kept, calibration = evidence_of(result), Calibration.of_result(result)
    run, model = kept.run, kept.model
    if kept.file and not model:
        run, model = _run_beside(kept.file, result), load_model(kept.file, result)
        if run and not model:
            model = _solved_again(kept.file.with_name(RUN_NAME), calibration)
    stored = reference_of(run) if run else None
    reference = stored.readings() if stored else None
    return Baseline(result, replace(calibration, model=model, reference=reference), run)


def check_same_array(then: Baseline, now: Run, force: bool) -> None:
    elements, bits = len(then.result.elements), then.result.bits
    if (elements, bits) != (len(now.beam), now.bits):
        raise InputError(
            f"The baseline has {elements:,} elements of {bits} bits, and this array "
            f"{len(now.beam):,} of {now.bits}",
            "Give [--baseline] a calibration of this array",
        )
    if not force:
        check_same_board("The baseline", identity_of(then.source), identity_of(now.source))


def _read(path: Path) -> Result:
    if path.is_dir() and not (path / RESULT_NAME).exists():
        if not (path / RUN_NAME).exists():
            raise InputError(f"{path} holds neither {RESULT_NAME} nor {RUN_NAME}", _REMEDY)
        path /= RUN_NAME
    if path.suffix != ".jsonl":
        return load_result(path)
    solved = solve(path)
    if not isinstance(solved, Result):
        raise InputError(f"{path} is of a band, and a check is of one frequency", _REMEDY)
    return with_evidence(solved, file=path.absolute())


def _run_beside(file: Path, result: Result) -> Run | None:
    run = read_run(file.with_name(RUN_NAME)) if file.with_name(RUN_NAME).is_file() else None
    # A later `solve` may have written the result of other readings beside this run.
    own = (result.measured_at, len(result.elements), result.bits)
    is_own = run and (run.started_at, len(run.beam), run.bits) == own and len(run.band_hz) <= 1
    return run if is_own else None


def _solved_again(run_file: Path, saved: Calibration) -> FittedModel | None:
    """Releases 1.0 and 1.1 did not save the fitted terms, but their readings give them."""
    with contextlib.suppress(InputError):
        again = solve(run_file)
        if isinstance(again, Result) and (model := evidence_of(again).model):
            rotation = np.vdot(Calibration.of_result(again).phasors, saved.phasors)
            return replace(model, own_errors=None).rotated(np.exp(1j * np.angle(rotation)))
    return None
