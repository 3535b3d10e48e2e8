"""Loading pyadi-iio, reaching a device that the user has named, and naming what goes wrong."""

import contextlib
import errno
import importlib
import re
from collections.abc import Callable, Iterator
from typing import Any

from arraycal._values.errors import ArraycalError, InputError, LinkError, missing_extra

# Given less than one of these, libiio scans the network or the USB, or pyadi-iio tries a host.
_HOST = r"(\w[\w.-]*|\[[\da-fA-F:]+(%\w+)?\])(:\d{1,5})?"
_NAMES_A_DEVICE = re.compile(rf"ip:{_HOST}|usb:\d+\.\d+(\.\d+)?|local:", re.ASCII)
# The device's own answers. Any other error but EIO is the link's.
_REFUSALS = ("EINVAL", "ENOENT", "EBUSY", "EACCES", "EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS")


def library(name: str) -> Any:
    """The module `adi` or `iio`."""
    try:
        importlib.import_module("iio")
        importlib.import_module("adi")
    except ImportError as error:
        raise missing_extra("The Phaser", "phaser") from error
    except (OSError, AttributeError, TypeError) as error:  # as ctypes fails on each system
        raise ArraycalError(
            "The Phaser needs version 0.x of the C library libiio, which could not be loaded",
            "Install it with `sudo apt install libiio0`, or from Analog Devices' libiio 0.26",
        ) from error
    return importlib.import_module(name)


def check_uri(flag: str, uri: str | None) -> str:
    if uri is None or not _NAMES_A_DEVICE.fullmatch(uri):
        raise InputError(
            f"{flag} is missing"
            if uri is None
            else f"{flag} is {uri!r:.80}, which names no device",
            "Give its URI, as in ip:HOST, ip:HOST:PORT or usb:1.5.5. Nothing is searched for",
        )
    return uri


class Link:
    """The way to one device. `uri` is empty if a user's object was made without one.

    `probe`, once it is set, reads something from a context that a working device always gives.
    """

    def __init__(self, what: str, uri: str, context: Any = None) -> None:
        self.uri = uri
        self.name = f"{what} at {uri}" if uri else what
        self.is_lost = False
        self.probe: Callable[[Any], object] | None = None
        self.context = context or self._connected()
        self.serial = self.context.attrs.get("hw_serial", "")

    def reconnect(self) -> None:
        """A late answer would be taken for the next request's, so a lost link is not used again."""
        if not self.uri:
            raise LinkError(f"The link to {self.name} was lost", "Check its power and its cables")
        context = self._connected()
        if context.attrs.get("hw_serial", "") != self.serial:
            raise LinkError(f"Another device has taken the place of {self.name}", "Check the URI")
        self.context, self.is_lost = context, False

    @contextlib.contextmanager
    def using(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._is_refusal(error):
                raise LinkError(
                    f"A request to {self.name} was refused: {error.strerror}",
                    "Close any other program that is using it, and update its software",
                ) from error
            self.is_lost = True
            raise LinkError(
                f"The link to {self.name} was lost: {error.strerror or error}",
                "Check its power and its cables",
            ) from error

    @contextlib.contextmanager
    def expecting(self, kind: str, remedy: str) -> Iterator[None]:
        """For the first use of a device, which may not be what the user thinks."""
        try:
            with self.using():
                yield
        except ArraycalError:
            raise
        except Exception as error:  # pyadi-iio raises a bare Exception for whatever it cannot find
            raise LinkError(f"Cannot use {self.name} as {kind}: {error}", remedy) from error

    @contextlib.contextmanager
    def unless_refused(self) -> Iterator[None]:
        """Go on if the device refuses a request, but not if the link fails."""
        try:
            yield
        except OSError as error:
            if not self._is_refusal(error):
                raise

    def _is_refusal(self, error: OSError) -> bool:
        if error.errno == errno.EIO and self.probe:  # which may be one attribute's, or the link's
            with contextlib.suppress(OSError):
                self.probe(self.context)
                return True
        return errno.errorcode.get(error.errno or 0) in _REFUSALS

    def _connected(self) -> Any:
        iio = library("iio")
        try:
            return iio.Context(check_uri("The URI", self.uri))
        except OSError as error:
            # A name that cannot be looked up comes with a number that is no errno.
            reason = error.strerror if error.errno in errno.errorcode else "no such host"
            raise LinkError(
                f"Cannot reach {self.name}: {reason}",
                "Check the URI, and that it is on and has finished booting",
            ) from error
