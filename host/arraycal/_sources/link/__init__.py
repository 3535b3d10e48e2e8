"""The host's end of the link to a controller."""

from arraycal._sources.link.device import Device, connect
from arraycal._sources.link.errors import OtherBoard, Refused, RowLost
from arraycal._sources.link.values import Holding, Info, Status
from arraycal._values.table import Table

__all__ = [
    "Device",
    "Holding",
    "Info",
    "OtherBoard",
    "Refused",
    "RowLost",
    "Status",
    "Table",
    "connect",
]
