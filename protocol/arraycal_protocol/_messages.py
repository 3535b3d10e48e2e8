"""Every message. This file is the one source: run tools/generate.py after changing it.

Codes and fields are kept for ever. A message grows at its end only, and with it the minor version.
"""

from dataclasses import dataclass

from construct import (
    Enum,
    GreedyBytes,
    GreedyRange,
    Int8ul,
    Int16ul,
    Int32sl,
    Int32ul,
    PascalString,
    Prefixed,
    Struct,
)

from arraycal_protocol._health import OUTCOMES

VERSION = (1, 2)
REPLY = 0x80  # set in the code of a reply; alone, it is the code of an error reply
MAX_DATA = 228  # bytes in one `data` field: a whole number of readings at either width
MAX_INTEGER = (1 << 30) - 1  # the largest that a board holds without allocating
MAX_AVERAGE = 1 << 14  # this many 16-bit counts add up to less than MAX_INTEGER
MAX_WAIT_US = 1 << 28  # a quarter of the period of a board's microsecond counter
TAG_SLOTS = 13  # of a timed run, each showing two bits of its tag
MARKER = (0, 1, 2, 3, 0, 2, 0, 3, 1, 3, 2, 1, 0)  # each of the four symbols follows each other once
ROWS_BETWEEN_MARKERS = 128

# In each of these tables a name's number is its position, so new names go at the end.
ERRORS = {
    "no_session": "The controller has restarted, or another `hello` came since",
    "unknown_message": "This controller does not have the message",
    "bad_length": "The payload is shorter than its fields",
    "bad_value": "A field, a staged state or a staged trim is out of range",
    "bad_check": "The staged bytes do not match `check`",
    "busy": "A run is in progress",
    "no_readings": "The log does not hold that reading",
    "no_table": "That bank is empty",
    "no_storage": "The board has nowhere to store a table",
    "storage_failed": "The storage failed, or did not read back what was written",
    "driver_failed": "A shifter or the detector failed",
    "internal": "An unexpected exception in the controller",
}
RUN_STATES = {
    "idle": "Nothing has run since boot",
    "measuring": "A run is taking readings, or is paused on a full log",
    "playing": "A timed run is waiting to start, or playing",
    "holding": "The shifters hold a row from `hold`",
    "done": "The last run reached its end",
    "aborted": "It was ended by `abort`, or by a new session",
    "host_silent": "It was ended because no request came for `silence_ms`",
    "driver_failed": "It was ended by a failure of a shifter or the detector",
    "crashed": "It was ended by an unexpected exception",
}
BANKS = {
    "beam": "The last good table, to which the shifters return",
    "live": "What was last written to the shifters",
    "staged": "What `stage` has written",
    "stored": "The table that is applied at boot",
    "previous": "The table that was stored before it",
}
PLAN_KINDS = {
    "sweep": "Groups of elements turn in order. With no steps, every element stays at its base",
    "coded": "Every element takes pseudo-random states",
}
COUNTERS = {
    "damaged_frames": "Bytes between zeros that were no frame",
    "repeated_requests": "Requests that came again, and were answered without acting",
    "stale_requests": "Requests that came after a later one, and were ignored",
    "refused_requests": "Error replies",
    "stream_errors": "Failures to read or write the link",
    "driver_errors": "Failures of a shifter or the detector",
    "storage_errors": "Failed writes, and stored records that were damaged or for another array",
    "newer_records": "Stored records left unused because newer firmware wrote them",
    "host_timeouts": "Runs ended by a silent host",
    "late_slots": "Slots of timed runs that began over a quarter of a dwell late",
    "exceptions": "Unexpected exceptions",
    "lost_runs": "1 if a reset cut a timed run short, and no host had been told by this boot",
}


@dataclass(frozen=True)
class Definition:
    """A request and its reply."""

    code: int
    name: str
    purpose: str
    request: Struct
    reply: Struct


def _one_of(names: dict[str, str]) -> Enum:
    return Enum(Int8ul, **{name: number for number, name in enumerate(names)})


_DATA = Prefixed(Int8ul, GreedyBytes)
_NOTHING = Struct()
_STATE = "state" / _one_of(RUN_STATES) * "The run state"
_TAKEN = "taken" / Int32ul * "The number of the next reading that the run will take or play"
_SILENCE = "silence_ms" / Int16ul * "Put the beam back after this long with no request; not 0"
_OFFSET = "offset" / Int16ul * "The position in the table of the first byte"
_TABLE_CHECK = "check" / Int32ul * "The check of the whole staged table"
_PLAN = (
    "kind" / _one_of(PLAN_KINDS) * "The plan kind",
    "count" / Int32ul * "The number of readings in the whole plan",
    "points" / Int16ul * "Sweep with steps: readings in one turn, a power of two up to N",
    "seed" / Int32ul * "Coded: the seed",
    "block_log2" / Int8ul * "Coded: log2 of the readings in a block, at most 14",
    "check" / Int32ul * "The check of the staged states, which become the plan's base",
    "steps" / _DATA * "Sweep: the points that each element of a group turns in one reading",
)
_START = (
    *_PLAN,
    "first" / Int32ul * "The number of the first reading to take",
    "settle_us" / Int32ul * "The wait between the latch and the first sample, up to 2^28",
    "average" / Int16ul * f"Samples added up in each reading, 1 to {MAX_AVERAGE:,}",
    _SILENCE,
)
_SELFTEST_SETTINGS = (
    "settle_us" / Int32ul * "As in `start`",
    "average" / Int16ul * "As in `start`",
    "drift_cdb" / Int16ul * "The tolerance on amplitude, 1 to 3,000 in 0.01 dB",
    "drift_cdeg" / Int16ul * "The tolerance on phase, 1 to 3,000 in 0.01°",
    "weak_cdb" / Int16ul * "How far under its baseline an element is weak, 1 to 3,000 in 0.01 dB",
)
SELFTEST_SETTINGS = Struct(*_SELFTEST_SETTINGS)
_SCHEDULE = (
    "at_boot" / Int8ul * "1 to check at every boot, else 0",
    "period_s" / Int32ul * "The time from the end of one check to the next; 0 for never",
)

ERROR = Struct("error" / _one_of(ERRORS) * "The error")

DEFINITIONS = (
    Definition(
        0x01,
        "hello",
        "Open a session, and learn what the controller is.",
        Struct("nonce" / Int32ul * "Random, and new for each session"),
        Struct(
            "protocol_major" / Int8ul * "A host must refuse a major version that it does not know",
            "protocol_minor" / Int8ul * "Rises when messages or fields are added",
            "session" / Int8ul * "For the header of every later request; never 0",
            "elements" / Int16ul * "The number of elements, K",
            "bits" / Int8ul * "Bits of each shifter, which has N = 2^bits states",
            "max_trim" / Int8ul * "The most attenuation steps; 0 with no gain control",
            "trim_step_mdb" / Int16ul * "One attenuation step, in 0.001 dB",
            "buffer" / Int16ul * "The readings that the log holds",
            "has_storage" / Int8ul * "1 if a table can be stored",
            "firmware" / PascalString(Int8ul, "utf8") * "The firmware's version",
            "runtime" / PascalString(Int8ul, "utf8") * "The interpreter, its version and platform",
        ),
    ),
    Definition(
        0x02,
        "detector",
        "Learn how counts become power.",
        _NOTHING,
        Struct(
            "min_count" / Int16ul * "A count at or below this is clipped",
            "max_count" / Int16ul * "A count at or above this is clipped",
            "law" / Prefixed(Int8ul, GreedyRange(Int32sl)) * "The detector law, as i32 values",
        ),
    ),
    Definition(0x03, "ping", "Show that the host is alive.", _NOTHING, _NOTHING),
    Definition(
        0x04,
        "status",
        "Report the run, the beam and the error counters.",
        _NOTHING,
        Struct(
            _STATE,
            _TAKEN,
            "beam_failed" / Int8ul * "1 while the beam cannot be written back to the shifters",
            "generation" / Int32ul * "Rises with each table stored; 0 if there is none",
            "counters" / Prefixed(Int8ul, GreedyRange(Int32ul)) * "The counters, as u32 values",
        ),
    ),
    Definition(
        0x05,
        "stage",
        "Write part of the staged table. The shifters do not change.",
        Struct(_OFFSET, "data" / _DATA * "The bytes"),
        _NOTHING,
    ),
    Definition(
        0x06,
        "fetch",
        "Read part of a table.",
        Struct(
            "bank" / _one_of(BANKS) * "The bank",
            _OFFSET,
            "count" / Int8ul * f"How many bytes, at most {MAX_DATA}",
        ),
        Struct("data" / _DATA * "The bytes"),
    ),
    Definition(
        0x07,
        "activate",
        "Validate the staged table and make it the beam, all or nothing.",
        Struct(_TABLE_CHECK),
        _NOTHING,
    ),
    Definition(
        0x08,
        "store",
        "As `activate`, and keep the table for the next boot. Storing it again changes nothing.",
        Struct(_TABLE_CHECK),
        _NOTHING,
    ),
    Definition(
        0x09,
        "start",
        "Empty the log and take readings `first` to `count` - 1 of a plan.",
        Struct(*_START),
        _NOTHING,
    ),
    Definition(
        0x0A,
        "read",
        "Read the log from reading `first`, and free the readings before it.",
        Struct(
            "first" / Int32ul * "The number of the first reading wanted",
            "count" / Int8ul * "The most readings wanted",
        ),
        Struct(
            _STATE,
            _TAKEN,
            "width" / Int8ul * "Bytes in a reading: 3, or 4 when `average` is over 128",
            "data" / _DATA * "Readings: the sum of the counts, with the top bit set if any clipped",
        ),
    ),
    Definition(
        0x0B,
        "abort",
        "End any run and put the beam back.",
        _NOTHING,
        Struct("state" / _one_of(RUN_STATES) * "The run state before this request"),
    ),
    Definition(
        0x0C,
        "play",
        "Optional. Play a plan and its markers at a fixed dwell, with no detector and no link.",
        Struct(
            *_PLAN,
            "dwell_us" / Int32ul * "The length of a slot, 1 to 2^28",
            "delay_ms" / Int32ul * "The wait before the first slot",
            "tag" / Int32ul * "Names the schedule in the slots themselves; under 2^26",
        ),
        _NOTHING,
    ),
    Definition(
        0x0D,
        "hold",
        "Optional. Stage `data`, then set the shifters to the staged states. The beam stays.",
        Struct(_SILENCE, _OFFSET, "data" / _DATA * "The bytes"),
        Struct("state" / _one_of(RUN_STATES) * "The run state before this request"),
    ),
    Definition(
        0x0E,
        "selftest_baseline",
        "Optional. Start measuring the baseline for later checks, of 3 to 1,024 elements.",
        SELFTEST_SETTINGS,
        _NOTHING,
    ),
    Definition(
        0x0F,
        "selftest_check",
        "Optional. Start a check. With no baseline, the error is `no_table`.",
        _NOTHING,
        _NOTHING,
    ),
    Definition(
        0x10,
        "selftest_schedule",
        "Optional. Store when to check with no host.",
        Struct(*_SCHEDULE),
        _NOTHING,
    ),
    Definition(
        0x11,
        "selftest_status",
        "Optional. Report the present or last self-test, the schedule and the baseline's settings.",
        _NOTHING,
        Struct(
            "outcome" / _one_of(OUTCOMES) * "The self-test outcome",
            "taken" / Int32ul * "The readings that it has taken",
            "count" / Int32ul * "The readings that it takes in all",
            "baseline" / Int32ul * "The number of the stored baseline; 0 if there is none",
            "age_s" / Int32ul * "The time since the health record was made, or else since boot",
            "since_boot" / Int8ul * "1 if the health record was made since boot",
            *_SCHEDULE,
            *_SELFTEST_SETTINGS,
        ),
    ),
    Definition(
        0x12,
        "selftest_read",
        "Optional. Read part of the health record. With none, the error is `no_table`.",
        Struct(
            "offset" / Int16ul * "The position in the record of the first byte",
            "count" / Int8ul * f"The most bytes wanted, up to {MAX_DATA}",
        ),
        Struct(
            "generation" / Int32ul * "Rises with each record: if it changes, read from 0 again",
            "data" / _DATA * "The bytes",
        ),
    ),
    Definition(
        0x13,
        "identify",
        "Optional, since 1.1. Learn which board this is.",
        _NOTHING,
        Struct(
            "identity" / PascalString(Int8ul, "utf8") * "Shared with no other; empty if unknown",
            "beam_is_set" / Int8ul * "1 once `activate` or `store` has succeeded since boot",
            "uptime_ms" / Int32ul * "The time since it began to serve, modulo 2^30",
        ),
    ),
    Definition(
        0x14,
        "time_row",
        "Optional, since 1.1. Time the slowest slot of a plan, without moving the beam.",
        Struct(*_PLAN),
        Struct(
            "row_us" / Int32ul * "All the work of one slot; `play` refuses a shorter dwell",
            "load_us" / Int32ul * "The part of it that comes after the slot's edge",
        ),
    ),
    Definition(
        0x20,
        "start_trimmed",
        "Optional, since 1.1. As `start`, and the trims move too.",
        Struct(
            *_START,
            "table_check"
            / Int32ul
            * "The check of the whole staged table, whose trims are the least",
            "trim_span" / Int8ul * "The most that a reading adds to them, up to `max_trim` in all",
        ),
        _NOTHING,
    ),
    Definition(
        0x21,
        "hold_trimmed",
        "Optional, since 1.1. As `hold`, with the staged trims too.",
        Struct(_SILENCE, _OFFSET, "data" / _DATA * "The bytes"),
        Struct("state" / _one_of(RUN_STATES) * "The run state before this request"),
    ),
    Definition(
        0x15,
        "selftest_reference",
        "Optional, since 1.1. Send a quick check's reference in order; whole, it is the baseline.",
        Struct(
            "size" / Int16ul * "The length of the whole reference",
            "check" / Int32ul * "Its check, as of a table",
            "offset" / Int16ul * "The position in it of the first byte; 0 starts afresh",
            "data" / _DATA * "The bytes",
        ),
        _NOTHING,
    ),
    Definition(
        0x22,
        "start_dithered",
        "Optional, since 1.2. As `start`, with `points` elements moved from the base in each row.",
        Struct(
            *_START,
            "reach_check" / Int32ul * "The check of the whole staged table: base, then reaches",
        ),
        _NOTHING,
    ),
    Definition(
        0x23,
        "holding_start",
        "Optional, since 1.2. Send holding's reference in order; once it is whole, holding starts.",
        Struct(
            "size" / Int16ul * "The length of holding's whole reference",
            "check" / Int32ul * "The check of all of it, as of a table",
            "offset" / Int16ul * "The position in it of the first byte; 0 starts afresh",
            "data" / _DATA * "The bytes",
        ),
        _NOTHING,
    ),
    Definition(
        0x24,
        "holding_stop",
        "Optional, since 1.2. Stop holding, for later boots too.",
        Struct("clear" / Int8ul * "1 to remove the corrections from the beam, else 0"),
        _NOTHING,
    ),
    Definition(
        0x25,
        "holding_read",
        "Optional, since 1.2. Read part of holding's record. This does not pause it.",
        Struct(
            "offset" / Int16ul * "The position in the record of the first byte",
            "count" / Int8ul * f"The most bytes wanted, up to {MAX_DATA}",
        ),
        Struct("data" / _DATA * "The bytes"),
    ),
    Definition(
        0x26,
        "holding_resume",
        "Optional, since 1.2. The host has finished with the array, so holding need not wait.",
        _NOTHING,
        Struct("has_table" / Int8ul * "1 if a host's table keeps the corrections out of the beam"),
    ),
)
