"""The shifters, and the last good table to which they return.

A table is a byte for each element's state, then a byte for each element's trim.
"""

from arraycal_controller._const import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from arraycal_controller._parts import Bytes, Shifters


class Beam:
    """Writes only what changes. While `failed`, what the shifters hold is not known.

    `prepare` and `refresh` are the driver's own, or do nothing if it has none.
    """

    def __init__(self, shifters: "Shifters") -> None:
        self.shifters = shifters
        self.prepare = getattr(shifters, "prepare", lambda: None)
        self.refresh = getattr(shifters, "refresh", lambda: None)
        self._send_again = getattr(shifters, "refresh", shifters.latch)
        self.elements = shifters.elements
        self.bits = shifters.bits
        self.max_trim = min(shifters.max_trim, 255)
        self.good = bytearray(2 * self.elements)
        self.live = bytearray(2 * self.elements)
        self.failed = True
        self._writable = self.elements * (2 if self.max_trim else 1)

    def fits(self, table: "Bytes", size: int) -> bool:
        """Whether the first `size` bytes of a table are all in range."""
        top = (1 << self.bits) - 1
        for at in range(size):
            if table[at] > (top if at < self.elements else self.max_trim):
                return False
        return True

    def set(self, element: int, state: int) -> None:
        if self.live[element] != state:
            self.shifters.set_state(element, state)
            self.live[element] = state

    def set_states(self, states: "Bytes") -> None:
        for element in range(self.elements):
            self.set(element, states[element])

    def show(self, table: "Bytes") -> None:
        """Put a whole table on the shifters. It is not the beam until it is copied to `good`."""
        for at in range(self._writable):
            if self.live[at] != table[at]:
                self.write(at, table[at])
        self.shifters.latch()
        self._send_again()

    def restore(self) -> None:
        """Go back to the good table. Never raises: one bad shifter must not strand the rest."""
        rewrite = self.failed
        self.failed = False
        for at in range(self._writable):
            if rewrite or self.live[at] != self.good[at]:
                self._restore_byte(at)
        self._latch_last()

    def write(self, at: int, value: int) -> None:
        """Set one byte of the table, whether or not it has changed."""
        if at < self.elements:
            self.shifters.set_state(at, value)
        else:
            self.shifters.set_trim(at - self.elements, value)
        self.live[at] = value

    def _restore_byte(self, at: int) -> None:
        try:
            self.write(at, self.good[at])
        except Exception:  # noqa: BLE001
            self.failed = True

    def _latch_last(self) -> None:
        """No later row would correct a write that was lost here, so everything is sent twice."""
        try:
            self.shifters.latch()
            self._send_again()
        except Exception:  # noqa: BLE001
            self.failed = True
