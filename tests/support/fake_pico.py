"""Runs a board file on a real MicroPython, with a `machine` whose pins lead to a simulated world.

Arguments: the board file, the descriptors to and from the world, and the REPL pin's level. The
link is standard input and output, whether it stands for USB or for the UART. What happens to the
watchdog and the Ctrl-C setting is logged on standard error. A file `groundN` grounds pin N.
"""

import os
import sys

from arraycal_controller.drivers.usb import UsbStream

board_file, to_world, from_world, jumper = sys.argv[1:]
requests, answers = open(int(to_world), "wb"), open(int(from_world), "rb")  # noqa: SIM115
READ, TRANSFER, PIN = 0, 2, 3


def tell(*message):
    requests.write(bytes((len(message),) + message))  # noqa: RUF005


def log(*words):
    print(*words, file=sys.stderr)


class Pin:
    IN, OUT, PULL_UP = range(3)

    def __init__(self, number, mode=IN, pull=None, value=None):
        self.number, self.mode, self.pull = number, mode, pull
        if number == 20:
            log("source", int(value))

    def __call__(self, level):
        assert (self.number, self.mode) == (17, Pin.OUT)
        tell(PIN, 0, 0, level)

    def value(self):
        assert self.pull == Pin.PULL_UP
        if self.number != 22:
            return int("ground%d" % self.number not in os.listdir())  # noqa: UP031
        return int(jumper)


class SPI:
    def __init__(self, bus, *, baudrate, polarity, phase, sck, mosi, miso):
        assert (bus, polarity, phase) == (0, 0, 0)
        assert (sck.number, mosi.number, miso.number) == (18, 19, 16)

    def write_readinto(self, out, into):
        tell(TRANSFER, *out)
        answers.readinto(into)


class ADC:
    def __init__(self, pin):
        assert pin.number == 26

    def read_u16(self):
        tell(READ)
        return int.from_bytes(answers.read(3), "big")


class UART(UsbStream):
    def __init__(self, bus, *, baudrate, tx, rx, txbuf, rxbuf, timeout):
        assert (bus, tx.number, rx.number, timeout) == (0, 0, 1, 0)
        log("uart")
        super().__init__()
        self.waiting = False

    def any(self):
        self.waiting = bool(self._readable.poll(0))
        return self.waiting

    def readinto(self, buffer):
        assert self.waiting  # on a Pico, to read an empty UART takes a millisecond
        return super().readinto(buffer)


class WDT:
    def __init__(self, *, timeout):
        assert timeout <= 8388  # the most that an RP2040 takes
        self.feeds = 0

    def feed(self):
        self.feeds += 1
        if self.feeds == 2:
            log("fed")


class Machine:
    Pin, SPI, ADC, UART, WDT = Pin, SPI, ADC, UART, WDT

    def unique_id(self):
        return b"\xe6\x61\x00\x2a"

    def reset(self):
        log("reset")
        sys.exit()


class MicroPython:
    def kbd_intr(self, character):
        log("kbd_intr", character)


sys.modules["machine"], sys.modules["micropython"] = Machine(), MicroPython()
with open(board_file) as file:
    exec(file.read(), {"__name__": "__main__"})
log("repl")
