"""Least squares, for complex readings, which are linear in the excitations."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from arraycal._fit.starts.start import Start, start_at
from arraycal._model.log import Log
from arraycal._model.model import signal_of
from arraycal._model.receivers import CoherentReceiver
from arraycal._model.signal import Model
from arraycal._values.types import Complexes

_LEAK_WEIGHT = 0.1  # where the rows cannot tell the leak from the elements, the elements win


def linear_start(log: Log, model: Model) -> Start:
    assert isinstance(log.receiver, CoherentReceiver)
    signal, frame = signal_of(log, model), log.receiver.frame
    columns = log.design.columns(signal.responses * log.moved[:, None])
    direction = frame * log.receiver.source_gain(signal.source) * log.used
    weight = _LEAK_WEIGHT if log.design.base is None else 1.0

    def forward(pairs: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(pairs).view(np.complex128)
        return np.asarray((direction * (columns.forward(values[:-1]) + weight * values[-1])).real)

    def adjoint(seen: np.ndarray) -> np.ndarray:
        fields = seen * direction.conj()
        return np.append(columns.adjoint(fields), weight * fields.sum()).view(np.float64)

    shape = (log.design.count, 2 * log.design.elements + 2)
    seen = log.amplitude * log.used
    pairs = lsqr(LinearOperator(shape, forward, adjoint, dtype=np.float64), seen, 1e-4)[0]
    values: Complexes = pairs.view(np.complex128)
    fitted = forward(pairs)
    start = start_at(log, model, values[:-1], complex(weight * values[-1]), seen, fitted)
    field = (seen * frame.conj())[log.used][::2]
    swing = np.median(np.abs(field - field.mean())) + 1e-12
    return replace(start, misfit=float(np.median(np.abs(seen - fitted)[log.used]) / swing))
