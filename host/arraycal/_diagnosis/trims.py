"""Comparing like with like, where one result is of full gain and another of a beam's trims.

A calibration that moved the trims gives the fields at full gain. Any other gives them at whatever
trims the beam had, so a taper that was applied in between would pass for drift.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arraycal._values.calibration import Calibration
from arraycal._values.result import Element, Result
from arraycal._values.types import DB_PER_NEPER, Complexes


def held_trims(result: Result) -> Sequence[int] | None:
    """The trims to which its fields refer, if they are known and not all 0."""
    trims = (result.controller or {}).get("trims")
    if any(element.trim_db for element in result.elements) or not isinstance(trims, list):
        return None
    is_row = len(trims) == len(result.elements) and all(type(t) is int and t >= 0 for t in trims)
    return trims if is_row and any(trims) else None


def at_trims(result: Result, trims: Sequence[int] | None) -> Result:
    """A result with gain curves as it would be at `trims`. Any other is left as it is."""
    if trims is None or len(trims) != len(result.elements):
        return result
    return replace(result, elements=tuple(map(_at_trim, result.elements, trims)))


def at_full_gain(baseline: Result, fields: Calibration) -> Result:
    """A baseline that was measured at a beam's trims, taken back by the curves in `fields`."""
    trims, gain = held_trims(baseline), fields.trim_gain
    if trims is None or gain is None or len(trims) != len(gain):
        return baseline
    gains: Complexes = gain[np.arange(len(gain)), np.minimum(trims, gain.shape[1] - 1)]
    undone = -np.log(np.where(np.isfinite(gains) & (gains != 0), gains, 1))
    elements = (
        _moved(element, DB_PER_NEPER * log.real, baseline.phase_sign * np.degrees(log.imag))
        if trim < gain.shape[1]
        else _unknown(element)
        for element, log, trim in zip(baseline.elements, undone.tolist(), trims, strict=True)
    )
    return replace(baseline, elements=tuple(elements))


def _at_trim(element: Element, trim: int) -> Element:
    if not (trim and element.trim_db and element.trim_deg):
        return element
    if trim >= len(element.trim_db):
        return _unknown(element)
    moved = _moved(element, element.trim_db[trim], element.trim_deg[trim])
    if not (sigma_deg := element.trim_sigma_deg and element.trim_sigma_deg[trim]):
        return moved
    return replace(moved, sigma_deg=sigma_deg, sigma_db=DB_PER_NEPER * np.radians(sigma_deg))


def _moved(element: Element, db: float, deg: float) -> Element:
    if element.amplitude_db is None or element.phase_deg is None:
        return element
    return replace(
        element, amplitude_db=element.amplitude_db + db, phase_deg=element.phase_deg + deg
    )


def _unknown(element: Element) -> Element:
    reason = "Its trim is past the codes that were measured."
    return Element(element.element, None, None, None, None, "unresolved", (), None, reason)
