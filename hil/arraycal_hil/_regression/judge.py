"""Holding a command's JSON to a scenario's limits."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from arraycal_hil._regression.array import Outcome, elements_of
from arraycal_hil._regression.scenario import Scenario
from arraycal_hil._world import World
from arraycal_hil._world.elements import Complexes

# Each limit on a figure; the figure is named by what follows `max_` or `min_`.
_BOUNDS = ("max_readings", "max_sigma_deg", "min_gain_won_db")
_BOUNDS_ON_TRUTH = ("max_error_db", "max_error_deg", "max_loss_db", "max_drift_deg")
NEED_SIMULATOR = (*_BOUNDS_ON_TRUTH, "beam_after_reset")
_MOST_LISTED = 8


def figures_of(document: dict[str, Any], world: World | None) -> dict[str, float]:
    """What can be measured of a result, with `world` as the truth where there is one."""
    elements = elements_of(document)
    healthy = [
        n for n, each in enumerate(elements) if each["status"] == "ok" and "sigma_deg" in each
    ]
    figures = {
        "readings": document.get("total_readings"),
        "sigma_deg": max((elements[number]["sigma_deg"] for number in healthy), default=None),
        "gain_won_db": (document.get("gain") or {}).get("measured_db"),
    }
    if world and healthy:
        figures |= _errors(document, world, healthy)
        if "correction_state" in elements[0]:
            figures["loss_db"] = -world.gain_db(corrected(document, world.states.tolist()))
    return {name: value for name, value in figures.items() if value is not None}


def beam_fields(world: World, states: Sequence[int]) -> Complexes:
    """Each element's true far field in its state."""
    return np.asarray(world.tables[np.arange(len(states)), states])


def drift_deg(before: Complexes, after: Complexes) -> float:
    """The largest change of a live element's phase, less the change that they all share."""
    changes = (after * before.conj())[after * before != 0]
    return float(abs(np.angle(changes * changes.sum().conj(), deg=True)).max())


def corrected(document: dict[str, Any], held: Sequence[int]) -> list[int]:
    """The beam that a result asks for. An element with no correction stays as it is held."""
    states = [each["correction_state"] for each in document["elements"]]
    return [old if new is None else new for old, new in zip(held, states, strict=True)]


def breaches(
    scenario: Scenario, outcome: Outcome, figures: dict[str, float], *, has_truth: bool
) -> Iterator[str]:
    """A sentence for each limit that the command's own output breaks."""
    limits, statuses = scenario.limits, scenario.expected_statuses
    flagged = int(any(status != "ok" for status in statuses.values()))
    expected = flagged if limits.exit_status is None else limits.exit_status
    if outcome.document or (limits.statuses and expected == 2):
        yield from _wrong_statuses(outcome.elements, statuses)
    if expected == 0 and "conforms" in outcome.document:
        yield from (c["reason"] for c in outcome.document["checks"] if c["outcome"] == "failed")
    if outcome.exit_status != expected or (expected < 2 and not outcome.document):
        yield f"The exit status should be {expected}, but {outcome}"
    state = f"{outcome.document.get('state')} {outcome.document.get('reason') or ''}".strip()
    if limits.hold_state and limits.hold_state != state:
        yield f"Holding is {state!r}, and should be {limits.hold_state!r}"
    if limits.message not in outcome.messages:
        yield f"It should say {limits.message!r}, but {outcome}"
    if not outcome.document and expected < 2:
        return  # that it has no figures is no further news
    for key in _BOUNDS + (_BOUNDS_ON_TRUTH if has_truth else ()):
        side, name = key.split("_", 1)
        bound, value = getattr(limits, key), figures.get(name)
        if bound is None:
            continue
        if value is None:
            needs = "--apply" if name == "gain_won_db" else "a calibration with healthy elements"
            yield f"There is no figure for {key}, which needs {needs}"
        elif not (value <= bound if side == "max" else value >= bound):
            yield f"{name} is {value:.5g}, and {key} is {bound:g}"


def wrong_beam(when: str, held: Sequence[int], expected: Sequence[int]) -> Iterator[str]:
    if len(held) != len(expected):
        yield f"The beam {when} has {len(held)} elements, not {len(expected)}"
    elif wrong := [number for number, state in enumerate(held) if state != expected[number]]:
        first = wrong[0]
        yield (
            f"The beam {when} is wrong in {len(wrong)} of {len(held)} elements: element {first} "
            f"is in state {held[first]}, not {expected[first]}"
        )


def _wrong_statuses(elements: list[dict[str, Any]], statuses: dict[int, str]) -> Iterator[str]:
    found = {
        number: " ".join([each["status"], *map(str, each.get("stuck_bits", ()))])
        for number, each in enumerate(elements)
    }
    wrong = [n for n in sorted(found | statuses) if found.get(n) != statuses.get(n, "ok")]
    for number in wrong[:_MOST_LISTED]:
        status = found.get(number, "not in the result")
        yield f"Element {number} is {status}, and should be {statuses.get(number, 'ok')}"
    if len(wrong) > _MOST_LISTED:
        yield f"{len(wrong) - _MOST_LISTED} more elements have the wrong status"


def _errors(document: dict[str, Any], world: World, healthy: list[int]) -> dict[str, float]:
    """The worst errors of the healthy elements, less the level and phase that they all share."""
    db, deg = (
        np.array([document["elements"][number][key] for number in healthy])
        for key in ("amplitude_db", "phase_deg")
    )
    true = world.fields[healthy]
    if document.get("phase_sign", 1) != world.settings.phase_sign:
        true = true.conj()  # power cannot tell which way the shifters rotate
    off_db = db - 20 * np.log10(np.maximum(abs(true), np.finfo(float).tiny))
    ratios = np.exp(1j * (np.radians(deg) - np.angle(true)))
    return {
        "error_db": float(abs(off_db - off_db.mean()).max()),
        "error_deg": float(abs(np.angle(ratios * ratios.sum().conj(), deg=True)).max()),
    }
