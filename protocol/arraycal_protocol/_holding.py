"""What the optional holding module keeps: its reference, and the record that a host reads.

Both are made of 16-bit words. A longer number is several words of 15 bits, the lowest first.
"""

from construct import Array, Int16sl, Struct

# In each of these tables a name's number is its position, so new names go at the end.
STATES = {
    "off": "It was never started, or was cleared",
    "holding": "It is measuring, and its corrections follow the drift",
    "frozen": "The readings cannot be trusted. It goes on measuring, and resumes when they can",
    "paused": "It is not measuring",
    "stopped": "It was stopped, and its corrections stay",
}
REASONS = {
    "none": "Nothing is wrong",
    "clipped": "The readings are at an end of the detector's range",
    "stuck": "The detector's reading does not change",
    "no_signal": "The readings are too weak for the source to be on",
    "interference": "The readings of an element's turn contradict each other",
    "disagreement": "The elements do not respond as the reference says",
    "driver_failed": "A shifter or the detector failed",
    "busy": "The application, a host or a self-test has the array",
    "new_table": "A host has set a table, to which no correction is added",
}
FAULTS = {
    "none": "It responds",
    "dead": "It does not move the power",
    "erratic": "It moves the power by too much or too little",
}
EVENTS = 8

SETTINGS = Struct(
    "baseline" / Array(2, Int16sl) * "A number that names the host's baseline",
    "lags" / Int16sl * "1 if a higher state delays the phase; only for the record",
    "settle_us" / Int16sl * "As in `start`",
    "average" / Int16sl * "As in `start`",
    "rest_ms" / Int16sl * "The wait between two turns",
    "limit" / Int16sl * "The share of the beam's field that a step may take, in 1/65,536",
    "fades" / Int16sl * "1 if frozen corrections fade away from the start",
)
HEAD = Struct(
    "state" / Int16sl * "The state",
    "reason" / Int16sl * "Why it is frozen or paused",
    "applies" / Int16sl * "1 if the corrections are in the beam",
    "fades" / Int16sl * "1 if they fade while frozen: on request, or as the drift has gone back",
    "lags" / Int16sl * "As in the reference",
    "baseline" / Array(2, Int16sl) * "As in the reference",
    "readings" / Array(3, Int16sl) * "The readings so far; a reset takes it back to the last save",
)
EVENT = Struct(
    "reason" / Int16sl * "Why it froze, or 0 where it resumed",
    "readings" / Array(3, Int16sl) * "When; 0 in an entry that is not used",
)
ELEMENT = Struct(
    "drift_cdeg" / Int16sl * "Its drift in 0.01°, as if a higher state advanced the phase",
    "health" / Int16sl * "Bits 0, 1: its fault. Then its last error or noise, in 0.01°",
)
