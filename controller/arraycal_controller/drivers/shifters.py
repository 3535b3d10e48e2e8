"""What every phase-shifter driver shares: the element map and the checks on a request."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import NoReturn

# Errors are made in advance, because a run may not allocate.
_OUT_OF_RANGE = OSError("no such element, state or trim")


def fail(error: OSError) -> "NoReturn":
    """Raise an error that is used again and again, without its traceback growing.

    Parameters
    ----------
    error
        The error.
    """
    error.__traceback__ = None
    raise error


def check_chips(chips: "Sequence[tuple[object, int]]", addresses: int) -> None:
    """Refuse a list of chips that repeats one, or has an address out of range.

    Parameters
    ----------
    chips
        The pin and the address of each chip.
    addresses
        The number of addresses that such a chip can have.
    """
    for at, (pin, address) in enumerate(chips):
        if not 0 <= address < addresses:
            raise ValueError("chip %d: give an address from 0 to %d" % (at, addresses - 1))
        if (pin, address) in chips[:at]:
            raise ValueError("chip %d: give it a pin or an address of its own" % at)


class Shifters:
    """The base of a driver, which adds `_stage_state` and `latch`, and `_stage_trim` if it can.

    `prepare` and `refresh` are optional.

    Parameters
    ----------
    available
        The number of channels that the chips have.
    channels
        The channel of each element, counted from 0. By default, all of them in order.
    bits, chip_bits
        The bits that are used, and those that the chip has. With fewer `bits`, only the chip's
        top bits are used.
    """

    max_trim = 0
    trim_step_mdb = 0

    def __init__(
        self, available: int, channels: "Sequence[int] | None", bits: int, chip_bits: int
    ) -> None:
        self._channels = range(available) if channels is None else tuple(channels)
        self.elements = len(self._channels)
        self.bits = bits
        self._spare_bits = chip_bits - bits
        if not 2 <= bits <= chip_bits:
            raise ValueError("give bits from 2 to %d" % chip_bits)
        if self.elements < 2:
            raise ValueError("give at least two channels")
        taken = bytearray(available)
        for channel in self._channels:
            if not (isinstance(channel, int) and 0 <= channel < available):
                raise ValueError("no channel %r: count from 0 to %d" % (channel, available - 1))
            if taken[channel]:
                raise ValueError("channel %d is listed twice: give each element its own" % channel)
            taken[channel] = 1

    def set_state(self, element: int, state: int) -> None:
        """Choose the state that an element takes at the next `latch`.

        Parameters
        ----------
        element, state
            Both are counted from 0.
        """
        if not (0 <= element < self.elements and 0 <= state < 1 << self.bits):
            fail(_OUT_OF_RANGE)
        self._stage_state(self._channels[element], state << self._spare_bits)

    def set_trim(self, element: int, steps: int) -> None:
        """Choose the attenuation that an element takes at the next `latch`.

        Parameters
        ----------
        element
            The element, counted from 0.
        steps
            The gain code. Code 0 is full gain.
        """
        if not (0 <= element < self.elements and 0 <= steps <= self.max_trim):
            fail(_OUT_OF_RANGE)
        if self.max_trim:
            self._stage_trim(self._channels[element], steps)

    def prepare(self) -> None:
        """Do ahead whatever the next `latch` needs and that has no effect on the signal yet."""

    def refresh(self) -> None:
        """Send again all that was latched. Raise OSError if a chip is seen to have lost it."""
        self.latch()

    def latch(self) -> None:
        """Make what was set take effect, or raise OSError and keep it for the next try."""
        raise NotImplementedError

    def _stage_state(self, channel: int, code: int) -> None:
        raise NotImplementedError

    def _stage_trim(self, channel: int, steps: int) -> None:
        raise NotImplementedError
