"""A satellite's two-line elements, with or without a line for its name."""

import re
from pathlib import Path

from arraycal._tables.text import as_utf8, read_bytes
from arraycal._values.errors import InputError
from arraycal._values.orbit import Tle

_MOST_BYTES = 1 << 22
_LENGTH = 69
_NUMBER, _ANGLE = r"[\dA-Z ][\d ]{3}\d", r"[\d ]{3}\.\d{4}"
_EXPONENTIAL = r"[ +-][\d ]{5}[ +-]\d"
_FORMS = (
    re.compile(
        rf"1 {_NUMBER}. .{{8}} \d\d[\d ]{{3}}\.\d{{8}} [ +0-]\.\d{{8}} {_EXPONENTIAL} "
        rf"{_EXPONENTIAL} [\d ] [\d ]{{4}}\d",
        re.ASCII,
    ),
    re.compile(
        rf"2 {_NUMBER} {_ANGLE} {_ANGLE} \d{{7}} {_ANGLE} {_ANGLE} [\d ]\d\.\d{{8}}[\d ]{{5}}\d",
        re.ASCII,
    ),
)
_AS_PUBLISHED = f"Copy the two lines as they were published: {_LENGTH} characters each, spaces too"


def read_tle(path: Path) -> Tle:
    """The one set of elements in a file."""
    text = as_utf8(read_bytes(path, _MOST_BYTES), path).decode(errors="replace")
    lines = [line.strip() for line in text.replace("\xa0", " ").splitlines()]
    pairs = [line for line in lines if re.match(r"[12]\s+\w{1,6}\s.*\.\d", line)]
    if len(pairs) < 2:
        raise InputError(f"{path} does not hold the two lines of a TLE", _AS_PUBLISHED)
    if len(set(pairs)) > 2:
        raise InputError(
            f"{path} holds {len(pairs) // 2:,} TLEs, or parts of several",
            "Give a file with only this satellite's, from near the time of the run",
        )
    for number, (line, form) in enumerate(zip(pairs, _FORMS, strict=False), 1):
        if not form.fullmatch(line) or line[2:7] != pairs[0][2:7]:
            raise InputError(f"Line {number} of the TLE in {path} is out of form", _AS_PUBLISHED)
        if sum(int(c) if c.isdigit() else c == "-" for c in line[:-1]) % 10 != int(line[-1]):
            raise InputError(
                f"Line {number} of the TLE in {path} fails its checksum", _AS_PUBLISHED
            )
    return Tle(str(path), *pairs[:2])
