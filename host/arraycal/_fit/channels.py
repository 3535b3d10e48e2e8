"""Several logs of one array, each with excitations of its own: directions, or frequencies."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from arraycal._fit.fit import Case
from arraycal._fit.pooling import Pool
from arraycal._fit.search import Answer
from arraycal._values.calibration import Calibration
from arraycal._values.readings import Readings

# The first pools what the logs gave alone, and the second adds those that it resolved.
_POOLINGS = 2


def fit_separately(
    logs: Sequence[Readings],
    *,
    state_tables: bool = False,
    shifter_table: ArrayLike | None = None,
    phase_sign: int | None = None,
) -> Iterator[Calibration]:
    """The fields in each log, in order, with the shifters learnt from them all."""
    cases = [Case.of(each, "fit", state_tables, shifter_table, phase_sign) for each in logs]
    found = [case.solved() for case in cases]
    fits = [answer.fit for fields, answer in found if answer and _is_sure(fields)]
    if not fits or len(cases) == 1 or cases[0].design.states == 2:
        yield from (fields for fields, _ in found)
        return
    pool = Pool.for_fits(fits)
    values = np.zeros((len(cases), len(pool.prior)))
    for poolings in range(1, _POOLINGS + 1):
        with threadpool_limits(1):
            evidence = {
                number: pool.evidence(answer.fit, values[number])
                for number, (fields, answer) in enumerate(found)
                if answer and _is_sure(fields)
            }
        information, score = (
            sum((each[part] for each in evidence.values()), np.zeros(1)) for part in (0, 1)
        )
        for number, case in enumerate(cases):
            fields, answer = found[number]
            if evidence.keys() - {number}:
                own_information, own_score = evidence.get(number, (0, 0))
                values[number] = pool.solved(information - own_information, score - own_score)
                known = case.known * pool.factors(values[number])
                options = replace(case.options, has_table=True)
                fields, answer = replace(case, known=known, options=options).solved()
                found[number] = fields, answer
            if poolings == _POOLINGS:
                yield fields


def fit_band(
    logs: Sequence[Readings],
    *,
    state_tables: bool = False,
    shifter_tables: Sequence[ArrayLike] | None = None,
    phase_sign: int | None = None,
) -> Iterator[Calibration]:
    """The fields at each frequency, from logs in order of frequency.

    Shifters change with frequency, so each has its own fit, which starts from the one before.
    """
    case: Case | None = None
    answer: Answer | None = None
    for number, readings in enumerate(logs):
        table = None if shifter_tables is None else shifter_tables[number]
        design = case.design if case and _have_same_rows(case.readings, readings) else None
        case = Case.of(readings, "fit", state_tables, table, phase_sign, design)
        fields, answer = case.solved(answer if design else None)
        answer = answer if _is_sure(fields) else None
        yield fields


def _is_sure(fields: Calibration) -> bool:
    return 2 * sum(map(bool, fields.ambiguities)) < len(fields.ambiguities)


def _have_same_rows(one: Readings, other: Readings) -> bool:
    names = "states", "between_rad", "trims", "off"
    pairs = [(getattr(one, name), getattr(other, name)) for name in names]
    return all(a is b or np.array_equal(a, b) for a, b in pairs)
