"""A run's result: what its fields say, with all that the other passes add."""

from dataclasses import replace

from arraycal._beams.states import gain_db, result_fields, result_leak
from arraycal._live.levels import gain_change, not_back
from arraycal._planning.theory import default_target_deg
from arraycal._values.identity import identity_of
from arraycal._values.result import Result, with_evidence
from arraycal._values.run import Pass, Run, Withheld
from arraycal._values.types import Floats
from arraycal._workflows import checks
from arraycal._workflows.analysis import Solved
from arraycal._workflows.choice import next_plan, target_deg
from arraycal._workflows.service import is_at_detector, with_disturbance

_DIP_SLACK_DB = 0.02
_WITHHELD: dict[Withheld, str] = {
    "unresolved": "Too few elements were resolved to trust the corrections, so none was applied.",
    "uncertain": "The corrections are less accurate than the present beam, so none was applied. "
    "Raise the source's power, or use `arraycal track`, which starts from a baseline.",
    "unmeasured": "There were no corrections that could be checked, so none was applied.",
    "unreadable": "The detector could not be read, so no correction was applied.",
    "worse": "The corrections lowered the gain, so the beam was left as it was.",
    "stale": "The corrected beam reads less than the saved readings predict, so the array or the "
    "source has changed since. The beam was left as it was; start a new run, or give --force.",
    "no_effect": "The corrections should have raised the gain and did not, so the shifters may "
    "have stopped following. They were not applied; check what the array holds.",
    "taper": "The beam did not read as predicted once its trims were set, so the trims may not be "
    "following their codes. It was not applied; check the gain control, and that the source "
    "is steady.",
}


def outcome(run: Run, solved: Solved, positions: Floats | None = None) -> Solved:
    """The same whether the run has just ended or was read from its file."""
    plan, result, settings = solved.plan, solved.result, run.settings
    target = target_deg(settings, run.bits)
    warnings = []
    if not run.finished:
        warnings.append("The run was cut short. `arraycal calibrate --resume` goes on with it.")

    snr_db, link = checks.element_snr_db(run, solved), None
    if snr_db is not None:
        sigma_deg = target or default_target_deg(run.bits)
        is_complex = solved.readings.phase_rad is not None
        link = checks.link_check(snr_db, plan, sigma_deg, result.estimator, is_complex)
    following = next_plan(run, solved)
    if isinstance(following, str):
        warnings.append(following)
    limit_db = settings.in_service_db
    if (
        limit_db is not None
        and is_at_detector(result, run)
        and (dip := checks.deepest_dip_db(run, solved)) > limit_db + _DIP_SLACK_DB
    ):
        warnings.append(
            f"The gain dipped by {dip:.2f} dB, over the limit of {limit_db:g} dB, because the "
            "elements are unequal. `arraycal track` allows for their amplitudes."
        )

    result, gain_warnings = _gain(run, result)
    result = replace(
        result,
        warnings=(*result.warnings, *warnings, *gain_warnings),
        measured_at=run.started_at,
        link=link,
        target_met=None if target is None else following is None,
        controller=run.source if "runtime" in run.source else None,
        total_readings=sum(each.taken for each in run.passes),
    )
    if limit_db is not None and plan.steps:
        result = with_disturbance(result, run, plan, positions)
    if made := result.corrections:
        step_db = run.source.get("trim_step_mdb", 0) / 1000 or None
        made = replace(made, trim_step_db=step_db, measured_at=run.started_at)
        result = replace(result, corrections=replace(made, identity=identity_of(result.controller)))
    return replace(solved, result=with_evidence(result, run=run))


def _gain(run: Run, result: Result) -> tuple[Result, list[str]]:
    """The result with what a trial showed, against the beam that the array held at that time."""
    gain, (before, after, again) = result.gain, _last_trial(run)
    slope = result.bench.detector_slope
    change = gain_change(before, after, slope) if before and after else None
    if gain is None or before is None or after is None or change is None:
        unapplied = run.settings.apply and run.finished
        return result, [_WITHHELD[run.withheld or "unmeasured"]] if unapplied else []
    measured_db, is_loss = change
    warnings = checks.gain_warnings(result, after)
    # Release 1.0 did not record its reason, and had only this one.
    if withheld := run.withheld or (
        "worse" if is_loss and run.finished and not run.applied else None
    ):
        warnings.append(_WITHHELD[withheld])
    if again and (fault := not_back(before, again)):
        warnings.append(f"{fault}.")
    if (beam := tuple(before.plan.base)) != result.beam:
        result = replace(result, beam=beam)
        gain = replace(gain, before_db=gain_db(result_fields(result), beam, result_leak(result)))
    if slope and gain.before_db is not None and gain.after_db is not None:
        # A short sweep can mistake other flaws for a slope, so the trial has to bear it out.
        predicted_db = gain.after_db - gain.before_db
        measured_db = min(measured_db, slope * measured_db, key=lambda db: abs(db - predicted_db))
    return replace(
        result, gain=replace(gain, measured_db=measured_db, applied=run.applied)
    ), warnings


def _last_trial(run: Run) -> tuple[Pass | None, Pass | None, Pass | None]:
    """The last readings of the corrected beam, between those of the old one before and since."""
    after = run.last("after")
    if after is None:
        return None, None, None
    at = run.passes.index(after)
    earlier, later = (replace(run, passes=part) for part in (run.passes[:at], run.passes[at:]))
    return earlier.last("before"), after, later.last("before") if run.finished else None
