"""An amplitude for each element: a taper to form, or the one that the array was built with."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arraycal._tables.labels import ELEMENT_NAMES, element_rows, naming_column
from arraycal._tables.load import read_table
from arraycal._tables.roles import PHASE, report_unused
from arraycal._values.errors import InputError
from arraycal._values.types import Complexes, Floats, Label

_NAMES = ("amplitude", "amp", "weight", "level", "gain", "taper", "magnitude", "mag", "expected")
_LOSSES = ("attenuation", "atten", "att", "loss")
_RATIOS = ("", "linear", "lin", "ratio", "v")
WIDEST_DB = 200


def read_amplitudes(
    path: Path, labels: Sequence[Label], *, has_phases: bool = False
) -> Floats | Complexes:
    """The amplitude of each of `labels`, as a ratio. The column is in dB if its title says so.

    With `has_phases`, a column of phases is read too, and the weights are then complex.

    A table with no element column must list the elements in the order of `labels`.
    """
    table = read_table(path, (*ELEMENT_NAMES, *_NAMES, *_LOSSES))
    names = (*_NAMES, *_LOSSES, *(name + unit for name in _NAMES for unit in _RATIOS[1:4]))
    column = table.find(*names)
    if column is None and len(table.columns) == 1 and not table.has_header:
        column = table.columns[0]
    if column is None:
        raise table.no_column("amplitude", "Title the columns element and amplitude_db")
    values = table.numbers(column)
    if column.unit in ("db", "dbm", "dbc"):
        table.check(column, np.abs(values) < WIDEST_DB, "is out of range", "Correct the cell")
        values = 10 ** ((-values if column.is_named(*_LOSSES) else values) / 20)
    elif column.unit in _RATIOS and not column.is_named(*_LOSSES):
        remedy = "If the column is in dB, title it amplitude_db"
        table.check(column, values >= 0, "is not an amplitude", remedy)
    else:
        raise InputError(
            f"{column.called} of {path} is neither in dB nor a ratio of amplitudes",
            "Title it amplitude_db, or amplitude for ratios",
        )
    phase = PHASE.find(table) if has_phases else None
    report_unused(table, [column, phase, naming_column(table)])
    weights = values * np.exp(1j * np.radians(PHASE.read(table, phase))) if phase else values
    return np.asarray(weights[element_rows(table, labels, "amplitudes")])
