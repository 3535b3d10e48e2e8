"""The variables of a .npy, .npz or MATLAB .mat file. Nothing is ever unpickled."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from arraycal._tables.text import MAX_FILE_BYTES
from arraycal._values.errors import InputError

Variables: TypeAlias = dict[str, NDArray[Any]]

NPY_MARK = b"\x93NUMPY"
# The types of element in "MAT-File Format", table 1-1.
_MATRIX, _COMPRESSED, _PLAIN = 14, 15, (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_ARRAYS, _SPARSE, _COMPLEX = range(4, 16), 5, 0x800  # classes, and a flag
_SAVE_AS_V7 = "In MATLAB or Octave, load it and save it again with save('log.mat', '-v7')"


def holds_arrays(start: bytes, path: Path) -> bool:
    """Whether a file that begins with `start` is numpy's, MATLAB's or Octave's."""
    if start.startswith(b"PK\x03\x04"):
        name_ends = 30 + int.from_bytes(start[26:28], "little")  # of the first member
        return start[30:name_ends].endswith(b".npy")
    if path.suffix.lower() == ".mat" and b"\0\0" in start[:20]:  # version 4 has no mark
        return True
    return start.startswith((NPY_MARK, b"# Created by Octave", b"Octave-1")) or (
        start.startswith(b"MATLAB") and b"MAT-file" in start[:32]
    )


def read_variables(data: bytes, path: Path) -> Variables:
    """Numbers, times and text by name, with no axis of length 1. A struct gives its fields."""
    try:
        with warnings.catch_warnings(action="ignore"):
            is_numpy = data.startswith((NPY_MARK, b"PK"))
            stored = _from_numpy(data, path) if is_numpy else _from_matlab(data, path)
            found = [leaf for name, value in stored.items() for leaf in _leaves(name, value)]
    except InputError:
        raise
    except Exception as error:  # both libraries let through whatever their parsers raise
        raise InputError(
            f"{path} is damaged, or was cut short",
            "Save it again with numpy.savez, or with MATLAB's save('log.mat', '-v7')",
        ) from error
    if not any(value.ndim for _, value in found):
        raise InputError(
            f"{path} holds no array of numbers that can be read outside its own program",
            "Save plain arrays; write a MATLAB table with writetable(T, 'log.csv')",
        )
    names = [name.rpartition(".")[2] for name, _ in found]
    return {
        short if names.count(short) == 1 else name: value
        for short, (name, value) in zip(names, found, strict=True)
    }


def _from_numpy(data: bytes, path: Path) -> Mapping[str, object]:
    if data.startswith(NPY_MARK):
        return {"": _npy(data, path)}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), path)
        names = (name for name in archive.namelist() if name.endswith(".npy"))
        members = {name.removesuffix(".npy"): archive.read(name) for name in names}
    # Notes on the set-up are often saved beside the readings, as a dictionary.
    plain = {name: npy for name, npy in members.items() if not _is_pickled(npy)}
    return {name: _npy(npy, path) for name, npy in (plain or members).items()}


def _is_pickled(npy: bytes) -> bool:
    return b"'|O'" in npy.partition(b"}")[0]


def _npy(npy: bytes, path: Path) -> object:
    if _is_pickled(npy):
        raise InputError(
            f"{path} holds pickled Python objects, which could run code and are never opened",
            "Save plain arrays, as in numpy.savez('log.npz', states=states, power_dbm=powers)",
        )
    return np.load(io.BytesIO(npy), allow_pickle=False)


def _from_matlab(data: bytes, path: Path) -> Mapping[str, object]:
    import scipy.io

    if data[512:516] == b"\x89HDF":
        return _from_hdf5(data, path)
    if data.startswith((b"# Created by Octave", b"Octave")):
        raise InputError(f"{path} is in Octave's own format, which is not read", _SAVE_AS_V7)
    if data.startswith(b"MATLAB"):
        _walk(memoryview(data)[128:], "<" if data[126:128] == b"IM" else ">", path)
    file: Any = io.BytesIO(data)  # scipy's stubs know only of paths
    stored = scipy.io.loadmat(file, simplify_cells=True)
    return {name: value for name, value in stored.items() if not name.startswith("__")}


def _from_hdf5(data: bytes, path: Path) -> Mapping[str, object]:
    """Version 7.3: its numbers, text and structs. Cells and objects are passed over."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is a MAT-file of version 7.3, which needs h5py",
            "Install it with `pip install 'arraycal[mat]'`, or save the file with '-v7'",
        ) from None
    datasets: dict[str, Any] = {}
    with h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(lambda name, item: datasets.update({name: item}))  # follows no links
        plain = {
            name.replace("/", "."): item
            for name, item in datasets.items()
            if isinstance(item, h5py.Dataset) and not name.startswith("#")
            # These two would read other files.
            if not (item.external or item.is_virtual) and not item.dtype.hasobject
            if not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs)
            if "MATLAB_sparse" not in item.parent.attrs
        }
        _check_size(sum(item.nbytes for item in plain.values()), path)
        return {name: _as_in_matlab(item) for name, item in plain.items()}


def _as_in_matlab(dataset: Any) -> object:
    values = np.asarray(dataset[()]).T  # MATLAB stores columns first
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
    return values


def _walk(elements: memoryview, order: str, path: Path, is_matrix: bool = False) -> int:
    """The unpacked size of a MAT-file's elements. scipy crashes on a missing or unknown one."""
    at = total = plain = 0
    while at + 8 <= len(elements):
        kind, size = struct.unpack_from(f"{order}II", elements, at)
        kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)  # up to 4 bytes, in the tag
        body = elements[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if len(body) < size:
            raise ValueError("an element is cut short")
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, MAX_FILE_BYTES + 1))
            _check_size(len(body), path)
        elif kind not in (*_PLAIN, _MATRIX):
            raise ValueError("an element is of no known type")
        total += len(body) if kind in _PLAIN else _walk(body, order, path, kind == _MATRIX)
        _check_size(total, path)
        plain += kind in _PLAIN
    flags = struct.unpack_from(f"{order}I", elements, 8)[0] if is_matrix and elements else 0
    # After its flags, dimensions and name, an array has its values: more if complex or sparse.
    if flags & 0xFF in _ARRAYS and plain < 4 + bool(flags & _COMPLEX) + 2 * (
        flags & 0xFF == _SPARSE
    ):
        raise ValueError("an array lacks its values")
    return total


def _check_size(size_bytes: int, path: Path) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB",
            "Save only the readings; save IQ samples as .npy or SigMF, which may be of any size",
        )


def _leaves(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {key: [each.get(key) for each in value] for key in value[0]}  # a struct array
    if type(value).__name__.startswith("Matlab"):  # a table, a string or another object
        return
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _leaves(f"{name}.{key}", field)
        return
    try:
        array = np.asarray(value)
        array = np.squeeze(array.tolist() if array.dtype == object else array)  # a cell array
    except ValueError:  # its cells differ in size
        return
    if array.size and array.dtype.kind in "biufcSUM":
        yield name, array
