"""A budget in the terminal: the link, the published error, then the methods."""

from collections.abc import Sequence

from arraycal._planning.budget import Budget, MethodBudget
from arraycal._planning.link_budget import averaging_to_close
from arraycal._planning.overpasses import PlannedOverpass
from arraycal._values.words import number
from arraycal.cli._output import show, show_table

_HEADER = (
    "Method",
    "Readings",
    "Time",
    "± dB",
    "± deg",
    "Dip dB",
    "Pointing deg",
    "Sidelobe dB",
    "",
)
_IN_AN_OVERPASS = "Those are for a source that stands still. In an overpass, use the coded method."


def show_budget(budget: Budget, group: int) -> None:
    _show_methods(budget, group)
    if budget.overpasses:
        show()
        _show_overpasses(budget.overpasses)


def _show_overpasses(overpasses: Sequence[PlannedOverpass]) -> None:
    header = ("Start", "Elevation deg", "Theta deg", "Range km", "Margin dB", "± deg")
    rows = [
        [
            each.start,
            *(number(value, 0) for value in (each.elevation_deg, each.theta_deg, each.range_km)),
            number(each.margin_db, 1),
            number(each.sigma_deg),
        ]
        for each in overpasses
    ]
    show_table("Coming overpasses", header, rows, left=(0,))
    best = min(overpasses, key=lambda each: (each.sigma_deg or 0, each.range_km))
    if best.dwell_ms:
        show(f"For the best of them, a coded run of {best.duration_s:.0f} s:")
        show(
            f"arraycal timed --port URL --start {best.start} --dwell-ms {best.dwell_ms:g} "
            f"--readings-per-element {best.readings_per_element} --out schedule.json"
        )


def _show_methods(budget: Budget, group: int) -> None:
    if budget.link:
        rows = [
            (line.label, number(line.value, 1 if line.unit == "K" else 2), line.unit)
            for line in budget.link.lines
        ]
        show_table("Link budget", ("Line", "Value", "Unit"), rows, left=(0, 2))
    show(_signal_line(budget))
    if budget.sigma_deg:
        sweep = "of REV" if group == 1 else f"in groups of {group}"
        show(
            f"One turn {sweep} leaves errors of {budget.sigma_db:.2f} dB and "
            f"{budget.sigma_deg:.2f} degrees with the published Fourier estimator."
        )
    else:
        show("To predict the error, give --shifter-db, --shifter-deg, --element-snr-db or a link.")
    if not budget.methods:
        show("Give --elements to compare the methods.")
        return
    show()
    listed = [*budget.methods, *filter(None, [budget.tracking])]
    title = f"The shortest plans for {budget.target_deg:.3g} degrees, with the fit"
    show_table(title, _HEADER, [_row(method) for method in listed], left=(0, 8))
    show(_IN_AN_OVERPASS if budget.overpasses else _advice(budget))
    if budget.tracking:
        show(
            f"With a baseline, `arraycal track --max-readings {budget.tracking.readings}` keeps to "
            "the limit. That is for a pickup antenna, and a detector that jitters by 0.05 dB."
        )


def _signal_line(budget: Budget) -> str:
    need = f"One turn of REV needs an element SNR of {budget.required_element_snr_db:.2f} dB"
    if budget.element_snr_db is None:
        return f"{need}."
    margin_db = budget.element_snr_db - budget.required_element_snr_db
    if margin_db >= 0:
        return f"Pass. {need}, and the margin is {margin_db:.2f} dB."
    averaging = averaging_to_close(margin_db)
    return (
        f"Fail. {need}, and the margin is {margin_db:.2f} dB. Average {averaging:,} times more, "
        f"or raise the power by {-margin_db:.2f} dB."
    )


def _row(method: MethodBudget) -> list[str]:
    notes = ["misses the target"] * (not method.meets_target)
    notes += ["not in service"] * (not method.allowed)
    return [
        method.method + (f" ({method.group})" if method.method == "multi" else ""),
        f"{method.readings:,}",
        _duration(method.time_s),
        number(method.sigma_db),
        number(method.sigma_deg),
        "beam lost" if method.gain_dip_db is None else number(method.gain_dip_db),
        number(method.pointing_shift_deg, 3),
        number(method.sidelobe_rise_db),
        ", ".join(notes),
    ]


def _advice(budget: Budget) -> str:
    best = budget.recommended
    if best is None:
        return "Even one element at a time dips the gain by more than --in-service allows."
    flags = f"--method {best.method}" + (f" --group {best.group}" if best.method == "multi" else "")
    flags += f" --readings-per-element {best.readings_per_element:.4g}"
    if best.meets_target:
        return f"Recommended: {flags}"
    return f"No method meets the target. The nearest is {flags}"


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"
