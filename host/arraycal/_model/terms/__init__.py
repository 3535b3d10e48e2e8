"""The physical effects that the model allows for, one to a file. `term.py` says what each provides.

To add one, write its file and put its name in `_ORDER`.
"""

from importlib import import_module
from typing import TypeVar

from arraycal._model.log import Log
from arraycal._model.terms.families import ResponseTerm
from arraycal._model.terms.term import Prior, Term
from arraycal._values.types import Complexes

# As the signal meets them, and then the detector's from the reading inward.
_ORDER = (
    "change",
    "path",
    "response",
    "bit_order",
    "left_in_place",
    "gain_curve",
    "own_gain",
    "element_changes",
    "leak",
    "base_field",
    "code_halves",
    "held_field",
    "drift",
    "steps",
    "joins",
    "floor",
    "lateness",
    "settling",
    "slope",
    "compression",
)
_T = TypeVar("_T", bound=Term)

TERMS: tuple[Term, ...] = tuple(import_module(f"{__name__}.{name}").TERM for name in _ORDER)
PRIORS: dict[str, Prior] = {name: prior for term in TERMS for name, prior in term.priors.items()}


def terms_of(kind: type[_T]) -> list[_T]:
    return [term for term in TERMS if isinstance(term, kind)]


def response_bases(log: Log) -> dict[str, Complexes]:
    """States × parameters, for every prior of the response that the shifters share."""
    return {
        name: basis for term in terms_of(ResponseTerm) for name, basis in term.bases(log).items()
    }
