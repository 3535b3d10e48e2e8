"""Several results in words, the same in the terminal and in the report."""

from collections import Counter

from arraycal._report import lot, summary
from arraycal._report.tables import Rows
from arraycal._values.result import Result
from arraycal._values.results import Coefficient, Delay, Position, Results, is_thermal, title_of
from arraycal._values.words import counted, name_elements, number

_MOST_MERGED = 8  # more separate logs are of different units, which share no elements


def verdict(results: Results) -> str:
    each = results.results
    at, what = "in", f"{len(each):,} log{'s' * (len(each) > 1)}"
    if results.band_gain_db is not None:
        at = "at"
        what = f"{len(each):,} frequencies, {title_of(each[0])} to {title_of(each[-1])}"
    if is_thermal(results):
        measured_c = [result.temperature_c or 0 for result in each]
        at, what = "in", f"{what}, from {min(measured_c):g} to {max(measured_c):g} °C"
    unread = f" {counted(len(results.unreadable), 'more log')} could not be read."
    unread *= bool(results.unreadable)
    if flagged := sum(not result.healthy for result in each):
        return f"Elements need attention {at} {flagged:,} of {what}.{unread}"
    if moved := [e.element for e in results.elements if getattr(e, "returns", None) is False]:
        return (
            f"After a cycle of temperature, {name_elements(moved)} did not return to the same "
            "level and phase."
        )
    return f"All {len(each[0].elements):,} elements are ok {at} {what}.{unread}"


def findings(results: Results) -> list[summary.Finding]:
    """Each element's commonest fault and its reason, wherever it has one."""
    if lot.is_lot(results) and len(results.results) > _MOST_MERGED:
        return []
    usual = []
    for same in zip(*(result.elements for result in results.results), strict=True):
        faults = Counter((e.status, e.reason) for e in same if e.status != "ok")
        fault = max(faults, key=faults.__getitem__, default=None)
        usual += [next(e for e in same if (e.status, e.reason) == fault)] if fault else []
    return summary.findings(usual)


def lines(results: Results) -> list[str]:
    found = [lot.yield_line(results)] if lot.is_lot(results) else []
    if is_thermal(results):
        return [
            "Coefficients are relative to the elements' mean. `arraycal correct --temperature-c` "
            "gives the corrections at any temperature."
        ]
    if gains := [gain for gain in results.band_gain_db or () if gain is not None]:
        found.append(
            f"The best setting for the band gives {min(gains):z.2f} to {max(gains):z.2f} dB (0 dB "
            "is perfect co-phasing). Delays are relative to their mean, and a longer path is "
            "positive."
        )
    if results.spacing_wavelengths is not None:
        found.append(f"The elements are {results.spacing_wavelengths:.3f} wavelengths apart.")
    if results.steering:
        found.append(results.steering.finding)
    elif results.elements and results.band_gain_db is None:
        found.append("Give --grid or --positions to check the channel map and the phase sign.")
    return found


def result_table(results: Results) -> Rows:
    """A row for each result; the first two columns are text."""
    header = ["Log", "Elements", "± deg", "Gain dB"]
    rows = [
        [
            title_of(r),
            _tally(r),
            number(_typical_deg(r), 1),
            number(r.gain.after_db if r.gain else None, 2),
        ]
        for r in results.results
    ]
    if results.band_gain_db is None:
        return header, rows
    with_band = zip(rows, results.band_gain_db, strict=True)
    return ["Frequency", *header[1:], "Band's gain dB"], [
        [*row, number(g, 2)] for row, g in with_band
    ]


def flagged_first(results: Results, most: int) -> Rows:
    """`result_table` of up to `most` rows. Of more, every flagged one and then an even sample."""
    header, rows = result_table(results)
    if len(rows) <= most:
        return header, rows
    pairs = list(zip(rows, results.results, strict=True))
    flagged = [row for row, result in pairs if not result.healthy]
    rest, room = [row for row, result in pairs if result.healthy], most - len(flagged)
    return header, flagged + (rest[:: -(-len(rest) // room)] if rest and room > 0 else [])


def element_table(results: Results) -> Rows:
    """A row for each element's delay, position or coefficients; the first column is text."""
    columns = [
        ("Delay ps", "delay_ps", 1),
        ("± ps", "sigma_ps", 1),
        ("Band's correction", "correction_state", 0),
    ]
    if is_thermal(results):
        columns = [("deg/K", "deg_per_k", 3), ("±", "sigma_deg_per_k", 3)]
        columns += [("dB/K", "db_per_k", 4), ("±", "sigma_db_per_k", 4)]
        if any(getattr(element, "returns", None) is not None for element in results.elements):
            columns += [("After a cycle, deg", "cycle_deg", 1), ("dB", "cycle_db", 2)]
    elif not any(isinstance(element, Delay) for element in results.elements):
        columns = [
            column
            for axis in "xy"
            for column in (
                (f"{axis} wavelengths", f"{axis}_wavelengths", 3),
                ("±", f"sigma_{axis}_wavelengths", 3),
            )
            if any(getattr(e, column[1]) is not None for e in results.elements)
        ]
    elements: tuple[Delay | Position | Coefficient, ...] = results.elements
    rows = [
        [str(e.element), *(number(getattr(e, key), n) for _, key, n in columns)] for e in elements
    ]
    return ["Element", *(title for title, _, _ in columns)], rows


def _tally(result: Result) -> str:
    counts = Counter(element.status for element in result.elements)
    return ", ".join(
        f"{counts[s]:,} {word}" for s, word in summary.STATUS_WORDS.items() if counts[s]
    )


def _typical_deg(result: Result) -> float | None:
    sigmas = sorted(e.sigma_deg for e in result.elements if e.sigma_deg is not None)
    return sigmas[len(sigmas) // 2] if sigmas else None
