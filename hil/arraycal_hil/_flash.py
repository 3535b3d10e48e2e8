"""A board's storage, which outlives its resets and can lose power in the middle of a write."""

import errno


class PowerCut(BaseException):
    """Not an Exception, because no handler in the controller gets to run."""


class Flash:
    """Named records. Like a file, a record is emptied first and then written in order.

    While `full` is set, every write fails.
    """

    def __init__(self) -> None:
        self.records: dict[str, bytes] = {}
        self.full = False
        self.bytes_until_cut: int | None = None

    def read(self, name: str) -> bytes | None:
        return self.records.get(name)

    def write(self, name: str, data: bytes) -> None:
        if self.full:
            raise OSError(errno.ENOSPC, "the simulated flash is full")
        allowed = self.bytes_until_cut
        self.records[name] = bytes(data[:allowed])
        if allowed is not None:
            if allowed <= len(data):
                self.bytes_until_cut = None
                raise PowerCut
            self.bytes_until_cut = allowed - len(data)
