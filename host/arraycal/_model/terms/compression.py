"""A detector whose law is bent, most often by compression of the strongest readings.

ln a = ln y + curvature · ln² y + compression · (y² − 1) / top²
"""

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model, Signal
from arraycal._model.terms.families import LawTerm
from arraycal._model.terms.term import MISLEADING, Finding, Fitted, Prior
from arraycal._values.fitted import FittedTerm
from arraycal._values.result import Bench
from arraycal._values.types import DB_PER_NEPER, Floats

_NOTABLE_DB = 0.2  # less costs a fraction of a degree
_NOTABLE_PARAMETER = 0.06  # half a dB at the strongest readings
_MOST_DB = 12.0  # twice the 6 dB over which it is measured
_DEEPEST_BEND = 3.0  # nepers from the mean; a parabola must not fold back in the nulls
_FLAWED = 0.2  # the parameter of a detector that is 1 to 2 dB into compression


class Compression(LawTerm):
    priors = {
        "curvature": Prior(0.002, 0.05, (-0.1, 0.1)),
        "compression": Prior(0.005, 0.2, (-0.2, 1.5), first=_FLAWED),
    }
    captions = {"compression_db": ("Compression of the strongest readings", "{:.1f} dB")}
    is_refinement = True  # a slope is no less the detector's for being a little curved

    def bases(self, amplitude: Floats, top: float) -> dict[str, Floats]:
        level = np.log(np.maximum(amplitude, 1e-30))[:, None]
        return {
            "curvature": np.clip(level, -_DEEPEST_BEND, _DEEPEST_BEND) ** 2,
            "compression": (np.minimum(amplitude, 2 * top)[:, None] ** 2 - 1) / top**2,
        }

    def is_notable(self, values: Floats, log: Log, model: Model) -> bool:
        return bool(np.abs(values).max() > _NOTABLE_PARAMETER)

    def misleads(self, model: Model, signal: Signal) -> bool:
        return abs(model.scalar("compression")) > MISLEADING

    def known_from(self, bench: Bench, typical: float) -> dict[str, FittedTerm]:
        """A result does not say at what level the detector compressed, so that is fitted again."""
        return {"compression": FittedTerm((0,), _FLAWED)} if bench.compression_db else {}

    def finding(self, fitted: Fitted) -> Finding | None:
        values, variances, top = fitted.proven(self), fitted.model.variances, fitted.log.top
        if values is None:
            return None
        # How far the strongest readings fall short of the line through those 6 and 12 dB lower.
        error = np.hstack(list(self.bases(top * np.array([0.25, 0.5, 1]), top).values())) @ values
        short_db = DB_PER_NEPER * float(np.diff(error, 2)[0])
        # Noise bends the law a little by itself.
        if abs(short_db) <= _NOTABLE_DB + 10 * (variances["thermal"] + variances["jitter"]):
            return None
        if abs(short_db) > _MOST_DB:
            return Finding(impossible=f"a detector that is {abs(short_db):.0f} dB out of line")
        warning = (
            f"The detector {'compresses' if short_db > 0 else 'stretches'} the strongest readings "
            f"by {abs(short_db):.1f} dB, which was corrected. Turn the source down."
        )
        return Finding((warning,), {"compression_db": short_db})


TERM = Compression()
