"""How `calibrate`, `check` and `solve` end, and the phase sign that two of them take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from arraycal._values.errors import InputError
from arraycal.cli._output import FLAGGED, show, show_json

if TYPE_CHECKING:
    from arraycal._values.result import Result
    from arraycal._values.results import Results

PhaseSignOption = Annotated[
    int | None,
    typer.Option(
        "--phase-sign",
        metavar="1|-1",
        help="-1 if the shifters lag as the state rises.  [default: as measured, or 1]",
        rich_help_panel="Analysis",
    ),
]


def sign_from(option: int | None) -> Literal[1, -1] | None:
    if option not in (None, 1, -1):
        raise InputError(f"--phase-sign is {option}", "Give 1, or -1 for shifters that lag")
    return None if option is None else 1 if option == 1 else -1


def present(result: "Result | Results", as_json: bool, folder: Path | None) -> None:
    from arraycal._formats.result import result_document
    from arraycal._formats.results import results_document
    from arraycal._values.results import Results

    if as_json:
        show_json(
            results_document(result) if isinstance(result, Results) else result_document(result)
        )
        return
    from arraycal.cli._show_result import show_result
    from arraycal.cli._show_results import show_results

    if isinstance(result, Results):
        show_results(result)
    else:
        show_result(result)
    if folder is None:
        show("Nothing was saved. --out DIR writes the result, the corrections and a report.")
    else:
        show(f"The report is {folder / 'report.html'}, beside the result and the corrections.")


def conclude(result: "Result | Results", as_json: bool, folder: Path | None) -> None:
    present(result, as_json, folder)
    if not result.healthy:
        raise typer.Exit(FLAGGED)
