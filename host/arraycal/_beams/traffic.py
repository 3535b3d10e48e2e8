"""The beam that carries traffic, as far as it can be known without its direction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from arraycal._beams.drift import fields_of
from arraycal._beams.pattern import measure_pattern
from arraycal._beams.trims import nominal_gains
from arraycal._values.calibration import Calibration
from arraycal._values.table import Table
from arraycal._values.types import Complexes, Floats

# A beam this near its peak points at the detector, which can then judge a change to it.
AT_THE_DETECTOR_DB = -3.0
_UNIFORM_SIDELOBE = 0.2172  # -13.26 dB
_UNTAPERED = 0.95  # the aperture efficiency of equal elements that differ by 2 dB rms
_UNMEASURED = 1.4  # 3 dB: the strongest of some hundreds of elements that differ by 1 dB rms
_UNKNOWN_TAPER = 2.5  # the middle of a 30 dB taper in two dimensions, over its mean
_MOST_GRIDS = 16


@dataclass(frozen=True, eq=False)
class Traffic:
    """Each element's share of the beam. The true one may be up to `margin` times larger."""

    amplitudes: Floats
    margin: float = 1.0

    @classmethod
    def nominal(cls, source: Mapping[str, object], trims: Floats | None, count: int) -> "Traffic":
        """Of equal elements. `trims` is what the beam's trims leave of each, if that is known."""
        gains = nominal_gains(source, count) if trims is None else trims
        if gains is None:
            return cls(np.ones(count), _UNKNOWN_TAPER)
        return cls(gains, _UNMEASURED)

    @classmethod
    def measured(
        cls,
        far: Calibration,
        measured_by: Mapping[str, object],
        beam: Table,
        source: Mapping[str, object],
    ) -> "Traffic":
        """`far` is the array's far-field calibration. `source` describes the array as it is now."""
        size = np.where(far.is_ambiguous | np.isnan(far.size), far.typical, far.size)
        if far.trim_gain is not None:
            codes = np.minimum(beam.trims, far.trim_gain.shape[1] - 1)
            return cls(size * np.abs(far.gains_at(codes)))
        if measured_by.get("trims", [0] * len(size)) == beam.trims.tolist():
            return cls(size)
        now, then = (nominal_gains(each, len(size)) for each in (source, measured_by))
        if now is None or then is None:
            return cls(size, _UNKNOWN_TAPER)
        return cls(size * now / then)

    def sidelobe(self, positions: Floats | None) -> float | None:
        """The highest, as a share of the peak. None for a taper that has no layout."""
        amplitudes = self.amplitudes
        if positions is not None:
            pattern = measure_pattern(
                amplitudes.astype(np.complex128), positions, np.array([0, 0, 1.0])
            )
            return 10 ** (pattern.sidelobe_db / 20) if pattern and pattern.sidelobe_db else None
        is_uniform = amplitudes.mean() ** 2 > _UNTAPERED * np.mean(amplitudes**2)
        return _UNIFORM_SIDELOBE if is_uniform and self.margin < _UNKNOWN_TAPER else None


def gain_at_detector_db(now: Calibration, table: Table) -> float:
    """Against the same amplitudes in phase."""
    fields = fields_of(now, table)
    gains = np.abs(np.nan_to_num(now.gains_at(table.trims), nan=1))
    in_phase = np.abs(now.fields).mean(axis=1) @ gains
    return 20 * math.log10(max(abs(fields.sum()) / (in_phase + 1e-100), 1e-9))


def coherence_db(fields: Complexes) -> float:
    """About the gain that `fields` have in their best direction, against perfect co-phasing.

    The fourth power of a pattern, summed over all directions, does not depend on where it points.
    Every grid that the elements could fill row by row is tried, so other layouts give little.
    This can show that a beam is poor, and is never used to form one.
    """
    count = len(fields)
    widths = [width for width in range(2, count + 1) if count % width == 0]
    widths = sorted(widths, key=lambda width: abs(math.log(width**2 / count)))[:_MOST_GRIDS]

    def sharpness(values: Complexes | Floats, width: int) -> float:
        spectrum = np.fft.fft2(values.reshape(-1, width), (2 * count // width, 2 * width))
        return float(np.sum(np.abs(spectrum) ** 4)) + 1e-300

    ratios = [sharpness(fields, w) / sharpness(np.abs(fields), w) for w in {*widths, count}]
    return 5 * math.log10(max(ratios))


def points_at_detector(now: Calibration, table: Table) -> bool:
    """Whether `table` loses its gain at the detector by scattered errors, and not by steering."""
    loss_db = -gain_at_detector_db(now, table)
    scattered_db = -coherence_db(fields_of(now, table))
    # In a small array, chance alone puts some of the errors into a slope.
    return loss_db < min(-AT_THE_DETECTOR_DB, 0.05 + (1.3 + 16 / len(now.size)) * scattered_db)
