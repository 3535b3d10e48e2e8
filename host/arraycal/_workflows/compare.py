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
from arraycal._workflows.layout import PositionsGiven, positions_of


@public
def compare(
    results: Sequence[Result | str | PathLike[str]],
    *,
    thresholds: Thresholds = DEFAULT_THRESHOLDS,
    dates: Sequence[str] | None = None,
    positions: PositionsGiven | None = None,
    frequency_hz: float | None = None,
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
    positions
        Each element's x, y and z in wavelengths, or a file of them. With these, a tilt of the whole
        array is reported, and the elements are judged on what is left.
    frequency_hz
        For positions that are lengths, or to take one frequency of each band.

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
    loaded = [load_one(each, frequency_hz) for each in results]
    if dates is not None:
        pairs = zip(loaded, dates, strict=True)
        loaded = [replace(each, measured_at=str(date)) for each, date in pairs]
    labels = [element.element for element in loaded[0].elements]
    layout = positions_of(positions, labels, frequency_hz or loaded[0].frequency_hz)
    return compare_loaded(loaded, thresholds=thresholds, positions=layout)
