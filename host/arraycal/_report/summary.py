"""A result in words, the same in the terminal and in the report."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, cast

from arraycal._report.overpass import overpass_lines
from arraycal._values.corrections import Corrections
from arraycal._values.result import Element, LevelCheck, Result
from arraycal._values.thresholds import DEFAULT_THRESHOLDS
from arraycal._values.types import Label, Status
from arraycal._values.words import array_size, name_elements, number

# Worst first.
STATUS_WORDS: dict[Status, str] = {
    "dead": "dead",
    "stuck_bit": "with a stuck bit",
    "weak": "weak",
    "drifted": "drifted",
    "unresolved": "unresolved",
    "ok": "ok",
}
_MOST_FINDINGS = 6  # of one status
# Between the quartiles of the levels. Elements that differ by 2 dB rms give 2.7 dB.
_PICKUP_SPREAD_DB, _FEWEST_FOR_SPREAD = 4.0, 16
_AT_A_PICKUP = (
    "No gain is predicted, since the detector seems to be a pickup antenna. The corrections "
    "co-phase the array there. For the far field, use `arraycal track --far-field`."
)
_BLIND_SPOTS = {
    "rev": "a stuck low bit",
    "multi": "a stuck bit, which then biases the others in its group",
    "coded": "a stuck bit",
}


class Judged(Protocol):
    @property
    def element(self) -> Label: ...

    @property
    def status(self) -> Status: ...

    @property
    def reason(self) -> str: ...


@dataclass(frozen=True)
class Finding:
    """The elements that share a status and a reason."""

    status: Status
    elements: str
    reason: str


def verdict(result: Result) -> str:
    failures = []
    if result.link and not result.link.passed:
        failures.append("The link is too weak for this plan.")
    if result.level and not result.level.passed:
        failures.append(level_line(result.level))
    if result.target_met is False:
        failures.append("The target accuracy was not reached.")
    if not all(each.bends_as_given for each in result.overpasses):
        failures.append("The source did not follow the given path.")
    if result.gain and result.gain.undone:
        failures.append("The corrections were tried and not left in place.")
    if (check := result.check) and check.outcome != "done":
        return "The check could not tell what has changed, and names no element."
    if check:
        names = name_elements(check.changed) if check.changed else "none"
        failures.insert(0, f"Changed since the baseline: {names}.")
    return " ".join([tally(result.elements), *failures])


def level_line(level: LevelCheck) -> str:
    line = (
        f"The whole array is {level.change_db:+.1f} dB from its baseline; the limit is "
        f"{level.limit_db:g}."
    )
    more = level.more_readings
    return f"{line} About {more:,} more readings would decide." if more else line


def tally(elements: Sequence[Judged]) -> str:
    counts = Counter(element.status for element in elements)
    flagged = len(elements) - counts.pop("ok", 0)
    if not flagged:
        return f"All {len(elements):,} elements are ok."
    kinds = ", ".join(f"{counts[s]:,} {word}" for s, word in STATUS_WORDS.items() if counts[s])
    verb = "needs" if flagged == 1 else "need"
    return f"{flagged:,} of {len(elements):,} elements {verb} attention: {kinds}."


def findings(elements: Sequence[Judged], most_names: int = 8) -> list[Finding]:
    """What is wrong, worst first, with each reason given once."""
    found = []
    for status in STATUS_WORDS:
        groups: dict[str, list[Label]] = {}
        for element in elements:
            if element.status == status != "ok":
                groups.setdefault(element.reason, []).append(element.element)
        listed = list(groups.items())
        if rest := [label for _, labels in listed[_MOST_FINDINGS:] for label in labels]:
            listed[_MOST_FINDINGS:] = [("The JSON output gives the reason for each.", rest)]
        found += [Finding(status, name_elements(names, most_names), why) for why, names in listed]
    return found


def worst_first(elements: Sequence[Element]) -> list[Element]:
    rank = list(STATUS_WORDS)
    return sorted((e for e in elements if e.status != "ok"), key=lambda e: rank.index(e.status))


def status_text(element: Element) -> str:
    return " ".join([element.status, ",".join(map(str, element.stuck_bits))]).strip()


def account(result: Result) -> list[str]:
    """How it was measured, what its figures refer to, and the gain that they promise."""
    made = result.corrections
    lines = (
        method_line(result),
        blind_spot_line(result),
        reference_line(result),
        faint_line(result),
        gain_curve_line(result),
        *overpass_lines(result.overpasses),
        link_line(result),
        *service_lines(result),
        *gain_lines(result),
        *([trimmed_title(made), *(f"  {line}" for line in beam_lines(made))] if made else ()),
    )
    return list(filter(None, lines))


def method_line(result: Result) -> str:
    total = result.total_readings
    in_all = "" if total in (None, result.readings) else f" ({total:,} in all)"
    size = array_size(len(result.elements), result.bits, result.state_count)
    if result.method == "one-at-a-time" and all(e.phase_deg is None for e in result.elements):
        size = f"{len(result.elements):,} elements"  # levels alone say nothing of the shifters
    return (
        f"{size}; {result.readings:,} readings"
        f"{in_all} by the {result.method} method, {result.estimator} estimator."
    )


def blind_spot_line(result: Result) -> str | None:
    """What `ok` does not rule out."""
    if (check := result.check) and check.detectable_db is not None:
        return (
            f"A loss of {check.detectable_db:.1f} dB or a shift of {check.detectable_deg or 0:.0f} "
            "degrees in a typical element would have been seen. A smaller change can be missed."
        )
    if result.method not in _BLIND_SPOTS or result.bits == 1 or result.state_count:
        return None
    return (
        f"A {result.method} run can miss {_BLIND_SPOTS[result.method]}; "
        "--method states is the surest check."
    )


def reference_line(result: Result) -> str:
    origin = "" if result.phase_reference is None else f" to element {result.phase_reference}"
    line = f"Amplitudes are relative to the median element and phases{origin or ' to each other'}"
    verb = "advance" if result.phase_sign > 0 else "delay"
    if result.bits == 1:
        leak = "" if result.leak_db is None else f", beside {result.leak_db:+z.1f} dB that is fixed"
        return (
            f"{line}. Each element's field is the part of the signal that its state inverts{leak}."
        )
    if result.sign_is_measured:
        return f"{line}. A higher state was measured to {verb} the phase."
    return f"{line}, taking a higher state to {verb} the phase."


def faint_line(result: Result) -> str | None:
    """A baseline excuses faint elements, which must not hide a fault that it already held."""
    weak_db = DEFAULT_THRESHOLDS.weak_db
    faint = [
        e.element
        for e in result.elements
        if e.status == "ok" and e.change_db is not None and (e.amplitude_db or 0) < -weak_db
    ]
    if not faint:
        return None
    return f"Over {weak_db:g} dB under the median, as the baseline expects: {name_elements(faint)}."


def gain_curve_line(result: Result) -> str | None:
    """Of a sweep of the gain codes, whose curves are what it was taken for."""
    curves = [e.trim_db for e in result.elements if e.trim_db and e.status != "dead"]
    ends_db = [curve[-1] for curve in curves if curve[-1] is not None]
    if result.method != "one-at-a-time" or not ends_db:
        return None
    return (
        f"From code 0 to code {len(curves[0]) - 1}, the gain changes by {min(ends_db):.1f} to "
        f"{max(ends_db):.1f} dB. Each element's curve is its trim_db in the result."
    )


def link_line(result: Result) -> str | None:
    link = result.link
    if link is None:
        return None
    figures = (
        f"one element's SNR is {link.element_snr_db:.1f} dB, and this plan needs "
        f"{link.required_element_snr_db:.1f} dB"
    )
    if link.passed:
        return f"Link check passed: {figures}."
    return (
        f"Link check failed: {figures}. Average {link.averaging:,} times more, or raise the "
        f"source by {-link.margin_db:.1f} dB."
    )


def service_lines(result: Result) -> list[str]:
    """How far a tracked array has drifted, and what measuring in service did to its beam."""
    lines = []
    moves = [(e.change_db, e.change_deg) for e in result.elements if e.status in ("ok", "drifted")]
    known = [move for move in moves if None not in move]
    if result.method == "track" and known:
        db, deg = (math.hypot(*each) / math.sqrt(len(known)) for each in zip(*known, strict=True))
        lines.append(f"The drift since the baseline is {deg:.1f} degrees and {db:.2f} dB rms.")
    if worst := result.disturbance:
        rise_db = worst.sidelobe_rise_db
        lines.append(
            f"The worst reading is predicted to dip the traffic beam by {worst.dip_db:.2f} dB"
            + (
                ". Give the layout to predict the rise of its sidelobes."
                if rise_db is None
                else f", and to raise its highest sidelobe by up to {rise_db:.1f} dB."
            )
        )
    return lines


def is_of_pickup(result: Result) -> bool:
    """Whether its detector is plainly near the array, so that co-phasing there forms no beam."""
    if result.method == "track":  # its gain is that of the traffic beam, if it has one
        return result.gain is None
    if result.corrections and result.corrections.probe_wavelengths:
        return True
    levels_db = [
        e.amplitude_db - (e.expected_db or 0)
        for e in result.elements
        if has_field(e) and e.amplitude_db is not None
    ]
    is_trimmed = any(cast("list[int]", (result.controller or {}).get("trims", ())))
    if result.disturbance and result.gain is None:
        return True
    if len(levels_db) < _FEWEST_FOR_SPREAD or is_trimmed:
        return False
    low, _, high = statistics.quantiles(levels_db, n=4)
    return high - low > _PICKUP_SPREAD_DB


def gain_lines(result: Result) -> list[str]:
    lines = []
    gain = result.gain
    if gain and gain.after_db is not None and not is_of_pickup(result):
        before = "" if gain.before_db is None else f"{gain.before_db:z.2f} dB before correction, "
        lines.append(
            f"Predicted gain: {before}{gain.after_db:z.2f} dB {'after' if before else 'corrected'} "
            "(0 dB is perfect co-phasing)."
        )
    elif is_of_pickup(result) and not result.corrections:
        lines.append(_AT_A_PICKUP)
    if gain and gain.measured_db is not None:
        fate = "are in place" if gain.applied else "were not left in place"
        lines.append(
            f"Measured change of gain: {gain.measured_db:+z.2f} dB. The corrections {fate}."
        )
    elif gain and gain.applied:
        lines.append("The corrections are in place.")
    if (loss_db := _fault_loss_db(result)) >= 0.005:
        lines.append(f"Dead and weak elements cost a further {loss_db:.2f} dB of signal.")
    unknown = [e for e in result.elements if e.status != "dead" and e.correction_state is None]
    if lines and unknown:
        names = name_elements([element.element for element in unknown])
        lines.append(f"There is no correction for {names}, which the predictions leave out.")
    return lines


def trimmed_title(made: Corrections) -> str:
    if all(element.trim is None for element in made.elements):
        return "With the path to the probe removed, as in corrections.csv:"
    how = f"the taper {made.taper}" if made.taper else "levelling"
    return f"With the states and trims for {how}, as in corrections.csv:"


def beam_lines(made: Corrections) -> list[str]:
    """What is predicted of a beam, each figure with its standard deviation."""
    aim = "the source" if made.probe_wavelengths is None else "boresight"
    if made.steer_deg:
        aim = "theta {:g}, phi {:g} degrees".format(*made.steer_deg)
    gain = figure(made.gain_db, made.gain_sigma_db, 2)
    lines = [f"Predicted gain toward {aim}: {gain} dB from perfect co-phasing."]
    if made.pointing_deg is not None:
        pointing = figure(made.pointing_deg, made.pointing_sigma_deg, 2)
        lines.append(f"The beam points {pointing} degrees from there.")
    if made.sidelobe_db is not None:
        design = ""
        if made.design_sidelobe_db is not None:
            design = f", where {made.taper} itself has {made.design_sidelobe_db:z.1f}"
        level = figure(made.sidelobe_db, made.sidelobe_sigma_db, 1)
        lines.append(f"The highest sidelobe is at {level} dB{design}.")
    if (won := made.recovery) and made.sidelobe_db is not None:
        lines.append(
            f"Re-optimising around {name_elements(won.elements)} lowered the highest sidelobe by "
            f"{won.sidelobe_before_db - made.sidelobe_db:z.1f} dB, from "
            f"{won.sidelobe_before_db:z.1f} dB, at a cost of {won.cost_db:z.2f} dB of signal."
        )
    if made.trim_loss_db is not None:
        lines.append(f"The trims cost {made.trim_loss_db:z.2f} dB of signal.")
    return lines


def figure(value: float | None, sigma: float | None, decimals: int) -> str:
    known = "" if sigma is None or value is None else f" ± {sigma:.{decimals}f}"
    return number(value, decimals) + known


def has_field(element: Element) -> bool:
    """Whether its amplitude and phase are more than a guess."""
    return element.status != "dead" and element.correction_state is not None


def healthy_amplitude(element: Element) -> float:
    """What the element would give with no fault, relative to the median element."""
    if not has_field(element) or element.amplitude_db is None:
        return float(10 ** ((element.expected_db or 0) / 20))
    level_db = element.amplitude_db
    if element.status == "weak":
        change_db = element.change_db
        level_db = (element.expected_db or 0) if change_db is None else level_db - change_db
    return float(10 ** (level_db / 20))


def _fault_loss_db(result: Result) -> float:
    """How much the co-phased sum would rise if the dead and weak elements were repaired."""
    now = healthy = 0.0
    for element in result.elements:
        if element.status == "dead" or has_field(element):
            healthy += healthy_amplitude(element)
        if has_field(element) and element.amplitude_db is not None:
            now += 10 ** (element.amplitude_db / 20)
    return 20 * math.log10(healthy / now) if now else 0.0
