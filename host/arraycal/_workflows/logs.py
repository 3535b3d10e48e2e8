"""From what `solve` is given to logs, and how they belong together."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike

from arraycal._formats.result import RESULT_NAME
from arraycal._formats.run import RUN_NAME, is_run, read_run
from arraycal._tables.data_frame import table_of_frame
from arraycal._tables.frequencies import ONE_CARRIER, SAME_FREQUENCY, grouped
from arraycal._tables.iq import is_named_as_samples
from arraycal._tables.log_list import Listed, listed_logs
from arraycal._tables.sheet import SheetOptions, logs_of, open_sheet
from arraycal._tables.table import Table
from arraycal._values.errors import InputError, check_range, check_unused
from arraycal._values.geometry import direction
from arraycal._values.joining import aligned, joined, swept_alone, written_rows
from arraycal._values.readings import Readings
from arraycal._values.results import Unreadable, nearest
from arraycal._values.run import Run
from arraycal._values.types import COLDEST_C, HOTTEST_C, MAX_LOGS, SAME_TEMPERATURE_K
from arraycal._values.words import counted, frequency_text
from arraycal._workflows.overpass import Geometry

if TYPE_CHECKING:
    from pandas import DataFrame

_log = logging.getLogger("arraycal")

LogGiven: TypeAlias = Union[Readings, "DataFrame", str, PathLike[str]]
Kind: TypeAlias = Literal["one", "separate", "conditions", "directions", "temperatures", "band"]

_OF_SHIFTERS = ("bits", "state_count", "volts", "table_bits")
_SEVERAL_AXES = (
    "The logs differ in more than one way, so there are no delays, positions or temperature "
    "coefficients. For those, choose one frequency with --frequency-hz, or solve the rows of one "
    "condition on their own."
)
_MOST_FIELDS = 1 << 20  # elements × logs


@dataclass(frozen=True, eq=False)
class Opened:
    """The logs of one file, with the run or the schedule's details where it had them.

    A file of a lot that could not be read has no logs, but its name and the `failure`.
    """

    logs: list[Readings]
    run: Run | None = None
    beam: bytes | None = None
    controller: Mapping[str, object] | None = None
    failure: tuple[str, InputError] | None = None


@dataclass(frozen=True)
class Opener:
    """`of_time` holds the options of a recording, by their names in `solve`."""

    sheet: SheetOptions
    schedule: str | PathLike[str] | None
    of_time: dict[str, Any]
    geometry: Geometry | None = None

    def all(self, given: LogGiven | Sequence[LogGiven], *, is_lot: bool = False) -> list[Opened]:
        is_one = isinstance(given, Readings | str | PathLike) or hasattr(given, "to_numpy")
        sources: list[Any] = [given] if is_one else list(given)  # type: ignore[arg-type]
        check_range("The number of logs", len(sources), 1, MAX_LOGS)
        opened = []
        for number, source in enumerate(sources, 1):
            if isinstance(source, Readings):
                self._check_has_no_table("Readings")
                opened.append(Opened([replace(source, name=source.name or f"log {number}")]))
            elif isinstance(source, str | PathLike):
                opened += self._unit(Listed(Path(source), str(source), None, None), True, is_lot)
            else:
                name = "DataFrame" if len(sources) == 1 else f"DataFrame {number}"
                check_unused("a DataFrame", self.of_time | {"schedule": self.schedule})
                table = table_of_frame(source, name)
                opened += self._table(table, Listed(table.path, name, None, None), True, is_lot)
        files = [list(map(self._sized, each.logs)) for each in opened]
        files = self.geometry.with_paths(files) if self.geometry else files
        return [replace(each, logs=logs) for each, logs in zip(opened, files, strict=True)]

    def _sized(self, log: Readings) -> Readings:
        """With the number of states that was given, if the readings can be of such shifters."""
        bits, count = self.sheet.bits, self.sheet.state_count
        if bits not in (None, log.bits):
            raise InputError(
                f"These readings are of {log.bits}-bit shifters, not {bits}-bit",
                "Leave out [--bits]",
            )
        own = log.state_count or 1 << log.bits
        if count is None or count == own:
            return log
        is_matrix = isinstance(log.states, np.ndarray) and not log.state_count
        if not is_matrix or not np.max(written_rows(log)) < count or not own // 2 < count < own:
            raise InputError(
                f"These readings are of shifters with {own} states, not {count}",
                "Check [--state-count], and that the shifter table has every state",
            )
        return replace(log, state_count=count)

    def _unit(self, file: Listed, may_list: bool, is_lot: bool) -> list[Opened]:
        try:
            opened = self._file(file, may_list, is_lot)
            return [replace(each, logs=list(map(self._sized, each.logs))) for each in opened]
        except InputError as error:
            if not is_lot:
                raise
            return [Opened([], failure=(file.name, error))]

    def _file(self, file: Listed, may_list: bool, is_lot: bool) -> list[Opened]:
        path = file.path
        if (path / RESULT_NAME).is_file() and not (path / RUN_NAME).exists():
            raise InputError(
                f"{path} holds a result, but not the readings that it came from",
                "Give the sheet or log itself. `arraycal correct` and `arraycal compare` take "
                "results",
            )
        if not is_named_as_samples(path) and not self.of_time["iq_format"] and is_run(path):
            opened = self._run(path)
        elif self.schedule is not None:
            opened = self._recording(path, self.schedule)
        elif is_named_as_samples(path):
            raise InputError(
                f"{path} is a receiver's recording, in SigMF or as bare samples",
                "Give the [--schedule] that `arraycal timed` saved for its run",
            )
        else:
            check_unused("a table with no [--schedule]", self.of_time)
            return self._table(open_sheet(path, self.sheet.axes), file, may_list, is_lot)
        return [_as_listed(opened, file)]

    def _table(self, table: Table, file: Listed, may_list: bool, is_lot: bool) -> list[Opened]:
        if may_list and (listed := listed_logs(table)):
            return [each for entry in listed for each in self._unit(entry, False, is_lot)]
        return [_as_listed(Opened(logs_of(table, self.sheet)), file)]

    def _run(self, path: Path) -> Opened:
        self._check_has_no_table("a saved run")
        run = read_run(path)
        if run.last("check") and not run.last("measure"):
            raise InputError(
                f"{path} holds a quick check, which has too few readings to solve",
                "Its findings are in its result.json. Give the folder of a calibration",
            )
        if not (taken := run.last("measure") or run.last("cophase")):
            raise InputError(
                f"{path} holds no readings", "Go on with `arraycal calibrate --resume`"
            )
        return Opened(taken.logs(), run, run.beam)

    def _recording(self, path: Path, schedule: str | PathLike[str]) -> Opened:
        from arraycal._formats.schedule import load_schedule
        from arraycal._sources.ground.receive import receive
        from arraycal._tables.recording import RecordingOptions

        of_table = self._of_table()
        of_power = {name: of_table.pop(name) for name in ("power_unit", "power_column")}
        check_unused("a recording", of_table)
        played = load_schedule(schedule)
        doppler = self.geometry.doppler_hz if self.geometry and self.geometry.is_moving else None
        found = receive(path, played, RecordingOptions(**of_power, **self.of_time), doppler)
        _log.info(found.summary)
        return Opened([found.readings], None, played.beam, played.controller)

    def _check_has_no_table(self, what: str) -> None:
        check_unused(what, self._of_table() | self.of_time | {"schedule": self.schedule})

    def _of_table(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self.sheet).items() if k not in _OF_SHIFTERS}


def _as_listed(opened: Opened, file: Listed) -> Opened:
    """With the name of their file, and any frequency and direction that a list gave it."""
    listed_hz = file.frequency_hz if len(opened.logs) == 1 else None
    logs = [
        replace(
            log,
            name=file.name + (f" at {log.direction_deg[0]:g}°" if log.direction_deg else ""),
            frequency_hz=listed_hz or log.frequency_hz,
            direction_deg=log.direction_deg or file.direction_deg,
            temperature_c=log.temperature_c if file.temperature_c is None else file.temperature_c,
        )
        for log in opened.logs
    ]
    return replace(opened, logs=logs)


def at_temperatures(opened: list[Opened], temperature_c: ArrayLike | None) -> list[Opened]:
    """With the temperature that the user gave for each file."""
    if temperature_c is None:
        return opened
    given = np.atleast_1d(temperature_c)
    is_row = given.shape == (len(opened),) and given.dtype.kind in "iuf"
    if not (is_row and np.all((given > COLDEST_C) & (given <= HOTTEST_C))):
        raise InputError(
            f"The temperatures do not match the {counted(len(opened), 'log')}",
            "Give [--temperature-c] a value in °C for each, in order",
        )
    for each in opened:
        if _span_k(each.logs) > SAME_TEMPERATURE_K:
            raise InputError(
                f"{each.logs[0].name} gives its own temperatures", "Leave out [--temperature-c]"
            )
    return [
        replace(each, logs=[replace(log, temperature_c=float(value)) for log in each.logs])
        for each, value in zip(opened, given, strict=True)
    ]


def readable(opened: list[Opened], *, is_lot: bool) -> tuple[list[Opened], list[Unreadable]]:
    """The files that gave logs, and those of a lot that did not or are of another kind of array."""
    if not is_lot:
        return opened, []
    kinds = [(e.logs[0].labels, e.logs[0].bits, e.logs[0].state_count) for e in opened if e.logs]
    if not kinds:
        raise next(each.failure[1] for each in opened if each.failure)
    usual, count = Counter(kinds).most_common(1)[0]
    model = [each.logs[0] for each in opened if each.logs][kinds.index(usual)]
    found, failed = list[Opened](), list[Unreadable]()
    for each in opened:
        failure = each.failure
        try:
            aligned([model, *each.logs[:1]])
        except InputError as error:
            if 2 * count <= len(kinds):  # then nothing says which of them is the odd one
                raise
            failure = each.logs[0].name or "", error
        if failure:
            place = len(failed) + sum(len(each.logs) for each in found)
            failed.append(Unreadable(failure[0], place, str(failure[1])))
        else:
            found.append(each)
    return found, failed


def set_apart(opened: Sequence[Opened]) -> tuple[list[Opened], list[list[Readings]]]:
    """The files that give the excitations, and the sweeps of single channels that give tables.

    With no other readings, a sweep of the states gives the excitations itself.
    """
    swept = [swept_alone(each.logs[0]) for each in opened]
    is_run = [not any(kinds) for kinds in swept]
    is_run = is_run if any(is_run) else [of_states for of_states, _ in swept]
    if not any(is_run):
        return list(opened), []
    pairs = list(zip(opened, is_run, strict=True))
    return [each for each, is_one in pairs if is_one], [e.logs for e, is_one in pairs if not is_one]


def arranged(
    opened: Sequence[Opened],
    *,
    separate: bool,
    directions_deg: ArrayLike | None,
    frequency_hz: float | None,
) -> tuple[Kind, list[Readings]]:
    """The logs that each give a result. Those of one set-up are joined."""
    files = [each.logs for each in opened]
    if frequency_hz is not None:
        files = [_nearest_logs(logs, frequency_hz) for logs in files]
    if directions_deg is not None:
        pairs = zip(files, _directions(directions_deg, len(files)), strict=True)
        files = [[replace(log, direction_deg=angles) for log in logs] for logs, angles in pairs]
    logs = aligned([log for logs in files for log in logs])
    check_range(
        "The number of logs", len(logs), 1, min(MAX_LOGS, _MOST_FIELDS // len(logs[0].labels))
    )
    bands = _by_frequency(logs, is_swept=len(logs) > len(files))
    directions = {log.direction_deg for log in logs}
    if any(log.path for log in logs) and (any(directions) or (len(bands) > 1 and not frequency_hz)):
        raise InputError(
            "The source moves, and the logs are also of fixed directions or of several frequencies",
            "Leave out any fixed directions, and choose one frequency with [--frequency-hz]",
        )
    is_thermal = _span_k(logs) > SAME_TEMPERATURE_K
    is_mixed = is_thermal and (len(bands) > 1 or len(directions) > 1)
    if separate and len(logs) == len(files) > 1 and len(bands) == len(directions) == 1:
        return "separate", logs
    # A note that changes with the frequency or the direction, as a band's name does, is no axis.
    places = ([log for log in band if log.direction_deg == d] for band in bands for d in directions)
    if is_mixed or any(len({log.condition for log in same} - {None}) > 1 for same in places):
        return "conditions", _named_by_condition(logs, bands, is_thermal)
    if is_thermal:
        return "temperatures", _by_temperature(logs)
    if len(directions) > 1 and None in directions:
        raise InputError("Only some of the logs have a direction", "List them all, with theta_deg")
    if len(directions) > 1:
        if len(bands) > 1:
            raise InputError(
                "The logs are of several directions and of several frequencies",
                "Choose one with [--frequency-hz], or solve each direction's band on its own",
            )
        for angles in filter(None, directions):
            direction(*angles)
        return "directions", logs
    is_one_sweep = len(files) == 1 or all(log.states is logs[0].states for log in logs)
    if separate and not (len(bands) > 1 and is_one_sweep):
        if len(logs) > len(files):
            raise InputError(
                "[--separate] was given several logs that each have several frequencies",
                "Choose one with [--frequency-hz], or solve each log on its own",
            )
        return "separate", logs
    if len(bands) > 1 and frequency_hz is not None:
        bands = [bands[nearest([band[0].frequency_hz or 0 for band in bands], frequency_hz)]]
    for band in bands:
        _check_each_once(band)
    return "band" if len(bands) > 1 else "one", [joined(band) for band in bands]


def _span_k(logs: Sequence[Readings]) -> float:
    return float(np.ptp([log.temperature_c for log in logs if log.temperature_c is not None] or 0))


def _by_temperature(logs: Sequence[Readings]) -> list[Readings]:
    """In the order given, which shows any cycle."""
    for log in logs:
        if log.temperature_c is None:
            raise InputError(
                f"{log.name} does not say its temperature, and the other logs have several",
                "Give it a column temperature_c, or give every log's with [--temperature-c]",
            )
    return [replace(log, name=f"{log.name} at {log.temperature_c:g} °C") for log in logs]


def _named_by_condition(
    logs: Sequence[Readings], bands: Sequence[Sequence[Readings]], is_thermal: bool
) -> list[Readings]:
    """Each log on its own, since more than its place on one axis sets it apart."""
    has_axis = is_thermal or len(bands) > 1 or len({log.direction_deg for log in logs}) > 1
    named = []
    for log in logs:
        parts = [log.name, log.condition]
        if is_thermal and log.temperature_c is not None:
            parts.append(f"{log.temperature_c:g} °C")
        if len(bands) > 1 and log.frequency_hz:
            parts.append(frequency_text(log.frequency_hz, 8))
        warnings = log.warnings + (_SEVERAL_AXES,) * has_axis
        named.append(replace(log, name=", ".join(filter(None, parts)), warnings=warnings))
    return named


def _nearest_logs(logs: list[Readings], frequency_hz: float) -> list[Readings]:
    band_hz = [log.frequency_hz or frequency_hz for log in logs]
    chosen = band_hz[nearest(band_hz, frequency_hz) if len(set(band_hz)) > 1 else 0]
    pairs = zip(logs, band_hz, strict=True)
    return [replace(log, frequency_hz=chosen) for log, own in pairs if own == chosen]


def _directions(directions_deg: ArrayLike, count: int) -> list[tuple[float, float]]:
    angles = np.asarray(directions_deg)
    if angles.shape not in ((count,), (count, 2)) or angles.dtype.kind not in "iuf":
        raise InputError(
            f"The directions do not match the {count} logs",
            "Give each its theta in degrees, or its theta and phi",
        )
    pairs = angles if angles.ndim == 2 else np.column_stack([angles, 0 * angles])
    return [(float(theta), float(phi)) for theta, phi in pairs]


def _by_frequency(logs: list[Readings], *, is_swept: bool) -> list[list[Readings]]:
    band_hz = np.array([log.frequency_hz for log in logs if log.frequency_hz])
    is_swept |= len(logs) > 1 and logs[0].states is logs[1].states
    spread = SAME_FREQUENCY if is_swept else ONE_CARRIER
    if not band_hz.size or np.ptp(band_hz) <= spread * band_hz.max():
        return [logs]
    if len(band_hz) < len(logs):
        raise InputError(
            f"{next(log.name for log in logs if not log.frequency_hz)} does not say its "
            "frequency, and the other logs have several",
            "Give it a column frequency_hz",
        )
    distinct, group = grouped(band_hz)
    return [[logs[at] for at in np.flatnonzero(group == g)] for g in range(len(distinct))]


def _check_each_once(logs: Sequence[Readings]) -> None:
    """The same readings twice would shrink the error bars, and add nothing."""
    seen: dict[bytes, Readings] = {}
    for log in logs:
        if (other := seen.setdefault(log.power_mw.tobytes(), log)) is not log:
            raise InputError(
                f"{other.name} and {log.name} hold the same readings", "Give each log once"
            )
