"""Borrowing a Phaser: the whole board is put back, unless it was given a new beam."""

import contextlib
import logging
from collections.abc import Iterator, Mapping

from arraycal._sources.phaser.source import PhaserSource
from arraycal._sources.phaser.tuning import tuning_of
from arraycal._values.errors import ArraycalError, LinkError, add_sentence
from arraycal._values.source import Source

_log = logging.getLogger("arraycal")

_AS_IT_WAS = "The board is as it was"
_NOT_BACK = "The board could not be put back, and may hold any of the run's settings"


@contextlib.contextmanager
def borrowed(phaser: PhaserSource, earlier: Mapping[str, object] | None) -> Iterator[Source]:
    """The board is put back, unless it was given a new beam and nothing went wrong after that."""
    from arraycal._sources.phaser.session import Session  # scipy.signal is slow to import

    tuning = tuning_of(earlier)
    try:
        session = Session(phaser)
    except (LinkError, KeyboardInterrupt) as error:
        add_sentence(error, _AS_IT_WAS)
        raise
    try:
        with session.receiving(tuning) as source:
            yield source
    except BaseException as error:
        try:
            sentence = _but_for(session.put_back())
        except (ArraycalError, KeyboardInterrupt):
            sentence = _NOT_BACK
        add_sentence(error, sentence)
        raise
    if source.is_applied:
        _log.info("The corrections are in place, until a script sets the board up again.")
        return
    try:
        if names := session.put_back():
            _log.warning(f"{_but_for(names)}.")
    except (LinkError, KeyboardInterrupt) as error:
        add_sentence(error, _NOT_BACK)
        raise


def _but_for(names: list[str]) -> str:
    return f"{_AS_IT_WAS}, but for its {', '.join(names)}" if names else _AS_IT_WAS
