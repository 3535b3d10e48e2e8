"""What programs may rely on. A line in samples/surface-1.txt can be added, but never changed.

To add the lines of a new name or flag, run this file as a script.
"""

import dataclasses
import importlib
import inspect
import re
import subprocess
import sys
import typing
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.main
from pydantic import BaseModel

from arraycal import ArraycalError
from arraycal.cli._app import app
from arraycal_hil._regression import plugin
from arraycal_hil._regression.array import ArrayUnderTest

PACKAGES = (
    "arraycal",
    "arraycal.antenna",
    "arraycal.cli",
    "arraycal_controller",
    "arraycal_controller.hold",
    "arraycal_controller.selftest",
    "arraycal_controller.drivers.adar1000",
    "arraycal_controller.drivers.adc",
    "arraycal_controller.drivers.pe44820",
    "arraycal_controller.drivers.shift_register",
    "arraycal_controller.drivers.shifters",
    "arraycal_controller.drivers.usb",
    "arraycal_hil",
    "arraycal_protocol",
)
# Members that one part of a package calls on another. Their classes' docstrings say so.
NOT_KEPT = (
    "arraycal.Readings.path",
    "arraycal.Readings.states.",
    "arraycal.Readings.timeline",
    "arraycal_controller.Controller.begin",
    "arraycal_controller.Controller.check_beam",
    "arraycal_controller.Controller.claim",
    "arraycal_controller.Controller.clock",
    "arraycal_controller.Controller.count",
    "arraycal_controller.Controller.detector",
    "arraycal_controller.Controller.identity",
    "arraycal_controller.Controller.stop",
    "arraycal_controller.hold.Hold.attach",
    "arraycal_controller.hold.Hold.poll",
    "arraycal_controller.selftest.SelfTest.",
    "arraycal_hil.Simulation(",
)
# Of numpydoc: known sections in order, every parameter and no other, each described, and what is
# returned or yielded. Types are left to the annotations.
DOCSTRING_CHECKS = ("GL06", "GL07", "SS01", "PR01", "PR02", "PR07", "RT01", "RT03", "YD01")
PINNED = Path(__file__).parent / "samples" / "surface-1.txt"


def exports():
    for package in PACKAGES:
        module = importlib.import_module(package)
        # A driver has no `__all__`, which would cost memory on the board.
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == package]
        names = getattr(module, "__all__", [name for name in own if not name.startswith("_")])
        yield from ((f"{package}.{name}", getattr(module, name)) for name in names)


def call_lines(name, function):
    """One line a parameter, so that a new keyword leaves the others as they are."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = parameter.default
        plain = isinstance(default, int | float | str | tuple | None)
        value = "" if default is parameter.empty else f" = {repr(default) if plain else '...'}"
        yield f"{name}({where}: {parameter.name}{value})"


def class_lines(name, kind, seen):
    """A class's members, and those of the private classes that its fields hand out."""
    seen.add(kind)
    if issubclass(kind, BaseModel):
        yield from call_lines(name, kind)
    elif dataclasses.is_dataclass(kind):
        for field, hint in typing.get_type_hints(kind).items():
            if not field.startswith("_"):
                yield f"{name}.{field}"
                for inner in (c for c in classes_in(hint) if c not in seen):
                    yield from class_lines(f"{name}.{field}", inner, seen)
    elif "__init__" in vars(kind) or issubclass(kind, ArraycalError):
        yield from call_lines(name, kind)
        yield from (f"{name}.{attribute}" for attribute in documented_attributes(kind))
    for member, value in vars(kind).items():
        if not member.startswith(("_", "model_")) and isinstance(value, property):
            yield f"{name}.{member}"
        elif not member.startswith(("_", "model_")) and inspect.isroutine(value):
            yield f"{name}.{member}"
            yield from call_lines(f"{name}.{member}", getattr(kind, member))


def documented_attributes(kind):
    """Those that a plain class sets, and its docstring names."""
    source = inspect.getsource(kind)
    return [
        word
        for word in re.findall(r"`(\w+)`", kind.__doc__ or "")
        if re.search(rf"self\.{word}\b", source)
    ]


def pytest_lines():
    options = []
    group = SimpleNamespace(addoption=lambda flag, **_: options.append(flag))
    plugin.pytest_addoption(SimpleNamespace(getgroup=lambda *_: group))
    yield from (f"pytest {option}" for option in options)
    yield f"pytest {plugin.array.__name__}"
    members = class_lines("pytest array", ArrayUnderTest, set())
    yield from (line for line in members if line.startswith("pytest array."))


def classes_in(hint):
    if dataclasses.is_dataclass(hint):
        yield hint
    for argument in typing.get_args(hint):
        yield from classes_in(argument)


def all_commands(command=None, name="arraycal"):
    command = command or typer.main.get_command(app)
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from all_commands(inner, f"{name} {word}")


def surface():
    exported = dict(exports())
    seen = {value for value in exported.values() if inspect.isclass(value)}
    for name, value in exported.items():
        yield name
        if inspect.isclass(value):
            lines = class_lines(name, value, seen)
            yield from (line for line in lines if not line.startswith(NOT_KEPT))
        elif callable(value):
            yield from call_lines(name, value)
    yield from pytest_lines()
    for name, command in all_commands():
        yield name
        for parameter in command.params:
            flags = (*parameter.opts, *parameter.secondary_opts)
            yield from (f"{name} {flag}" for flag in flags if flag.startswith("-"))


def test_the_surface_is_the_pinned_one():
    assert set(surface()) == set(PINNED.read_text("utf-8").splitlines())


def documented():
    """Every public function, class and method, by name."""
    for name, value in exports():
        if inspect.isclass(value) or inspect.isfunction(value):
            yield name, value
        for member, own in vars(value).items() if inspect.isclass(value) else ():
            is_method = inspect.isfunction(own) or isinstance(own, classmethod | staticmethod)
            is_kept = not f"{name}.{member}".startswith(NOT_KEPT)
            if is_method and is_kept and not member.startswith(("_", "model_")):
                yield f"{name}.{member}", getattr(value, member)


def test_every_public_docstring_has_its_parameters_in_numpy_style():
    numpydoc = pytest.importorskip("numpydoc.validate")
    problems = []
    for name, value in documented():
        # A dataclass with no docstring is given its signature for one.
        if (inspect.getdoc(value) or f"{value.__name__}(").startswith(f"{value.__name__}("):
            problems.append(f"{name}: It has no docstring")
            continue
        errors = numpydoc.validate(name)["errors"]
        problems += [f"{name}: {words}" for code, words in errors if code in DOCSTRING_CHECKS]
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize("package", sorted({name.split(".")[0] for name in PACKAGES}))
def test_each_package_says_that_it_is_typed(package):
    assert files(package).joinpath("py.typed").is_file()


@pytest.mark.parametrize("name", [name for name, _ in all_commands()])
def test_every_command_s_help_has_an_example(cli, name):
    done = cli(*name.split()[1:], "--help")
    assert done.status == 0
    assert name in done.out.partition("Example")[2]


def test_help_imports_nothing_heavy():
    heavy = {"construct", "matplotlib", "numpy", "pydantic", "rich", "scipy", "serial"}
    command = [sys.executable, "-X", "importtime", "-m", "arraycal", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not heavy & imported


if __name__ == "__main__":
    kept = set(PINNED.read_text("utf-8").splitlines())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(kept | set(surface()))), "utf-8")
