"""A phase shifter's measured response in each of its states."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from arraycal._model.shifters import is_shifter_table
from arraycal._tables.columns import ANGLE_DEG, Column
from arraycal._tables.frequencies import grouped
from arraycal._tables.labels import ELEMENT_NAMES, element_column, match_labels
from arraycal._tables.load import read_table
from arraycal._tables.roles import FREQUENCY, report, report_unused
from arraycal._tables.states import STATE_NAMES
from arraycal._tables.table import Table
from arraycal._tables.touchstone import is_touchstone, read_traces, touchstone_column
from arraycal._values.errors import InputError, check_range
from arraycal._values.plans import check_bits
from arraycal._values.types import (
    DB_PER_NEPER,
    MAX_BITS,
    MAX_CELLS,
    MAX_ELEMENTS,
    MIN_BITS,
    Complexes,
    Floats,
    Ints,
    Label,
)
from arraycal._values.words import frequency_text

_FLAG = "[--shifter-column]"
_MEASURED = ("measured", "meas", "actual")
_NOT_MEASURED = (
    *("desired", "nominal", "ideal", "target", "expected", "set", "setting", "commanded"),
    *("optimized", "optimised", "optimum", "error", "err", "rms", "return", "s11", "s22"),
)
_VOLTS = ("v", "voltage", "control voltage", "bias", "vctrl", "vctl", "vc", "vtune", "vt")
_EDGE = 1e-4  # past the end of a table's band, as a marker's frequency may be
_LOSSES = ("loss", "il", "attenuation")
_GAINS = ("amplitude", "amp", "gain", "magnitude", "mag", "s21")


@dataclass(frozen=True, eq=False)
class Shifters:
    """The complex response, frequencies × elements × states. Phases keep the file's sign.

    `frequency_hz` is None for a table that holds at every frequency. `named` is the table and its
    elements' labels, where each element has a response of its own. `volts` has the control voltage
    of each state, where the table gives those in place of numbers.
    """

    path: Path
    response: Complexes
    frequency_hz: Floats | None = None
    named: tuple[Table, tuple[Label, ...]] | None = None
    volts: Floats | None = None

    @property
    def states(self) -> int:
        return int(self.response.shape[2])

    def at(
        self,
        *,
        bits: int | None = None,
        labels: Sequence[Label] | None = None,
        frequency_hz: float | None = None,
    ) -> Complexes:
        """The response in each state: (states,), or (elements, states) by element.

        Fewer `bits` than the table has take the states of its top bits. Elements come in the order
        of `labels`, or else in natural order.
        """
        response = self._interpolated(frequency_hz)
        if bits is not None:
            check_bits(bits)
            own_bits = (self.states - 1).bit_length()
            if bits > own_bits or (bits < own_bits and self.states.bit_count() > 1):
                raise InputError(
                    f"{self.path} has {self.states} states, and {bits} bits need {1 << bits}",
                    "Check [--bits], and that this is the table of the array's shifters",
                )
            response = response[:, :: 1 << (own_bits - bits)]
        if self.named is None:
            return np.asarray(response[0])
        return response if labels is None else response[match_labels(*self.named, labels)]

    def _interpolated(self, frequency_hz: float | None) -> Complexes:
        band_hz = self.frequency_hz
        if band_hz is None or len(band_hz) == 1:
            return np.asarray(self.response[0])
        span = (
            f"{self.path} runs from {frequency_text(band_hz[0])} to {frequency_text(band_hz[-1])}"
        )
        if frequency_hz is None:
            raise InputError(f"{span}, and the readings do not say theirs", "Give [--frequency-hz]")
        if not band_hz[0] * (1 - _EDGE) <= frequency_hz <= band_hz[-1] * (1 + _EDGE):
            raise InputError(
                f"{span}, and the readings are at {frequency_text(frequency_hz)}",
                "Measure the shifter over the whole band",
            )
        place = float(np.interp(frequency_hz, band_hz, np.arange(len(band_hz))))
        below = min(int(place), len(band_hz) - 2)
        pair = self.response[below : below + 2]
        # The cables shift every state alike, and fast. What is left moves little between points.
        low, high = pair * np.exp(-1j * np.angle(pair[:, :, :1]))
        return np.asarray(low * (high / low) ** (place - below))


def load_shifters(path: Path, column: str | None = None) -> Shifters:
    """Read a table, a list of one Touchstone file for each state, or a folder of such files.

    `column` is the title of the phase column or, for Touchstone files, the S-parameter.
    """
    if path.is_dir():
        files = _in_order_of_state(path)
        return _from_touchstone(path, files, np.arange(len(files))[None, None], column)
    table = read_table(path, (*STATE_NAMES, *ELEMENT_NAMES, "phase", "file"))
    names = element_column(table)
    found, element = table.labels(names) if names else ((0,), np.zeros(len(table), np.int64))
    if names:
        table.check(names, element >= 0, "names no element", "Fill it in or delete the row")
    named = (table, found) if names else None
    carrier, states = FREQUENCY.find(table), table.find(*STATE_NAMES) or _volts_column(table)
    band_hz, frequency = None, np.zeros(len(table), np.int64)
    if carrier and len(set(table.text(carrier))) > 1:
        band_hz, frequency = grouped(FREQUENCY.read(table, carrier))
    volts, state = _states(table, states)
    rows = _arranged(table, states, state, found, element, frequency)
    if (listed := touchstone_column(table)) and not any(c.unit in ANGLE_DEG for c in table.columns):
        files = list(map(table.beside, table.text(listed)))
        report_unused(table, [names, carrier, states, listed])
        return replace(_from_touchstone(path, files, rows, column), named=named, volts=volts)
    responses, used = _responses(table, column)
    shifters = Shifters(path, responses[rows], band_hz, named, volts)
    _check_turns(shifters, f"Column '{column}'" if column else "The phase")
    report_unused(table, [names, carrier, states, *used])
    return shifters


def _responses(table: Table, column: str | None) -> tuple[Complexes, list[Column | None]]:
    """Each row's response, and the columns that gave it."""
    real, imaginary = table.find("real", "re", "s21 real"), table.find("imag", "im", "s21 imag")
    if real and imaginary and not column:
        values = table.numbers(real) + 1j * table.numbers(imaginary)
        is_sound = (np.abs(values) > 1e-15) & (np.abs(values) < 1e15)
        table.check(real, is_sound, "is out of range for a response", "Correct the cell")
        return np.asarray(values), [real, imaginary]
    phase = table.titled(column, _FLAG) if column else _phase_column(table)
    angle_rad = np.radians(table.scaled(phase, ANGLE_DEG, default="deg"))
    gain_db, level = _gain_db(table, phase)
    return np.asarray(np.exp(gain_db / DB_PER_NEPER + 1j * angle_rad)), [phase, level]


def _volts_column(table: Table) -> Column:
    columns = [c for c in table.columns if c.unit == "v" or c.is_named(*_VOLTS)]
    columns = [column for column in columns if len(set(table.text(column))) > 1]
    return table.only(columns, "control voltage", flag=None) or table.require(*STATE_NAMES)


def _states(table: Table, column: Column) -> tuple[Floats | None, Ints]:
    """Any control voltages, in rising order, and each row's state. That is its place among them."""
    numbers = table.numbers(column)
    if column.unit == "v" or not column.is_named(*STATE_NAMES):
        volts, state = np.unique(numbers, return_inverse=True)
        check_range(f"The number of voltages in {table.path}", len(volts), 2, 1 << MAX_BITS)
        span = f"from 0 at {volts[0]:g} V to {len(volts) - 1} at {volts[-1]:g} V"
        report([f"The states are numbered as the voltages of {table.path.name} rise, {span}."])
        return volts, state
    if numbers.min() == 1 and numbers.max() in 2 ** np.arange(MIN_BITS, MAX_BITS + 1):
        numbers -= 1  # a whole table, numbered from 1
    table.check(
        column,
        np.isin(numbers, np.arange(1 << MAX_BITS)),
        f"is not a state from 0 to {(1 << MAX_BITS) - 1}",
        "Number the states from 0, in decimal. If they are volts, title the column 'state (V)'",
    )
    return None, numbers.astype(np.int64)


def _from_touchstone(
    path: Path, files: Sequence[Path], rows: Ints, parameter: str | None
) -> Shifters:
    """`rows` says which of the `files` is each element's in each state."""
    band_hz, traces = read_traces(files, parameter)
    response = np.moveaxis(traces[rows[0]], 2, 0)
    if not response.all():
        raise InputError(
            f"A file of {path} has no signal at some frequency",
            f"Give the S-parameter that was measured to {_FLAG}, such as S21",
        )
    shifters = Shifters(path, response, band_hz)
    _check_turns(shifters, "The phase")
    return shifters


def _in_order_of_state(folder: Path) -> list[Path]:
    """By the one number that differs between the names: a state, a binary word or a voltage."""
    files = sorted(file for file in folder.iterdir() if is_touchstone(file.name))
    check_range(f"The number of Touchstone files in {folder}", len(files), 2, 1 << MAX_BITS)
    texts = [re.findall(r"(?:(?<![^_ =])-)?\d+(?:[.,p]\d+)?", file.stem) for file in files]
    varying = [numbers for numbers in zip(*texts, strict=False) if len(set(numbers)) > 1]
    remedy = "List them in a table with the columns state and file, and give that"
    if len(varying) != 1 or len(set(map(len, texts))) > 1:
        raise InputError(f"The names of the files in {folder} do not number the states", remedy)
    is_binary = len(files) > 2 and all(re.fullmatch("[01]+", text) for text in varying[0])
    values = np.array(
        [int(t, 2) if is_binary else float(re.sub("[,p]", ".", t)) for t in varying[0]]
    )
    steps = np.diff(np.sort(values))
    if not steps.all() or (steps.min() == 1 and steps.max() > 1 and not np.any(values % 1)):
        raise InputError(f"The numbers of the files in {folder} skip or repeat a state", remedy)
    return [files[index] for index in np.argsort(values)]


def _phase_column(table: Table) -> Column:
    phases = [
        column
        for column in table.columns
        if (column.unit in ANGLE_DEG or column.mentions("phase", "angle", "位相"))
        and not column.is_named(*STATE_NAMES)
    ]
    if column := table.only(_measured(phases), "measured phase", flag=_FLAG):
        return column
    raise table.no_column("measured phase", "Title one column 'phase_deg'", flag=_FLAG)


def _measured(columns: Sequence[Column]) -> list[Column]:
    possible = [column for column in columns if not column.mentions(*_NOT_MEASURED)]
    return [column for column in possible if column.mentions(*_MEASURED)] or possible


def _gain_db(table: Table, phase: Column) -> tuple[Floats, Column | None]:
    columns = _measured([c for c in table.columns if c.mentions(*_LOSSES, *_GAINS) and c != phase])
    # With a pair of columns for each frequency, the phase's own pair shares the most words.
    shared = [sum(map(phase.mentions, column.name.split())) for column in columns]
    best = [c for c, words in zip(columns, shared, strict=True) if words == max(shared)]
    column = table.only(best, "amplitude", flag=None)
    if column is None:
        return np.zeros(len(table)), None
    values = table.scaled(column, {"db": 1.0})
    table.check(column, np.abs(values) <= 300, "is out of range for dB", "Correct the cell")
    # Data sheets print insertion loss with either sign, and no shifter gains in every state.
    return -values if column.mentions(*_LOSSES) and values.max() >= 0 else values, column


def _arranged(
    table: Table,
    column: Column,
    state: Ints,
    found: Sequence[Label],
    element: Ints,
    frequency: Ints,
) -> Ints:
    """The row of each frequency, element and state."""
    if len(found) > MAX_ELEMENTS:
        raise InputError(
            f"{table.path} has more than the limit of {MAX_ELEMENTS:,} elements",
            "Check its element column",
        )
    count = max(1 << MIN_BITS, int(state.max()) + 1)
    shape = (int(frequency.max()) + 1, len(found), count)
    if math.prod(shape) > MAX_CELLS:
        raise InputError(
            f"{table.path} lacks most of its rows", "List every state at each frequency"
        )
    is_first = np.zeros(len(table), bool)
    is_first[
        np.unique((frequency * len(found) + element) * count + state, return_index=True)[1]
    ] = True
    table.check(column, is_first, "is listed twice", "Keep one row a state at each frequency")
    rows = np.full(shape, -1)
    rows[frequency, element, state] = np.arange(len(table))
    for _, index, absent in np.argwhere(rows < 0)[:1]:
        owner = f" of element {found[index]}" if len(found) > 1 else ""
        raise InputError(
            f"{table.path} has no row for state {absent}{owner}",
            f"List every state from 0 to {count - 1}",
        )
    return rows


def _check_turns(shifters: Shifters, subject: str) -> None:
    """Refuse phases that do not go round the circle, in either direction, at any frequency."""
    if not any(map(is_shifter_table, np.exp(1j * np.angle(shifters.response)))):
        raise InputError(
            f"{subject} of {shifters.path} does not go round the circle as the state rises",
            f"Give each state's whole phase in degrees, or choose another column with {_FLAG}",
        )
