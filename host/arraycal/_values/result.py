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

    `amplitude_db` is relative to the median element and `phase_deg` to the first healthy one. Both
    are of the mean over its states, with the ideal shift taken out. `sigma_db` and `sigma_deg` are
    one standard deviation of each, against the array as a whole. `correction_state`
    is the absolute state that co-phases it. `reason` explains any status but `ok`. `state_db` and
    `state_deg` give the whole field in each state, where state tables were measured. `change_db`
    and `change_deg` are its move from a baseline, less what the whole array shares. `expected_db`
    is the amplitude that the design gives it, against the design's median.

    Where the trims were measured, the rest is at full gain, and `trim_db` and `trim_deg` give what
    each code adds. `trim_sigma_deg` is then the error of the whole field's phase at each code, and
    its level is as uncertain (0.15 dB for each degree). Elements read alone give only `trim_db`.

    Where the thresholds limit the states, `worst_state_deg` and `worst_state_db` are the errors of
    the states that are most surely out. An element that is too near a limit to be judged needs
    about `more_readings`.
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
    """The whole array's level against its baseline, and the limit `level_db` of the thresholds.

    `sigma_db` is one standard deviation, and leaves out any change of the source or the receiver.
    `passed` is None if the change is past the limit by less than its error bar. About
    `more_readings` would then decide.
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
    """What is wrong with the bench. Each is None unless the readings show it.

    With a `detector_slope` of 1.15, 10 dB reads as 11.5. `settling` is the share that each reading
    keeps of the one before, and `row_offset` how many rows late they are. `leakage_db` is against
    the median element. `drift_db` is the span of the source's level, steps and flutter included,
    and `flutter_db` the rms of its flutter. The strongest readings were `compression_db` low.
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
    """How a quick check ended, and which elements have `changed` since `baseline_at`.

    Unless the `outcome` is `done` it names none. A loss of `detectable_db` or a shift of
    `detectable_deg` in a typical element would have been seen 99 times in 100. `level_change_db`
    is what all the elements share, and is put down to the source.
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
    """What a calibration found. `elements` is in the array's order.

    `phase_sign` is 1 where a higher state advances the phase and -1 where it lags. `beam` holds
    the states before correction, where known. `measured_at` is ISO 8601. `target_met` is None
    unless a target error was set. `reference_dbm` is the power that an element at 0 dB would give
    the detector on its own, and `phase_reference` names the element at 0 degrees. `readings` counts
    those that were solved, and `total_readings` all that a calibration took, with pilot and checks.
    `shifter_db` and `shifter_deg` give what every shifter was found to add in each state, and
    `state_sigma_deg` how far one shifter's state may be from what the result says of it. Where the
    trims were measured, `corrections` has the states and trims that level or taper the array.
    `sign_is_measured` says that complex readings, or a table whose phase falls, showed the sign.
    `state_count` is set where it is not 2**bits. Beside one-bit elements, `leak_db` and `leak_deg`
    give the field that no state changes, against the same references as the elements'. `log`,
    `frequency_hz` and `direction_deg` (theta and phi) tell it from the others in `Results`.
    `check` is None unless this is the result of a quick check, and `disturbance` unless it was
    measured in service.
    `overpasses` has an entry for each log in which the source moved. `temperature_c` is the
    array's, where known. `level` needs a baseline, and `level_db` in the thresholds.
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
        """A row for each element, indexed by its label. It needs the `pandas` extra.

        The columns are those attributes of `Element` that are not by state or by trim. The changes
        and `expected_db` are there only where some element has them.
        """
        return data_frame(element_columns(self.elements), ["element"])

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "tuple[Axes, Axes]":
        """Plot each element's amplitude and phase, with bars of three standard deviations.

        Returns the axes of both, in a new pyplot figure unless `ax` is given. That is a pair of
        axes, or one, which is then divided in two.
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
