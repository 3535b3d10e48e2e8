"""Several results of one array, and what they show together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.notebook import columns_of, data_frame, one_line
from arraycal._values.result import Result, element_columns
from arraycal._values.types import Label
from arraycal._values.views import VIEWS
from arraycal._values.words import counted, frequency_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_PAST_THE_EDGE = 1e-3  # of the frequency, which a user may have rounded
_OF_RESULTS = ("element", "correction_state")  # columns that each result has already


@dataclass(frozen=True)
class Delay:
    """One element across a band. A number that the readings cannot give is None.

    Parameters
    ----------
    element
        The element's label.
    delay_ps
        Its delay against the elements' mean. Later is positive.
    sigma_ps
        One standard deviation of the delay.
    correction_state
        Its state in the one setting that is best for the whole band.
    """

    element: Label
    delay_ps: float | None
    sigma_ps: float | None
    correction_state: int | None


@dataclass(frozen=True)
class Position:
    """Where one element is. A coordinate that the directions do not show is None.

    Parameters
    ----------
    element
        The element's label.
    x_wavelengths, y_wavelengths
        Its coordinates.
    sigma_x_wavelengths, sigma_y_wavelengths
        One standard deviation of each.
    is_unique
        False if places far apart fit alike. This place is then the one nearest the layout's, or
        else nearest the element before.
    """

    element: Label
    x_wavelengths: float | None
    y_wavelengths: float | None
    sigma_x_wavelengths: float | None
    sigma_y_wavelengths: float | None
    is_unique: bool


@dataclass(frozen=True)
class Coefficient:
    """One element across temperature. A number that the readings cannot give is None.

    Parameters
    ----------
    element
        The element's label.
    deg_per_k, db_per_k
        The slopes of its phase and its level, against the elements' mean.
    sigma_deg_per_k, sigma_db_per_k
        One standard deviation of each slope.
    stands_out
        Whether either slope is far from those of the other elements.
    cycle_deg, cycle_db
        Where the logs come back to a temperature: how far the element is from where it was.
    returns
        False if that distance is surely too large. None if the logs have no cycle.
    """

    element: Label
    deg_per_k: float | None
    db_per_k: float | None
    sigma_deg_per_k: float | None
    sigma_db_per_k: float | None
    stands_out: bool = False
    cycle_deg: float | None = None
    cycle_db: float | None = None
    returns: bool | None = None


@dataclass(frozen=True)
class Unreadable:
    """A log of a lot that gave no result.

    Parameters
    ----------
    log
        The log's name.
    place
        Its place among all the logs that were given, from 0.
    reason
        The cause and the remedy.
    """

    log: str
    place: int
    reason: str


@dataclass(frozen=True)
class Steering:
    """Whether a layout and a phase sign steer the right way. None is what the logs cannot tell.

    Parameters
    ----------
    is_right
        Whether they do.
    finding
        The reason, in words.
    phase_sign
        The phase sign to use.
    channel_map
        For each element, the place in the layout at which it really is, counted from 0.
    """

    is_right: bool | None
    finding: str
    phase_sign: int | None
    channel_map: tuple[int, ...] | None


@dataclass(frozen=True)
class Results:
    """Several results of one array or of one lot, and what they show together.

    Parameters
    ----------
    results
        A `Result` for each log in the order given, or for each frequency in rising order.
    elements
        Each element's `Delay` across a band, its `Position` from several directions, or its
        `Coefficient` across temperature.
    warnings
        The warnings of the whole and of every result, each once.
    band_gain_db
        At each frequency, the gain of the setting that is best for the band, against perfect
        co-phasing.
    spacing_wavelengths
        The spacing of the elements, if they were found to be evenly spaced.
    steering
        Whether the layout and the phase sign steer the right way. This needs a layout.
    unreadable
        The separate logs that gave no result.
    """

    results: tuple[Result, ...]
    elements: tuple[Delay, ...] | tuple[Position, ...] | tuple[Coefficient, ...] = ()
    warnings: tuple[str, ...] = ()
    band_gain_db: tuple[float | None, ...] | None = None
    spacing_wavelengths: float | None = None
    steering: Steering | None = None
    unreadable: tuple[Unreadable, ...] = ()

    @property
    def healthy(self) -> bool:
        """Whether every result is, and no log, layout or cycle of temperature has a fault."""
        is_wrong = self.steering is not None and self.steering.is_right is False
        is_wrong |= any(isinstance(e, Coefficient) and e.returns is False for e in self.elements)
        is_wrong |= bool(self.unreadable)
        return all(result.healthy for result in self.results) and not is_wrong

    @public
    def at(self, frequency_hz: float) -> Result:
        """Pick one result of a band.

        Parameters
        ----------
        frequency_hz
            A frequency within the band.

        Returns
        -------
        Result
            The result at the nearest measured frequency.
        """
        if self.band_gain_db is None:
            raise InputError("These results are not of a band", "Take one by its place")
        return self.results[nearest([r.frequency_hz or 0 for r in self.results], frequency_hz)]

    def to_dataframe(self) -> "DataFrame":
        """Give every result's table, one under another. This needs the `pandas` extra.

        Returns
        -------
        DataFrame
            The index is `frequency_hz` for a band, or else `log`, and then `element`. Each row also
            has its log's direction or temperature, and its element's delay, position or
            coefficients.
        """
        each, count = self.results, len(self.results[0].elements)
        key = "log" if self.band_gain_db is None else "frequency_hz"
        of_logs: dict[str, Any] = columns_of(each, [key])
        if directions := [result.direction_deg for result in each if result.direction_deg]:
            of_logs["theta_deg"], of_logs["phi_deg"] = np.transpose(directions)
        if is_thermal(self):
            of_logs |= columns_of(each, ["temperature_c"])
        names = [name for e in self.elements[:1] for name in vars(e) if name not in _OF_RESULTS]
        of_elements = columns_of(self.elements, names)
        columns = {name: np.repeat(column, count) for name, column in of_logs.items()}
        columns |= element_columns([element for result in each for element in result.elements])
        columns |= {name: np.tile(column, len(each)) for name, column in of_elements.items()}
        return data_frame(columns, [key, "element"])

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "tuple[Axes, Axes]":
        """Plot each element's amplitude and phase across the band, temperature or the logs.

        The phases are all against one element.

        Parameters
        ----------
        ax
            As for `Result.plot`.

        Returns
        -------
        tuple of Axes
            The axes of the amplitudes, and those of the phases.
        """
        return VIEWS.plot(self, ax)

    def __repr__(self) -> str:
        each, span = self.results, counted(len(self.results), "log")
        if self.band_gain_db is not None:
            span = f"{len(each):,} frequencies, {title_of(each[0])} to {title_of(each[-1])}"
        return one_line(
            self,
            span,
            each and counted(len(each[0].elements), "element"),
            "healthy" if self.healthy else "not healthy",
            self.warnings and counted(len(self.warnings), "warning"),
        )

    def _repr_html_(self) -> str:
        return VIEWS.html(self)


def is_thermal(results: Results) -> bool:
    return any(isinstance(element, Coefficient) for element in results.elements[:1])


def nearest(band_hz: list[float], frequency_hz: float) -> int:
    low, high = min(band_hz), max(band_hz)
    if not low * (1 - _PAST_THE_EDGE) <= frequency_hz <= high * (1 + _PAST_THE_EDGE):
        raise InputError(
            f"{frequency_hz:g} Hz is outside the band that was measured",
            f"Give a frequency from {frequency_text(low)} to {frequency_text(high)}, in Hz",
        )
    return min(range(len(band_hz)), key=lambda at: abs(band_hz[at] - frequency_hz))


def title_of(result: Result) -> str:
    """What tells a result from the others."""
    return result.log or frequency_text(result.frequency_hz or 0, 8)
