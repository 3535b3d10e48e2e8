"""What a term provides.

A term is a few real parameters with Gaussian priors about zero, whose sizes are learnt from the
readings. It is always in the fit where it can apply, so the error bars always allow for it. It is
reported only if the readings show it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._values.fitted import FittedTerm
from arraycal._values.result import Bench
from arraycal._values.types import Complexes, Floats

# Readings × parameters. Past this, a term leaves out its finest parameters.
MOST_CELLS = 1 << 21
# A flaw of this size, as a share of the signal, changes what a start would find.
MISLEADING = 0.05


@dataclass(frozen=True)
class Prior:
    """One group of parameters, which share a variance.

    `usual` is the size that a sound bench has unnoticed, and that the error bars allow for where
    the readings cannot tell. The fit starts with `first`, or else three times that. `stride` is the
    most that one step may move a parameter and stay near linear. It is kept within `limits`.
    """

    usual: float
    stride: float = 0.3
    limits: tuple[float, float] = (-np.inf, np.inf)
    first: float | None = None


@dataclass(frozen=True)
class Finding:
    """Warnings for the user, and figures for the result's `Bench`, by their names there.

    `impossible` says what the term was fitted as, if no real bench is like that.
    """

    warnings: tuple[str, ...] = ()
    figures: Mapping[str, float | bool | None] = field(default_factory=dict)
    impossible: str = ""


class Fitted(Protocol):
    """What a term may ask of a finished fit."""

    @property
    def log(self) -> Log: ...

    @property
    def model(self) -> Model: ...

    @property
    def now(self) -> Prediction: ...

    @property
    def flutter(self) -> float:
        """The source's fast changes, in nepers rms; 0 unless they are surely there."""

    @property
    def scatter(self) -> float:
        """The rms amplitude that the shifters' own errors and the noise leave."""

    def supports(self, priors: Iterable[str]) -> bool:
        """Whether the readings call for these parameters together."""

    def proven(self, term: "Term") -> Floats | None:
        """Its parameters, if they are needed even with every look-alike term set free."""


class Term:
    """The defaults describe a term that does nothing, so each overrides only what it needs."""

    priors: ClassVar[dict[str, Prior]] = {}
    # For the report: the caption and format of each figure that it puts in the `Bench`.
    captions: ClassVar[dict[str, tuple[str, str]]] = {}
    # Whether it belongs to the bench and not to one run, so that a later fit starts from it.
    lasts: ClassVar[bool] = False
    # Whether other terms can imitate it, so that it must be `proven` before it is reported.
    is_suspect: ClassVar[bool] = False
    # Whether it only refines another suspect, which therefore need not be proven against it.
    is_refinement: ClassVar[bool] = False

    def apply(self, model: Model, signal: Signal) -> Signal:
        """Its equation."""
        return signal

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        """Readings × parameters, for each of its priors that applies to this log."""
        return {}

    def added_variance(
        self, model: Model, now: Prediction, outliers: Floats | float
    ) -> Floats | float:
        """What it leaves unknown of each reading. `outliers` are the squares of their residuals."""
        return 0.0

    def finding(self, fitted: Fitted) -> Finding | None:
        return None

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        """`is_exact` says that the fit forms the whole covariance of the noise."""
        return {name: prior.usual**2 for name, prior in self.priors.items()}

    def first_variances(self, log: Log, model: Model, usual: dict[str, float]) -> dict[str, float]:
        return {
            name: 9 * usual[name] if prior.first is None else prior.first**2
            for name, prior in self.priors.items()
            if name in usual
        }

    def fixed_variances(self, log: Log) -> dict[str, Floats]:
        """For each parameter of any prior whose size is not learnt."""
        return {}

    def largest_variances(self, values: dict[str, Floats]) -> dict[str, float]:
        """Any limits on what is learnt, given the parameters."""
        return {}

    def free_variances(self, log: Log, model: Model) -> dict[str, float]:
        """For a flaw that others can imitate, the variances that leave it free to take any size."""
        return {}

    def is_notable(self, values: Floats, log: Log, model: Model) -> bool:
        """Whether such a flaw is large enough to mention, when it cannot be told from others."""
        return False

    def first_guess(self, log: Log) -> dict[str, float | Floats]:
        """Where the search starts, if not at zero."""
        return {}

    def other_guesses(self, log: Log) -> list[dict[str, float]]:
        """Where else it starts, if the first answer is in question."""
        return []

    def misleads(self, model: Model, signal: Signal) -> bool:
        """Whether it is so large that a start which ignored it may have led to the wrong answer."""
        return False

    def at_base(self, model: Model, now: Prediction) -> dict[str, Complexes]:
        """Its derivatives in a sweep's sum rule: see `base_field`."""
        return {}

    def inherited(self, fitted: Mapping[str, FittedTerm]) -> dict[str, FittedTerm]:
        """The means and sizes of its priors in a later fit, from what an earlier one `fitted`."""
        return {name: fitted[name] for name in self.priors if self.lasts and name in fitted}

    def known_from(self, bench: Bench, typical: float) -> dict[str, FittedTerm]:
        """What stands in for those with an older result. `typical` is an element's amplitude."""
        return {}


def combined(bases: Mapping[str, Floats | Complexes], model: Model) -> Any:
    """The sum of each basis times its parameters; 0 if it has none yet."""
    return sum(
        [basis @ model.shared[name] for name, basis in bases.items() if name in model.shared]
    )
