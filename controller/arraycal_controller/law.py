"""From a detector's counts to power, in fixed point."""

from arraycal_controller.fixed import ONE, from_udb, over, times, to_udb

TYPE_CHECKING = False
if TYPE_CHECKING:
    from arraycal_controller._parts import Detector

_LOGARITHMIC, _SQUARE = 0, 1


def law_of(detector: "Detector", average: int) -> "Square | Curve":
    """The law for readings that are each the sum of `average` counts."""
    law = detector.law
    if law[0] == _SQUARE:
        return Square(law[1], average)
    if law[0] == _LOGARITHMIC:
        span = detector.max_count - detector.min_count
        span_udb = times(over(span, abs(law[2])), 1_000_000_000)
        points = [
            (detector.min_count, 0),
            (detector.max_count, span_udb * (1 if law[2] > 0 else -1)),
        ]
    else:
        points = sorted((law[at], 1000 * law[at + 1]) for at in range(1, len(law), 2))
    return Curve([(count * average, udb) for count, udb in points])


class Square:
    """Counts rise in proportion to power. Noise can take a power under zero."""

    def __init__(self, zero: int, average: int) -> None:
        self._zero = zero * average

    def strength(self, total: int) -> int:
        """Any number that rises with a reading's power."""
        return total - self._zero

    def fraction(self, strength: int, top: int) -> int:
        """One power as a fraction of another."""
        return min(max(over(strength, max(top, 1)), -ONE), ONE)

    def level_udb(self, strength: int) -> int:
        """A power, against a reference that depends only on the detector and the averaging."""
        return to_udb(strength)


class Curve:
    """Straight in dB between (sum, udb) points. A logarithmic detector has two."""

    def __init__(self, points: "list[tuple[int, int]]") -> None:
        self._points = points

    def strength(self, total: int) -> int:
        at = 1
        while at < len(self._points) - 1 and self._points[at][0] < total:
            at += 1
        return _between(self._points[at - 1], self._points[at], total)

    def fraction(self, strength: int, top: int) -> int:
        return from_udb(min(strength - top, 0))

    def level_udb(self, strength: int) -> int:
        return strength


def _between(low: "tuple[int, int]", high: "tuple[int, int]", total: int) -> int:
    """A function of its own, since a larger frame than `strength` has would go on the heap."""
    share = over(min(max(total, low[0]), high[0]) - low[0], high[0] - low[0])
    return low[1] + times(share, high[1] - low[1])
