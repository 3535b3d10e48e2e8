"""The files that Analog Devices' Phaser scripts read: three lists of floats and a float, pickled.

They are only ever written. One that was there is kept as bytes, and is never unpickled.
"""

import itertools
import os
import pickle
from collections.abc import Sequence
from pathlib import Path

from arraycal._tables.write import write_atomic
from arraycal._values.errors import InputError

NAMES = ("phase_cal_val.pkl", "gain_cal_val.pkl", "channel_cal_val.pkl", "hb100_freq_val.pkl")

_STATES, _TOP_CODE = 128, 127
_PROTOCOL = 4  # which Python has read since 3.4


def save_phaser_files(
    folder: Path,
    states: Sequence[int],
    trims: Sequence[int],
    channel_db: Sequence[int],
    tone_hz: float,
) -> list[Path]:
    """Returns the new names of any earlier files, which share a number as they belong together."""
    # Whole states, because the chip's driver does not round to the nearest near 360 degrees.
    steps = [(state - states[0] + _STATES // 2) % _STATES - _STATES // 2 for state in states]
    phases_deg = [360 / _STATES * step for step in steps]
    # The scripts truncate the product of a ratio and a code, so each aims at the middle of its own.
    ratios = [min((_TOP_CODE - trim + 0.5) / _TOP_CODE, 1) for trim in trims]
    lists = [[float(value) for value in each] for each in (phases_deg, ratios, channel_db)]
    contents = {
        folder / name: pickle.dumps(value, _PROTOCOL)
        for name, value in zip(NAMES, (*lists, float(tone_hz)), strict=True)
    }
    earlier = {path: _bytes_of(path) for path in contents if path.exists()}
    if earlier == contents:
        return []
    number = next(
        n for n in itertools.count(1) if not any(os.path.lexists(_kept(p, n)) for p in contents)
    )
    for path, content in earlier.items():
        write_atomic(_kept(path, number), content)
    for path, content in contents.items():
        write_atomic(path, content)
    return [_kept(path, number) for path in earlier]


def _kept(path: Path, number: int) -> Path:
    return path.with_name(f"{path.name}.{number}.bak")


def _bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot keep a copy of {path}: {error.strerror}", "Move it out of the way"
        ) from error
