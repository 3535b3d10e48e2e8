"""What a reading is: the power of the field, or the field itself."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from arraycal._values.types import Complexes, Floats


class Response(NamedTuple):
    """What a receiver makes of a field. A small change of the field moves `fitted` by the real part
    of itself times `direction`, and a small change of the source by itself times `level`. `seen` is
    the readings, in the same terms as `fitted`.
    """

    seen: Floats
    fitted: Floats
    direction: Complexes
    level: Floats


@dataclass(frozen=True, eq=False)
class Receiver:
    """A power detector. The fit compares amplitudes, where noise and shifter errors simply add."""

    # Whether it reads the phase too. If so it is linear, and has none of a detector's flaws.
    is_coherent: ClassVar[bool] = False

    # -1 where the readings were conjugated, because the shifters lag.
    phase_sign: int = 1

    def source_basis(self, basis: Floats) -> Floats:
        """A basis for the source at each real reading, from one with a row for each reading."""
        return basis

    def source_gain(self, nepers: Floats) -> Complexes | Floats:
        return np.exp(nepers)

    def respond(
        self,
        seen: Floats,
        field: Complexes,
        bare: Complexes,
        gain: Complexes | Floats,
        floor: float,
    ) -> Response:
        source = np.abs(gain)
        size = source * np.abs(field)
        lifted = np.sqrt(size**2 + abs(floor)) + 1e-100
        # Continued as an odd function, so that the fit can pass smoothly through a floor of zero.
        fitted = lifted if floor >= 0 else 2 * size - lifted
        direction = source * np.exp(-1j * np.angle(field)) * (size / lifted if floor > 0 else 1)
        return Response(seen, fitted, direction, (direction * bare).real)

    def along(self, direction: Complexes, field: Complexes, fitted: Floats) -> Floats:
        """What `fitted` would be at each reading, if the field were another row's."""
        return fitted

    def shifted(self, rows: int) -> Self:
        """For a log whose real readings are moved on by so many."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class CoherentReceiver(Receiver):
    """A complex reading is source · field, and is taken as two real ones.

    They are its amplitude, and its quadrature component, which is zero. `frame` rotates a field so
    that its real part is each of those. The source's two values are its level and its phase.
    """

    is_coherent: ClassVar[bool] = True

    frame: Complexes

    @classmethod
    def reading(cls, phase_rad: Floats) -> Self:
        return cls(frame=np.outer(np.exp(-1j * phase_rad), [1, -1j]).ravel())

    def source_basis(self, basis: Floats) -> Floats:
        return np.kron(basis, np.eye(2)).astype(np.float64)

    def source_gain(self, nepers: Floats) -> Complexes:
        return np.asarray(np.exp(np.repeat(nepers[::2] + 1j * nepers[1::2], 2)))

    def respond(
        self,
        seen: Floats,
        field: Complexes,
        bare: Complexes,
        gain: Complexes | Floats,
        floor: float,
    ) -> Response:
        """The two parts are taken along the predicted field and across it.

        Only then does the source's level move just the first, and its phase just the second. Along
        the reading itself, noise would always lengthen the first part, and so look like drift.
        """
        predicted = np.repeat((gain * self.frame * bare)[::2], 2)
        turn = np.exp(-1j * np.angle(predicted))
        direction = gain * self.frame * turn
        parts = np.outer(seen[::2], [1, -1j]).ravel() * turn
        return Response(parts.real, (direction * field).real, direction, np.abs(predicted))

    def along(self, direction: Complexes, field: Complexes, fitted: Floats) -> Floats:
        return np.asarray((direction * field).real)

    def shifted(self, rows: int) -> Self:
        return replace(self, frame=np.roll(self.frame, rows))

    def conjugated(self) -> Self:
        """The same readings, of shifters that shift the other way."""
        return replace(self.reading(np.angle(self.frame[::2])), phase_sign=-self.phase_sign)
