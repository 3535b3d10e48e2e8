"""Several logs of one array: put in the same terms, and joined end to end."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraycal._values.errors import InputError
from arraycal._values.numbering import comparable, in_order
from arraycal._values.path import SourcePath
from arraycal._values.readings import Moves, Readings
from arraycal._values.types import MAX_CELLS, MAX_READINGS, Label, States
from arraycal._values.words import name_elements


def aligned(logs: Sequence[Readings]) -> list[Readings]:
    """The logs with the same elements, in the same order. Refuses those of different arrays."""
    first = logs[0]
    for log in logs:
        if (log.bits, log.state_count) != (first.bits, first.state_count):
            raise InputError(
                f"{first.name} is of shifters with {first.state_count or 1 << first.bits} states, "
                f"and {log.name} of {log.state_count or 1 << log.bits}",
                "Give logs of one array; if they are, give [--bits]",
            )
    if all(log.labels == first.labels for log in logs):
        return list(logs)
    labels = first.labels
    # A long log need not move every element: the others rest.
    if all(isinstance(log.states, Moves) for log in logs):
        labels = tuple(in_order({label for log in logs for label in log.labels}))
    return [_relabelled(log, labels, first) for log in logs]


def joined(logs: Sequence[Readings]) -> Readings:
    """One log of all the readings of `aligned` ones, which marks where each began."""
    if len(logs) == 1:
        return logs[0]
    first, counts = logs[0], [len(log.power_mw) for log in logs]
    if sum(counts) > MAX_READINGS or sum(counts) * len(first.labels) > MAX_CELLS:
        raise InputError(
            f"Together the logs are past the limit of {MAX_READINGS:,} readings, or of "
            f"{MAX_CELLS:,} readings × elements",
            "Give fewer, or solve them [--separate]",
        )
    warnings = named_warnings([(log.name or "", log.warnings) for log in logs])
    phases = [log.phase_rad for log in logs if log.phase_rad is not None]
    if 0 < len(phases) < len(logs):
        warnings += ("Not all of the logs are complex, so only their powers were used.",)

    paths = [log.path for log in logs if log.path]
    if 0 < len(paths) < len(logs):
        raise InputError(
            "Only some of the logs give the direction of a moving source",
            "Give it in them all, or solve them [--separate]",
        )

    def stacked(name: str, kind: type) -> NDArray[Any] | None:
        parts = [getattr(log, name) for log in logs]
        if all(part is None for part in parts):
            return None
        blanks: list[NDArray[Any]] = [np.zeros((n, len(first.labels)), kind) for n in counts]
        return np.vstack(
            [b if part is None else part for part, b in zip(parts, blanks, strict=True)]
        )

    return replace(
        first,
        states=np.vstack([written_rows(log) for log in logs]),
        power_mw=np.concatenate([log.power_mw for log in logs]),
        clipped=np.concatenate([log.clipped for log in logs]),
        warnings=warnings,
        measured_at=next((log.measured_at for log in logs if log.measured_at), None),
        between_rad=stacked("between_rad", np.float64),
        trims=stacked("trims", np.uint8),
        max_trim=max(log.max_trim for log in logs),
        off=stacked("off", np.bool_),
        phase_rad=np.concatenate(phases) if len(phases) == len(logs) else None,
        joins=tuple(np.cumsum(counts[:-1]).tolist()),
        name=None,
        timeline=None,
        path=SourcePath.joined(paths) if paths else None,
    )


def swept_alone(log: Readings) -> tuple[bool, bool]:
    """Whether `log`, with one element on at a time, sweeps the states' phases; and the trims."""
    if log.off is None or np.any(np.count_nonzero(~log.off, axis=1) > 1):
        return False, False
    on = ~log.off

    def moves(settings: States | None) -> bool:
        if settings is None:
            return False
        lowest = settings.min(axis=0, where=on, initial=255)
        return bool(np.any(settings.max(axis=0, where=on, initial=0) > lowest))

    return log.phase_rad is not None and moves(written_rows(log)), moves(log.trims)


def written_rows(log: Readings) -> States:
    return log.states if isinstance(log.states, np.ndarray) else log.states.rows()


def named_warnings(each: Sequence[tuple[str, Sequence[str]]], most: int = 12) -> tuple[str, ...]:
    """The warnings of several logs, each once, and with the logs' names unless it is of all."""
    names_of: dict[str, list[str]] = {}
    for name, warnings in each:
        for warning in dict.fromkeys(warnings):
            names_of.setdefault(warning, []).append(name)
    lines = []
    for warning, names in sorted(names_of.items(), key=lambda pair: -len(pair[1])):
        where = ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"
        lines.append(warning if len(names) == len(each) else f"{where}: {warning}")
    if len(lines) > most:
        lines[most:] = [f"The single logs have {len(lines) - most:,} more warnings."]
    return tuple(lines)


def _relabelled(log: Readings, labels: tuple[Label, ...], first: Readings) -> Readings:
    place = {label: index for index, label in enumerate(comparable(labels))}
    own = comparable(log.labels)
    if isinstance(log.states, Moves) and set(own) <= set(place):
        moves, new = log.states, np.array([*(place[label] for label in own), -1])
        base = np.full(len(labels), moves.base[0], np.uint8)
        return replace(log, states=Moves(base, new[moves.element], moves.state), labels=labels)
    if odd := sorted(set(own) ^ set(place)):
        raise InputError(
            f"Only one of {first.name} and {log.name} has {name_elements(odd)}",
            "Give logs of one array, with the same names for its elements",
        )
    order = np.argsort([place[label] for label in own])
    matrices = {name: getattr(log, name) for name in ("between_rad", "trims", "off")}
    matrices["states"] = written_rows(log)
    moved: dict[str, Any] = {n: m[:, order] for n, m in matrices.items() if m is not None}
    return replace(log, labels=labels, **moved)
