"""Shared options in a public function's docstring, so that each is described in one place."""

import inspect
import re
import textwrap
from collections.abc import Mapping

from arraycal._values.options import Option

_WIDTH = 96
# NumPy's style puts these sections after the other parameters.
_LATER = re.compile(r"\n\n(?=(?:Raises|Notes|Examples)\n-+\n)|\Z")


def with_options(docstring: str, options: Mapping[str, Option]) -> str:
    """`docstring` with a section for those `options` that it does not list itself."""
    text = inspect.cleandoc(docstring)
    lines = re.findall(r"^\w+(?:, \w+)*$", text, re.MULTILINE)
    listed = {name for line in lines for name in line.split(", ")}
    entries = [
        f"{name}\n{textwrap.indent(textwrap.fill(_words(option), _WIDTH), '    ')}"
        for name, option in options.items()
        if name not in listed
    ]
    if not entries:
        return text
    section = "\n".join(["\n\nOther Parameters", "----------------", *entries])
    return _LATER.sub(lambda found: section + found[0], text, count=1)


def _words(option: Option) -> str:
    """The help of the command line, with arguments in place of flags."""
    text = re.sub(r" +\[default: (.*)\]$", r" By default, \1.", option.python or option.help)
    return re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", text)
