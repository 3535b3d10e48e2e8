"""From the numbers that an instrument gives to a reading."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from arraycal._tables.columns import POWER_DBM, POWER_MW, known_unit
from arraycal._tables.power import LOGGER_NO_VALUE_DB, SCPI_NOT_A_NUMBER
from arraycal._values.errors import InputError, LinkError
from arraycal._values.types import MOST_DBM, Traces

# One number, or a value at each frequency: in the unit, or complex.
Sample: TypeAlias = float | Traces
COMPLEX = "complex"

# SCPI writes infinity as 9.9E37, and older meters have their own huge numbers for it.
_INFINITE = 1e30
_FIRST_VALUES = 16
_MOST_WATTS = 0.1  # the top of a common power sensor's range


class Scale:
    """Turns a run's values into powers, and notices early if they are not in `unit`."""

    def __init__(self, unit: str) -> None:
        self._unit = power_unit(unit)
        self._first: list[float] = []

    def reading(self, samples: Sequence[Sample]) -> tuple[float, bool, Traces | None]:
        """The mean power in mW, NaN if there is none, and whether any value was out of range.

        Of traces, those are of the middle point, and the mean trace comes too.
        """
        traces = np.array([each for each in samples if isinstance(each, np.ndarray)])
        if not traces.size:
            return *self._power([each for each in samples if isinstance(each, float | int)]), None
        middle, is_field = traces.shape[1] // 2, np.iscomplexobj(traces)
        clipped = False if is_field else self._power(traces[:, middle].tolist())[1]
        if is_field:
            known = np.abs(traces) < 10 ** (MOST_DBM / 20)
        elif self._unit in POWER_DBM:
            known = (traces > LOGGER_NO_VALUE_DB) & (traces <= MOST_DBM)
            traces = 10 ** ((np.where(known, traces, 0) + POWER_DBM[self._unit]) / 10)
        else:
            known = np.abs(traces) < _INFINITE
            traces = np.maximum(traces, 0) * POWER_MW[self._unit]
        mean = np.sum(traces, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
        mean[~known.any(axis=0)] = np.nan
        power_mw = float(abs(mean[middle]) ** (2 if is_field else 1))
        if is_field:
            self._unit = "mw"
            self._note(power_mw)
        return power_mw, clipped, mean

    def _power(self, values: Sequence[float]) -> tuple[float, bool]:
        numbers = [self._number(value) for value in values]
        for number in numbers:
            self._note(number)
        powers = [self._milliwatts(number) for number in numbers if not math.isnan(number)]
        mean = math.fsum(powers) / len(powers) if powers else math.nan
        return mean if mean < math.inf else math.nan, any(map(math.isinf, numbers))

    def _note(self, number: float) -> None:
        if len(self._first) < _FIRST_VALUES:
            self._first.append(number)
            if len(self._first) == _FIRST_VALUES:
                self._check_first()

    def _number(self, value: float) -> float:
        if math.isclose(value, SCPI_NOT_A_NUMBER, rel_tol=1e-6):  # it may have been a float32
            return math.nan
        if abs(value) >= _INFINITE:
            return math.copysign(math.inf, value)
        if self._unit in POWER_DBM and value > MOST_DBM:
            raise LinkError(
                f"The reading {value:g} is too large to be a power in decibels",
                "Check that the query asks for a power, and not a frequency or a count",
            )
        return math.nan if self._unit in POWER_DBM and value <= LOGGER_NO_VALUE_DB else value

    def _milliwatts(self, number: float) -> float:
        if self._unit in POWER_DBM:
            return float(10 ** ((number + POWER_DBM[self._unit]) / 10))
        return max(number, 0) * POWER_MW[self._unit]  # a zeroed meter dips below zero in a null

    def _check_first(self) -> None:
        start = f"The first {_FIRST_VALUES} readings"
        finite = [number for number in self._first if math.isfinite(number)]
        if not finite:
            raise LinkError(
                f"{start} have no value, or are out of range",
                "Check the sensor, its range and the source's level",
            )
        if self._unit in POWER_MW and max(finite) < 0:
            raise InputError(
                f"{start} are negative, which a power in watts cannot be",
                "If they are in dBm, give that as the unit ([--meter-unit])",
            )
        if self._unit == "dbm" and math.fsum(finite) > 0 and max(map(abs, finite)) < _MOST_WATTS:
            raise InputError(
                f"{start} are all within {_MOST_WATTS} of 0, which looks like watts and not dBm",
                "Give W as the unit ([--meter-unit]); or dB, if they are decibels",
            )


def power_unit(unit: str) -> str:
    """The one spelling of a unit of power. A complex reading's square is in mW."""
    if unit.lower() == COMPLEX:
        return "mw"
    if known_unit(unit) not in (*POWER_DBM, *POWER_MW):
        raise InputError(f"'{unit}' is not a unit of power", "Give dBm, dB, mW or W, or complex")
    return known_unit(unit)
