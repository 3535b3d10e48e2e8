"""A Raspberry Pi Pico with an ADAR1000 and an AD8318. It runs on the board as main.py.

Edit LINK and the `build_` functions to match your wiring. It has not been tried on hardware.
"""

# ruff: noqa: E402

import os
import time

import machine
import micropython

LINK = "usb"  # or "uart"
REPL_PIN = 22  # ground it at power-up to get the REPL instead of the controller
REPL_FILE = "arraycal-repl"  # while this exists, the next boot stops at the REPL
SOURCE_PIN = 20  # high while the calibration source should be on
WATCHDOG_MS = 5000
HOLD = False  # True runs the application `scan`, and lets `arraycal hold` keep 8 or more elements
SCAN_PIN = 21  # ground it to scan the beam; otherwise a host can calibrate the array
STILL_PIN = 15  # ground it while the array must not be disturbed
DWELL_MS = 2000  # on each beam. Holding needs 32 readings on a beam to learn anything from it

if LINK == "usb":
    micropython.kbd_intr(-1)  # before the slow imports: a host may be sending 0x03 bytes already

from arraycal_controller import Controller, FileStorage
from arraycal_controller.drivers.adar1000 import Adar1000
from arraycal_controller.drivers.adc import AdcDetector, log_detector
from arraycal_controller.drivers.usb import UsbStream
from arraycal_controller.selftest import SelfTest

if HOLD:  # only then, as the module takes memory
    from arraycal_controller.hold import Hold


def build_shifters() -> Adar1000:
    sck, mosi, miso = machine.Pin(18), machine.Pin(19), machine.Pin(16)
    spi = machine.SPI(0, baudrate=2_000_000, polarity=0, phase=0, sck=sck, mosi=mosi, miso=miso)
    select = machine.Pin(17, machine.Pin.OUT, value=1)
    return Adar1000(
        spi,
        chips=[(select, 0)],  # (chip select, address) for each chip
        channels=[0, 1, 2, 3],  # for each element, its channel; the second chip has 4 to 7
        transmit=False,
    )


def build_detector() -> AdcDetector:
    # Typical figures. Measure the slope at your frequency: it scales every amplitude.
    return log_detector(
        machine.ADC(machine.Pin(26)),
        slope_uv_per_db=-25_000,
        intercept_mdbm=20_000,
        min_mv=550,
        max_mv=2000,
    )


def switch_source(on: bool) -> None:
    """Called before and after each run. If the source must warm up, sleep here, within reason."""
    machine.Pin(SOURCE_PIN, machine.Pin.OUT, value=on)


def build_stream() -> "UsbStream | machine.UART":
    if LINK == "usb":
        return UsbStream()
    if LINK != "uart":
        raise ValueError('set LINK to "usb" or "uart"')
    tx, rx = machine.Pin(0), machine.Pin(1)
    return machine.UART(0, baudrate=115_200, tx=tx, rx=rx, txbuf=512, rxbuf=512, timeout=0)


class Watchdog:
    """Starts at the first feed, so that a mistake above leaves its traceback and no boot loop."""

    def __init__(self) -> None:
        self._timer: machine.WDT | None = None

    def feed(self) -> None:
        if self._timer is None:
            self._timer = machine.WDT(timeout=WATCHDOG_MS)
        self._timer.feed()


def wants_repl() -> bool:
    if REPL_FILE in os.listdir():
        os.remove(REPL_FILE)
        return True
    jumper = machine.Pin(REPL_PIN, machine.Pin.IN, machine.Pin.PULL_UP)
    time.sleep_ms(1)
    return not jumper.value()


def scan(controller: Controller, hold: "Hold", elements: int) -> None:
    """An application that steers a line of elements from side to side. Holding corrects each beam.

    Put in `broadside` the states that `arraycal correct` gave at the factory. They must not have
    later drift taken out, because the controller adds that correction.
    """
    broadside, states = bytes(elements), bytearray(elements)
    scan_pin = machine.Pin(SCAN_PIN, machine.Pin.IN, machine.Pin.PULL_UP)
    still_pin = machine.Pin(STILL_PIN, machine.Pin.IN, machine.Pin.PULL_UP)
    beam, steered_ms = 0, time.ticks_ms()
    while True:
        hold.keep_still(not still_pin.value())
        if (
            not scan_pin.value()
            and not 0 <= time.ticks_diff(time.ticks_ms(), steered_ms) < DWELL_MS
        ):
            beam, steered_ms = (beam + 1) % 9, time.ticks_ms()
            for element in range(elements):  # up to 32 of the ADAR1000's 128 states an element
                states[element] = (broadside[element] + 8 * (beam - 4) * element) % 128
            hold.command(states)
        controller.poll()


def main() -> None:
    shifters, hold = build_shifters(), Hold() if HOLD else None
    controller = Controller(
        shifters,
        build_detector(),
        build_stream(),
        time,
        watchdog=Watchdog(),
        storage=FileStorage(),
        switch_source=switch_source,
        # Optional: without the self-test and its import, the board has more memory.
        modules=[SelfTest(), hold] if hold else [SelfTest()],
    )
    try:
        if hold:
            scan(controller, hold, shifters.elements)
        else:
            controller.serve()
    except KeyboardInterrupt:
        # Only a reset stops the watchdog, which would cut the REPL short.
        open(REPL_FILE, "wb").close()
        machine.reset()


if not wants_repl():
    main()
