"""Opening whatever the caller gave as the array, so that any error says what it then holds."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, cast

from arraycal._live.array import LiveArray
from arraycal._sources.link import Device, connect
from arraycal._sources.meters.callables import CallableSource, as_source
from arraycal._sources.meters.opening import with_meter
from arraycal._sources.meters.source import Stepped
from arraycal._sources.phaser.borrowing import borrowed
from arraycal._sources.phaser.source import PhaserSource
from arraycal._sources.text.board import open_board
from arraycal._values.errors import InputError, check_unused
from arraycal._values.options import ConnectionOptions, PortOptions, defaults_of, picked
from arraycal._values.source import Source

# A Device is for a workflow that calls another, and is left open.
PortGiven: TypeAlias = str | PathLike[str] | Device
ArrayGiven: TypeAlias = str | PathLike[str] | CallableSource | PhaserSource | Source


def open_controller(
    port: PortGiven, options: PortOptions
) -> contextlib.AbstractContextManager[Device]:
    """For the commands that only a controller can carry out."""
    if isinstance(port, Device):
        return contextlib.nullcontext(port)
    record = None if options["record"] is None else Path(options["record"])
    return connect(os.fspath(port), baud=options["baud"], record=record)


@contextlib.contextmanager
def open_array(
    array: ArrayGiven,
    options: ConnectionOptions | None = None,
    earlier: Mapping[str, object] | None = None,
) -> Iterator[LiveArray]:
    """`earlier` describes what took the readings that these will be joined to or compared with."""
    with (
        _source(array, options or defaults_of(ConnectionOptions), earlier) as source,
        contextlib.closing(LiveArray(source)) as live,
    ):
        yield live
        source.release()


@contextlib.contextmanager
def _source(
    array: ArrayGiven, options: ConnectionOptions, earlier: Mapping[str, object] | None
) -> Iterator[Source]:
    with contextlib.ExitStack() as stack:
        if isinstance(array, PhaserSource):
            refuse_options("a Phaser", options)
            yield stack.enter_context(borrowed(array, earlier))
            return
        if isinstance(array, str | PathLike | Device):
            of_meter = _meter_options(options)
            device = stack.enter_context(_stepped(array, options))
            stack.enter_context(device.reporting_beam())
            if options["meter"] is None:
                yield device
                return
            # Every command that measures has this option, though it is in another group.
            frequency_hz = cast(float | None, options.get("frequency_hz"))
            metered = with_meter(device, options["meter"], frequency_hz, of_meter, earlier)
            yield stack.enter_context(metered)
            return
        refuse_options("an array that has no controller", options)
        stack.enter_context((source := as_source(array)).reporting_beam())
        yield source


def _stepped(
    port: PortGiven, options: ConnectionOptions
) -> contextlib.AbstractContextManager[Stepped]:
    """A text board, if `port` is the path of a board file; or else a controller."""
    if isinstance(port, Device) or not is_board_file(port):
        return open_controller(port, options)
    check_unused("a text board", {"record": options["record"]})
    if options["baud"] != defaults_of(PortOptions)["baud"]:
        raise InputError("[--baud] has no meaning for a text board", "Set baud in the board file")
    return open_board(Path(port), has_meter=options["meter"] is not None)


def is_board_file(name: str | PathLike[str]) -> bool:
    """A URL is not one, even if it replays a recording of such a name."""
    return "://" not in os.fspath(name) and Path(name).suffix.lower() == ".toml"


def refuse_options(what: str, options: ConnectionOptions) -> None:
    given = picked(ConnectionOptions, options)
    given |= {"baud": None, "meter_setup": options["meter_setup"] or None}
    check_unused(what, {name.removesuffix("_s"): value for name, value in given.items()})


def _meter_options(options: ConnectionOptions) -> dict[str, Any]:
    """Those that were given, as `with_meter` takes them."""
    given = {
        name.removeprefix("meter_"): value
        for name, value in picked(ConnectionOptions, options).items()
        if name.startswith("meter_") and value is not None
    }
    if setup := given.pop("setup", None):
        given["setup"] = [setup] if isinstance(setup, str) else setup
    if given and options["meter"] is None:
        raise InputError("A meter's settings were given, but no meter", "Give [--meter] too")
    return given
