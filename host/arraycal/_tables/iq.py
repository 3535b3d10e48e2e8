"""A receiver's raw samples: SigMF, .npy, WAV or a bare file. They are read a piece at a time."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraycal._tables.arrays import NPY_MARK
from arraycal._tables.text import MAX_FILE_BYTES, read_pieces
from arraycal._values.errors import InputError
from arraycal._values.types import Floats, Ints

_SIGMF = re.compile(r"\.sigmf(-meta|-data|-collection|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_DATATYPE = re.compile(r"[cr](?:(?:f32|f64|[iu]16|[iu]32)_[lb]e|[iu]8)")
# What rtl_sdr, hackrf_transfer, GNU Radio, UHD and numpy call SigMF's datatypes.
_FORMATS = {
    "cu8": "cu8",
    **dict.fromkeys(("ci8", "cs8", "sc8"), "ci8"),
    **dict.fromkeys(("ci16", "cs16", "sc16"), "ci16_le"),
    **dict.fromkeys(("cf32", "fc32", "cfile", "complex64"), "cf32_le"),
    **dict.fromkeys(("cf64", "fc64", "complex128"), "cf64_le"),
}
_UNTYPED = (".iq", ".raw", ".bin")
_GQRX = re.compile(r"gqrx_\d+_\d+_(?P<centre>\d+)_(?P<rate>\d+)_fc\.raw")
_GIVE_FORMAT = "Give [--iq-format]: cu8 for rtl_sdr, ci8 for hackrf_transfer, ci16 or cf32"


@dataclass(frozen=True, eq=False)
class Samples:
    """Samples in captures, each with its first sample, its time and its centre frequency.

    `centre_hz` is 0 where the file does not give it.
    """

    count: int
    rate_hz: float
    is_complex: bool
    is_integer: bool
    first: Ints
    time_s: Floats
    centre_hz: Floats
    start: datetime | None
    warnings: tuple[str, ...]
    _file: Any

    def read(self, first: int, count: int) -> NDArray[np.complex64] | NDArray[np.float32]:
        """Integers come scaled to ±1."""
        with np.errstate(over="ignore", invalid="ignore"):  # doubles become singles
            samples = self._file.read_samples(first, count)
        return np.ascontiguousarray(samples.reshape(count, -1)[:, 0])

    def capture_of(self, sample: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.first, sample, side="right") - 1, 0)

    def time_of(self, sample: Floats) -> Floats:
        capture = self.capture_of(sample)
        return np.asarray(self.time_s[capture] + (sample - self.first[capture]) / self.rate_hz)


def is_named_as_samples(path: Path) -> bool:
    """Whether a file's name says that it is SigMF or IQ."""
    is_raw = path.suffix[1:].lower() in _FORMATS or _GQRX.fullmatch(path.name)
    return bool(_SIGMF.search(path.name) or is_raw or path.suffix.lower() == ".wav")


def open_samples(path: Path, iq_format: str | None, rate_hz: float | None) -> Samples | None:
    """The samples in a file, or None if it is not of samples. The options are the user's flags."""
    if _SIGMF.search(path.name):
        return _described(_open_sigmf(path), path, iq_format, rate_hz)
    if not path.is_file():  # a pipe can be read only once
        return None
    start = next(read_pieces(path, 4096, math.inf), b"")
    gqrx = _GQRX.fullmatch(path.name)
    with _reading(path):
        if start.startswith(NPY_MARK):
            file = _open_npy(path)
        elif start.startswith((b"RIFF", b"RF64")) and start[8:12] == b"WAVE":
            file = _open_wav(path)
        elif name := iq_format or ("cf32" if gqrx else _FORMATS.get(path.suffix[1:].lower())):
            file = _bare(path, _datatype(name), 0, path.stat().st_size)
        elif path.suffix.lower() in _UNTYPED and not start.isascii():
            raise InputError(f"{path} does not say what kind of samples it holds", _GIVE_FORMAT)
        else:
            return None
    if file is not None and gqrx:
        file.set_global_field("core:sample_rate", int(gqrx["rate"]))
        file.add_capture(0, {"core:frequency": int(gqrx["centre"])})
    return None if file is None else _described(file, path, iq_format, rate_hz)


def samples_of(
    values: NDArray[np.complexfloating[Any, Any]], path: Path, rate_hz: float | None
) -> Samples:
    """Samples that are in memory already."""
    import sigmf

    return _described(sigmf.fromarray(values.astype("<c8")), path, None, rate_hz)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about annotations, chunks and old keys
            yield
    except InputError:
        raise
    except Exception as error:  # sigmf lets through whatever JSON, tar or its own code raises
        raise InputError(
            f"{path} is damaged, or holds no samples ({str(error).partition(chr(10))[0][:120]})",
            "Check that it was saved in full. Bare samples can be read with [--iq-format] and "
            "[--sample-rate-hz]",
        ) from error


def _open_sigmf(path: Path) -> Any:
    import sigmf

    if not path.name.lower().endswith((".sigmf", "-meta", "-data")):
        raise InputError(
            f"{path} is a compressed SigMF archive or a collection, which cannot be streamed",
            "Unpack it if need be, and give the .sigmf-meta file of the recording",
        )
    next(read_pieces(path, 1, math.inf), None)  # says why, if it cannot be read
    meta = path if path.suffix == ".sigmf" else path.with_suffix(".sigmf-meta")
    if not meta.is_file():
        raise InputError(
            f"{path} holds SigMF samples, but {meta.name} is not beside it",
            "Put it there, or rename the samples to .iq and give [--iq-format] and "
            "[--sample-rate-hz]",
        )
    with _reading(path):
        file = sigmf.fromfile(meta, skip_checksum=True)
        if any(capture.get("core:header_bytes") for capture in file.get_captures()[1:]):
            raise InputError(
                f"{path} has headers among its samples", "Export it as a conforming SigMF dataset"
            )
    if file.data_file is None:
        raise InputError(
            f"{path} describes a SigMF recording, but its samples are not beside it",
            f"Put {path.with_suffix('.sigmf-data').name} in the same folder",
        )
    return file


def _open_npy(path: Path) -> Any:
    """A vector of complex numbers. Any other array is a table."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError):
        return None
    if array.dtype.kind != "c" or array.squeeze().ndim != 1:
        return None
    return _bare(path, _datatype_of(array.real.dtype, "c"), array.offset, array.nbytes)


def _open_wav(path: Path) -> Any:
    """Two channels are I and Q, as SDR programs save them, and one is a receiver's audio."""
    import scipy.io.wavfile
    import sigmf

    with path.open("rb") as source:
        start = source.read(4096)
    bits_at = start.find(b"fmt ") + 22
    # Samples of three bytes cannot be mapped, so they are read into memory.
    is_packed = start[bits_at : bits_at + 2] == b"\x18\0"
    if is_packed and path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} has 24-bit samples, and is past their limit of {MAX_FILE_BYTES >> 20} MiB",
            "Convert it to 16 or 32 bits, which may be of any size",
        )
    rate_hz, array = scipy.io.wavfile.read(path, mmap=not is_packed)
    kind = {(): "r", (2,): "c"}.get(array.shape[1:])
    if kind is None:
        raise ValueError("a WAV file must have one channel or two")
    datatype = _datatype_of(array.dtype, kind)
    if isinstance(array, np.memmap):
        file = _bare(path, datatype, array.offset, array.nbytes)
    else:
        file = sigmf.SigMFFile(global_info={"core:datatype": datatype})
        file.set_data_file(data_buffer=io.BytesIO(array.tobytes()), skip_checksum=True)
    file.set_global_field("core:sample_rate", rate_hz)
    return file


def _bare(path: Path, datatype: str, offset: int, size_bytes: int) -> Any:
    import sigmf

    file = sigmf.SigMFFile(global_info={"core:datatype": datatype})
    whole_bytes = size_bytes - size_bytes % file.get_sample_size()
    file.set_data_file(path, skip_checksum=True, offset=offset, size_bytes=whole_bytes)
    return file


def _datatype(name: str) -> str:
    datatype = _FORMATS.get(name.lower(), name.lower())
    for each in (datatype, datatype + "_le"):
        if _DATATYPE.fullmatch(each):
            return each
    raise InputError(f"'{name}' is not a format of samples", _GIVE_FORMAT)


def _datatype_of(part: np.dtype[Any], kind: str) -> str:
    order = {"<": "_le", ">": "_be", "|": ""}[part.str[0]]
    return f"{kind}{part.kind}{8 * part.itemsize}{order}"


def _described(file: Any, path: Path, iq_format: str | None, given_hz: float | None) -> Samples:
    with _reading(path):
        datatype = file.get_global_field("core:datatype")
        stated_hz = float(file.get_global_field("core:sample_rate") or 0)
        if iq_format and _datatype(iq_format) != datatype:
            raise InputError(f"{path} says that it holds {datatype}", "Leave out [--iq-format]")
        if given_hz and stated_hz and not math.isclose(given_hz, stated_hz, rel_tol=0.01):
            raise InputError(
                f"{path} says that it has {stated_hz:,g} samples a second",
                "Leave out [--sample-rate-hz], or correct the file",
            )
        if not 0 < (rate_hz := given_hz or stated_hz) < math.inf:
            raise InputError(f"{path} does not say its sample rate", "Give [--sample-rate-hz]")
        captures = file.get_captures() or [{}]
        offset = file.get_global_field("core:offset", 0)
        first = np.array([each.get("core:sample_start", offset) - offset for each in captures])
        time_s, start = _capture_times(captures, first, rate_hz)
        centre_hz = np.array([float(each.get("core:frequency", "nan")) for each in captures])
    known = np.maximum.accumulate(np.where(np.isnan(centre_hz), 0, np.arange(len(captures))))
    several = f"{path.name} has {file.num_channels} channels, and only the first was read."
    return Samples(
        count=int(file.sample_count),
        rate_hz=rate_hz,
        is_complex=datatype.startswith("c"),
        is_integer="f" not in datatype,
        first=first,
        time_s=time_s,
        centre_hz=np.nan_to_num(centre_hz[known]),
        start=start,
        warnings=(several,) * (file.num_channels > 1),
        _file=file,
    )


def _capture_times(
    captures: list[dict[str, Any]], first: Ints, rate_hz: float
) -> tuple[Floats, datetime | None]:
    """A receiver that dropped samples starts a new capture, and says how far it has come."""
    stamps = [each.get("core:datetime") for each in captures]
    moments = [datetime.fromisoformat(stamp) for stamp in stamps if stamp]
    # SigMF says that an omitted global index equals the capture's first sample.
    counts = [c.get("core:global_index", c.get("core:sample_start", 0)) for c in captures]
    counted = sum("core:global_index" in each for each in captures)
    if counted == len(captures) or (counted and len(moments) < len(captures)):
        time_s = np.array(counts) / rate_hz
    elif len(moments) == len(captures):
        time_s = np.array([(moment - moments[0]).total_seconds() for moment in moments])
    else:
        time_s = first / rate_hz
    # Stamps are coarser than samples, and time cannot run backward.
    lost_s = np.maximum(np.diff(time_s) - np.diff(first) / rate_hz, 0)
    time_s = (first - first[0]) / rate_hz + np.append(0, np.cumsum(lost_s))
    return time_s, moments[0] if stamps[0] else None
