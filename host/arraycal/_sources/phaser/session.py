"""One use of a Phaser: connect, remember its settings, set it up to receive, and put it back."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from arraycal._sources.phaser.board import Board
from arraycal._sources.phaser.elements import Elements
from arraycal._sources.phaser.gains import set_gains
from arraycal._sources.phaser.link import Link, library
from arraycal._sources.phaser.receiver import Receiver
from arraycal._sources.phaser.snapshot import BoardSnapshot, RadioSettings
from arraycal._sources.phaser.source import OpenPhaser, PhaserSource
from arraycal._sources.phaser.tone import NEAR_HZ, Tone
from arraycal._sources.phaser.tuning import Tuning
from arraycal._values.errors import InputError, LinkError

_log = logging.getLogger("arraycal")

_MUTED_DB = -89  # the least whole gain of the Pluto's transmitter
_USUAL_BUFFERS = 4
_RECONNECT_S, _RETRY_S = 5.0, 0.25
_AS_PHASER = ("a Phaser", "Give [--phaser] the URI of its Raspberry Pi, and [--sdr] the Pluto's")
_AS_PLUTO = ("a Pluto with two receivers", "Check [--sdr], and that the Pluto is in 2r2t mode")


class Session:
    """Making one changes nothing on the board."""

    def __init__(self, phaser: PhaserSource) -> None:
        self._phaser, self._adi = phaser, library("adi")
        self._link = _link_to("the Phaser", phaser._board)
        with self._link.expecting(*_AS_PHASER):
            self._board = board = Board(self._link, phaser._board, phaser._read_power is None)
            self._snapshot = BoardSnapshot(self._link, board.settings, board.latches)
        self._radio: RadioSettings | None = None
        if phaser._read_power is None:
            link, sdr = _link_to("the Pluto", phaser._sdr), phaser._sdr
            with link.expecting(*_AS_PLUTO):
                sdr = self._adi.ad9361(link.context) if isinstance(sdr, str) else sdr
            self._radio = RadioSettings(link, sdr)

    @contextlib.contextmanager
    def receiving(self, earlier: Tuning | None) -> Iterator[OpenPhaser]:
        """With `earlier`, the same tone is used and the receivers are as far apart as they were."""
        try:
            yield self._set_up(earlier)
        finally:
            if self._radio:
                self._radio.sdr.rx_destroy_buffer()  # or libiio can crash at exit

    def put_back(self) -> list[str]:
        """Returns the names of any settings that would not go back.

        The board comes first, so that the transmitter stays muted unless the oscillator is back.
        """
        names = _over_a_sound_link(self._link, self._snapshot.put_back)
        if radio := self._radio:
            names += _over_a_sound_link(radio.link, radio.put_back)
            # The count cannot be read. A script of the user's own is better off left with one.
            if isinstance(self._phaser._sdr, str) and radio.has_set_buffers:
                radio.set_buffers(_USUAL_BUFFERS)
        return names

    def _set_up(self, earlier: Tuning | None) -> OpenPhaser:
        phaser, radio, link = self._phaser, self._radio, self._link
        serials = dict.fromkeys(each.serial for each in self._links() if each.serial)
        described: dict[str, object] = {
            "runtime": "pyadi-iio",
            "runtime_version": self._adi.__version__,
            "identity": "+".join(serials) or None,
        }
        elements = Elements(link, self._board.array)  # before `start_receiving` sets every gain
        if phaser._read_power is not None:
            return OpenPhaser(link, elements, phaser._read_power, phaser._unit, described)

        assert radio is not None
        frequency_hz = _frequency_hz(phaser._frequency_hz, earlier)
        with radio.link.expecting(*_AS_PLUTO):
            # First, since the board's oscillator also feeds its transmit mixer.
            radio.change(tx_hardwaregain_chan0=_MUTED_DB, tx_hardwaregain_chan1=_MUTED_DB)
        with link.expecting(*_AS_PHASER):
            self._board.start_receiving()
        with radio.link.expecting(*_AS_PLUTO):
            receiver = Receiver(self._board, radio)
        elements.has_slow_gain = True  # until `set_gains` has measured that
        elements.only(range(len(elements.states)))
        tone = Tone(receiver, frequency_hz)
        added_db = set_gains(receiver, tone, elements, earlier.channel_cal_db if earlier else None)
        _log.info(
            f"The tone is at {tone.frequency_hz / 1e9:.4f} GHz, and the receivers' gains are "
            f"{receiver.gains_db[0]} and {receiver.gains_db[1]} dB."
        )
        described |= Tuning(tone_hz=tone.frequency_hz, channel_cal_db=added_db).model_dump()
        return OpenPhaser(link, elements, tone.read_db, "dB", described, phaser._cal_dir)

    def _links(self) -> list[Link]:
        return [self._link, *([self._radio.link] if self._radio else [])]


def _link_to(what: str, device: Any) -> Link:
    return Link(what, device) if isinstance(device, str) else Link(what, device.uri, device.ctx)


def _frequency_hz(given_hz: float | None, earlier: Tuning | None) -> float | None:
    if earlier and given_hz and abs(given_hz - earlier.tone_hz) > NEAR_HZ:
        raise InputError(
            f"The earlier run was at {earlier.tone_hz / 1e9:.3f} GHz, where the "
            "elements' phases are different",
            "Use the same source and leave out [--frequency-hz], or calibrate afresh",
        )
    return given_hz or (earlier.tone_hz if earlier else None)


def _over_a_sound_link(link: Link, put_back: Callable[[], list[str]]) -> list[str]:
    """The link may have been lost with no request on it yet to show that."""
    if not link.is_lost:
        with contextlib.suppress(LinkError):
            return put_back()
    deadline = time.monotonic() + _RECONNECT_S
    while True:
        try:
            link.reconnect()
            return put_back()
        except LinkError:
            if time.monotonic() > deadline:
                raise
        time.sleep(_RETRY_S)
