"""Shifters that do not take the state that is sent: a stuck bit, or crossed control lines."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.shifters import has_bits
from arraycal._model.signal import Model
from arraycal._values.types import Ints

# A stuck bit is the common fault, so it has most of the false-alarm rate to itself.
_RARER = 30


def rewirings(fit: Fit) -> Iterator[tuple[Model, float]]:
    """Models with more faults that are worth fitting, each with the fall in deviance it needs."""
    log, model = fit.log, fit.model
    states, elements = log.design.states, np.arange(log.design.elements)
    if not has_bits(states):
        return
    bits = states.bit_length() - 1
    cleared = np.arange(states)[:, None] & ~(1 << np.arange(bits))
    crossed = np.column_stack(list(miswirings(bits).values()))
    responses = fit.now.signal.own_responses
    some = slice(
        1 if np.all(model.wiring == model.wiring[0]) and np.all(responses == responses[0]) else None
    )
    wirings = np.concatenate([model.wiring[some, cleared], log.wiring[some, crossed]], axis=2)
    found = fit.posterior.rewiring(responses[elements[some, None, None], wirings])
    tries = len(elements) * bits
    thresholds = np.repeat([threshold(tries), threshold(tries * _RARER)], [bits, crossed.shape[1]])
    is_new = np.any(wirings != model.wiring[some, :, None], axis=1) & log.moved[:, None]
    margins = np.where(is_new, found.gain - thresholds, -np.inf)
    best, margin = margins.argmax(axis=1), margins.max(axis=1)

    def with_faults(chosen: Ints) -> Model:
        wiring, value = model.wiring.copy(), model.excitations.copy()
        wiring[chosen] = wirings[chosen % len(wirings), :, best[chosen]]
        value[chosen] = found.excitations[chosen, best[chosen]]
        own = (
            model.own
            if isinstance(model.own, float)
            else model.own * ~np.isin(elements, chosen)[:, None]
        )
        return replace(model, wiring=wiring, excitations=value, own=own)

    plain = np.flatnonzero(margin > 0)
    # In a sweep one fault spoils its whole group, so only the plainest in each is believed.
    groups = log.design.entangled
    leaders = np.append(margin, -np.inf)[groups].argmax(axis=1)
    plain = np.intersect1d(plain, groups[np.arange(len(leaders)), leaders])
    if len(plain):
        yield with_faults(plain), float(thresholds[best[plain]].sum()) / 2 - fit.tolerance
    # In a short run a fault swells the variances that it is judged against, so half the threshold
    # earns it a fit.
    first = int(margin.argmax())
    if (
        len(plain) != 1
        and margin[first] > -thresholds[best[first]] / 2
        and fit.tolerance < threshold() / 2
    ):
        yield with_faults(np.array([first])), float(thresholds[best[first]]) + fit.tolerance


def stuck_bits(wiring: Ints) -> tuple[tuple[int, ...], ...]:
    """The bits that make no difference to each element."""
    states = np.arange(wiring.shape[1])
    if not has_bits(len(states)):
        return ((),) * len(wiring)
    bits = range(len(states).bit_length() - 1)
    is_stuck = np.array([np.all(wiring == wiring[:, states ^ 1 << bit], axis=1) for bit in bits])
    return tuple(tuple(bit for bit in bits if row[bit]) for row in is_stuck.T.tolist())


def crossed_lines(fit: Fit) -> dict[int, str]:
    """How each element that is wired differently from the rest differs."""
    usual, wiring = fit.log.wiring, fit.model.wiring
    states, found = np.arange(usual.shape[1]), {}
    for element in np.flatnonzero(np.any(wiring != usual, axis=1)).tolist():
        sent = states & ~sum(1 << bit for bit in stuck_bits(wiring[[element]])[0])
        if not np.array_equal(wiring[element], usual[element, sent]):
            ways = miswirings(len(states).bit_length() - 1).items()
            found[element] = next(
                words
                for words, way in ways
                if np.array_equal(wiring[element], usual[element, way[sent]])
            )
    return found


def reversal(bits: int) -> Ints:
    """Each state with its bits in reverse order."""
    return np.asarray(
        (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1) @ (1 << np.arange(bits)[::-1])
    )


@cache
def miswirings(bits: int) -> dict[str, Ints]:
    """An inverted top bit is not among them: it only rotates the element by half a circle."""
    states = np.arange(1 << bits)
    ways = {
        "its bits are in reverse order": reversal(bits),
        "it rotates the other way": states[::-1],
    }
    for bit in range(bits - 1):
        differ = (states >> bit ^ states >> bit + 1) & 1
        ways[f"its bits {bit} and {bit + 1} are swapped"] = states ^ differ * (3 << bit)
        ways[f"its bit {bit} is inverted"] = states ^ 1 << bit
    return ways
