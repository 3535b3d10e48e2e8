"""Arithmetic on fractions of ONE, up to ±64, in which no step reaches 2**30.

Levels are in millionths of a dB (udb), and angles in hundredths of a degree (cdeg).
"""

ONE = 1 << 24
OCTAVE_UDB = 3_010_300
HALF_TURN_CDEG = 18_000

_NEPERS_PER_UDB = 16_203_002  # ln(10) / 10**7, times 2**46
# atan(2**-n), in 1/16 of a cdeg
_ARCTANGENTS = (72000, 42504, 22458, 11400, 5722, 2864, 1432, 716, 358, 179, 90, 45, 22, 11, 6)
_UNSTRETCH = 10_188_014  # undoes the growth of a vector that is rotated by all of those angles


def times(a: int, b: int) -> int:
    """a × b / ONE, to within 3."""
    high_a, high_b = a >> 12, b >> 12
    return high_a * high_b + (high_a * (b & 0xFFF) >> 12) + ((a & 0xFFF) * high_b >> 12)


def over(a: int, b: int) -> int:
    """a × ONE / b, for a positive b, by long division. It stops at ±32."""
    size = abs(a)
    quotient, rest = min(size // b, 32), size % b
    for _ in range(24):
        quotient *= 2
        rest -= b - rest  # doubling first could overflow
        if rest < 0:
            rest += b
        else:
            quotient += 1
    quotient = min(quotient, 32 * ONE)
    return -quotient if a < 0 else quotient


def root(square: int) -> int:
    """The square root of a fraction from 0 to 8."""
    answer = rest = 0
    for shift in range(26, -26, -2):
        rest = rest << 2 | (square >> shift & 3 if shift >= 0 else 0)
        answer *= 2
        if rest > 2 * answer:
            rest -= 2 * answer + 1
            answer += 1
    return answer


def from_udb(udb: int) -> int:
    """10**(dB / 10), for a level of at most 15 dB."""
    octaves = -udb // OCTAVE_UDB
    nepers = times(4 * (-udb % OCTAVE_UDB), _NEPERS_PER_UDB)
    series = ONE
    for term in range(9, 0, -1):
        series = ONE - times(series, nepers) // term
    return series << -octaves if octaves < 0 else series >> min(octaves, 25)


def to_udb(fraction: int) -> int:
    """10·log10 of a fraction; nothing at all counts as 1 / ONE."""
    fraction = max(fraction, 1)
    udb, weight = 0, OCTAVE_UDB
    while fraction < ONE:
        fraction, udb = 2 * fraction, udb - weight
    for _ in range(16):  # each squaring yields one more bit
        while fraction >= 2 * ONE:
            fraction, udb = fraction >> 1, udb + weight
        fraction, weight = times(fraction, fraction), weight >> 1
    return udb


def from_cdb(cdb: int) -> int:
    """The ratio of amplitudes that is so many hundredths of a dB. It stops at 30 dB."""
    return from_udb(5000 * min(cdb, 3000))


def to_cdb(amplitude: int) -> int:
    return (to_udb(amplitude) + 2500) // 5000


class Vector:
    """`measure` finds the `length`, up to 32, and the `angle` by CORDIC. It uses up `x` and `y`."""

    def __init__(self, x: int = 0, y: int = 0) -> None:
        self.x, self.y = x, y
        self.length = self.angle = 0

    def measure(self) -> None:
        self.angle = 0
        if self.x < 0:
            self.x, self.y = -self.x, -self.y
            self.angle = 16 * HALF_TURN_CDEG
        for shift in range(len(_ARCTANGENTS)):
            self._rotate(shift, 1 if self.y > 0 else -1)
        self.length, self.angle = times(self.x, _UNSTRETCH), wrapped(self.angle + 8 >> 4)

    def _rotate(self, shift: int, way: int) -> None:
        across = self.x >> shift
        self.x += way * (self.y >> shift)
        self.y -= way * across
        self.angle += way * _ARCTANGENTS[shift]


def polar(x: int, y: int) -> "tuple[int, int]":
    """The length and the angle of a vector."""
    vector = Vector(x, y)
    vector.measure()
    return vector.length, vector.angle


def wrapped(cdeg: int) -> int:
    return (cdeg + HALF_TURN_CDEG) % (2 * HALF_TURN_CDEG) - HALF_TURN_CDEG


def rms(values: "list[int]", count: int) -> int:
    """The root of the sum of squares over `count`. Small values are scaled up first."""
    top = max(max(values), -min(values), 1)
    shift = total = 0
    while top << shift < ONE >> 2:
        shift += 1
    for value in values:
        total += times(abs(value) << shift, abs(value) << shift) // count
    return root(total) >> shift
