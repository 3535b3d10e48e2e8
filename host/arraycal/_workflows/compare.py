"""`compare`: how an array changed over two or many results."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

from arraycal._diagnosis.compare import Comparison, check_count
from arraycal._diagnosis.compare import compare as compare_loaded
from arraycal._formats.results import load_one
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.result import Result
from arraycal._values.thresholds import DEFAULT_THRESHOLDS, Thresholds


@public
def compare(
    results: Sequence[Result | str | PathLike[str]],
    *,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    dates: Sequence[str] | None = None,
) -> Comparison:
    """Judge each result of an array against the oldest.

    Parameters
    ----------
    results
        Each is a `Result`, its file, or the folder that holds that file. Without dates, the order
        given is kept.
    thresholds
        The limits for the statuses.
    dates
        When each was measured, such as "2025-03-01", in place of its own `measured_at`.

    Returns
    -------
    Comparison
        The history of each element.

    Examples
    --------
    ::

        history = compare(["monday", "friday"])
    """
    check_count(len(results))
    if dates is not None and len(dates) != len(results):
        raise InputError(
            f"{len(results)} results need {len(results)} dates, not {len(dates)}",
            "Give [--date] once for each result, in the same order",
        )
    loaded = [load_one(each) for each in results]
    if dates is not None:
        pairs = zip(loaded, dates, strict=True)
        loaded = [replace(each, measured_at=str(date)) for each, date in pairs]
    return compare_loaded(loaded, thresholds=thresholds)
