"""Logs that each give a result: separate ones, directions, temperatures or frequencies."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arraycal._beams.correct import correct
from arraycal._fit.channels import fit_band, fit_separately
from arraycal._formats.corrections import remove_corrections, save_corrections
from arraycal._formats.result import RESULT_NAME, save_result
from arraycal._formats.results import save_results
from arraycal._tables.write import csv_text, write_atomic
from arraycal._values.calibration import Calibration
from arraycal._values.geometry import checked_positions
from arraycal._values.joining import named_warnings
from arraycal._values.readings import Readings
from arraycal._values.result import Result
from arraycal._values.results import Delay, Results, Unreadable, title_of
from arraycal._values.thresholds import has_limits
from arraycal._workflows.across import across_band, across_directions, across_temperature
from arraycal._workflows.analysis import Analysis
from arraycal._workflows.logs import Kind
from arraycal._workflows.phases import fitted

LAYOUT_NAME = "corrected-positions.csv"
SUMMARY_NAME = "summary.csv"
_MOST_POOLED = 32  # more separate logs are a lot of different units, whose shifters are their own
BY_FREQUENCY_NAME = "corrections-by-frequency.csv"


def solve_several(
    kind: Kind,
    logs: Sequence[Readings],
    analysis: Analysis,
    progress: Callable[[str, int, int], object] | None,
    unreadable: Sequence[Unreadable] = (),
) -> Results:
    is_lot = kind == "separate" and (len(logs) > _MOST_POOLED or has_limits(analysis.thresholds))
    is_apart = is_lot or kind == "conditions" or analysis.estimator != "fit"
    analysis = replace(analysis, is_acceptance=kind == "separate")
    analyses = [analysis.for_log(log, at, len(logs)) for at, log in enumerate(logs)]
    tables = [each.shifter_table for each in analyses if each.shifter_table is not None]
    title, report = "frequencies" if kind == "band" else "logs", progress or (lambda *_: None)

    def fit(these: Sequence[Readings]) -> Iterator[Calibration]:
        options: dict[str, Any] = {
            "state_tables": analysis.wants_tables(these[0]),
            "phase_sign": analysis.stated_sign(these[0]),
        }
        is_one_table = all(np.array_equal(table, tables[0]) for table in tables)
        found: Iterator[Calibration]
        if is_apart or not (kind == "band" or is_one_table):
            found = (each.estimate(log) for each, log in zip(analyses, these, strict=True))
        elif kind == "band":
            found = fit_band(these, shifter_tables=tables or None, **options)
        else:
            table = tables[0] if tables else None
            found = fit_separately(these, shifter_table=table, **options)
        report(title, 0, len(these))
        for done, fields in enumerate(found, 1):
            report(title, done, len(these))
            yield fields

    logs, found = fitted(logs, fit, analysis.estimator)
    # The shifters rotate one way, whether or not every log shows it.
    sign = int(np.sign(sum(fields.phase_sign or 0 for fields in found))) or None
    solved = []
    for each, log, fields in zip(analyses, logs, found, strict=True):
        signed = replace(fields, phase_sign=(fields.phase_sign if is_apart else None) or sign)
        one = each.judged(log, signed, None)
        name = None if kind == "band" else log.name
        result = replace(one.result, log=name, direction_deg=log.direction_deg)
        solved.append(replace(one, result=result))
    if kind == "band":
        results = across_band(solved)
    elif kind == "directions":
        results = across_directions(solved, analysis.layout)
    elif kind == "temperatures":
        results = across_temperature(solved, analysis.thresholds)
    else:
        results = Results(tuple(each.result for each in solved), unreadable=tuple(unreadable))
    own = named_warnings([(title_of(result), result.warnings) for result in results.results])
    return replace(results, warnings=results.warnings + own)


def with_run(results: Results, middle: Result) -> Results:
    """A band's results with what its run showed, which it judged at the middle frequency."""
    each = list(results.results)
    at = len(each) // 2
    added = tuple(warning for warning in middle.warnings if warning not in each[at].warnings)
    if middle.gain and middle.gain.applied:
        added += (f"The corrections that are in place are those for {title_of(middle)}.",)
    each = [replace(r, measured_at=middle.measured_at, controller=middle.controller) for r in each]
    each[at] = middle
    return replace(results, results=tuple(each), warnings=results.warnings + added)


def write_several(out: str | PathLike[str], results: Results, positions: ArrayLike | None) -> None:
    """Write result.json and report.html, with a band's corrections or a folder for each log."""
    from arraycal._report import lot
    from arraycal._report.several import render_results  # matplotlib is slow to import

    folder = Path(out)
    save_results(results, folder / RESULT_NAME)
    if results.band_gain_db is not None:
        _write_band(folder, results)
    else:
        remove_corrections(folder)  # an earlier result's would pass for these
        for number, result in enumerate(results.results, 1):
            stem = re.sub(r"[^\w+-]+", "-", re.sub(r"\.[a-z]\w*$", "", Path(result.log or "").name))
            own = folder / f"{number:0{len(str(len(results.results)))}}-{stem[:60]}"
            save_result(result, own / RESULT_NAME)
            save_corrections(result.corrections or correct(result), own)
    if lot.is_lot(results):
        write_atomic(folder / SUMMARY_NAME, csv_text(*lot.summary_rows(results)))
    if results.steering and results.steering.channel_map and positions is not None:
        places = checked_positions(positions, len(results.elements))
        rows = zip(
            results.results[0].elements, places[list(results.steering.channel_map)], strict=True
        )
        header = ["element", *(f"{axis}_wavelengths" for axis in "xyz")]
        write_atomic(folder / LAYOUT_NAME, csv_text(header, ([e.element, *p] for e, p in rows)))
    write_atomic(folder / "report.html", render_results(results))


def _write_band(folder: Path, results: Results) -> None:
    middle = len(results.results) // 2
    corrections = correct(results.results[middle], max_trim=0)
    states = [each.correction_state for each in results.elements if isinstance(each, Delay)]
    settings = zip(corrections.elements, states, strict=True)
    for_band = replace(
        corrections,
        elements=tuple(replace(setting, state=state) for setting, state in settings),
        gain_db=results.band_gain_db[middle] if results.band_gain_db else None,
        warnings=(
            "These states are the best for the band, at full gain. gain_db is at its middle.",
        ),
    )
    save_corrections(for_band, folder)
    has_trims = any(result.corrections for result in results.results)
    names = ["element", "status", "state", *(["trim"] if has_trims else [])]
    rows = (
        [result.frequency_hz, *(getattr(setting, name) for name in names)]
        for result in results.results
        for setting in (result.corrections or correct(result, max_trim=0)).elements
    )
    write_atomic(folder / BY_FREQUENCY_NAME, csv_text(["frequency_hz", *names], rows))
