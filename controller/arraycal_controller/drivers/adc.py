"""Power detectors on an analog input: logarithmic, square-law or tabulated.

Each function takes a `machine.ADC` whose full scale is `reference_mv`. An output at or beyond
`min_mv` or `max_mv` counts as clipped, so set them where the detector stops following its law.
The logarithmic law is that of the AD8318 data sheet: V = slope × (P − intercept).
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from machine import ADC

_LOGARITHMIC, _SQUARE, _TABLE = 0, 1, 2
_TOP_COUNT = 0xFFFF
_MAX_POINTS = 16


class AdcDetector:
    """A detector whose law and limits are already in the converter's counts.

    Parameters
    ----------
    adc
        The converter, such as a machine.ADC.
    law
        The detector's law, as the functions of this module build it.
    min_count, max_count
        The ends of the detector's range, from 0 to 65,535.
    """

    def __init__(self, adc: "ADC", law: "tuple[int, ...]", min_count: int, max_count: int) -> None:
        if not all(isinstance(number, int) for number in law + (min_count, max_count)):
            raise ValueError(
                "give the detector whole numbers: mV, uV per dB and thousandths of dBm"
            )
        if not 0 <= min_count < max_count <= _TOP_COUNT:
            raise ValueError("give detector limits from 0 to the reference, the lower one first")
        self.law, self.min_count, self.max_count = law, min_count, max_count
        self._adc = adc

    def read(self) -> int:
        """Take one sample.

        Returns
        -------
        int
            The converter's count.
        """
        return self._adc.read_u16()


def log_detector(
    adc: "ADC",
    *,
    slope_uv_per_db: int,
    intercept_mdbm: int,
    min_mv: int,
    max_mv: int,
    reference_mv: int = 3300,
) -> AdcDetector:
    """Describe a detector whose output is slope × (power − intercept).

    Parameters
    ----------
    adc
        The converter, such as a machine.ADC.
    slope_uv_per_db
        The slope. An AD8318 has about −25,000 µV/dB.
    intercept_mdbm
        The intercept, in thousandths of a dBm. An AD8318 has about +20,000.
    min_mv, max_mv
        The ends of the detector's range.
    reference_mv
        The converter's full scale.

    Returns
    -------
    AdcDetector
        The driver.
    """
    if abs(slope_uv_per_db) < 1000:
        raise ValueError("give the slope in microvolts per dB: -25 mV/dB is -25000")
    slope = _count(slope_uv_per_db, reference_mv)  # µV for mV makes it thousandths of a count
    law = (_LOGARITHMIC, -slope * intercept_mdbm // 1000, slope)
    return AdcDetector(adc, law, _count(min_mv, reference_mv), _count(max_mv, reference_mv))


def square_law_detector(
    adc: "ADC", *, zero_mv: int, point: "tuple[int, int]", max_mv: int, reference_mv: int = 3300
) -> AdcDetector:
    """Describe a detector whose output rises in proportion to power.

    Parameters
    ----------
    adc
        The converter, such as a machine.ADC.
    zero_mv
        The output with no signal.
    point
        One measured output in mV, and its power in thousandths of a dBm.
    max_mv
        The top of the detector's range.
    reference_mv
        The converter's full scale.

    Returns
    -------
    AdcDetector
        The driver.
    """
    zero, top = _count(zero_mv, reference_mv), _count(max_mv, reference_mv)
    rise = _count(point[0], reference_mv) - zero
    if rise < 1:
        raise ValueError("give a point whose output is above zero_mv")
    # Noise can take the output under its zero. That is still a reading, so only 0 V is clipped.
    return AdcDetector(adc, (_SQUARE, zero, point[1] - _mdb(int(rise))), 0, top)


def table_detector(
    adc: "ADC", points: "Sequence[tuple[int, int]]", *, reference_mv: int = 3300
) -> AdcDetector:
    """Describe a detector by measured points, which are joined straight in dB.

    Parameters
    ----------
    adc
        The converter, such as a machine.ADC.
    points
        From 2 to 16 pairs of an output in mV and its power in thousandths of a dBm. The ends are
        the limits of the range.
    reference_mv
        The converter's full scale.

    Returns
    -------
    AdcDetector
        The driver.
    """
    if not 2 <= len(points) <= _MAX_POINTS:
        raise ValueError("give from 2 to %d points" % _MAX_POINTS)
    points = sorted(points)
    trend = points[-1][1] - points[0][1]
    law = [_TABLE]
    for mv, mdbm in points:
        count = _count(mv, reference_mv)
        if len(law) > 1 and (count == law[-2] or (mdbm - law[-1]) * trend <= 0):
            raise ValueError("the curve stalls or turns back at %r mV: drop that point" % mv)
        law += [count, mdbm]
    return AdcDetector(adc, tuple(law), law[1], law[-2])


def _count(mv: int, reference_mv: int) -> int:
    return (mv * _TOP_COUNT + reference_mv // 2) // reference_mv


def _mdb(ratio: int) -> int:
    """10,000·log10(ratio), without floats: each squaring yields one more bit of log2."""
    mantissa, log2 = ratio << 24, 0
    for _ in range(17):
        log2 *= 2
        while mantissa >= 2 << 24:
            mantissa, log2 = mantissa >> 1, log2 + 1
        mantissa = mantissa * mantissa >> 24
    return (log2 * 30103 + 5 * 65536) // (10 * 65536)
