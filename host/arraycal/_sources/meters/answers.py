"""The numbers in an instrument's answer: one value, or a whole trace."""

import re

import numpy as np

from arraycal._tables.columns import known_unit
from arraycal._values.errors import InputError
from arraycal._values.types import Floats

VALUE = re.compile(r"([+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|nan)) *([a-z]*)", re.I)


def numbers_in(answer: str, unit: str) -> Floats | None:
    """None unless the answer is numbers between commas, each in `unit` or with none."""
    # The answers to a compound query such as INIT;*OPC?;FETC? come on one line.
    last = answer.rpartition(";")[2].strip(' "')
    if block := re.match(r"#([1-9])", last):  # some put text in an IEEE 488.2 block too
        last = last[2 + int(block[1]) :]
    numbers = []
    for cell in last.split(","):
        match = VALUE.fullmatch(cell.strip())
        if match is None or (match[2] and not known_unit(match[2])):
            return None
        if known_unit(match[2]) not in ("", known_unit(unit)):
            raise InputError(
                f"The meter answers '{answer[:60]}', which is not in {unit}",
                "Give its unit to [--meter-unit]",
            )
        numbers.append(float(match[1]))
    return np.array(numbers)
