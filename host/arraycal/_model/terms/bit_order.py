"""Every shifter's control lines in reverse order.

No small step of the fit reaches that, so the search tries it.
"""

from arraycal._model.terms.term import Finding, Fitted, Term


class BitOrder(Term):
    captions = {"reversed_bits": ("Order of the bits", "reversed")}

    def finding(self, fitted: Fitted) -> Finding | None:
        warning = (
            "The shifters' bits are wired in reverse order. The corrections are the states to send "
            "as they are wired now. Check the order of the control lines, or of the log's bits."
        )
        return (
            Finding((warning,), {"reversed_bits": True}) if fitted.log.has_reversed_bits else None
        )


TERM = BitOrder()
