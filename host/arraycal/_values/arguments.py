"""A caller's arguments, held against the annotations of the function that was called.

Only the kind of value is checked here, and as leniently as Python itself would: any real number
does for a float, and any iterable for a sequence. Ranges and shapes are the function's own affair.
"""

import difflib
import functools
import inspect
import io
import os
import reprlib
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from numbers import Number
from types import NoneType, UnionType
from typing import Any, ForwardRef, Literal, Union, get_args, get_origin, get_type_hints

from arraycal._values import options
from arraycal._values.errors import ArgumentError

_WORDS: dict[object, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    Callable: "a function",
    Mapping: "a dictionary",
}
# Where users get the values that they seldom build themselves.
_MADE_BY = {
    "ndarray": "an array",
    "Corrections": "Corrections from `correct()`",
    "Results": "a band's Results",
    "Result": "a Result from `solve()` or `load_result()`",
    "Sweep": "a Sweep from `read_touchstone()` or `Sweep.from_arrays()`",
}
# Parameters that also take types of the package's own, which mean nothing to a user.
_PORT = "a controller's port, as a pyserial URL such as /dev/ttyACM0, COM5 or socket://HOST:PORT"
_BY_NAME = {
    "port": _PORT,
    "array": f"a CallableSource, a PhaserSource or {_PORT}",
    "readings": "a path, a DataFrame, Readings from `Readings.from_rows()`, or a list of those",
}


class _Numbers:
    """Stands for numpy's ArrayLike, whose own members include text."""


def checked_arguments(
    function: Callable[..., object], args: Sequence[object], kwargs: Mapping[str, object]
) -> inspect.BoundArguments:
    """The arguments of a call, with a whole number such as 1e4 made an int where one is wanted."""
    signature = _signature(function)
    try:
        given = signature.bind(*args, **kwargs)
    except TypeError as error:
        raise _miscalled(function, kwargs, error) from None
    # pandas is optional, so it is named only for the type checker. With no pandas, no DataFrame.
    frame: Any = getattr(sys.modules.get("pandas"), "DataFrame", NoneType)
    for name, value in given.arguments.items():
        kinds = _kinds_of(function, name, frame)
        if not any(_fits(value, kind) for kind in kinds):
            raise _refusal(name, value, kinds)
        if int in kinds and float not in kinds and _is_whole(value):
            given.arguments[name] = int(value)
    return given


_signature = functools.cache(inspect.signature)


def _miscalled(
    function: Callable[..., object], kwargs: Mapping[str, object], error: TypeError
) -> ArgumentError:
    called = function.__qualname__.removesuffix(".__init__")
    names = [name for name in _signature(function).parameters if name not in ("self", "cls")]
    remedy = f"Its arguments are {', '.join(names)}"
    for unknown in (name for name in kwargs if name not in names):
        if close := difflib.get_close_matches(unknown, names, n=1):
            remedy = f"Use `{close[0]}`, if that is what you meant"
        return ArgumentError(f"{called}() has no argument `{unknown}`", remedy)
    return ArgumentError(f"{called}() cannot be called like that: {error}", remedy)


@functools.cache
def _kinds_of(function: Callable[..., object], name: str, frame: type) -> tuple[Any, ...]:
    """What a parameter may be. Anything will do where its annotation cannot be evaluated."""
    parameter = _signature(function).parameters[name]
    if parameter.annotation is parameter.empty or parameter.kind in (
        parameter.VAR_POSITIONAL,
        parameter.VAR_KEYWORD,
    ):
        return (Any,)
    names = {"DataFrame": frame} | inspect.unwrap(function).__globals__
    if isinstance(parameter.annotation, ForwardRef):
        names |= _names_in_options()
    holder = type("Holder", (), {"__annotations__": {name: parameter.annotation}})
    try:
        return _alternatives(get_type_hints(holder, names, names)[name])
    except NameError:
        return (Any,)


def _names_in_options() -> dict[str, Any]:
    """`options` names these only for the type checker, since they are slow to import."""
    from numpy.typing import ArrayLike

    public = {
        name: getattr(sys.modules["arraycal"], name) for name in ("Result", "Results", "Thresholds")
    }
    return vars(options) | public | {"ArrayLike": ArrayLike}


def _alternatives(hint: Any) -> tuple[Any, ...]:
    from numpy.typing import ArrayLike

    kinds = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    # From numpy 2.5 on, ArrayLike is one alias and no longer a union.
    array_like = get_args(ArrayLike) or (ArrayLike,)
    if not all(kind in kinds for kind in array_like):
        return kinds
    return (*(kind for kind in kinds if kind not in array_like), _Numbers)


def _fits(value: Any, kind: Any) -> bool:
    origin, inner = get_origin(kind) or kind, get_args(kind)
    if origin is Literal:  # the function knows best what to say of an unknown choice
        return any(_fits(value, type(choice)) for choice in inner)
    if origin in _TESTS:
        return _TESTS[origin](value)
    if origin in (Sequence, Iterable, Collection, list, tuple):
        return _fits_each(value, inner if origin is tuple else (*inner, ...))
    if getattr(origin, "_is_protocol", False):
        methods = (n for n, v in vars(origin).items() if inspect.isfunction(v) and n[0] != "_")
        return all(hasattr(value, method) for method in methods)
    return origin is Any or not isinstance(origin, type) or isinstance(value, origin)


def _fits_each(values: Any, hints: tuple[Any, ...]) -> bool:
    """`hints` are those of a tuple: one for each item, or one for all and an ellipsis."""
    if isinstance(values, str | Mapping | io.IOBase) or not getattr(values, "ndim", 1):
        return False
    if not isinstance(values, Collection):
        return isinstance(values, Iterable)  # to look inside would use it up
    if hints[-1] is ...:
        kinds = _alternatives(hints[0])
        if int in kinds:  # the function can say which item should have been whole
            kinds += (float,)
        return all(any(_fits(value, kind) for kind in kinds) for value in values)
    return len(values) == len(hints) and all(
        any(_fits(value, kind) for kind in _alternatives(hint))
        for value, hint in zip(values, hints, strict=True)
    )


def _is_real(value: Any) -> bool:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, int):
        return abs(value) <= sys.float_info.max  # or the first sum would overflow
    return hasattr(value, "__float__") and not hasattr(value, "__len__")


def _is_whole(value: Any) -> bool:
    return _is_real(value) and float(value).is_integer()


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike) and "\0" not in os.fsdecode(value)


def _is_numbers(value: Any) -> bool:
    import numpy as np

    if value is None or isinstance(value, str | bytes):
        return False
    try:
        array = np.asarray(value)
        return array.dtype.kind in "biufc" or array.astype(complex) is not None
    except (TypeError, ValueError, OverflowError):
        return False


_TESTS: dict[object, Callable[[Any], bool]] = {
    # Text is refused since "no" would count as true.
    bool: lambda value: value is None or isinstance(value, Number) or _is_real(value),
    int: _is_whole,
    float: _is_real,
    str: lambda value: isinstance(value, str) and "\0" not in value,
    os.PathLike: _is_path,
    Callable: callable,
    _Numbers: _is_numbers,
}


def _refusal(name: str, value: object, kinds: tuple[Any, ...]) -> ArgumentError:
    shown = " ".join(reprlib.repr(value).split())
    if getattr(value, "ndim", 0) > 1:
        shown = _described(type(value), ())
    problem = "is not an integer" if int in kinds and _is_real(value) else "cannot be used"
    wanted = _BY_NAME.get(name) or _wanted(kinds)
    return ArgumentError(f"`{name}` is {shown}, which {problem}", f"Give {wanted}")


def _wanted(kinds: tuple[Any, ...]) -> str:
    is_path = any(get_origin(kind) is os.PathLike for kind in kinds)
    words = (_described(kind, kinds) for kind in kinds if not (kind is str and is_path))
    return ", or ".join(dict.fromkeys(filter(None, words)))


def _described(kind: Any, beside: tuple[Any, ...]) -> str:
    origin, inner = get_origin(kind) or kind, get_args(kind)
    if origin is NoneType or getattr(origin, "_is_protocol", False):
        return ""
    if origin is _Numbers:
        return "an array of numbers"
    if origin is Literal:
        return " or ".join(map(repr, inner))
    if origin is tuple and inner[-1] is not ...:
        return f"{len(inner)} values, each {_wanted(_alternatives(inner[0]))}"
    if origin in (Sequence, Iterable, Collection, list, tuple):
        each = _alternatives(inner[0])
        if all(item in beside for item in each):
            return "a list of those"
        return f"a list in which each is {_wanted(each)}"
    article = "an" if origin.__name__[0] in "AEIOU" else "a"
    return _WORDS.get(origin) or _MADE_BY.get(origin.__name__, f"{article} {origin.__name__}")
