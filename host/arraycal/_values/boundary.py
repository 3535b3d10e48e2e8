"""Where a Python caller meets the package: arguments are checked, and errors are reworded.

Inside, and on the command line, every message names flags. Only the outermost public call puts an
error into Python's words, so one message can quote another. Warnings are never reworded: they are
part of a result, which is the same document whoever made it.
"""

import functools
import inspect
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar, Unpack, get_args, get_origin

from arraycal._values.arguments import checked_arguments
from arraycal._values.docstrings import with_options
from arraycal._values.errors import ArraycalError, OutOfMemory, add_sentence, marked
from arraycal._values.flags import in_python
from arraycal._values.options import defaults_of, options_of

_P = ParamSpec("_P")
_R = TypeVar("_R")
_C = TypeVar("_C", bound=type)

_IS_INSIDE = ContextVar("is_inside", default=False)


@contextmanager
def inside() -> Iterator[None]:
    """Calls made here are the package's own, so their errors go on naming flags."""
    token = _IS_INSIDE.set(True)
    try:
        yield
    finally:
        _IS_INSIDE.reset(token)


@contextmanager
def memory_explained() -> Iterator[None]:
    """Running out of memory becomes one of our errors, with any notes on what the array holds."""
    try:
        yield
    except MemoryError as error:
        if isinstance(error, OutOfMemory):
            raise
        explained = OutOfMemory()
        for note in getattr(error, "__notes__", ()):
            add_sentence(explained, note)
        raise explained from error


def public(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Mark a function or method that users call. Its annotations say what it will take.

    If it takes a group of options, each is listed in its signature and its docstring, and is given
    its default.
    """
    signature, group = _with_options(inspect.signature(function))
    defaults = defaults_of(group) if group else {}

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if _IS_INSIDE.get():
            complete: Any = defaults | kwargs
            return function(*args, **complete)
        with inside():
            given = checked_arguments(call, args, kwargs)
            try:
                with memory_explained():
                    return function(*given.args, **(defaults | given.kwargs))
            except ArraycalError as error:
                _reword(error, given.signature.parameters)
                raise

    call.__signature__ = signature  # type: ignore[attr-defined]
    if group and call.__doc__:
        options = {name: option for name, (_, option) in options_of(group).items()}
        call.__doc__ = with_options(call.__doc__, options)
    return call


def _with_options(signature: inspect.Signature) -> tuple[inspect.Signature, type | None]:
    """`signature` with any `**options: Unpack[Group]` spelt out, and that group."""
    *plain, last = signature.parameters.values()
    if get_origin(last.annotation) is not Unpack:
        return signature, None
    (group,) = get_args(last.annotation)
    spelt_out = [
        inspect.Parameter(name, last.KEYWORD_ONLY, default=option.default, annotation=kind)
        for name, (kind, option) in options_of(group).items()
    ]
    return signature.replace(parameters=plain + spelt_out), group


def public_init(kind: _C) -> _C:
    """As `public`, for the constructor that `dataclass` writes. It goes above that decorator."""
    kind.__init__ = public(kind.__init__)  # type: ignore[misc]
    return kind


def _reword(error: ArraycalError, parameters: Collection[str]) -> None:
    """Name arguments in place of flags. A note keeps the wording that release 1.0 had."""
    written = str(error)
    error.cause, error.remedy = (in_python(part, parameters) for part in marked(error))
    if str(error) != written:
        error.args = error.cause, error.remedy
        error.add_note(f"On the command line: {written}")
