"""Finding the same elements in two results."""

from collections.abc import Sequence

import numpy as np

from arraycal._values.errors import InputError
from arraycal._values.numbering import comparable
from arraycal._values.result import Result
from arraycal._values.types import Ints, Label


def match_elements(
    labels: Sequence[Label], bits: int, other: Result, name: str
) -> tuple[Ints, tuple[str, ...]]:
    """Where each of `labels` is in `other`, which messages call `name`, and any warnings."""
    ours, theirs = comparable(labels), comparable([e.element for e in other.elements])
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
