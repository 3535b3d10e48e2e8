"""The parameters of the model, and what they make of the signal on its way to a reading."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from arraycal._model.designs.dense import Varying
from arraycal._model.log import FINEST, Log
from arraycal._values.types import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class ElementChange:
    """The `members` changed together during the run, by some sum of the columns of `shapes`."""

    members: tuple[int, ...]
    shapes: Floats

    @property
    def is_gradual(self) -> bool:
        """A sudden change has one shape, which is 0 or 1."""
        return len(self.shapes.T) > 1


@dataclass(frozen=True, eq=False)
class Model:
    """`shared` holds the parameters of the terms, and `variances` the size of each prior.

    `own` is elements × states, and `flutter` is in nepers at each reading. `steps` lists the
    readings at which the source jumps. The detector settles in amplitude to the power `settles_in`,
    where 0 stands for dB. `outlier_variance` is added to an outlier's, to set it aside.
    """

    excitations: Complexes
    wiring: Ints
    shared: dict[str, Floats] = field(default_factory=dict)
    variances: dict[str, float] = field(default_factory=dict)
    own: Complexes | float = 0.0
    flutter: Floats | float = 0.0
    outlier_variance: Floats | float = 0.0
    steps: tuple[int, ...] = ()
    changes: tuple[ElementChange, ...] = ()
    settles_in: int = 0
    settles_at_once: bool = False  # holds the share of settling at 0

    def scalar(self, name: str) -> float:
        return float(self.shared[name][0]) if name in self.shared else 0.0

    def phasor(self, name: str) -> complex:
        return complex(*self.shared.get(name, (0, 0)))


@dataclass(frozen=True, eq=False)
class Signal:
    """Each stage that a term can change. The field is predicted as far as the detector's input:

        field = added + Σ excitation · known(state) · exp(response(state) + gain(trim) + varying)
        level = exp(2 · source) · |field|² + floor

    The detector is undone on the readings, from the other end: `amplitude` · exp(`law`).
    """

    log: Log
    wiring: Ints
    amplitude: Floats
    response: Complexes  # by state
    source: Floats  # by reading
    gain: Complexes | float = 0.0  # elements × codes
    added: Complexes | complex = 0j  # by reading
    floor: float = 0.0
    law: Floats | float = 0.0  # by reading
    varying: tuple[Varying, ...] = ()  # by reading and element

    @cached_property
    def own_responses(self) -> Complexes:
        """Each shifter's response in its own states, however it is wired."""
        return np.asarray(self.log.known * np.exp(self.response))

    @cached_property
    def responses(self) -> Complexes:
        """Each element's response to each state that is sent, for an excitation of 1."""
        return np.take_along_axis(self.own_responses, self.wiring, axis=1)

    @cached_property
    def gains(self) -> Complexes:
        """Elements × codes, with one code where the trims do not move."""
        codes = len(self.log.trims.place) if self.log.trims else 1
        return np.exp(self.gain + np.zeros((self.log.design.elements, codes), dtype=np.complex128))

    @cached_property
    def seen(self) -> Floats:
        """The amplitudes that a settled, true detector would have read."""
        return np.asarray(self.amplitude * np.exp(self.law))


@dataclass(frozen=True, eq=False)
class Prediction:
    """A model held against a log, reading by reading.

    `fitted` is what the model makes the `seen` amplitude. `direction` and `level` are as in the
    receiver's `Response`. `bare` is the field without the shifters' own errors, and derivatives are
    taken on that. On the whole field they would hold fitted noise, and the fit would bend a term to
    shrink it. `smooth` is the amplitude of the bare field, kept clear of zero by the noise.
    """

    signal: Signal
    field: Complexes
    bare: Complexes
    source: Floats
    seen: Floats
    fitted: Floats
    direction: Complexes
    level: Floats
    smooth: Floats

    @property
    def responses(self) -> Complexes:
        return self.signal.responses

    @property
    def of_a_constant(self) -> Floats:
        """The derivatives by the real and imaginary parts of a field that is added."""
        return np.column_stack([self.direction.real, -self.direction.imag])


def typical_size(log: Log, model: Model) -> float:
    """The amplitude of an ordinary element, even if most are dead."""
    if log.inherited:
        return log.inherited.typical
    sizes = np.abs(model.excitations[log.moved])
    return max(float(np.median(sizes)), float(np.sqrt(np.mean(sizes**2))) / 4, FINEST)
