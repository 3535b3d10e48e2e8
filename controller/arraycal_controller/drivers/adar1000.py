"""Analog Devices ADAR1000 beamformers: four channels a chip, 128 phases, and gain.

It follows the ADAR1000 data sheet's register map and phase tables, as public drivers quote them.
"""

from arraycal_controller.drivers.shifters import Shifters, check_chips, fail

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from machine import SPI

# I then Q for each step of 2.8125°: the polarity in bit 5 and the magnitude below it. These are
# the datasheet's phase tables, as transcribed in Jimmy Pentz's MIT-licensed driver
# (github.com/jgpentz/adar1000, commit 3ccf2f0).
_IQ = (
    b"\x3f\x20\x3f\x21\x3f\x23\x3f\x24\x3f\x26\x3e\x27\x3e\x28\x3d\x2a"  # 0°
    b"\x3d\x2b\x3c\x2d\x3c\x2e\x3b\x2f\x3a\x30\x39\x31\x38\x33\x37\x34"  # 22.5°
    b"\x36\x35\x35\x36\x34\x37\x33\x38\x32\x38\x30\x39\x2f\x3a\x2e\x3a"  # 45°
    b"\x2c\x3b\x2b\x3c\x2a\x3c\x28\x3c\x27\x3d\x25\x3d\x24\x3d\x22\x3d"  # 67.5°
    b"\x21\x3d\x01\x3d\x03\x3d\x04\x3d\x06\x3d\x07\x3c\x08\x3c\x0a\x3c"  # 90°
    b"\x0b\x3b\x0d\x3a\x0e\x3a\x0f\x39\x11\x38\x12\x38\x13\x37\x14\x36"  # 112.5°
    b"\x16\x35\x17\x34\x18\x33\x19\x31\x19\x30\x1a\x2f\x1b\x2e\x1c\x2d"  # 135°
    b"\x1c\x2b\x1d\x2a\x1e\x28\x1e\x27\x1e\x26\x1f\x24\x1f\x23\x1f\x21"  # 157.5°
    b"\x1f\x20\x1f\x01\x1f\x03\x1f\x04\x1f\x06\x1e\x07\x1e\x08\x1d\x0a"  # 180°
    b"\x1d\x0b\x1c\x0d\x1c\x0e\x1b\x0f\x1a\x10\x19\x11\x18\x13\x17\x14"  # 202.5°
    b"\x16\x15\x15\x16\x14\x17\x13\x18\x12\x18\x10\x19\x0f\x1a\x0e\x1a"  # 225°
    b"\x0c\x1b\x0b\x1c\x0a\x1c\x08\x1c\x07\x1d\x05\x1d\x04\x1d\x02\x1d"  # 247.5°
    b"\x01\x1d\x21\x1d\x23\x1d\x24\x1d\x26\x1d\x27\x1c\x28\x1c\x2a\x1c"  # 270°
    b"\x2b\x1b\x2d\x1a\x2e\x1a\x2f\x19\x31\x18\x32\x18\x33\x17\x34\x16"  # 292.5°
    b"\x36\x15\x37\x14\x38\x13\x39\x11\x39\x10\x3a\x0f\x3b\x0e\x3c\x0d"  # 315°
    b"\x3c\x0b\x3d\x0a\x3e\x08\x3e\x07\x3e\x06\x3f\x04\x3f\x03\x3f\x01"  # 337.5°
)

_CONFIG, _SCRATCHPAD, _LOAD, _SWITCHES = 0x00, 0x0A, 0x28, 0x31
_RECEIVE_ENABLES, _TRANSMIT_ENABLES = 0x2E, 0x2F
_SDO_ON, _SDO_OFF = 0x18, 0x00
_READ = 0x8000
_FULL_GAIN = 0xFF  # the top code, with the attenuator bypassed
_MARK = 0xA5  # stays in the scratchpad until the chip is reset
_TRIM_SELECT = 0x401  # the regulators take their trim from 0x400 only once this says so
# Trim the regulators, and take the beam from the registers and not from the beam memory.
_COMMON_SETUP = {_TRIM_SELECT: 0x02, 0x400: 0x55, 0x38: 0x60}
# For receive, then transmit: the first gain register, the first I register, the load bit, the
# register of enables, and the nominal bias currents with the switch setting.
_PATHS = (
    (0x10, 0x14, 0x01, _RECEIVE_ENABLES, {0x34: 0x08, 0x35: 0x55, _SWITCHES: 0x20}),
    (0x1C, 0x20, 0x02, _TRANSMIT_ENABLES, {0x36: 0x2D, 0x37: 0x06, _SWITCHES: 0x42}),
)
# What a chip still has to be sent: a bit for each channel's phase, then for each one's gain.
_PHASE, _GAIN, _EVERYTHING = 0x01, 0x10, 0xFF

_FAILED = OSError(
    "an ADAR1000 did not read back what was written, or the bus failed: see failed_chip"
)


class Adar1000(Shifters):
    """ADAR1000s on one SPI bus.

    The first `latch` sets the chips up. They are never reset, which would drop their bias outputs.
    Any other chip on their select lines has its channels and its SDO switched off.

    Parameters
    ----------
    spi
        The bus, in mode 0.
    chips
        The chip-select pin and the address (0 to 3) of each. Chip n has channels 4n to 4n + 3.
    channels
        The channel of each element, counted from 0. By default, all of them in order.
    bits
        How many of the chip's top bits are used.
    transmit
        Whether to use the transmit channels, and not the receive ones.
    setup
        Values by register that your board needs, such as amplifier bias.
    verify
        Whether every register is read back before its chip loads it.
    trim_step_mdb
        The size of one gain code, in thousandths of a dB. `trim_step_mdb` is only nominal.
    """

    max_trim = 127

    def __init__(
        self,
        spi: "SPI",
        chips: "Sequence[tuple[Callable[[int], object], int]]",
        channels: "Sequence[int] | None" = None,
        *,
        bits: int = 7,
        transmit: bool = False,
        setup: "dict[int, int] | None" = None,
        verify: bool = True,
        trim_step_mdb: int = 125,
    ) -> None:
        check_chips(chips, 4)
        super().__init__(4 * len(chips), channels, bits, 7)
        self.trim_step_mdb = trim_step_mdb
        self.failed_chip = -1  # the place in `chips` of the last one that failed
        self._spi, self._verify = spi, verify
        self._listed = len(chips)
        self._chips = list(chips)  # and after them, every other address on their select lines
        for select, _ in chips:
            for address in range(4):
                if (select, address) not in self._chips:
                    self._chips.append((select, address))
        self._gain_at, self._phase_at, self._load_bit, self._enables_at, bias = _PATHS[transmit]

        registers = dict(_COMMON_SETUP)
        registers.update(bias)
        registers.update(setup or {})
        for register, value in registers.items():
            if not (0 < register < 0x800 and 0 <= value <= 0xFF):
                raise ValueError("setup: give registers from 1 to 0x7FF, and one byte for each")
        self._switches = registers.pop(_SWITCHES)
        self._setup = sorted(registers.items(), key=lambda pair: (pair[0] != _TRIM_SELECT, pair))

        # A channel with no element stays off, or it would leak into every reading.
        self._enables = bytearray(b"\x07" * len(chips))
        for channel in self._channels:
            self._enables[channel >> 2] |= 0x40 >> (channel & 3)
        self._codes, self._trims = bytearray(4 * len(chips)), bytearray(4 * len(chips))
        self._pending = bytearray(b"\xff" * len(chips))
        self._unloaded = bytearray(len(chips))  # 1 while its holding registers wait for a load
        self._is_set_up = bytearray(len(chips))
        # The one that is being worked on, and the one spoken to: as arguments they would take
        # these functions' frames over 11 words, and MicroPython would put them on the heap.
        self._chip = self._addressed = 0
        self._has_failed = False
        self._out, self._in = bytearray(3), bytearray(3)
        for select, _ in chips:
            select(1)

    def prepare(self) -> None:
        self._each(Adar1000._prepare)
        self._raise_failure()

    def refresh(self) -> None:
        for chip in range(self._listed):
            self._pending[chip] = _EVERYTHING
            if not self._verify:  # nothing would show that it has been reset
                self._is_set_up[chip] = 0
        self.latch()

    def latch(self) -> None:
        self._each(Adar1000._prepare)
        self._each(Adar1000._load)
        self._raise_failure()

    def _stage_state(self, channel: int, code: int) -> None:
        self._codes[channel] = code
        self._pending[channel >> 2] |= _PHASE << (channel & 3)

    def _stage_trim(self, channel: int, steps: int) -> None:
        self._trims[channel] = steps
        self._pending[channel >> 2] |= _GAIN << (channel & 3)

    def _each(self, step: "Callable[[Adar1000], None]") -> None:
        """A chip that fails must not strand the others, so its error waits until they are done."""
        for chip in range(self._listed):
            self._chip = self._addressed = chip
            if not self._works(step):
                # Nothing is known of this chip now, so the next latch starts it afresh.
                self.failed_chip = chip
                self._is_set_up[chip] = self._unloaded[chip] = 0
                self._pending[chip] = _EVERYTHING

    def _works(self, step: "Callable[[Adar1000], None]") -> bool:
        try:
            step(self)
        except OSError:
            self._has_failed = True
            return False
        return True

    def _raise_failure(self) -> None:
        if self._has_failed:
            self._has_failed = False
            fail(_FAILED)

    def _prepare(self) -> None:
        """Fill the holding registers. Chips share SDO, so only this one may drive it."""
        if not self._pending[self._chip]:
            return
        if not self._is_set_up[self._chip]:
            self._to_neighbours(Adar1000._switch_off)
        if not self._verify:
            self._fill()
            return
        try:
            self._transfer(_CONFIG, _SDO_ON)
            if self._chips[self._chip][1] == 0:  # chip 0's configuration reaches them too
                self._to_neighbours(Adar1000._silence)
            self._fill()
        finally:
            self._addressed = self._chip
            self._silence()

    def _to_neighbours(self, step: "Callable[[Adar1000], None]") -> None:
        """Take `step` for each other address on this chip's select line."""
        for other in range(len(self._chips)):
            if other != self._chip and self._chips[other][0] is self._chips[self._chip][0]:
                self._addressed = other
                step(self)
        self._addressed = self._chip

    def _switch_off(self) -> None:
        """An earlier program may have left a chip on that is not listed now."""
        if self._addressed >= self._listed:
            self._silence()
            self._transfer(_RECEIVE_ENABLES, 0)
            self._transfer(_TRANSMIT_ENABLES, 0)

    def _silence(self) -> None:
        self._transfer(_CONFIG, _SDO_OFF)

    def _fill(self) -> None:
        if self._is_set_up[self._chip]:
            self._expect(_SCRATCHPAD, _MARK)
        else:
            self._set_up()
        for lane in range(4):
            self._fill_lane(lane)
        self._pending[self._chip] = 0
        self._unloaded[self._chip] = 1

    def _set_up(self) -> None:
        self._write(_SCRATCHPAD, _MARK)
        for at in range(len(self._setup)):
            self._write(self._setup[at][0], self._setup[at][1])
        self._write(self._enables_at, self._enables[self._chip])
        self._write(_SWITCHES, self._switches)
        self._is_set_up[self._chip] = 1

    def _fill_lane(self, lane: int) -> None:
        channel = 4 * self._chip + lane
        if self._pending[self._chip] & _PHASE << lane:
            entry = 2 * self._codes[channel]
            self._write(self._phase_at + 2 * lane, _IQ[entry])
            self._write(self._phase_at + 2 * lane + 1, _IQ[entry + 1])
        if self._pending[self._chip] & _GAIN << lane:
            self._write(self._gain_at + lane, _FULL_GAIN - self._trims[channel])

    def _load(self) -> None:
        if self._unloaded[self._chip]:
            self._transfer(_LOAD, self._load_bit)
            # A load needs a few more clock edges, which any harmless write supplies.
            self._transfer(_SCRATCHPAD, _MARK)
            self._unloaded[self._chip] = 0

    def _write(self, register: int, value: int) -> None:
        self._transfer(register, value)
        self._expect(register, value)

    def _expect(self, register: int, value: int) -> None:
        if self._verify and self._transfer(_READ | register, 0) != value:
            fail(_FAILED)

    def _transfer(self, header: int, value: int) -> int:
        self._out[0] = header >> 8 | self._chips[self._addressed][1] << 5
        self._out[1] = header & 0xFF
        self._out[2] = value
        self._exchange()
        return self._in[2]

    def _exchange(self) -> None:
        self._chips[self._addressed][0](0)
        try:
            self._spi.write_readinto(self._out, self._in)
        finally:
            self._chips[self._addressed][0](1)
