"""A SCPI power meter or analyser, through pyvisa. `families` has each family's own commands.

An answer that came late and was taken for the next row's would spoil a calibration in silence. So
after anything unexpected, the meter is asked who it is, and all before that answer is dropped.

An instrument in continuous sweep ignores a trigger and answers with the sweep before, and only its
error queue shows that. So it is put in single sweep, and the queue is read after every reading.
"""

import contextlib
import logging
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from arraycal._sources.meters.answers import VALUE, numbers_in
from arraycal._sources.meters.families import PLAIN, channel_of, family_of
from arraycal._sources.meters.levels import COMPLEX, Sample, power_unit
from arraycal._tables.frequencies import LOWEST_PLAIN_HZ
from arraycal._values.errors import InputError, LinkError, missing_extra
from arraycal._values.readings import checked_frequencies
from arraycal._values.types import Floats

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

_log = logging.getLogger("arraycal")

_ATTEMPTS = 3
_OPTIONAL_MS = 1000  # the wait for an answer that takes no measuring, and that may never come
_ERROR = re.compile(r"([+-]?\d+) *,")
# SCPI's numbers for a command that was not understood, an ignored trigger, and stale data.
_SPOIL_A_READING = (range(-199, -99), range(-219, -209), (-230,))
_SWITCH = {"1": "ON", "0": "OFF"}
_MOST_STRAY_LINES = 32
_MOST_LINE_BYTES = 1 << 20
_LONGEST_TIMEOUT_S = 3600
_RESOURCE_REMEDY = "Give a VISA resource such as TCPIP::HOST::5025::SOCKET or GPIB0::13::INSTR"


@contextlib.contextmanager
def open_meter(
    resource: str,
    query: str | None = None,
    unit: str | None = None,
    timeout_s: float = 10.0,
    setup: Sequence[str] = (),
    frequencies: str | None = None,
) -> Iterator["Meter"]:
    """Open the instrument at a VISA `resource`, send it `setup`, and try `query` once.

    `query` must answer with one number, in `unit`; or with a trace, if `frequencies` is the query
    for those. In the unit `complex` it answers with a real and an imaginary part for each point.
    By default a network analyser gives its complex trace, and any other instrument READ? in dBm.
    The settings that are changed to trigger and read it are put back afterwards.
    """
    if unit is not None:
        power_unit(unit)
    _check_settings(timeout_s, [each for each in (query, *setup, frequencies) if each is not None])
    with _opened(resource, timeout_s) as instrument:
        meter = Meter(instrument, resource, query, unit)
        try:
            meter.prepare(setup, frequencies)
            yield meter
        finally:
            meter.release()


class Meter:
    """An open instrument, from `open_meter`. `identity` is its answer to *IDN?."""

    def __init__(
        self, instrument: "MessageBasedResource", resource: str, query: str | None, unit: str | None
    ) -> None:
        self._instrument = instrument
        self.resource = resource
        self.identity = ""
        self._catch_up()
        self._family = family = family_of(self.identity)
        if unit is None:
            is_complex = "SDAT" in query.upper() if query else family is not PLAIN
            unit = COMPLEX if is_complex else "dBm"
        self.unit = unit
        self.query = query or (family.complex_query if unit.lower() == COMPLEX else "READ?")
        self.band_hz: list[float] = []
        self._parts = 2 if unit.lower() == COMPLEX else 1  # numbers for each point
        self._count: int | None = 1  # numbers in an answer
        self._asked = self.query
        self._has_queue = False
        self._undo: list[str] = []  # the commands that put its settings back, in their order
        self._reported: set[str] = set()

    def prepare(self, setup: Sequence[str], frequencies: str | None) -> None:
        """Find every mistake in the settings that can be found before the beam is touched."""
        self._has_queue = bool(_ERROR.match(self._ask_optional("SYST:ERR?")))
        # The errors so far are not ours. One that never runs out is how it refuses the query.
        self._has_queue &= len(self._errors()) < _MOST_STRAY_LINES
        for command in setup:
            self._command(command)
        self._sweep_singly()
        is_trace = self._parts == 2 or frequencies is not None
        self._count = None if is_trace else 1
        if self._undo:  # its last free sweep may still be under way, and ignore a trigger
            self._numbers()
            self._errors()
        self._count = len(self._numbers())
        if self._catch_up():
            raise LinkError(
                f"The meter gives several lines in answer to '{self.query}'",
                "Give [--meter-query] a query whose answer is one number",
            )
        self._check_errors()
        if self._count > self._parts or frequencies:
            self._find_band(self._count // self._parts, frequencies)

    def release(self) -> None:
        """Put back the settings that were changed."""
        if not self._undo:
            return
        try:
            for command in self._undo:
                self._write(command)
            self._ask_optional("*OPC?")  # closing at once could discard the commands
        except LinkError:
            _log.warning(f"To put the meter's settings back, send it {' and '.join(self._undo)}.")

    def read(self) -> Sample:
        """A value or a trace as the meter gave it, with SCPI's codes for infinity and no value."""
        numbers = self._numbers()
        self._check_errors()
        if self._parts == 1:
            return numbers if len(self.band_hz) > 1 else float(np.median(numbers))
        fields = numbers.view(np.complex128)
        return fields if len(self.band_hz) > 1 else fields.mean(keepdims=True)

    def _check_errors(self) -> None:
        for error in self._errors():
            if any(int(error.partition(",")[0]) in codes for codes in _SPOIL_A_READING):
                raise LinkError(
                    f"The meter reports {error} after '{self._asked}', so its answer may be stale",
                    "Check [--meter-query], and that the meter is in single sweep",
                )
            if error not in self._reported:
                self._reported.add(error)
                _log.warning(f"The meter reports {error}.")

    def _sweep_singly(self) -> None:
        known = [self._hold(*setting) for setting in self._family.settings_for(self.query)]
        if any(known):
            self._asked = self._family.asked(self.query)

    def _hold(self, header: str, value: str) -> bool:
        """Give a setting its value for the run. Returns whether the meter has the setting."""
        found = self._ask_optional(f"{header}?").upper().replace("+", "")
        self._errors()  # it may not know the header
        if not found or _ERROR.match(found):
            return False
        if value in _SWITCH.values():
            found = _SWITCH.get(found, found)
            if found not in _SWITCH.values():
                return False
        if found.partition(",")[0] != value.partition(",")[0]:
            self._undo.insert(0, f"{header} {found}")
            self._command(f"{header} {value}")
        return True

    def _command(self, command: str) -> None:
        self._write(command)
        self._catch_up()
        if errors := self._errors():
            raise LinkError(
                f"The meter refused '{command}': {errors[0]}",
                "Check the command in its programming manual",
            )

    def _find_band(self, points: int, query: str | None) -> None:
        """Ask for the frequencies of a trace. Points that are all at one are repeats."""
        usual, channel = self._family.frequency_queries, channel_of(self.query)
        for each in [query] if query else [each.format(channel=channel) for each in usual]:
            answer = self._ask_optional(each)
            self._errors()  # it may not know the query
            band_hz = numbers_in(answer, "Hz")
            if band_hz is None or len(band_hz) != points or band_hz.min() < LOWEST_PLAIN_HZ:
                continue
            if not np.ptp(band_hz) or np.all(np.diff(band_hz) > 0):
                self.band_hz = checked_frequencies(np.unique(band_hz)).tolist()
                return
        raise LinkError(
            f"The meter does not give the {points:,} rising frequencies of its trace",
            "Give the query for them to [--meter-frequencies], or set a sweep of one point",
        )

    def _numbers(self) -> Floats:
        errors: list[str] = []
        for _ in range(_ATTEMPTS):
            answer = self._ask(self._asked)
            numbers = numbers_in(answer or "", self.unit)
            count = 0 if numbers is None else len(numbers)
            if numbers is not None and self._count in (count, None) and count % self._parts == 0:
                return numbers
            self._catch_up()
            errors = self._errors()
        if errors:  # a line that it refused in part may still bring the answer to *OPC?
            raise LinkError(
                f"The instrument '{self.identity[:60]}' does not answer '{self.query}', and "
                f"reports {errors[0]}",
                "Check that it is the right instrument, and look for the query in its manual",
            )
        if answer is not None and self._count != 1:
            raise LinkError(
                f"The meter answers '{self.query}' with {answer[:60]!r}, which is not a complete "
                "trace",
                "Check [--meter-query], and ask for text with [--meter-setup] 'FORM:DATA ASC'",
            )
        if answer is not None:
            raise LinkError(
                f"The meter answers '{self.query}' with {answer[:60]!r}, which is not one number",
                "Give [--meter-query] a query whose answer is the power alone, as text. A trace "
                "needs [--meter-frequencies], or [--meter-unit complex]",
            )
        raise LinkError(
            f"The meter does not answer '{self.query}' in {self._instrument.timeout / 1000:g} s",
            "Check [--meter-query] and the meter's trigger, or raise [--meter-timeout]",
        )

    def _catch_up(self) -> list[str]:
        """Take the answers that are still on their way."""
        self._write("*IDN?")
        # A measurement that timed out may need as long again before *IDN? is reached.
        silences = _ATTEMPTS if self.identity else 1
        strays: list[str] = []
        while silences and len(strays) < _MOST_STRAY_LINES:
            line = self._line()
            if line is None:
                silences -= 1
            elif line == self.identity or not (self.identity or VALUE.match(line)):
                self.identity = _checked_identity(line, self.resource)
                return strays
            else:
                strays.append(line)
        raise LinkError(
            f"The meter at {self.resource} "
            + ("has stopped answering" if self.identity else "does not answer *IDN?"),
            "Check that it is on, connected, set to SCPI and not in use by another program"
            + (". VISA uses 9600 baud" if self.resource.upper().startswith("ASRL") else ""),
        )

    def _errors(self) -> list[str]:
        """Empty the meter's error queue, if it keeps one."""
        errors: list[str] = []
        while self._has_queue and len(errors) < _MOST_STRAY_LINES:
            entry = _ERROR.match(answer := self._ask("SYST:ERR?") or "")
            if entry is None:  # the last query had more to say, or this answer is late
                self._catch_up()
                break
            if not int(entry[1]):
                break
            errors.append(answer[:120])
        return errors

    def _ask_optional(self, query: str) -> str:
        """The answer to a query that the meter may not know; "" if there is none."""
        timeout_ms = self._instrument.timeout
        self._instrument.timeout = min(timeout_ms, _OPTIONAL_MS)
        try:
            answer = self._ask(query)
        finally:
            self._instrument.timeout = timeout_ms
        return next(filter(None, [answer, *self._catch_up()]), "")

    def _ask(self, query: str) -> str | None:
        self._write(query)
        return self._line()

    def _write(self, command: str) -> None:
        with _failures_named(self.resource):
            self._instrument.write(command)

    def _line(self) -> str | None:
        """The next line that is not empty, or None after the time-out."""
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        with _failures_named(self.resource):
            try:
                for _ in range(_MOST_STRAY_LINES):
                    data = self._instrument.read_bytes(_MOST_LINE_BYTES, break_on_termchar=True)
                    if line := data.decode("ascii", "replace").strip():
                        return line
            except VisaIOError as error:
                if error.error_code != StatusCode.error_timeout:
                    raise
        return None


def _checked_identity(line: str, resource: str) -> str:
    """A wrong baud rate or a stream of samples gives no text, and a shell echoes the question."""
    if line.isascii() and line.replace("\t", " ").isprintable() and "*IDN" not in line:
        return line
    raise LinkError(
        f"The device at {resource} answers *IDN? with {line[:20]!a}, so it does not speak SCPI",
        "Set a serial instrument to 9600 baud, which VISA uses. For another kind of meter, see "
        "[--meter] in the help",
    )


def _check_settings(timeout_s: float, commands: Sequence[str]) -> None:
    for command in commands:
        if not (command.strip() and command.isascii() and command.isprintable()):
            raise InputError(
                f"{command!r} is not a SCPI command", "Give one line of ASCII, such as READ?"
            )
    if not 0 < timeout_s <= _LONGEST_TIMEOUT_S:
        raise InputError(
            f"A time-out of {timeout_s} s is out of range",
            f"Give [--meter-timeout] above 0 and up to {_LONGEST_TIMEOUT_S}",
        )


@contextlib.contextmanager
def _opened(resource: str, timeout_s: float) -> Iterator["MessageBasedResource"]:
    try:
        import pyvisa
        from pyvisa.resources import MessageBasedResource

        # It is shared by the whole process, so it is not ours to close.
        manager = pyvisa.ResourceManager()
    except (ImportError, ValueError, OSError) as error:  # ValueError: no VISA library at all
        raise missing_extra("Reading a meter", "visa") from error
    timeout_ms = max(1, round(1000 * timeout_s))
    try:
        instrument = manager.open_resource(resource, open_timeout=timeout_ms)
    except Exception as error:  # pyvisa-py raises a bare Exception when it cannot connect
        raise LinkError(
            f"Cannot open the meter at {resource}: {' '.join(str(error).split())}",
            _RESOURCE_REMEDY,
        ) from error
    try:
        if not isinstance(instrument, MessageBasedResource):
            raise LinkError(f"{resource} does not take SCPI commands", _RESOURCE_REMEDY)
        instrument.timeout = timeout_ms
        instrument.read_termination = instrument.write_termination = "\n"
        yield instrument
    finally:
        with contextlib.suppress(pyvisa.Error, OSError):
            instrument.close()


@contextlib.contextmanager
def _failures_named(resource: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each of VISA's transports has errors of its own
        raise LinkError(
            f"Cannot reach the meter at {resource}: {error}",
            "Check that it is on and connected, and that the resource is right",
        ) from error
