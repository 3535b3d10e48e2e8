"""Write rev-log.csv: a simulated power log of eight elements, taken by the REV method.

Element A6 is 14 dB low, and the power meter reads to 0.01 dB.
"""

from pathlib import Path

import numpy as np

from arraycal_hil import ArraySettings, Fault, World

ELEMENTS, STATES = 8, 32

weak = Fault(element=5, kind="weak", db=14)
settings = ArraySettings(elements=ELEMENTS, phase_spread_deg=90, element_snr_db=35, faults=[weak])
array = World(settings, seed=2)

lines = ["Element,Phase (deg),Power (dBm)"]
for element in range(ELEMENTS):
    rows = np.zeros((STATES, ELEMENTS), dtype=int)  # the other elements stay in state 0
    rows[:, element] = range(STATES)
    for state, power_dbm in enumerate(array.power_dbm(rows)):
        lines.append(f"A{element + 1},{360 * state / STATES:g},{power_dbm:.2f}")
Path("rev-log.csv").write_text("\n".join(lines) + "\n")
print(f"Wrote {len(lines) - 1} readings to rev-log.csv.")
