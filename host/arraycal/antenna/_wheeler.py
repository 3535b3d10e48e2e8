"""Radiation efficiency from the reflection in free space and under a Wheeler cap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.types import Bools, Complexes, Floats
from arraycal.antenna._advice import advised_formulas, widened
from arraycal.antenna._analyser import Analyser, disturbed, divisor_of, draw_deviates, sigmas_of
from arraycal.antenna._cap_checks import in_a_dip, near_box_resonance
from arraycal.antenna._common import bands_text, check_draws, flag_warnings, nearest
from arraycal.antenna._feed import find_feed
from arraycal.antenna._formulas import FORMULAS, Formula, upper_bound
from arraycal.antenna._sweep import Sweep, reconcile

COVERAGE = 2

_ROUNDING = 1e-6
_MESSAGES = {
    "cap_resonance": "The cap resonates at {}, which lowers the efficiency. Use a smaller cap",
    "leak": "The efficiency is above 1 at {}: the cap leaks, or the calibration has drifted. "
    "Seal the cap to the ground plane and calibrate again",
    "negative": "The efficiency is below 0 at {}: the antenna takes more power under the cap than "
    "in free space. Check that the free-space file comes first",
    "no_answer": "There is no answer at {}, where the antenna takes no power in free space "
    "(|Γ| is 1 or more) or reflects none under the cap. Check the calibration",
    "disagree": "The formulas disagree at {}, and the traces do not show which circuit or feed "
    "would explain it, so the uncertainty is widened. Sweep across one whole resonance, and "
    "calibrate near the antenna or give --delay-ps",
}


@dataclass(frozen=True)
class BudgetRow:
    """One source of uncertainty. Its contribution is tolerance / divisor × sensitivity."""

    source: str
    tolerance_percent: float
    distribution: str
    divisor: float
    sensitivity: float
    contribution_percent: float


@dataclass(frozen=True)
class UncertaintyBudget:
    """One formula's uncertainty at one frequency, in percent of the efficiency.

    Parameters
    ----------
    frequency_hz
        The frequency.
    efficiency
        The efficiency there, as a fraction.
    rows
        Each has a `source`, `tolerance_percent`, `distribution`, `divisor`, `sensitivity` and
        `contribution_percent`.
    combined_percent
        The combined standard uncertainty.
    expanded_percent
        The expanded uncertainty, for k = 2.
    """

    frequency_hz: float
    efficiency: float
    rows: tuple[BudgetRow, ...]
    combined_percent: float
    expanded_percent: float


@dataclass(frozen=True, eq=False)
class _Source:
    name: str
    distribution: str
    divisor: float
    value: Floats
    sigma: Floats
    slope: Floats


@dataclass(frozen=True, eq=False)
class Wheeler:
    """What `wheeler` found. Efficiencies are fractions, or NaN where there is none.

    Parameters
    ----------
    frequency_hz
        The frequencies.
    efficiency
        By formula: `reflection`, `modified`, `resistance` and `conductance`.
    sigma, sigma_monte_carlo
        The standard uncertainty of each, to first order and by Monte Carlo. Both include the
        scatter of any repeats.
    advised
        The formula that suits each frequency.
    best, best_sigma
        The efficiency by that formula, and its standard uncertainty.
    flags
        Marks for `cap_resonance`, `leak` (above 1), `negative`, `no_answer` and `disagree`. Where
        the formulas disagree, `best_sigma` is widened to cover them.
    warnings
        What was noticed that may matter.
    _sources
        For the package's own use.
    delay_ps, loss_db
        Those of the feed that was removed, one way, or None. A probe's inductance counts as delay.
    """

    frequency_hz: Floats
    efficiency: dict[str, Floats]
    sigma: dict[str, Floats]
    sigma_monte_carlo: dict[str, Floats]
    advised: tuple[str, ...]
    best: Floats
    best_sigma: Floats
    flags: dict[str, Bools]
    warnings: tuple[str, ...]
    _sources: dict[str, list[_Source]] = field(repr=False)
    delay_ps: float | None = None
    loss_db: float | None = None

    @public
    def budget(self, formula: str, frequency_hz: float) -> UncertaintyBudget:
        """Give the uncertainty budget of one formula.

        Parameters
        ----------
        formula
            `reflection`, `modified`, `resistance` or `conductance`.
        frequency_hz
            The nearest measured frequency to this is taken.

        Returns
        -------
        UncertaintyBudget
            Each source of uncertainty, and their sum.
        """
        if formula not in FORMULAS:
            raise InputError(f"There is no formula '{formula}'", f"Use {', '.join(FORMULAS)}")
        at = nearest(self.frequency_hz, frequency_hz, "[--budget-hz]")
        efficiency = self.efficiency[formula][at]
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = tuple(
                BudgetRow(
                    source.name,
                    float(abs(100 * source.divisor * source.sigma[at] / source.value[at])),
                    source.distribution,
                    source.divisor,
                    float(abs(source.slope[at] * source.value[at] / efficiency)),
                    float(abs(100 * source.slope[at] * source.sigma[at] / efficiency)),
                )
                for source in self._sources[formula]
            )
        combined = math.hypot(*(row.contribution_percent for row in rows))
        return UncertaintyBudget(
            float(self.frequency_hz[at]), float(efficiency), rows, combined, COVERAGE * combined
        )


@public
def wheeler(
    free: Sweep | Sequence[Sweep],
    capped: Sweep | Sequence[Sweep],
    *,
    analyser: Analyser | None = None,
    cap_mm: tuple[float, float, float] | None = None,
    draws: int = 1000,
    seed: int = 0,
    delay_ps: float | None = None,
    loss_db: float | None = None,
) -> Wheeler:
    """Find the radiation efficiency with a Wheeler cap, by all four formulas.

    Parameters
    ----------
    free, capped
        The one-port sweeps without and with the cap. Either may be a list of repeats. Their mean is
        then used, and their s/√n joins the uncertainty.
    analyser
        The analyser's tolerances. By default, `Analyser()`.
    cap_mm
        The three inner sides of a box-shaped cap. Its resonances are then flagged even where no dip
        shows.
    draws, seed
        The number of Monte Carlo draws, from 100 to 100,000, and their seed.
    delay_ps, loss_db
        Those of the feed line, one way. By default, the line and a probe's inductance are found
        from the traces and removed.

    Returns
    -------
    Wheeler
        The efficiency at each frequency, with its uncertainty.

    Notes
    -----
    After Ishii and Tsuboike, "Uncertainty Evaluation for Radiation Efficiency Measurement Using
    Wheeler and Reflection Methods".

    Examples
    --------
    ::

        efficiency = wheeler(read_touchstone("free.s1p"), read_touchstone("cap.s1p")).best
    """
    frees, cappeds = ([s] if isinstance(s, Sweep) else list(s) for s in (free, capped))
    if not frees or not cappeds:
        raise InputError("A sweep is missing", "Give at least one free and one capped sweep")
    traces = reconcile(frees + cappeds, ports=1)
    frequency_hz = traces.frequency_hz
    check_draws(draws, seed, 2 * len(frequency_hz))
    analyser = analyser or Analyser()
    repeats = traces.values[: len(frees)], traces.values[len(frees) :]
    typical = _typical(repeats[0]), _typical(repeats[1])
    if np.array_equal(*typical):
        raise InputError(
            f"{frees[0].name} and {cappeds[0].name} hold the same readings",
            "Give one sweep in free space and one under the cap",
        )
    feed = find_feed(frequency_hz, np.array(typical), delay_ps, loss_db)
    repeats = repeats[0] / feed.response, repeats[1] / feed.response
    typical = _typical(repeats[0]), _typical(repeats[1])
    takes_power = (np.abs(repeats[0]) < 1 - 1e-12).all(axis=0)

    efficiency, sources, sigma, simulated = {}, {}, {}, {}
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        advised = advised_formulas(feed, *typical, line_is_known=delay_ps is not None)
        spread = _monte_carlo(*typical, analyser, draws, seed)
        for name, formula in FORMULAS.items():
            mean, scatter = _over_repeats(formula, *repeats)
            further = {
                "feed": feed.sigma * (np.array(advised) == name),
                "noise": _excess_noise(formula, typical, analyser, feed.noise),
            }
            scatter += [
                _Source(source, "normal", 1.0, mean, each, np.ones(len(mean)))
                for source, each in further.items()
                if each.any()
            ]
            blank = np.where(takes_power & np.isfinite(mean), 0, np.nan)
            efficiency[name] = mean + blank
            sources[name] = _analyser_sources(formula, *typical, analyser) + scatter
            sigma[name] = np.sqrt(sum((s.slope * s.sigma) ** 2 for s in sources[name])) + blank
            simulated[name] = np.sqrt(spread[name] ** 2 + sum(s.sigma**2 for s in scatter)) + blank
        bound = upper_bound(*typical)
        unturned = [efficiency["reflection"], efficiency["modified"], bound]
        bare = np.where(feed.explained, typical[0], np.nan)
        resonant = in_a_dip(frequency_hz, bare, unturned, sigma["reflection"])
    if cap_mm is not None:
        resonant |= near_box_resonance(frequency_hz, cap_mm)

    def follow(values: dict[str, Floats]) -> Floats:
        return np.array([values[name][at] for at, name in enumerate(advised)])

    best, own_sigma = follow(efficiency), follow(sigma)
    best_sigma, disagree = widened(feed, advised, best, own_sigma, efficiency["reflection"], bound)
    flags = {
        "cap_resonance": resonant,
        "leak": best > 1 + _ROUNDING,
        "negative": best < -_ROUNDING - COVERAGE * own_sigma,
        "no_answer": np.isnan(best),
        "disagree": disagree,
    }
    warnings = [
        *traces.warnings,
        *flag_warnings(frequency_hz, flags, _MESSAGES),
        *_cautions(frequency_hz, efficiency, best, own_sigma, follow(simulated)),
    ]
    if feed.loss_db and loss_db is None:
        warnings.append(
            f"A loss of {feed.loss_db:.2f} dB each way was taken for the feed line's, and removed. "
            "If it is the antenna's own, give --loss-db 0"
        )
    return Wheeler(
        frequency_hz,
        efficiency,
        sigma,
        simulated,
        advised,
        best,
        best_sigma,
        flags,
        tuple(warnings),
        sources,
        feed.delay_ps,
        feed.loss_db,
    )


def _excess_noise(
    formula: Formula, typical: tuple[Complexes, Complexes], analyser: Analyser, noise: Floats
) -> Floats:
    """What the traces' noise adds to the uncertainty, where it is more than the tolerance."""
    slopes = formula.efficiency_slopes(*map(formula.quantity, typical))
    variance = sum(
        (noise**2 - sigmas_of(analyser, gamma)[0] ** 2).clip(min=0)
        * (slope * np.hypot(by_size, by_angle / np.abs(gamma))) ** 2
        for gamma, slope in zip(typical, slopes, strict=True)
        for by_size, by_angle in [formula.quantity_slopes(gamma)]
    )
    return np.asarray(np.nan_to_num(np.sqrt(variance)))


def _typical(repeats: Complexes) -> Complexes:
    """The mean size and direction. A plain mean would turn a wandering phase into loss."""
    return np.asarray(np.abs(repeats).mean(axis=0) * np.exp(1j * np.angle(repeats.sum(axis=0))))


def _over_repeats(
    formula: Formula, free: Complexes, capped: Complexes
) -> tuple[Floats, list[_Source]]:
    """The mean efficiency over all pairs of repeats, and s/√n for each side that has repeats."""
    frees, cappeds = formula.quantity(free), formula.quantity(capped)
    by_free = np.array([formula.efficiency(one, cappeds).mean(axis=0) for one in frees])
    by_capped = np.array([formula.efficiency(frees, one).mean(axis=0) for one in cappeds])
    mean = by_free.mean(axis=0)
    return mean, [
        _Source(
            f"{len(values)} {side} repeats",
            "normal",
            1.0,
            mean,
            values.std(axis=0, ddof=1) / math.sqrt(len(values)),
            np.ones(len(mean)),
        )
        for side, values in (("free", by_free), ("capped", by_capped))
        if len(values) > 1
    ]


def _analyser_sources(
    formula: Formula, free: Complexes, capped: Complexes, analyser: Analyser
) -> list[_Source]:
    slopes = formula.efficiency_slopes(formula.quantity(free), formula.quantity(capped))
    return [
        _Source(
            f"{formula.symbol} {side}",
            analyser.distribution,
            divisor_of(analyser),
            formula.quantity(gamma),
            np.hypot(*np.multiply(formula.quantity_slopes(gamma), sigmas_of(analyser, gamma))),
            slope,
        )
        for side, gamma, slope in zip(("free", "capped"), (free, capped), slopes, strict=True)
    ]


def _monte_carlo(
    free: Complexes, capped: Complexes, analyser: Analyser, draws: int, seed: int
) -> dict[str, Floats]:
    # Every frequency gets the same draws, so the curve is smooth and does not depend on the grid.
    deviates = draw_deviates(analyser, np.random.default_rng(seed), 2, draws)
    spread = {name: np.empty(len(free)) for name in FORMULAS}
    block = max(1, 50_000 // draws)
    for start in range(0, len(free), block):
        part = slice(start, start + block)
        drawn_free = disturbed(analyser, free[part, None], deviates[:, 0])
        drawn_capped = disturbed(analyser, capped[part, None], deviates[:, 1])
        for name, formula in FORMULAS.items():
            drawn = formula.efficiency(formula.quantity(drawn_free), formula.quantity(drawn_capped))
            spread[name][part] = drawn.std(axis=1, ddof=1)
    return spread


def _cautions(
    frequency_hz: Floats,
    efficiency: dict[str, Floats],
    best: Floats,
    sigma: Floats,
    simulated: Floats,
) -> list[str]:
    """What a reader should know about, though the advised result has failed no check."""
    cautions = []
    for name, values in efficiency.items():
        stray = (np.abs(values - 0.5) > 0.5 + _ROUNDING) & (np.abs(best - 0.5) <= 0.5 + _ROUNDING)
        if stray.any():
            cautions.append(
                f"The {name} formula is outside 0 to 1 at {bands_text(frequency_hz, stray)}, "
                "where it does not suit this antenna. Use the advised one"
            )
    if (parted := np.abs(simulated - sigma) > 0.3 * sigma + _ROUNDING).any():
        cautions.append(
            f"First order and Monte Carlo disagree at {bands_text(frequency_hz, parted)}, where "
            "|Γ| is so near 1 that random draws exceed 1. Trust neither uncertainty there"
        )
    return cautions
