"""A scenario file: an array, what goes wrong, a command, and the limits on how it ends."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from arraycal_hil._errors import SimulatorError
from arraycal_hil._line import LinkFaults
from arraycal_hil._regression.array import TIMEOUT_S
from arraycal_hil._world.settings import (
    ArraySettings,
    Fault,
    Settings,
    anchored,
    check_fault,
    checked,
    read_toml,
)

FORMAT = "arraycal-scenario/1"
HOST_STOPS = ("ctrl_c", "kill_host")

_STATUS = re.compile(r"ok|weak|dead|drifted|unresolved|stuck_bit( [0-7])+")
_OUR_OPTIONS = ("--port", "--baud", "--json")
# The keys that each kind of event needs, and those that it may have as well.
_EVENT_KEYS = {
    "reset": ({"at_reading"}, set[str]()),
    "unplug": ({"at_reading", "seconds"}, set()),
    "ctrl_c": ({"at_reading"}, set()),
    "kill_host": ({"at_reading"}, set()),
    "exception": ({"at_reading"}, set()),
    "shifter_error": (set[str](), {"at_reading", "count"}),
    "detector_error": (set(), {"at_reading", "count"}),
    "source_off": (set(), {"at_reading"}),
    "detector_stuck": (set(), {"at_reading"}),
    "power_cut": ({"after_bytes"}, set()),
    "garbage": (set(), {"count"}),
    "swap_board": (set(), {"at_reading"}),
    "lost_load": (set(), {"count"}),
    "chip_reset": (set(), {"at_reading"}),
    "unlisted_chip": (set(), set()),
    "report_fails": (set(), set()),
    "port_in_use": (set(), set()),
}
_ADAR1000_EVENTS = ("lost_load", "chip_reset", "unlisted_chip")
QUIRKS = {
    "ignores_activate": "IgnoresActivate",
    "never_restores": "NeverRestores",
    "slow_bus": "SlowBus",
}

Bound = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Beam = tuple[Annotated[int, Field(ge=0, le=255)], ...]


class Event(Settings):
    """Something that happens to the command: at one of its readings, or else before it starts."""

    kind: str
    at_reading: Annotated[int, Field(ge=0)] | None = None
    seconds: float = Field(default=0, gt=0)  # may be infinite
    count: int = Field(default=1, ge=1, le=1 << 20)
    after_bytes: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        if self.kind not in _EVENT_KEYS:
            raise SimulatorError(
                f"There is no event {self.kind!r}", f"Use one of {', '.join(_EVENT_KEYS)}"
            )
        needs, may_have = _EVENT_KEYS[self.kind]
        for key in sorted(needs ^ (self.model_fields_set - may_have - {"kind"})):
            if key in needs:
                raise SimulatorError(f"The {self.kind} event lacks {key}", f"Add {key}")
            raise SimulatorError(f"The {self.kind} event has no {key}", f"Remove {key}")
        return self


class Limits(Settings):
    """How the command must end. docs/regression.md gives each key and its default."""

    exit_status: Literal[0, 1, 2] | None = None
    message: str = ""
    statuses: dict[Annotated[int, Field(ge=0)], str] = Field(default_factory=dict)
    beam: Beam | None = None
    beam_unchanged: bool = False
    min_counters: dict[str, Annotated[int, Field(ge=1)]] = Field(default_factory=dict)
    max_readings: Bound | None = None
    max_sigma_deg: Bound | None = None
    min_gain_won_db: Annotated[float, Field(allow_inf_nan=False)] | None = None
    same_on_replay: bool = False
    hold_state: str = ""
    # The rest need the simulator.
    max_error_db: Bound | None = None
    max_error_deg: Bound | None = None
    max_loss_db: Bound | None = None
    max_drift_deg: Bound | None = None
    beam_after_reset: Beam | None = None
    same_as_undisturbed: bool = False

    @field_validator("statuses")
    @classmethod
    def _are_statuses(cls, statuses: dict[int, str]) -> dict[int, str]:
        for status in statuses.values():
            if not _STATUS.fullmatch(status):
                raise SimulatorError(
                    f"There is no status {status!r}",
                    "Use ok, weak, dead, drifted, unresolved, or stuck_bit with its bit, "
                    'as in "stuck_bit 2"',
                )
        return statuses


class Scenario(Settings):
    """`setup` runs first; then `faults` are planted, and `command` meets the `events`.

    With `unattended_readings`, the controller takes that many by itself before `command`, and the
    events happen during them.
    """

    format: str
    hardware: bool = False
    seed: int = Field(default=0, ge=0)
    timeout_s: float = Field(default=TIMEOUT_S, gt=0, le=7 * 86_400)
    setup: tuple[str | Fault, ...] = ()
    unattended_readings: int = Field(default=0, ge=0)
    command: str = "calibrate"
    array: ArraySettings = ArraySettings()
    faults: tuple[Fault, ...] = ()
    link: LinkFaults | None = None
    quirks: tuple[Literal["ignores_activate", "never_restores", "slow_bus"], ...] = ()
    meter: Literal["single", "continuous", "lagging"] | None = None
    events: tuple[Event, ...] = ()
    limits: Limits = Limits()

    def has_event(self, *kinds: str) -> bool:
        return any(event.kind in kinds for event in self.events)

    @property
    def stops_host(self) -> bool:
        return self.has_event(*HOST_STOPS)

    @property
    def expected_statuses(self) -> dict[int, str]:
        """The status of each element that need not be `ok`."""
        named = {"dead": "dead", "weak": "weak", "drift": "drifted"}
        if self.command.startswith("hold"):
            named["drift"] = "ok"  # it is being taken out
        planted = {
            fault.element: named.get(fault.kind, f"stuck_bit {fault.bit}")
            for fault in self.array.faults + self.faults
        }
        return planted | self.limits.statuses

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        faults = [step for step in (*self.setup, *self.faults) if isinstance(step, Fault)]
        for fault in faults:
            check_fault(fault, self.array)
        for step in self.setup:
            if isinstance(step, str):
                _checked_words(step)
        name = _checked_words(self.command)[0]
        self._check_parts()
        planted = faults or self.array.faults or self.link or self.events
        if self.hardware and (planted or self.quirks or self.meter or self.unattended_readings):
            raise SimulatorError(
                "Faults, link faults and events cannot be planted in a real array",
                "Remove them or `hardware = true`; a known fault goes in limits.statuses",
            )
        if self.stops_host and (
            name != "calibrate" or self.limits.same_on_replay or self.unattended_readings
        ):
            raise SimulatorError(
                "Only `calibrate` can be resumed, and a resumed run cannot be replayed",
                f"Remove the {' and '.join(HOST_STOPS)} events",
            )
        if self.limits.same_as_undisturbed and not (self.link or self.events):
            raise SimulatorError(
                "Nothing disturbs this run",
                "Add [link] or [[events]], or remove same_as_undisturbed",
            )
        return self

    def _check_parts(self) -> None:
        if self.has_event(*_ADAR1000_EVENTS) and self.array.chip != "adar1000":
            raise SimulatorError(
                f"The events {', '.join(_ADAR1000_EVENTS)} befall an ADAR1000",
                'Set chip = "adar1000" under [array]',
            )
        if (
            self.has_event("unlisted_chip")
            and max(self.array.channels or [self.array.elements - 1]) >= 12
        ):
            raise SimulatorError("The select line has no free address", "Use up to 12 channels")
        if "slow_bus" in self.quirks and not self.array.chip:
            raise SimulatorError("There is no bus to be slow", "Set a chip under [array]")


def load_scenario(path: Path) -> Scenario:
    given = read_toml(path)
    if given.get("format") != FORMAT:
        is_newer = re.fullmatch(r"arraycal-scenario/([2-9]|\d\d+)", str(given.get("format")))
        raise SimulatorError(
            f"{path} is not in the format {FORMAT}",
            "Upgrade arraycal" if is_newer else f'Start it with the line format = "{FORMAT}"',
        )
    for table, holds in (("array", ArraySettings), ("link", LinkFaults), ("limits", Limits)):
        keys = given[table] if isinstance(given.get(table), dict) else {}
        for key in keys.keys() & Scenario.model_fields.keys() - holds.model_fields.keys():
            raise SimulatorError(
                f"{path}: {key} has fallen under [{table}]", "Move it before the first [table]"
            )
    if isinstance(given.get("array"), dict):
        given["array"] = anchored(given["array"], path.parent)
    return checked(Scenario, given, path)


def words_of(command: str, here: Path) -> list[str]:
    """A command's words. `{here}` is put in after splitting, so any folder's name is safe."""
    return [word.replace("{here}", str(here)) for word in _checked_words(command)]


def _checked_words(command: str) -> list[str]:
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise SimulatorError(f"Cannot split {command!r}: {error}", "Check its quotes") from error
    is_ours = [word.partition("=")[0] in _OUR_OPTIONS for word in words]
    if not words or words[0] == "arraycal" or any(is_ours):
        raise SimulatorError(
            f"Cannot run {command!r}",
            f"Give what follows `arraycal`, without {', '.join(_OUR_OPTIONS)}: "
            'such as "calibrate --method rev"',
        )
    return words
