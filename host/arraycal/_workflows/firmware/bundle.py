"""The controller as MicroPython bytecode, and the board file that starts it."""

import codecs
import importlib.util
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from arraycal._tables.write import write_atomic
from arraycal._values.errors import InputError

PACKAGE = "arraycal_controller"
_MAX_BOARD_BYTES = 1 << 18  # more than a Pico has memory to compile


@dataclass(frozen=True)
class Bundle:
    folder: Path
    sizes: dict[str, int]  # in bytes, by path within the folder
    mpy_version: int


def controller_folder() -> Path:
    """The controller's source, which is only read: the host may not import it."""
    spec = importlib.util.find_spec(PACKAGE)
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).parent


def example_board(root: Path) -> bytes:
    return _source_bytes(root / "boards" / "pico.py")


def checked_board(path: Path) -> bytes:
    """A board file as MicroPython needs it. A syntax error shows here, not on a silent board."""
    source = _source_bytes(path)
    _compile(source, str(path))
    return source


def build(root: Path, lib: Path) -> Bundle:
    """Compile the controller's source in `root` into `lib`, and drop an older version's modules."""
    folder = lib / PACKAGE
    names = [path.relative_to(root) for path in sorted(root.rglob("*.py"))]
    compiled = {
        name.with_suffix(".mpy"): _compile((root / name).read_bytes(), name.as_posix())
        for name in names
        if name.parts[0] != "boards"
    }
    for name, code in compiled.items():
        write_atomic(folder / name, code)
    for path in folder.rglob("*.mpy"):
        if path.relative_to(folder) not in compiled:
            path.unlink()
    sizes = {name.as_posix(): len(code) for name, code in compiled.items()}
    return Bundle(folder, sizes, mpy_version=compiled[Path("__init__.mpy")][1])


def _source_bytes(path: Path) -> bytes:
    """Plain UTF-8 with no byte-order mark, however an editor saved the file."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BOARD_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}",
            "Check the path, or leave out [--board] to start from the example",
        ) from error
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeError as error:
        raise InputError(f"{path} is not Unicode text", "Save it as UTF-8") from error
    if not text.strip() or len(data) > _MAX_BOARD_BYTES:
        raise InputError(
            f"{path} is empty, or over {_MAX_BOARD_BYTES >> 10} KB",
            "Give a board file, or remove this one to start from the example",
        )
    return text.replace("\r\n", "\n").encode()


def _compile(source: bytes, name: str) -> bytes:
    import mpy_cross

    with tempfile.TemporaryDirectory() as scratch:
        plain, compiled = Path(scratch, "module.py"), Path(scratch, "module.mpy")
        plain.write_bytes(source)
        process = mpy_cross.run(
            "-s", name, "-o", compiled, plain, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        report = process.communicate()[0].decode(errors="replace").replace(str(plain), name)
        if process.returncode:
            details = " ".join(report.removeprefix("Traceback (most recent call last):").split())
            raise InputError(f"MicroPython cannot compile {name}: {details}", "Correct that line")
        return compiled.read_bytes()
