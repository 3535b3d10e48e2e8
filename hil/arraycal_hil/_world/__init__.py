"""The world around the controller: elements, shifters, noise and a detector."""

from arraycal_hil._world.settings import ArraySettings, DetectorSettings, Fault, load_settings
from arraycal_hil._world.world import World

__all__ = ["ArraySettings", "DetectorSettings", "Fault", "World", "load_settings"]
