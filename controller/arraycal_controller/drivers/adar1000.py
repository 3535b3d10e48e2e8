"""Analog Devices ADAR1000 beamformers: four channels a chip, 128 phases, and gain."""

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
_SDO_ON, _SDO_OFF = 0x18, 0x00
_READ = 0x8000
_FULL_GAIN = 0xFF  # the top code, with the attenuator bypassed
_MARK = 0xA5  # stays in the scratchpad until the chip is reset
# Trim the regulators, and take the beam from the registers and not from the beam memory.
_COMMON_SETUP = {0x400: 0x55, 0x38: 0x60}
# For receive, then transmit: the first gain register, the first I register, the load bit, the
# register of enables, and the nominal bias currents with the switch setting.
_PATHS = (
    (0x10, 0x14, 0x01, 0x2E, {0x34: 0x08, 0x35: 0x55, _SWITCHES: 0x20}),
    (0x1C, 0x20, 0x02, 0x2F, {0x36: 0x2D, 0x37: 0x06, _SWITCHES: 0x42}),
)
# What a chip still has to be sent: a bit for each channel's phase, then for each one's gain.
_PHASE, _GAIN, _EVERYTHING = 0x01, 0x10, 0xFF

_NO_ECHO = OSError("an ADAR1000 did not read back what was written: see failed_chip")


class Adar1000(Shifters):
    """ADAR1000s on one SPI bus (mode 0). Chip n of `chips` has channels 4n to 4n + 3.

    `chips` holds (chip-select pin, address 0 to 3) for each. `setup` maps registers to values that
    your board needs, such as amplifier bias. Unless `verify` is off, every register is read back
    before its chip loads it. A trim step is one gain code; `trim_step_mdb` is only nominal.

    The first `latch` sets the chips up. They are never reset, which would drop their bias outputs.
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
        self._spi, self._chips, self._verify = spi, chips, verify
        self._gain_at, self._phase_at, self._load_bit, self._enables_at, bias = _PATHS[transmit]

        registers = dict(_COMMON_SETUP)
        registers.update(bias)
        registers.update(setup or {})
        for register, value in registers.items():
            if not (0 < register < 0x800 and 0 <= value <= 0xFF):
                raise ValueError("setup: give registers from 1 to 0x7FF, and one byte for each")
        self._switches = registers.pop(_SWITCHES)
        self._setup = sorted(registers.items())

        # A channel with no element stays off, or it would leak into every reading.
        self._enables = bytearray(b"\x07" * len(chips))
        for channel in self._channels:
            self._enables[channel >> 2] |= 0x40 >> (channel & 3)
        self._codes, self._trims = bytearray(4 * len(chips)), bytearray(4 * len(chips))
        self._pending = bytearray(b"\xff" * len(chips))
        self._is_set_up = bytearray(len(chips))
        self._out, self._in = bytearray(3), bytearray(3)
        for select, _ in chips:
            select(1)

    def latch(self) -> None:
        # A chip that fails must not strand the others, so the error waits until they have loaded.
        failure = None
        for stage in range(2):
            for chip in range(len(self._chips)):
                try:
                    if self._pending[chip] and stage == 0:
                        self._prepare(chip)
                    elif self._pending[chip] and self._is_set_up[chip]:
                        self._load(chip)
                except OSError as error:
                    # Nothing is known of this chip now, so the next latch starts it afresh.
                    failure, self.failed_chip = error, chip
                    self._is_set_up[chip] = 0
                    self._pending[chip] = _EVERYTHING
        if failure is not None:
            raise failure

    def _stage_state(self, channel: int, code: int) -> None:
        self._codes[channel] = code
        self._pending[channel >> 2] |= _PHASE << (channel & 3)

    def _stage_trim(self, channel: int, steps: int) -> None:
        self._trims[channel] = steps
        self._pending[channel >> 2] |= _GAIN << (channel & 3)

    def _prepare(self, chip: int) -> None:
        """Fill a chip's holding registers. Chips share SDO, so only this one may drive it."""
        if not self._verify:
            self._fill(chip)
            return
        try:
            self._transfer(chip, _CONFIG, _SDO_ON)
            select, address = self._chips[chip]
            if address == 0:
                # Chip 0's configuration can reach the others on its select line.
                for other in range(len(self._chips)):
                    if other != chip and self._chips[other][0] is select:
                        self._transfer(other, _CONFIG, _SDO_OFF)
            if self._is_set_up[chip]:
                self._expect(chip, _SCRATCHPAD, _MARK)
            self._fill(chip)
        finally:
            self._transfer(chip, _CONFIG, _SDO_OFF)

    def _fill(self, chip: int) -> None:
        if not self._is_set_up[chip]:
            self._write(chip, _SCRATCHPAD, _MARK)
            for register, value in self._setup:
                self._write(chip, register, value)
            self._write(chip, self._enables_at, self._enables[chip])
            self._write(chip, _SWITCHES, self._switches)
            self._is_set_up[chip] = 1
        for lane in range(4):
            channel = 4 * chip + lane
            if self._pending[chip] & _PHASE << lane:
                entry = 2 * self._codes[channel]
                self._write(chip, self._phase_at + 2 * lane, _IQ[entry])
                self._write(chip, self._phase_at + 2 * lane + 1, _IQ[entry + 1])
            if self._pending[chip] & _GAIN << lane:
                self._write(chip, self._gain_at + lane, _FULL_GAIN - self._trims[channel])

    def _load(self, chip: int) -> None:
        self._transfer(chip, _LOAD, self._load_bit)
        # A load needs a few more clock edges, which any harmless write supplies.
        self._transfer(chip, _SCRATCHPAD, _MARK)
        self._pending[chip] = 0

    def _write(self, chip: int, register: int, value: int) -> None:
        self._transfer(chip, register, value)
        if self._verify:
            self._expect(chip, register, value)

    def _expect(self, chip: int, register: int, value: int) -> None:
        if self._transfer(chip, _READ | register, 0) != value:
            fail(_NO_ECHO)

    def _transfer(self, chip: int, header: int, value: int) -> int:
        select, address = self._chips[chip]
        self._out[0] = header >> 8 | address << 5
        self._out[1] = header & 0xFF
        self._out[2] = value
        select(0)
        try:
            self._spi.write_readinto(self._out, self._in)
        finally:
            select(1)
        return self._in[2]
