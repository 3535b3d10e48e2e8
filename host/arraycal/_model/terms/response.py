"""The response that all the shifters share, in nepers and radians.

ln h(s) = ln(ideal or given table) + span + an error for each bit + curves + one for each state
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from arraycal._model.log import Log
from arraycal._model.shifters import bit_signs
from arraycal._model.signal import Model, Signal
from arraycal._model.terms.families import ResponseTerm
from arraycal._model.terms.term import MISLEADING, MOST_CELLS, Finding, Fitted, Prior
from arraycal._values.types import Complexes

_CURVES = 8  # half cycles round the circle: enough for a vector modulator or a varactor
_MOST_STATE_GROUPS = 64  # finer errors are by bit in any shifter made, or count as its own
# A long run leaves these to the shifters' own errors.
_FINE = ("curves", "state_errors", "phase_curves", "state_phases")
_NOTABLE_DEG = 8.0  # rms; it takes 0.1 dB from a beam that assumes even steps


class SharedResponse(ResponseTerm):
    priors = {
        "span": Prior(0.01, 0.15),  # steps 1 % long or short
        "bit_phases": Prior(0.01),  # half a degree; data sheets give a few, and the prior grows
        "bit_levels": Prior(0.005),
        "curves": Prior(0.003),
        "state_errors": Prior(0.003),
        # Random rows tell phase from level. There the phases of those two have sizes of their own,
        # so that uneven steps are no reason to expect a ripple in level.
        "phase_curves": Prior(0.003),
        "state_phases": Prior(0.003),
    }

    def bases(self, log: Log) -> dict[str, Complexes]:
        if log.inherited:  # it is then part of the known responses
            return {}
        is_apart = log.design.is_random
        return {
            name: basis
            for name, basis in _bases(log.design.states, is_apart).items()
            if name not in _FINE or (1 + is_apart) * log.design.count * basis.shape[1] < MOST_CELLS
        }

    def misleads(self, model: Model, signal: Signal) -> bool:
        return bool(np.exp(signal.response).std() > 2 * MISLEADING)

    def finding(self, fitted: Fitted) -> Finding | None:
        error_deg = np.degrees(np.unwrap(fitted.now.signal.response.imag))
        if np.std(error_deg) < _NOTABLE_DEG:
            return None
        per_state_deg = np.polyfit(np.arange(len(error_deg)), error_deg, 1)[0]
        warning = (
            f"The shifters all depart from their steps by {np.std(error_deg):.0f} degrees rms, as "
            f"if they spanned {360 + len(error_deg) * per_state_deg:.0f} degrees. The corrections "
            "and the predicted gain allow for that."
        )
        return Finding((warning,))


@cache
def _bases(states: int, is_apart: bool) -> dict[str, Complexes]:
    place = (np.arange(states)[:, None] + 0.5) / states
    signs = bit_signs(states).T.astype(np.complex128)
    orders = np.arange(1, min(_CURVES, states - 1) + 1)
    curves = np.hstack([np.cos(np.pi * place * orders), np.sin(np.pi * place * orders[1::2])])
    groups = min(states, _MOST_STATE_GROUPS)
    singles = (np.eye(groups) - 1 / groups)[np.arange(states) * groups // states]
    bases: dict[str, ArrayLike] = {
        "span": 2j * np.pi * (place - 0.5),
        "bit_phases": 1j * signs,
        "bit_levels": signs,
    }
    if is_apart:
        bases |= {"curves": curves, "state_errors": singles}
        bases |= {"phase_curves": 1j * curves, "state_phases": 1j * singles}
    else:
        bases["curves"] = np.hstack([curves, 1j * curves])
        bases["state_errors"] = np.hstack([singles, 1j * singles])
    return {name: np.asarray(basis, np.complex128) for name, basis in bases.items()}


TERM = SharedResponse()
