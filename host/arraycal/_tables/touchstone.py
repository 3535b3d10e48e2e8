"""Touchstone files, through scikit-rf's text parser. `skrf.Network(path)` would try to unpickle.

The parser is given cleaned text, because it takes some plain comments for data, expects the
options in one order, and scales version 1 admittances as if they were impedances.
"""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from arraycal._tables.columns import Column
from arraycal._tables.frequencies import SAME_FREQUENCY
from arraycal._tables.table import Table
from arraycal._tables.text import as_utf8, read_bytes
from arraycal._values.errors import InputError, check_range, missing_extra
from arraycal._values.readings import checked_frequencies
from arraycal._values.types import Complexes, Floats

MAX_TOUCHSTONE_BYTES = 32 << 20
USUAL_OHM = 50.0
FILE_NAMES = ("file", "filename", "file name", "path", "ファイル", "datei")

_REMEDY = "Export it again from the analyser as Touchstone (.s1p or .s2p)"
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
# Field solvers give the reference impedance at each frequency in a comment.
_PORT_IMPEDANCE = re.compile(r"!\s*port impedance((\s*[-+.,\de]+){2})[-+.,\de\s]*$")
_NOISE_COLUMNS = 5
_LARGEST = 1e9
_MOST_POINTS = 1 << 24


class _Lines(io.StringIO):
    """Text that fails when read past its end, where the parser would wait for ever."""

    name = ""
    _ended = False

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        line = super().readline(size)
        if self._ended and not line:
            raise ValueError("it ends too soon")
        self._ended = not line
        return line


def read_network(path: Path) -> tuple[Floats, Complexes, float]:
    """The frequencies in Hz, the S-matrix at each, and their one real reference impedance."""
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise missing_extra("Reading a Touchstone file", "antenna") from error

    text = as_utf8(read_bytes(path, MAX_TOUCHSTONE_BYTES), path).decode()
    if not text.strip():
        raise InputError(f"{path} is empty", _REMEDY)
    lines, scale_ohm = _cleaned(text, path)
    stream = _Lines("\n".join([*lines, "!"]))
    stream.name = "cleaned" + _suffix(lines, path)
    try:
        with np.errstate(all="ignore"):
            parsed = Touchstone(stream)
            _check_whole(parsed)
            s, reference_ohm = _real_reference(parsed)
    except (ValueError, LookupError, TypeError, ArithmeticError, MemoryError) as error:
        shape = isinstance(error, ValueError) and "shape" in str(error)
        reason = "its rows do not all have the right count of numbers" if shape else error
        raise InputError(f"{path} is not valid Touchstone: {reason}", _REMEDY) from error
    return parsed.f, s, reference_ohm * scale_ohm


def touchstone_column(table: Table) -> Column | None:
    """The column that names a Touchstone file at each row, if there is one."""
    for column in table.columns:
        if column.mentions(*FILE_NAMES, "touchstone", "trace") or is_touchstone(f".{column.name}"):
            names = list(filter(None, table.text(column)))
            if names and 2 * sum(map(is_touchstone, names)) > len(names):
                return column
    return None


def is_touchstone(name: str) -> bool:
    return re.search(r"\.(s\d\d?p|ts)$", name, re.IGNORECASE) is not None


def read_traces(paths: Sequence[Path], parameter: str | None) -> tuple[Floats, Complexes]:
    """The frequencies that all the files share, and `parameter` in each: files × frequencies.

    By default that is S21, or S11 of a one-port.
    """
    ports = re.fullmatch(r"s?([1-9])[,_]?([1-9])", (parameter or "s21").strip(), re.IGNORECASE)
    if ports is None:
        raise InputError(f"'{parameter}' is not an S-parameter", "Give [--s-parameter] such as S21")
    band_hz, traces, port_counts = np.zeros(0), list[Complexes](), set()
    for path in paths:
        frequency_hz, s, _ = read_network(path)
        port_counts.add(s.shape[1])
        to, source = (
            (0, 0) if (s.shape[1], parameter) == (1, None) else (int(n) - 1 for n in ports.groups())
        )
        if max(to, source) >= s.shape[1] or len(port_counts) > 1:
            raise InputError(
                f"{path} holds a {s.shape[1]}-port",
                "Give files of one kind, and an [--s-parameter] that they have",
            )
        if not np.all(np.abs(s[:, to, source]) < _LARGEST):
            raise InputError(f"{path} has a number that is missing or impossible", _REMEDY)
        if not traces:
            band_hz = checked_frequencies(frequency_hz)
            check_range("The number of points in all", len(paths) * len(band_hz), 1, _MOST_POINTS)
        if frequency_hz.shape != band_hz.shape or not np.allclose(
            frequency_hz, band_hz, SAME_FREQUENCY, 0
        ):
            raise InputError(
                f"{path} is not at the frequencies of {paths[0].name}",
                "Measure every file at the same frequencies",
            )
        traces.append(s[:, to, source].copy())
    order = np.argsort(band_hz)
    return band_hz[order], np.array(traces)[:, order]


def _cleaned(text: str, path: Path) -> tuple[list[str], float]:
    """The lines for the parser, and the resistance by which they were normalised."""
    lines: list[str] = []
    options: list[str] = []
    scale_ohm = 1.0
    for number, whole in enumerate(re.split(r"\r*\n|\r", text.lower().replace("−", "-")), 1):
        line = " ".join(whole.partition("!")[0].split())
        if line.startswith("#"):
            if options:
                continue  # the specification says that only the first counts
            options = _options(_with_points(line[1:]), path)
            if options[1] != "s" and not _is_version_2(lines):
                scale_ohm = _resistance(options[4], path)
                options[4:] = ["1"]
            lines.append("# " + " ".join(options))
        elif line.startswith("["):
            lines.append(_with_points(line.replace("]", "] ")))
        elif line:
            lines.append(_numbers(line, number, path))
        elif _PORT_IMPEDANCE.match(whole.strip()):
            lines.append("! port impedance " + _with_points(whole.partition("impedance")[2]))
    if not options:
        raise InputError(f"{path} has no option line, such as '# GHz S RI R 50'", _REMEDY)
    return lines, scale_ohm


def _with_points(line: str) -> str:
    """Commas are decimal marks, unless the line has points too; then they separate numbers."""
    return line.replace(",", " " if "." in line else ".").replace(";", " ")


def _numbers(line: str, number: int, path: Path) -> str:
    cleaned = _with_points(line)
    try:
        for word in cleaned.split():
            float(word)
    except ValueError:
        raise InputError(
            f"Line {number} of {path} is not Touchstone data: '{line[:40]}'",
            f"If it is a comment, start it with '!'. Otherwise, {_REMEDY[0].lower()}{_REMEDY[1:]}",
        ) from None
    return cleaned


def _options(line: str, path: Path) -> list[str]:
    """Unit, parameter, format, 'r' and resistances: in that order, with defaults filled in."""
    words = line.split()
    chosen = [next((word for word in words if word in kind), kind[0]) for kind in _OPTIONS]
    rest = [word for word in words if word not in chosen] or ["r", "50"]
    if rest[0] != "r" or len(rest) < 2:
        raise InputError(
            f"The option line of {path} has '{rest[0][:20]}' out of place",
            "Write it like '# GHz S RI R 50'",
        )
    return chosen + rest


def _resistance(word: str, path: Path) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"The reference '{word}' of {path} is not a resistance", _REMEDY) from None


def _is_version_2(lines: list[str]) -> bool:
    return any(line.startswith("[version]") for line in lines[:2])


def _suffix(lines: list[str], path: Path) -> str:
    """Version 1 gives its count of ports only by the length of its rows, or by its name.

    The rows come first: named .s2p, every three rows of a one-port would pass for one frequency.
    """
    if _is_version_2(lines):
        return ".ts"
    lengths = {len(line.split()) for line in lines if not line.startswith(("#", "!"))}
    if lengths - {_NOISE_COLUMNS} == {9}:
        return ".s2p"
    named = re.fullmatch(r"\.[syz]\d\d?p", path.suffix.lower())
    return path.suffix if named and lengths != {3} else ".s1p"


def _check_whole(parsed: Any) -> None:
    """Catch what the parser would drop or misplace without a word."""
    if not len(parsed.f):
        raise ValueError("it holds no data")
    if parsed.frequency_nb not in (None, len(parsed.f)):
        raise ValueError(f"it declares {parsed.frequency_nb} frequencies and has {len(parsed.f)}")
    if parsed.noise is not None and parsed.noise.shape[1] != _NOISE_COLUMNS:
        raise ValueError("its frequencies do not rise")
    if parsed.s_flat.shape[1] < parsed.rank or parsed.z0.shape != parsed.s.shape[:2]:
        raise ValueError("its rows or port impedances do not match its count of ports")
    if not np.all(parsed.z0.real > 0):
        raise ValueError("its reference impedance is not above 0")


def _real_reference(parsed: Any) -> tuple[Any, float]:
    from skrf.network import renormalize_s

    first = complex(parsed.z0[0, 0])
    if not first.imag and np.all(parsed.z0 == first):
        return parsed.s, first.real
    return renormalize_s(parsed.s, parsed.z0, USUAL_OHM, parsed.s_def or "power"), USUAL_OHM
