"""Write the controller's constants and the protocol page's tables from the construct definitions.

With --check, write nothing and fail if either is stale.
"""

import argparse
import re
import sys
from collections.abc import Iterable, Sequence
from itertools import accumulate
from pathlib import Path

from construct import Construct, FormatField, Prefixed, Struct

from arraycal_protocol import _frames, _health, _holding, _messages

ROOT = Path(__file__).parents[1]
CONSTANTS = Path("controller/arraycal_controller/_wire.py")
HEALTH_CONSTANTS = Path("controller/arraycal_controller/selftest/_layout.py")
HOLDING_CONSTANTS = Path("controller/arraycal_controller/hold/_layout.py")
PAGE = Path("docs/protocol.md")

# The prefix of the controller's constants, and the block of the page, for each table of names.
_NAMES = {
    "ERROR": _messages.ERRORS,
    "RUN": _messages.RUN_STATES,
    "BANK": _messages.BANKS,
    "PLAN": _messages.PLAN_KINDS,
    "COUNT": _messages.COUNTERS,
}
_HEALTH_NAMES = {"OUTCOME": _health.OUTCOMES, "STATUS": _health.STATUSES}
_MODULES = ("selftest_", "holding_")  # how the names of their messages begin
_HOLDING_NAMES = {"STATE": _holding.STATES, "REASON": _holding.REASONS, "FAULT": _holding.FAULTS}
_GENERATED = '"""Written by tools/generate.py from arraycal_protocol. Do not edit."""'
_TYPES = {"B": "u8", "H": "u16", "h": "i16", "L": "u32", "p": "bytes"}
_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def constants() -> str:
    lines = [
        _GENERATED,
        "",
        f"VERSION = {_messages.VERSION}",
        f"HEADER_SIZE = {_frames.HEADER.sizeof()}",
        f"MAX_FRAME = {_frames.MAX_FRAME}",
    ]
    limits = ("REPLY", "MAX_DATA", "MAX_INTEGER", "MAX_AVERAGE", "MAX_WAIT_US", "TAG_SLOTS")
    lines += [f"{name} = {getattr(_messages, name)}" for name in limits]
    marker = "".join(f"\\{symbol}" for symbol in _messages.MARKER)
    lines += [f'MARKER = b"{marker}"', f"ROWS_BETWEEN_MARKERS = {_messages.ROWS_BETWEEN_MARKERS}"]
    lines += [f"COUNTERS = {len(_messages.COUNTERS)}"]
    for prefix, names in _NAMES.items():
        lines += ["", *(f"{prefix}_{name.upper()} = {n}" for n, name in enumerate(names))]
    lines += [
        "",
        "# The code, then the request's and the reply's fields as little-endian struct formats.",
        "# p is a length byte and that many bytes.",
    ]
    return "\n".join(lines + _layouts("")) + "\n"


def _layouts(module: str) -> list[str]:
    """Of the messages of one of the `_MODULES`, or with "" of the core."""
    return [
        f'{each.name.upper()} = ({each.code}, b"{_format(each.request)}", b"{_format(each.reply)}")'
        for each in _messages.DEFINITIONS
        if module == next((name for name in _MODULES if each.name.startswith(name)), "")
    ]


def health_constants() -> str:
    """Kept apart, so that a board with no self-test does not pay for them."""
    slots = [part.name for part in _health.ELEMENT.subcons]
    lines = [_GENERATED, "", f'HEAD = "<{_format(_health.HEAD)}"']
    lines += [f"HEAD_SIZE = {_health.HEAD.sizeof()}", f"SLOTS = {len(slots)}"]
    lines += [f"FAULTS_SHIFT = {_health.FAULTS_SHIFT}", f"MOST_FAULTS = {_health.MOST_FAULTS}"]
    layouts = {
        "REFERENCE": _messages.SELFTEST_SETTINGS + _health.REFERENCE,
        "KNOWN": _health.KNOWN,
        "ROW": _health.ROW,
    }
    for name, layout in layouts.items():
        lines += [f'{name} = "<{_format(layout)}"', f"{name}_SIZE = {layout.sizeof()}"]
    for prefix, names in {"SLOT": slots, **_HEALTH_NAMES}.items():
        lines += ["", *(f"{prefix}_{name.upper()} = {n}" for n, name in enumerate(names))]
    return "\n".join([*lines, "", *_layouts("selftest_")]) + "\n"


def holding_constants() -> str:
    """The places are in words."""
    first_event = _holding.HEAD.sizeof() // 2
    lines = [_GENERATED, "", f"REFERENCE_WORDS = {_holding.SETTINGS.sizeof() // 2}"]
    lines += [f"FIRST_EVENT = {first_event}"]
    lines += [f"FIRST_ELEMENT = {first_event + _holding.EVENTS * _holding.EVENT.sizeof() // 2}"]
    for prefix, layout in {"REFERENCE": _holding.SETTINGS, "RECORD": _holding.HEAD}.items():
        places = accumulate((part.sizeof() // 2 for part in layout.subcons), initial=0)
        pairs = zip(layout.subcons, places, strict=False)
        lines += ["", *(f"{prefix}_{part.name.upper()} = {at}" for part, at in pairs)]
    for prefix, names in _HOLDING_NAMES.items():
        lines += ["", *(f"{prefix}_{name.upper()} = {n}" for n, name in enumerate(names))]
    return "\n".join([*lines, "", *_layouts("holding_")]) + "\n"


def page(text: str) -> str:
    """The page with each of its generated blocks written afresh."""
    blocks = {
        prefix.lower(): _table(
            ("Number", "Name", "Meaning"),
            ((str(n), f"`{name}`", meaning) for n, (name, meaning) in enumerate(names.items())),
        )
        for prefix, names in (_NAMES | _HEALTH_NAMES | _HOLDING_NAMES).items()
    }
    blocks["health"] = _table(
        ("In", "Field", "Type", "Meaning"),
        [("head", *row) for row in _fields(_health.HEAD)]
        + [("element", *row) for row in _fields(_health.ELEMENT)],
    )
    parts = {"head": _health.REFERENCE, "element": _health.KNOWN, "row": _health.ROW}
    blocks["reference"] = _table(
        ("In", "Field", "Type", "Meaning"),
        [(name, *row) for name, layout in parts.items() for row in _fields(layout)],
    )
    of_record = {"head": _holding.HEAD, "event": _holding.EVENT, "element": _holding.ELEMENT}
    blocks["holding"] = _table(
        ("In", "Field", "Words", "Meaning"),
        [
            (name, f"`{part.name}`", str(part.sizeof() // 2), part.docs)
            for name, layout in ({"reference": _holding.SETTINGS} | of_record).items()
            for part in layout.subcons
        ],
    )
    blocks["header"] = _table(("Field", "Type", "Meaning"), _fields(_frames.HEADER))
    blocks["messages"] = _table(
        ("Message", "Field", "Type", "Meaning"),
        [row for message in _messages.DEFINITIONS for row in _message_rows(message)],
    )
    return _BLOCK.sub(lambda found: found[1] + blocks[found[2]] + found[3], text)


def _letter(part: Construct) -> str:
    while not isinstance(part, FormatField | Prefixed):
        part = part.subcon
    return "p" if isinstance(part, Prefixed) else str(part.fmtstr[1])


def _format(layout: Struct) -> str:
    return "".join(map(_letter, layout.subcons))


def _fields(layout: Struct) -> list[tuple[str, ...]]:
    return [(f"`{part.name}`", _TYPES[_letter(part)], part.docs) for part in layout.subcons]


def _message_rows(message: _messages.Definition) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [
        (f"**0x{message.code:02X} `{message.name}`**", "", "", message.purpose)
    ]
    rows += [("request", *row) for row in _abridged(message, _fields(message.request))]
    return rows + [("reply", *row) for row in _abridged(message, _fields(message.reply))]


def _abridged(message: _messages.Definition, rows: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """One row in place of a long run of fields that an earlier request has already given."""
    for earlier in _messages.DEFINITIONS[: _messages.DEFINITIONS.index(message)]:
        shared = [row for row in _fields(earlier.request) if row in rows]
        if len(shared) > 3:
            at = rows.index(shared[0])
            assert rows[at : at + len(shared)] == shared
            same = (f"{shared[0][0]} to {shared[-1][0]}", "", f"As in `{earlier.name}`")
            return [*rows[:at], same, *rows[at + len(shared) :]]
    return rows


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def main(arguments: Sequence[str] | None = None, root: Path = ROOT) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a file is stale")
    check = parser.parse_args(arguments).check
    wanted = {
        CONSTANTS: constants(),
        HEALTH_CONSTANTS: health_constants(),
        HOLDING_CONSTANTS: holding_constants(),
        PAGE: page((root / PAGE).read_text("utf-8")),
    }
    stale = [path for path, text in wanted.items() if (root / path).read_text("utf-8") != text]
    for path in stale:
        if check:
            print(f"{path} is stale. Run `python tools/generate.py`.", file=sys.stderr)
        else:
            (root / path).write_text(wanted[path], "utf-8")
    return int(check and bool(stale))


if __name__ == "__main__":
    sys.exit(main())
