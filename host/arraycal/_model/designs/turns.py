"""Finding the turns of a sweep: the readings in which a few elements move and the rest are held."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from arraycal._values.plans import Plan, sweep_moves
from arraycal._values.readings import Moves
from arraycal._values.types import Bools, Ints, States

_LARGEST_GROUP = 8  # as in the plans
# Two elements are one group if they share this much of their changes. Even random rows of two bits
# share three quarters, and neighbours in the shortest REV share a quarter.
_TOGETHER = 0.6
_FEWEST_READINGS = 3  # of a turn: fewer cannot show an amplitude and a phase
_MOST_STRAYS = 0.15  # of the rows; more of them are worth fitting, as rows of any other kind


@dataclass(frozen=True, eq=False)
class Turns:
    """`members` is groups × slots, padded with -1, and `group` says whose turn each reading is in.

    A stray reading, in nobody's turn, has group -1. `base` holds each element's most usual state.
    """

    members: Ints
    group: Ints
    base: States


def find_turns(states: Plan | Moves | States) -> Turns | None:
    """None if these rows are no sweep. Elements need not be put back, nor the rows be in order."""
    if isinstance(states, Plan) and not states.steps:
        return None
    base, away = departures(states)
    changes = _changes(away)
    # A row that changes more than two groups says nothing about either.
    changes = csr_array(changes * (changes.sum(axis=1) <= 2 * _LARGEST_GROUP)[:, None])
    changes.eliminate_zeros()
    owner = _groups(changes)
    sizes = np.bincount(owner[owner >= 0])
    if len(sizes) < 2 or sizes.max() > _LARGEST_GROUP:
        return None

    group = _assigned(away, changes, owner)
    is_turn = np.bincount(group[group >= 0], minlength=len(sizes)) >= _FEWEST_READINGS
    number = np.append(np.where(is_turn, np.cumsum(is_turn) - 1, -1), -1)
    group, owner, sizes = number[group], number[owner], sizes[is_turn]
    if len(sizes) < 2 or np.mean(group < 0) > _MOST_STRAYS:
        return None
    members = np.full((len(sizes), sizes.max()), -1)
    in_order = np.argsort(owner, kind="stable")
    members[np.arange(sizes.max()) < sizes[:, None]] = in_order[owner[in_order] >= 0]
    return Turns(members, group, base)


def departures(states: Plan | Moves | States) -> tuple[States, csr_array]:
    """A sweep's base, and readings × elements: 1 + the state, wherever that is not the base's."""
    if isinstance(states, np.ndarray):
        base = np.array([np.bincount(column).argmax() for column in states.T], dtype=np.uint8)
        return base, csr_array((states.astype(np.int16) + 1) * (states != base))
    if isinstance(states, Plan):
        base = np.frombuffer(states.base, dtype=np.uint8)
        states = Moves(base, *sweep_moves(states, np.arange(states.count)))
    row, slot = np.nonzero((states.element >= 0) & (states.state != states.base[states.element]))
    entries = states.state[row, slot].astype(np.int16) + 1, (row, states.element[row, slot])
    return states.base, csr_array(entries, shape=(len(states.element), len(states.base)))


def _changes(away: csr_array) -> csr_array:
    """1 for each element that changes from each row to the next."""
    return csr_array(abs(away[1:] - away[:-1]).astype(np.int64).minimum(1))


def _groups(changes: csr_array) -> Ints:
    """Each element's group, from which of them change together; -1 if it never changes."""
    both = coo_array(changes.T @ changes)
    own = both.diagonal()
    linked = both.data > _TOGETHER * np.maximum(own[both.row], own[both.col])
    links = coo_array((both.data[linked], (both.row[linked], both.col[linked])), shape=both.shape)
    owner = np.full(len(own), -1)
    components = connected_components(links, directed=False)[1]
    owner[own > 0] = np.unique(components[own > 0], return_inverse=True)[1]
    return owner


def _assigned(away: csr_array, changes: csr_array, owner: Ints) -> Ints:
    """Each reading's group: the one that is off the base, or else the one that is changing."""
    group, at_base = _sole_group(away, owner)
    if np.mean((group < 0) & ~at_base) > _MOST_STRAYS / 3:
        changing, _ = _sole_group(changes, owner)
        leaving, arriving = np.append(changing, -1), np.append(-1, changing)
        group = np.where(leaving >= 0, leaving, arriving)
        is_same = np.asarray(_changes(away).sum(axis=1) == 0)
        at_base = (group < 0) & (np.append(is_same, False) | np.append(False, is_same))
    # A row in which nothing moves goes with the turn that it opens, or else with the last one.
    placed = np.flatnonzero(group >= 0)
    if not len(placed):
        return group
    following = np.minimum(np.searchsorted(placed, np.arange(len(group))), len(placed) - 1)
    return np.where(at_base, group[placed[following]], group)


def _sole_group(marks: csr_array, owner: Ints) -> tuple[Ints, Bools]:
    """The one group that each row marks, -1 if there is not just one; and which rows mark none."""
    row, element = marks.nonzero()
    lowest, highest = np.full(marks.shape[0], len(owner)), np.full(marks.shape[0], -2)
    np.minimum.at(lowest, row, owner[element])
    np.maximum.at(highest, row, owner[element])
    return np.where(lowest == highest, highest, -1), highest == -2
