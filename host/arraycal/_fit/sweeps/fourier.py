"""The published estimator for REV and multi-element toggling: sums of the power's harmonics.

After S. Mano and T. Katagi, "A Method for Measuring Amplitude and Phase of Each Radiating Element
of a Phased Array Antenna", and T. Takahashi, "Study on Design and Implementation of Satellite
Phased Array Antennas". The fit chooses each root, and lends its error bars.
"""

import numpy as np

from arraycal._fit.solver import Fit
from arraycal._fit.sweeps.harmonic import harmonics, turn_responses, turn_totals
from arraycal._model.shifters import ideal_response
from arraycal._values.types import Complexes, Floats


def fourier_excitations(
    fit: Fit, amplitude: Floats, fitted: Complexes, variances: Floats
) -> tuple[Complexes, Floats]:
    """The excitations from `amplitude`, and their variances. Faulty shifters keep the fit's."""
    log, blocks = fit.log, fit.log.turn_blocks
    ideal = ideal_response(log.design.states)[log.wiring]
    in_turn, at_base = turn_responses(log, ideal)
    at_base = np.where(at_base == 0, 1, at_base)
    mean, products = harmonics(
        in_turn / at_base[:, None], blocks.take(amplitude**2), blocks.take(fit.kept)
    )
    # Each member's harmonic, and the mean power, as if it alone had been turned.
    harmonic = products[:, 1:].sum(axis=2)
    mean = (mean + products.real.sum(axis=(1, 2)))[:, None] - 2 * harmonic.real
    # Noise can push the least power under zero.
    most, least = (
        np.sqrt(np.maximum(mean + sign * 2 * np.abs(harmonic), 1e-100)) for sign in (1, -1)
    )

    parts = fitted[blocks.members] * at_base
    now = fit.now
    total = turn_totals(log, now.field, fit.model.excitations, now.responses)[:, None]
    if log.is_tidy:
        total = np.full(total.shape, fit.model.phasor("total"))
    is_weaker = (parts / total).real <= 0.5
    element = np.where(is_weaker, most - least, most + least) * np.exp(1j * np.angle(harmonic))
    rest = np.where(is_weaker, most + least, most - least)
    value = blocks.by_element(total * element / (element + rest + 1e-100) / at_base)
    value = np.where(np.all(fit.model.wiring == log.wiring, axis=1) & log.moved, value, fitted)

    # The fit is efficient, so the two estimates' variances differ by that of their difference.
    scale = np.vdot(fitted, value) / np.vdot(fitted, fitted)
    apart = (value / scale - fitted) * np.exp(-1j * np.angle(fitted))
    squares = np.array([apart.real, apart.imag]) ** 2
    usual = np.mean((squares / variances)[:, log.moved], axis=1, keepdims=True)
    return value, np.maximum(variances * (1 + usual), squares / 9)
