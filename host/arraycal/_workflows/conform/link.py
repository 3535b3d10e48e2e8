"""Checks of frames, sessions and tables. Each function's docstring is its title."""

from dataclasses import replace

from arraycal._workflows.conform.subject import Subject, Untested, require
from arraycal_protocol import COUNTERS, MAX_DATA, Frame, encode_frame, table_check

_REPLY = 0x80


def description(subject: Subject) -> None:
    """It describes itself"""
    info = subject.info
    require(subject.session, "Its session number is 0")
    require(info.elements and 1 <= info.bits <= 8 and info.buffer, "`hello` gives impossible sizes")
    require(info.min_count < info.max_count, "`detector` has no count between its limits")
    status = subject.ask("status")
    last = list(COUNTERS).index("lost_runs" if subject.version >= (1, 1) else "exceptions")
    require(len(status["counters"]) > last, "`status` lacks some of the counters")
    require(not status["beam_failed"], "`status` says that the beam cannot be written")


def damage(subject: Subject) -> None:
    """Damaged frames and echoes are dropped"""
    # With no zero in the payload, to change it leaves sound COBS: only the CRC can tell.
    frame = replace(subject.frame("ping"), payload=b"sound frame")
    _ignores(
        subject, encode_frame(frame).replace(b"sound", b"wrong"), frame, "a frame with a wrong CRC"
    )
    echo = replace(frame := subject.frame("ping"), code=frame.code | _REPLY)
    _ignores(subject, encode_frame(echo), echo, "a reply, as if it were a request")
    subject.send(b"\0boot text\r\n\0" + b"\1" * 300 + b"\0\0\2")
    subject.ask("ping")


def repeats(subject: Subject) -> None:
    """A request acts once, however often or late it comes"""
    kept = subject.states[:1]
    other = bytes([kept[0] ^ 1])
    late, first = (subject.frame("stage", offset=0, data=data) for data in (other, kept))
    subject.reply(first)
    again = subject.reply(replace(late, sequence=first.sequence, attempt=7))
    require(again.attempt >= 7, "A reply does not repeat its request's `attempt`")
    require(_staged(subject) == kept, "It acts again on a request with the same sequence number")
    _ignores(subject, encode_frame(late), late, "a request that came after a later one")
    require(_staged(subject) == kept, "It acts on a request that came after a later one")
    for _ in range(3):  # at least one of these wraps past 65,535
        subject.skip(30_000)
        subject.ask("ping")


def sessions(subject: Subject) -> None:
    """A new session ends the last"""
    old = subject.session
    greeting = subject.hello()
    require(subject.session != old, "A new `hello` gets the same session number")
    again = subject.fields(replace(greeting, attempt=1))
    require(again.get("session") == subject.session, "The same `hello` again opens a new session")
    stale = replace(subject.frame("ping"), session=old)
    subject.refuses("no_session", "A request of the last session", stale)


def lengths(subject: Subject) -> None:
    """Unknown, short and long messages"""
    subject.refuses("unknown_message", "Message 0x7F", replace(subject.frame("ping"), code=0x7F))
    fetch = {"bank": "beam", "offset": 0, "count": 1}
    short = replace(frame := subject.frame("fetch", **fetch), payload=frame.payload[:-1])
    subject.refuses("bad_length", "A `fetch` that is a byte short", short)
    longer = replace(frame := subject.frame("fetch", **fetch), payload=frame.payload + b"\1\2")
    require("data" in subject.fields(longer), "It does not ignore bytes after the last field")


def banks(subject: Subject) -> None:
    """Staging moves no shifter, and keeps within the table"""
    table, end = subject.shifted(subject.beam), len(subject.beam)
    subject.stage(table)
    require(subject.bank("staged") == table, "The `staged` bank is not what was staged")
    subject.is_back("After `stage`")
    past = subject.frame("stage", offset=end - 1, data=b"\0\0")
    subject.refuses("bad_value", "A `stage` past the table's end", past)
    for what, bank, offset, count in (
        ("past the table's end", "beam", end - 1, 2),
        ("of bank 99", 99, 0, 1),
        ("of too many bytes", "beam", 0, MAX_DATA + 1),
    ):
        request = subject.frame("fetch", bank=bank, offset=offset, count=count)
        subject.refuses("bad_value", f"A `fetch` {what}", request)


def activation(subject: Subject) -> None:
    """`activate` changes the beam, all or nothing"""
    table, info = subject.shifted(subject.beam), subject.info
    wrong = subject.frame("activate", check=subject.stage(table) ^ 1)
    subject.refuses("bad_check", "An `activate` with a wrong check", wrong)
    last = info.elements - 1
    for what, at, value in (("state", last, 1 << info.bits), ("trim", -1, info.max_trim + 1)):
        if value < 256:
            spoilt = bytearray(table)
            spoilt[at] = value
            request = subject.frame("activate", check=subject.stage(bytes(spoilt)))
            subject.refuses("bad_value", f"A table with a {what} out of range", request)
    subject.is_back("After a refused `activate`")
    subject.ask("activate", check=subject.stage(table))
    require(subject.bank("beam") == table, "After `activate`, the `beam` bank is not the table")
    require(subject.bank("live") == table, "After `activate`, the shifters do not hold the table")


def storage(subject: Subject) -> None:
    """Only a sound `store` changes what is stored"""
    kept = _stored(subject)
    require(bool(kept[0]) == bool(kept[1]), "`generation` and the `stored` bank disagree")
    table = subject.shifted(subject.beam)
    if subject.info.has_storage:
        wrong = subject.frame("store", check=subject.stage(table) ^ 1)
        subject.refuses("bad_check", "A `store` with a wrong check", wrong)
    else:
        request = subject.frame("store", check=subject.stage(table))
        subject.refuses("no_storage", "With no storage, `store`", request)
    subject.is_back("After a refused `store`")
    subject.ask("activate", check=table_check(table))
    require(_stored(subject) == kept, "`activate` or a refused `store` changed what is stored")


def storing(subject: Subject) -> None:
    """`store` keeps the table, and the one before"""
    if not subject.info.has_storage:
        raise Untested("It has no storage")
    generation, stored, previous = _stored(subject)
    booted = stored or bytes(len(subject.beam))
    table = subject.shifted(booted)
    try:
        subject.ask("store", check=subject.stage(table))
        now = _stored(subject)
        require(now[1] == table, "After `store`, the `stored` bank is not the table")
        require(subject.bank("live") == table, "After `store`, the shifters do not hold the table")
        require(now[0] > generation, "After `store`, `generation` has not risen")
        require(now[2] == stored, "After `store`, the `previous` bank is not the table before")
        subject.ask("store", check=table_check(table))
        require(_stored(subject) == now, "Storing the same table again changes what is stored")
    finally:
        for table in filter(None, (previous, booted)):
            subject.ask("store", check=subject.stage(table))


def _stored(subject: Subject) -> tuple[int, bytes | None, bytes | None]:
    return subject.ask("status")["generation"], subject.bank("stored"), subject.bank("previous")


def _staged(subject: Subject) -> bytes:
    return bytes(subject.ask("fetch", bank="staged", offset=0, count=1)["data"])


def _ignores(subject: Subject, data: bytes, frame: Frame, what: str) -> None:
    """Replies come in order, so any to `data` would come before that to a later request."""
    subject.heard.clear()
    subject.send(data)
    subject.ask("ping")
    require(all(each.sequence != frame.sequence for each in subject.heard), f"It answers {what}")
