"""The text that sets a row of states and trims.

A command is a template with fields such as `{state}` or `{degrees:.1f}`. Only the names here are
allowed, and each is a plain number, so nothing in a board file is ever evaluated.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from string import Formatter

from arraycal._values.errors import InputError

# A field for one element, and the same for all of them in a row.
PHASE_FIELDS = {"state": "states", "degrees": "degrees"}
TRIM_FIELDS = {"trim": "trims", "trim_db": "trims_db", "gain": "gains"}
_PLAIN = "g"  # so that 90.0 degrees is sent as 90
_FORMAT = re.compile(r"\+?#?0?\d{0,2}(\.\d)?[bdfgxX]?")

Values = Mapping[str, float]


@dataclass(frozen=True)
class Command:
    """`key` is its name in the file. One that `is_for_all` joins its values with `separator`."""

    key: str
    template: str
    is_for_all: bool
    separator: str

    @property
    def fields(self) -> set[str]:
        """Their names for one element. Refuses a template that cannot be filled in."""
        names = self._names()
        return {names[name] for _, name, _ in self._parts() if name is not None}

    def lines(self, elements: list[Values]) -> list[str]:
        """The command for each element in turn, or the one command for them all."""
        groups = [elements] if self.is_for_all else [[each] for each in elements]
        names, parts = self._names(), list(self._parts())
        return [
            "".join(
                text + ("" if name is None else self._joined(group, names[name], form))
                for text, name, form in parts
            )
            for group in groups
        ]

    def _joined(self, group: list[Values], name: str, form: str) -> str:
        try:
            return self.separator.join(format(each[name], form or _PLAIN) for each in group)
        except ValueError:
            raise InputError(
                f"{self.key} has the format '{form}', which does not suit its value",
                "Use .0f for whole degrees or decibels, and d, x or b for a code",
            ) from None

    def _names(self) -> dict[str, str]:
        fields = PHASE_FIELDS | TRIM_FIELDS
        if self.is_for_all:
            return {plural: name for name, plural in fields.items()}
        return {name: name for name in ("element", *fields)}

    def _parts(self) -> Iterator[tuple[str, str | None, str]]:
        try:
            parts = list(Formatter().parse(self.template))
        except ValueError:
            raise InputError(
                f"{self.key} has a brace with no partner", "Write {{ or }} to send a brace"
            ) from None
        for text, name, form, conversion in parts:
            if name is not None and (name not in self._names() or conversion):
                field = f"{name}!{conversion}" if conversion else name
                raise InputError(
                    f"{self.key} has the unknown field {{{field[:40]}}}",
                    f"Use only {', '.join(f'{{{each}}}' for each in self._names())}",
                )
            if not _FORMAT.fullmatch(form or ""):
                raise InputError(
                    f"{self.key} has the unknown format '{form:.40}'",
                    "Use one such as {state:02X} or {degrees:.1f}",
                )
            yield text, name, form or ""
