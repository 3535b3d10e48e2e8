"""A beam: what is wanted of each element."""

from dataclasses import dataclass

import numpy as np

from arraycal._beams.states import in_states
from arraycal._values.calibration import Calibration
from arraycal._values.geometry import direction
from arraycal._values.table import Table
from arraycal._values.types import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Beam:
    """A complex weight for each element: its `amplitudes` times its unit `phasors`.

    `steer_deg` is theta and phi, if the beam was asked for by its direction.
    """

    amplitudes: Floats
    phasors: Complexes
    steer_deg: tuple[float, float] | None = None

    @classmethod
    def steered(
        cls, amplitudes: Floats, positions: Floats | None, steer_deg: tuple[float, float] | None
    ) -> "Beam":
        """Co-phased toward a direction, or toward boresight. Any common factor will do."""
        if positions is None:
            return cls(amplitudes, np.ones(len(amplitudes), dtype=np.complex128))
        path = positions @ direction(*(steer_deg or (0, 0)))
        return cls(amplitudes, np.exp(-2j * np.pi * path), steer_deg)

    @classmethod
    def commanded(cls, baseline: Calibration, table: Table) -> "Beam":
        """What `table` gave when the array was as in `baseline`, in √mW at the detector.

        Nothing is assumed of its shape. A trim that was never measured counts as full gain.
        """
        gains = np.nan_to_num(baseline.gains_at(table.trims), nan=1)
        fields = in_states(baseline.fields, table.states) * gains
        amplitudes = np.abs(baseline.fields).mean(axis=1) * np.abs(gains)
        return cls(amplitudes, np.exp(1j * np.angle(fields)))

    @property
    def aim(self) -> Floats:
        return direction(*(self.steer_deg or (0, 0)))
