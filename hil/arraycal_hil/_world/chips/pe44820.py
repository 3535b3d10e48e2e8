"""The PE44820's serial port."""

from arraycal_hil._world.chips import Output

_WORD_BITS = 13


class Pe44820Model:
    bits = 8

    def __init__(self, address: int) -> None:
        self._address = address
        self._arrived = "0" * _WORD_BITS  # oldest first
        self._level = 0
        self.outputs = [Output(0)]

    def set_pin(self, level: int) -> None:
        rises, self._level = level > self._level, level
        data, opt, address = self._arrived[:8], self._arrived[8], self._arrived[9:]
        if rises and int(address[::-1], 2) == self._address:
            # An OPT bit that does not follow the 90° bit moves the phase by about a step.
            self.outputs = [Output((int(data[::-1], 2) + int(opt) - int(data[6])) % 256)]

    def transfer(self, data: bytes) -> None:
        self._arrived = (self._arrived + "".join(f"{byte:08b}" for byte in data))[-_WORD_BITS:]
