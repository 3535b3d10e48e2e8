"""The curve that all the gain controls share, in nepers and radians.

ln g(t) = −span · t + j · phase · t + bends + one for each code + j · step,   for t from 0 to 1

The step is from one code on, where a chip switches an inverting stage in or out.
"""

from dataclasses import replace

import numpy as np

from arraycal._model.designs.dense import Dense, summed_by
from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.families import GainTerm
from arraycal._model.terms.term import Prior, combined
from arraycal._model.trims import USUAL_SPAN, Trims
from arraycal._values.types import Complexes, Floats

_OTHER_SPANS = (0.4, 4.0)  # nepers, for the chips that are far from the usual span
_MOST_BENDS = 12  # half cycles over the range; the single codes take what is finer
_MOST_CODE_GROUPS = 128


class GainCurve(GainTerm):
    priors = {
        "trim_span": Prior(2.0, 0.5),  # 17 dB
        "trim_phase": Prior(0.2),  # 11 degrees over the range
        "trim_bends": Prior(0.2, 0.5),
        "trim_codes": Prior(0.005),
        "trim_step": Prior(1.0),
    }

    def bases(self, trims: Trims) -> dict[str, Complexes]:
        count = len(trims.place)
        orders = np.arange(1, min(_MOST_BENDS, count - 1) + 1)
        bends = trims.centred(np.sin(np.pi * trims.place * orders) / orders**2)
        groups = min(count, _MOST_CODE_GROUPS)
        singles = trims.centred(np.eye(groups)[np.arange(count) * groups // count])
        step = {}
        if trims.step:
            is_past = np.arange(count)[:, None] >= trims.step[0]
            step["trim_step"] = 1j * trims.centred(is_past.astype(np.float64))
        return step | {
            "trim_span": trims.centred(-trims.place),
            "trim_phase": 1j * trims.centred(trims.place),
            "trim_bends": np.hstack([bends, 1j * bends]),
            "trim_codes": np.hstack([singles, 1j * singles]),
        }

    def apply(self, model: Model, signal: Signal) -> Signal:
        assert signal.log.trims
        return replace(signal, gain=signal.gain + combined(self.bases(signal.log.trims), model))

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        design, trims = now.signal.log.design, now.signal.log.trims
        if trims is None:
            return {}
        assert isinstance(design, Dense)
        parts = design.parts(model.excitations[:, None] * now.responses)
        sums = [summed_by(trims.codes[rows], len(trims.place), some) for rows, some in parts]
        by_code = now.direction[:, None] * np.vstack(sums)
        return {name: (by_code @ basis).real for name, basis in self.bases(trims).items()}

    def first_guess(self, log: Log) -> dict[str, float | Floats]:
        return {"trim_span": USUAL_SPAN} if log.trims else {}

    def other_guesses(self, log: Log) -> list[dict[str, float]]:
        if not log.trims:
            return []
        spans = [{"trim_span": span} for span in _OTHER_SPANS]
        if not log.trims.step:
            return spans
        return spans + [each | {"trim_step": log.trims.step[1]} for each in ({}, *spans)]


TERM = GainCurve()
