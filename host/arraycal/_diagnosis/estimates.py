"""Fields with their errors, in one form whether they were just fitted or read from a result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arraycal._errors import InputError
from arraycal._fields import Fields
from arraycal._result import Element, Result
from arraycal._types import DB_PER_NEPER, Bools, Complexes, Floats, Ints, Label


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each element's field as if a higher state advanced the phase, and its standard deviations.

    `value` is NaN where unknown. `trusted` is False where the field may be wrong by more than
    its error bars, or does not describe a working shifter.
    """

    value: Complexes
    sigma_along: Floats
    sigma_across: Floats
    trusted: Bools

    @classmethod
    def of_fields(cls, fields: Fields) -> "Estimates":
        known = np.isfinite([fields.value, fields.sigma_along, fields.sigma_across]).all(axis=0)
        sound = [not (a or b) for a, b in zip(fields.doubts, fields.stuck_bits, strict=True)]
        return cls(
            np.where(known, fields.value, np.nan),
            np.where(known, fields.sigma_along, np.nan),
            np.where(known, fields.sigma_across, np.nan),
            known & np.array(sound),
        )

    @classmethod
    def of_elements(cls, elements: Sequence[Element], phase_sign: int) -> "Estimates":
        level_db, phase_deg, sigma_db, sigma_deg = np.array(
            [(e.amplitude_db, e.phase_deg, e.sigma_db, e.sigma_deg) for e in elements], dtype=float
        ).T
        size = 10 ** (level_db / 20)
        # Every element whose field is free of doubt was given a correction.
        sound = [e.correction_state is not None and not e.stuck_bits for e in elements]
        return cls(
            size * np.exp(1j * phase_sign * np.radians(phase_deg)),
            size * sigma_db / DB_PER_NEPER,
            size * np.radians(sigma_deg),
            np.isfinite(level_db + phase_deg + sigma_db + sigma_deg) & np.array(sound),
        )

    @property
    def size(self) -> Floats:
        return np.abs(self.value)

    @property
    def sigma_db(self) -> Floats:
        return DB_PER_NEPER * self._relative(self.sigma_along)

    @property
    def sigma_deg(self) -> Floats:
        return np.degrees(self._relative(self.sigma_across))

    @property
    def noise(self) -> Floats:
        """The error in any direction, for a field too small to have a direction of its own."""
        return np.maximum(self.sigma_along, self.sigma_across)

    def _relative(self, sigma: Floats) -> Floats:
        size = self.size
        return np.asarray(np.divide(sigma, size, out=np.full(len(size), np.nan), where=size > 0))


def match_elements(
    labels: Sequence[Label], bits: int, other: Result, name: str
) -> tuple[Ints, tuple[str, ...]]:
    """Where each of `labels` is in `other`, which messages call `name`, and any warnings."""
    ours, theirs = [str(label) for label in labels], [str(e.element) for e in other.elements]
    if len(ours) != len(theirs):
        raise InputError(
            f"There are {len(theirs):,} elements in {name}, not {len(ours):,}",
            "Give results of one and the same array",
        )
    warnings = []
    if other.bits != bits:
        warnings.append(
            f"The shifters have {other.bits} bits in {name}, not {bits}. "
            "Check that it is the same array."
        )
    place = {label: index for index, label in enumerate(theirs)}
    if set(ours) == set(theirs):
        return np.array([place[label] for label in ours]), tuple(warnings)
    if [str(index) for index in range(len(ours))] not in (ours, theirs):
        missing = next(label for label in ours if label not in place)
        raise InputError(
            f"Element {missing} is not in {name}",
            "Give results of one and the same array, with the same names for its elements",
        )
    warnings.append(f"The elements have other names in {name}, so they were matched in order.")
    return np.arange(len(ours)), tuple(warnings)
