"""Changes that elements share with their neighbours: a tilt of the whole array, or a chip."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from arraycal._values.thresholds import Thresholds
from arraycal._values.types import Bools, Floats, Label
from arraycal._values.words import name_elements

_WIDEST = 0.5  # in the sine of the tilt: 30°. A moved source that is further off is another bench
_MOST_SOUGHT = 256  # elements, and grid points along each axis
_NEIGHBOUR_PITCHES = 1.1  # side by side, and not across a diagonal
_FEWEST_TOGETHER = 3  # two neighbours change alike by chance too often
_MOST_LINES = 4


def likeliest_slope(move_deg: Floats, spread_deg: Floats, positions: Floats) -> Floats:
    """The change of direction cosines whose plane of phases most elements agree with.

    `positions` are x and y in wavelengths. An element far from the plane has little say.
    """
    places = positions - positions.mean(axis=0)
    nearest = np.argsort(np.hypot(*places.T))[:_MOST_SOUGHT]
    # Six steps to a beamwidth find the right peak, and a line has no slope across itself.
    axes = [
        np.linspace(-_WIDEST, _WIDEST, 2 * min(math.ceil(3 * size), _MOST_SOUGHT // 2) + 1)
        if size > 0
        else np.zeros(1)
        for size in np.ptp(places[nearest], axis=0)
    ]
    along_x, along_y = (
        np.exp(-2j * np.pi * np.outer(axis, each))
        for axis, each in zip(axes, places[nearest].T, strict=True)
    )
    phasors = np.exp(1j * np.radians(move_deg))
    peaks = np.abs((along_x * phasors[nearest]) @ along_y.T)
    # Of the aliases that a wide spacing has, the least tilt.
    at_x, at_y = np.unravel_index(
        np.argmax(peaks * (1 - 0.05 * np.hypot(*np.ix_(*axes)))), peaks.shape
    )
    slope = np.array([axes[0][at_x], axes[1][at_y]])
    design = np.column_stack([np.ones(len(places)), 360 * places])
    common_deg = float(np.angle(np.sum(phasors * np.exp(-2j * np.pi * places @ slope)), deg=True))
    fitted = np.array([common_deg, *slope])
    for widths in (30, 10, 5, 3, 3, 3):  # ever fewer elements count, as the plane settles
        left = (move_deg - design @ fitted + 180) % 360 - 180
        root = 1 / spread_deg / (1 + (left / spread_deg / widths) ** 2)
        fitted += np.linalg.lstsq(design * root[:, None], left * root, rcond=1e-9)[0]
    return np.asarray(fitted[1:])


def changed_together(
    move: Floats,
    drifted: Bools,
    labels: Sequence[Label],
    positions: Floats | None,
    thresholds: Thresholds,
) -> tuple[str, ...]:
    """A line for each group of neighbours that `drifted` alike. `move` has rows of dB and degrees.

    With no layout, neighbours are those that follow each other in the array's order.
    """
    which = np.flatnonzero(drifted & np.isfinite(move).all(axis=0))
    if len(which) < _FEWEST_TOGETHER:
        return ()
    places = np.arange(len(labels))[:, None] if positions is None else positions
    pitch = float(np.median(np.asarray(scipy.spatial.KDTree(places).query(places, 2)[0])[:, 1]))
    pairs = scipy.spatial.KDTree(places[which]).query_pairs(
        _NEIGHBOUR_PITCHES * pitch, output_type="ndarray"
    )
    level_db, phasors = move[0, which], np.exp(1j * np.radians(move[1, which]))
    first, second = pairs.T
    is_alike = np.abs(level_db[first] - level_db[second]) < 2 * thresholds.drift_db
    is_alike &= np.abs(np.angle(phasors[first] / phasors[second], deg=True)) < thresholds.drift_deg
    links = coo_array((is_alike[is_alike], pairs[is_alike].T), shape=(len(which),) * 2)
    group = connected_components(links, directed=False)[1]
    sizes, lines = np.bincount(group), []
    for number in np.argsort(-sizes, kind="stable")[:_MOST_LINES]:
        if sizes[number] >= _FEWEST_TOGETHER:
            members = group == number
            names = name_elements([labels[index] for index in which[members].tolist()])
            lines.append(
                f"The neighbouring {names} changed together, by {level_db[members].mean():+.1f} dB "
                f"and {abs(np.angle(phasors[members].sum(), deg=True)):.0f} degrees, as a chip "
                "or a tile would. Check what they share."
            )
    return tuple(lines)
