"""From readings to a result, with the choices that do not depend on how they were taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from arraycal._beams.correct import correct
from arraycal._beams.states import checked_sign
from arraycal._beams.tapers import Taper
from arraycal._beams.trims import beam_trims
from arraycal._diagnosis.limits import with_limits
from arraycal._diagnosis.matching import match_elements
from arraycal._diagnosis.trims import at_full_gain, at_trims
from arraycal._fit.fit import check_estimator, fit
from arraycal._fit.state_errors import state_errors
from arraycal._formats.results import load_either
from arraycal._model.shifters import shifter_responses, turning
from arraycal._tables.roles import collected
from arraycal._tables.shifter_table import Shifters, load_shifters
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.geometry import probe_path
from arraycal._values.options import AnalysisOptions, Estimator, LayoutOptions
from arraycal._values.plans import Plan
from arraycal._values.readings import Readings
from arraycal._values.result import Result
from arraycal._values.results import Results
from arraycal._values.thresholds import DEFAULT_THRESHOLDS, Thresholds, has_limits
from arraycal._values.types import Floats, Label
from arraycal._values.words import name_elements
from arraycal._workflows.assemble import assemble
from arraycal._workflows.beams import layout_for, load_expected, load_taper
from arraycal._workflows.channel_sweeps import Tables, tables_for
from arraycal._workflows.layout import positions_of
from arraycal._workflows.outputs import write_outputs
from arraycal._workflows.phases import as_in_baseline, fitted, resolved_sign

_NO_TAPER = "The readings do not show what the trims do, so no taper was formed."


class AnalysisAndLayout(AnalysisOptions, LayoutOptions, total=False):
    pass


@dataclass(frozen=True, eq=False)
class Solved:
    """A result, with the readings and the calibration that it came from."""

    readings: Readings
    calibration: Calibration
    result: Result

    @property
    def plan(self) -> Plan:
        """Of a run's readings, which always have one."""
        assert isinstance(self.readings.states, Plan)
        return self.readings.states


@dataclass(frozen=True, eq=False)
class Analysis:
    estimator: Estimator = "fit"
    state_tables: bool = False
    shifter_table: ArrayLike | None = None
    baseline: Result | None = None
    thresholds: Thresholds = DEFAULT_THRESHOLDS
    phase_sign: int | None = None  # as the user gave it
    # What the table and the baseline were taken from, where each log has its own.
    shifters: Shifters | None = None
    baselines: Results | None = None
    expected: Floats | None = None
    # The beam's trims while the readings were taken, and roughly what they left of each element.
    trims: Sequence[int] | None = None
    trimmed: Floats | None = None
    taper: Taper | None = None
    layout: Floats | None = None
    probe: ArrayLike | None = None  # in wavelengths, where the detector is near the array
    # The logs of each file of single channels, and what they give for one log.
    sweeps: Sequence[Sequence[Readings]] = ()
    tables: Tables = field(default_factory=Tables)
    warnings: tuple[str, ...] = ()  # about the files that were read
    # Whether units are being passed or failed, even if the thresholds set no limits for that.
    is_acceptance: bool = False

    @classmethod
    def of(
        cls,
        labels: tuple[Label, ...],
        bits: int,
        options: AnalysisAndLayout,
        *,
        phase_sign: int | None,
        band_hz: Sequence[float] = (),
        state_count: int | None = None,
        shifters: Shifters | None = None,
    ) -> "Analysis":
        """Read any files, and refuse now what would only fail after the readings were taken.

        `shifters` is the file of the shifter table, if the caller has read it already.
        """
        estimator, state_tables = options["estimator"], options["state_tables"]
        shifter_table, shifter_column = options["shifter_table"], options["shifter_column"]
        baseline, baselines = options["baseline"], None
        if shifter_column is not None and not isinstance(shifter_table, str | PathLike):
            raise InputError("There is a shifter column but no file", "Give [--shifter-table] too")
        check_estimator(estimator, True, state_tables or shifter_table is not None)
        if isinstance(shifter_table, str | PathLike):
            shifters, shifter_table = (
                shifters or load_shifters(Path(shifter_table), shifter_column),
                None,
            )
        frequency_hz = band_hz[len(band_hz) // 2] if band_hz else None
        if shifters:
            for edge_hz in (*band_hz[:1], *band_hz[-1:]):
                shifters.at(frequency_hz=edge_hz)
            shifter_table = shifters.at(bits=bits, labels=labels, frequency_hz=frequency_hz)
        shifter_responses(len(labels), bits, shifter_table, state_count)
        if isinstance(baseline, str | PathLike):
            baseline = load_either(baseline)
        if isinstance(baseline, Results):
            baselines = baseline
            baseline = baselines.results[0]
        if baselines and baselines.band_gain_db is not None:
            *_, baseline = (_at(baselines, f) for f in (*band_hz, frequency_hz))
        elif baseline and len(band_hz) > 1:
            raise InputError(
                "The baseline is of one frequency, and these readings are of several",
                "Give a baseline of the band, or take one frequency with [--frequency-hz]",
            )
        if baseline is not None:
            match_elements(labels, bits, baseline, "the baseline")
        with collected() as of_files:
            layout = positions_of(options["positions"], labels, options["frequency_hz"])
            taper, design = load_taper(options["taper"], labels, layout), options["expected"]
            expected = None if design is None else load_expected(design, labels)
        if shifter_table is not None:
            of_files += _of_unused_rows(shifter_table, labels)
        return cls(
            estimator=estimator,
            state_tables=state_tables,
            shifter_table=shifter_table,
            baseline=baseline,
            thresholds=options["thresholds"] or DEFAULT_THRESHOLDS,
            phase_sign=None if phase_sign is None else checked_sign(phase_sign),
            shifters=shifters,
            baselines=baselines,
            expected=expected,
            warnings=tuple(of_files),
            taper=taper,
            layout=layout,
        )

    def for_log(self, log: Readings, place: int, count: int) -> "Analysis":
        """With the shifter table and the baseline of one of `count` logs."""
        table, baseline = self.shifter_table, self.baseline
        if self.shifters:
            table = self.shifters.at(
                bits=log.bits, labels=log.labels, frequency_hz=log.frequency_hz
            )
        if self.baselines and self.baselines.band_gain_db is not None:
            baseline = _at(self.baselines, log.frequency_hz)
        elif self.baselines and len(self.baselines.results) != count:
            raise InputError(
                f"The baseline is of {len(self.baselines.results)} logs, not {count}",
                "Give the same logs in the same order, or the folder of one of its results",
            )
        elif self.baselines:
            baseline = self.baselines.results[place]
        tables = tables_for(log, self.sweeps)
        if tables.shifters is not None:
            if table is not None:
                raise InputError(
                    "The shifters' states are given twice, by a table and by a sweep",
                    "Leave out [--shifter-table], or the sweep of the states",
                )
            table = tables.shifters
        return replace(self, shifter_table=table, baseline=baseline, tables=tables)

    def at_probe(self, probe: ArrayLike | None) -> "Analysis":
        if probe is None:
            return self
        if self.layout is None:
            raise InputError("A probe needs the elements' positions", "Give [--positions]")
        probe_path(self.layout, probe)  # refuses a bad place before any reading is taken
        return replace(self, probe=probe)

    def under(self, source: Mapping[str, object], elements: int) -> "Analysis":
        """For readings at the trims of the beam that `source` describes, which may be tapered."""
        trims, trimmed = beam_trims(source, elements)
        return replace(self, trims=trims, trimmed=trimmed)

    def solve(self, readings: Readings, beam: bytes | None = None) -> Solved:
        """`beam` holds the states before correction, where they are known."""
        (readings,), (fields,) = fitted(
            [readings], lambda one: map(self.estimate, one), self.estimator
        )
        return self.judged(readings, fields, beam)

    def wants_tables(self, readings: Readings) -> bool:
        plan = readings.states
        return self.state_tables or (isinstance(plan, Plan) and plan.method == "states")

    def stated_sign(self, readings: Readings) -> int | None:
        """For the fit. Half a turn goes neither way, so one bit has none."""
        return None if readings.bits == 1 else self.phase_sign

    def estimate(self, readings: Readings) -> Calibration:
        return fit(
            readings,
            estimator=self.estimator,
            state_tables=self.wants_tables(readings),
            shifter_table=self.shifter_table,
            phase_sign=self.stated_sign(readings),
            positions=self.layout,
        )

    def judged(self, readings: Readings, fields: Calibration, beam: bytes | None) -> Solved:
        planned = readings.states.method if isinstance(readings.states, Plan) else None
        fields = as_in_baseline(readings, fields, self.baseline)
        sign, fields = resolved_sign(readings, fields, self.phase_sign)
        fields = self.tables.added_to(fields, readings, sign, self.trims)
        fields = replace(fields, warnings=self.warnings + fields.warnings)
        baseline, is_held = self.baseline, readings.trims is None and fields.trim_gain is None
        if baseline and is_held:
            baseline = at_trims(baseline, self.trims)
        elif baseline:
            baseline = at_full_gain(baseline, fields)
        result = assemble(
            fields,
            readings,
            method=planned or fields.method,
            baseline=baseline,
            thresholds=self.thresholds,
            phase_sign=sign,
            beam=None if beam is None else np.frombuffer(beam, dtype=np.uint8),
            expected=self.expected,
            trimmed=self.trimmed if is_held else None,
            positions=self.layout,
        )
        if self.is_acceptance or has_limits(self.thresholds):
            wants_states = self.thresholds.state_deg or self.thresholds.state_db
            errors = state_errors(readings, fields) if wants_states else None
            result = with_limits(result, baseline, errors, self.thresholds)
        has_trims = any(element.trim_deg for element in result.elements)
        if has_trims or (self.probe is not None and not self.taper):
            made = correct(
                result,
                positions=layout_for(self.taper, self.layout),
                probe_wavelengths=self.probe,
                max_trim=None if has_trims else 0,
                taper=self.taper,
            )
            warnings = (*result.warnings, *(made.warnings if self.taper else ()))
            result = replace(result, corrections=made, warnings=warnings)
        elif self.taper:
            result = replace(result, warnings=(*result.warnings, _NO_TAPER))
        return Solved(readings, fields, result)

    def write(self, solved: Solved, folder: str | PathLike[str]) -> Result:
        """The result, which then knows where it is saved."""
        return write_outputs(
            folder,
            solved.result,
            readings=solved.readings,
            fields=solved.calibration,
            positions=layout_for(self.taper, self.layout),
            baseline=self.baseline,
        )


def _of_unused_rows(table: ArrayLike, labels: Sequence[Label]) -> list[str]:
    rows = np.asarray(table, dtype=np.complex128)
    if rows.ndim < 2 or (turns := turning(rows)).all():
        return []
    names = name_elements([labels[at] for at in np.flatnonzero(~turns).tolist()])
    return [
        f"In the shifter table, the phase of {names} does not follow the states, as when a "
        "channel is dead. The other elements' mean response was used in its place."
    ]


def _at(baselines: Results, frequency_hz: float | None) -> Result:
    if frequency_hz is None:
        raise InputError(
            "The baseline is of a band, and the readings do not say their frequency",
            "Give [--frequency-hz]",
        )
    return baselines.at(frequency_hz)


def corrected_states(result: Result, beam: bytes) -> bytes:
    """The corrections, with `beam` left as it is wherever there is none."""
    corrections = (element.correction_state for element in result.elements)
    return bytes(old if new is None else new for old, new in zip(beam, corrections, strict=True))
