"""Array aliases, size limits and constants that every step shares."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Complexes: TypeAlias = NDArray[np.complex128]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
States: TypeAlias = NDArray[np.uint8]
# Readings × frequencies: complex fields in √mW, or powers in mW.
Traces: TypeAlias = NDArray[np.complex128] | NDArray[np.float64]

# An element's name as the user wrote it: a number stays a number.
Label: TypeAlias = int | str
Status: TypeAlias = Literal["ok", "weak", "dead", "stuck_bit", "drifted", "unresolved"]

MIN_BITS = 1
MIN_TURN_BITS = 2  # a turn of two states cannot tell a field from its conjugate
MAX_BITS = 8  # a state is one byte
MAX_TRIM = 255  # and so is a trim
MAX_ELEMENTS = 16_384
MAX_BEAMS = 1 << 15
MAX_READINGS = 1 << 21
COLDEST_C, HOTTEST_C = -273.15, 1000.0
# An oven holds its set point within this, and an element moves by about a degree over it.
SAME_TEMPERATURE_K = 3.0
MAX_LOGS = 4096  # solved together: files, directions or frequencies
MOST_DBM = 300  # anything more is an instrument's code, and no power
MAX_CELLS = 1 << 26  # readings × elements, wherever every state has to be held in memory

DB_PER_NEPER = 20 / float(np.log(10))
SIGMAS_PER_MEDIAN = 1.4826  # the standard deviation of Gaussian noise, over its median size
LIGHT_M_PER_S = 299_792_458.0
