"""A message names the argument to a Python caller, and the flag on the command line."""

import ast
import inspect
import io
import pickle
import re
from pathlib import Path

import numpy as np
import pydantic
import pytest
import typer.main

import arraycal
import arraycal.antenna
from arraycal._values.flags import in_python
from arraycal.cli._app import app
from arraycal_hil import ArraySettings
from support.samples import SAMPLES

FLAG = r"(?<![\w-])--[a-z]+(?:-[a-z]+)*(?![\w{-])"


@pytest.fixture(scope="module")
def messages():
    """Every string outside the commands, but for docstrings, that has a flag in it."""
    found = set()
    for path in Path(arraycal.__file__).parent.rglob("*.py"):
        text = path.read_text("utf-8")
        if "cli" in path.parts[-3:] or path.name == "flags.py" or not re.search(FLAG, text):
            continue
        nodes = list(ast.walk(ast.parse(text)))
        skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
        strings = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in skipped)
        found |= {s for s in strings if isinstance(s, str) and re.search(FLAG, s)}
    return {message for message in found if "pip install" not in message}


def flags_of(command):
    for parameter in command.params:
        yield from (*parameter.opts, *parameter.secondary_opts)
    for inner in getattr(command, "commands", {}).values():
        yield from flags_of(inner)


def public_callables():
    for package in (arraycal, arraycal.antenna):
        for name in package.__all__:
            value = getattr(package, name)
            if inspect.isfunction(value):
                yield name, value
            elif not issubclass(value, Exception):
                yield name, value
                methods = inspect.getmembers(value, inspect.isroutine)
                yield from ((n, m) for n, m in methods if n in vars(value) and n[0] != "_")


def test_every_flag_that_a_message_names_is_a_command_s(messages):
    named = {flag for message in messages for flag in re.findall(FLAG, message)}
    assert len(named) > 80
    assert named - set(flags_of(typer.main.get_command(app))) == set()


def test_every_argument_that_a_message_names_is_in_a_public_signature(messages):
    signatures = [(name, set(inspect.signature(f).parameters)) for name, f in public_callables()]
    anywhere = set().union(*(parameters for _, parameters in signatures))
    named, calls = set(), set()
    for message in messages:
        added = set(re.findall("`(.*?)`", in_python(message))) - set(re.findall("`(.*?)`", message))
        for code in added:
            if call := re.fullmatch(r"(\w+)\((.*)\)", code):
                calls |= {(call[1], name) for name in re.findall(r"(\w+)=", call[2]) or [None]}
            else:
                named.update(re.findall(r"^\w+", code))
    assert len(named) > 70
    assert named - anywhere == set()
    real = {(name, each) for name, parameters in signatures for each in (*parameters, None)}
    assert calls - real == set()


def test_every_option_in_an_error_is_in_brackets():
    """Or a Python caller would be told to give a flag."""
    bare = []
    for path in Path(arraycal.__file__).parent.rglob("*.py"):
        calls = [n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.Call)]
        for call in calls if "cli" not in path.parts else ():
            if re.search(r"(Error|check_range|check_whole)$", ast.unparse(call.func)):
                text = re.sub(r"\[--[^]]*\]|`[^`]*`", "", ast.unparse(call))
                bare += [f"{path.name}: {flag}" for flag in re.findall(FLAG, text)]
    assert bare == []


def test_an_error_carries_the_options_that_it_names():
    with pytest.raises(arraycal.InputError) as raised:
        arraycal.make_plan("coded", 8, 5, group=2)
    assert raised.value.options == ["--method", "--group"]


def test_running_out_of_memory_is_one_message(cli, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("arraycal._fit.fit.design_of", exhausted)
    done = cli("solve", SAMPLES / "run-1.jsonl")
    assert (done.status, done.out) == (2, "")
    assert done.err.startswith("Error: The computer ran out of memory. Close other programs")
    with pytest.raises(arraycal.ArraycalError, match="ran out of memory") as raised:
        arraycal.solve(SAMPLES / "run-1.jsonl")
    assert isinstance(raised.value, MemoryError)


def test_every_public_function_is_marked_as_one():
    functions = [(p, n) for p in (arraycal, arraycal.antenna) for n in p.__all__]
    bare = [
        name
        for package, name in functions
        if inspect.isfunction(function := getattr(package, name))
        and not hasattr(function, "__wrapped__")
    ]
    assert bare == [], "put @public, from arraycal._values.boundary, on each"


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("Lower [--readings-per-element].", "Lower `readings_per_element`."),
        ("Give [--bits 5], or [--phase-sign -1].", "Give `bits=5`, or `phase_sign=-1`."),
        ("Use [--method auto, rev or multi]", 'Use `method="auto"`, `"rev"` or `"multi"`'),
        ("Use [--method coded], lower [--seed]", 'Use `method="coded"`, lower `seed`'),
        ("Use [--apply] instead", "Use `apply=True` instead"),
        ("Leave out [--in-service]", "Leave out `in_service_db`"),
        ("Give [--band-hz LOW HIGH] in hertz", "Give `band_hz=(low, high)` in hertz"),
        ("Go on with `arraycal calibrate --resume`", "Go on with `calibrate(resume=...)`"),
        ("The array's [--bits], and its port's", "The array's `bits`, and its port's"),
        ("Column 'power --bits 5' is empty", None),
        ("Cannot read logs/--bits, a--seed.csv or --bits.csv", None),
        ("Run `uv pip install --python x`", None),
    ],
)
def test_flags_become_arguments(written, expected):
    assert in_python(written) == (expected or written)


def test_one_mistake_is_told_in_the_words_of_whoever_made_it(cli):
    with pytest.raises(arraycal.InputError) as raised:
        arraycal.make_plan("coded", 8, 5, seed=-1)
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert error.remedy.startswith("Give `seed` from 0")
        assert "--" not in str(error)
        assert "Give --seed from 0" in error.__notes__[0]
    command = "plan --method coded --elements 8 --bits 5 --seed -1 --out sheet.csv"
    done = cli(*command.split())
    assert "Give --seed from 0" in done.err
    assert "`" not in done.err


def test_a_file_named_after_a_command_keeps_its_name(tmp_path):
    path = tmp_path / "rev --seed 1" / "log --bits 5 again.csv"
    path.parent.mkdir()
    path.write_text("element,state,dBm\n" + "".join(f"{n % 2},{n // 2},-40\n" for n in range(40)))
    with pytest.raises(arraycal.InputError) as raised:
        arraycal.solve(path)
    assert str(path) in raised.value.cause
    assert "`bits=5`" in raised.value.remedy


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: arraycal.Thresholds(weak_db=-1), "`weak_db` is -1, but it should be greater than"),
        (lambda: arraycal.Thresholds(weak=1), "There is no setting `weak`"),
        (lambda: arraycal.LinkSettings(elements=4), "Settings are missing: element_gain_dbi"),
        (lambda: ArraySettings(elements=0), "elements cannot be 0"),
        (lambda: ArraySettings(detector={"lwa": "log"}), "detector: There is no setting 'lwa'"),
    ],
)
def test_bad_settings_are_our_error_and_still_pydantic_s(build, message):
    with pytest.raises(arraycal.ArraycalError, match=message) as raised:
        build()
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert isinstance(error, pydantic.ValidationError)
        assert error.errors()[0]["loc"]
        assert re.search(message, error.cause)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: arraycal.solve("log.csv", bitz=5), "no argument `bitz`. Use `bits`"),
        (lambda: arraycal.make_plan("rev", 16), "missing a required argument: 'bits'"),
        (lambda: arraycal.make_plan("rev", 16.5, 5), "`elements` is 16.5, which is not an integer"),
        (lambda: arraycal.solve(io.StringIO("")), "`readings` is .* Give a path"),
        (lambda: arraycal.solve("log.csv", separate="no"), "`separate` is 'no'.*True or False"),
    ],
)
def test_a_wrong_call_is_our_error_and_still_a_type_error(call, message):
    with pytest.raises(arraycal.InputError, match=message) as raised:
        call()
    assert isinstance(raised.value, TypeError)


def test_numbers_of_any_kind_will_do():
    plan = arraycal.make_plan("coded", np.uint8(16), 5.0, readings_per_element=np.float32(8))
    assert plan == arraycal.make_plan("coded", 16, 5)
