"""The result: each element's field, status and correction, and how they were obtained."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from arraycal._values.corrections import Corrections
from arraycal._values.correlation import MAX_CORRELATED
from arraycal._values.errors import InputError
from arraycal._values.evidence import Evidence, Residuals
from arraycal._values.notebook import columns_of, data_frame, one_line, status_counts
from arraycal._values.path import Overpass
from arraycal._values.types import Bools, Complexes, Floats, Label, Status
from arraycal._values.views import VIEWS
from arraycal._values.words import array_size, counted, frequency_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

CheckOutcome = Literal["done", "clipped", "no_response", "no_agreement"]

_COLUMNS = ("element", "status", "amplitude_db", "sigma_db", "phase_deg", "sigma_deg")
_LAST_COLUMNS = ("correction_state", "stuck_bits", "reason")


@dataclass(frozen=True)
class Element:
    """One element. A number that the readings cannot give is None.

    Parameters
    ----------
    element
        The element's label: a number or a name.
    amplitude_db, phase_deg
        Its amplitude relative to the median element, and its phase relative to the first healthy
        one. Both are of the mean over its states, with the ideal shift taken out. Where the trims
        were measured, both are at full gain.
    sigma_db, sigma_deg
        One standard deviation of each, against the array as a whole.
    status
        `ok`, `weak`, `dead`, `stuck_bit`, `drifted` or `unresolved`.
    stuck_bits
        The bits that change nothing. Bit 0 is the least significant.
    correction_state
        The absolute state that co-phases the element.
    reason
        The explanation of any status but `ok`.
    state_db, state_deg
        The whole field in each state, where state tables were measured.
    change_db, change_deg
        Its move from a baseline, less what the whole array shares.
    expected_db
        The amplitude that the design gives it, against the design's median.
    trim_db, trim_deg
        What each gain code adds, where the trims were measured. Powers of one element at a time
        give only `trim_db`.
    trim_sigma_deg
        The error of the whole field's phase at each code. Its level is as uncertain: 0.15 dB for
        each degree.
    worst_state_deg, worst_state_db
        The errors of the states that are most surely out, where the thresholds limit the states.
    more_readings
        About how many more readings would decide, if the element is too near a limit to be judged.
    """

    element: Label
    amplitude_db: float | None
    phase_deg: float | None
    sigma_db: float | None
    sigma_deg: float | None
    status: Status
    stuck_bits: tuple[int, ...]
    correction_state: int | None
    reason: str = ""
    state_db: tuple[float | None, ...] | None = None
    state_deg: tuple[float | None, ...] | None = None
    change_db: float | None = None
    change_deg: float | None = None
    expected_db: float | None = None
    trim_db: tuple[float, ...] | None = None
    trim_deg: tuple[float, ...] | None = None
    trim_sigma_deg: tuple[float | None, ...] | None = None
    worst_state_deg: float | None = None
    worst_state_db: float | None = None
    more_readings: int | None = None


@dataclass(frozen=True)
class LinkCheck:
    """One element's measured signal-to-noise ratio beside what this plan needs, in dB.

    The need is that thermal error stays under the target error, by default a third of half a phase
    step. `averaging` is the factor more averaging that would close the gap: 1 if there is none.
    """

    element_snr_db: float
    required_element_snr_db: float
    margin_db: float
    passed: bool
    averaging: int


@dataclass(frozen=True)
class LevelCheck:
    """The whole array's level against its baseline.

    Parameters
    ----------
    change_db
        The median change of the elements.
    sigma_db
        One standard deviation of that change. It leaves out any change of the source or the
        receiver.
    limit_db
        The limit, which is `level_db` of the thresholds.
    passed
        Whether the change is within the limit. None if it is past the limit by less than its error
        bar.
    more_readings
        About how many more readings would then decide.
    """

    change_db: float
    sigma_db: float | None
    limit_db: float
    passed: bool | None
    more_readings: int | None = None


@dataclass(frozen=True)
class Gain:
    """The array's gain in dB before and after correction, relative to perfect co-phasing.

    `before_db` and `after_db` are predicted from the fields. `measured_db` is the rise seen by
    the detector, where the corrections were tried, and `applied` says if they were left in place.
    """

    before_db: float | None
    after_db: float | None
    measured_db: float | None = None
    applied: bool = False

    @property
    def undone(self) -> bool:
        """Whether the corrections were tried and not left in place."""
        return self.measured_db is not None and not self.applied


@dataclass(frozen=True)
class Bench:
    """What is wrong with the bench. Each value is None unless the readings show it.

    Parameters
    ----------
    detector_slope
        The detector's slope. With 1.15, a change of 10 dB reads as 11.5 dB.
    settling
        The share that each reading keeps of the one before.
    row_offset
        The number of rows by which the readings are late.
    leakage_db
        The field that bypasses the shifters, against the median element.
    drift_db
        The span of the source's level, steps and flutter included.
    flutter_db
        The rms of the source's flutter.
    compression_db
        How far the strongest readings were too low.
    reversed_bits
        Whether all the shifters' control lines are in reverse order.
    """

    detector_slope: float | None = None
    settling: float | None = None
    row_offset: int | None = None
    leakage_db: float | None = None
    drift_db: float | None = None
    flutter_db: float | None = None
    compression_db: float | None = None
    reversed_bits: bool | None = None


@dataclass(frozen=True)
class QuickCheck:
    """How a quick check ended.

    Parameters
    ----------
    outcome
        `done`, `clipped`, `no_response` or `no_agreement`.
    changed
        The elements that have changed. Empty unless the outcome is `done`.
    detectable_db, detectable_deg
        A loss or a shift of this size in a typical element would have been seen 99 times in 100.
    level_change_db
        The change that all the elements share, which is put down to the source.
    baseline_at
        When the baseline was measured, in ISO 8601.
    """

    outcome: CheckOutcome
    changed: tuple[Label, ...] = ()
    detectable_db: float | None = None
    detectable_deg: float | None = None
    level_change_db: float | None = None
    baseline_at: str | None = None


@dataclass(frozen=True)
class Disturbance:
    """What the worst reading of a run in service is predicted to do to the traffic beam.

    `dip_db` is the gain that it loses. `sidelobe_rise_db` bounds the rise of its highest sidelobe,
    and is None for a tapered beam with no layout.
    """

    dip_db: float
    sidelobe_rise_db: float | None = None


@dataclass(frozen=True)
class Result:
    """What a calibration found.

    Parameters
    ----------
    elements
        An `Element` for each element, in the array's order.
    bits
        The bits of each shifter.
    method, estimator
        How the readings were taken, and how they were solved.
    readings
        The number of readings that were solved.
    warnings
        What was noticed that may matter.
    phase_sign
        1 if a higher state advances the phase, and -1 if it delays the phase.
    measured_at
        When the readings were taken, in ISO 8601.
    beam
        The states before correction, where known.
    link
        One element's measured signal-to-noise ratio, beside what the plan needs.
    gain
        The array's gain before and after correction.
    target_met
        Whether the target error was reached. None unless one was set.
    controller
        What the controller said of itself.
    reference_dbm
        The power that an element at 0 dB would give the detector on its own.
    phase_reference
        The element that is at 0 degrees.
    total_readings
        All the readings that a calibration took, with the pilot and the checks.
    bench
        The flaws of the bench that the readings showed.
    shifter_db, shifter_deg
        What every shifter was found to add in each state.
    state_sigma_deg
        How far one shifter's state may be from what the result says of it.
    corrections
        The states and trims that level or taper the array, where the trims were measured.
    sign_is_measured
        Whether the phase sign was shown, as by complex readings or by a table whose phase falls.
    state_count
        The number of states, if it is not 2**bits.
    leak_db, leak_deg
        Beside one-bit elements: the field that no state changes, against the same references as the
        elements' fields.
    log, frequency_hz, direction_deg
        The log's name, its frequency, and theta and phi of its source. They tell this result from
        the others in `Results`.
    check
        How a quick check ended. None unless this is the result of one.
    disturbance
        What the readings do to the traffic beam. None unless they were taken in service.
    overpasses
        An entry for each log in which the source moved.
    temperature_c
        The array's temperature, where known.
    level
        The whole array's level. This needs a baseline, and `level_db` in the thresholds.
    tilt_deg
        How far the source or the array has turned since the baseline. None unless there is a
        layout, and the phases show a tilt.
    _evidence
        For the package's own use.
    """

    elements: tuple[Element, ...]
    bits: int
    method: str
    estimator: str
    readings: int
    warnings: tuple[str, ...] = ()
    phase_sign: int = 1
    measured_at: str | None = None
    beam: tuple[int, ...] | None = None
    link: LinkCheck | None = None
    gain: Gain | None = None
    target_met: bool | None = None
    controller: dict[str, object] | None = None
    reference_dbm: float | None = None
    phase_reference: Label | None = None
    total_readings: int | None = None
    bench: Bench = Bench()
    shifter_db: tuple[float, ...] | None = None
    shifter_deg: tuple[float, ...] | None = None
    state_sigma_deg: float | None = None
    corrections: Corrections | None = None
    sign_is_measured: bool = False
    state_count: int | None = None
    leak_db: float | None = None
    leak_deg: float | None = None
    log: str | None = None
    frequency_hz: float | None = None
    direction_deg: tuple[float, float] | None = None
    check: QuickCheck | None = None
    disturbance: Disturbance | None = None
    overpasses: tuple[Overpass, ...] = ()
    temperature_c: float | None = None
    level: LevelCheck | None = None
    tilt_deg: float | None = None
    # Not a field, so `asdict`, `==` and the file do without it. `replace` still hands it on.
    _evidence: InitVar[object] = None

    def __post_init__(self, _evidence: object) -> None:
        object.__setattr__(self, "_evidence", _evidence or Evidence())

    @property
    def healthy(self) -> bool:
        """Whether every element is `ok` and no check failed."""
        return (
            all(element.status == "ok" for element in self.elements)
            and (self.link is None or self.link.passed)
            and self.target_met is not False
            and (self.level is None or bool(self.level.passed))
            and not (self.gain and self.gain.undone)
            and all(each.bends_as_given for each in self.overpasses)
        )

    @property
    def excitations(self) -> Complexes:
        """Each element's `amplitude_db` and `phase_deg` as one complex number.

        So the median element has magnitude 1, and the `phase_reference` is real. A dead element is
        0. One whose figures are missing, or too uncertain to give it a correction, is NaN.
        """
        return self._excitations.copy()

    @property
    def covariance(self) -> Floats:
        """The covariance of the excitations: a real, read-only 2K × 2K matrix for K elements.

        The first K rows are of `amplitude_db` in dB, and the last K of `phase_deg` in degrees. The
        square roots of its diagonal are `sigma_db` and `sigma_deg`; where one of those is None, its
        row and column are NaN. Like them it is against the array as a whole, so the variance of a
        difference between two elements is `C[i, i] + C[j, j] - 2 * C[i, j]`. In a coded run of over
        about 256 elements, the slight correlation that random rows leave by chance is taken as 0.

        Raises `InputError` for over 2,048 elements, a quick check, or a result read from a file.
        """
        return self._covariance

    @property
    def residuals(self) -> Floats:
        """Each reading's power less the fitted one, in dB and in the order taken.

        It is NaN where either is missing. `rejected` readings have theirs too. In a null of the
        pattern, a small error in the field is many dB. Of complex readings, this is the magnitude's
        part. Raises `InputError` for a quick check, or a result read from a file.
        """
        return self._kept("residuals").residuals_db.copy()

    @property
    def rejected(self) -> Bools:
        """Which readings the fit left out as outliers or as clipped, in step with `residuals`."""
        return self._kept("rejected readings").rejected.copy()

    def to_dataframe(self) -> "DataFrame":
        """Give the elements as a table. This needs the `pandas` extra.

        Returns
        -------
        DataFrame
            A row for each element, indexed by its label. The columns are those attributes of
            `Element` that are not by state or by trim. The changes and `expected_db` are there only
            where some element has them.
        """
        return data_frame(element_columns(self.elements), ["element"])

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "tuple[Axes, Axes]":
        """Plot each element's amplitude and phase, with bars of three standard deviations.

        Parameters
        ----------
        ax
            A pair of axes, or one, which is then divided in two. By default, a new pyplot figure.

        Returns
        -------
        tuple of Axes
            The axes of the amplitudes, and those of the phases.
        """
        return VIEWS.plot(self, ax)

    def __repr__(self) -> str:
        return one_line(
            self,
            array_size(len(self.elements), self.bits, self.state_count),
            self.frequency_hz and frequency_text(self.frequency_hz),
            f"{counted(self.readings, 'reading')} by {self.method}",
            status_counts(element.status for element in self.elements),
            not self.healthy and "not healthy",
            self.warnings and counted(len(self.warnings), "warning"),
        )

    def _repr_html_(self) -> str:
        return VIEWS.html(self)

    @cached_property
    def _excitations(self) -> Complexes:
        level_db, phase_deg = columns_of(self.elements, ["amplitude_db", "phase_deg"]).values()
        values = 10 ** (level_db / 20) * np.exp(1j * np.radians(phase_deg))
        values[[element.correction_state is None for element in self.elements]] = np.nan
        values[[element.status == "dead" for element in self.elements]] = 0
        return np.asarray(values)

    @cached_property
    def _covariance(self) -> Floats:
        if (count := len(self.elements)) > MAX_CORRELATED:
            raise InputError(
                f"The covariance is given for up to {MAX_CORRELATED:,} elements, not {count:,}",
                "Use each element's sigma_db and sigma_deg, whose squares are its diagonal",
            )
        correlation = self._kept("covariance").correlation
        sigma = np.concatenate([*columns_of(self.elements, ["sigma_db", "sigma_deg"]).values()])
        levels_first = np.arange(2 * count).reshape(count, 2).T.ravel()
        matrix = np.eye(2 * count) if correlation is None else correlation.matrix()
        matrix = matrix[np.ix_(levels_first, levels_first)]
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, 1)
        matrix *= np.outer(sigma, sigma)
        matrix.flags.writeable = False
        return matrix

    def _kept(self, what: str) -> Residuals:
        if kept := evidence_of(self).fit:
            return kept
        if self.check:
            raise InputError(
                f"A quick check has no {what}, since it measures only its suspects",
                "Use each element's sigma_db and sigma_deg, or calibrate the array",
            )
        raise InputError(
            f"This result has no {what}, which a result's file does not hold",
            "Give its readings to solve() again: the log, or the run.jsonl of a calibration",
        )


def element_columns(elements: Sequence[Element]) -> dict[str, Any]:
    optional = ("change_db", "change_deg", "expected_db")
    given = [name for name in optional if any(getattr(e, name) is not None for e in elements)]
    return columns_of(elements, [*_COLUMNS, *given, *_LAST_COLUMNS])


def evidence_of(result: Result) -> Evidence:
    evidence: Evidence = vars(result)["_evidence"]
    return evidence


def with_evidence(result: Result, **changes: Any) -> Result:
    return replace(result, _evidence=replace(evidence_of(result), **changes))
