"""Options in messages, written once for the command line and for Python.

An error's message puts each option in square brackets, with any value: "Give [--bits 5]". The
command line shows "Give --bits 5", and a Python caller "Give `bits=5`". A command is in backticks,
and a Python caller is shown the function of its name. Nothing else in a message is touched.
"""

import re
from collections.abc import Collection

# An argument is named as its flag is, but for these. Of several names, a caller is given the one
# that their function has, or else the first.
_RENAMED = {
    "--budget-hz": ("frequency_hz",),
    "--coupling-file": ("measured",),
    "--date": ("dates",),
    "--device": ("array",),
    "--from": ("calibration",),
    "--meter-timeout": ("meter_timeout_s",),
    "--in-service": ("in_service_db",),
    "--phaser": ("board",),
    "--port": ("port", "array"),
    "--sigma-db": ("sigma_s21_db",),
    "--start": ("start", "base"),
}
# Where Python has another way to do it, and not just another name.
_OTHER_WAYS = {
    "--grid with --spacing-wavelengths, or --positions": "`positions`, as from `grid_positions()`",
    "--grid or --positions": "`positions`",
    "--no-gate": "`gate=False`",
    "--out, or printed by --json": "`out`",
}
_SWITCHES = {
    "--abort",
    "--apply",
    "--equal",
    "--force",
    "--separate",
    "--store",
    "--three-antennas",
}
# The commands that are functions too. Any other is left as a command, to be typed in a shell.
_FUNCTIONS = {
    *("calibrate", "check", "solve", "correct", "compare", "plan", "timed", "status"),
    *("conform", "firmware", "traffic", "table show", "table store", "table rollback"),
    *("selftest baseline", "selftest check", "selftest read", "selftest schedule"),
    "antenna plan-shorts",
}
_OPTION = r"\[(?P<option>--[a-z][^\[\]]*)\]"
_COMMAND = r"`(?P<command>[^`]*)`"


def options_in(message: str) -> list[str]:
    """The flags that `message` names."""
    return [option.split()[0] for option in re.findall(_OPTION, message)]


def as_flags(message: str) -> str:
    return re.sub(_OPTION, r"\g<option>", message)


def in_python(message: str, parameters: Collection[str] = ()) -> str:
    """`message` for the caller of a function that has these `parameters`."""

    def reworded(found: re.Match[str]) -> str:
        return (
            _argument(found["option"], parameters) if found["option"] else _call(found["command"])
        )

    return re.sub(f"{_OPTION}|{_COMMAND}", reworded, message)


def _argument(option: str, parameters: Collection[str]) -> str:
    if option in _OTHER_WAYS:
        return _OTHER_WAYS[option]
    flag, _, value = option.partition(" ")
    name = _name(flag, parameters)
    if not value:
        return f"`{name}=True`" if flag in _SWITCHES else f"`{name}`"
    if value.isupper() and " " in value:  # such as LOW HIGH
        return f"`{name}=({', '.join(value.lower().split())})`"
    if not value[0].isalpha():
        return f"`{name}={value}`"
    # One choice or several, as in "auto, rev or multi".
    words = (
        w if w == "or" else f'`"{w.rstrip(",")}"`{"," * w.endswith(",")}' for w in value.split()
    )
    return f"`{name}={' '.join(words).removeprefix('`')}"


def _call(command: str) -> str:
    words = command.removeprefix("arraycal ").split()
    flags = [word for word in words if word.startswith("--")]
    name = " ".join(word for word in words if word not in flags and not word.isupper())
    if name not in _FUNCTIONS:
        return f"`{command}`"
    arguments = (f"{_name(flag, ())}={'True' if flag in _SWITCHES else '...'}" for flag in flags)
    function = name.removeprefix("antenna ").replace(" ", "_").replace("-", "_")
    return f"`{function}({', '.join(arguments)})`"


def _name(flag: str, parameters: Collection[str]) -> str:
    names = _RENAMED.get(flag, (flag.removeprefix("--").replace("-", "_"),))
    return next((name for name in names if name in parameters), names[0])
