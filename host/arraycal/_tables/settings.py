"""Settings files: TOML, checked against a pydantic model."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from arraycal._tables.text import as_utf8, read_bytes
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.settings import explained

MAX_SETTINGS_BYTES = 1 << 20

Model = TypeVar("Model", bound=BaseModel)


@public
def load_settings(
    path: str | PathLike[str] | None,
    model: type[Model],
    overrides: Mapping[str, object] | None = None,
) -> Model:
    """Read settings from a TOML file. Unknown keys are refused.

    Parameters
    ----------
    path
        The file. With None, there are only the `overrides`.
    model
        `Thresholds` or `LinkSettings`.
    overrides
        Values by key, which replace the file's where they are not None.

    Returns
    -------
    Thresholds or LinkSettings
        The checked settings.

    Examples
    --------
    ::

        limits = load_settings("limits.toml", Thresholds)
    """
    path = None if path is None else Path(path)
    flags = {key: value for key, value in (overrides or {}).items() if value is not None}
    values = read_toml(path) if path else {}
    return checked_settings(values, model, path, None if overrides is None else flags)


def checked_settings(
    values: Mapping[str, object],
    model: type[Model],
    path: Path | None,
    flags: Mapping[str, object] | None = None,
) -> Model:
    """The `values` of the file at `path` as `model`. `flags` replace them, if there can be any."""
    values = {**values, **(flags or {})}
    _refuse_unknown(values, [model], path, "")
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise _explained(error, path, flags or {}, has_flags=flags is not None) from None


def read_toml(path: Path) -> dict[str, Any]:
    text = as_utf8(read_bytes(path, MAX_SETTINGS_BYTES), path).decode()
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}",
            "Write each setting as key = value, with text in quotes and a point in decimals",
        ) from None


def _refuse_unknown(
    value: object, models: Sequence[type[BaseModel]], path: Path | None, prefix: str
) -> None:
    if isinstance(value, list):
        for item in value:
            _refuse_unknown(item, models, path, prefix)
    if not isinstance(value, dict) or not models:
        return
    fields = {f.alias or name: f for model in models for name, f in model.model_fields.items()}
    for key, item in value.items():
        if key not in fields:
            raise InputError(
                f"{path or 'The command'} has an unknown setting '{prefix}{key}'",
                _suggestion(key, models, list(fields)),
            )
        _refuse_unknown(item, list(_models_in(fields[key].annotation)), path, f"{prefix}{key}.")


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _suggestion(key: str, models: Sequence[type[BaseModel]], keys: Sequence[str]) -> str:
    for model in models:
        for table, field in model.model_fields.items():
            if any(key in inner.model_fields for inner in _models_in(field.annotation)):
                return f"Move it under [{table}]"
    if close := difflib.get_close_matches(key.lower(), keys, n=1):
        return f"Change it to '{close[0]}' if that is what you meant"
    return f"Use only {', '.join(keys)}"


def _explained(
    error: ValidationError, path: Path | None, flags: Mapping[str, object], *, has_flags: bool
) -> InputError:
    def to_add(missing: list[str]) -> str:
        ways = [f"Add {', '.join(missing)} to {path}"] if path else []
        if has_flags:
            ways.append(f"{'give' if path else 'Give'} {', '.join(map(_flag, missing))}")
        return ", or ".join(ways)

    return explained(
        error, lambda key: _flag(key) if key in flags else f"'{key}' in {path}", to_add
    )


def _flag(key: str) -> str:
    return f"[--{key.replace('_', '-')}]"
