"""How each element's gain control departs from the shared curve, in level and in phase.

ln g_m(t) = ln g(t) + a slope + a bend + a plunge at the last codes
"""

from dataclasses import replace

import numpy as np

from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.families import GainTerm
from arraycal._model.terms.term import Prior
from arraycal._model.trims import Trims
from arraycal._values.types import Complexes, Floats

_SIZES = (1.0, 0.3, 0.5)  # of the slope, the bend and the plunge
_MOST_CELLS = 1 << 24  # readings × parameters; past it, a step of the fit takes seconds


class OwnGain(GainTerm):
    is_own = True
    priors = {
        "own_trim_levels": Prior(0.08),  # 4 % of the range
        "own_trim_phases": Prior(0.05),  # a quarter of the shared change of phase
    }

    def bases(self, trims: Trims) -> dict[str, Complexes]:
        return self._some(trims, slice(_room(trims)))

    def left_out(self, trims: Trims) -> dict[str, Complexes]:
        return self._some(trims, slice(_room(trims), None))

    def apply(self, model: Model, signal: Signal) -> Signal:
        assert signal.log.trims
        gain = signal.gain
        for name, basis in self.bases(signal.log.trims).items():
            gain = gain + model.shared[name].reshape(-1, basis.shape[1]) @ basis.T
        return replace(signal, gain=gain)

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        design, trims = now.signal.log.design, now.signal.log.trims
        if trims is None or not (bases := self.bases(trims)):
            return {}
        tables = model.excitations[:, None] * now.responses
        parts = np.asarray(design.columns(tables).matrix) * now.direction[:, None]
        return {
            name: (parts[..., None] * basis[trims.codes]).real.reshape(len(parts), -1)
            for name, basis in bases.items()
        }

    def _some(self, trims: Trims, which: slice) -> dict[str, Complexes]:
        place = trims.place
        some = trims.centred(np.hstack([place, np.sin(np.pi * place), place**8]) * _SIZES)[:, which]
        return dict(zip(self.priors, (some, 1j * some), strict=True)) if some.size else {}


def _room(trims: Trims) -> int:
    """How many of the three shapes can be fitted."""
    return _MOST_CELLS // (2 * trims.codes.size)


TERM = OwnGain()
