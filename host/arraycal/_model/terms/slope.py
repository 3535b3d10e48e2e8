"""A detector whose dB are the wrong size.

    ln a = (1 + slope) · ln y,   for the true amplitude a and the amplitude y that was read

Slopes of −1, 2 and ½ are too far for small steps, so the search tries those.
"""

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model, Signal
from arraycal._model.terms.families import LawTerm
from arraycal._model.terms.term import MISLEADING, Finding, Fitted, Prior
from arraycal._values.types import Floats

_NOTABLE = 0.03  # less costs a fraction of a degree
_MOST = 3.0  # 20 log for 10 log gives 2, and a detector's own error may come on top of that


class Slope(LawTerm):
    # As between two logarithmic detectors.
    priors = {"slope": Prior(0.02, 0.2, (-0.6, 1.2), first=0.15)}
    captions = {"detector_slope": ("Detector slope", "{:.2f} dB for each dB")}

    def bases(self, amplitude: Floats, top: float) -> dict[str, Floats]:
        return {"slope": np.log(np.maximum(amplitude, 1e-30))[:, None]}

    def is_notable(self, values: Floats, log: Log, model: Model) -> bool:
        return bool(np.abs(values).max() > 2 * _NOTABLE)

    def misleads(self, model: Model, signal: Signal) -> bool:
        return abs(model.scalar("slope")) > MISLEADING

    def finding(self, fitted: Fitted) -> Finding | None:
        values, variances = fitted.proven(self), fitted.model.variances
        slope = fitted.log.slope / (1 if values is None else 1 + float(values[0]))
        # Noise bends the law a little by itself.
        if abs(slope - 1) <= _NOTABLE + 2 * (variances["thermal"] + variances["jitter"]):
            return None
        if not 1 / _MOST < abs(slope) < _MOST:
            return Finding(impossible=f"a detector that reads 10 dB as {10 * slope:.0f} dB")
        other = "10 log against 20 log" if slope > 0 else "for lost minus signs"
        warning = (
            f"The detector's slope is {'wrong' if slope > 0 else 'inverted'}: 10 dB reads as "
            f"{10 * slope:.1f} dB, which was corrected. Check its law, and {other}."
        )
        return Finding((warning,), {"detector_slope": slope})


TERM = Slope()
