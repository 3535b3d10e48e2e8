"""Turning the groups of `_values/options.py` into flags, and listing flags under titles."""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from arraycal._values.errors import InputError
from arraycal._values.options import Option, options_of

if TYPE_CHECKING:
    from arraycal._values.thresholds import Thresholds
    from arraycal._values.types import Floats, Label

# The default of a command's parameter that stands for a group. `add_command` always fills it in.
GROUP: Any = None

# The command line has these two in place of a call to `grid_positions`.
_GRID = {
    "grid": (
        str | None,
        Option("Layout", "The elements form a grid, numbered row by row.", metavar="COLUMNSxROWS"),
    ),
    "spacing_wavelengths": (
        float | None,
        Option("Layout", "The distance between neighbours in the grid."),
    ),
}


class TitledCommand(TyperCommand):
    """Lists each group's flags under its title. Typer can do that only by importing rich."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            plain = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if record := parameter.get_help_record(ctx):
                title = getattr(parameter, "rich_help_panel", None) or plain
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def add_command(
    app: typer.Typer, function: Callable[..., None], epilog: str, name: str | None = None
) -> None:
    """Register `function`. Each parameter that is annotated with a group becomes its flags."""
    signature = inspect.signature(function)
    groups = {p.name: _flags_of(p.annotation) for p in signature.parameters.values()}
    groups = {parameter: flags for parameter, flags in groups.items() if flags}
    parameters = []
    for parameter in signature.parameters.values():
        if parameter.name in groups:
            parameters += [_parameter(n, *each) for n, each in groups[parameter.name].items()]
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(function)
    def command(**given: Any) -> None:
        for parameter, flags in groups.items():
            given[parameter] = _as_in_python({flag: given.pop(flag) for flag in flags})
        function(**given)

    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, cls=TitledCommand, epilog=epilog)(command)


def flag(group: type, name: str) -> Any:
    """The description of one option, for a command that takes it without the rest of its group."""
    return _described(name, *_flags_of(group)[name])


def _flags_of(group: object) -> dict[str, tuple[Any, Option]]:
    options = options_of(group)
    return _GRID | options if "positions" in options else options


def _parameter(name: str, kind: Any, option: Option) -> inspect.Parameter:
    typed: Any = option.typed
    hint: Any = Annotated[typed | None if typed else kind, _described(name, kind, option)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=hint
    )


def _described(name: str, kind: Any, option: Option) -> Any:
    spelt = option.flag or f"--{name.replace('_', '-')}"
    if kind is bool and option.default:
        spelt += f"/--no-{spelt.removeprefix('--')}"
    return typer.Option(
        spelt, help=option.help, metavar=option.metavar, rich_help_panel=option.title
    )


def _as_in_python(given: dict[str, Any]) -> dict[str, Any]:
    """The few options that are text or a file on the command line, and a value in Python."""
    if "thresholds" in given:
        given["thresholds"] = thresholds_from(given["thresholds"])
    if given.get("state_columns") is not None:
        given["state_columns"] = [title.strip() for title in given["state_columns"].split(",")]
    if "grid" in given:
        shape = given.pop("grid"), given.pop("spacing_wavelengths")
        if shape != (None, None):
            if given["positions"] is not None:
                raise InputError("The layout is given twice", "Give either --grid or --positions")
            # A grid waits for the elements, to be checked against them.
            given["positions"] = functools.partial(grid_for, *shape)
    return given


def grid_for(
    grid: str | None, spacing_wavelengths: float | None, labels: "Sequence[Label]"
) -> "Floats":
    from arraycal._values.geometry import grid_positions

    shape = re.fullmatch(r"\s*(\d{1,5})\s*[xX×]\s*(\d{1,5})\s*", grid or "")
    if not shape or spacing_wavelengths is None:
        raise InputError(
            "A grid needs its columns, rows and spacing",
            f"Give them like --grid {len(labels)}x1 --spacing-wavelengths 0.5",
        )
    columns, rows = int(shape[1]), int(shape[2])
    if columns * rows != len(labels):
        raise InputError(
            f"A {columns}x{rows} grid has {columns * rows:,} places for {len(labels):,} elements",
            "Correct --grid, or list the elements' places with --positions",
        )
    return grid_positions(columns, rows, spacing_wavelengths)


def thresholds_from(path: Any, **flags: float | None) -> "Thresholds":
    """The thresholds in the file `path`, replaced by any flags that were given."""
    from arraycal._tables.settings import load_settings
    from arraycal._values.thresholds import Thresholds

    return load_settings(path, Thresholds, flags or None)
