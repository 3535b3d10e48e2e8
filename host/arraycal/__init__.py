"""Calibrate and diagnose phased-array antennas from power readings alone.

`calibrate` measures an array and `solve` takes readings made by other means; both return a
`Result`. Only the names in `__all__`, here and in `arraycal.antenna`, are public.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from arraycal._calibration.calibrate import calibrate
    from arraycal._calibration.solve import solve
    from arraycal._corrections.correct import Corrections, correct
    from arraycal._corrections.geometry import grid_positions
    from arraycal._diagnosis.compare import Comparison, compare
    from arraycal._diagnosis.thresholds import Thresholds
    from arraycal._errors import ArraycalError, InputError, LinkError
    from arraycal._files.result import load_result, save_result
    from arraycal._meters.callables import CallableSource
    from arraycal._planning.budget import Budget, budget
    from arraycal._planning.link_budget import LinkSettings
    from arraycal._plans import Plan, make_plan
    from arraycal._readings import Readings
    from arraycal._result import Element, Result

__all__ = [
    "ArraycalError",
    "Budget",
    "CallableSource",
    "Comparison",
    "Corrections",
    "Element",
    "InputError",
    "LinkError",
    "LinkSettings",
    "Plan",
    "Readings",
    "Result",
    "Thresholds",
    "budget",
    "calibrate",
    "compare",
    "correct",
    "grid_positions",
    "load_result",
    "make_plan",
    "save_result",
    "solve",
]

# Each is imported on first use, so that the command's help need not wait for numpy and scipy.
_HOMES = {
    "_calibration.calibrate": ("calibrate",),
    "_calibration.solve": ("solve",),
    "_corrections.correct": ("Corrections", "correct"),
    "_corrections.geometry": ("grid_positions",),
    "_diagnosis.compare": ("Comparison", "compare"),
    "_diagnosis.thresholds": ("Thresholds",),
    "_errors": ("ArraycalError", "InputError", "LinkError"),
    "_files.result": ("load_result", "save_result"),
    "_meters.callables": ("CallableSource",),
    "_planning.budget": ("Budget", "budget"),
    "_planning.link_budget": ("LinkSettings",),
    "_plans": ("Plan", "make_plan"),
    "_readings": ("Readings",),
    "_result": ("Element", "Result"),
}

if not _TYPE_CHECKING:  # so that a type checker still refuses a misspelt name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
