"""`firmware`: compile the controller, and copy it to a board."""

import importlib.util
import os
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from arraycal._tables.write import write_atomic
from arraycal._values.boundary import public
from arraycal._values.errors import missing_extra
from arraycal._workflows.firmware import bundle, mpremote

_RESTARTED = (
    "The board has restarted, so the array holds its stored table. A beam that was only applied is "
    "gone, and so is any timed run."
)


@dataclass(frozen=True, repr=False)
class Firmware:
    """The compiled controller, and the board file that starts it.

    Parameters
    ----------
    bundle
        The folder that holds the compiled modules.
    module_bytes
        The size of each module.
    board_file
        The path of the board file.
    board_file_is_new
        Whether that file was just written, from the example.
    port
        The board's port after the copy, or None if nothing was copied.
    board_file_copied
        False where the bare example would have replaced a board's own main.py.
    backup
        Where the main.py that was replaced is kept.
    warnings
        What was noticed that may matter.
    """

    bundle: Path
    module_bytes: Mapping[str, int]
    board_file: Path
    board_file_is_new: bool
    port: str | None
    board_file_copied: bool
    backup: Path | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        copied = f", copied to {self.port}" if self.port else ""
        return f"<Firmware: {len(self.module_bytes)} modules in {self.bundle}{copied}>"


@public
def firmware(
    port: str | PathLike[str] | None = None,
    *,
    out: str | PathLike[str] = "firmware",
    board: str | PathLike[str] | None = None,
) -> Firmware:
    """Compile the controller for MicroPython. This needs the `micropython` extra.

    Parameters
    ----------
    port
        A board's USB port. The controller and the board file are then copied to the board, which
        restarts: its array holds the stored table, and any timed run is over.
    out
        The folder for the compiled controller.
    board
        Your board file. By default it is main.py in `out`, which starts as an example for a
        Raspberry Pi Pico and is never overwritten.

    Returns
    -------
    Firmware
        What was compiled, and what was copied.

    Examples
    --------
    ::

        firmware("/dev/ttyACM0", board="my_board.py")
    """
    for module in ("mpy_cross", "mpremote") if port else ("mpy_cross",):
        if importlib.util.find_spec(module) is None:
            raise missing_extra("Building the firmware", "micropython")
    source, folder = bundle.controller_folder(), Path(out)
    example = bundle.example_board(source)
    board_file = folder / "main.py" if board is None else Path(board)
    if is_new := board is None and not board_file.exists():
        write_atomic(board_file, example)
    text = bundle.checked_board(board_file)
    built = bundle.build(source, folder / "lib")
    copied = None
    if port:
        copied = mpremote.install(os.fspath(port), built, text, folder, is_example=text == example)
    return Firmware(
        bundle=built.folder,
        module_bytes=built.sizes,
        board_file=board_file,
        board_file_is_new=is_new,
        port=copied.port if copied else None,
        board_file_copied=bool(copied and copied.has_board_file),
        backup=copied.backup if copied else None,
        warnings=(_RESTARTED,) if copied else (),
    )
