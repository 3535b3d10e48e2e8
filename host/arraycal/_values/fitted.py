"""What a fit found of the bench and the shifters, in the model's own parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from arraycal._values.types import Complexes


@dataclass(frozen=True)
class FittedTerm:
    """One group of a term's parameters, and their rms standard deviation."""

    values: tuple[float, ...]
    sigma: float


@dataclass(frozen=True)
class Scale:
    """How readings were put on the scale that the terms refer to.

    An amplitude a, in √mW and `row_offset` rows late, became (a / `raw_unit`)^(1 / `slope`) times
    `raw_unit` / `unit`. The largest was `top`. The detector settles in that to the power
    `settles_in`, where 0 stands for dB.
    """

    raw_unit: float
    unit: float
    top: float
    slope: float = 1.0
    row_offset: int = 0
    settles_in: int = 0


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What a fit found beyond the figures in its result, and a later fit can start from.

    `leak` is the field that no state changes. `own_errors` is what each shifter adds in each state
    beyond the calibration's `fields`, where the readings showed any. Both are in √mW.
    """

    terms: Mapping[str, FittedTerm]
    scale: Scale
    leak: complex = 0j
    own_errors: Complexes | None = None

    def rotated(self, rotation: complex) -> Self:
        own = None if self.own_errors is None else self.own_errors * rotation
        return replace(self, leak=self.leak * rotation, own_errors=own)
