"""Elements that changed while they were measured. The search finds which, and when.

    weight of each member = exp(Σ shape(t) · (level + j · phase))

A shape is 1 before a step, or while a contact is open, and otherwise 0; or it falls smoothly to 0,
as for a chip that warms. So the excitations are those at the end of the run.
"""

from dataclasses import replace

import numpy as np

from arraycal._model.designs.dense import Varying
from arraycal._model.log import Log
from arraycal._model.signal import Model, Prediction, Signal
from arraycal._model.terms.term import Prior, Term
from arraycal._values.types import Complexes, Floats

NAME = "element_changes"


class ElementChanges(Term):
    priors = {NAME: Prior(0.5, 0.5, (-4, 4))}  # at -35 dB an element is as good as off

    def apply(self, model: Model, signal: Signal) -> Signal:
        elements = np.arange(signal.log.design.elements)
        varying = Varying(
            np.column_stack(nepers_of(model)),
            np.column_stack([1.0 * np.isin(elements, each.members) for each in model.changes]),
        )
        return replace(signal, varying=(*signal.varying, varying))

    def jacobian(self, model: Model, now: Prediction) -> dict[str, Floats]:
        design, columns = now.signal.log.design, []
        for change in model.changes:
            changed = model.excitations * np.isin(np.arange(design.elements), change.members)
            field = now.direction * design.forward(changed[:, None] * now.responses)
            columns += [part * shape for shape in change.shapes.T for part in (field, 1j * field)]
        return {NAME: np.column_stack(columns).real} if columns else {}

    def usual_variances(self, log: Log, model: Model, is_exact: bool) -> dict[str, float]:
        return super().usual_variances(log, model, is_exact) if model.changes else {}


def nepers_of(model: Model) -> list[Complexes]:
    """For each change, the logarithm of its members' weight at each reading."""
    edges = np.cumsum([change.shapes.shape[1] for change in model.changes])
    sizes = np.split(np.ascontiguousarray(model.shared[NAME]).view(np.complex128), edges[:-1])
    return [change.shapes @ size for change, size in zip(model.changes, sizes, strict=True)]


TERM = ElementChanges()
