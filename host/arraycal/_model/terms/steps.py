"""Steps of the source's level, in nepers. The search finds their places."""

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model, Signal
from arraycal._model.terms.families import SourceTerm
from arraycal._model.terms.term import Finding, Fitted, Prior
from arraycal._values.types import DB_PER_NEPER, Floats

_NOTABLE_DB = 0.1  # from end to end; a good source does as much
# Where rows follow a pattern in time, so does whatever the model lacks. A change of level is then
# believed only if it is this many times the scatter that the shifters and the noise leave.
_OVER_SCATTER = 10.0


class Steps(SourceTerm):
    priors = {"steps": Prior(0.1)}

    def bases(self, count: int, log: Log, model: Model) -> dict[str, Floats]:
        after = np.arange(count)[:, None] >= np.array(model.steps)
        return {"steps": after - after.mean(axis=0)} if model.steps else {}

    def misleads(self, model: Model, signal: Signal) -> bool:
        return bool(model.steps)

    def finding(self, fitted: Fitted) -> Finding | None:
        return Finding(
            tuple(
                f"The source's level made a step of {size_db:+.2f} dB at about reading {at:,}, "
                "which was taken out."
                for at, size_db in sorted(notable_steps(fitted))
            )
        )


def notable_steps(fitted: Fitted) -> list[tuple[int, float]]:
    """The reading at which each begins, and its size in dB."""
    sizes_db = DB_PER_NEPER * fitted.model.shared.get("steps", np.zeros(0))
    steps = zip(fitted.model.steps, sizes_db.tolist(), strict=False)
    return [(at, size_db) for at, size_db in steps if abs(size_db) > least_change_db(fitted)]


def least_change_db(fitted: Fitted) -> float:
    """The smallest change of the source's level that is reported."""
    if not fitted.log.design.is_patterned:
        return _NOTABLE_DB
    return max(_NOTABLE_DB, _OVER_SCATTER * DB_PER_NEPER * fitted.scatter)


TERM = Steps()
