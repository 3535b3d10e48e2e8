"""Which elements have changed, by orthogonal matching pursuit; and how small a change would show.

Few elements change between two checks, so far fewer random rows than elements will do.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.update import Revisit, Update
from arraycal._values.changes import Changes
from arraycal._values.types import Floats

_MOST_SUSPECTS = 24  # with more, a calibration is the better use of the readings
_ROWS_PER_SUSPECT = 6  # with fewer, wrong elements can explain the readings too
# Each change is hidden by those not yet found, so the search goes this far past the threshold.
_LOOK_AHEAD = 5
_MOST_ROUNDS = 5
_SURE_SIGMAS = 2.33  # over the threshold, so that a change is seen 99 times in 100
_SAMPLE = 8  # elements, whose sensitivity stands for all
_FEWEST_ROWS = 12  # with fewer, nothing is left to tell the noise by
_FOLLOWS = 0.3  # the least correlation with the prior; noise seldom reaches it in 64 rows


@dataclass(frozen=True, eq=False)
class Search:
    """The fit that explains the readings best. Changes under `negligible` √mW are ignored."""

    revisit: Revisit
    found: Update
    negligible: float

    @cached_property
    def sigma(self) -> float:
        """The error of any one element's change, in √mW, if it were freed."""
        revisit, found = self.revisit, self.found
        others = [m for m in range(len(revisit.prior.phasors)) if m not in found.free][:_SAMPLE]
        columns = np.hstack([revisit.columns(found, m, 0) for m in others])
        information = found.fit.posterior.score_test(columns * ~revisit.is_targeted[:, None])[1]
        return (
            found.fit.log.unit / abs(found.scale) / math.sqrt(max(float(information.mean()), 1e-30))
        )

    @property
    def detectable(self) -> float:
        """The size of a change that would have been seen 99 times in 100."""
        least = math.sqrt(_threshold(self.revisit, self.found)) * self.sigma
        return max(least, self.negligible) + _SURE_SIGMAS * self.sigma

    @property
    def is_crowded(self) -> bool:
        """Whether there are more suspects than the readings can tell apart."""
        return len(self.found.free) > _room(self.revisit)

    @property
    def has_many_small_changes(self) -> bool:
        """Whether changes that are each too small to be named add up to more than the noise."""
        revisit, fit = self.revisit, self.found.fit
        if not (revisit.is_stored and revisit.stored):
            return False
        random = fit.kept & ~revisit.is_targeted
        residual = (fit.problem.residual + fit.now.level * fit.model.flutter)[random]
        dof = max(len(residual) - 2 * len(self.found.free) - 2, 1)
        variance = residual @ residual / dof * (fit.log.unit / self.found.level) ** 2
        # The misfit bounds the noise of the stored readings, and a fainter source has more.
        noise = revisit.misfit**2 * (1 + max(revisit.stored.level / self.found.level, 1) ** 2)
        return bool(variance - noise >= len(revisit.prior.phasors) * self.negligible**2 / 2)

    def changes(self) -> Changes:
        revisit, found, prior = self.revisit, self.found, self.revisit.prior
        level: float | None = found.level
        if revisit.is_stored and revisit.stored:
            level = found.level / revisit.stored.level
        elif prior.bench.detector_slope:  # it has no scale but that of its own earlier readings
            level = None
        free = list(found.free)
        return Changes(
            calibration=revisit.calibration(found),
            free=tuple(free),
            change=found.new - prior.phasors[free],
            change_sigma=found.sigma,
            chi_square=_chi_square(revisit, found),
            threshold=_threshold(revisit, found),
            negligible=self.negligible,
            level=level,
            sigma=self.sigma,
            detectable=self.detectable,
        )


def most_suspects(elements: int, rows: int) -> int:
    """If half of the elements have changed, power cannot say which half."""
    return min((elements - 1) // 2, rows // _ROWS_PER_SUSPECT, _MOST_SUSPECTS)


def can_be_searched(revisit: Revisit) -> bool:
    read = revisit.amplitude[revisit.usable]
    return len(read) >= _FEWEST_ROWS and bool(np.ptp(read))


def follows_prior(revisit: Revisit) -> bool:
    """Whether the strong rows are still the strong ones. Ranks make spikes harmless."""
    pairs = np.array([revisit.amplitude, np.abs(revisit.expected)])[:, revisit.usable]
    return bool(np.asarray(np.corrcoef(pairs.argsort().argsort()))[0, 1] > _FOLLOWS)


def search(revisit: Revisit, negligible: float) -> Search:
    found = revisit.fitted({})
    # A wrong suspect takes a right one's place, and a stuck bit hides others until it is named.
    for _ in range(_MOST_ROUNDS):
        grown = _grown(revisit, found, negligible)
        if grown is found:
            break
        found = _pruned(revisit, revisit.fitted(grown.free, grown), negligible)
        if found.free == grown.free or len(found.free) > _room(revisit):
            break
    return Search(revisit, found, negligible)


def with_more_free(revisit: Revisit, earlier: Search, elements: Collection[int]) -> Search:
    """The suspects of an `earlier` search and these `elements`, fitted to the readings now held."""
    free = {m: int(revisit.prior.stuck_masks[m]) for m in elements} | dict(earlier.found.free)
    return Search(revisit, revisit.fitted(free, earlier.found), earlier.negligible)


def _grown(revisit: Revisit, found: Update, negligible: float) -> Update:
    best, most = found, _room(revisit) + 1  # one more shows that it is crowded
    while len(found.free) < min(most, len(best.free) + _LOOK_AHEAD):
        scores = revisit.correlations(found)
        scores[list(found.free)] = -1
        element = int(scores.argmax())
        found = revisit.solved(
            {**found.free, element: int(revisit.prior.stuck_masks[element])}, found
        )
        if _evidence(revisit, found, negligible)[-1] > 1:
            best = found
        elif _evidence(revisit, found, negligible)[-1] == 0:
            break  # the largest that is left is negligible
    return best


def _pruned(revisit: Revisit, found: Update, negligible: float) -> Update:
    while found.free and (evidence := _evidence(revisit, found, negligible)).min() <= 1:
        weakest = list(found.free)[int(evidence.argmin())]
        found = revisit.solved({m: mask for m, mask in found.free.items() if m != weakest}, found)
    return found


def _evidence(revisit: Revisit, found: Update, negligible: float) -> Floats:
    """That each free element has changed, as a share of the threshold."""
    free = list(found.free)
    matters = np.abs(found.new - revisit.prior.phasors[free]) >= negligible
    evidence = matters * _chi_square(revisit, found) / _threshold(revisit, found)
    return np.where(revisit.prior.stuck_masks[free] == list(found.free.values()), evidence, np.inf)


def _chi_square(revisit: Revisit, found: Update) -> Floats:
    """Of each change. Predicted rows also show the prior's own error as a change."""
    free, covariance = list(found.free), found.covariance
    if not revisit.is_stored:
        covariance = covariance + revisit.prior_sigma[free, None, None] ** 2 * np.eye(2)
    parts = (found.new - revisit.prior.phasors[free]).view(np.float64).reshape(-1, 2, 1)
    return np.asarray((parts.mT @ np.linalg.solve(covariance, parts)).ravel())


def _threshold(revisit: Revisit, found: Update) -> float:
    return threshold(len(revisit.prior.phasors), 2, found.fit.residual_dof)


def _room(revisit: Revisit) -> int:
    rows = int(np.sum(revisit.usable & ~revisit.is_targeted))
    return most_suspects(len(revisit.prior.phasors), rows)
