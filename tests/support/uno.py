"""An Arduino sketch, compiled by Debian's AVR toolchain and run under simavr before an array."""

import contextlib
import os
import select
import shutil
import socket
import struct
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

from support.runtimes import is_ci

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores/arduino"
# The parts of the core that a sketch with a serial port, pins and the converter needs.
CORE_FILES = (
    "main.cpp abi.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp hooks.c wiring.c "
    "wiring_analog.c wiring_digital.c wiring_shift.c"
)
AVR_GCC = (
    "avr-gcc -mmcu=atmega328p -DF_CPU=16000000L -DARDUINO=10807 -Os -ffunction-sections "
    f"-fdata-sections -I{CORE} -I{ARDUINO}/variants/standard"
)
CPP = "-x c++ -std=gnu++11 -fno-exceptions -fno-threadsafe-statics"


def build(sketch, folder):
    """The sketch's ELF file and the program that runs it. Without the tools, skip; in CI, fail."""
    has_tools = shutil.which("avr-gcc") and shutil.which("cc") and CORE.is_dir()
    if not (has_tools and Path("/usr/include/simavr").is_dir()):
        missing = "this needs Debian's arduino-core-avr, libsimavr-dev, libelf-dev and gcc"
        (pytest.fail if is_ci() else pytest.skip)(missing)

    def run(command, *files):
        subprocess.run([*command.split(), *files], cwd=folder, check=True)

    sources = [CORE / name for name in CORE_FILES.split()]
    run(f"{AVR_GCC} -c", *(each for each in sources if each.suffix == ".c"))
    run(f"{AVR_GCC} -c {CPP}", *(each for each in sources if each.suffix == ".cpp"))
    run(f"{AVR_GCC} -c {CPP} -Wall -Wextra -Werror -include Arduino.h", sketch)
    run(f"{AVR_GCC} -Wl,--gc-sections -o sketch.elf", *sorted(folder.glob("*.o")))
    run("cc -O2 -o uno", Path(__file__).with_suffix(".c"), "-lsimavr")
    return folder / "uno", folder / "sketch.elf"


@contextlib.contextmanager
def running(program, elf, world):
    """Yields the Uno's serial device. Its registers set `world`, and an AD8318 reads that."""
    import tty

    def serve():
        while stages := bench.recv(8):
            world.states[:] = np.frombuffer(stages, np.uint8) % world.tables.shape[1]
            power_dbm = world.power_dbm(world.states[None])[0]
            bench.sendall(struct.pack("H", round(np.clip(25 * (20 - power_dbm), 500, 2100))))

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    bench, pins = socket.socketpair()
    command = [program, elf, str(pins.fileno())]
    with bench, subprocess.Popen(command, stdin=ours, stdout=ours, pass_fds=[pins.fileno()]) as uno:
        pins.close()
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            greeting = b""
            while not greeting.endswith(b"READY\r\n"):
                assert select.select([theirs], [], [], 30)[0], f"it sent only {greeting}"
                greeting += os.read(theirs, 64)
            yield os.ttyname(theirs)
        finally:
            uno.kill()
            thread.join()
            os.close(ours)
            os.close(theirs)
