"""Going on with a saved run: what must be as it was, and what may change."""

import contextlib
import shlex
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from arraycal._values.errors import BeamError, InputError, LinkError, add_remedy
from arraycal._values.identity import check_same_board, identity_of
from arraycal._values.run import Run, Settings

_MAY_CHANGE = ("target_deg", "max_readings", "apply", "phase_sign", "analysed_with")
# A run may go on after an update of the firmware. The identity and a Phaser's tone, which
# wanders, have checks of their own.
_SHAPE_NO_READING = {"protocol", "firmware", "runtime_version", "buffer", "identity", "tone_hz"}
_OF_THE_DETECTOR = {"detector_law", "min_count", "max_count"}


@contextlib.contextmanager
def resumable(file: Path | None) -> Iterator[None]:
    """Tell whoever lost the link, or interrupted the run, how to go on with it."""
    try:
        yield
    except (LinkError, KeyboardInterrupt) as error:
        if file and file.is_file() and not isinstance(error, BeamError):
            flag = f"[--resume] {shlex.quote(str(file.parent))}"
            add_remedy(error, f"The readings so far are saved. To go on, repeat this with {flag}")
        raise


def resumed(saved: Settings, asked: Settings) -> Settings:
    """The saved settings, with those changes that leave its readings valid."""
    if missing := [name for name in saved.analysed_with if name not in asked.analysed_with]:
        flags = " and ".join(f"[--{name.replace('_', '-')}]" for name in missing)
        raise InputError(f"The saved run was started with {flags}", "Give the same again")
    given: dict[str, Any] = {
        field.name: getattr(asked, field.name)
        for field in fields(Settings)
        if getattr(asked, field.name) not in (field.default, getattr(saved, field.name))
    }
    if name := next((name for name in given if name not in _MAY_CHANGE), None):
        raise InputError(
            f"The saved run has {name} = {getattr(saved, name)}, not {given[name]}",
            "Leave that setting out, or start a new run",
        )
    return replace(saved, **given)


def check_same_array(saved: Run, now: Run, force: bool) -> None:
    if not force:
        check_same_board("The saved run", identity_of(saved.source), identity_of(now.source))
    then = saved.source | {"elements": len(saved.beam), "bits": saved.bits}
    present = now.source | {"elements": len(now.beam), "bits": now.bits}
    # Readings are saved as powers, so those of another detector can be joined to them if need be.
    keys = (then | present).keys() - _SHAPE_NO_READING - (_OF_THE_DETECTOR if force else set())
    if saved.settings.max_trim:  # its rows have trims of their own
        keys -= {"trims"}
    if changed := sorted(key for key in keys if then.get(key) != present.get(key)):
        raise InputError(
            f"The saved run is of another array or set-up: they differ in {', '.join(changed)}",
            "Connect the same one as before, or start a new run",
        )
    if saved.settings.in_service_db is not None and not saved.finished and saved.beam != now.beam:
        raise InputError(
            "The saved run is a sweep that starts from a beam that the array no longer holds",
            "Start a new run, which keeps within [--in-service] of the present beam",
        )


def has_new_readings(run: Run, saved: Run | None) -> bool:
    """Whether this command has measured the elements, and not only read what was `saved`."""

    def count(each: Run) -> int:
        return sum(one.taken for one in each.passes if one.role == "measure")

    return saved is None or count(run) > count(saved)
