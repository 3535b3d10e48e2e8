"""Readings that are all a row or two out of step.

No small step of the fit reaches that, so the search tries it.
"""

from arraycal._model.terms.term import Finding, Fitted, Term


class Lateness(Term):
    captions = {"row_offset": ("Rows by which the readings are late", "{}")}

    def finding(self, fitted: Fitted) -> Finding | None:
        if not (offset := fitted.log.row_offset):
            return None
        rows = "one row" if abs(offset) == 1 else f"{abs(offset)} rows"
        remedy = "Wait for a fresh reading" if offset > 0 else "Look for a lost first reading"
        warning = (
            f"The readings are {rows} {'late' if offset > 0 else 'early'}, out of step with their "
            f"states, which was corrected. {remedy}."
        )
        return Finding((warning,), {"row_offset": offset})


TERM = Lateness()
