"""Readings from a sheet, in whichever form it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from arraycal._tables.columns import Column, known_unit
from arraycal._tables.labels import ELEMENT_NAMES, counted_elements, element_column
from arraycal._tables.limits import check_elements
from arraycal._tables.load import read_table
from arraycal._tables.power import POWER_NAMES, missing_power, same_power
from arraycal._tables.roles import unused_warnings
from arraycal._tables.sheet.conditions import conditions
from arraycal._tables.sheet.element_columns import (
    ElementColumns,
    chosen_columns,
    may_be_element,
    named_columns,
    numbered_columns,
)
from arraycal._tables.sheet.folded import read_folded
from arraycal._tables.sheet.gains import (
    GainColumns,
    gain_columns,
    if_one_at_a_time,
    lone_phase,
    long_gains,
    trim_column,
    wide_gains,
    without_off_cells,
)
from arraycal._tables.sheet.grid import unfolded
from arraycal._tables.sheet.headerless import with_header
from arraycal._tables.sheet.long import moved_elements, only_other, part_columns, state_column
from arraycal._tables.sheet.motion import moving_source
from arraycal._tables.sheet.order import reading_column, reading_order
from arraycal._tables.sheet.values import (
    Choices,
    read_powers,
    read_traces_or_fields,
    with_phase,
    with_unused_phase,
)
from arraycal._tables.sheet.volts import in_states
from arraycal._tables.states import PHASE_NAMES, STATE_NAMES, Decoded, decode_states, stated_bits
from arraycal._tables.table import Table
from arraycal._values.errors import InputError, check_version
from arraycal._values.path import SourcePath
from arraycal._values.readings import Moves, Readings
from arraycal._values.types import MAX_BITS, MAX_CELLS, Bools, Floats, Ints, Label, States

SHEET_FORMAT = 2  # only trims or an odd number of states need it, so other sheets are still 1

_CORNERS = ("state element", "phase element", "element state", "element phase")  # of a grid
SHEET_NAMES = (
    *POWER_NAMES,
    *ELEMENT_NAMES,
    *STATE_NAMES,
    *PHASE_NAMES,
    *_CORNERS,
    "reading",
    "real",
    "imag",
    "file",
)
_CLIPPED_NAMES = ("clipped", "clip", "saturated", "overload", "overrange")
_YES = ("1", "1.0", "true", "yes", "y", "x", "clipped", "wahr")
_NO = ("", "0", "0.0", "false", "no", "n", "-", "ok", "falsch")


@dataclass(frozen=True)
class SheetOptions(Choices):
    """What settles the things that a file leaves open. `solve` documents each."""

    bits: int | None = None
    state_count: int | None = None
    state_unit: str | None = None
    state_columns: Sequence[str] | None = None
    held_state: int | None = None
    axes: str | None = None
    volts: Floats | None = None  # of each state, from the shifter table
    table_bits: int | None = None  # of the shifter table, for a log that sets no states


def open_sheet(path: Path, axes: str | None = None) -> Table:
    return read_folded(path) or read_table(path, SHEET_NAMES, counted_elements, axes)


def read_sheet(path: Path, **options: Any) -> Readings:
    """The one log of a sheet, by the `SheetOptions` given."""
    (log,) = logs_of(open_sheet(path, options.get("axes")), SheetOptions(**options))
    return log


def logs_of(table: Table, options: SheetOptions) -> list[Readings]:
    """Read a wide sheet (each element's state), a long log (element, state, power) or a grid.

    There is a log for each frequency or direction. Those with the same rows share their `states`.
    """
    path = table.path
    if not table.has_header:
        table = with_header(
            table, options.bits, options.power_column, options.state_columns, options.phase_column
        )
        phase_column = "measured phase" if options.phase_column and options.wants_phase else None
        options = replace(options, power_column=None, state_columns=None, phase_column=phase_column)
    check_version(path, "sheet", table.comment_number("arraycal sheet format") or 0, SHEET_FORMAT)
    is_in_volts = known_unit(options.state_unit or "") == "v"
    if options.volts is not None and (numbered := in_states(table, options.volts, is_in_volts)):
        table = numbered
        options = replace(options, state_unit="state", state_count=len(options.volts))
    values = read_traces_or_fields(table, options)
    if values is None:
        if not (options.power_column or options.state_columns):
            table = unfolded(table, options.power_unit) or table
        values = read_powers(table, options)
    measured: Bools = np.asarray(~np.isnan(values.power_mw).all(axis=1))
    if not measured.any():
        raise InputError(
            f"Column '{values.columns[0].title}' of {path} is not filled in",
            "Write the power measured at each row's states there, and save the file",
        )
    clipped = table.find(*_CLIPPED_NAMES)
    taken = {*values.columns, clipped, reading_column(table)}
    free = [column for column in table.columns if column not in taken]
    free = [column for column in free if column != trim_column(table)]
    if values.frequency_hz is None and values.phase_rad is None:
        phase = lone_phase(table, free)
        free = [column for column in free if column != phase]
        if phase and options.wants_phase:
            values = with_phase(table, values, phase)
            measured = ~np.isnan(values.power_mw[:, 0])
    table, free, of_one = if_one_at_a_time(table, free, options.state_columns)
    elements, names = _layout(table, free, options.state_columns)
    of_gain = GainColumns() if names else gain_columns(table, free, elements)
    if used := {*of_gain.trims, *of_gain.switches}:
        free = [column for column in free if column not in used]
        elements = _layout(table, free, options.state_columns)[0]
    table, off = without_off_cells(table, elements.columns)
    if names is None and options.held_state is not None:
        raise InputError(f"{path} gives every element's state", "Leave out [--held-state]")

    # A row that has neither a power nor states is a note, not a missing reading.
    kept = measured if measured.all() else measured | _has_states(table, elements.columns)
    warnings = [*table.warnings, *elements.warnings, *of_gain.warnings, *of_one]
    labels, moved = elements.labels, None
    naming: tuple[Column, ...] = ()
    if names:
        log = moved_elements(table, names, elements.columns[0], kept)
        labels, moved, kept, naming = log.labels, log.element, log.kept, log.columns
        warnings += log.warnings
    _check_count(table, labels)
    if moved is None:
        gains = wide_gains(table, of_gain, off, kept)
    else:
        gains = long_gains(table, moved, labels, kept, off, alone=bool(of_one))
    # Powers of single elements give no phase, so the shifters' bits are of no account.
    levels_only = gains.is_one_at_a_time(kept) and values.phase_rad is None
    has_bits = options.bits or options.state_count or stated_bits(table, None)
    if gains.is_one_at_a_time(kept) and not (has_bits or _move(table, elements.columns)):
        options = replace(options, bits=options.table_bits or (MAX_BITS if levels_only else None))
    decoded = decode_states(
        table,
        elements.columns,
        kept,
        bits=options.bits,
        unit=options.state_unit,
        state_count=options.state_count,
    )
    taken = {*elements.columns, names}
    unused = [column for column in free if column not in taken]
    settings = decoded.states if moved is None else np.column_stack([moved, decoded.states])
    under, more, of_conditions = conditions(table, unused, settings, kept, len(labels))
    if options.wants_phase:
        # In a long log, the setting may be given twice: as a state, and as its angle.
        angles = 0 if moved is None else len(np.unique(decoded.states))
        values = with_unused_phase(table, values, unused, angles)
    order = reading_order(table, measured & kept, moved)
    warnings += [*(() if levels_only or of_one else decoded.warnings), *order.warnings, *more]
    read = {*values.columns, *taken, *of_conditions, *of_gain.named, *naming, clipped}
    read |= {*elements.mentioned, *same_power(table, values.columns[0])}
    sights = moving_source(
        table,
        [column for column in unused if column not in read],
        order.rows[kept[order.rows]],
        decoded.states if moved is None else None,
        decoded.state_count or 1 << decoded.bits,
    )
    read |= set(sights.columns if sights else ())
    warnings += unused_warnings(table, read | {reading_column(table), trim_column(table)})

    flags, logs = _flags(table, clipped), []
    base = _held(options.held_state or 0, len(labels), decoded)
    earlier = np.zeros(0, np.int64)
    for condition in under:
        rows = order.rows[condition.rows[order.rows]]
        if not np.array_equal(settings[rows], settings[earlier]) or decoded.between_rad is not None:
            states, between_rad = _states_at(table, decoded, rows, moved, base)
            if isinstance(states, Moves) and (gains.trims is not None or gains.off is not None):
                states = states.rows()
            cautions = _label_warnings(labels, moved if moved is None else moved[rows])
        earlier, timeline = rows, order.timeline(rows)
        of_source = SourcePath.of("columns", sights.vectors[rows], timeline) if sights else None
        for at, power_mw in enumerate(values.power_mw.T):
            missing = condition.rows & np.isnan(power_mw)
            gaps = [missing_power(table, missing, len(rows))] if missing.any() else []
            logs.append(
                Readings(
                    states,
                    power_mw[rows],
                    flags[rows],
                    decoded.bits,
                    labels,
                    (*warnings, *gaps, *cautions),
                    order.measured_at,
                    between_rad,
                    trims=None if gains.trims is None else gains.trims[rows],
                    max_trim=gains.max_trim,
                    off=None if gains.off is None else gains.off[rows],
                    phase_rad=None if values.phase_rad is None else values.phase_rad[rows, at],
                    state_count=decoded.state_count,
                    frequency_hz=condition.frequency_hz
                    if values.frequency_hz is None
                    else float(values.frequency_hz[at]),
                    direction_deg=condition.direction_deg,
                    temperature_c=condition.temperature_c,
                    condition=condition.name,
                    timeline=timeline,
                    path=of_source,
                )
            )
    return logs


def _states_at(
    table: Table, decoded: Decoded, rows: Ints, moved: Ints | None, base: States
) -> tuple[Moves | States, Floats | None]:
    between_rad = None if decoded.between_rad is None else decoded.between_rad[rows]
    if moved is None:
        return np.ascontiguousarray(decoded.states[rows]), between_rad
    moves = Moves(base, moved[rows, None], decoded.states[rows])
    return (moves, None) if between_rad is None else _in_full(table, moves, between_rad)


def _layout(
    table: Table, free: Sequence[Column], titles: Sequence[str] | None
) -> tuple[ElementColumns, Column | None]:
    """The state columns and, for the long form, the column that names the element moved."""
    wide = chosen_columns(table, titles) if titles else numbered_columns(table, free)
    is_long = any(column.is_named(*STATE_NAMES, *PHASE_NAMES) for column in free)
    if wide and len(wide.columns) > 1 and (titles or not is_long):
        return wide, None
    names = element_column(table)
    # Columns such as ch1 and ch2 in a long log are states only if every element has one.
    if wide and len(wide.columns) > 1:
        moved = len(table.labels(names)[0]) if names else 0
        if moved <= len(wide.columns):
            return wide, None
    rest = [column for column in free if column != names]
    # A wide sheet may also note one module's name, or a phase that was measured.
    others = [c for c in rest if not c.is_named(*STATE_NAMES, *PHASE_NAMES)]
    fewest = 4 if is_long else 3
    moves = names is not None and len(set(table.text(names))) > 1
    may_be_wide = not (titles or moves) and sum(map(may_be_element, others)) >= fewest
    if may_be_wide and (named := named_columns(table, others)):
        return named, None
    state = wide.columns[0] if wide and titles else state_column(table, rest)
    if state and not names and len(parts := part_columns(table)) > 1:
        names = parts[-1]
    if names and state:
        return ElementColumns((state,), ()), names
    if known := names or state:
        role = "state" if names else "element"
        other = only_other(table, rest, known, role)
        warning = f"Column '{other.title}' was read as the {role}."
        return ElementColumns((state or other,), (), (warning,)), names or other
    if wide := named_columns(table, free):
        return wide, None
    raise table.no_column(
        "state",
        "Give a column for each element (s0, s1, …) or the columns element and state; "
        "a recording of time and power needs [--schedule]",
    )


def _move(table: Table, columns: Sequence[Column]) -> bool:
    return any(set(table.text(column)) - {"", "0"} for column in columns)


def _has_states(table: Table, columns: Sequence[Column]) -> Bools:
    ends = [table.numbers(column, missing_ok=True) for column in (columns[0], columns[-1])]
    return np.asarray(~np.isnan(ends).any(axis=0))


def _held(state: int, elements: int, decoded: Decoded) -> States:
    count = decoded.state_count or 1 << decoded.bits
    if not 0 <= state < count:
        kind = f"{count}-state" if decoded.state_count else f"{decoded.bits}-bit"
        raise InputError(
            f"{state} is not a state of a {kind} shifter",
            f"Give [--held-state] from 0 to {count - 1}",
        )
    return np.full(elements, state, np.uint8)


def _in_full(table: Table, moves: Moves, between_rad: Floats) -> tuple[States, Floats]:
    """A long log's states, and the angles beyond them, with a column for every element."""
    shape = (len(between_rad), len(moves.base))
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(
            f"{table.path} has phases between the states, and so is past the limit of "
            f"{MAX_CELLS:,} readings × elements",
            "List the nearest states in place of the phases",
        )
    spread_rad = np.zeros(shape)
    np.put_along_axis(spread_rad, moves.element, between_rad, axis=1)
    return moves.rows(), spread_rad


def _check_count(table: Table, labels: Sequence[Label]) -> None:
    check_elements(table.path, len(labels))
    if len(labels) < 2:
        raise InputError(
            f"{table.path} has readings of {len(labels)} element", "Give two elements or more"
        )
    planned = table.comment_number("elements")
    if table.comment_number("arraycal sheet format") and planned not in (None, len(labels)):
        raise InputError(
            f"{table.path} was planned for {planned} elements, but has states for {len(labels)}",
            "Restore its state columns, or correct the comment",
        )


def _label_warnings(labels: Sequence[Label], moved: Ints | None) -> list[str]:
    """Signs of a mistyped or forgotten element."""
    if moved is not None:
        counts = np.bincount(moved)
        if counts.min() == 1 and counts.max() > 2:
            return [f"Element '{labels[int(counts.argmin())]}' has only one row. Is it mistyped?"]
    numbers = [label for label in labels if isinstance(label, int)]
    if len(numbers) == len(labels) and numbers[-1] - numbers[0] >= len(numbers):
        absent = next(n for n, label in enumerate(numbers, numbers[0]) if n != label)
        return [f"The elements' numbers skip {absent}. Is an element missing from the file?"]
    if len({str(label).casefold() for label in labels}) < len(labels):
        return ["Some elements' names differ only in case, and were read as different elements."]
    return []


def _flags(table: Table, column: Column | None) -> Bools:
    if column is None:
        return np.zeros(len(table), bool)
    cells = [cell.lower() for cell in table.text(column)]
    known = np.array([cell in _YES or cell in _NO for cell in cells])
    table.check(column, known, "is neither yes nor no", "Write 1 where the detector clipped")
    return np.array([cell in _YES for cell in cells])
