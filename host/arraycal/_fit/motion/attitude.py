"""What a fit shows of the array's attitude, and whether the path that was given can be right."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.course import Course
from arraycal._model.terms import path as term
from arraycal._values.path import Overpass, angle_between_deg, angles_deg
from arraycal._values.types import DB_PER_NEPER, Floats

_SIGMAS = 3.0
# An attitude control that works holds its rate to about this, and twice as much is a fault.
_USUAL_DEG_PER_S = 0.02
_USUAL_RUN_S = 20.0  # stands in for the duration of a log that has no times
# From low orbit, the path bends by this much when the satellite is about 3 s from its given place.
_MOST_DEG_PER_S2 = 0.001
_NOTABLE_DEG_PER_S2 = 0.0002  # less is not reported; the attitude's own wobble may be as much
_UNSEEN_DEG_PER_S2 = 0.003  # a run that would miss this would miss a satellite 10 s away
# Of the source's own motion. An error of that size is a wrong layout or mounting, not a slow drift.
_WRONG_SHARE = 0.3
_MOST_OFFSET_DEG = 1.0  # between an overpass and the mean of them all
_FREE_BEND_RAD = 0.03
_ROOM = 1.5  # on the length of run that is asked for, as a short run gives only a rough figure
_TRACK_POINTS = 33

_CHECK_ORBIT = (
    "Check that the TLE is this satellite's and recent, the time and its zone, --station, "
    "--mounting, and the layout's spacing and numbering."
)
_CHECK_ANGLES = "Check the angles, any --mounting, and the layout's spacing and numbering."


@dataclass(frozen=True, eq=False)
class Estimate:
    """Two angles in degrees, about the axes across the line of sight, and their covariance."""

    value: Floats
    covariance: Floats

    def chi_square(self, against: Floats | float = 0.0, slack_deg: float = 0.0) -> float:
        apart = self.value - against
        return float(apart @ np.linalg.solve(self.covariance + slack_deg**2 * np.eye(2), apart))

    @property
    def least(self) -> float:
        """The size that it surely has. A line of elements shows only one axis."""
        variances, axes = np.linalg.eigh(self.covariance)
        sure = np.abs(self.value @ axes) - _SIGMAS * np.sqrt(np.abs(variances))
        return float(np.linalg.norm(np.maximum(sure, 0)))

    @property
    def unseen(self) -> float:
        """The size that it could have unnoticed, about the axis that the readings show best."""
        return _SIGMAS * float(np.sqrt(abs(np.linalg.eigvalsh(self.covariance)[0])))


@dataclass(frozen=True, eq=False)
class Attitude:
    """The errors of one overpass: `turn` from start to end, and `bend` from the middle to the ends.

    `own_turn` is the turn that would give the source's own motion.
    """

    overpass: Overpass
    turn: Estimate
    bend: Estimate
    offset: Estimate | None
    own_turn: Floats

    @property
    def seconds(self) -> float:
        return self.overpass.duration_s or _USUAL_RUN_S

    @property
    def sign_evidence(self) -> float:
        """In χ², for this phase sign. With the other, the source would seem to move backward."""
        slack_deg = _USUAL_DEG_PER_S * self.seconds
        backward = self.turn.chi_square(-2 * self.own_turn, slack_deg)
        return backward - self.turn.chi_square(0, slack_deg)

    @property
    def has_turned(self) -> bool:
        return self.turn.chi_square() > 2 * threshold(parameters=2)

    @property
    def bend_deg(self) -> float:
        """At the ends of the run, for each degree a second squared."""
        return (self.seconds / 2) ** 2 / 2

    @property
    def bends_as_given(self) -> bool:
        most = _NOTABLE_DEG_PER_S2 if self.overpass.origin == "tle" else _MOST_DEG_PER_S2
        return self.bend.least <= most * self.bend_deg

    def findings(self) -> Iterator[tuple[str, bool]]:
        """What speaks against the given path, and whether that leaves the result unresolved.

        A wrong orbit puts a slope on the phases that nothing else shows, so it is held to more.
        """
        is_orbit, moved_deg = self.overpass.origin == "tle", self.overpass.moved_deg
        check = _CHECK_ORBIT if is_orbit else _CHECK_ANGLES
        most_deg = 2 * _USUAL_DEG_PER_S * self.seconds
        if self.turn.least > most_deg:
            seen = self.own_turn + self.turn.value
            heading_deg = angle_between_deg(np.append(seen, 0), np.append(self.own_turn, 0))
            yield (
                f"The given path moves the source by {moved_deg:.1f} degrees. The readings show "
                f"{np.linalg.norm(seen):.1f} degrees, on a heading that differs by "
                f"{heading_deg:.1f} degrees. {check}",
                is_orbit or self.turn.least > _WRONG_SHARE * moved_deg,
            )
        elif not self.bends_as_given:
            yield (
                "The source's path curves differently from the given one, by "
                f"{np.linalg.norm(self.bend.value):.2f} degrees at the ends of the run, so the "
                f"phases may have a false slope. {check} If those are right, the attitude wobbled: "
                "give --attitudes.",
                is_orbit and self.bend.least > _MOST_DEG_PER_S2 * self.bend_deg,
            )
        elif is_orbit and self.turn.unseen > most_deg:
            needed_s = 10 * np.ceil(_ROOM * self.seconds * self.turn.unseen / most_deg / 10)
            yield (
                "The run is too short to show whether the TLE and the time are right, and if they "
                f"are not, the phases have a false slope. Play it over {needed_s:.0f} s, with more "
                "--readings-per-element; or leave out --tle, for the fields toward the station.",
                True,
            )
        elif is_orbit and self.bend.unseen > _UNSEEN_DEG_PER_S2 * self.bend_deg:
            shortfall = self.bend.unseen / (_UNSEEN_DEG_PER_S2 * self.bend_deg)
            needed_s = 10 * np.ceil(_ROOM * self.seconds * np.sqrt(shortfall) / 10)
            yield (
                "The run is too short to tell this satellite from another that crosses the sky at "
                "the same rate. With the wrong one, the phases have a false slope. Make sure of "
                f"the TLE and the clock, or play the run over {needed_s:.0f} s.",
                False,
            )
        if self.offset and self.offset.least > _MOST_OFFSET_DEG:
            yield (
                f"The attitude or the clock of one overpass is {self.offset.least:.1f} degrees "
                "from the mean of them all. Solve them with --separate to see which.",
                True,
            )


def attitudes(fit: Fit) -> list[Attitude]:
    """Of each overpass. The bends are set free, so that their prior does not shrink them."""
    course, places, free = fit.log.course, fit.problem.places, fit.problem.prior.copy()
    assert course
    free[places["path_bends"]] = _FREE_BEND_RAD**2
    step, covariance, _ = fit.posterior.shared.solved(free)
    values, count = fit.problem.values + step, len(course.axes)

    def estimate(name: str, shares: Floats) -> Estimate:
        picks = np.zeros((2, len(values)))
        picks[:, places[name].start + np.arange(2 * count)] = np.kron(np.degrees(shares), np.eye(2))
        return Estimate(picks @ values, picks @ covariance @ picks.T)

    seen = term.directions(course, fit.model)
    found = []
    for number, one in enumerate(np.eye(count)):
        turn = estimate("path_turn", 2 * one)
        found.append(
            Attitude(
                _overpass(course, number, seen, turn),
                turn,
                estimate("path_bends", one),
                estimate("path_offsets", one - 1 / count) if count > 1 else None,
                _own_turn(course, number),
            )
        )
    return found


def given_overpasses(course: Course) -> tuple[Overpass, ...]:
    """As far as they are known without a fit."""
    given = course.path.directions
    return tuple(_described(course, number, given) for number in range(len(course.axes)))


def _described(course: Course, number: int, directions: Floats) -> Overpass:
    rows = course.overpass == number
    time, ahead = course.time[rows], directions[rows]
    steps = np.linspace(-1, 1, _TRACK_POINTS)
    track = np.column_stack([np.interp(steps, time, each) for each in ahead.T])
    moved_deg = float(angle_between_deg(track[0], track[-1]))
    duration_s = float(np.nan_to_num(np.ptp(course.path.time_s[rows]))) or None
    return Overpass(
        course.path.origin,
        tuple((theta, phi) for theta, phi in angles_deg(track).round(4).tolist()),
        moved_deg,
        duration_s,
        duration_s and moved_deg / duration_s,
        round(DB_PER_NEPER * float(np.ptp(course.level[rows])), 4) or None,
    )


def _overpass(course: Course, number: int, seen: Floats, turn: Estimate) -> Overpass:
    if course.path.origin == "fitted":
        return _described(course, number, seen)
    overpass, axes = _described(course, number, course.path.directions), course.axes[number]
    error, sigma = turn.value @ axes, np.sqrt(np.abs(np.diag(axes.T @ turn.covariance @ axes)))
    overpass = replace(overpass, turn_error_deg=_three(error), turn_sigma_deg=_three(sigma))
    if not (seconds := overpass.duration_s):
        return overpass
    return replace(
        overpass,
        rate_error_deg_per_s=_three(error / seconds),
        rate_sigma_deg_per_s=_three(sigma / seconds),
    )


def _three(values: Floats) -> tuple[float, float, float]:
    x, y, z = values.tolist()
    return x, y, z


def _own_turn(course: Course, number: int) -> Floats:
    rows = course.overpass == number
    given = course.path.directions[rows]
    slope = np.polyfit(course.time[rows], given, 1)[0]
    shifts = course.shifts[rows].mean(axis=0)
    return np.asarray(2 * np.degrees(np.linalg.lstsq(shifts.T, slope)[0]))
