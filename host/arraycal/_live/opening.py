"""Opening whatever the caller gave as the array, so that any error says what it then holds."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from arraycal._live.array import LiveArray
from arraycal._sources.link import Device, connect
from arraycal._sources.meters.callables import CallableSource, as_source
from arraycal._sources.meters.scpi import open_meter
from arraycal._sources.meters.source import MeterSource
from arraycal._sources.phaser.borrowing import borrowed
from arraycal._sources.phaser.source import PhaserSource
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


@contextlib.contextmanager
def _source(
    array: ArrayGiven, options: ConnectionOptions, earlier: Mapping[str, object] | None
) -> Iterator[Source]:
    with contextlib.ExitStack() as stack:
        source: Source
        if isinstance(array, PhaserSource):
            _refuse_options("a Phaser", options)
            yield stack.enter_context(borrowed(array, earlier))
            return
        if isinstance(array, str | PathLike | Device):
            of_meter = _meter_options(options)
            source = stack.enter_context(open_controller(array, options))
            if options["meter"] is not None:
                meter = stack.enter_context(open_meter(options["meter"], **of_meter))
                source = MeterSource(source, meter)
        else:
            _refuse_options("an array that has no controller", options)
            source = as_source(array)
        stack.enter_context(source.reporting_beam())
        yield source


def _refuse_options(what: str, options: ConnectionOptions) -> None:
    given = picked(ConnectionOptions, options)
    given |= {"baud": None, "meter_setup": options["meter_setup"] or None}
    check_unused(what, {name.removesuffix("_s"): value for name, value in given.items()})


def _meter_options(options: ConnectionOptions) -> dict[str, Any]:
    """Those that were given, as `open_meter` takes them."""
    given = {
        name.removeprefix("meter_"): value
        for name, value in picked(ConnectionOptions, options).items()
        if name.startswith("meter_") and value is not None
    }
    if setup := given.pop("setup", None):
        given["setup"] = [setup] if isinstance(setup, str) else setup
    if given and options["meter"] is None:
        raise InputError("A meter's settings were given, but no meter", "Give --meter too")
    return given
