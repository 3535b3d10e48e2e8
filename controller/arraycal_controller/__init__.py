"""The controller that runs on the array: the same code on MicroPython and CPython."""

from arraycal_controller._core import Controller
from arraycal_controller._store import FileStorage

__all__ = ["Controller", "FileStorage"]
