"""Slow changes of the source, in nepers: a ramp, and bends with the spectrum of a random walk.

Faster changes are flutter, which is a kind of noise. They are reported together.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model
from arraycal._model.terms import joins, path
from arraycal._model.terms.families import SourceTerm
from arraycal._model.terms.steps import least_change_db, notable_steps
from arraycal._model.terms.term import MOST_CELLS, Finding, Fitted, Prior
from arraycal._values.types import DB_PER_NEPER, Floats

_MOST_BENDS, _READINGS_A_BEND = 24, 16  # faster changes are flutter
_RMS_TO_SPAN = 4.0  # flutter stays within two deviations either way


class Drift(SourceTerm):
    priors = {"ramp": Prior(0.003, first=0.1), "drift": Prior(0.002)}  # 0.05 dB over the run
    captions = {
        "drift_db": ("Span of the source's level", "{:.2f} dB"),
        "flutter_db": ("Flutter of the source", "{:.2f} dB rms"),
    }

    def bases(self, count: int, log: Log, model: Model) -> dict[str, Floats]:
        return _bases(count)

    def finding(self, fitted: Fitted) -> Finding | None:
        least_db, steps = least_change_db(fitted), notable_steps(fitted)
        flutter_db = DB_PER_NEPER * fitted.flutter
        flutter_db *= _RMS_TO_SPAN * flutter_db > 2 * least_db
        slow_db = 0.0
        if steps or flutter_db or fitted.supports(self.priors):
            within_logs = fitted.now.signal.source - joins.levels(fitted.log, fitted.model)
            within_logs -= path.range_levels(fitted.log)
            slow_db = DB_PER_NEPER * float(np.ptp(within_logs[:: fitted.log.design.repeat]))
        span_db = float(np.hypot(slow_db, _RMS_TO_SPAN * flutter_db))
        if span_db <= least_db:
            return None
        finding = Finding(figures={"drift_db": span_db, "flutter_db": flutter_db or None})
        if flutter_db:
            warning = (
                f"The source's level drifted by about {flutter_db:.2f} dB rms in a flutter, "
                "which widens the error bars. Steady the source."
            )
        elif span_db > 1.5 * sum(abs(size_db) for _, size_db in steps):
            warning = f"The source drifted by {span_db:.2f} dB during the run, which was taken out."
        else:
            return finding
        return replace(finding, warnings=(warning,))


@lru_cache(maxsize=2)
def _bases(count: int) -> dict[str, Floats]:
    time = (np.arange(count)[:, None] + 0.5) / count
    bends = min(count // _READINGS_A_BEND, _MOST_BENDS, MOST_CELLS // (4 * count))
    orders = np.arange(1, max(bends, 2) + 1)
    return {"ramp": 2 * time - 1, "drift": np.cos(np.pi * time * orders) / orders}


TERM = Drift()
