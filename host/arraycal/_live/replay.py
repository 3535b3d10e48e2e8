"""Following a recording of a link: its plans are taken, whatever this release would choose.

A recording holds each pass's rows but not its purpose, so that is worked out from the rows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from arraycal._live.acceptance import Acceptance, Trial
from arraycal._live.array import TRIAL_READINGS, LiveArray
from arraycal._values.plans import Plan
from arraycal._values.run import Role
from arraycal._values.table import Table


def follow_recording(live: LiveArray, named: Callable[[Plan], tuple[Role, Plan] | None]) -> bool:
    """Take every recorded pass up to any trial of a new beam. False if the array is no recording.

    `named` gives the role of a pass in which the states move, and its plan with the method filled
    in. It gives None for a pass that this command could not have taken.
    """
    if not live.source.recorded_plans(1):
        return False
    while plans := live.source.recorded_plans(1):
        plan = plans[0]
        if plan.method != "hold":
            if not (found := named(plan)):
                break
            live.measure(*found)
        elif (plan.base, plan.count) == (live.found.beam, TRIAL_READINGS):
            break
        elif plan.seed:
            live.measure("aimed", plan)
        else:
            live.measure("noise" if live.run.last("measure") else "cophase", plan)
    return True


def as_recorded(live: LiveArray, table: Table, acceptance: Acceptance) -> tuple[Table, Acceptance]:
    """With the new beam that a recording tried, as today's fit may round a state the other way."""
    plans = live.source.recorded_plans(1 + len(acceptance.trials))[1:]
    tried = tuple(Trial(plan.base, plan.trims) for plan in plans if plan.count == TRIAL_READINGS)
    if not tried:
        return table, acceptance
    trials = tried + acceptance.trials[len(tried) :]
    trims = np.frombuffer(trials[-1].trims, np.uint8) if trials[-1].trims else live.beam.trims
    recorded = Table(np.frombuffer(trials[-1].states, np.uint8), trims)
    return recorded, replace(acceptance, trials=trials)
