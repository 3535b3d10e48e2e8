"""The host's side of the controller's optional self-test."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, fields
from typing import Any

from arraycal._sources.link.device import Device
from arraycal._sources.link.errors import Refused
from arraycal._values.errors import LinkError
from arraycal_protocol import table_check
from arraycal_protocol._health import ELEMENT, HEAD, HEALTH, STATUSES

_PAUSE_S = 0.05
_UNKNOWN_CDEG = 18_000
_FEWEST, _MOST = 3, 1024

_SOURCE = "Check that the calibration source is on and at its usual level"
TROUBLES = {
    "clipped": (
        "The readings were outside the detector's range",
        f"{_SOURCE}, so that the co-phased array stays inside that range",
    ),
    "no_response": (
        "Too few elements moved the power by more than the noise",
        f"{_SOURCE} and reaches the detector only through the array, or store a baseline with a "
        "higher --average",
    ),
    "no_agreement": (
        "Too many elements changed to tell which, or the source is too weak or unsteady",
        "Run `arraycal calibrate`, then store a new baseline",
    ),
    "interrupted": ("The self-test gave way to another request", "Start it again"),
    "driver_failed": (
        "A shifter or the detector failed during the self-test",
        "Check their power and wiring; `arraycal status` says whether the shifters hold the beam",
    ),
    "crashed": (
        "The controller raised an exception during the self-test, and put the beam back",
        "Check that the board has the memory for this many elements",
    ),
    "storage_failed": (
        "The controller could not store the result, so the earlier one stays",
        "Check that the board's file system is not full or read-only",
    ),
}


@dataclass(frozen=True)
class Settings:
    """How a baseline and its checks are measured and judged, in the units of the wire."""

    settle_us: int = 100
    average: int = 1
    drift_cdb: int = 100
    drift_cdeg: int = 1000
    weak_cdb: int = 1000


@dataclass(frozen=True)
class ElementHealth:
    """`faults` counts the checks since the baseline that found one. None is not known."""

    element: int
    status: str
    stuck_bits: tuple[int, ...]
    amplitude_db: float | None
    phase_deg: float | None
    change_db: float | None
    change_deg: float | None
    sigma_deg: float | None
    faults: int


@dataclass(frozen=True)
class Health:
    """The record of the last check, or of the baseline itself if `checks` is 0."""

    checks: int
    outcome: str
    level_change_db: float | None
    elements: list[ElementHealth]


@dataclass(frozen=True)
class Report:
    """What a controller knows. `age_s` is the record's age; unless `since_boot`, its least age."""

    outcome: str
    baseline: int
    settings: Settings | None
    at_boot: bool
    period_s: int
    age_s: int
    since_boot: bool
    health: Health | None


def check_size(device: Device) -> None:
    if not _FEWEST <= device.elements <= _MOST:
        raise LinkError(
            f"The self-test takes {_FEWEST} to {_MOST:,} elements, not {device.elements:,}",
            "Use `arraycal check` for this array",
        )


def store_reference(device: Device, reference: bytes) -> None:
    """Make a quick check's reference the baseline. If that fails, the earlier one stays."""
    whole, offset = {"size": len(reference), "check": table_check(reference)}, 0

    def part(size: int) -> dict[str, Any]:
        return whole | {"offset": offset, "data": reference[offset : offset + size]}

    def send() -> None:
        nonlocal offset
        offset = 0
        while offset < len(reference):
            offset += device.session.request_part("selftest_reference", part)[1]

    try:
        device.through_resets(send)
    except Refused as refusal:
        if refusal.error != "unknown_message":
            raise
        raise LinkError(
            "This controller's firmware has no quick check",
            "Update the firmware with `arraycal firmware`",
        ) from refusal


def store_baseline(
    device: Device, settings: Settings, progress: Callable[[int, int], None] | None = None
) -> Report:
    """Measure and store a baseline. If that fails, the earlier one stays."""
    check_size(device)
    outcome = _run(device, "selftest_baseline", asdict(settings), progress)
    if outcome != "done":
        raise _trouble(outcome)
    return read_report(device)


def check(device: Device, progress: Callable[[int, int], None] | None = None) -> Report:
    outcome = _run(device, "selftest_check", {}, progress)
    if outcome not in ("done", "clipped", "no_response", "no_agreement"):
        raise _trouble(outcome)
    return read_report(device)


def set_schedule(device: Device, *, at_boot: bool, period_s: int) -> None:
    with _explained():
        device.request("selftest_schedule", at_boot=int(at_boot), period_s=period_s)


def read_report(device: Device) -> Report:
    with _explained():
        record, status = device.through_resets(lambda: _read_record(device))
    settings = Settings(*(status[field.name] for field in fields(Settings)))
    return Report(
        outcome=str(status["outcome"]),
        baseline=status["baseline"],
        settings=settings if status["baseline"] else None,
        at_boot=bool(status["at_boot"]),
        period_s=status["period_s"],
        age_s=status["age_s"],
        since_boot=bool(status["since_boot"]),
        health=decode_health(record) if record else None,
    )


def decode_health(record: bytes) -> Health:
    parsed = HEALTH.parse(record)
    outcome = str(parsed.head.outcome)
    level_db = parsed.head.level_cdb / 100 if outcome == "done" else None
    elements = [_element(number, each) for number, each in enumerate(parsed.elements)]
    return Health(parsed.head.checks, outcome, level_db, elements)


def _element(number: int, slots: Any) -> ElementHealth:
    status = dict(enumerate(STATUSES)).get(slots.verdict & 7, "unresolved")
    stuck_bits = (slots.verdict >> 3 & 7,) if status == "stuck_bit" else ()
    names = ("amplitude_cdb", "phase_cdeg", "change_cdb", "change_cdeg", "sigma_cdeg")
    is_known = slots.sigma_cdeg < _UNKNOWN_CDEG
    amplitude, phase, gain, shift, sigma = (slots[n] / 100 if is_known else None for n in names)
    faults = slots.verdict >> 6
    return ElementHealth(number, status, stuck_bits, amplitude, phase, gain, shift, sigma, faults)


def _run(
    device: Device, name: str, request: dict[str, int], progress: Callable[[int, int], None] | None
) -> str:
    session, report = device.session, progress or (lambda *_: None)

    def start_and_wait() -> str:
        session.request(name, request)
        status = session.request("selftest_status", {})
        report(0, status["count"])
        while status["outcome"] == "running":
            session.port.pause(_PAUSE_S)
            status = session.request("selftest_status", {})
            report(status["taken"], status["count"])
        return str(status["outcome"])

    with _explained():
        return device.through_resets(start_and_wait)


def _read_record(device: Device) -> tuple[bytes, dict[str, Any]]:
    """The whole of one record, though a scheduled check may replace it meanwhile."""
    session, size = device.session, HEAD.sizeof() + device.elements * ELEMENT.sizeof()
    record, generation = b"", None
    while len(record) < size:
        wanted = {"offset": len(record), "count": min(session.data_size, size - len(record))}
        try:
            reply = session.request("selftest_read", wanted)
        except Refused as refusal:
            if refusal.error != "no_table":
                raise
            record = b""
            break
        if not 0 < len(reply["data"]) <= wanted["count"]:
            raise Refused("selftest_read", "bad_length")
        is_same = not record or reply["generation"] == generation
        record, generation = record + reply["data"] if is_same else b"", reply["generation"]
    return record, session.request("selftest_status", {})


def _trouble(outcome: str) -> LinkError:
    unknown = (f"The self-test ended as '{outcome}'", "Upgrade arraycal to learn why")
    return LinkError(*TROUBLES.get(outcome, unknown))


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Refused as refusal:
        if refusal.error == "unknown_message":
            raise LinkError(
                "This controller has no self-test",
                "Give its Controller `modules=[SelfTest()]` in the board file, and copy that "
                "with `arraycal firmware --port`",
            ) from refusal
        if refusal.error == "no_table":
            raise LinkError(
                "The controller has no baseline to compare with",
                "Store one while the array is healthy: `arraycal selftest baseline`",
            ) from refusal
        raise
