"""Two or many results of one array: each element's change from the first, and its trend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import numpy as np

from arraycal._diagnosis.change import wrap_deg
from arraycal._diagnosis.judge import Diagnosis, judge
from arraycal._diagnosis.matching import match_elements
from arraycal._diagnosis.trims import at_trims, held_trims
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.notebook import columns_of, data_frame, one_line, status_counts
from arraycal._values.result import Result
from arraycal._values.thresholds import (
    DEFAULT_THRESHOLDS,
    Thresholds,
    drift_sigmas,
)
from arraycal._values.types import Floats, Label, Status
from arraycal._values.views import VIEWS
from arraycal._values.words import counted

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_RESULTS = 1000
_LEAST_HOURS = 3  # a daily rate from a shorter span would be mostly noise and warm-up, magnified
_SMALLEST_SIGMA = 1e-6  # keeps the weight of a noiseless result finite


@dataclass(frozen=True)
class History:
    """One element through the results. A number that they cannot give is None.

    `status`, `reason`, the changes and their standard deviations are the last result's, against
    the first. `statuses`, `changes_db` and `changes_deg` have an entry for every result. The rates
    are straight lines through dated results that span three hours or more, and `trending` says if
    the error bars support either.
    """

    element: Label
    status: Status
    reason: str
    change_db: float | None
    change_deg: float | None
    sigma_db: float | None
    sigma_deg: float | None
    db_per_day: float | None
    deg_per_day: float | None
    trending: bool
    statuses: tuple[Status, ...]
    changes_db: tuple[float | None, ...]
    changes_deg: tuple[float | None, ...]


@dataclass(frozen=True)
class Comparison:
    """Results of one array, oldest first, each judged against the first.

    Parameters
    ----------
    elements
        The history of each element.
    order
        Each result's place among the results as they were passed.
    measured_at
        When each result was measured, in ISO 8601.
    common_db
        How far the whole array's level had moved in each. The elements' changes leave this out.
    warnings
        What was noticed that may matter.
    """

    elements: tuple[History, ...]
    order: tuple[int, ...]
    measured_at: tuple[str | None, ...]
    common_db: tuple[float | None, ...]
    warnings: tuple[str, ...]

    @property
    def healthy(self) -> bool:
        """Whether every element is `ok` in the last result."""
        return all(element.status == "ok" for element in self.elements)

    def to_dataframe(self) -> "DataFrame":
        """Give the elements as a table. This needs the `pandas` extra.

        Returns
        -------
        DataFrame
            Each element's last status, change and trend, indexed by its label.
        """
        names = (
            *("element", "status", "change_db", "sigma_db", "change_deg", "sigma_deg"),
            *("db_per_day", "deg_per_day", "trending", "reason"),
        )
        return data_frame(columns_of(self.elements, names), ["element"])

    def __repr__(self) -> str:
        return one_line(
            self,
            f"{counted(len(self.order), 'result')} of {counted(len(self.elements), 'element')}",
            f"{status_counts(element.status for element in self.elements)} in the last",
            self.warnings and counted(len(self.warnings), "warning"),
        )

    def _repr_html_(self) -> str:
        return VIEWS.html(self)


def compare(
    results: Sequence[Result],
    *,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    positions: Floats | None = None,
) -> Comparison:
    """Judge each result against the oldest. Without dates, the order given is kept.

    Any `positions` are in the order of the elements of the first result that is given.
    """
    check_count(len(results))
    order, days = _in_time(results)
    trims = next(filter(None, map(held_trims, results)), None)
    first, *later = (at_trims(results[index], trims) for index in order)
    labels = [element.element for element in first.elements]
    if positions is not None:
        positions = positions[match_elements(labels, first.bits, results[0], "result 1")[0]]
    warnings: list[str] = []
    if len(later) > 1 and not np.ptp(days) > 0:
        warnings.append("The results lack distinct dates, so there are no trends. Give --date.")
    elif len(later) > 1 and 24 * np.ptp(days) < _LEAST_HOURS:
        warnings.append(f"The results span under {_LEAST_HOURS} hours, so there are no trends.")

    start = Calibration.of_result(first)
    # Moves and their errors: results × (dB, degrees) × elements.
    moves = np.full((len(results), 2, len(labels)), np.nan)
    sigmas = moves.copy()
    moves[0, :, start.clear(thresholds.max_sigma_deg)] = 0
    sigmas[0] = start.sigma_db, start.sigma_deg
    diagnoses: list[Diagnosis] = []
    common_db: list[float | None] = [0.0]
    for step, result in enumerate(later, start=1):
        places, noticed = match_elements(labels, first.bits, result, f"result {order[step] + 1}")
        now = Calibration.of_result(result, places)
        diagnosis = judge(now, labels, baseline=first, thresholds=thresholds, positions=positions)
        diagnoses.append(diagnosis)
        warnings += noticed + diagnosis.warnings
        change = diagnosis.change
        common_db.append(change.common_db if change else None)
        if change:
            moves[step], sigmas[step] = change.move, change.sigma
    moves[:, 1] *= first.phase_sign

    # The first result's error is in every change alike, so it must not blur the trend.
    own_sigmas = sigmas.copy()
    own_sigmas[1:] = np.sqrt(np.maximum(sigmas[1:] ** 2 - sigmas[0] ** 2, 0))
    rates, rate_sigmas = _trend(days, _unwrapped(moves), own_sigmas)
    trending = np.abs(rates) > drift_sigmas(thresholds, len(labels)) * rate_sigmas
    last = diagnoses[-1]
    elements = tuple(
        History(
            element=label,
            status=last.statuses[index],
            reason=last.reasons[index],
            change_db=_number(moves[-1, 0, index]),
            change_deg=_number(moves[-1, 1, index]),
            sigma_db=_number(sigmas[-1, 0, index]),
            sigma_deg=_number(sigmas[-1, 1, index]),
            db_per_day=_number(rates[0, index]),
            deg_per_day=_number(rates[1, index]),
            trending=bool(trending[:, index].any()),
            statuses=(first.elements[index].status, *(d.statuses[index] for d in diagnoses)),
            changes_db=tuple(map(_number, moves[:, 0, index])),
            changes_deg=tuple(map(_number, moves[:, 1, index])),
        )
        for index, label in enumerate(labels)
    )
    dates = tuple(results[index].measured_at for index in order)
    return Comparison(elements, order, dates, tuple(common_db), tuple(dict.fromkeys(warnings)))


def check_count(count: int) -> None:
    if not 2 <= count <= MAX_RESULTS:
        raise InputError(
            f"A comparison takes from 2 to {MAX_RESULTS:,} results, not {count:,}",
            "Give the baseline and at least one later result",
        )


def _in_time(results: Sequence[Result]) -> tuple[tuple[int, ...], Floats]:
    """The order of the results, and the day of each in that order; all 0 if any lacks a date."""
    dates = [result.measured_at for result in results if result.measured_at]
    if len(dates) < len(results):
        return tuple(range(len(results))), np.zeros(len(results))
    seconds = np.array([_timestamp_s(date) for date in dates])
    order = np.argsort(seconds, kind="stable")
    return tuple(order.tolist()), (seconds[order] - seconds.min()) / 86_400


def _timestamp_s(date: str) -> float:
    try:
        moment = datetime.fromisoformat(date)
    except ValueError:
        raise InputError(
            f"'{date}' is not a date", "Write it as 2025-03-01 or 2025-03-01T14:30:00Z"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _unwrapped(moves: Floats) -> Floats:
    """Phases that go on past 180 degrees, taking the short way from each result to the next."""
    moves, before = moves.copy(), np.zeros(moves.shape[2])
    for phase in moves[:, 1]:
        phase[:] = before + wrap_deg(phase - before)
        before = np.where(np.isnan(phase), before, phase)
    return moves


def _trend(days: Floats, moves: Floats, sigmas: Floats) -> tuple[Floats, Floats]:
    """The slope of a weighted line along the first axis, and its standard deviation."""
    known = np.isfinite(moves + sigmas)
    weight = np.where(known, np.maximum(sigmas, _SMALLEST_SIGMA) ** -2, 0)
    total = np.where(known.any(axis=0), weight.sum(axis=0), np.nan)
    day, move = days[:, None, None], np.where(known, moves, 0)
    span = np.where(known, day, 0).max(axis=0) - np.where(known, day, np.inf).min(axis=0)
    day, move = (each - np.sum(weight * each, axis=0) / total for each in (day, move))
    leverage = np.where(24 * span >= _LEAST_HOURS, np.sum(weight * day**2, axis=0), np.nan)
    slope = np.sum(weight * day * move, axis=0) / leverage
    # Scatter that the error bars do not explain, such as the weather's, widens the slope's error.
    misfit = np.sum(weight * (move - slope * day) ** 2, axis=0)
    excess = np.maximum(1, misfit / np.maximum(known.sum(axis=0) - 2, 1))
    return slope, np.sqrt(excess / leverage)


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
