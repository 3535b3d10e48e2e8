"""Naming stuck bits from how the residuals line up with each element's states."""

import math

import numpy as np

from arraycal._estimation.joint.cleaning import Fit
from arraycal._estimation.joint.design import Design
from arraycal._estimation.shapes import with_stuck_bits
from arraycal._types import Complexes, Floats, Ints

_EVIDENCE = 20.0  # the log likelihood ratio that names a bit


def more_stuck_bits(design: Design, fit: Fit, shapes: Complexes, masks: Ints) -> tuple[Ints, Complexes]:
    """`masks` with at most one more bit for each element, and fields to start again from."""
    pull = np.exp(1j * np.angle(fit.field)) * np.sqrt(fit.weight) * fit.residual
    visits = design.visits
    share = visits / visits.sum(axis=1, keepdims=True)
    now = with_stuck_bits(shapes, masks)
    # Only the part of an error along the array's field shows, hence the 2.
    tables = fit.fields[:-1, None] * now + 2 * design.gather(pull) / np.maximum(visits, 1)

    def inner(left: Complexes, right: Complexes) -> Complexes:
        return np.asarray(np.sum(share * left.conj() * right, axis=1))

    def unit(shape: Complexes) -> tuple[Complexes, Floats]:
        # A constant cannot be traced to one element, so it is no evidence.
        shape = shape - np.sum(share * shape, axis=1, keepdims=True)
        norm = np.sqrt(inner(shape, shape).real)
        return shape * ((norm > 1e-6) / np.maximum(norm, 1e-6))[:, None], np.maximum(norm, 1e-6)

    healthy, _ = unit(now)
    bits = design.states.bit_length() - 1
    gains, strays, fields = [], [], []
    for bit in range(bits):
        broken, norm = unit(with_stuck_bits(shapes, masks | 1 << bit))
        match = inner(broken, tables)
        gains.append(np.abs(match) ** 2 - np.abs(inner(healthy, tables)) ** 2)
        apart, _ = unit(broken - inner(healthy, broken)[:, None] * healthy)
        strays.append(np.abs(inner(apart, tables)) ** 2)
        fields.append(match / norm)

    # Healthy elements show how far noise and ordinary bit errors go. The top bit stands apart,
    # because in a coded plan it picks up the errors of all the elements.
    stray = np.array(strays)[:, design.moved] / math.log(2)
    usual = np.full(bits, max(np.median(stray), 4 * fit.variance / fit.spare))
    usual[-1] = max(usual[-1], np.median(stray[-1]))
    power = np.abs(fit.fields[:-1]) ** 2
    strength = np.maximum(1, power / max(np.median(power[design.moved]), 1e-100))
    evidence = np.array(gains) / usual[:, None] / strength
    # A stuck top bit leaves no field, and a short coded plan can give only a little evidence of it.
    # That is enough for an element that is silent now, and would be of ordinary size.
    revived = (power < np.median(power) / 10) & (np.abs(fields[-1]) ** 2 > np.median(power) / 4)
    evidence[-1] *= np.where(revived, 4, 1)
    bit = evidence.argmax(axis=0)
    found = evidence.max(axis=0) > _EVIDENCE
    start = np.where(found, np.choose(bit, fields), fit.fields[:-1])
    return masks | np.where(found, 1 << bit, 0), np.append(start, fit.fields[-1])
