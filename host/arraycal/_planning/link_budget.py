"""The link budget of a calibration: is one element's signal far enough above the noise?

After T. Takahashi, "Study on Design and Implementation of Satellite Phased Array Antennas".
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from arraycal._values.errors import InputError
from arraycal._values.settings import CheckedSettings
from arraycal._values.types import LIGHT_M_PER_S, MAX_ELEMENTS

_BOLTZMANN_J_PER_K = 1.380649e-23
_LARGEST_DB = 3000  # whose ratio a float still holds
_REFERENCE_K = 290.0  # T₀, which noise figures refer to

# The bounds are far past any real link. They keep the arithmetic finite.
_Positive = Annotated[float, Field(gt=0, le=1e15)]
_Gain = Annotated[float, Field(ge=-200, le=200)]
_Loss = Annotated[float, Field(ge=0, le=400)]

_CHAIN = (
    "antenna_temperature_k",
    "lna_noise_figure_db",
    "lna_gain_db",
    "post_lna_loss_db",
    "receiver_noise_figure_db",
)


class LinkSettings(CheckedSettings):
    """A radio link between an array and a station, in either direction.

    Give the path as a frequency and a distance, or as a loss. Give the noise as a chain, or as a
    system temperature. The feed loss and the noise are those of whichever end receives.

    Parameters
    ----------
    direction
        Whether the array is to `receive` or to `transmit`.
    elements
        The number of elements.
    element_gain_dbi
        One element's gain toward the station.
    transmit_power_w
        The station's power for a receive array, and that of all the elements together for a
        transmit array.
    station_gain_dbi
        The gain of the station's antenna.
    frequency_hz, distance_km
        These two give the free-space loss.
    path_loss_db
        The path loss, in place of those two.
    other_loss_db
        The losses of atmosphere, pointing and polarisation.
    feed_loss_db
        The loss before the low-noise amplifier.
    antenna_temperature_k
        The antenna's noise temperature.
    lna_noise_figure_db, lna_gain_db
        The noise figure and the gain of the low-noise amplifier.
    post_lna_loss_db
        The loss after that amplifier, in the shifter and the combiner.
    receiver_noise_figure_db
        The noise figure of the receiver that follows.
    system_temperature_k
        The noise temperature at the amplifier's input, in place of the chain.
    bandwidth_hz
        The noise bandwidth of one sample.
    average
        The number of samples in one reading.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    direction: Literal["receive", "transmit"] = "receive"
    elements: Annotated[int, Field(ge=2, le=MAX_ELEMENTS)]
    element_gain_dbi: _Gain
    transmit_power_w: _Positive
    station_gain_dbi: _Gain
    frequency_hz: _Positive | None = None
    distance_km: _Positive | None = None
    path_loss_db: _Loss | None = None
    other_loss_db: _Loss = 0.0
    feed_loss_db: _Loss = 0.0
    antenna_temperature_k: _Positive = _REFERENCE_K
    lna_noise_figure_db: _Loss | None = None
    lna_gain_db: _Gain = 0.0
    post_lna_loss_db: _Loss = 0.0
    receiver_noise_figure_db: _Loss = 0.0
    system_temperature_k: _Positive | None = None
    bandwidth_hz: _Positive
    average: Annotated[int, Field(ge=1, le=10**9)] = 1

    @model_validator(mode="after")
    def _check_one_way_each(self) -> Self:
        if (self.path_loss_db is None) == (self.distance_km is None) or (
            self.distance_km is not None and self.frequency_hz is None
        ):
            raise InputError(
                "The link's path must be given in exactly one way",
                "Give frequency_hz and distance_km, or else path_loss_db",
            )
        if self.system_temperature_k is None and self.lna_noise_figure_db is None:
            raise InputError(
                "The link's noise is not given", "Give lna_noise_figure_db or system_temperature_k"
            )
        unused = [key for key in _CHAIN if key in self.model_fields_set]
        if self.system_temperature_k is not None and unused:
            raise InputError(
                f"system_temperature_k already includes {', '.join(unused)}",
                "Give the temperature or the receiver's chain, not both",
            )
        if _path_loss_db(self) < 0:
            raise InputError(
                f"{self.distance_km:g} km is less than a wavelength at {self.frequency_hz:g} Hz",
                "Give frequency_hz in hertz, as in 9.65e9",
            )
        return self


@dataclass(frozen=True)
class Line:
    label: str
    value: float
    unit: str


@dataclass(frozen=True)
class LinkBudget:
    """The table and its verdict. The signal-to-noise ratios are of one reading, after averaging.

    Either of two things would close a link that fails: `averaging` times as much averaging, or
    `extra_power_db` more power. They are 1 and 0 for a link that passes.
    """

    lines: tuple[Line, ...]
    system_temperature_k: float
    element_snr_db: float
    array_snr_db: float
    required_element_snr_db: float
    margin_db: float
    passed: bool
    averaging: int
    extra_power_db: float


def link_budget(link: LinkSettings, required_element_snr_db: float) -> LinkBudget:
    """Work out one element's signal-to-noise ratio line by line, and compare it with the need."""
    if not abs(required_element_snr_db) <= 300:
        raise InputError(
            f"A required ratio of {required_element_snr_db} dB is out of range",
            "Give one from -300 to 300 dB",
        )
    signal = _signal_lines(link)
    signal_dbm = sum(line.value for line in signal)
    temperature_k = _system_temperature_k(link)
    noise_dbm = 30 + _db(_BOLTZMANN_J_PER_K) + _db(temperature_k) + _db(link.bandwidth_hz)
    snr_db = signal_dbm - noise_dbm + _db(link.average)
    array_snr_db = snr_db + 2 * _db(link.elements)
    margin_db = snr_db - required_element_snr_db
    lines = (
        *signal,
        Line("One element's signal", signal_dbm, "dBm"),
        Line("System noise temperature", temperature_k, "K"),
        Line("Bandwidth", _db(link.bandwidth_hz), "dBHz"),
        Line("Noise power", noise_dbm, "dBm"),
        Line("Gain from averaging", _db(link.average), "dB"),
        Line("SNR of the co-phased array", array_snr_db, "dB"),
        Line("SNR of one element", snr_db, "dB"),
        Line("Required SNR of one element", required_element_snr_db, "dB"),
        Line("Margin", margin_db, "dB"),
    )
    return LinkBudget(
        lines,
        temperature_k,
        snr_db,
        array_snr_db,
        required_element_snr_db,
        margin_db,
        passed=margin_db >= 0,
        averaging=averaging_to_close(margin_db),
        extra_power_db=max(0.0, -margin_db),
    )


def averaging_to_close(margin_db: float) -> int:
    """The factor more averaging that would bring a margin up to 0 dB; 1 if it is there."""
    return math.ceil(_ratio(min(max(-margin_db, 0), _LARGEST_DB)))


def _signal_lines(link: LinkSettings) -> tuple[Line, ...]:
    """The terms of one element's signal, from the transmitter to the receiver's amplifier."""
    power_dbm = 30 + _db(link.transmit_power_w)
    station = Line("Station antenna gain", link.station_gain_dbi, "dBi")
    element = Line("Element gain", link.element_gain_dbi, "dBi")
    share = Line(f"Share of one element in {link.elements}", -_db(link.elements), "dB")
    path = (
        Line("Path loss", -_path_loss_db(link), "dB"),
        Line("Other losses", -link.other_loss_db, "dB"),
    )
    feed = Line("Feed loss", -link.feed_loss_db, "dB")
    if link.direction == "receive":
        return Line("Station power", power_dbm, "dBm"), station, *path, element, feed, share
    return Line("Array's total power", power_dbm, "dBm"), share, element, *path, station, feed


def _path_loss_db(link: LinkSettings) -> float:
    if link.distance_km is None or link.frequency_hz is None:
        return link.path_loss_db or 0.0
    return 2 * (_db(4e3 * math.pi / LIGHT_M_PER_S) + _db(link.distance_km) + _db(link.frequency_hz))


def _system_temperature_k(link: LinkSettings) -> float:
    """The noise of the whole chain, referred to the first amplifier's input."""
    if link.system_temperature_k is not None:
        return link.system_temperature_k
    feed = _ratio(link.feed_loss_db)
    # A loss followed by a receiver is one stage, whose noise figure is their sum in dB.
    later = _ratio(link.post_lna_loss_db + link.receiver_noise_figure_db) - 1
    amplifier = _ratio(link.lna_noise_figure_db or 0.0) - 1
    added = 1 - 1 / feed + amplifier + later / _ratio(link.lna_gain_db)
    return link.antenna_temperature_k / feed + _REFERENCE_K * added


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)


def _ratio(decibels: float) -> float:
    return math.pow(10, decibels / 10)
