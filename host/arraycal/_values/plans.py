"""Plans: which states to set for each reading, from a few integers.

`Plan.rows` is the vectorised twin of the controller's generator.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from arraycal._values.boundary import public, public_init
from arraycal._values.errors import InputError, as_integer, check_whole
from arraycal._values.notebook import data_frame, one_line
from arraycal._values.types import (
    MAX_BITS,
    MAX_CELLS,
    MAX_ELEMENTS,
    MAX_READINGS,
    MAX_TRIM,
    MIN_BITS,
    MIN_TURN_BITS,
    Ints,
    States,
)
from arraycal._values.words import array_size, counted

if TYPE_CHECKING:
    from pandas import DataFrame

Method = Literal["rev", "multi", "coded", "states", "hold", "dither"]

# Odd steps whose harmonics, and the differences between them, are all distinct modulo ±N and
# neither 0 nor N/2. The key is log2(N).
_STEPS = {
    2: (1,),
    3: (1, 3),
    4: (1, 3, 7),
    5: (1, 3, 7, 15),
    6: (1, 3, 7, 15, 25),
    7: (1, 3, 7, 15, 25, 41, 61),
    8: (1, 3, 7, 15, 25, 41, 61, 89),
}
MAX_SEED = (1 << 30) - 1  # the largest integer that a board holds without allocating
_MASK = 0x7FFF  # 15-bit words keep every product under 2**30
_CELLS_AT_ONCE = 1 << 20
_FEWEST_FOR_BLOCKS = 16  # below this, a Hadamard block repeats too much of itself
# With trims, more readings than this an element gain only tenths of a dB in the sidelobes. A small
# array needs the total, to learn the curve that its elements share.
_TRIMMED_PER_ELEMENT, _FEWEST_TRIMMED = 44, 256


@public_init
@dataclass(frozen=True)
class Plan:
    """A sequence of rows of shifter states. Build one with `make_plan`.

    Parameters
    ----------
    method
        `rev` and `multi` turn one group of elements at a time once round the circle, and hold the
        others at `base`. `coded` and `states` draw a new state for every element. `dither` moves a
        few elements a little from `base`. `hold` stays at `base`.
    elements
        The number of elements.
    bits
        The bits of each shifter.
    count
        The number of rows.
    base
        The state of each element that is not moving.
    steps
        In a turn, element j of the group moves by `steps[j]` points at each reading.
    points
        The readings in one turn. For `dither`, the elements that move at each reading.
    seed
        Draws the random states and trims.
    block_log2
        States are drawn once in each block of 2**`block_log2` readings. Within a block, a Hadamard
        code adds 0 or 180 degrees.
    max_trim
        If it is not 0, each element's trim is drawn from 0 to this code.
    trims
        Otherwise the trims stay at these codes, or else at the beam's.
    trim_block_log2
        Trims are drawn once in each block of 2**`trim_block_log2` readings.
    state_count
        The number of states, if it is not 2**bits.
    reach
        For `dither`, the most states by which each element moves.
    """

    method: Method
    elements: int
    bits: int
    count: int
    base: bytes = b""
    steps: tuple[int, ...] = ()
    points: int = 0
    seed: int = 0
    block_log2: int = 0
    max_trim: int = 0
    trims: bytes = b""
    trim_block_log2: int = 0
    state_count: int | None = None
    reach: bytes = b""

    @property
    def sets_trims(self) -> bool:
        """Whether the trims are the plan's, and not the beam's."""
        return bool(self.max_trim or self.trims)

    @property
    def turn(self) -> int:
        """The readings in which a sweep takes every group once round; 1 for any other plan."""
        return self.points * -(-self.elements // len(self.steps)) if self.steps else 1

    @public
    def rows(self, start: int = 0, stop: int | None = None) -> States:
        """Give the states of some readings.

        Parameters
        ----------
        start, stop
            The first reading, and the one after the last. By default, all of them.

        Returns
        -------
        ndarray
            A row for each reading, and a column for each element.
        """
        index = np.arange(start, self.count if stop is None else stop)
        if self.method in ("coded", "states") and len(index) * self.elements > 2 * _CELLS_AT_ONCE:
            # The generator's words are eight times the size of the states.
            step = max(_CELLS_AT_ONCE // self.elements, 1)
            edges = range(start, start + len(index), step)
            return np.vstack([self.rows(at, min(at + step, start + len(index))) for at in edges])
        if self.method in ("coded", "states"):
            blocks, block = np.unique(index >> self.block_log2, return_inverse=True)
            masks, columns = code_blocks(self, blocks)
            row = (index & ((1 << self.block_log2) - 1)).astype(np.uint16)
            parity = np.bitwise_count(row[:, None] & columns.astype(np.uint16)[block]) & 1
            return np.asarray(masks[block] ^ (parity << (self.bits - 1)), dtype=np.uint8)
        rows = np.tile(np.frombuffer(self.base, dtype=np.uint8), (len(index), 1))
        if self.steps or self.reach:
            element, state = (sweep_moves if self.steps else dither_moves)(self, index)
            reading, slot = np.nonzero(element >= 0)
            rows[reading, element[reading, slot]] = state[reading, slot]
        return rows

    @public
    def trim_rows(self, start: int = 0, stop: int | None = None) -> States:
        """Give the gain codes of some readings.

        Parameters
        ----------
        start, stop
            As for `rows`.

        Returns
        -------
        ndarray
            Laid out as `rows`. All 0 unless the plan `sets_trims`.
        """
        index = np.arange(start, self.count if stop is None else stop)
        if not self.max_trim:
            held = np.frombuffer(self.trims or bytes(self.elements), dtype=np.uint8)
            return np.tile(held, (len(index), 1))
        rows = np.empty((len(index), self.elements), dtype=np.uint8)
        for part in np.array_split(np.arange(len(index)), 1 + rows.size // _CELLS_AT_ONCE):
            words, start_word, _ = _words(self, index[part] >> self.trim_block_log2)
            rows[part] = _mix(words, start_word) * (self.max_trim + 1) >> 15
        return rows

    def to_dataframe(self) -> "DataFrame":
        """Give the plan as a sheet. This needs the `pandas` extra.

        Add a column `power_dbm`, and give the sheet to `solve`.

        Returns
        -------
        DataFrame
            Indexed by `reading`. The states are in s0, s1, … and any trims in t0, t1, ….
        """
        if self.count * self.elements > MAX_CELLS:
            raise InputError(
                f"The plan is past the limit of {MAX_CELLS:,} states in a table",
                "Take a part at a time with rows(start, stop)",
            )
        kinds = {"s": self.rows(), "t": self.trim_rows()} if self.max_trim else {"s": self.rows()}
        columns = {
            f"{kind}{element}": column.astype(np.int64)  # bytes would overflow in a user's sums
            for kind, rows in kinds.items()
            for element, column in enumerate(rows.T)
        }
        frame = data_frame({"reading": range(self.count), **columns}, ["reading"])
        size = {"state count": self.state_count} if self.state_count else {"bits": self.bits}
        frame.attrs.update(size | ({"max trim": self.max_trim} if self.max_trim else {}))
        return frame

    def __repr__(self) -> str:
        return one_line(
            self,
            array_size(self.elements, self.bits, self.state_count),
            f"{counted(self.count, 'reading')} by {self.method}",
            len(self.steps) > 1 and f"groups of {len(self.steps)}",
            self.method in ("coded", "states") and f"seed {self.seed}",
            self.max_trim and f"trims to {self.max_trim}",
        )


@public
def make_plan(
    method: Method,
    elements: int,
    bits: int | None,
    *,
    state_count: int | None = None,
    group: int | None = None,
    readings_per_element: float | None = None,
    seed: int = 0,
    base: Sequence[int] | None = None,
    max_trim: int = 0,
) -> Plan:
    """Plan the readings of a calibration.

    Parameters
    ----------
    method
        `rev`, `multi`, `coded` or `states`.
    elements
        The number of elements.
    bits
        The bits of each shifter. It may be None with a `state_count`.
    state_count
        The number of states, if it is not 2**bits.
    group
        The number of elements that `multi` moves at once. By default, the most possible.
    readings_per_element
        By default, one turn through every state for `rev` and `multi`, 8 for `coded` (more for a
        small array, and 44 with trims), and four times the number of states for `states`. Sweeps
        round it to whole turns, or skip states if it is less than a turn.
    seed
        Draws the code of `coded` and `states`.
    base
        The state of each element that is not moving, 0 by default.
    max_trim
        If it is not 0, `coded` and `states` also draw gain codes from 0 to this one.

    Returns
    -------
    Plan
        Its `rows` are the states to set.

    Examples
    --------
    ::

        rows = make_plan("coded", 16, 6).rows()
    """
    bits, state_count = checked_states(bits, state_count)
    elements, bits = checked_size(elements, bits)
    group = None if group is None else as_integer("[--group]", group)
    if method not in get_args(Method) or method == "dither":  # which needs a beam's amplitudes
        raise InputError(f"There is no method '{method}'", "Use rev, multi, coded or states")
    if group not in (None, 1) and method != "multi":
        raise InputError(
            f"The {method} method has no groups", "Use [--method multi] with [--group]"
        )
    if readings_per_element is not None and not 0 < readings_per_element <= MAX_READINGS:
        raise InputError(
            f"{readings_per_element} readings an element is out of range",
            f"Give [--readings-per-element] above 0, for at most {MAX_READINGS:,} readings in all",
        )
    check_whole("[--max-trim]", max_trim, 0, MAX_TRIM)
    if max_trim and method not in ("coded", "states"):
        raise InputError(
            f"The {method} method cannot measure the trims", "Use [--method coded or states]"
        )
    if max_trim and method == "coded" and readings_per_element is None:
        readings_per_element = max(_TRIMMED_PER_ELEMENT, _FEWEST_TRIMMED / elements)
    if method in ("coded", "states"):
        plan = _coded(method, elements, bits, readings_per_element, as_integer("[--seed]", seed))
        if max_trim:  # no transform applies once the trims move, so every row is drawn afresh
            plan = replace(plan, max_trim=int(max_trim), block_log2=0)
        if state_count:  # a Hadamard code needs a state half a turn from each
            plan = replace(plan, block_log2=0, state_count=state_count)
    elif method == "hold":
        count = max(1, round((readings_per_element or 1) * elements))
        plan = Plan(method, elements, bits, count, _checked_base(base, elements, bits))
    elif state_count:
        held = _checked_base(base, elements, bits, state_count)
        plan = _every_state(method, bits, state_count, held, readings_per_element)
    else:
        held = _checked_base(base, elements, bits)
        plan = _sweep(method, bits, held, 1 if method == "rev" else group, readings_per_element)
    if plan.count > MAX_READINGS:
        raise InputError(
            f"This plan has {plan.count:,} readings, and the limit is {MAX_READINGS:,}",
            "Lower [--readings-per-element], or use [--method coded]",
        )
    return plan


def checked_size(elements: int, bits: int) -> tuple[int, int]:
    elements, bits = as_integer("[--elements]", elements), as_integer("[--bits]", bits)
    if not 2 <= elements <= MAX_ELEMENTS:
        raise InputError(
            f"An array of {elements} elements is out of range",
            f"Give from 2 to {MAX_ELEMENTS:,} elements",
        )
    check_bits(bits)
    return elements, bits


def checked_states(bits: int | None, state_count: int | None) -> tuple[int, int | None]:
    """The bits that number a shifter's states, and their count unless it is 2**bits."""
    if state_count is None:
        if bits is None:
            raise InputError(
                "Nothing says how many bits a shifter has", "Give [--bits], or [--state-count]"
            )
        return bits, None
    check_whole("[--state-count]", state_count, 1 << MIN_BITS, 1 << MAX_BITS)
    needed = (int(state_count) - 1).bit_length()
    if bits not in (None, needed):
        raise InputError(
            f"Shifters of {state_count} states do not have {bits} bits", "Leave out [--bits]"
        )
    return needed, None if state_count == 1 << needed else int(state_count)


def check_bits(bits: int, least: int = MIN_BITS) -> None:
    if not least <= bits <= MAX_BITS:
        raise InputError(
            f"Shifters of {bits} bits are out of range",
            f"Give [--bits] from {least} to {MAX_BITS}",
        )


def check_group(bits: int, group: int | None) -> None:
    if group is not None and not 1 <= group <= largest_group(bits):
        raise InputError(
            f"Shifters of {bits} bits cannot move in groups of {group}",
            f"Give [--group] from 1 to {largest_group(bits)}",
        )


def checked_row(values: ArrayLike, elements: int, most: int, what: str = "state") -> States:
    """One whole number from 0 to `most` for each element."""
    row = np.asarray(values)
    is_row = row.shape == (elements,) and row.dtype.kind in "iuf"
    if not (is_row and np.all((row >= 0) & (row <= most) & (row == np.round(row)))):
        raise InputError(
            f"These {what}s do not fit the array's {elements:,} elements",
            f"Give each element one whole {what} from 0 to {most}",
        )
    return row.astype(np.uint8)


def largest_group(bits: int) -> int:
    return len(_STEPS.get(bits, (1,)))


def is_sound(plan: Plan) -> bool:
    """Whether a plan that was read from a file describes rows of states."""
    states, group = plan.state_count or 1 << plan.bits, len(plan.steps)
    if not (0 < plan.count <= MAX_READINGS and 0 <= plan.seed <= MAX_SEED):
        return False
    if not (0 <= plan.max_trim <= MAX_TRIM and 0 <= plan.trim_block_log2 <= 14):
        return False
    if plan.trims and (plan.max_trim or len(plan.trims) != plan.elements):
        return False
    if plan.reach and plan.method != "dither":
        return False
    if plan.method in ("coded", "states"):
        return not group and 0 <= plan.block_log2 < plan.elements.bit_length()
    if plan.max_trim:
        return False
    if len(plan.base) != plan.elements or max(plan.base) >= states or plan.block_log2:
        return False
    if plan.method == "hold":
        return not group
    if plan.method == "dither":
        fits = len(plan.reach) == plan.elements and 2 * max(plan.reach) <= states
        return fits and not group and 0 < plan.points <= plan.elements
    if not (0 < group < plan.elements and plan.points > 0 and states % plan.points == 0):
        return False
    if plan.state_count:
        return (plan.steps, plan.points) == ((1,), states)
    return plan.steps == _STEPS.get(plan.points.bit_length() - 1, ())[:group]


def sweep_moves(plan: Plan, index: Ints) -> tuple[Ints, States]:
    """The elements that a sweep moves at each reading (-1 pads a group), and their states."""
    group = len(plan.steps)
    groups = -(-plan.elements // group)
    element = (index // plan.points % groups)[:, None] * group + np.arange(group)
    element[element >= plan.elements] = -1
    states = plan.state_count or 1 << plan.bits
    shift = (index % plan.points)[:, None] * np.array(plan.steps) * (states // plan.points)
    state = (np.frombuffer(plan.base, dtype=np.uint8)[element] + shift) % states
    return element, state.astype(np.uint8)


def dither_moves(plan: Plan, index: Ints) -> tuple[Ints, States]:
    """The same for a dither. Slot j moves one of the elements j, j + `points`, j + 2·`points`, ….

    It goes either way, by three quarters of its reach or more. So every bit of its shifter changes.
    """
    slot, (words, start, _) = np.arange(plan.points), _words(plan, index, plan.points)
    members = (plan.elements - slot + plan.points - 1) // plan.points
    element, words = slot + plan.points * (words * members >> 15), _mix(words, start)
    shift = np.frombuffer(plan.reach, np.uint8)[element].astype(np.int64)
    shift -= (words & 0x3FFF) * ((shift >> 2) + 1) >> 14
    state = np.frombuffer(plan.base, np.uint8)[element] + np.where(words >> 14, -shift, shift)
    return element, (state % (1 << plan.bits)).astype(np.uint8)


def code_blocks(plan: Plan, blocks: Ints) -> tuple[States, Ints]:
    """Each element's first state and Hadamard column in each of `blocks`.

    Column 0 is left empty, because the part of every state error that does not change sign lands
    there. The columns rotate from block to block, so that no two elements always share one.
    """
    words, _, key = _words(plan, blocks)
    masks = (words * (plan.state_count or 1 << plan.bits) >> 15).astype(np.uint8)
    if plan.block_log2 == 0:
        return masks, np.zeros((len(blocks), 1), dtype=np.int64)
    element = np.arange(plan.elements)
    return masks, 1 + (element + key) % plan.elements % ((1 << plan.block_log2) - 1)


def _words(plan: Plan, blocks: Ints, count: int | None = None) -> tuple[Ints, Ints, Ints]:
    """A random 15-bit word for each element in each of `blocks`, and the blocks' two keys."""
    low, high = blocks[:, None] & _MASK, blocks[:, None] >> 15
    start = _mix(_mix(low, _mix(plan.seed & _MASK, plan.seed >> 15)), high)
    key = _mix(_mix(start, plan.seed & _MASK), low)
    return _mix((np.arange(count or plan.elements) * 0x2C95 + start) & _MASK, key), start, key


def _mix(word: Ints | int, key: Ints | int) -> Ints:
    """Scramble a 15-bit word, one to one for each 15-bit key."""
    word = ((word ^ (word >> 7) ^ key) * 0x5B4D + 0x1F35) & _MASK
    return np.asarray(((word ^ (word >> 8)) * 0x3A6B) & _MASK)


def _sweep(
    method: Method, bits: int, base: bytes, group: int | None, per_element: float | None
) -> Plan:
    if bits < MIN_TURN_BITS:
        raise InputError(
            "Turning one-bit shifters one at a time cannot find their phases",
            "Use [--method coded], or give [--bits] from 2 to 8",
        )
    check_group(bits, group)
    # A group of every element would leave no field to measure against.
    group = min(group or largest_group(bits), len(base) - 1)
    wanted = (1 << bits) if per_element is None else per_element * group
    usable = [b for b in range(MIN_TURN_BITS, bits + 1) if largest_group(b) >= group]
    turn_bits = max([b for b in usable if 1 << b <= wanted], default=usable[0])
    points = 1 << turn_bits
    turns = max(1, round(wanted / points)) if turn_bits == bits else 1
    count = -(-len(base) // group) * points * turns
    return Plan(method, len(base), bits, count, base, _STEPS[turn_bits][:group], points)


def _every_state(
    method: Method, bits: int, state_count: int, base: bytes, per_element: float | None
) -> Plan:
    if method != "rev":
        raise InputError(
            f"Shifters of {state_count} states cannot move in groups", "Use [--method coded or rev]"
        )
    count = len(base) * state_count * max(1, round((per_element or 0) / state_count))
    return Plan(method, len(base), bits, count, base, (1,), state_count, state_count=state_count)


def _coded(method: Method, elements: int, bits: int, per_element: float | None, seed: int) -> Plan:
    if not 0 <= seed <= MAX_SEED:
        raise InputError(
            f"The seed {seed} is out of range", f"Give [--seed] from 0 to {MAX_SEED:,}"
        )
    if per_element is None:
        per_element = 4 << bits if method == "states" else max(8, 64 / elements)
    blocked = method == "coded" and elements >= _FEWEST_FOR_BLOCKS
    return Plan(
        method,
        elements,
        bits,
        count=max(1, round(per_element * elements)),
        seed=seed,
        block_log2=elements.bit_length() - 1 if blocked else 0,
    )


def _checked_base(
    base: Sequence[int] | None, elements: int, bits: int, state_count: int | None = None
) -> bytes:
    if base is None:
        return bytes(elements)
    most = (state_count or 1 << bits) - 1
    return checked_row(list(base), elements, most, "starting state").tobytes()
