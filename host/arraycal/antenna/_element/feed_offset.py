"""The sideways move of two feeds that cancels the cross-polarisation due to their coupling."""

import math
from dataclasses import dataclass

import numpy as np

from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range
from arraycal._values.types import Floats
from arraycal._values.words import frequency_text
from arraycal.antenna._common import nearest, span_text
from arraycal.antenna._element.limits import (
    LIGHT_MM_PER_S,
    check_feed,
    check_patch,
    thickness_warnings,
)
from arraycal.antenna._sweep import Sweep, reconcile

_FLOOR = 1e-4  # the curve stops at -80 dB, far below anything that a real patch reaches
_NEAR = 0.2  # how far from the model's resonance, as a share of it, a real one is looked for


@dataclass(frozen=True, eq=False)
class FeedOffset:
    """Where to move the feeds. Build one with `feed_offset`.

    Parameters
    ----------
    offset_mm
        The first feed goes from (x, 0) to (x, `offset_mm`). A negative offset is away from the
        other feed.
    second_offset_mm
        The second feed goes from (0, x) to (`second_offset_mm`, x).
    effective_side_mm, effective_width_mm
        The patch's sides, with the fringing field.
    resonance_hz
        The patch's resonance.
    coupling_db
        The coupling between the feeds, as given or as measured.
    frequency_hz
        Where a measured coupling was read.
    target_db
        The cross-polar level to stay under.
    tolerance_mm
        The two offsets between which the first feed stays under that level.
    swept_offset_mm, cross_polar_db
        A range of offsets, and the first feed's cross-polar level at broadside for each.
    warnings
        What was noticed that may matter.
    """

    offset_mm: float
    second_offset_mm: float
    effective_side_mm: float
    effective_width_mm: float
    resonance_hz: float
    coupling_db: float
    frequency_hz: float | None
    target_db: float
    tolerance_mm: tuple[float, float]
    swept_offset_mm: Floats
    cross_polar_db: Floats
    warnings: tuple[str, ...]


@public
def feed_offset(
    *,
    side_mm: float,
    height_mm: float,
    permittivity: float,
    feed_mm: float,
    coupling_db: float | None = None,
    measured: Sweep | None = None,
    frequency_hz: float | None = None,
    width_mm: float | None = None,
    target_db: float = -40.0,
) -> FeedOffset:
    """Find the feed offsets that cancel the cross-polar field of a dual-polarised patch.

    The model takes the coupling as in phase and as unchanged by the move. It holds below about −10
    dB.

    Parameters
    ----------
    side_mm
        The side of the patch along which the first feed lies.
    height_mm, permittivity
        The substrate's thickness and relative permittivity.
    feed_mm
        The distance of both feeds from the centre.
    coupling_db
        |S21| between the matched feeds before they are moved.
    measured
        The two-port sweep of the feeds, in place of `coupling_db`.
    frequency_hz
        Where that sweep is read. By default, at the best match near the resonance.
    width_mm
        The side along which the second feed lies. By default, the patch is square.
    target_db
        The cross-polar level to stay under.

    Returns
    -------
    FeedOffset
        The offsets, and their tolerance.

    Notes
    -----
    After Takahashi, "Study on Design and Implementation of Satellite Phased Array Antennas", 2010,
    chapter 3.

    Examples
    --------
    ::

        found = feed_offset(side_mm=30, height_mm=1.6, permittivity=2.6, feed_mm=5, coupling_db=-25)
    """
    width_mm = side_mm if width_mm is None else width_mm
    side, width = _effective_sides_mm(side_mm, width_mm, height_mm, permittivity)
    check_range("[--target-db]", target_db, -80, -10)
    check_feed(feed_mm, min(side_mm, width_mm) / 2)
    resonance_hz = LIGHT_MM_PER_S / (2 * side * math.sqrt(permittivity))
    warnings = thickness_warnings(height_mm, 2 * min(side, width))
    if measured is not None and coupling_db is None:
        coupling_db, frequency_hz, cautions = _read_coupling(measured, frequency_hz, resonance_hz)
        warnings += cautions
    elif coupling_db is None or measured is not None or frequency_hz is not None:
        raise InputError(
            "The coupling must come from exactly one place",
            "Give either [--coupling-db], or [--coupling-file] and perhaps [--frequency-hz]",
        )
    if not -200 <= coupling_db < 0:
        raise InputError(
            f"A coupling of {coupling_db:g} dB is out of range",
            "Give S21 from -200 to under 0 dB: 20 dB of isolation is -20",
        )
    coupling = 10 ** (coupling_db / 20)
    # A feed drives the mode along a side of length s as sin(π·position/s).
    co, leak = math.sin(math.pi * feed_mm / side), coupling * math.sin(math.pi * feed_mm / width)
    offset_mm = -leak * width / math.pi

    def offset_for(cross_over_co: float) -> float:
        drive = min(max(cross_over_co * co - leak, -1), 1)
        return min(max(math.asin(drive) * width / math.pi, -width_mm / 2), width_mm / 2)

    target = 10 ** (target_db / 20)
    low_mm, high_mm = offset_for(-target), offset_for(target)
    reach_mm = max(-offset_mm, high_mm - low_mm)
    swept = np.clip(offset_mm + reach_mm * np.linspace(-1, 1, 201), -width_mm / 2, width_mm / 2)
    cross = np.abs(np.sin(math.pi * swept / width) + leak) / co

    if coupling_db > -10:
        warnings.append(
            f"A coupling of {coupling_db:.1f} dB is too strong for a first-order correction, which "
            "holds below about -10 dB. Check the feeds' match first"
        )
    if width_mm != side_mm:
        warnings.append(
            "The patch is not square, so its two modes resonate apart. The offsets hold, but the "
            "cross-polarisation shown takes both as resonant and is pessimistic"
        )
    return FeedOffset(
        offset_mm=offset_mm,
        second_offset_mm=-coupling * co * side / math.pi,
        effective_side_mm=side,
        effective_width_mm=width,
        resonance_hz=resonance_hz,
        coupling_db=coupling_db,
        frequency_hz=frequency_hz,
        target_db=target_db,
        tolerance_mm=(low_mm, high_mm),
        swept_offset_mm=swept,
        cross_polar_db=20 * np.log10(np.maximum(cross, _FLOOR)),
        warnings=tuple(warnings),
    )


def _read_coupling(
    measured: Sweep, wanted_hz: float | None, resonance_hz: float
) -> tuple[float, float, list[str]]:
    """|S21| in dB, its frequency, and warnings. Its phase would only describe the cables."""
    hz, s21 = measured.frequency_hz, reconcile([measured], ports=2).values[0]
    reflected = np.maximum(np.abs(measured.s[:, 0, 0]), np.abs(measured.s[:, 1, 1]))
    near = np.abs(hz / resonance_hz - 1) <= _NEAR
    expected = f"this patch should resonate near {frequency_text(resonance_hz)}"
    if wanted_hz is not None:
        at = nearest(hz, wanted_hz, "[--frequency-hz]")
    elif near.any():
        at = int(np.where(near, reflected, np.inf).argmin())
    else:
        raise InputError(
            f"{measured.name} covers {span_text(hz)}, but {expected}",
            "Check the patch's sizes, or choose a point with [--frequency-hz]",
        )
    where = frequency_text(hz[at])
    if not 1e-10 <= abs(s21[at]) < 1:
        raise InputError(
            f"|S21| in {measured.name} is {abs(s21[at]):.3g} at {where}, which is not a coupling",
            "Measure the transmission between the patch's two feeds",
        )
    warnings = [] if near[at] else [f"The coupling was read at {where}, but {expected}"]
    if reflected[at] ** 2 > 0.1:
        warnings.append(
            f"A feed reflects {20 * math.log10(reflected[at]):.1f} dB at {where}, and the offset "
            "assumes that both are matched. Match them to -10 dB or better first"
        )
    return 20 * math.log10(abs(s21[at])), float(hz[at]), warnings


def _effective_sides_mm(
    side_mm: float, width_mm: float, height_mm: float, permittivity: float
) -> tuple[float, float]:
    """Both sides with the fringing field included, by Hammerstad's formula."""
    check_patch("side", side_mm, height_mm, permittivity)
    check_patch("width", width_mm, height_mm, permittivity)

    def fringe_mm(edge_mm: float) -> float:
        ratio = edge_mm / height_mm
        mixed = (permittivity + 1) / 2 + (permittivity - 1) / 2 / math.sqrt(1 + 12 / ratio)
        return 0.412 * height_mm * (mixed + 0.3) / (mixed - 0.258) * (ratio + 0.264) / (ratio + 0.8)

    return side_mm + 2 * fringe_mm(width_mm), width_mm + 2 * fringe_mm(side_mm)
