"""Rows of states from a few integers: the twin of the host's plans. Products stay under 2**30."""

from arraycal_controller._const import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from arraycal_controller._beam import Beam

_MASK = const(0x7FFF)
_PARITIES = const(0x6996)  # bit n is the parity of n


class Plan:
    """`count` rows around the states in `base`. This one never leaves its base."""

    def __init__(self, beam: "Beam", base: bytes, count: int) -> None:
        self.beam = beam
        self.base = base
        self.count = count
        self._group = -1  # the one group that is away from the base; -1 if any element may be

    def set_row(self, index: int) -> None:
        """Set the shifters for reading `index`, without latching."""
        if self._group < 0:
            self.beam.set_states(self.base)
            self._group = 0

    def set_marker(self, symbol: int) -> None:
        """Set the shifters to a marker symbol of a timed run, without latching."""
        beam = self.beam
        for element in range(beam.elements):
            flip = _PARITIES >> (symbol & element) & 1
            beam.set(element, self.base[element] ^ flip << beam.bits - 1)
        self._group = -1


class Sweep(Plan):
    """One group at a time turns once in `points` readings, member j by `steps[j]` points each."""

    def __init__(self, beam: "Beam", base: bytes, count: int, points: int, steps: bytes) -> None:
        super().__init__(beam, base, count)
        self._points = points
        self._steps = steps

    def set_row(self, index: int) -> None:
        Plan.set_row(self, index)
        size = len(self._steps)
        group = index // self._points % ((self.beam.elements + size - 1) // size)
        if group != self._group:
            self._turn(0)
            self._group = group
        self._turn(index % self._points)

    def _turn(self, point: int) -> None:
        beam = self.beam
        states = 1 << beam.bits
        element = self._group * len(self._steps)
        for step in self._steps:
            if element < beam.elements:
                turn = point * step * (states // self._points)
                beam.set(element, (self.base[element] + turn) % states)
            element += 1


class Coded(Plan):
    """New random states for each block of readings, and within it a Hadamard code of 180°."""

    def __init__(self, beam: "Beam", base: bytes, count: int, seed: int, block_log2: int) -> None:
        super().__init__(beam, base, count)
        self._seed = seed
        self._block_log2 = block_log2
        self._block = -1
        self._key = 0
        self._masks = bytearray(beam.elements)

    def set_row(self, index: int) -> None:
        if index >> self._block_log2 != self._block:
            self._draw(index >> self._block_log2)
        beam, masks, key = self.beam, self._masks, self._key
        columns = (1 << self._block_log2) - 1
        row = index & columns
        if not row:
            beam.set_states(masks)
            return
        elements, top_bit = beam.elements, beam.bits - 1
        for element in range(elements):
            word = row & 1 + (element + key) % elements % columns
            word ^= word >> 8
            flip = _PARITIES >> ((word ^ word >> 4) & 15) & 1
            beam.set(element, masks[element] ^ flip << top_bit)

    def _draw(self, block: int) -> None:
        seed, low = self._seed, block & _MASK
        start = _mix(_mix(low, _mix(seed & _MASK, seed >> 15)), block >> 15)
        key = _mix(_mix(start, seed & _MASK), low)
        spare_bits = 15 - self.beam.bits
        for element in range(self.beam.elements):
            self._masks[element] = _mix(element * 0x2C95 + start & _MASK, key) >> spare_bits
        self._block = block
        self._key = key


def _mix(word: int, key: int) -> int:
    word = (word ^ word >> 7 ^ key) * 0x5B4D + 0x1F35 & _MASK
    return (word ^ word >> 8) * 0x3A6B & _MASK
