"""A calibration: all that is known of one array, and of the bench on which it was measured.

`Result` is its public view. A result's file and the `FittedModel` beside it give it back whole.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from arraycal._values.correlation import Correlation
from arraycal._values.fitted import FittedModel
from arraycal._values.path import Overpass
from arraycal._values.readings import Readings
from arraycal._values.result import Bench, Element, Result
from arraycal._values.types import DB_PER_NEPER, Bools, Complexes, Floats, Ints, States

# Stands in for an error that is unknown, in nepers and radians (0.1 degree), so that such fields
# can be judged and compared. It is never reported.
NOMINAL_ERROR = 0.002


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each element's complex excitation in √mW, up to one common phase. NaN is unknown.

    Phases are as if state s *added* 360·s/2**bits degrees. Power cannot tell that from a shifter
    that lags, whose true fields are the conjugates; co-phasing states are the same either way.
    """

    bits: int
    excitations: Complexes
    # Standard deviations along each excitation and across it, in √mW. An element whose level is
    # known and whose phase is not has only the first.
    sigma_along: Floats
    sigma_across: Floats
    # Why the readings cannot fix this element, and the measurement that would; "" where they can.
    ambiguities: tuple[str, ...]
    stuck_bits: tuple[tuple[int, ...], ...]
    state_count: int | None = None
    # How each element that is wired differently from the rest differs.
    miswired: Mapping[int, str] = field(default_factory=dict)
    # What is wrong with each gain control that does not take the code that is sent.
    gain_faults: Mapping[int, str] = field(default_factory=dict)
    # The response that the shifters share, to each state that is sent; None for even steps.
    response: Complexes | None = None
    # The field in every state, elements × states, where it was measured or is known; else NaN.
    table: Complexes | None = None
    # What each trim multiplies an element's field by, elements × codes: 1 at code 0, to which the
    # excitations then refer. None unless the trims moved.
    trim_gain: Complexes | None = None
    # The standard deviation of the whole field at each code, in nepers and radians alike.
    trim_sigma: Floats | None = None
    # Of one-bit elements: the field that no state changes.
    direct_path: complex | None = None
    # 1 or -1 where complex readings or a measured table show which way the shifters rotate.
    phase_sign: int | None = None
    # Of the errors along and across; None where nothing was fitted.
    correlation: Correlation | None = None
    bench: Bench = field(default_factory=Bench)
    model: FittedModel | None = None
    # Random rows that were read with it. When they are read again, the shifters' own errors cancel.
    reference: Readings | None = None
    # Whether the standard deviations are a result's, which have been widened for `skew` already.
    is_reported: bool = False
    # False where nothing showed the noise. The standard deviations are then nominal.
    has_error_bars: bool = True

    # The rest describes the readings that it was fitted to.
    estimator: str = "fit"
    # What the rows look like: rev, multi, coded, states, or none of these.
    method: str = "custom"
    # For each reading: the power that is predicted (NaN if none); whether it was left out.
    fitted_mw: Floats = field(default_factory=lambda: np.zeros(0))
    rejected: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    # A typical element's power over the noise of one reading; None where the data cannot say.
    element_snr_db: float | None = None
    # √(δ² + Φ²) of the shifters' states, in nepers and radians; None where the data cannot say.
    state_error: float | None = None
    # The elements that were also measured by readings in which only a few moved.
    targeted: frozenset[int] = frozenset()
    # How a source that moved did so in each log, and whether that showed the `phase_sign`.
    overpasses: tuple[Overpass, ...] = ()
    path_shows_sign: bool = False
    # How each element that changed during the run did so.
    unsteady: Mapping[int, str] = field(default_factory=dict)
    # Whether a sweep's answer was tested on random rows, and whether the model fails to fit.
    is_validated: bool = False
    has_misfit: bool = False
    warnings: tuple[str, ...] = ()
    # Those of the warnings that are withdrawn if the model turns out not to fit.
    bench_warnings: tuple[str, ...] = ()

    @classmethod
    def of_result(cls, result: Result, order: Ints | None = None) -> Self:
        """What `result` is the view of, for its elements at the places in `order`."""
        elements = result.elements if order is None else [result.elements[at] for at in order]
        unit, sign = 10 ** ((result.reference_dbm or 0) / 20), result.phase_sign
        level_db, phase_deg, sigma_db, sigma_deg = np.array(
            [(e.amplitude_db, e.phase_deg, e.sigma_db, e.sigma_deg) for e in elements], dtype=float
        ).T
        size = unit * 10 ** (level_db / 20)
        along, across = size * sigma_db / DB_PER_NEPER, size * np.radians(sigma_deg)
        ambiguities = tuple(
            e.reason if e.status == "unresolved" and e.correction_state is None else ""
            for e in elements
        )
        is_bare = np.isnan(sigma_deg) & [
            e.correction_state is not None and e.status != "dead" for e in elements
        ]
        along, across = np.where(is_bare, NOMINAL_ERROR * size, [along, across])
        # An ambiguous element has no error bars, and may be wrong by as much as itself.
        along, across = np.where(np.isnan(along), size, [along, across])
        # A dead element has no phase, and no level either if its field was exactly 0.
        is_dead = [element.status == "dead" for element in elements]
        size, along = np.where(is_dead, np.nan_to_num([size, along]), [size, along])
        table = response = None
        if any(element.state_db for element in elements):
            unknown = (None,) * (result.state_count or 1 << result.bits)
            levels_db = [element.state_db or unknown for element in elements]
            table = unit * _polar(levels_db, [e.state_deg or unknown for e in elements], sign)
        if result.shifter_db and result.shifter_deg:
            response = _polar(result.shifter_db, result.shifter_deg, sign)
        direct_path = complex(unit * _polar([result.leak_db], [result.leak_deg], sign)[0])
        trim_gain, trim_sigma = _trim_curves(elements, sign)
        return cls(
            bits=result.bits,
            excitations=size * np.exp(1j * sign * np.radians(np.nan_to_num(phase_deg))),
            sigma_along=along,
            sigma_across=np.where(np.isnan(phase_deg), np.nan, across),
            ambiguities=ambiguities,
            stuck_bits=tuple(element.stuck_bits for element in elements),
            state_count=result.state_count,
            response=response,
            table=table,
            trim_gain=trim_gain,
            trim_sigma=trim_sigma,
            direct_path=direct_path if np.isfinite(direct_path) else None,
            bench=result.bench,
            is_reported=True,
            has_error_bars=not is_bare.any(),
        )

    def __post_init__(self) -> None:
        for name in ("sigma_along", "sigma_across"):
            sigma = getattr(self, name)
            object.__setattr__(self, name, np.where(np.isfinite(sigma), sigma, np.nan))

    @cached_property
    def size(self) -> Floats:
        return np.where(
            np.isfinite(self.excitations + self.sigma_along), np.abs(self.excitations), np.nan
        )

    @cached_property
    def phase_deg(self) -> Floats:
        is_known = np.isfinite(self.size + self.sigma_across)
        return np.where(is_known, np.angle(self.excitations, deg=True), np.nan)

    @cached_property
    def skew(self) -> Floats | float:
        """By which the errors in dB and degrees exceed those of the field.

        Noise may have made an element look larger than it is, and so better known. This keeps the
        tails of its error near a Gaussian's, which under 3 degrees they are.
        """
        if self.is_reported:
            return 1.0
        return np.asarray(
            1 + np.clip(3.5 * (self.sigma_along / self._positive_size - 0.05), 0, 1) ** 2
        )

    @property
    def sigma_db(self) -> Floats:
        return np.asarray(DB_PER_NEPER * self.skew * self.sigma_along / self._positive_size)

    @property
    def sigma_deg(self) -> Floats:
        return np.degrees(self.skew * self.sigma_across / self._positive_size)

    @property
    def noise(self) -> Floats:
        """The error in any direction, for a field too small to have a direction of its own."""
        return np.fmax(self.sigma_along, self.sigma_across)

    @property
    def is_ambiguous(self) -> Bools:
        """Where the excitation may be wrong by more than its error bars."""
        return np.array([bool(reason) for reason in self.ambiguities])

    @property
    def has_level_only(self) -> Bools:
        """Where the level was measured and the phase was not."""
        return np.asarray(np.isfinite(self.size) & np.isnan(self.sigma_across))

    @property
    def is_stuck(self) -> Bools:
        return np.array([bool(bits) for bits in self.stuck_bits])

    def clear(self, max_sigma_deg: float) -> Bools:
        """Where the shifter works and the field is known well enough to measure a change."""
        return ~self.is_ambiguous & ~self.is_stuck & (self.sigma_deg <= max_sigma_deg)

    @cached_property
    def typical(self) -> float:
        """The amplitude of an ordinary element. A median weighted by size ignores dead ones."""
        sizes = np.sort(np.abs(self.phasors))
        return float(sizes[np.searchsorted(np.cumsum(sizes), sizes.sum() / 2)])

    @cached_property
    def phasors(self) -> Complexes:
        """The excitations, with 0 for those that have no phase."""
        return np.where(np.isnan(self.phase_deg), 0, self.excitations)

    @cached_property
    def stuck_masks(self) -> Ints:
        return np.array([sum(1 << bit for bit in set(bits)) for bits in self.stuck_bits])

    @cached_property
    def shared_response(self) -> Complexes:
        """That of a sound shifter."""
        states = self.state_count or 1 << self.bits
        even = np.exp(2j * np.pi * np.arange(states) / states)
        if self.response is not None or self.table is None:
            return even if self.response is None else self.response
        # Tables that were given hold the whole response, and leave none to be fitted.
        sound = np.isfinite(self.table).all(axis=1) & (self.phasors != 0) & ~self.is_stuck
        if 2 * sound.sum() <= len(sound):
            return even
        return np.asarray(np.mean(self.table[sound] / self.phasors[sound, None], axis=0))

    @cached_property
    def fields(self) -> Complexes:
        """Elements × states, at the trims of the excitations; 0 for an element with no phase."""
        response = self.shared_response
        plain = (
            self.phasors[:, None] * response[np.arange(len(response)) & ~self.stuck_masks[:, None]]
        )
        fields = (
            plain if self.table is None else np.where(np.isfinite(self.table), self.table, plain)
        )
        return np.where(np.isnan(self.phase_deg)[:, None], 0, fields)

    def gains_at(self, trims: States | Ints) -> Complexes:
        """What each element's trim multiplies its field by. NaN past the measured codes."""
        if self.trim_gain is None:
            return np.where(trims == 0, 1 + 0j, np.nan)
        last = self.trim_gain.shape[1] - 1
        gains = self.trim_gain[np.arange(len(trims)), np.minimum(trims, last)]
        return np.where(trims <= last, gains, np.nan)

    def at_trims(self, trims: States) -> Self:
        """As it would have been found with the measured trims held at these codes."""
        assert self.trim_sigma is not None
        gains, model = self.gains_at(trims), self.model
        code = np.minimum(trims, self.trim_sigma.shape[1] - 1)
        relative = np.fmax(
            self.trim_sigma[np.arange(len(trims)), code], self.noise / self._positive_size
        )
        sigma = np.abs(gains) * np.where(self.size > 0, relative * self.size, self.noise)
        if model and model.own_errors is not None:
            model = replace(model, own_errors=model.own_errors * np.nan_to_num(gains)[:, None])
        return replace(
            self,
            excitations=self.excitations * gains,
            sigma_along=sigma,
            sigma_across=np.where(np.isnan(self.sigma_across), np.nan, sigma),
            table=None if self.table is None else self.table * gains[:, None],
            trim_gain=None,
            trim_sigma=None,
            model=model,
            reference=None,
        )

    def mirrored(self) -> Self:
        """With every phase negated. The powers of one-bit elements fit that as well."""
        return replace(
            self,
            excitations=self.excitations.conj(),
            table=None if self.table is None else self.table.conj(),
            direct_path=None if self.direct_path is None else self.direct_path.conjugate(),
            correlation=self.correlation and self.correlation.conjugate(),
        )

    @property
    def _positive_size(self) -> Floats:
        return np.where(self.size > 0, self.size, np.nan)


def bits_of(mask: int) -> tuple[int, ...]:
    return tuple(bit for bit in range(mask.bit_length()) if mask >> bit & 1)


def _trim_curves(elements: Sequence[Element], sign: int) -> tuple[Complexes | None, Floats | None]:
    """An element with no curve of its own is given the median of the others'."""
    curves = [
        (e.trim_db, e.trim_deg, e.trim_sigma_deg or (None,) * len(e.trim_deg))
        if e.trim_deg
        else None
        for e in elements
    ]
    known = np.array([curve for curve in curves if curve], dtype=float)
    if not len(known):
        return None, None
    every = np.tile(np.median(known, axis=0), (len(curves), 1, 1))
    every[[curve is not None for curve in curves]] = known
    return _polar(every[:, 0], every[:, 1], sign), np.radians(every[:, 2])


def _polar(level_db: object, phase_deg: object, sign: int) -> Complexes:
    """Complex fields; NaN for None."""
    size = 10 ** (np.array(level_db, dtype=float) / 20)
    return np.asarray(size * np.exp(1j * sign * np.radians(np.array(phase_deg, dtype=float))))
