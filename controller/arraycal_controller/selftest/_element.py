"""One element's field from its REV readings, by the Fourier method.

The element turns at least twice, so that noise is measured apart from the shifter's own errors,
which are the same in the baseline and drop out of the comparison.
"""

from arraycal_controller.selftest._fixed import ONE, over, polar, rms, root, times

READINGS = 32  # for each element
POINT_BITS = 4  # a turn steps only the shifter's top bits

_QUARTER = (ONE, 15_500_126, 11_863_283, 6_420_363)  # the cosines of 0°, 22.5°, 45° and 67.5°
_HALF = _QUARTER + (0, -_QUARTER[3], -_QUARTER[2], -_QUARTER[1])
_COSINES = _HALF + tuple(-cosine for cosine in _HALF)


class Element:
    """From `powers`, fractions of ONE, in turns of `points`; `step` is one count of the converter.

    `real` and `imaginary` are the field against the whole array's at the start of a turn, if the
    rest of the array is the stronger. `whole` is that array's power, and `angle_cdeg` is the
    element's phase against the rest.
    """

    def __init__(self, powers: "list[int]", points: int, step: int) -> None:
        self._step = step
        self._means = [sum(powers[at::points]) // (READINGS // points) for at in range(points)]
        self._mean = mean = max(sum(self._means) // points, 1)
        strays = [powers[at] - self._means[at % points] for at in range(READINGS)]
        self._scatter = rms(strays, READINGS - points)

        x = y = 0
        for point in range(points):
            ripple, at = self._means[point] - mean, point * len(_COSINES) // points
            x += times(ripple, _COSINES[at]) // points
            y -= times(ripple, _COSINES[at - 4]) // points
        # With the mean power as 1, x + jy is the element's field times the rest's conjugate, and
        # the element's power and the rest's lie `_apart` about one half.
        x, y = min(max(over(x, mean), -ONE), ONE), min(max(over(y, mean), -ONE), ONE)
        harmonic, self.angle_cdeg = polar(x, y)
        self._apart = root(max(ONE - 4 * times(harmonic, harmonic), 0))
        self._rest = rest = (ONE + self._apart) // 2
        # The field is (x + jy) / (rest + x + jy).
        self._length = length = max(polar(rest + x, y)[0], ONE >> 3)
        self.real = over(over(times(x, rest + x) + times(y, y), length), length)
        self.imaginary = over(over(times(y, rest), length), length)
        self.whole = times(mean, over(times(length, length), rest))

    def noise(self, average: int) -> int:
        """The noise on each part of the field, at most ONE."""
        scatter = self._scatter
        # Averaging sees inside a step of the converter only if the samples' noise spans one.
        if 2 * scatter < times(self._step, root(ONE // average)):
            scatter = polar(scatter, self._step // 2)[0]
        noise = over(scatter, self._mean) // 8  # over √(2 × READINGS)
        # The field is ever less certain as the element nears the rest in strength.
        noise = min(over(over(noise, max(self._apart, 1)), self._length), ONE)
        return min(times(noise, max(over(self._rest, self._length), ONE)), ONE)

    def stuck_bit(self, first: int) -> int:
        """The bit of the point that makes no difference though it should, or -1.

        A turn starts from point `first`.
        """
        means, points = self._means, len(self._means)
        swing = rms([mean - self._mean for mean in means], points)
        unsure = max(2 * self._scatter, self._step)
        # Of four points, a healthy element at 45° makes equal pairs too.
        for bit in range(POINT_BITS - 1, 0 if points == 4 else -1, -1):
            weight = 1 << bit
            if weight < points:
                changes = [means[at - first] - means[(at ^ weight) - first] for at in range(points)]
                # A sine that is turned through θ changes by 2·sin(θ/2) times its own rms value.
                sine = root((ONE - _COSINES[weight * len(_COSINES) // points]) // 2)
                if rms(changes, points) + unsure < times(swing, sine) * 2 // 3:
                    return bit
        return -1
