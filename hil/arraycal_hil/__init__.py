"""Simulators that stand in for an array: the real controller in a modelled world."""

from arraycal_hil._errors import SimulatorError
from arraycal_hil._line import LinkFaults
from arraycal_hil._meter import simulate_meter
from arraycal_hil._recording import ReceiverSettings, record
from arraycal_hil._simulation import Simulation, simulate
from arraycal_hil._world import ArraySettings, DetectorSettings, Fault, World, load_settings

__all__ = [
    "ArraySettings",
    "DetectorSettings",
    "Fault",
    "LinkFaults",
    "ReceiverSettings",
    "Simulation",
    "SimulatorError",
    "World",
    "load_settings",
    "record",
    "simulate",
    "simulate_meter",
]
