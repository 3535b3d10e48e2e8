"""The path to a moving source, as the fit takes it: the given directions, and their errors."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from arraycal._values.path import BORESIGHT, SourcePath
from arraycal._values.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Course:
    """A `path` with what follows from it. Each log that was joined is one overpass.

    `overpass` is the number of each reading's overpass, and `time` runs from -1 to 1 in each.
    `axes` is overpasses × 2 × 3: two axes at right angles to the line of sight in the middle of
    each. `level` is what the range adds to the amplitude, in nepers. `is_mirrored` says that the
    path is tried with the other phase sign than its own.
    """

    path: SourcePath
    positions: Floats
    overpass: Ints
    time: Floats
    axes: Floats
    level: Floats
    is_mirrored: bool = False

    @classmethod
    def of(cls, path: SourcePath, joins: tuple[int, ...]) -> Self:
        assert path.positions is not None
        edges = [0, *joins, len(path.directions)]
        times, axes, levels = [], [], []
        for rows in (slice(*pair) for pair in pairwise(edges)):
            times.append(_centred(path.time_s[rows]))
            middle = int(np.argmin(np.abs(times[-1])))
            axes.append(_across(path.directions[rows][middle]))
            levels.append(np.log(path.ranges[rows][middle] / path.ranges[rows]))
        overpass = np.repeat(np.arange(len(axes)), np.diff(edges))
        time, level = np.concatenate(times), np.concatenate(levels)
        return cls(path, path.positions, overpass, time, np.array(axes), level)

    @property
    def sign(self) -> int:
        return (self.path.sign or 1) * (-1 if self.is_mirrored else 1)

    def mirrored(self) -> Self:
        return replace(self, is_mirrored=not self.is_mirrored)

    @property
    def shifts(self) -> Floats:
        """Readings × 2 × 3: how the direction moves if the array turns by a radian on each axis."""
        return np.asarray(np.cross(self.path.directions[:, None], self.axes[self.overpass]))


def _centred(time_s: Floats) -> Floats:
    """Readings that have no times are taken to be evenly spaced."""
    if not np.ptp(time_s) > 0:
        return np.linspace(-1, 1, len(time_s))
    return np.asarray(2 * (time_s - time_s.min()) / np.ptp(time_s) - 1)


def _across(sight: Floats) -> Floats:
    """The array's x and y axes, carried along the shortest turn from boresight to `sight`."""
    return np.asarray(np.eye(3)[:2] - np.outer(sight[:2], sight + BORESIGHT) / (1 + sight[2]))
