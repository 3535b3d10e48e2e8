"""A lot of units in words and figures: each one's verdict and reasons, the yield and the spread."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from arraycal._report import summary
from arraycal._report.tables import Rows
from arraycal._values.result import Result
from arraycal._values.results import Results, title_of
from arraycal._values.types import Floats
from arraycal._values.words import number

Verdict = Literal["fail", "undecided", "pass"]
_WORST_FIRST: tuple[Verdict, ...] = ("fail", "undecided", "pass")


def _over_elements(
    name: str, pick: Callable[[list[float]], float]
) -> Callable[[Result], float | None]:
    def figure(result: Result) -> float | None:
        values = [getattr(e, name) for e in result.elements if e.status != "dead"]
        values = [value for value in values if value is not None]
        return pick(values) if values else None

    return figure


def _largest(values: list[float]) -> float:
    return max(map(abs, values))


# By its column in summary.csv: each figure's caption, and how it is found.
FIGURES: dict[str, tuple[str, Callable[[Result], float | None]]] = {
    "reference_dbm": ("Median element, dBm", lambda r: r.reference_dbm),
    "level_change_db": (
        "Level against the baseline, dB",
        lambda r: r.level.change_db if r.level else None,
    ),
    "weakest_db": ("Weakest live element, dB", _over_elements("amplitude_db", min)),
    "largest_change_db": ("Largest change, dB", _over_elements("change_db", _largest)),
    "largest_change_deg": ("Largest change, degrees", _over_elements("change_deg", _largest)),
    "worst_state_db": ("Worst state, dB", _over_elements("worst_state_db", max)),
    "worst_state_deg": ("Worst state, degrees", _over_elements("worst_state_deg", max)),
    "largest_sigma_deg": ("Largest error bar, degrees", _over_elements("sigma_deg", max)),
    "gain_db": ("Gain once corrected, dB", lambda r: r.gain.after_db if r.gain else None),
}


@dataclass(frozen=True)
class Unit:
    """`result` is None if its file could not be read."""

    name: str
    verdict: Verdict
    reasons: str
    more_readings: int | None = None
    result: Result | None = None


def is_lot(results: Results) -> bool:
    """Whether the results only stand side by side, with nothing that they show together."""
    has_directions = len({result.direction_deg for result in results.results}) > 1
    return not (results.elements or has_directions)


def units(results: Results) -> list[Unit]:
    """In the order given."""
    found = list(map(_unit, results.results))
    for each in sorted(results.unreadable, key=lambda each: each.place):
        found.insert(each.place, Unit(each.log, "fail", f"Unreadable: {each.reason}"))
    return found


def not_passed(results: Results) -> list[Unit]:
    """Every one, with those that fail first."""
    flagged = (unit for unit in units(results) if unit.verdict != "pass")
    return sorted(flagged, key=lambda unit: _WORST_FIRST.index(unit.verdict))


def yield_line(results: Results) -> str:
    verdicts = [unit.verdict for unit in units(results)]
    failed, undecided, passed = map(verdicts.count, _WORST_FIRST)
    return (
        f"Yield: {passed:,} of {len(verdicts):,} ({100 * passed / len(verdicts):.1f} %). "
        f"Failed: {failed:,}. Undecided: {undecided:,}."
    )


def summary_rows(results: Results) -> tuple[list[str], list[list[object]]]:
    """Those of summary.csv."""
    rows: list[list[object]] = []
    for unit in units(results):
        figures = (find(unit.result) if unit.result else None for _, find in FIGURES.values())
        rounded = [None if each is None else round(each, 3) for each in figures]
        rows.append([unit.name, unit.verdict, unit.reasons, unit.more_readings, *rounded])
    return ["unit", "verdict", "reasons", "more_readings", *FIGURES], rows


def spreads(results: Results) -> dict[str, Floats]:
    """By caption, each figure of the units that have it."""
    found = {
        caption: np.array(list(map(find, results.results)), dtype=float)
        for caption, find in FIGURES.values()
    }
    return {
        name: each[np.isfinite(each)] for name, each in found.items() if np.isfinite(each).any()
    }


def spread_table(results: Results) -> Rows:
    header = ["Figure", "Least", "5 %", "Median", "95 %", "Most", "Standard deviation"]
    return header, [
        [name, *(number(n, 2) for n in (*np.quantile(each, [0, 0.05, 0.5, 0.95, 1]), each.std()))]
        for name, each in spreads(results).items()
    ]


def _unit(result: Result) -> Unit:
    if result.healthy:
        return Unit(title_of(result), "pass", "", None, result)
    level = result.level
    reasons = [summary.level_line(level)] if level and not level.passed else []
    reasons += [f"{f.status}: {f.elements}. {f.reason}" for f in summary.findings(result.elements)]
    fails = any(element.status not in ("ok", "unresolved") for element in result.elements)
    if fails or (level and level.passed is False):
        return Unit(title_of(result), "fail", " ".join(reasons), None, result)
    needs = [element.more_readings or 0 for element in result.elements]
    needs += [level.more_readings or 0] if level else []
    said = " ".join(reasons) or summary.verdict(result)
    return Unit(title_of(result), "undecided", said, max(needs) or None, result)
