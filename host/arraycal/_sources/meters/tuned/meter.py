"""What the tuned meters have in common: a gain that is held, and a watch on the level."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from arraycal._sources.meters.levels import Sample
from arraycal._values.errors import LinkError
from arraycal._values.words import frequency_text

_MOST_OVERLOADED = 3  # in a row; a burst of interference may spoil a few, which are left out
_MOST_SILENT = 24  # in a row; more than any held row has, which may be a null


class Level(NamedTuple):
    """A sample, and its power as a share of the most that the meter reads truly."""

    sample: Sample
    fill: float


class TunedMeter(ABC):
    """An open meter. `survey` prepares it for `read`.

    `gains_db` lists its settings of gain, rising, and `gain` is the index of the one that is held.
    Readings that stay under `silent_fill` mean that the signal has gone.
    """

    name: str
    unit: str
    signal_remedy = (
        "Switch the source on or raise its power, and check its cables and [--frequency-hz]"
    )
    gains_db: Sequence[float] = (0,)

    def __init__(self, resource: str, frequency_hz: float) -> None:
        self.resource = resource
        self.frequency_hz = frequency_hz
        self.identity = ""
        self.band_hz: list[float] = []
        self.gain = 0
        self.silent_fill = 0.0
        self._overloaded = self._silent = 0

    @abstractmethod
    def prepare(self) -> None:
        """Check that it is the right kind of meter, note its settings, and take control."""

    @abstractmethod
    def release(self) -> None:
        """Put back whatever `prepare` and the run changed."""

    @abstractmethod
    def level(self) -> Level:
        """A sample that was taken wholly after this call began."""

    def find_tone(self) -> bool:
        """Tune to the source, if it shows in the row that the array holds now."""
        return True

    def set_gain(self, gain: int) -> None:
        self.gain = gain

    def read(self) -> Sample:
        """As a SCPI meter's reading. It is infinite if the meter is overloaded."""
        sample, fill = self.level()
        self._overloaded = self._overloaded + 1 if fill > 1 else 0
        self._silent = self._silent + 1 if fill < self.silent_fill else 0
        if self._overloaded > _MOST_OVERLOADED:
            raise self.overloaded("now, though it was not when its gain was set")
        if self._silent > _MOST_SILENT:
            raise LinkError(f"The signal {self.where} has gone", self.signal_remedy)
        return math.inf if fill > 1 else sample

    @property
    def where(self) -> str:
        return f"at {frequency_text(self.frequency_hz, 7)} on the {self.name}"

    def overloaded(self, when: str, over_db: float | None = None) -> LinkError:
        amount = "" if over_db is None else f" by at least {math.ceil(over_db)} dB"
        return LinkError(
            f"The {self.name} is overloaded {when}",
            f"Lower the source's power{amount}, or put an attenuator before the meter",
        )
