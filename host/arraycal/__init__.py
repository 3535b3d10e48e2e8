"""Calibrate and diagnose phased-array antennas from power readings alone.

`calibrate` measures an array, `check` looks for changes since, and `solve` takes readings made by
other means; each returns a `Result`. Every other command that has to do with an array is a function
of its name too, with its flags as arguments: `arraycal table store` is `table_store`. Only the
names in `__all__`, here and in `arraycal.antenna`, are public.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from arraycal._values.views import VIEWS as _VIEWS

if _TYPE_CHECKING:
    from arraycal._diagnosis.compare import Comparison
    from arraycal._formats.result import load_result, save_result
    from arraycal._formats.results import load_results, save_results
    from arraycal._planning.budget import Budget
    from arraycal._planning.link_budget import LinkSettings
    from arraycal._planning.overpasses import PlannedOverpass
    from arraycal._sources.meters.callables import CallableSource
    from arraycal._sources.phaser.source import PhaserSource
    from arraycal._tables.settings import load_settings
    from arraycal._values.corrections import BeamTable, Corrections
    from arraycal._values.errors import ArraycalError, InputError, LinkError
    from arraycal._values.geometry import grid_positions
    from arraycal._values.path import Overpass
    from arraycal._values.plans import Plan, make_plan
    from arraycal._values.readings import Readings
    from arraycal._values.result import Bench, Element, LevelCheck, QuickCheck, Result
    from arraycal._values.results import Coefficient, Delay, Position, Results, Steering, Unreadable
    from arraycal._values.schedule import Schedule
    from arraycal._values.thresholds import Thresholds
    from arraycal._workflows.beams import beam_table, correct
    from arraycal._workflows.budget import budget
    from arraycal._workflows.calibrate import calibrate
    from arraycal._workflows.check import check
    from arraycal._workflows.compare import compare
    from arraycal._workflows.conform.conform import Conformance, conform
    from arraycal._workflows.firmware.update import Firmware, firmware
    from arraycal._workflows.hold import HoldReport, hold_read, hold_start, hold_stop
    from arraycal._workflows.plan import plan
    from arraycal._workflows.selftest import (
        SelfTestReport,
        selftest_baseline,
        selftest_check,
        selftest_read,
        selftest_schedule,
    )
    from arraycal._workflows.solve import solve
    from arraycal._workflows.status import ControllerStatus, status
    from arraycal._workflows.tables import Tables, table_rollback, table_show, table_store
    from arraycal._workflows.timed import timed
    from arraycal._workflows.track import track
    from arraycal._workflows.traffic import Traffic, traffic

__version__ = "1.2.0"

__all__ = [
    "ArraycalError",
    "BeamTable",
    "Bench",
    "Budget",
    "CallableSource",
    "Coefficient",
    "Comparison",
    "Conformance",
    "ControllerStatus",
    "Corrections",
    "Delay",
    "Element",
    "Firmware",
    "HoldReport",
    "InputError",
    "LevelCheck",
    "LinkError",
    "LinkSettings",
    "Overpass",
    "PhaserSource",
    "Plan",
    "PlannedOverpass",
    "Position",
    "QuickCheck",
    "Readings",
    "Result",
    "Results",
    "Schedule",
    "SelfTestReport",
    "Steering",
    "Tables",
    "Thresholds",
    "Traffic",
    "Unreadable",
    "beam_table",
    "budget",
    "calibrate",
    "check",
    "compare",
    "conform",
    "correct",
    "firmware",
    "grid_positions",
    "hold_read",
    "hold_start",
    "hold_stop",
    "load_result",
    "load_results",
    "load_settings",
    "make_plan",
    "plan",
    "save_result",
    "save_results",
    "selftest_baseline",
    "selftest_check",
    "selftest_read",
    "selftest_schedule",
    "solve",
    "status",
    "table_rollback",
    "table_show",
    "table_store",
    "timed",
    "track",
    "traffic",
]

# Each is imported on first use, so that the command's help need not wait for numpy and scipy.
_HOMES = {
    "_workflows.plan": ("plan",),
    "_workflows.timed": ("timed",),
    "_values.schedule": ("Schedule",),
    "_workflows.status": ("ControllerStatus", "status"),
    "_workflows.tables": ("Tables", "table_rollback", "table_show", "table_store"),
    "_workflows.selftest": (
        "SelfTestReport",
        "selftest_baseline",
        "selftest_check",
        "selftest_read",
        "selftest_schedule",
    ),
    "_workflows.firmware.update": ("Firmware", "firmware"),
    "_workflows.conform.conform": ("Conformance", "conform"),
    "_workflows.traffic": ("Traffic", "traffic"),
    "_tables.settings": ("load_settings",),
    "_workflows.calibrate": ("calibrate",),
    "_workflows.check": ("check",),
    "_workflows.track": ("track",),
    "_workflows.hold": ("HoldReport", "hold_read", "hold_start", "hold_stop"),
    "_workflows.solve": ("solve",),
    "_workflows.beams": ("beam_table", "correct"),
    "_values.corrections": ("BeamTable", "Corrections"),
    "_values.geometry": ("grid_positions",),
    "_diagnosis.compare": ("Comparison",),
    "_workflows.compare": ("compare",),
    "_values.thresholds": ("Thresholds",),
    "_values.errors": ("ArraycalError", "InputError", "LinkError"),
    "_formats.result": ("load_result", "save_result"),
    "_sources.meters.callables": ("CallableSource",),
    "_sources.phaser.source": ("PhaserSource",),
    "_planning.budget": ("Budget",),
    "_planning.overpasses": ("PlannedOverpass",),
    "_values.path": ("Overpass",),
    "_workflows.budget": ("budget",),
    "_planning.link_budget": ("LinkSettings",),
    "_formats.results": ("load_results", "save_results"),
    "_values.results": ("Coefficient", "Delay", "Position", "Results", "Steering", "Unreadable"),
    "_values.plans": ("Plan", "make_plan"),
    "_values.readings": ("Readings",),
    "_values.result": ("LevelCheck", "Bench", "Element", "QuickCheck", "Result"),
}

_VIEWS.html = lambda value: _import_module("arraycal._report.inline").html(value)
_VIEWS.plot = lambda value, ax: _import_module("arraycal._report.plots").plot(value, ax)

if not _TYPE_CHECKING:  # so that a type checker still refuses a misspelt name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
