"""A level of the source for each of the logs that were joined, in nepers."""

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model
from arraycal._model.terms.families import SourceTerm
from arraycal._model.terms.term import Prior, combined
from arraycal._values.types import Floats


class Joins(SourceTerm):
    priors = {"joins": Prior(1.0, 0.5)}

    def bases(self, count: int, log: Log, model: Model) -> dict[str, Floats]:
        if not log.joins:
            return {}
        time = np.arange(count)[:, None]
        within = (time >= np.array(log.joins)) & (time < np.array([*log.joins[1:], count]))
        return {"joins": within - within.mean(axis=0)}

    def first_guess(self, log: Log) -> dict[str, float | Floats]:
        if not log.joins:
            return {}
        sizes = np.where(log.usable, log.amplitude, np.nan)[:: log.design.repeat]
        parts = [each[np.isfinite(each)] for each in np.split(sizes, log.joins)]
        means = np.log([each.mean() if len(each) else 1 for each in parts])
        return {"joins": np.outer(means[1:] - means[0], [1, 0][: log.design.repeat]).ravel()}


def levels(log: Log, model: Model) -> Floats:
    """This term's part of the source, which is no drift or step."""
    return np.asarray(combined(TERM.real_bases(log, model), model))


TERM = Joins()
