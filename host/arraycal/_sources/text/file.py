"""The board file, format `arraycal-board/1`: what a board's firmware understands."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from arraycal._sources.meters.levels import power_unit
from arraycal._sources.text.commands import PHASE_FIELDS, TRIM_FIELDS, Command, Values
from arraycal._tables.settings import checked_settings, read_toml
from arraycal._values.errors import InputError, check_version
from arraycal._values.plans import checked_row, checked_states
from arraycal._values.types import MAX_BITS, MAX_ELEMENTS, MAX_TRIM, MIN_BITS, States

FORMAT = 1
VALUE = "{value}"


def _ascii(text: str) -> str:
    """A no-break space that was pasted from a manual looks right, and no firmware takes it."""
    if not text.isascii():
        raise ValueError(f"its character {max(text)!a} is not ASCII")
    return text


Ascii = Annotated[str, Field(max_length=1000), AfterValidator(_ascii)]
Text = Annotated[Ascii, Field(min_length=1)]
Seconds = Annotated[float, Field(ge=0, le=600)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Detector(_Table):
    """The power in `unit` is `offset + scale × value`. Values at or past a limit are clipped."""

    read: Text
    reply: Text = VALUE
    unit: str = "dBm"
    scale: float = 1
    offset: float = 0
    min_value: float | None = None
    max_value: float | None = None

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        power_unit(self.unit)
        if self.unit.lower() == "complex":
            raise InputError("The detector's unit is complex", "Give dBm, dB, mW or W")
        if self.reply.count(VALUE) != 1:
            raise InputError(
                "The detector's reply does not say where the number is",
                f'Put {VALUE} in it once, as in reply = "ADC {VALUE}"',
            )
        if not self.scale:
            raise InputError("The detector's scale is 0", "Give its change of power for each count")
        if self.min_value is not None is not self.max_value and self.min_value >= self.max_value:
            raise InputError("The detector's min_value is not under its max_value", "Swap them")
        return self


class BoardFile(_Table):
    """The keys are described in docs/text-boards.md."""

    format: str = f"arraycal-board/{FORMAT}"
    port: str = Field(min_length=1)
    baud: int = Field(default=115200, gt=0, lt=1 << 31)
    elements: int = Field(ge=2, le=MAX_ELEMENTS)
    bits: int | None = Field(default=None, ge=MIN_BITS, le=MAX_BITS)
    state_count: int | None = Field(default=None, ge=1 << MIN_BITS, le=1 << MAX_BITS)
    first_element: int = Field(default=0, ge=0, le=1 << 16)

    set_state: Text | None = None
    set_states: Text | None = None
    set_trim: Text | None = None
    set_trims: Text | None = None
    separator: Ascii = " "
    max_trim: int = Field(default=0, ge=0, le=MAX_TRIM)
    trim_step_db: float | None = Field(default=None, ge=0.001, le=20)
    latch: Text | None = None
    setup: list[Text] = []

    reply: Text | None = None
    ignore: list[Text] = []
    line_end: Ascii = "\n"
    reply_end: Text | None = None
    boot_s: Seconds = 0
    settle_s: Seconds = 0
    timeout_s: Annotated[Seconds, Field(gt=0)] = 2

    beam: list[int] | None = None
    trims: list[int] | None = None
    read_states: Text | None = None
    read_trims: Text | None = None
    detector: Detector | None = None

    @cached_property
    def size(self) -> tuple[int, int]:
        """The numbers of bits and of states."""
        bits, state_count = checked_states(self.bits, self.state_count)
        return bits, state_count or 1 << bits

    @cached_property
    def commands(self) -> list[Command]:
        """Trims come first, for a board on which setting the states latches both."""
        return [
            Command(key, template, key.endswith("s"), self.separator)
            for key in ("set_trim", "set_trims", "set_state", "set_states")
            if (template := getattr(self, key))
        ]

    def lines(self, states: list[int], trims: list[int]) -> list[str]:
        """All the commands that set a row, but for the latch."""
        elements = [
            self._values(n, *pair) for n, pair in enumerate(zip(states, trims, strict=True))
        ]
        return [line for command in self.commands for line in command.lines(elements)]

    def row(self, values: Sequence[float] | None, kind: Literal["state", "trim"]) -> States:
        """A checked row of states or trims. With no `values`, all are 0."""
        most = self.max_trim if kind == "trim" else self.size[1] - 1
        row = [0] * self.elements if values is None else values
        return checked_row(row, self.elements, most, kind)

    def _values(self, element: int, state: int, trim: int) -> Values:
        return {
            "element": self.first_element + element,
            "state": state,
            "degrees": 360 * state / self.size[1],
            "trim": trim,
            "trim_db": trim * float(self.trim_step_db or 0),
            "gain": self.max_trim - trim,
        }

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.bits is None and self.state_count is None:
            raise InputError("The shifters' size is missing", "Give bits, or state_count")
        for first, second in (
            ("bits", "state_count"),
            ("set_state", "set_states"),
            ("set_trim", "set_trims"),
            ("beam", "read_states"),
            ("trims", "read_trims"),
        ):
            if getattr(self, first) and getattr(self, second):
                raise InputError(f"There are both {first} and {second}", "Keep one of them")
        self.row(self.beam, "state")
        self.row(self.trims, "trim")
        self._check_fields()
        self._check_distinct()
        return self

    def _check_fields(self) -> None:
        if not (self.set_state or self.set_states):
            raise InputError(
                "No command sets the states",
                'Give one such as set_state = "PH {element} {state}", or set_states = "{states}"',
            )
        for command in self.commands:
            needs = TRIM_FIELDS if "trim" in command.key else PHASE_FIELDS
            names = list(needs.values() if command.is_for_all else needs)
            if not command.fields & needs.keys():
                raise InputError(f"{command.key} sends no value", f"Put {{{names[0]}}} in it")
            if not (command.is_for_all or "element" in command.fields):
                raise InputError(f"{command.key} names no element", "Put {element} in it")
        fields = set().union(*(command.fields for command in self.commands))
        if bool(fields & TRIM_FIELDS.keys()) != bool(self.max_trim):
            raise InputError(
                "The gain control is half described", "Give max_trim with a command that sets trims"
            )
        if "trim_db" in fields and not self.trim_step_db:
            raise InputError("The trims are sent in dB, but have no step", "Give trim_step_db")

    def _check_distinct(self) -> None:
        """A format with too few decimals would send two states, or two trims, as the same text."""
        for kind, values in (
            ("states", [self._values(0, state, 0) for state in range(self.size[1])]),
            ("trims", [self._values(0, 0, trim) for trim in range(self.max_trim + 1)]),
        ):
            texts = {tuple(c.lines([each])[0] for c in self.commands) for each in values}
            if len(texts) < len(values):
                raise InputError(f"Two {kind} are sent as the same text", "Give more decimals")


def load_board(path: Path) -> BoardFile:
    values = read_toml(path)
    if "format" in values:  # first, since a later format may have keys that this one lacks
        if not (found := re.fullmatch(r"arraycal-board/(\d{1,6})", str(values["format"]))):
            raise InputError(
                f"{path} is not a board file: its format is {values['format']!r:.40}",
                f'Give a file with format = "arraycal-board/{FORMAT}"',
            )
        check_version(path, "board", int(found[1]), FORMAT)
    try:
        return checked_settings(values, BoardFile, path)
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error.marked[0]}", error.marked[1]) from None
