"""Single-antenna measurement and element design. Time goes as exp(+jωt).

Only `read_touchstone` needs the `antenna` extra.
"""

# Modules here say `import scipy`, which loads a subpackage when it is first used. Loading them all
# would take longer than most of the measurements.

from arraycal.antenna._analyser import Analyser
from arraycal.antenna._element.feed_offset import FeedOffset, feed_offset
from arraycal.antenna._element.mesh_patch import MeshPatch, mesh_patch
from arraycal.antenna._factor import AntennaFactor, antenna_factor
from arraycal.antenna._guide import ShortPlan, plan_shorts
from arraycal.antenna._near_field import NearField, near_field
from arraycal.antenna._scan_plan import ScanPlan, plan_scan
from arraycal.antenna._sliding_short import SlidingShort, sliding_short
from arraycal.antenna._sweep import Sweep
from arraycal.antenna._touchstone import read_touchstone
from arraycal.antenna._wheeler import UncertaintyBudget, Wheeler, wheeler

__all__ = [
    "Analyser",
    "AntennaFactor",
    "FeedOffset",
    "MeshPatch",
    "NearField",
    "ScanPlan",
    "ShortPlan",
    "SlidingShort",
    "Sweep",
    "UncertaintyBudget",
    "Wheeler",
    "antenna_factor",
    "feed_offset",
    "mesh_patch",
    "near_field",
    "plan_scan",
    "plan_shorts",
    "read_touchstone",
    "sliding_short",
    "wheeler",
]
