"""`calibrate`: measure an array and return what was found."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal, Unpack

from numpy.typing import ArrayLike

from arraycal._fit.fit import check_estimator
from arraycal._formats.results import load_either
from arraycal._formats.run import RUN_NAME, check_unused, read_run, run_path
from arraycal._live.array import LiveArray
from arraycal._live.opening import ArrayGiven, open_array
from arraycal._live.recorder import Progress
from arraycal._live.resuming import check_same_array, has_new_readings, resumable, resumed
from arraycal._planning.trims import with_trims
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.identity import check_same_board, identity_of
from arraycal._values.options import (
    AnalysisOptions,
    ConnectionOptions,
    LayoutOptions,
    PlanOptions,
    picked,
)
from arraycal._values.result import Result
from arraycal._values.results import Results
from arraycal._values.run import Run, Settings
from arraycal._values.source import check_can_store
from arraycal._values.thresholds import DEFAULT_THRESHOLDS
from arraycal._workflows.analysis import Analysis
from arraycal._workflows.apply import apply_corrections
from arraycal._workflows.beams import probe_of
from arraycal._workflows.choice import first_plan
from arraycal._workflows.outcome import outcome
from arraycal._workflows.procedure import measure
from arraycal._workflows.service import check_dip
from arraycal._workflows.several import solve_several, with_run, write_several


class CalibrateOptions(ConnectionOptions, PlanOptions, AnalysisOptions, LayoutOptions, total=False):
    pass


@public
def calibrate(
    array: ArrayGiven,
    *,
    apply: bool = False,
    store: bool = False,
    force: bool = False,
    out: str | PathLike[str] | None = None,
    resume: str | PathLike[str] | None = None,
    phase_sign: Literal[1, -1] = 1,
    probe_wavelengths: ArrayLike | None = None,
    probe_m: ArrayLike | None = None,
    progress: Progress | None = None,
    **options: Unpack[CalibrateOptions],
) -> Result | Results:
    """Measure an array, and find each element's excitation, status and correction.

    The method `auto` measures until the rms phase error is `target_deg`. The other methods take the
    plan that `make_plan` gives, and more only if there is a `target_deg`.

    With a `taper`, the trims are measured too: as many codes as the taper needs, or up to
    `max_trim`. A `max_trim` alone only levels the array. The result's `corrections` then form that
    beam, and are what `apply` sets. `auto` takes 44 readings an element for a taper, and more only
    while its errors swamp the taper's sidelobes.

    Any error that is raised says what the array then holds.

    Parameters
    ----------
    array
        A controller's URL, the path of a board file, a `CallableSource` or a `PhaserSource`.
    apply
        Leave the corrections in place, unless they measure worse than the present beam or most
        elements are unresolved. Otherwise the beam is always put back. In service, this is refused
        unless the beam points at the detector: use `track` there.
    store
        Apply the corrections, and keep them on the controller for every boot.
    force
        Accept a saved run or a baseline from another board, and a saved run that is out of date.
    out
        A folder for the readings, which are saved as they arrive, the result and the report. With
        none, nothing is saved.
    resume
        Such a folder, whose run is to go on.
    phase_sign
        1 if a higher state advances the phase, and -1 if it delays the phase.
    probe_wavelengths, probe_m
        As for `correct`. The result's `corrections` then form a far-field beam on boresight, and
        are what `apply` sets.
    progress
        Is called with the name of a pass, its readings so far and its length.

    Returns
    -------
    Result or Results
        `Results` for a source of traces. Its run is steered, and applied, at the middle frequency.

    Examples
    --------
    ::

        result = calibrate("COM5", apply=True, out="monday")
    """
    settings = _settings(options, apply or store, phase_sign)
    probe = probe_of(probe_wavelengths, probe_m, options["frequency_hz"])
    if probe is not None:
        settings = replace(settings, analysed_with=(*settings.analysed_with, "probe_wavelengths"))
    saved = file = None
    if resume is not None:
        file, saved = run_path(Path(resume)), read_run(Path(resume))
        settings, out = resumed(saved.settings, settings), out or file.parent
    elif out is not None:
        check_unused(file := Path(out) / RUN_NAME)  # before opening the port, which may reset it
    check_estimator(options["estimator"], settings.method in ("rev", "multi"), has_tables=False)
    if isinstance(options["baseline"], str | PathLike):
        options["baseline"] = load_either(options["baseline"])
    earlier = saved.source if saved else _measured_by(options["baseline"])

    with resumable(file), open_array(array, options, earlier) as live:
        settings, analysis = _prepared(live, settings, saved, options, store=store, force=force)
        analysis = analysis.at_probe(probe)
        # Any refusal comes before a file is made.
        plan = first_plan(settings, live.found.bits, live.found.beam)
        if settings.in_service_db is not None:
            check_dip(plan, live.found, settings.in_service_db)
        live.source.prove(plan, settings)
        live.begin(settings, file, progress, saved)
        solved, withheld = measure(live, analysis), None
        if settings.apply:
            is_old = not (force or has_new_readings(live.run, saved))
            withheld = apply_corrections(live, solved.result, is_old=is_old)
        live.source.verify()
        if settings.apply and not withheld:
            if store:
                live.store()
            live.source.announce_beam(is_stored=store)
        live.finish(withheld)

        solved = outcome(live.run, solved, analysis.layout)
        if len(live.run.band_hz) > 1 and (traces := live.run.last("measure")):
            band = with_run(solve_several("band", traces.logs(), analysis, progress), solved.result)
            if out is not None:
                write_several(out, band, analysis.layout)
            return band
        result = solved.result if out is None else analysis.write(solved, out)
        if not withheld:
            live.source.export(result, None if out is None else Path(out))
    return result


def _settings(options: CalibrateOptions, apply: bool, phase_sign: Literal[1, -1]) -> Settings:
    plan, wants_tables = picked(PlanOptions, options), options["state_tables"]
    given = {
        "estimator": options["estimator"] != "fit",
        "state_tables": wants_tables and plan["method"] not in ("auto", "states"),
        "shifter_table": options["shifter_table"] is not None,
        "baseline": options["baseline"] is not None,
        "thresholds": options["thresholds"] not in (None, DEFAULT_THRESHOLDS),
        "expected": options["expected"] is not None,
        "taper": options["taper"] is not None,
    }
    plan["method"] = "states" if wants_tables and plan["method"] == "auto" else plan["method"]
    plan["max_trim"] = plan["max_trim"] or 0
    analysed_with = tuple(name for name in given if given[name])
    return Settings(**plan, apply=apply, phase_sign=phase_sign, analysed_with=analysed_with)


def _measured_by(baseline: object) -> dict[str, object] | None:
    first = baseline.results[0] if isinstance(baseline, Results) else baseline
    return first.controller if isinstance(first, Result) else None


def _prepared(
    live: LiveArray,
    settings: Settings,
    saved: Run | None,
    options: CalibrateOptions,
    *,
    store: bool,
    force: bool,
) -> tuple[Settings, Analysis]:
    """The settings and the analysis for this array, or a refusal."""
    source, now = live.source, live.found
    settings = replace(settings, state_count=now.settings.state_count)
    if saved:
        check_same_array(saved, now, force)
        live.restore_trims(saved)
    if store:
        check_can_store(source)
    band_hz = now.band_hz or ([options["frequency_hz"]] if options["frequency_hz"] else [])
    if options["positions"] is None:
        options["positions"] = source.positions()
    analysis = Analysis.of(
        tuple(range(source.elements)),
        source.bits,
        options,
        phase_sign=settings.given_sign,
        band_hz=band_hz,
        state_count=settings.state_count,
    ).under(now.source, source.elements)
    if not saved:
        max_trim = options["max_trim"]
        if max_trim is None and not analysis.taper:
            max_trim = source.usual_max_trim(settings)
        depth_db = analysis.taper.depth_db if analysis.taper else None
        settings = with_trims(settings, now.source, depth_db, max_trim)
    elif analysis.taper and not settings.max_trim:
        raise InputError("The saved run did not move the trims", "Start a new run for [--taper]")
    if analysis.baseline and not force:
        made_on = identity_of(analysis.baseline.controller)
        check_same_board("The baseline", made_on, identity_of(now.source))
    return settings, analysis
