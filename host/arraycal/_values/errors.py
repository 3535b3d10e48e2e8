"""The errors that users meet. Each names a cause and a remedy.

A message puts each option in brackets, as in "Give [--bits 5]", so that it can be told in the words
of the command line or of Python: see `flags`.
"""

import math
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from numbers import Integral

from arraycal._values.flags import as_flags, options_in
from arraycal_protocol import ArraycalError as ArraycalError


class HostError(ArraycalError):
    """`cause` and `remedy` name options as flags, until a public function rewords them.

    `marked` has both as they were written, for a message that quotes this one.
    """

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(as_flags(cause), as_flags(remedy))
        self.marked = cause, remedy

    @property
    def options(self) -> list[str]:
        """The flags of the options that it names."""
        return options_in(" ".join(self.marked))


class InputError(HostError, ValueError):
    """The caller's argument, file or setting cannot be used.

    Parameters
    ----------
    cause
        What is wrong with the input.
    remedy
        What to do about it.
    """


class ArgumentError(InputError, TypeError):
    """An argument is missing, unknown or of the wrong type."""


class LinkError(HostError):
    """A controller or meter could not be reached, or refused a request.

    Parameters
    ----------
    cause
        What failed.
    remedy
        What to do about it.
    """


class OutOfMemory(HostError, MemoryError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "The computer ran out of memory",
            "Close other programs, use a computer with more memory, or take fewer readings. Those "
            "of a calibration are saved in its [--out] folder",
        )


class BeamError(LinkError):
    """The detector contradicts the controller. The cause already says what the array holds."""


def missing_extra(need: str, extra: str) -> ArraycalError:
    """The error for a feature whose optional packages are not installed."""
    # A bare `pip` may be another environment's, and uv makes environments that have none.
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    pip = f"{python} -m pip install" if find_spec("pip") else f"uv pip install --python {python}"
    return ArraycalError(
        f"{need} needs the '{extra}' extra, which is not installed",
        f'Install it with `{pip} "arraycal[{extra}]"`',
    )


def check_range(name: str, value: float | None, least: float, most: float) -> None:
    """Refuse a setting that was given and is out of range, or is not a number."""
    if value is not None and not least <= value <= most:
        raise InputError(
            f"{name} is {_shown(value)}, which is out of range",
            f"Give it from {_shown(least)} to {_shown(most)}"
            if most < math.inf
            else f"Give {_shown(least)} or more",
        )


def check_whole(name: str, value: int | None, least: int, most: float) -> None:
    """As `check_range`, for a setting that counts something."""
    check_range(name, None if value is None else as_integer(name, value), least, most)


def check_unused(what: str, options: Mapping[str, object]) -> None:
    """Refuse any of `options`, by their names in Python, that was given for `what`."""
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"[--{name.replace('_', '-')}] has no meaning for {what}", "Leave it out"
            )


def as_integer(name: str, value: object) -> int:
    """A Python integer, since numpy's narrow ones overflow in a shift."""
    if not isinstance(value, Integral):
        raise InputError(f"{name} is {value!r}, which is not an integer", "Give a whole number")
    return int(value)


def _shown(number: float) -> str:
    return f"{number:,}" if isinstance(number, int) else f"{number:,.9g}"


def check_version(file: object, kind: str, found: int, version: int) -> None:
    if found > version:
        raise InputError(
            f"{file} has {kind} format {found}, and this arraycal reads up to {version}",
            "Upgrade arraycal",
        )


def add_sentence(error: BaseException, sentence: str) -> None:
    """To the cause of one of our errors, and as a note to any other."""
    _extend(error, sentence, 0)


def add_remedy(error: BaseException, sentence: str) -> None:
    _extend(error, sentence, 1)


def marked(error: ArraycalError) -> tuple[str, str]:
    """Its cause and remedy, with any options still in their brackets."""
    return error.marked if isinstance(error, HostError) else (error.cause, error.remedy)


def _extend(error: BaseException, sentence: str, part: int) -> None:
    if not isinstance(error, ArraycalError):
        error.add_note(f"{as_flags(sentence)}.")
        return
    parts = list(marked(error))
    parts[part] = f"{parts[part].rstrip('.')}. {sentence}"
    error.args = error.cause, error.remedy = as_flags(parts[0]), as_flags(parts[1])
    if isinstance(error, HostError):
        error.marked = parts[0], parts[1]
