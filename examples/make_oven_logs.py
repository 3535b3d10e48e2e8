"""Write cold.csv, room.csv and hot.csv: simulated logs of eight elements at -30, 25 and 85 °C."""

import numpy as np

import arraycal
from arraycal_hil import ArraySettings, World

array = World(ArraySettings(elements=8, bits=6, element_snr_db=35, chip_elements=2), seed=1)
rows = arraycal.make_plan("coded", elements=8, bits=6, readings_per_element=16).rows()
header = ",".join([*(f"s{element}" for element in range(8)), "power_dbm"])

now_c = 25
for name, temperature_c in (("cold.csv", -30), ("room.csv", 25), ("hot.csv", 85)):
    array.warm(temperature_c - now_c)
    now_c = temperature_c
    table = np.column_stack([rows, array.power_dbm(rows)])
    np.savetxt(name, table, fmt="%.4g", delimiter=",", header=header, comments="")
    print(f"Wrote {len(rows)} readings at {temperature_c} °C to {name}.")
