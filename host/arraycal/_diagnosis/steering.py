"""Whether the elements are where a layout says, and the phase sign is the right one.

A wrong sign mirrors every measured position, and a wrong channel map exchanges some. Each sign is
tried with the map that then fits, and the account that needs the fewest changes is taken. All is
in the one or two axes that the directions show.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # its parts load when first used, which a single log never does

from arraycal._values.results import Steering
from arraycal._values.types import Bools, Floats, Ints, Label
from arraycal._values.words import name_elements

# Coupling moves a phase centre by a tenth of the spacing or two. At half, it is a neighbour's.
_OFF_ITS_PLACE = 0.4
_LEAST_TOLERANCE = 0.05  # of the spacing
_MOST_SCATTER = 0.3  # of the spacing; past this, neighbours cannot be told apart
_MEDIAN_ERROR = 0.6745  # of a Gaussian, in standard deviations
_MANY = 8
_SIGMAS = 4
_ANCHORS = 6
_MOST_MOVED = 1024
_SCALES = (0.5, 2)  # the range in which a spacing that was given wrongly is sought
_FORBIDDEN = 1e12
_MORE = "Add a log from another direction, 5 to 10 degrees from one of these"


@dataclass(frozen=True, eq=False)
class Placed:
    """The measured positions are `scale` times the layout's, each at its `place` there.

    `positions` are in the layout's frame, and NaN where unknown. `lost` elements fit no place.
    `is_open` marks those that would fit another place as well.
    """

    scale: float
    place: Ints
    positions: Floats
    lost: Bools
    is_open: Bools
    is_sure: bool = True  # no other map fits alike

    @property
    def moved(self) -> Ints:
        return np.flatnonzero(self.place != np.arange(len(self.place)))

    @property
    def cost(self) -> tuple[int, int]:
        return int(self.lost.sum()), len(self.moved)


@dataclass(frozen=True, eq=False)
class Survey:
    """`found` is elements × alternatives × axes, padded with NaN. `places` is the layout's."""

    found: Floats
    sigma: Floats
    places: Floats
    pitch: float

    @property
    def known(self) -> Bools:
        return np.asarray(np.isfinite(self.found[:, 0, 0]) & (_SIGMAS * self.sigma < self.pitch))

    @property
    def coarse(self) -> Floats:
        return np.maximum(_OFF_ITS_PLACE * self.pitch, _SIGMAS * np.nan_to_num(self.sigma))


def pitch_of(layout: Floats) -> float:
    """The usual distance between neighbours."""
    distinct = np.unique(layout[:, :2], axis=0)
    return float(np.median(np.asarray(scipy.spatial.KDTree(distinct).query(distinct, 2)[0])[:, 1]))


def check_steering(
    survey: Survey, mirror: Ints | None, labels: Sequence[Label], sign: int, is_measured: bool
) -> tuple[Steering, Placed | None, list[str]]:
    """The verdict, the account behind it, and warnings.

    `mirror` is the place opposite each, in a symmetric layout. `sign` is the phase sign in use.
    """
    known = survey.known
    if known.sum() < 2 or np.ptp(survey.places[known], axis=0).max() < survey.pitch / 2:
        reason = (
            "These directions do not tell the elements' positions apart. Use wider angles along "
            "the array."
        )
        return Steering(None, reason, None, None), None, []
    as_is, mirrored = _best(survey, 1), _best(survey, -1)
    best = min(as_is, mirrored, key=lambda each: each.cost)
    if best.cost != (0, 0):
        scaled = _best(survey, _likeliest_scale(survey))
        # A scale that moves nothing far could only hide a swap of places that nearly look alike.
        stretch = abs(abs(scaled.scale) - 1) * np.ptp(survey.places, axis=0).max()
        is_enough = scaled.cost == (0, 0) and stretch > _OFF_ITS_PLACE * survey.pitch
        best = scaled if is_enough or scaled.cost[0] < best.cost[0] else best
    if best.lost.any() or not best.is_sure:
        odd = [
            labels[int(at)] for at in (np.flatnonzero(best.lost) if best.lost.any() else best.moved)
        ]
        return (
            Steering(
                False,
                f"The layout does not fit {name_elements(odd)}, and no reordering of the channels "
                f"corrects that. Check the layout and the angles. {_MORE}.",
                None,
                None,
            ),
            best,
            [],
        )

    warnings = []
    if not known.all():
        names = name_elements([labels[at] for at in np.flatnonzero(~known).tolist()])
        warnings.append(f"The logs are too noisy to check the position of {names}.")
    if best.is_open.any():
        warnings.append(
            f"From these directions, {best.is_open.sum():,} elements look like others, and a swap "
            "among them would not show. Add directions: close together, and in another plane."
        )
    findings, place, is_symmetric = [], best.place, True
    if best.scale < 0 and is_measured:
        is_symmetric, place = mirror is not None, place if mirror is None else mirror[place]
        findings.append(
            "The array is the layout's mirror image, though its phase sign was measured: the "
            "elements are numbered from the other end, or the angles are counted the other way."
        )
    elif best.scale < 0:
        sign = -sign
        findings.append(
            f"The phase sign is wrong, and beams go to the opposite side. Give --phase-sign "
            f"{sign}. Elements numbered from the other end, or angles counted the other way, "
            "look the same."
        )
    if len(best.moved):
        findings.append(f"The channel map is wrong: {_moves(best, labels)}.")
    if abs(best.scale) != 1:
        findings.append(f"The spacing is {abs(best.scale):.2f} times the layout's.")
    channel_map = tuple(place.tolist()) if is_symmetric else None
    # The other sign with the mirrored map is the same account, and steers just as well.
    is_same = mirror is not None and np.array_equal(mirror[as_is.place], mirrored.place)
    if as_is.cost == mirrored.cost and abs(best.scale) == 1 and not (is_measured or is_same):
        findings.append(f"Either phase sign fits these directions. {_MORE}.")
        is_right = False if len(best.moved) else None
        return Steering(is_right, " ".join(findings), None, channel_map), best, warnings
    limit = ", as far as these directions show" if warnings else ""
    finding = (
        " ".join(findings) or f"The channel map and the phase sign steer the right way{limit}."
    )
    return Steering(not findings, finding, sign, channel_map), best, warnings


def _moves(placed: Placed, labels: Sequence[Label]) -> str:
    moved = placed.moved.tolist()
    if len(moved) == 2:
        return f"{name_elements([labels[at] for at in moved])} are swapped"
    pairs = [f"{labels[at]} is in the place of {labels[placed.place[at]]}" for at in moved[:6]]
    return "element " + ", ".join(pairs) + f", and {len(moved) - 6:,} more" * (len(moved) > 6)


def _best(survey: Survey, scale: float) -> Placed:
    """Positions are relative, so the frame is fixed by taking one element to be at a place."""
    found, known = survey.found / scale, np.flatnonzero(survey.known)
    anchors = known[np.linspace(0, len(known) - 1, min(len(known), _ANCHORS)).astype(int)]
    # From an alternative at the edge of the range that was searched, the layout would reach outside
    # it.
    central = _closest(found, np.zeros_like(survey.places))
    tried = [_placed(survey, scale, central[at] - survey.places[at]) for at in anchors]
    if min(each.cost[0] for each in tried) and len(found) <= _MOST_MOVED:
        # Then none of those may be in its own place.
        offsets = central[known[np.argmin(survey.sigma[known])]] - np.unique(survey.places, axis=0)
        gaps = [
            np.minimum(_nearest(found[known] - o, survey.places), survey.pitch) for o in offsets
        ]
        likeliest = np.argsort(np.sum(gaps, axis=1))[:_ANCHORS]
        tried += [_placed(survey, scale, offset) for offset in offsets[likeliest]]
    best = min(tried, key=lambda each: each.cost)
    # With most elements moved, the fewest moves no longer say which frame is the true one.
    alternatives = [
        each for each in tried if not each.lost.any() and np.any(each.place != best.place)
    ]
    return (
        replace(best, is_sure=False) if alternatives and 2 * len(best.moved) > len(found) else best
    )


def _placed(survey: Survey, scale: float, offset: Floats) -> Placed:
    places, known, coarse = survey.places, survey.known, survey.coarse
    found = survey.found / scale - offset
    for _ in range(2):  # the anchor has an error of its own
        away = _closest(found, places) - places
        near = known & (np.linalg.norm(away, axis=1) < coarse)
        found = found - (np.median(away[near], axis=0) if near.any() else 0)
    own = np.nan_to_num(np.linalg.norm(_closest(found, places) - places, axis=1))
    scatter = np.median(own[near]) / _MEDIAN_ERROR if near.any() else 0
    # Where coupling or echoes move them all a little, the farthest of many is no fault.
    overall = np.median(own[known]) / _MEDIAN_ERROR
    if known.sum() >= _MANY and overall < _MOST_SCATTER * survey.pitch:
        scatter, coarse = overall, np.maximum(coarse, _SIGMAS * overall)
    fine = _SIGMAS * np.maximum(np.nan_to_num(survey.sigma), scatter)
    fine = np.minimum(np.maximum(fine, _LEAST_TOLERANCE * survey.pitch), coarse)

    place, is_sure = np.arange(len(places)), True
    free = np.flatnonzero(~known | (own > fine))
    if 1 < len(free) <= _MOST_MOVED:
        gap = np.array([_distances(found[at], places[free]) for at in free])
        may_move = (gap <= coarse[free, None]) & (2 * gap < own[free, None])
        cost = np.where(may_move, 1 + (gap / fine[free, None]) ** 2, _FORBIDDEN)
        np.fill_diagonal(cost, (own / fine)[free] ** 2)
        cost[~known[free]] = 1 - np.eye(len(free))[~known[free]]
        rows, chosen = scipy.optimize.linear_sum_assignment(cost)
        place[free] = free[chosen]
        # Could two of those that moved change places, at no cost to speak of?
        moved = np.flatnonzero(rows != chosen)
        crossed = cost[np.ix_(moved, chosen[moved])]
        extra = crossed + crossed.T - np.diag(crossed) - np.diag(crossed)[:, None]
        is_sure = not np.any(extra[np.triu_indices(len(moved), 1)] < 0.5)
        # Nor is a wholesale change sure if those elements have other places that nearly fit.
        has_choice = np.sum(gap[moved] <= coarse[free[moved], None], axis=1) > 1
        is_sure &= len(moved) <= _MANY // 2 or not has_choice.any()
    positions = _closest(found, places[place])
    lost = known & (np.linalg.norm(positions - places[place], axis=1) > coarse)
    tree = scipy.spatial.KDTree(places)
    is_open = np.array(
        [
            known[at]
            and np.sum(
                tree.query_ball_point(each[np.isfinite(each[:, 0])], fine[at], return_length=True)
            )
            > 1
            for at, each in enumerate(found)
        ]
    )
    return Placed(scale, place, positions, lost, is_open, is_sure)


def _likeliest_scale(survey: Survey) -> float:
    """The scale at which most elements are in their own places; of equals, that nearest ±1."""
    known = survey.known
    found, places = survey.found[known], survey.places[known]
    middle = np.argmin(np.linalg.norm(places - places.mean(axis=0), axis=1))
    anchor = _closest(found, np.zeros_like(places))[middle]
    step = max(_OFF_ITS_PLACE * survey.pitch / np.ptp(places, axis=0).max() / 4, 1e-3)
    scales = np.exp(np.arange(np.log(_SCALES[0]), np.log(_SCALES[1]), step))
    scales = np.concatenate([scales, -scales])

    def misfit(scale: float) -> float:
        at = (found - anchor) / scale + places[middle]
        gaps = np.linalg.norm(_closest(at, places) - places, axis=1) / survey.coarse[known]
        return float(np.mean(np.minimum(gaps, 1)) + 0.05 * abs(np.log(abs(scale))))

    return float(min(scales, key=misfit))


def _closest(found: Floats, places: Floats) -> Floats:
    """Each element's alternative that is nearest its place."""
    gaps = np.nan_to_num(np.linalg.norm(found - places[:, None], axis=2), nan=np.inf)
    return np.asarray(found[np.arange(len(found)), gaps.argmin(axis=1)])


def _distances(alternatives: Floats, places: Floats) -> Floats:
    """From one element to each place."""
    gaps = np.linalg.norm(alternatives[:, None] - places, axis=2)
    return np.asarray(np.nan_to_num(gaps, nan=_FORBIDDEN).min(axis=0))


def _nearest(found: Floats, places: Floats) -> Floats:
    """From each element to the place nearest it."""
    gaps = scipy.spatial.KDTree(places).query(np.nan_to_num(found, nan=_FORBIDDEN))[0]
    return np.asarray(np.min(gaps, axis=1))
