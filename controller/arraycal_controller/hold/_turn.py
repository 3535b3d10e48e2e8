"""One element's turn: four readings, which give its phase against the array's field.

With the element's field y moved by θ, the power is b + 2·Re(h·e^jθ). The first harmonic h is
y·conj(S) − |y|², where S is the whole array's field. So h + |y|² has the phase of y, less
that of S. Powers are fractions of the turn's strongest reading.
"""

from arraycal_controller.fixed import ONE, Vector, from_udb, over, root, times, to_udb
from arraycal_controller.hold import _layout as layout
from arraycal_controller.law import law_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from arraycal_controller._parts import Detector

UNUSED = -1  # in place of a reason: the turn says nothing, and nothing is wrong
SILENT = -2  # the element did not move the power

# The steps in sixteenths of a turn, with their costs in 1/64 of the element's amplitude. A cost is
# 1 − cos, and 0.3·sin for drift that is not yet known.
SIXTEENTHS, COSTS = (8, 4, 3, 2), (128, 84, 58, 33)
# For each: 1 / (4·sin), 1 / (4 − 4·cos), and by how much a closure error understates the noise.
_BY_SINE = (4_194_304, 4_194_304, 4_539_872, 5_931_642)
_BY_COSINE = (0, 4_194_304, 6_794_391, 14_320_250)
_NOISIER = (1, 2, 3, 5)
# The response against that expected. A stuck bit of 90° gives 0.71, and the top one nothing.
_LEAST, _MOST, _NOTHING = 3 * ONE // 4, 4 * ONE // 3, ONE // 3
NO_LEVEL = -(1 << 29)


class Turn:
    """Readings 0 and 1 are a step either way, 2 is half a turn away or at rest, and 3 is at rest.

    After `solve`, `size` is the expected size of `vector`, and `closure` what should have been 0.
    """

    def __init__(self, detector: "Detector", average: int) -> None:
        self.kind = 0  # the place of its step in SIXTEENTHS
        self.is_clipped = False
        self.totals = [0, 0, 0, 0]
        self.vector = Vector()
        self.size = self.closure = self.expected_udb = 0
        self._law = law_of(detector, average)
        self._powers = [0, 0, 0, 0]
        self._top = self._rest = self._own = 0

    def solve(self) -> int:
        """Find the harmonic. Returns why there is none, or REASON_NONE."""
        if self.is_clipped:
            return layout.REASON_CLIPPED
        if self.totals[0] == self.totals[1] == self.totals[2] == self.totals[3]:
            return layout.REASON_STUCK
        self._find_powers()
        self._find_harmonic()
        return layout.REASON_NONE

    def level_udb(self) -> int:
        """The element's power by these readings alone, or NO_LEVEL unless they are clear of it.

        b is |y|² + |rest|², and |h| is |y|·|rest|. Only where they differ is it plain which is y.
        """
        mean, square = self._rest - 2 * self.vector.x, self._square()
        if mean <= 0 or square > times(mean, mean) // 6 or self.closure > root(square) // 2:
            return NO_LEVEL
        square = over(square, mean)
        square += times(square, over(square, mean))
        return to_udb(square) + self._law.level_udb(self._top)

    def compare(self) -> int:
        """With an element of `expected_udb`. Returns why its phase is of no use, or REASON_NONE."""
        self._own = from_udb(min(self.expected_udb - self._law.level_udb(self._top), 6_000_000))
        if self._own > 3 * ONE:  # the strongest reading is at least the element's own power
            return layout.REASON_NO_SIGNAL
        if self._rest < self._own:  # in a null, the array's field has no phase to measure against
            return UNUSED
        self.size = max(times(root(self._own), root(self._rest)), 1)
        # An element that works gives an h of at least |y|·(|S| − |y|).
        if self._rest > 3 * self._own and root(min(self._square(), ONE)) < self.size // 4:
            return self._verdict(0)
        self.vector.x += self._own
        self.vector.measure()
        return self._verdict(over(self.vector.length, self.size))

    def _verdict(self, response: int) -> int:
        if self.closure > 3 * self.size // 2:
            return layout.REASON_INTERFERENCE
        if response < _NOTHING:
            return SILENT
        return layout.REASON_NONE if _LEAST < response < _MOST else layout.REASON_DISAGREEMENT

    def _square(self) -> int:
        return times(self.vector.x, self.vector.x) + times(self.vector.y, self.vector.y)

    def _find_powers(self) -> None:
        for at in range(4):
            self._powers[at] = self._law.strength(self.totals[at])
        self._top = max(max(self._powers[0], self._powers[1]), self._powers[2])
        self._top = max(self._top, self._powers[3])
        for at in range(4):
            self._powers[at] = self._law.fraction(self._powers[at], self._top)

    def _find_harmonic(self) -> None:
        powers = self._powers
        self.vector.y = times(powers[1] - powers[0], _BY_SINE[self.kind])
        if self.kind:
            self._rest = (powers[2] + powers[3]) // 2
            self.vector.x = times(2 * self._rest - powers[0] - powers[1], _BY_COSINE[self.kind])
            self.closure = abs(powers[2] - powers[3]) * _NOISIER[self.kind]
        else:
            self._rest = powers[3]
            self.vector.x = (powers[3] - powers[2]) // 4
            self.closure = abs(powers[2] + powers[3] - powers[0] - powers[1])
