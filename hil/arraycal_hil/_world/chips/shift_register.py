"""A chain of latched 8-bit shift registers that drives parallel-control shifters."""

from arraycal_hil._world.chips import Output


class ShiftRegisterModel:
    """`count` shifters take consecutive outputs, low bit first, from the head of the chain."""

    def __init__(self, count: int, bits: int) -> None:
        self.bits = bits
        self.registers = -(-count * bits // 8)
        self._stages = 0  # bit n is the stage behind output n
        self._level = 0
        self.outputs = [Output(0)] * count

    def set_pin(self, level: int) -> None:
        rises, self._level = level > self._level, level
        if rises:
            self.outputs = [
                Output((self._stages >> (channel * self.bits)) % (1 << self.bits))
                for channel in range(len(self.outputs))
            ]

    def transfer(self, data: bytes) -> bytes:
        shifted = self._stages << (8 * len(data)) | int.from_bytes(data)
        fallen_off, self._stages = divmod(shifted, 1 << (8 * self.registers))
        return fallen_off.to_bytes(len(data))
