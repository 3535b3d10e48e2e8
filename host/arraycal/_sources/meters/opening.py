"""Which kind of meter `--meter` names, and opening it."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from typing import Any

from arraycal._sources.link.ports import SerialPort
from arraycal._sources.meters.scpi import open_meter
from arraycal._sources.meters.source import MeterSource, Stepped
from arraycal._sources.meters.tuned.meter import TunedMeter
from arraycal._sources.meters.tuned.nanovna import NanoVna
from arraycal._sources.meters.tuned.rtl_sdr import RtlSdr
from arraycal._sources.meters.tuned.rtl_stream import open_stream
from arraycal._sources.meters.tuned.shell import BAUD, Shell
from arraycal._sources.meters.tuned.source import TunedSource
from arraycal._sources.meters.tuned.tinysa import TinySa
from arraycal._tables.frequencies import LOWEST_PLAIN_HZ
from arraycal._values.errors import InputError, LinkError, check_range, check_unused

_log = logging.getLogger("arraycal")

_NAMES = {"tinysa": TinySa.name, "nanovna": NanoVna.name, "rtl_tcp": RtlSdr.name}
_TIMEOUT_S = 10.0
_MOST_HZ = 1e11  # far past all three; it keeps the number short enough for their shells


@contextlib.contextmanager
def with_meter(
    device: Stepped,
    resource: str,
    frequency_hz: float | None,
    options: Mapping[str, Any],
    earlier: Mapping[str, object] | None,
) -> Iterator[MeterSource]:
    """`resource` names a tuned meter by its kind. Anything else is a VISA resource."""
    if resource.partition(":")[0].lower() in _NAMES:
        with open_tuned(resource, frequency_hz, options) as tuned:
            yield TunedSource(device, tuned, earlier)
    else:
        with open_meter(resource, **options) as meter:
            yield MeterSource(device, meter)


@contextlib.contextmanager
def open_tuned(
    resource: str, frequency_hz: float | None, options: Mapping[str, Any]
) -> Iterator[TunedMeter]:
    """`options` are those of a SCPI meter, of which only the time-out and the set-up apply."""
    kind, _, url = resource.partition(":")
    kind, name = kind.lower(), _NAMES[kind.lower()]
    unused = ["query", "unit", "frequencies", *["setup"] * (kind == "rtl_tcp")]
    check_unused(f"the {name}", {f"meter_{key}": options.get(key) for key in unused})
    check_range("[--frequency-hz]", frequency_hz, LOWEST_PLAIN_HZ, _MOST_HZ)
    check_range("[--meter-timeout]", timeout_s := options.get("timeout_s", _TIMEOUT_S), 0.01, 3600)
    if not url:
        example = "rtl_tcp://127.0.0.1:1234" if kind == "rtl_tcp" else f"{kind}:/dev/ttyACM0"
        raise InputError(f"[--meter] does not say where the {name} is", f"Give it as {example}")
    if frequency_hz is None and kind != "nanovna":
        raise InputError(
            f"The {name} has to be tuned to the source", "Give [--frequency-hz], such as 915e6"
        )

    with contextlib.ExitStack() as stack:
        meter: TunedMeter
        if kind == "rtl_tcp":
            stream = stack.enter_context(open_stream(resource, timeout_s))
            meter = RtlSdr(stream, resource, frequency_hz or 0)
        else:
            port = stack.enter_context(contextlib.closing(SerialPort(url, BAUD, "[--meter]")))
            shell = Shell(port, name, timeout_s, options.get("setup", ()))
            meter = (TinySa if kind == "tinysa" else NanoVna)(shell, resource, frequency_hz or 0)
        try:
            meter.prepare()
            yield meter
        except BaseException:
            with contextlib.suppress(LinkError):  # the first error is the one to tell
                meter.release()
            raise
        try:
            meter.release()
        except LinkError:
            _log.warning(f"The {name}'s settings could not be put back. Restart it to reset them.")
