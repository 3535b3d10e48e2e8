"""The health record that the optional self-test module keeps: a head, then each element."""

from construct import Enum, GreedyRange, Int16sl, Int32ul, Struct

# In each of these tables a name's number is its position, so new names go at the end.
OUTCOMES = {
    "none": "No self-test has started since boot",
    "running": "One is under way",
    "done": "Each element was compared with its baseline",
    "clipped": "Too many readings were outside the detector's range",
    "no_response": "Too few elements moved the power by more than the noise",
    "no_agreement": "Half or more of the elements changed, so there is no telling which",
    "interrupted": "It gave way to the host",
    "driver_failed": "A shifter or the detector failed",
    "crashed": "An unexpected exception in the controller",
    "storage_failed": "Its result could not be stored",
}
STATUSES = {
    "unresolved": "The readings cannot say",
    "ok": "As in the baseline",
    "drifted": "Moved by more than a tolerance, and more than the noise explains",
    "weak": "Far under its baseline",
    "dead": "No response where its baseline would have shown",
    "stuck_bit": "One of its top four bits has no effect",
}

HEAD = Struct(
    "baseline" / Int32ul * "The number of the baseline; it rises with each one stored",
    "checks" / Int32ul * "The checks since that baseline; 0 in the baseline's own record",
    "outcome" / Enum(Int16sl, **{name: n for n, name in enumerate(OUTCOMES)}) * "The outcome",
    "level_cdb" / Int16sl * "The change of level common to all elements, in 0.01 dB",
)
ELEMENT = Struct(
    "amplitude_cdb" / Int16sl * "Its field against the co-phased array's, in 0.01 dB",
    "phase_cdeg" / Int16sl * "That field's phase in state 0, in 0.01°",
    "sigma_cdeg" / Int16sl * "The noise on `change_cdeg`; 18,000 where the change is not known",
    "change_cdb" / Int16sl * "Its change from the baseline, less the common change",
    "change_cdeg" / Int16sl * "Likewise for phase",
    "verdict"
    / Int16sl
    * "Bits 0 to 2: its status. 3 to 5: the stuck bit. 6 to 14: how many checks found a fault",
)
HEALTH = Struct("head" / HEAD, "elements" / GreedyRange(ELEMENT))
