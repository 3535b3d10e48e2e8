"""MicroPython's raw REPL on standard input and output, enough for the real mpremote.

Run as a script in the folder that stands for the board's flash, with the .mpy version to report.
"""

import contextlib
import errno
import io
import os
import sys
import types
from pathlib import Path

BANNER = b"raw REPL; CTRL-B to exit\r\n>"


def execute(code, names):
    printed, error = io.StringIO(), ""
    try:
        with contextlib.redirect_stdout(printed):
            exec(code.decode(), names)
    except OSError as failure:
        error = f"OSError: [Errno {failure.errno}] {errno.errorcode[failure.errno]}\r\n"
    return f"{printed.getvalue()}\x04{error}\x04>".encode()


def serve():
    code, names = b"", {}
    while byte := os.read(0, 1):
        if byte == b"\x01":
            os.write(1, b"R\x00" if code == b"\x05A" else BANNER)  # it declines raw-paste mode
        elif byte == b"\x04" and code:
            os.write(1, b"OK")
            os.write(1, execute(code, names))
        elif byte == b"\x04":
            os.write(1, b"OK\r\nMPY: soft reboot\r\n" + BANNER)
        code = b"" if byte in b"\x01\x02\x03\x04" else code + byte


if __name__ == "__main__":
    sys.implementation._mpy = int(sys.argv[1])
    sys.modules["machine"] = types.SimpleNamespace(reset=Path("was-reset").touch)
    sys.modules["time"].sleep_ms = lambda _: None
    os.ilistdir = lambda path=".": [(e.name, e.stat().st_mode, 0) for e in os.scandir(path)]
    serve()
