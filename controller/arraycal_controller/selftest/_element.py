"""One element's field from its REV readings, by the Fourier method.

The element turns at least twice, so that noise is measured apart from the shifter's own errors,
which are the same in the baseline and drop out of the comparison.
"""

from arraycal_controller.fixed import ONE, over, polar, rms, root, times

READINGS = 32  # for each element
POINT_BITS = 4  # a turn steps only the shifter's top bits

_QUARTER = (ONE, 15_500_126, 11_863_283, 6_420_363)  # the cosines of 0°, 22.5°, 45° and 67.5°
_HALF = _QUARTER + (0, -_QUARTER[3], -_QUARTER[2], -_QUARTER[1])
_COSINES = _HALF + tuple(-cosine for cosine in _HALF)
_SPIKE = 24  # times the median change between turns, which so few readings may well understate


class Element:
    """From `powers`, fractions of ONE, in turns of `points`; `step` is one count of the converter.

    `real` and `imaginary` are the field against the whole array's at the start of a turn, if the
    rest of the array is the stronger. `whole` is that array's power, and `angle_cdeg` is the
    element's phase against the rest.
    """

    def __init__(self, powers: "list[int]", points: int, step: int) -> None:
        self._step = step
        _replace_spikes(powers, points, step)
        self._means = [sum(powers[at::points]) // (READINGS // points) for at in range(points)]
        self._mean = mean = max(sum(self._means) // points, 1)
        deviations = [powers[at] - self._means[at % points] for at in range(READINGS)]
        self._scatter = rms(deviations, READINGS - points)

        x = y = 0
        for point in range(points):
            ripple, at = self._means[point] - mean, point * len(_COSINES) // points
            x += times(ripple, _COSINES[at]) // points
            y -= times(ripple, _COSINES[at - 4]) // points
        ripples = [each - mean for each in self._means]
        self._swing = rms(ripples, points)
        for point in range(points):
            at = point * len(_COSINES) // points
            ripples[point] -= 2 * (times(x, _COSINES[at]) - times(y, _COSINES[at - 4]))
        self._misfit = rms(ripples, points)  # what no sine explains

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
        """The noise on each part of the field. ONE, the most, says that the field is not known."""
        scatter = self._scatter
        if self._misfit > max(4 * scatter // 3, self._swing // 2):
            return ONE  # the power moves, but not as a turning element moves it
        # Averaging sees inside a step of the converter only if the samples' noise spans one.
        if 2 * scatter < times(self._step, root(ONE // average)):
            scatter = polar(scatter, self._step // 2)[0]
        # As the element nears the rest in strength, its state errors no longer drop out, and
        # every error is magnified.
        scatter = polar(scatter, times(2 * self._misfit, ONE - self._apart))[0]
        noise = over(scatter, self._mean) // 8  # over √(2 × READINGS)
        noise = min(over(over(noise, max(self._apart, 1)), self._length), ONE)
        return min(times(noise, max(over(self._rest, self._length), ONE)), ONE)

    def stuck_bit(self, first: int) -> int:
        """The bit of the point that makes no difference though it should, or -1.

        A turn starts from point `first`.
        """
        points = len(self._means)
        effects = [self._effect(1 << bit, first) for bit in range(POINT_BITS) if 1 << bit < points]
        # Of four points, a healthy element at 45° makes equal pairs too.
        for bit in range(len(effects) - 1, 0 if points == 4 else -1, -1):
            # A sine that is shifted by θ changes by 2·sin(θ/2) times its own rms value.
            sine = root((ONE - _COSINES[(len(_COSINES) << bit) // points]) // 2)
            most = effects[bit] + max(2 * self._scatter, self._step)
            if 3 * most < 2 * times(self._swing, sine):
                # At some phases a stuck bit hides the effect of its neighbour too.
                if bit == 0 or effects[bit - 1] > 2 * effects[bit] + self._step:
                    return bit
                if effects[bit] <= 2 * effects[bit - 1] + self._step:
                    break
        return -1

    def _effect(self, weight: int, first: int) -> int:
        means = self._means
        changes = [means[at - first] - means[(at ^ weight) - first] for at in range(len(means))]
        return rms(changes, len(means))


def _replace_spikes(powers: "list[int]", points: int, step: int) -> None:
    """Where one turn is far from the next, keep the reading that is nearer to all the others."""
    jumps = [abs(powers[at] - powers[at - points]) for at in range(READINGS)]
    limit = _SPIKE * max(sorted(jumps)[READINGS // 2], step)
    if max(jumps) > limit:
        middle = sorted(powers)[READINGS // 2]
        for at in range(READINGS):
            here, before = powers[at], powers[at - points]
            if abs(here - middle) - abs(before - middle) > limit:
                powers[at] = before
