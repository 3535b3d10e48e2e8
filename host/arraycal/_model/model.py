"""Putting the terms together: what each reading should be, and how that changes with each."""

from dataclasses import replace

import numpy as np

from arraycal._model.designs import Dense
from arraycal._model.log import FINEST, Log
from arraycal._model.shifters import bit_signs, has_bits
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms import TERMS
from arraycal._values.types import Complexes, Floats


def signal_of(log: Log, model: Model, amplitude: Floats | None = None) -> Signal:
    """With every term applied. `amplitude` stands in for the log's readings."""
    design, read = log.design, log.amplitude if amplitude is None else amplitude
    response = np.zeros(design.states, dtype=np.complex128)
    signal = Signal(log, model.wiring, read, response, np.zeros(design.count))
    for term in TERMS:
        if not model.shared.keys().isdisjoint(term.priors):
            signal = term.apply(model, signal)
    return signal


def with_gains(log: Log, model: Model) -> Log:
    """With the rows weighted by what `model` makes of the trims, a moving source and changes."""
    if not (log.trims or log.course or model.changes or log.design.is_weighted):
        return log
    assert isinstance(log.design, Dense)
    signal = signal_of(log, model)
    design = log.design.varied(signal.varying)
    if log.trims:
        design = design.trimmed(log.trims.codes, signal.gains)
    return log if design is log.design else replace(log, design=design)


def predict(log: Log, model: Model) -> Prediction:
    signal = signal_of(log, model)
    bare = field = signal.added + log.design.forward(model.excitations[:, None] * signal.responses)
    if isinstance(model.own, np.ndarray):
        # The own errors of a sweep's held elements are part of its noise.
        moving = log.blocks.design if log.design.has_turns else log.design
        field = bare + moving.forward(own_errors(model, signal.responses))
    gain = log.receiver.source_gain(signal.source + model.flutter)
    seen, fitted, direction, level = log.receiver.respond(
        signal.seen, field, bare, gain, signal.floor
    )
    smooth = np.sqrt(np.abs(bare) ** 2 + max(signal.floor, model.variances.get("thermal", 0)))
    direction, level = direction * log.used, level * log.used
    return Prediction(signal, field, bare, np.abs(gain), seen, fitted, direction, level, smooth)


def derivatives(model: Model, now: Prediction) -> dict[str, Floats]:
    """Readings × parameters for each prior: how much each raises `fitted`, or lowers `seen`."""
    used = now.signal.log.used[:, None]
    return {
        name: columns * used
        for term in TERMS
        for name, columns in term.jacobian(model, now).items()
    }


def own_errors(model: Model, responses: Complexes) -> Complexes:
    """Elements × states. The fit adds up the errors of a shifter's bits, which really multiply."""
    states, tables = responses.shape[1], model.excitations[:, None] * responses
    own = np.broadcast_to(model.own, responses.shape).astype(np.complex128)
    if not has_bits(states) or "own_bits" not in model.variances:
        return own
    signs = bit_signs(states)
    of_bits = model.variances["own_bits"] / len(signs)
    share = of_bits / (of_bits + model.variances["own_states"] / states)
    # A dead element's errors are no share of anything.
    relative = own * tables.conj() / (np.abs(tables) ** 2 + np.abs(own) ** 2 + FINEST**2)
    by_bit = share * (relative @ signs.T / states)[..., None] * signs
    return np.asarray(own + tables * (np.prod(1 + by_bit, axis=1) - 1 - by_bit.sum(axis=1)))
