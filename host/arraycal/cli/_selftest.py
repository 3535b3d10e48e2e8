"""`arraycal selftest`: the controller's own check of the array, which needs no host."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.options import PortOptions
from arraycal._values.words import number
from arraycal.cli._groups import GROUP, add_command
from arraycal.cli._output import (
    FLAGGED,
    MOST_ROWS,
    JsonFlag,
    example,
    show,
    show_json,
    show_table,
    warn,
)
from arraycal.cli._port import PortOption, interruptible
from arraycal.cli._progress import progress_bars

if TYPE_CHECKING:
    from arraycal._sources.link.selftest import ElementHealth
    from arraycal._workflows.selftest import SelfTestReport

_EXAMPLES = {
    "baseline": "arraycal selftest baseline --port /dev/ttyACM0",
    "check": "arraycal selftest check --port /dev/ttyACM0",
    "schedule": "arraycal selftest schedule --port /dev/ttyACM0 --at-boot --period-s 3600",
    "read": "arraycal selftest read --port /dev/ttyACM0",
}


def register(app: typer.Typer) -> None:
    selftest = typer.Typer(
        help="Have the controller check the array by itself.",
        epilog=example(*_EXAMPLES.values()),
        no_args_is_help=True,
    )
    for command in (_baseline, _check, _schedule, _read):
        name = command.__name__.removeprefix("_")
        add_command(selftest, command, example(_EXAMPLES[name]), name)
    app.add_typer(selftest, name="selftest")


def _baseline(
    port: PortOption,
    calibration: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="DIR", help="A calibration's folder: later checks are quick ones."
        ),
    ] = None,
    average: Annotated[int, typer.Option(help="Samples in a reading.")] = 1,
    settle_us: Annotated[int, typer.Option(help="The wait before each reading.")] = 100,
    drift_db: Annotated[float, typer.Option(help="The tolerance on amplitude.")] = 1.0,
    drift_deg: Annotated[float, typer.Option(help="The tolerance on phase.")] = 10.0,
    weak_db: Annotated[float, typer.Option(help="How far under its baseline is weak.")] = 10.0,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Store the array as it is now, and these settings, for every later check."""
    from arraycal._workflows.selftest import selftest_baseline

    with interruptible(), progress_bars() as progress:
        report = selftest_baseline(
            port,
            calibration=calibration,
            average=average,
            settle_us=settle_us,
            drift_db=drift_db,
            drift_deg=drift_deg,
            weak_db=weak_db,
            progress=progress,
            **connection,
        )
    _finish(report, as_json)


def _check(
    port: PortOption,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Compare the array with its baseline now."""
    from arraycal._workflows.selftest import selftest_check

    with interruptible(), progress_bars() as progress:
        report = selftest_check(port, progress=progress, **connection)
    _finish(report, as_json)


def _schedule(
    port: PortOption,
    at_boot: Annotated[
        bool | None, typer.Option("--at-boot/--no-at-boot", help="Check at every boot.")
    ] = None,
    period_s: Annotated[
        int | None,
        typer.Option(help="The time between checks; 0 for never."),
    ] = None,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Set when the controller checks with no host. What is not given stays as it is."""
    from arraycal._workflows.selftest import selftest_schedule

    with interruptible():
        report = selftest_schedule(port, at_boot=at_boot, period_s=period_s, **connection)
    if as_json:
        show_json(_document(report))
    else:
        show(_when(report))
    warn(report.warnings)


def _read(
    port: PortOption,
    connection: PortOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Read the record of the last check. The shifters do not move."""
    from arraycal._workflows.selftest import selftest_read

    with interruptible():
        report = selftest_read(port, **connection)
    _finish(report, as_json)


def _finish(report: "SelfTestReport", as_json: bool) -> None:
    if as_json:
        show_json(_document(report))
    else:
        _show(report)
    warn(report.warnings)
    if not report.healthy:
        raise typer.Exit(FLAGGED)


def _document(report: "SelfTestReport") -> dict[str, object]:
    return {
        "format": "arraycal-selftest/1",
        "warnings": report.warnings,
        "baseline": report.baseline,
        "settings": report.settings and asdict(report.settings),
        "schedule": {"at_boot": report.at_boot, "period_s": report.period_s},
        "checks": report.checks,
        "outcome": report.outcome,
        "age_s": report.age_s if report.since_boot else None,
        "level_change_db": report.level_change_db,
        "elements": [asdict(element) for element in report.elements],
        "detectable_deg": report.detectable_deg,
    }


def _show(report: "SelfTestReport") -> None:
    from datetime import timedelta

    from arraycal._workflows.selftest import tally

    what = f"Check {report.checks} against baseline" if report.checks else "Baseline"
    age = f"{timedelta(seconds=report.age_s)} ago"
    when = age if report.since_boot else f"before the controller's last boot {age}"
    show(f"{what} {report.baseline}, {when}: {tally(report)}.")
    if report.checks and report.level_change_db is not None:
        show(f"The level common to all has changed by {report.level_change_db:+z.2f} dB.")
    if (least_deg := report.detectable_deg) is not None:
        show(f"A shift of {least_deg:.0f} degrees in a typical element would have been seen.")
    show(_when(report))
    is_small = len(report.elements) <= MOST_ROWS
    shown = [each for each in report.elements if is_small or each.faults or each.status != "ok"]
    if shown and report.outcome == "done":
        show()
        header = ("Element", "Status", "Δ dB", "Δ deg", "Noise, deg", "Faults seen")
        show_table("", header, map(_row, shown), left=(1,))


def _row(element: "ElementHealth") -> tuple[str, ...]:
    return (
        str(element.element),
        " ".join([element.status, *map(str, element.stuck_bits)]),
        number(element.change_db),
        number(element.change_deg, 1),
        number(element.sigma_deg, 1),
        str(element.faults),
    )


def _when(report: "SelfTestReport") -> str:
    times = ["at boot"] * report.at_boot + [f"every {report.period_s:,} s"] * bool(report.period_s)
    return f"The controller checks {' and '.join(times) or 'only when asked'}."
