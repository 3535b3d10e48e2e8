"""The host's end of the link to a controller."""

from arraycal._link.device import Device, connect
from arraycal._link.errors import Refused, RowLost
from arraycal._link.values import Info, Status, Table

__all__ = ["Device", "Info", "Refused", "RowLost", "Status", "Table", "connect"]
