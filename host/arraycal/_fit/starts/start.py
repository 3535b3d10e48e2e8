"""A starting point, and how well it fits before any term is learnt."""

from dataclasses import dataclass

import numpy as np

from arraycal._fit.checks.outliers import first_outlier_variances
from arraycal._model.log import Log
from arraycal._model.model import signal_of
from arraycal._model.signal import Model
from arraycal._model.terms.base_field import constants
from arraycal._values.types import Complexes, Floats

_KEPT = 0.8  # of the readings, the ones that fit best, so that outliers do not decide


@dataclass(frozen=True, eq=False)
class Start:
    """`misfit` is the size of the residuals in dB over that of the readings: 0 to about 1.

    No change of the detector's slope alters it. `sum_rule_deviance` is the deviance of what a
    sweep's elements leave over of its total. `was_repeated` says that two searches ended here.
    `other_root` has each element's excitation at its turn's other root, and the chance of that.
    """

    model: Model
    misfit: float
    sum_rule_deviance: float = 0.0
    was_repeated: bool = True
    other_root: tuple[Complexes, Floats] | None = None


def corrected(log: Log, model: Model) -> tuple[Complexes, Floats]:
    """The responses and the amplitudes, with all that `model` has learnt taken into account."""
    signal = signal_of(log, model)
    seen = np.sqrt(np.maximum(np.maximum(signal.seen, 0) ** 2 - max(signal.floor, 0), 0))
    return signal.responses, seen / np.exp(signal.source)


def start_at(
    log: Log, model: Model, excitations: Complexes, constant: complex, seen: Floats, fitted: Floats
) -> Start:
    """`model` with new excitations, and the leak or a sweep's total, which give `fitted`."""
    excitations, fields = constants(signal_of(log, model), excitations * log.moved, constant)
    outlier_variance, variance = first_outlier_variances(seen - fitted, log)
    count = int(log.used.sum())
    variance *= count / max(count - 2 * int(log.moved.sum()), 1)
    started = Model(
        excitations,
        model.wiring,
        model.shared | {name: np.array([z.real, z.imag]) for name, z in fields.items()},
        {"thermal": variance},
        outlier_variance=outlier_variance,
        steps=model.steps,
        changes=model.changes,
        settles_in=model.settles_in,
        settles_at_once=model.settles_at_once,
    )
    read, found = (np.log(np.maximum(each[log.used], 1e-6)) for each in (seen, fitted))
    return Start(started, _trimmed(read - found) / (_trimmed(read - np.median(read)) + 1e-12))


def _trimmed(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.sort(values**2)[: int(_KEPT * len(values)) + 1])))
