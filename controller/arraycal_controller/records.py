"""The storage of the optional modules."""

import struct

from arraycal_controller._store import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from arraycal_controller._services import Core


def array_record(controller: "Core", name: str, fits: "Callable[[bytes], bool]") -> Record:
    """A record that only an array of this size loads. Only the newest content stays in memory."""
    tag = struct.pack("<HB", controller.beam.elements, controller.beam.bits)
    return Record(controller.storage, name, tag, fits, controller.count, 1)
