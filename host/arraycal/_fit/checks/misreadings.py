"""Other ways to read a log, each undoing one mistake that no term can reach by small steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arraycal._fit.checks.wiring import reversal
from arraycal._model.designs import design_of
from arraycal._model.log import Log, normalised
from arraycal._model.receivers import CoherentReceiver
from arraycal._model.shifters import has_bits
from arraycal._values.readings import Moves, Readings
from arraycal._values.types import Floats, States

_ROW_OFFSETS = (1, -1, 2)
_SLOPES = (-1.0, 2.0, 0.5)  # a falling detector or lost minus signs; 20 log for 10 log, or back
_MOST_CELLS = 1 << 22  # readings × elements, to write out a log that names one element a row


def rereadings(log: Log, readings: Readings) -> Iterator[Log]:
    """Each with one more kind of mistake undone."""
    undone = mistakes(log)
    for offset in _ROW_OFFSETS if "offset" not in undone else ():
        yield _earlier(log, offset)
    amplitude = np.maximum(np.where(log.usable, log.amplitude, np.nan), 1e-30)
    for slope in _SLOPES if not log.is_complex and "slope" not in undone else ():
        yield replace(_with(log, amplitude ** (1 / slope)), slope=slope)
    if has_bits(log.design.states) and "reversal" not in undone:
        yield replace(log, wiring=log.wiring[:, reversal(readings.bits)])
    if log.course and log.course.path.origin != "fitted" and "path_sign" not in undone:
        yield replace(log, course=log.course.mirrored())
    moves, is_small = readings.states, log.design.count * log.design.elements <= _MOST_CELLS
    if isinstance(moves, Moves) and is_small and not log.left_in_place:
        design = design_of(replace(readings, states=_left_in_place(moves)))
        yield replace(log, design=design, left_in_place=True)


def mistakes(log: Log) -> set[str]:
    """The kinds that were undone to get this log."""
    is_undone = {
        "offset": log.row_offset != 0,
        "slope": log.slope != 1,
        "reversal": log.has_reversed_bits,
        "left_in_place": log.left_in_place,
        "path_sign": log.course is not None and log.course.is_mirrored,
    }
    return {kind for kind in is_undone if is_undone[kind]}


def conjugated(log: Log) -> Log:
    """Complex readings of shifters that shift the other way."""
    assert isinstance(log.receiver, CoherentReceiver)
    return replace(log, receiver=log.receiver.conjugated())


def as_milliwatts(log: Log) -> Log | None:
    """The log if its powers were in mW, and were taken for dBm."""
    power = np.where(log.usable, 20 * np.log10(np.maximum(log.amplitude * log.unit, 1e-30)), np.nan)
    return _with(log, np.sqrt(power)) if np.nanmin(power) > 0 and not log.is_complex else None


def _earlier(log: Log, offset: int) -> Log:
    shift = -offset * log.design.repeat
    usable = np.roll(log.usable, shift)
    usable[slice(shift, None) if offset > 0 else slice(shift)] = False
    amplitude = np.where(usable, np.roll(log.amplitude, shift), 1)
    receiver = log.receiver.shifted(shift)
    return replace(log, amplitude=amplitude, usable=usable, receiver=receiver, row_offset=offset)


def _with(log: Log, amplitude: Floats) -> Log:
    scaled, unit = normalised(amplitude)
    return replace(log, amplitude=scaled, unit=unit * log.unit)


def _left_in_place(moves: Moves) -> States:
    """The rows if each element stayed in the last state that it was given."""
    rows = moves.rows()
    reading, slot = np.nonzero(moves.element >= 0)
    last = np.zeros(rows.shape, dtype=np.int64)
    last[reading, moves.element[reading, slot]] = reading
    return np.take_along_axis(rows, np.maximum.accumulate(last), axis=0)
