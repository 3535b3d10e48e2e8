"""Why readings may fail to fix the fields, each with the measurement that would resolve it."""

import numpy as np

from arraycal._fit.checks.slips import Slip
from arraycal._fit.iterative import MOST_INVERTED
from arraycal._values.types import Floats

TWO_ELEMENTS = (
    "Power cannot tell which of two elements is the stronger. Measure each with the other off, "
    "or measure them among three or more."
)
NO_RESPONSE = (
    "The power does not follow the states. Check that the source is well above the noise, that the "
    "shifters switch and settle, that the bits are right and that each power is on its own row; "
    "then measure again. A source that moved during the run does this too: give the layout, and "
    "its directions if they are known."
)
NEVER_MOVED = "It was never moved in a usable reading. Step it through its states."
TOO_FEW_STATES = (
    "It was read in too few states. Read it in four or more, spread round the circle, with the "
    "detector in range."
)
DISTURBED = (
    "Its readings do not match any working shifter, as happens when the signal drops out or "
    "jumps. Measure it again; if that repeats, check its control lines."
)
TWO_ROOTS = (
    "Two fields fit it equally well, as the rest of the array is hardly stronger than it is. "
    "Measure again from a co-phased start (`plan --start`), or with --method coded."
)
IN_A_NULL = (
    "The held elements all but cancel, which leaves no field to measure against. Start from other "
    "states (`plan --start`), or use --method coded."
)
SEVERAL_ANSWERS = (
    "Several different sets of fields fit these readings equally well. Add readings in which the "
    "elements move independently, as in --method coded."
)
NOT_CONVERGED = (
    "The fit found no answer that it could repeat. Take more readings, or raise the source's power."
)
IN_MILLIWATTS = (
    "The readings fit far better as mW than as dB. Check the unit in the column's title; then "
    "solve again."
)
MANY_OUTLIERS = (
    "Too many readings are far from the fit for interference to be the cause. Check that the "
    "source stayed on and that each power is on its own row; then measure again."
)
REVERSED_CODE = (
    "The shifters' bits are wired in reverse order, so a coded run holds too little information "
    "to solve. Correct the order of the control lines, or measure with --method states."
)
NO_PHASES = (
    "Only one element was on at a time, so the power shows its level and not its phase. For "
    "corrections, add the measured phase as a column s21_deg, or give this file together with a "
    "run of the whole array, such as --method coded."
)
NO_SURPLUS = (
    "There are no more readings than unknowns, so the errors cannot be estimated. Take {} more, "
    "with other states."
)
EITHER_SIGN = (
    "These complex readings fit both phase signs. Give --phase-sign, or add readings with other "
    "states."
)
TOO_LARGE = (
    f"Rows with a pattern can be solved for at most {MOST_INVERTED:,} elements. Measure with "
    "--method coded, rev or multi."
)


def too_few_readings(have: int, need: int) -> str:
    return (
        f"There are {have:,} usable, different readings, and these elements need {need:,} or "
        "more. Take more readings."
    )


def clipped(power_mw: Floats) -> str:
    level_dbm = 10 * np.log10(max(float(np.median(power_mw)), 1e-30))
    return (
        f"Most readings are at an end of the detector's range, {level_dbm:.1f} dBm. If that is the "
        "bottom, switch the source on or turn it up; if the top, turn it down."
    )


def out_of_step(slip: Slip) -> str:
    if not slip.is_sure:
        return (
            "The elements do not add up to the array's field, just as if the powers were out of "
            f"step with their states from about reading {slip.first:,}. Leakage or unfinished "
            "settling can do the same. Check the rows, or use --method coded."
        )
    return (
        f"The powers seem out of step with their states by {abs(slip.lag)} "
        f"row{'s' * (abs(slip.lag) > 1)}, with the change at about reading {slip.first:,}. Look "
        "for a missing or extra row; then solve or measure again."
    )
