"""The result as JSON: what `--json` prints, `--out` saves and `--baseline` reads."""

from collections import Counter
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from arraycal._formats.document import check_format, read_object, validated
from arraycal._tables.write import json_text, write_atomic
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.readings import HIGHEST_HZ
from arraycal._values.result import Element, Result, with_evidence
from arraycal._values.types import COLDEST_C, HOTTEST_C, MAX_BITS, MAX_ELEMENTS, MAX_TRIM, MIN_BITS

RESULT_NAME = "result.json"
_VERSION = 1
_MAX_BYTES = 1 << 29  # room for the largest array's state tables
_LARGEST_DB = 1000  # keeps every power of ten finite
_LARGEST_SIGMA = 1e60
# Written only where they have a value.
_OPTIONAL = (
    "log",
    "frequency_hz",
    "direction_deg",
    "sign_is_measured",
    "state_count",
    "leak_db",
    "leak_deg",
    "state_sigma_deg",
    "temperature_c",
)
_OPTIONAL_OF_ELEMENTS = (
    "expected_db",
    "trim_db",
    "trim_deg",
    "trim_sigma_deg",
    "worst_state_deg",
    "worst_state_db",
    "more_readings",
)
REMEDY = "Give the result.json that `solve` or `calibrate` wrote with [--out, or printed by --json]"


def result_document(result: Result) -> dict[str, object]:
    """The result as plain JSON values."""
    compared = any(element.change_db is not None for element in result.elements)
    document: dict[str, object] = {
        "format": f"arraycal-result/{_VERSION}",
        "healthy": result.healthy,
        "warnings": list(result.warnings),
        "measured_at": result.measured_at,
        "method": result.method,
        "estimator": result.estimator,
        "readings": result.readings,
        "total_readings": result.total_readings,
        "bits": result.bits,
        "phase_sign": result.phase_sign,
        "phase_reference": result.phase_reference,
        "reference_dbm": result.reference_dbm,
        "link": result.link and asdict(result.link),
        "gain": result.gain and asdict(result.gain),
        "bench": asdict(result.bench),
        "tilt_deg": result.tilt_deg,
        "target_met": result.target_met,
        "beam": result.beam and list(result.beam),
        "shifter_db": result.shifter_db and list(result.shifter_db),
        "shifter_deg": result.shifter_deg and list(result.shifter_deg),
    }
    for key in _OPTIONAL:
        if (value := getattr(result, key)) is not None and value is not False:
            document[key] = list(value) if isinstance(value, tuple) else value
    if result.check is not None:
        document["check"] = asdict(result.check) | {"changed": list(result.check.changed)}
    if result.disturbance is not None:
        document["disturbance"] = asdict(result.disturbance)
    if result.overpasses:
        document["overpasses"] = [asdict(each) for each in result.overpasses]
    if result.level is not None:
        document["level"] = asdict(result.level)
    if result.corrections is not None:
        document["corrections"] = asdict(result.corrections)
    if result.controller is not None:
        document["controller"] = result.controller
    document["elements"] = [_element_document(element, compared) for element in result.elements]
    return document


@public
def save_result(result: Result, path: str | PathLike[str]) -> None:
    """Write a result as JSON.

    Parameters
    ----------
    result
        The result.
    path
        The file, which is replaced in one step.

    Examples
    --------
    ::

        save_result(result, "monday.json")
    """
    write_atomic(Path(path), json_text(result_document(result)))


@public
def load_result(path: str | PathLike[str]) -> Result:
    """Read a saved result.

    Parameters
    ----------
    path
        Its JSON file, or a folder that holds result.json.

    Returns
    -------
    Result
        The result as it was saved.

    Examples
    --------
    ::

        result = load_result("monday")
    """
    return result_of(*read_result_file(path))


def read_result_file(path: str | PathLike[str]) -> tuple[dict[str, Any], Path]:
    file = Path(path) / RESULT_NAME if Path(path).is_dir() else Path(path)
    return read_object(file, _MAX_BYTES, REMEDY), file


def result_of(document: Any, file: Path) -> Result:
    if isinstance(document, dict) and str(document.get("format")).startswith("arraycal-results/"):
        raise InputError(
            f"{file} holds several results, and one is needed",
            "Give the folder of one log, which is beside it; of a band, choose a frequency with "
            "`arraycal correct --frequency-hz`. In Python, use load_results",
        )
    check_format(document, file, "result", _VERSION, REMEDY)
    # A noiseless run has an infinite margin, which JSON cannot hold.
    if isinstance(document.get("link"), dict) and None in document["link"].values():
        document["link"] = None
    result = validated(Result, document | {"_evidence": None}, file, REMEDY)
    if flaw := _flaw(result):
        raise InputError(f"{file} is damaged: {flaw}", REMEDY)
    return with_evidence(result, file=file.absolute())


def _element_document(element: Element, compared: bool) -> dict[str, object]:
    absent = [] if compared else ["change_db", "change_deg"]
    if element.state_db is None:
        absent += ["state_db", "state_deg"]
    absent += [key for key in _OPTIONAL_OF_ELEMENTS if getattr(element, key) is None]
    return {
        key: list(value) if isinstance(value, tuple) else value
        for key, value in vars(element).items()
        if key not in absent
    }


def _flaw(result: Result) -> str:
    """What the types alone do not catch; "" if nothing."""
    try:
        TypeAdapter(Result).dump_json(result)
    except ValueError:
        return "it holds text that is not valid Unicode"
    count = len(result.elements)
    if not (2 <= count <= MAX_ELEMENTS and MIN_BITS <= result.bits <= MAX_BITS):
        return f"an array of {count} elements and {result.bits} bits is out of range"
    if result.phase_sign not in (1, -1):
        return "phase_sign is neither 1 nor -1"
    for key in ("reference_dbm", "leak_db", "leak_deg", "state_sigma_deg"):
        if not abs(getattr(result, key) or 0) < _LARGEST_DB:
            return f"{key} is out of range"
    if not COLDEST_C < (result.temperature_c or 0) <= HOTTEST_C:
        return "temperature_c is out of range"
    if result.frequency_hz is not None and not 0 < result.frequency_hz <= HIGHEST_HZ:
        return "frequency_hz is out of range"
    states = range(1 << result.bits if result.state_count is None else result.state_count)
    if not 1 << result.bits >= states.stop > 1 << (result.bits - 1):
        return f"state_count does not suit {result.bits} bits"
    if result.beam is not None and (len(result.beam) != count or set(result.beam) - set(states)):
        return "beam does not hold a state for each element"
    shape = (result.shifter_db, result.shifter_deg)
    if shape != (None, None) and not all(
        part and len(part) == len(states) and all(abs(n) < _LARGEST_DB for n in part)
        for part in shape
    ):
        return "shifter_db and shifter_deg do not hold a number for each state"
    curves = [(e.trim_db, e.trim_deg, e.trim_sigma_deg) for e in result.elements]
    whole = (curve[: 1 if curve[1:] == (None, None) else 3] for curve in curves if any(curve))
    codes = {len(part or ()) for curve in whole for part in curve}
    if len(codes) > 1 or not all(1 < each <= MAX_TRIM + 1 for each in codes):
        return "trim_db, trim_deg and trim_sigma_deg do not hold a number for each code"
    if result.corrections and len(result.corrections.elements) != count:
        return "corrections does not hold a setting for each element"
    label, uses = Counter(str(element.element) for element in result.elements).most_common(1)[0]
    if uses > 1:
        return f"element {label} is there {uses} times"
    for element in result.elements:
        if flaw := _element_flaw(element, result.bits, len(states)):
            return f"element {element.element} has {flaw}"
    return ""


def _element_flaw(element: Element, bits: int, states: int) -> str:
    if not 0 <= (element.correction_state or 0) < states:
        return f"a correction_state that {bits} bits cannot hold"
    if not all(0 <= bit < bits for bit in element.stuck_bits):
        return f"a stuck bit that is not one of its {bits}"
    tables = (element.state_db, element.state_deg)
    if tables != (None, None) and any(len(table or ()) != states for table in tables):
        return f"a state table without {states} entries"
    own = (element.amplitude_db, element.phase_deg, element.change_db, element.change_deg)
    trims = (element.expected_db, *(element.trim_db or ()), *(element.trim_deg or ()))
    bounded = (*own, *trims, *(tables[0] or ()), *(tables[1] or ()))
    if not all(abs(number or 0) < _LARGEST_DB for number in bounded):
        return "an amplitude or phase out of range"
    sigmas = (element.sigma_db, element.sigma_deg, *(element.trim_sigma_deg or ()))
    if not all(0 <= (sigma or 0) < _LARGEST_SIGMA for sigma in sigmas):
        return "a standard deviation out of range"
    return ""
