"""`arraycal compare`: how an array changed over two or many results."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.options import LayoutOptions, StatusOptions
from arraycal._values.words import number
from arraycal.cli._groups import GROUP, add_command, flag, thresholds_from
from arraycal.cli._output import (
    FLAGGED,
    MOST_ROWS,
    JsonFlag,
    example,
    show,
    show_json,
    show_table,
    warn,
)

if TYPE_CHECKING:
    from arraycal._diagnosis.compare import Comparison


def register(app: typer.Typer) -> None:
    add_command(app, _compare, example("arraycal compare march april may --drift-deg 5"), "compare")


def _compare(
    results: Annotated[
        list[Path], typer.Argument(help="Two or more result.json files, or folders that hold them.")
    ],
    date: Annotated[
        list[str] | None,
        typer.Option(help="When each was measured, such as 2025-03-01; give one for each result."),
    ] = None,
    drift_db: Annotated[
        float | None, typer.Option(help="The tolerance in amplitude. Default: 1.")
    ] = None,
    drift_deg: Annotated[
        float | None, typer.Option(help="The tolerance in phase. Default: 10.")
    ] = None,
    thresholds: Annotated[Path | None, flag(StatusOptions, "thresholds")] = None,
    layout: LayoutOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Show how each element changed between results.

    The oldest result is the baseline; without dates, the first given.
    Exits with 1 if any element is not ok in the newest.
    """
    from arraycal._workflows.compare import compare

    limits = thresholds_from(thresholds, drift_db=drift_db, drift_deg=drift_deg)
    comparison = compare(results, thresholds=limits, dates=date or None, **layout)
    paths = [results[index] for index in comparison.order]
    if as_json:
        runs = zip(paths, comparison.measured_at, comparison.common_db, strict=True)
        show_json(
            {
                "format": "arraycal-comparison/1",
                "healthy": comparison.healthy,
                "warnings": comparison.warnings,
                "results": [{"path": p, "measured_at": at, "common_db": db} for p, at, db in runs],
                "elements": [asdict(element) for element in comparison.elements],
            }
        )
    else:
        _show(comparison, paths)
    warn(comparison.warnings)
    if not comparison.healthy:
        raise typer.Exit(FLAGGED)


def _show(comparison: "Comparison", paths: list[Path]) -> None:
    from arraycal._report.summary import tally
    from arraycal._values.words import name_elements
    from arraycal.cli._show_result import show_findings, show_line

    elements = comparison.elements
    show(tally(elements))
    show_findings(elements)
    fine = [element for element in elements if element.status == "ok"]
    # A first result that had no baseline calls the faint elements of a healthy array weak.
    recovered = [
        e.element
        for e in fine
        if e.statuses[0] in ("dead", "stuck_bit") or {*e.statuses[1:]} != {"ok"}
    ]
    moving = [element.element for element in fine if element.trending and len(paths) > 2]
    faint = [element.element for element in fine if element.statuses[0] == "weak"]
    for title, labels in (
        ("Flagged before, ok now", recovered),
        ("Weak in the baseline, and unchanged", faint),
        ("Still ok, but moving", moving),
    ):
        if labels:
            show_line(f"{title}: {name_elements(labels)}.")
            show()
    runs = (
        [
            str(path),
            comparison.measured_at[step] or "-",
            number(comparison.common_db[step]),
            f"{sum(e.statuses[step] != 'ok' for e in elements):,}" if step else "baseline",
        ]
        for step, path in enumerate(paths)
    )
    show_table("", ["Result", "Measured", "Whole array, dB", "Flagged"], runs, left=(0, 1))
    _show_elements(comparison)


def _show_elements(comparison: "Comparison") -> None:
    from arraycal._report.tables import change_rows

    title = "Change from the baseline"
    if (count := len(comparison.elements)) > MOST_ROWS:
        title += f": the {MOST_ROWS} most notable of {count:,} (--json gives all)"
    show_table(title, *change_rows(comparison, MOST_ROWS), left=(0, 1))
