"""Records that survive a power cut at any point.

A record has three slots, each with a generation and a CRC. A write goes to the slot that holds
neither the newest record nor the one before, so a torn write loses neither.
"""

import struct

from arraycal_controller import _frames as frames
from arraycal_controller import _wire as wire
from arraycal_controller._const import const
from arraycal_controller._fields import require

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from arraycal_controller._parts import Storage

_MAGIC = b"ACAL"
_VERSION = const(1)
_HEAD = "<4sBL"  # magic, version, generation
_HEAD_SIZE = const(9)
_SLOTS = const(3)


class FileStorage:
    """Storage in the board's file system, with one file for each name.

    Parameters
    ----------
    prefix
        What each file's name begins with.
    """

    def __init__(self, prefix: str = "arraycal-") -> None:
        self._prefix = prefix

    def read(self, name: str) -> "bytes | None":
        """Read one record.

        Parameters
        ----------
        name
            The record's name.

        Returns
        -------
        bytes or None
            None if there is no such record.
        """
        try:
            with open(self._prefix + name, "rb") as file:
                data: bytes = file.read()
                return data
        except OSError as error:
            if error.args[0] == 2:  # ENOENT
                return None
            raise

    def write(self, name: str, data: bytes) -> None:
        """Write one record.

        Parameters
        ----------
        name, data
            The record's name, and its new content.
        """
        with open(self._prefix + name, "wb") as file:
            file.write(data)


class Flag:
    """One bit that outlives a reset, as far as there is storage that works."""

    def __init__(self, storage: "Storage | None", name: str) -> None:
        self._storage = storage
        self._name = name
        try:
            self.is_set = bool(storage and storage.read(name))
        except OSError:
            self.is_set = False

    def set(self, value: bool) -> None:
        if self._storage and value != self.is_set:
            self.is_set = value
            try:
                self._storage.write(self._name, b"1" if value else b"")
            except Exception:  # noqa: BLE001 - the run matters more than the note of it
                pass


class Record:
    """The newest two contents saved under a name.

    `tag` says what the content is for, such as the array's size. A slot with another tag, or
    whose content `fits` rejects, is not used. With `held` at 1, only the newest stays in memory.
    """

    def __init__(
        self,
        storage: "Storage | None",
        name: str,
        tag: bytes,
        fits: "Callable[[bytes], bool]",
        count: "Callable[[int], None]",
        held: int = 2,
    ) -> None:
        self._storage = storage
        self._names = ["%s%d" % (name, slot) for slot in range(_SLOTS)]
        self._tag = tag
        self._count = count
        self._held = held
        self._highest = 0  # of any sound slot, usable or not, so that generations never repeat
        self._kept: "list[tuple[int, str, bytes]]" = []  # generation, slot, content; newest first
        if storage:
            for slot in self._names:
                self._load(storage, slot, fits)

    def generation(self) -> int:
        return self._kept[0][0] if self._kept else 0

    def content(self, age: int = 0) -> "bytes | None":
        """The newest content, or with an age of 1 the one before."""
        return self._kept[age][2] if age < len(self._kept) else None

    def save(self, content: bytes) -> None:
        """Keep `content`, or refuse. Saving the newest again does not push out the one before."""
        storage = self._storage
        require(storage, wire.ERROR_NO_STORAGE)
        if not storage or content == self.content():
            return
        in_use = [kept[1] for kept in self._kept]
        slot = next(name for name in self._names if name not in in_use)
        self._highest += 1
        data = struct.pack(_HEAD, _MAGIC, _VERSION, self._highest) + self._tag + content
        data += bytes(frames.crc32(data, len(data)))
        try:
            storage.write(slot, data)
            saved = storage.read(slot) == data
        except OSError:
            saved = False
        if not saved:
            self._count(wire.COUNT_STORAGE_ERRORS)
            try:
                storage.write(slot, b"")  # or what was refused might be applied at the next boot
            except OSError:
                pass
        require(saved, wire.ERROR_STORAGE_FAILED)
        self._keep((self._highest, slot, content))

    def _keep(self, record: "tuple[int, str, bytes]") -> None:
        kept = self._kept = sorted(self._kept + [record], reverse=True)[:2]
        if len(kept) > self._held:
            kept[1] = (kept[1][0], kept[1][1], b"")

    def _load(self, storage: "Storage", slot: str, fits: "Callable[[bytes], bool]") -> None:
        try:
            data = storage.read(slot)
        except OSError:
            self._count(wire.COUNT_STORAGE_ERRORS)
            return
        if not data:
            return
        size = len(data) - frames.CRC_SIZE
        if size >= _HEAD_SIZE and data.startswith(_MAGIC) and frames.crc_follows(data, size):
            _, version, generation = struct.unpack_from(_HEAD, data)
            self._highest = max(self._highest, generation)
            if version > _VERSION:
                self._count(wire.COUNT_NEWER_RECORDS)
                return
            start = _HEAD_SIZE + len(self._tag)
            content = data[start:size]
            if data[_HEAD_SIZE:start] == self._tag and fits(content):
                self._keep((generation, slot, content))
                return
        self._count(wire.COUNT_STORAGE_ERRORS)
