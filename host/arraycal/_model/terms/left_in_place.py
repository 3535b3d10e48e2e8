"""Elements that stayed in their last state after their turns, unknown to the log.

No small step reaches that, so the search tries it.
"""

from arraycal._model.terms.term import Finding, Fitted, Term


class LeftInPlace(Term):
    def finding(self, fitted: Fitted) -> Finding | None:
        warning = (
            "The elements seem to have stayed in their last states after their turns. The fit "
            "allows for that."
        )
        return Finding((warning,)) if fitted.log.left_in_place else None


TERM = LeftInPlace()
