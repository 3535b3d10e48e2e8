"""Several results in the terminal: the verdict, each result, then what they show together."""

from arraycal._report import across, lot
from arraycal._values.results import Results
from arraycal.cli._output import MOST_ROWS, show, show_table, warn
from arraycal.cli._show_result import show_line

_MOST_RESULTS = 32  # of more, the flagged are shown, and a sample of the rest


def show_results(results: Results) -> None:
    show(across.verdict(results))
    if lot.is_lot(results):
        for unit in lot.not_passed(results):
            show_line(f"  {unit.verdict.upper()} {unit.name}: {unit.reasons}")
    else:
        for finding in across.findings(results):
            show_line(f"  {finding.status}: {finding.elements}. {finding.reason}")
    show()
    header, rows = across.flagged_first(results, _MOST_RESULTS)
    show_table("", header, rows, left=(0, 1))
    if hidden := len(results.results) - len(rows):
        show(f"The other {hidden:,} are healthy.")
    if results.elements:
        header, rows = across.element_table(results)
        show_table("", header, rows[:MOST_ROWS], left=(0,))
    for line in across.lines(results):
        show_line(line)
    show("--json and --out give every element of every result.")
    warn(results.warnings)
