"""Simulators that stand in for an array: the real controller in a modelled world."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from arraycal_hil._equipment import simulate_text_board, simulate_tuned_meter
    from arraycal_hil._errors import SimulatorError
    from arraycal_hil._line import LinkFaults
    from arraycal_hil._meter import simulate_meter
    from arraycal_hil._orbit import OverpassSettings
    from arraycal_hil._phaser import simulate_phaser
    from arraycal_hil._recording import ReceiverSettings, record
    from arraycal_hil._simulation import Simulation, simulate
    from arraycal_hil._world import ArraySettings, DetectorSettings, Fault, World, load_settings

__all__ = [
    "ArraySettings",
    "DetectorSettings",
    "Fault",
    "LinkFaults",
    "OverpassSettings",
    "ReceiverSettings",
    "Simulation",
    "SimulatorError",
    "World",
    "load_settings",
    "record",
    "simulate",
    "simulate_meter",
    "simulate_phaser",
    "simulate_text_board",
    "simulate_tuned_meter",
]

# Every pytest run imports this package for its plugin, so numpy waits until a name is used.
_MODULES = (
    "_errors",
    "_world",
    "_line",
    "_simulation",
    "_meter",
    "_orbit",
    "_recording",
    "_phaser",
    "_equipment",
)


def __getattr__(name: str) -> object:
    for module in _MODULES if name in __all__ else ():
        if name in (names := vars(importlib.import_module(f"{__name__}.{module}"))):
            return names[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
