"""Long coded plans, whose rows are never written out.

Within each block, the readings are the Walsh-Hadamard transform of what the elements put in their
columns.
"""

from functools import cache, cached_property

import numpy as np
from scipy.linalg import hadamard
from scipy.sparse import csr_array

from arraycal._model.designs.design import SMALL_CELLS, Design
from arraycal._values.plans import Plan, code_blocks
from arraycal._values.types import Complexes, Floats, Ints

_CACHED_CELLS = 1 << 16  # a megabyte of complex numbers


def needs_transform(plan: Plan) -> bool:
    return plan.block_log2 > 0 and plan.count * plan.elements > SMALL_CELLS


class Coded(Design):
    is_transformed = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(_coded_cells(plan), plan.count, 1 << plan.bits)
        self._block = 1 << plan.block_log2

    def transformed(self, values: Complexes) -> Complexes:
        return _walsh(values, self._block)

    @cached_property
    def code_block(self) -> Ints:
        return np.arange(self.count) // self._block


def _coded_cells(plan: Plan) -> csr_array:
    """An element takes two states in a block. Half their sum is constant, and so in column 0.

    Half their difference follows the element's own column.
    """
    block, states = 1 << plan.block_log2, 1 << plan.bits
    blocks = np.arange(-(-plan.count // block))
    masks, columns = code_blocks(plan, blocks)
    zero = np.broadcast_to(block * blocks[:, None], masks.shape)
    first = states * np.arange(plan.elements)
    clear, flipped = first + masks, first + (masks ^ (states // 2))
    places = np.ravel([zero, zero, zero + columns, zero + columns])
    cells = np.ravel([clear, flipped, clear, flipped])
    halves = np.repeat([0.5, 0.5, 0.5, -0.5], masks.size)
    return csr_array((halves, (places, cells)), shape=(len(blocks) * block, plan.elements * states))


def _walsh(values: Complexes, block: int) -> Complexes:
    """The transform of each block of rows, as small real matrix products. Pads to whole blocks."""
    kind = np.result_type(values, np.complex64)  # single precision stays single
    padded = np.zeros((-(-len(values) // block) * block, *values.shape[1:]), dtype=kind)
    padded[: len(values)] = values
    # A few blocks at a time stay in the processor's cache, and need no fresh memory.
    stride = block * max(_CACHED_CELLS // (block * padded[0].size), 1)
    for first in range(0, len(padded), stride):
        part = padded[first : first + stride]
        pairs: Floats = part.view(part.real.dtype)
        done = 1
        while done < block:
            size = min(block // done, 32)
            pairs = pairs.reshape(len(part) // block * done, size, -1)
            signs = _signs(size).astype(pairs.dtype)
            if pairs.shape[2] <= 2:  # one product of many rows is far faster than many of few
                pairs = pairs.reshape(len(pairs), -1) @ np.kron(signs, np.eye(2, dtype=signs.dtype))
            else:
                pairs = signs @ pairs
            done *= size
        part[:] = pairs.ravel().view(kind).reshape(part.shape)
    return padded


@cache
def _signs(size: int) -> Floats:
    return np.asarray(hadamard(size), dtype=np.float64)
