"""`conform`: the checks in their order, and the array's own beam afterwards."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Unpack

from arraycal._live.opening import PortGiven, open_controller
from arraycal._sources.link import Device, Refused
from arraycal._values.boundary import public
from arraycal._values.errors import LinkError
from arraycal._values.options import PortOptions
from arraycal._workflows.conform import hold, link, runs
from arraycal._workflows.conform.subject import Breach, Subject, Untested, version_judged

_CHECKS = (
    *(link.description, link.damage, link.repeats, link.sessions, link.lengths),
    *(link.banks, link.activation, link.storage, link.storing),
    *(runs.ending, runs.aborting, runs.greeting, runs.silence, runs.busy, runs.limits, runs.log),
    *(runs.sweep_rows, runs.coded_rows, runs.readings, runs.holding, runs.playing),
    *(runs.dithered_rows, hold.holding_on_board),
)
_AS_FOUND = "The array is left with the beam that it had"


@dataclass(frozen=True)
class Finding:
    """How one check ended. `reason` is empty if it passed."""

    name: str
    title: str
    outcome: Literal["passed", "failed", "skipped"]
    reason: str = ""


@dataclass(frozen=True, repr=False)
class Conformance:
    """How a controller did in the checks of `conform`.

    Parameters
    ----------
    controller
        What the controller says of itself.
    checks
        Each has a `name`, a `title`, an `outcome` (`passed`, `failed` or `skipped`) and, unless it
        passed, a `reason`. The last check says whether the array was left with the beam that it
        had.
    """

    controller: Mapping[str, Any]
    checks: tuple[Finding, ...]

    @property
    def conforms(self) -> bool:
        """Whether no check failed."""
        return all(check.outcome != "failed" for check in self.checks)

    def __repr__(self) -> str:
        return f"<Conformance: {tally(self).replace(':', ',')}>"


def tally(found: Conformance) -> str:
    """The version of the protocol that was checked, and how many checks ended in each way."""
    major, minor = version_judged(found.controller["protocol"])
    counts = Counter(check.outcome for check in found.checks).most_common()
    return f"protocol {major}.{minor}: " + ", ".join(f"{count} {end}" for end, count in counts)


@public
def conform(
    port: PortGiven,
    *,
    store: bool = False,
    **options: Unpack[PortOptions],
) -> Conformance:
    """Check any controller against the version of the protocol that it declares.

    The beam moves, and is then put back and read back.

    Parameters
    ----------
    port
        The controller, as for `status`.
    store
        Also write to the storage. The table that the board boots with is then put back too. A table
        cannot be deleted, so a board that had fewer than two is left with more.

    Returns
    -------
    Conformance
        The outcome of each check.

    Examples
    --------
    ::

        failed = [each for each in conform("COM5").checks if each.outcome == "failed"]
    """
    with open_controller(port, options) as device:
        return Conformance(asdict(device.info), _findings(device, store))


def _findings(device: Device, store: bool) -> tuple[Finding, ...]:
    if device.status().state == "playing":
        raise Refused("start", "busy")
    with device.reporting_beam():
        subject = Subject(device)
        try:
            checks = (*_CHECKS, runs.trimming) if device.max_trim else _CHECKS
            findings = [_finding(check, subject, store) for check in checks]
        finally:
            last = _put_back(device)
    return (*findings, last)


def _finding(check: Callable[[Subject], None], subject: Subject, store: bool) -> Finding:
    name, title = check.__name__, check.__doc__ or check.__name__
    if check is link.storing and not store:
        return Finding(name, title, "skipped", "It writes the board's storage: give --store")
    try:
        subject.begin()
        check(subject)
    except Breach as breach:
        return Finding(name, title, "failed", str(breach))
    except Untested as untested:
        return Finding(name, title, "skipped", str(untested))
    return Finding(name, title, "passed")


def _put_back(device: Device) -> Finding:
    try:
        device.recover(abort=True)
        device.verify()
        device.release()
    except LinkError as error:
        return Finding("as_found", _AS_FOUND, "failed", error.cause)
    return Finding("as_found", _AS_FOUND, "passed")
