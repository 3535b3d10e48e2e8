"""Several results as JSON, in the place of one: each is a whole result document."""

from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from arraycal._formats.document import check_format, validated
from arraycal._formats.result import REMEDY, read_result_file, result_document, result_of
from arraycal._tables.write import json_text, write_atomic
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.result import Result
from arraycal._values.results import Results, is_thermal

Saved: TypeAlias = Result | Results | str | PathLike[str]

_VERSION = 1
_AT_ONE = "Take one log's result, or give [--temperature-c] to `arraycal correct`"


def results_document(results: Results) -> dict[str, object]:
    """The results as plain JSON values."""
    document: dict[str, object] = {
        "format": f"arraycal-results/{_VERSION}",
        "healthy": results.healthy,
        "warnings": list(results.warnings),
    }
    if results.band_gain_db is not None:
        document["frequency_hz"] = [result.frequency_hz for result in results.results]
        document["band_gain_db"] = list(results.band_gain_db)
    elif is_thermal(results):
        document["temperature_c"] = [result.temperature_c for result in results.results]
    elif results.elements:
        document["spacing_wavelengths"] = results.spacing_wavelengths
        document["steering"] = results.steering and asdict(results.steering)
    if results.elements:
        document["elements"] = [asdict(element) for element in results.elements]
    if results.unreadable:
        document["unreadable"] = [asdict(each) for each in results.unreadable]
    return document | {"results": [result_document(result) for result in results.results]}


@public
def save_results(results: Results, path: str | PathLike[str]) -> None:
    """Write several results as one JSON file.

    Parameters
    ----------
    results
        The results.
    path
        The file, which is replaced in one step.

    Examples
    --------
    ::

        save_results(results, "oven.json")
    """
    write_atomic(Path(path), json_text(results_document(results)))


@public
def load_results(path: str | PathLike[str]) -> Results:
    """Read several results that were saved together.

    Parameters
    ----------
    path
        Their JSON file, or a folder that holds result.json.

    Returns
    -------
    Results
        The results as they were saved.

    Examples
    --------
    ::

        oven = load_results("oven")
    """
    return _results_of(*read_result_file(path))


def load_either(path: str | PathLike[str]) -> Result | Results:
    document, file = read_result_file(path)
    is_several = str(document.get("format")).startswith("arraycal-results/")
    return _results_of(document, file) if is_several else result_of(document, file)


def load_one(given: Saved, frequency_hz: float | None = None) -> Result:
    """A lone result or its file, or that of a band which is nearest `frequency_hz`."""
    if isinstance(given, str | PathLike):
        document, file = read_result_file(given)
        if isinstance(document.get("temperature_c"), list):
            raise InputError(f"{file} holds the results of several temperatures", _AT_ONE)
        if frequency_hz is None or "band_gain_db" not in document:
            return result_of(document, file)
        given = _results_of(document, file)
    if isinstance(given, Result):
        return given
    if is_thermal(given):
        raise InputError("These are the results of several temperatures", _AT_ONE)
    if frequency_hz is None:
        raise InputError(
            "These are several results, and one is needed",
            "Take one from their `results`, or of a band with `at(frequency_hz)`",
        )
    return given.at(frequency_hz)


def _results_of(document: dict[str, Any], file: Path) -> Results:
    check_format(document, file, "results", _VERSION, REMEDY)
    parts = document.get("results")
    if not (isinstance(parts, list) and parts):
        raise InputError(f"{file} is damaged: it holds no results", REMEDY)
    each = tuple(result_of(part, file) for part in parts)
    results = replace(validated(Results, document | {"results": ()}, file, REMEDY), results=each)
    gains = results.band_gain_db
    if gains is not None and (len(gains) != len(each) or not all(r.frequency_hz for r in each)):
        raise InputError(f"{file} is damaged: it lacks a frequency, or the gain at one", REMEDY)
    if is_thermal(results) and not _spans_temperatures(results):
        raise InputError(f"{file} is damaged: it lacks a temperature, or an element", REMEDY)
    return results


def _spans_temperatures(results: Results) -> bool:
    found = {result.temperature_c for result in results.results}
    counts = {len(results.elements), *(len(result.elements) for result in results.results)}
    return None not in found and len(found) > 1 and len(counts) == 1
