"""Checks of runs, their rows and the beam's return. Each function's docstring is its title."""

from dataclasses import replace

import numpy as np

from arraycal._sources.link.law import Law
from arraycal._values.plans import MAX_SEED, Plan
from arraycal._values.types import Floats
from arraycal._workflows.conform.subject import (
    ENDLESS,
    PATIENT_MS,
    Breach,
    Subject,
    Untested,
    require,
)
from arraycal_protocol import MAX_AVERAGE, MAX_WAIT_US

_ROWS_SEEN = 8  # of each plan
_SETTLE_US = 10_000  # longer than any detector on a board needs
# Of the spread of the rows' amplitudes: the noise up to which they can be told apart, and the
# difference that then shows another row.
_MOST_NOISE, _OTHER_ROW = 0.08, 0.5
_PLAY = {"dwell_us": 1_000_000, "delay_ms": 0, "tag": 1}
_SHORT_DWELL_US = 50_000  # a Pico keeps this with 16 ADAR1000 channels


def ending(subject: Subject) -> None:
    """The beam returns at a run's end"""
    subject.sums(subject.coded(5))
    subject.is_back("At the end of a run", "done")


def aborting(subject: Subject) -> None:
    """The beam returns after `abort`"""
    _start_endless(subject)
    require(subject.ask("abort")["state"] == "measuring", "`abort` does not give the state before")
    subject.is_back("After `abort`", "aborted")


def greeting(subject: Subject) -> None:
    """The beam returns for a new host"""
    _start_endless(subject)
    subject.hello()
    subject.is_back("After a new `hello`", "aborted")
    request = subject.frame("read", first=0, count=1)
    subject.refuses("no_readings", "A `read` of the last session's run", request)


def silence(subject: Subject) -> None:
    """The beam returns when the host is silent, and not before"""
    silence_s = min(6 * subject.wait_s, 20)
    _start_endless(subject, silence_ms=round(1000 * silence_s))
    for _ in range(5):
        subject.pause(silence_s / 4)
        subject.ask("ping")
    require(subject.ask("status")["state"] == "measuring", "`ping` does not keep a run alive")
    subject.pause(2 * silence_s)
    subject.is_back("After the host's silence", "host_silent")


def busy(subject: Subject) -> None:
    """A run is not disturbed"""
    _start_endless(subject)
    requests = {
        "start": subject.start_fields(subject.coded()),
        "activate": {"check": subject.stage(subject.beam)},
    }
    for name, fields in requests.items():
        subject.refuses("busy", f"During a run, `{name}`", subject.frame(name, **fields))


def limits(subject: Subject) -> None:
    """A plan that is out of range is refused"""
    sweep = _sweep(subject, 1 << subject.info.bits, (1,))
    empty_runs = (  # protocol 1.0 does not say what becomes of them
        ("no readings", sweep, {"count": 0}),
        ("`first` at `count`", sweep, {"first": sweep.count}),
    )
    for what, plan, changes in (
        *(empty_runs if subject.version >= (1, 1) else ()),
        ("an `average` of 0", sweep, {"average": 0}),
        ("too large an `average`", sweep, {"average": MAX_AVERAGE + 1}),
        ("too long a `settle_us`", sweep, {"settle_us": MAX_WAIT_US + 1}),
        ("a `silence_ms` of 0", sweep, {"silence_ms": 0}),
        ("steps and 3 `points`", sweep, {"points": 3}),
        ("steps and 0 `points`", sweep, {"points": 0}),
        ("an unknown `kind`", sweep, {"kind": 99}),
        ("a `block_log2` of 15", subject.coded(), {"block_log2": 15}),
    ):
        request = subject.frame("start", **subject.start_fields(plan, **changes))
        subject.refuses("bad_value", f"A `start` with {what}", request)
    fields = subject.start_fields(sweep)
    request = subject.frame("start", **fields | {"check": fields["check"] ^ 1})
    subject.refuses("bad_check", "A `start` with a wrong check", request)
    subject.is_back("After a refused `start`")


def log(subject: Subject) -> None:
    """The log is read by number, and a full one pauses the run"""
    first, size = 1000, subject.info.buffer
    subject.ask("start", **subject.start_fields(subject.coded(), first=first))
    subject.wait_for(first + 1)
    early = subject.ask("read", first=first, count=1)
    require((early["width"], len(early["data"])) == (3, 3), "A reading is not 3 bytes wide")
    subject.wait_for(first + size)
    subject.pause(subject.wait_s)
    late = subject.ask("read", first=first, count=1)
    require(late["taken"] == first + size, f"A log of {size:,} took {late['taken'] - first:,}")
    require(late["data"] == early["data"], "A reading has changed in the log")
    subject.ask("read", first=first + 1, count=0)
    for what, number in (("that was freed", first), ("that is not yet taken", first + size + 9)):
        request = subject.frame("read", first=number, count=1)
        subject.refuses("no_readings", f"A `read` from a reading {what}", request)
    subject.ask("abort")
    for average, width in ((128, 3), (129, 4)):
        subject.sums(subject.held(subject.states, 1), average=average)
        found = subject.ask("read", first=0, count=1)["width"]
        require(found == width, f"With an `average` of {average}, `width` is {found}")


def sweep_rows(subject: Subject) -> None:
    """A sweep has the rows of the page"""
    states = 1 << subject.info.bits
    for points, steps in ((states, (1,)), (max(states // 2, 2), (1, 3, 2))):
        plan = _sweep(subject, points, steps)
        # Across the end of a turn of the last group, which may be short.
        _follow(subject, plan, plan.turn * (1 + subject.info.buffer // plan.turn + 1) - 4)


def coded_rows(subject: Subject) -> None:
    """A coded plan has the rows of the page"""
    block_log2 = max(subject.info.elements.bit_length() - 1, 1)
    _follow(subject, subject.coded(seed=MAX_SEED - 5, block_log2=block_log2), (1 << 17) - 4)
    _follow(subject, subject.coded(seed=1), (1 << 18) + 1)


def readings(subject: Subject) -> None:
    """The detector sees each reading's own row, and then the beam"""
    plan = subject.coded(_ROWS_SEEN + 3)
    rows = [subject.held(row.tobytes(), 2) for row in plan.rows(3)]
    held = np.array([_levels(subject, row) for row in rows])
    stepped = _levels(subject, plan, first=3, average=3)
    spread = held[:, 0].std()
    if not np.median(np.abs(held[:, 0] - held[:, 1])) < _MOST_NOISE * spread:
        raise Untested("The rows cannot be told apart at the detector. Check the source")
    away = np.median(np.abs(stepped - held.mean(axis=1)))
    require(away < _OTHER_ROW * spread, "A run's readings are not those of its rows, held")
    returned = []
    for extreme in (held[:, 0].argmin(), held[:, 0].argmax()):
        _levels(subject, rows[extreme])
        returned.append(np.median(_levels(subject, subject.held(subject.states, 5))))
    require(np.ptp(returned) < _OTHER_ROW * spread, "The beam's level depends on the run before it")


def holding(subject: Subject) -> None:
    """`hold` sets a row, and the beam returns"""
    row = subject.shifted(subject.beam)
    fields = {"silence_ms": PATIENT_MS, "offset": 0, "data": row[:1]}
    subject.stage(subject.states[:1] + row[1:])
    require(subject.ask("hold", **fields)["state"] != "holding", "A first `hold` says `holding`")
    require(subject.bank("live") == row, "After `hold`, the shifters do not hold the row")
    require(subject.ask("hold", **fields)["state"] == "holding", "A second `hold` is not `holding`")
    subject.ask("abort")
    subject.is_back("After a hold and `abort`", "aborted")
    subject.ask("hold", **fields | {"silence_ms": 50})
    subject.pause(0.3 + subject.wait_s)
    subject.is_back("After a hold and the host's silence", "host_silent")


def trimming(subject: Subject) -> None:
    """Runs move the trims as the page says, and they return"""
    info, trims = subject.info, subject.beam[subject.info.elements :]
    span = info.max_trim - max(trims)  # only down from the array's own gain
    if not span:
        raise Untested("A trim of the beam is at the end of its range")
    plan = replace(subject.coded(seed=MAX_SEED - 5), max_trim=span)
    fields = subject.start_fields(plan, first=(1 << 17) - info.buffer)
    subject.ask("start_trimmed", **fields, table_check=subject.stage(subject.beam), trim_span=span)
    subject.wait_for(1 << 17)
    live, paused = list(subject.bank("live") or b""), ((1 << 17) - 1, (1 << 17) + 1)
    rows = np.hstack([plan.rows(*paused), plan.trim_rows(*paused) + np.frombuffer(trims, np.uint8)])
    require(live in rows.tolist(), "During `start_trimmed`, the shifters do not hold its row")
    subject.ask("abort")
    subject.is_back("After `start_trimmed` and `abort`", "aborted")
    row = subject.states + bytes(trim + span for trim in trims)
    subject.stage(row)
    subject.ask("hold_trimmed", silence_ms=PATIENT_MS, offset=0, data=b"")
    require(subject.bank("live") == row, "After `hold_trimmed`, the shifters do not hold the row")
    subject.ask("abort")
    subject.is_back("After `hold_trimmed` and `abort`", "aborted")


def playing(subject: Subject) -> None:
    """A timed run outlives its host, and the beam returns"""
    subject.ask("play", **subject.plan_fields(subject.coded()) | _PLAY)
    subject.hello()
    require(subject.ask("status")["state"] == "playing", "A new `hello` ends a timed run")
    subject.ask("abort")
    subject.is_back("After a timed run and `abort`", "aborted")
    fields = subject.plan_fields(subject.coded(1))
    try:
        dwell_us = max(2 * subject.ask("time_row", **fields)["row_us"], 1000)
    except Untested:
        dwell_us = _SHORT_DWELL_US
    subject.is_back("After `time_row`")
    # The last symbol of this tag is not the beam, so that the beam has to be put back.
    subject.ask("play", **fields | {"dwell_us": dwell_us, "delay_ms": 0, "tag": 1 << 24})
    for _ in range(30):  # a tenth of its 53 slots at a time, and three times as long in all
        subject.pause(max(5.3 * dwell_us / 1e6, 0.05))
        if subject.ask("status")["state"] != "playing":
            break
    subject.is_back("At the end of a timed run", "done")


def dithered_rows(subject: Subject) -> None:
    """The rows of a dither are those of the page"""
    info = subject.info
    reach = bytes((1 << info.bits - 1) * (1 + m % 4) // 4 for m in range(info.elements))
    plan = Plan("dither", info.elements, info.bits, ENDLESS, subject.states, seed=987_654_321)
    _follow(subject, replace(plan, points=min(3, info.elements), reach=reach), info.buffer + 32_766)
    subject.is_back("After a dither and `abort`", "aborted")


def _start_endless(subject: Subject, **changes: object) -> None:
    """Start a run that holds another row, until it is stopped."""
    row = subject.shifted(subject.beam)
    plan = subject.held(row[: subject.info.elements], ENDLESS)
    subject.ask("start", **subject.start_fields(plan, **changes))
    subject.wait_for(1)
    require(subject.bank("live") == row, "During a run, the `live` bank is not its row")


def _sweep(subject: Subject, points: int, steps: tuple[int, ...]) -> Plan:
    info = subject.info
    base = subject.shifted(subject.beam)[: info.elements]
    return Plan("multi", info.elements, info.bits, ENDLESS, base, steps, points)


def _follow(subject: Subject, plan: Plan, start: int) -> None:
    """Let the log fill just before reading `start`, then free one reading at a time.

    While paused, a controller holds the last row that it read, or the next.
    """
    size, seen = subject.info.buffer, []
    fields = subject.start_fields(plan, first=start - size)
    if plan.reach:
        subject.ask("start_dithered", **fields, reach_check=subject.stage(plan.base + plan.reach))
    else:
        subject.ask("start", **fields)
    for taken in range(start, start + _ROWS_SEEN):
        subject.wait_for(taken)
        seen.append(list((subject.bank("live") or b"")[: plan.elements]))
        subject.ask("read", first=taken - size + 1, count=0)
    subject.ask("abort")
    rows = plan.rows(start - 1, start + _ROWS_SEEN).tolist()
    if seen not in (rows[:-1], rows[1:]):
        at = next(at for at in range(_ROWS_SEEN) if seen[at] != rows[at])
        what = f"points {plan.points} and steps {list(plan.steps)}"
        if plan.reach:
            what = f"points {plan.points} and seed {plan.seed}"
        elif not plan.steps:
            what = f"seed {plan.seed} and block_log2 {plan.block_log2}"
        raise Breach(
            f"With {what}, row {start - 1 + at} begins {seen[at][:8]}, and not {rows[at][:8]}"
        )


def _levels(subject: Subject, plan: Plan, first: int = 0, average: int = 1) -> Floats:
    sums = subject.sums(plan, first=first, average=average, settle_us=_SETTLE_US)
    with np.errstate(over="ignore"):
        power_mw = Law(subject.info.detector_law).power_mw(sums / average)[0]
    return np.sqrt(np.clip(power_mw, 0, 1e100))
