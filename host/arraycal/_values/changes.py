"""What a check found to have changed since a calibration."""

from dataclasses import dataclass

import numpy as np

from arraycal._values.calibration import Calibration
from arraycal._values.types import Bools, Complexes, Floats

# Times what is detectable. An element that is fainter is targeted, whether it is a suspect or not.
FAINT = 1.5


@dataclass(frozen=True, eq=False)
class Changes:
    """`calibration` is the earlier one, with new figures for the elements that were `free`.

    The arrays follow the order of those. Fields are in √mW.
    """

    calibration: Calibration
    free: tuple[int, ...]
    change: Complexes
    change_sigma: Floats
    # The evidence for each change, and how much is needed of the largest among all the elements.
    chi_square: Floats
    threshold: float
    # Smaller changes were not looked for.
    negligible: float
    # The source's amplitude against the earlier one, where the detector can tell.
    level: float | None
    # For the other elements: the error of a change, and one that is seen 99 times in 100.
    sigma: float
    detectable: float

    def proven(self, threshold: float | None = None) -> Bools:
        """Which changes are past the noise, or past another `threshold`, and are not negligible."""
        is_real = self.chi_square > (self.threshold if threshold is None else threshold)
        return np.asarray(is_real & (np.abs(self.change) >= self.negligible))
