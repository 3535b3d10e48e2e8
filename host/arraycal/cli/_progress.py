"""A bar for each pass of readings, on standard error. A log gets one line a pass instead."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from arraycal.cli._output import say

_TITLES = {
    "cophase": "Co-phasing",
    "measure": "Measuring",
    "noise": "Reading the noise",
    "reference": "Reading a reference",
    "check": "Checking",
    "track": "Tracking",
    "aimed": "Targeted readings",
    "before": "Reading the old beam",
    "after": "Reading the new beam",
    "frequencies": "Solving frequencies",
    "logs": "Solving logs",
}


@contextlib.contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    if not sys.stderr.isatty():
        yield _lines()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description:<20}"),
        progress.BarColumn(24),  # leaves room for a ^C, which would wrap and repeat a line
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    tasks: dict[str, progress.TaskID] = {}
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:

        def update(role: str, taken: int, count: int) -> None:
            if role not in tasks:
                tasks[role] = bars.add_task(_TITLES[role], total=count, completed=taken)
            elif bars.tasks[tasks[role]].total != count:
                bars.reset(tasks[role], total=count, completed=taken)
            bars.update(tasks[role], completed=taken)

        yield update


@contextlib.contextmanager
def spinner(title: str) -> Iterator[None]:
    """A sign of life on a terminal during work of unknown length. It leaves no trace."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(title):
        yield


@contextlib.contextmanager
def spinner_until_progress(title: str) -> Iterator[Callable[[str, int, int], None]]:
    """A spinner, which gives way to bars if the work turns out to have a length."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(spinner(title))
        bars: list[Callable[[str, int, int], None]] = []

        def update(role: str, done: int, count: int) -> None:
            if not bars:
                stack.close()
                bars.append(stack.enter_context(progress_bars()))
            bars[0](role, done, count)

        yield update


def _lines() -> Callable[[str, int, int], None]:
    said: list[tuple[str, int]] = []

    def update(role: str, taken: int, count: int) -> None:
        if said[-1:] != [(role, count)] and not 0 < taken == count:
            said.append((role, count))
            things = "" if role in ("frequencies", "logs") else f" {'more ' * bool(taken)}readings"
            say(f"{_TITLES[role]}: {count - taken:,}{things}")

    return update
