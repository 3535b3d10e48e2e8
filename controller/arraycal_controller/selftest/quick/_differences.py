"""The quick check's rows: what each read, against its stored field with the suspects' changes.

Each field is kept in the frame of the stored one. Rounding that one's phase then costs only a share
of the changes, and not of the whole array's field.
"""

from array import array

from arraycal_controller._plans import mix
from arraycal_controller.fixed import HALF_TURN_CDEG, ONE, over, polar, times

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from arraycal_controller.selftest.quick._reference import Reference

_MASK = 0x7FFF
_MOST_RESIDUAL = 2047  # 8 elements: the squares of every row then add up to less than 2**30
_MOST_PART = 4095
# Times the upper quartile, which is 6 σ. The median would miss a stuck bit, in half of the rows.
_SPIKE = 5
_LEAST_SPIKE = 32


def _cosines() -> "array[int]":
    """Of each 1/256 of a turn, times 256, by cos(n + 1)θ = 2 cos θ cos nθ − cos(n − 1)θ."""
    table, before, now = array("h", bytes(512)), 16_772_163, ONE
    for at in range(65):
        table[at] = table[-at] = now + 0x8000 >> 16
        table[128 - at] = table[128 + at] = -table[at]
        before, now = now, times(2 * 16_772_163, now) - before
    return table


_COSINES = _cosines()


def _angle_of(cdeg: int) -> int:
    return (cdeg * 128 + HALF_TURN_CDEG // 2) // HALF_TURN_CDEG & 255


def _clipped(value: int, most: int) -> int:
    return min(max(value, -most), most)


class Differences:
    """`amplitudes` are fractions of ONE, 0 where unusable, and `gain` takes them to stored sizes.

    An excitation is (real, imaginary) against the element's stored phase. `angles` are the phases
    that one element has in each row, against the row's stored field.
    """

    def __init__(self, reference: "Reference", amplitudes: "array[int]", gain: int) -> None:
        self.gain = gain
        self.used = self.squares = 0  # of the rows that are no spikes, and of their residuals
        self._reference = reference
        self._amplitudes = amplitudes
        self._tilt = 0  # the source's drift, from the middle row to the last
        self._rows = rows = range(reference.rows)
        self._along = array("i", (reference.row(at)[0] for at in rows))
        self._across, self._residuals = array("i", rows), array("i", rows)
        self._stored = bytes(reference.row(at)[1] for at in rows)
        self._phases, self._is_used = bytearray(len(rows)), bytearray(len(rows))
        seed = reference.seed
        self._words = array("H", (mix(mix(at, mix(seed & _MASK, seed >> 15)), 0) for at in rows))
        self._keys = array("H", (mix(mix(self._words[at], seed & _MASK), at) for at in rows))
        for at in rows:
            self._across[at] = 0

    def angles(self, element: int, stuck: int) -> bytearray:
        """If the bits of `stuck` had no effect."""
        reference, words, keys, stored = self._reference, self._words, self._keys, self._stored
        phase, shape = reference.element(element)[1], reference.shape
        offset, shift = element * 0x2C95, 15 - reference.bits
        angles = bytearray(reference.rows)
        for at in self._rows:
            state = mix(words[at] + offset & _MASK, keys[at]) >> shift
            angles[at] = shape[state & ~stuck] + phase - stored[at] & 255
        return angles

    def correlation(self, angles: bytearray) -> int:
        """About the square of the change that would best explain the residuals."""
        real = imaginary = 0
        residuals, phases, cosines = self._residuals, self._phases, _COSINES
        for at in self._rows:
            angle = angles[at] - phases[at]
            real += residuals[at] * cosines[angle & 255]
            imaginary += residuals[at] * cosines[angle + 64 & 255]
        return (real // (128 * self.used)) ** 2 + (imaginary // (128 * self.used)) ** 2

    def best(self, angles: bytearray) -> "tuple[int, int, int]":
        """The excitation that explains most of the residuals, and the squares that it leaves."""
        xx = yy = xy = rx = ry = 0
        for at in self._rows:
            if self._is_used[at]:
                angle, residual = angles[at] - self._phases[at], self._residuals[at]
                x, y = _COSINES[angle & 255], _COSINES[angle + 64 & 255]
                xx, yy, xy = xx + x * x, yy + y * y, xy + x * y
                rx, ry = rx + residual * x, ry + residual * y
        # The sums are eased a little, in case every row has the same angle.
        xx, yy = xx + 4096, yy + 4096
        share = over(xy, xx)
        imaginary = over(ry - times(share, rx), max(yy - times(share, xy), 4096))
        real = over(rx, xx) - times(_clipped(share, 8 * ONE), _clipped(imaginary, 4 * ONE))
        real, imaginary = (_clipped(part + 0x8000 >> 16, _MOST_PART) for part in (real, imaginary))
        return real, imaginary, self.left(angles, real, imaginary)

    def left(self, angles: bytearray, real: int, imaginary: int) -> int:
        """The sum of the squared residuals, if this excitation were added."""
        squares = 0
        for at in self._rows:
            if self._is_used[at]:
                part = _along(angles[at] - self._phases[at], real, imaginary)
                squares += _clipped(self._residuals[at] - part, _MOST_RESIDUAL) ** 2
        return squares

    def add(self, angles: bytearray, real: int, imaginary: int, sign: int) -> None:
        """Put an excitation into every row's field, or take it out again with a `sign` of -1."""
        for at in self._rows:
            self._along[at] += sign * _along(angles[at], real, imaginary)
            self._across[at] += sign * _along(angles[at] - 64, real, imaginary)
            if self._is_used[at]:
                self._residuals[at] -= sign * _along(angles[at] - self._phases[at], real, imaginary)

    def renew(self) -> "Iterator[int]":
        """Work out every residual afresh, set spikes aside, and follow the source's level."""
        sizes = array("i", self._rows)
        for at in self._rows:
            size, cdeg = polar(self._along[at] << 8, self._across[at] << 8)
            sizes[at], self._phases[at] = size + 128 >> 8, _angle_of(cdeg)
            if at % 16 == 0:
                yield 0
        self._compare(sizes)
        yield 0
        level = self._regressed([size >> 6 for size in sizes])
        self.gain = max(self.gain - times(self.gain, level), 1)
        self._compare(sizes)
        yield 0
        tilt = self._regressed([self._timed(sizes[at] >> 6, at) for at in self._rows])
        self._tilt = _clipped(self._tilt - tilt, ONE // 2)
        self._compare(sizes)

    def _timed(self, value: int, at: int) -> int:
        return value * (2 * at - len(self._rows)) // len(self._rows)

    def _regressed(self, slopes: "Sequence[int]") -> int:
        """The share of the fields that the residuals hold, given 1/64 of each."""
        top = bottom = 0
        for at in self._rows:
            top += self._residuals[at] * slopes[at]
            bottom += self._is_used[at] * slopes[at] ** 2
        return over(top, max(bottom, 1)) >> 6

    def _compare(self, sizes: "array[int]") -> None:
        residuals, amplitudes = self._residuals, self._amplitudes
        for at in self._rows:
            gain = self.gain + times(self.gain, self._timed(self._tilt >> 8, at) << 8)
            residuals[at] = (times(amplitudes[at], gain) + 128 >> 8) - sizes[at]
        away = sorted(abs(residuals[at]) for at in self._rows if amplitudes[at])
        # The misfit includes a coarse detector's steps, which are no spikes.
        least = max(3 * self._reference.misfit, _LEAST_SPIKE)
        most = min(max(_SPIKE * away[3 * len(away) // 4], least), _MOST_RESIDUAL)
        self.used = self.squares = 0
        for at in self._rows:
            self._is_used[at] = int(amplitudes[at] > 0 and abs(residuals[at]) <= most)
            residuals[at] *= self._is_used[at]
            self.used += self._is_used[at]
            self.squares += residuals[at] ** 2


def _along(angle: int, real: int, imaginary: int) -> int:
    return real * _COSINES[angle & 255] + imaginary * _COSINES[angle + 64 & 255] + 128 >> 8
