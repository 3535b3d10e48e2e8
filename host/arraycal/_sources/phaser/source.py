"""A Phaser as a source of readings."""

import logging
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, SupportsFloat

from arraycal._sources.meters.callables import Callables, GainControl
from arraycal._sources.meters.levels import power_unit
from arraycal._sources.phaser.elements import BITS, MAX_TRIM, Elements
from arraycal._sources.phaser.link import Link, check_uri
from arraycal._sources.phaser.tuning import tuning_of
from arraycal._sources.phaser.vendor_files import save_vendor_files
from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range, check_unused
from arraycal._values.geometry import grid_positions
from arraycal._values.result import Result
from arraycal._values.run import Settings
from arraycal._values.types import LIGHT_M_PER_S, Floats, States

_log = logging.getLogger("arraycal")

ELEMENTS = 8
_SPACING_M = 0.014
_LEVELLING_TRIMS = 100  # 10 dB, which levels any element that is not weak
_TRIM_STEP_DB = 0.09  # near full gain, by the vendor's fit. It only sets which codes are measured
_FREQUENCIES_HZ = (9e9, 11.5e9)  # wider than the antenna's band, and enough to catch GHz for Hz


class PhaserSource:
    """An Analog Devices Phaser (CN0566), for `calibrate` and `check`. It only receives.

    Parameters
    ----------
    board
        A libiio URI, or your own `adi.CN0566`. With `read_power`, it is any `adi.adar1000_array`
        that you have set to receive. Only its elements' phases, gains and attenuators are then
        touched.
    read_power
        Your own detector, as for `CallableSource`.
    sdr
        A libiio URI, or your own `adi.ad9361`. By default, the board's `sdr`.
    frequency_hz
        Where to look for the source's tone. By default, over the whole band.
    unit
        The unit of `read_power`: dBm, dB, mW or W.
    cal_dir
        A folder for the vendor's four calibration files, which also go to the calibration's `out`.
        A `check` with `apply` brings them up to date.

    Examples
    --------
    ::

        result = calibrate(PhaserSource("ip:phaser.local"), out="phaser")
    """

    @public
    def __init__(
        self,
        board: Any,
        read_power: Callable[[], SupportsFloat | None] | None = None,
        *,
        sdr: Any = None,
        frequency_hz: float | None = None,
        unit: str = "dBm",
        cal_dir: str | PathLike[str] | None = None,
    ) -> None:
        power_unit(unit)
        check_range("[--frequency-hz]", frequency_hz, *_FREQUENCIES_HZ)
        if read_power is None:
            if isinstance(board, str):
                check_uri("[--phaser]", board)
            elif not hasattr(board, "set_chan_phase"):
                raise InputError(
                    f"{board!r:.60} is not a Phaser",
                    "Give a URI or an adi.CN0566; or an adi.adar1000_array with read_power",
                )
            sdr = getattr(board, "sdr", None) if sdr is None else sdr
            if not hasattr(sdr, "rx"):
                check_uri("[--sdr]", None if sdr is None else str(sdr))
        elif not (callable(read_power) and hasattr(board, "elements")):
            raise InputError(
                "read_power must be a function, and comes with an array of your own",
                "Give an adi.CN0566 or adi.adar1000_array before it; or give the Pluto as sdr=",
            )
        else:
            others = {"sdr": sdr, "frequency_hz": frequency_hz, "cal_dir": cal_dir}
            check_unused("a signal that you read yourself", others)
        self.elements = ELEMENTS if isinstance(board, str) else len(board.elements)
        self._board, self._sdr, self._read_power = board, sdr, read_power
        self._frequency_hz, self._unit = frequency_hz, unit
        self._cal_dir = None if cal_dir is None else Path(cal_dir)


class OpenPhaser(Callables):
    """`is_applied` says that it has been given a new beam."""

    def __init__(
        self,
        link: Link,
        elements: Elements,
        read_power: Callable[[], SupportsFloat | None],
        unit: str,
        described: dict[str, object],
        cal_dir: Path | None = None,
    ) -> None:
        gain = GainControl(elements.set_trims, MAX_TRIM, elements.trims, _TRIM_STEP_DB)
        count, beam = len(elements.states), elements.states
        super().__init__(elements.set_states, read_power, count, BITS, beam, unit, gain)
        self.is_applied = False
        self._link, self._described, self._cal_dir = link, described, cal_dir

    def describe(self) -> dict[str, object]:
        return self._described | super().describe()

    def write_states(self, states: States, trims: States | None = None) -> None:
        super().write_states(states, trims)
        self.is_applied = True

    def usual_max_trim(self, settings: Settings) -> int:
        is_coded = settings.method in ("auto", "coded") and settings.in_service_db is None
        return _LEVELLING_TRIMS if is_coded else 0

    def positions(self) -> Floats | None:
        tuning = tuning_of(self._described)
        if tuning is None:
            return None
        return grid_positions(ELEMENTS, 1, _SPACING_M * tuning.tone_hz / LIGHT_M_PER_S)

    def export(self, result: Result, out: Path | None) -> None:
        save_vendor_files(result, out, self._cal_dir)
        if self.is_applied and result.check and not self._cal_dir and tuning_of(self._described):
            _log.warning(
                "The vendor's scripts will load the old calibration again. To update their files, "
                "give their folder to --cal-dir."
            )

    def _restore(self) -> None:
        """Once: if the link is lost, the whole board is put back later, over a new one."""
        if not self._link.is_lost:
            self._step(self._beam)
