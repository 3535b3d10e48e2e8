"""A simulated array: the truth about it, and the readings that it gives."""

import copy
import math
from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arraycal_hil._errors import SimulatorError
from arraycal_hil._world import parts
from arraycal_hil._world.board import Board
from arraycal_hil._world.channel import BLOCK_READS, Block, draw_block, noise_amplitude
from arraycal_hil._world.detector import Detector, build_detector
from arraycal_hil._world.disturbances import Disturbances
from arraycal_hil._world.elements import (
    Complexes,
    change_in_view,
    draw_delays_ps,
    draw_fields,
    draw_shifters,
    draw_trims,
    ideal_shifter,
    phasor,
    positions,
    reversed_states,
    with_fault,
)
from arraycal_hil._world.response import Response
from arraycal_hil._world.service import draw_warming, pickup_coupling, steered_states
from arraycal_hil._world.settings import ArraySettings, DisturbanceSettings, Fault, check_fault

_CELLS_AT_ONCE = 1 << 17
_TRIM_STREAM, _DELAY_STREAM, _WARMING_STREAM, _VIEW_KEY = 17, 19, 29, 1 << 40
_FAILED, _BUGGY = bytes((parts.BUS_ERROR, 0, 0)), bytes((parts.BUG, 0, 0))


@dataclass
class _Outage:
    """Lets `after` operations through, then fails `count` of them."""

    after: int = 0
    count: float = 0
    is_untouched: bool = True

    def strikes(self) -> bool:
        if self.after:
            self.after -= 1
            return False
        self.count -= 1
        self.is_untouched = False
        return self.count >= 0


class World:
    """An array, its source and its detector. Fields are in √mW.

    `tables` (elements × states, at full gain, faults included), `trim_gains` (elements × trims,
    what each multiplies the field by), `fields` and `nominal_fields` (as drawn, with no state
    errors or faults) are the truth. `states` and `trims` are what the shifters hold. Drift follows
    `reads`, the number of readings so far; noise follows them and the seed. `delays_ps` and
    `positions` (x and y in wavelengths) are each element's, and `band_hz` is a trace's frequencies.

    With a pickup antenna, `coupling` multiplies each element's field on its way to the detector.
    `tables`, `fields`, `gain_db` and the views from `seen` stay those of the far field.

    Parameters
    ----------
    settings
        The array. By default, `ArraySettings()`.
    seed
        Draws the array and its noise.
    """

    def __init__(self, settings: ArraySettings | None = None, seed: int = 0) -> None:
        if seed < 0:
            raise SimulatorError(f"The seed {seed} is negative", "Give a seed of 0 or more")
        if settings is not None and not isinstance(settings, ArraySettings):
            raise SimulatorError(
                f"`settings` is {settings!r:.60}", "Give ArraySettings, as from `load_settings()`"
            )
        self.settings = settings = settings or ArraySettings()
        self.seed = seed
        self.reads = 0
        self.board = Board(settings)
        self.states, self.trims = self.board.states, self.board.trims

        # Separate streams keep the same fields when only the shifters' settings change.
        fields, shifters, leakage = (np.random.default_rng([seed, stream]) for stream in range(3))
        self.nominal_fields = draw_fields(settings, fields)
        responses, self._disturbances = draw_shifters(settings, shifters), None
        if settings.disturbances != DisturbanceSettings():
            self._disturbances = Disturbances(settings, seed)
            responses = self._disturbances.with_image(responses)
        self.tables = self.nominal_fields[:, None] * responses
        self._leakage = 0j
        if settings.leakage_db is not None:
            level_dbm = settings.element_power_dbm + settings.leakage_db
            self._leakage = complex(phasor(level_dbm, leakage.uniform(-180, 180)))
        self.coupling = pickup_coupling(settings) if settings.pickup_wavelengths else None
        self._warming = draw_warming(settings, np.random.default_rng([seed, _WARMING_STREAM]))
        self._response = Response(settings)
        self._detector = self._fitted_detector()
        self._is_reversed = np.full(settings.elements, settings.reversed_bits)
        self.tables = self._in_own_order(self.tables)
        self.warm(settings.warmed_k)
        for fault in settings.faults:
            self.plant(fault)

        self._first_cells = np.arange(settings.elements) * self.tables.shape[1]
        self.delays_ps = draw_delays_ps(settings, np.random.default_rng([seed, _DELAY_STREAM]))
        self.positions = positions(settings)
        reach_hz = settings.band_hz / 2 * (settings.points > 1)
        self.band_hz = settings.frequency_hz + np.linspace(-reach_hz, reach_hz, settings.points)
        self._views = 0
        self._trace_views: list[World] = []
        self._trim_gains = np.ones((settings.elements, 1), dtype=complex)
        if settings.max_trim:
            self._trim_gains = draw_trims(settings, np.random.default_rng([seed, _TRIM_STREAM]))
        self.trim_gains = self._trim_gains[:, : settings.max_trim + 1]
        self._block: tuple[int, Block] | None = None
        self._noise_key = self._noise_first_read = 0
        self._write_outage, self._read_outage = _Outage(), _Outage()
        self._read_is_buggy = False  # the next one raises what no driver should
        self._source_is_off = False
        self._stuck_count: int | None = None  # what the detector gives, whatever the power
        self._alarms: list[tuple[int, Callable[[], None]]] = []

    @property
    def fields(self) -> Complexes:
        """Each element's field now: the mean over its states, with the ideal shift taken out."""
        tables = self._in_own_order(self._tables_now())
        return np.asarray(np.mean(tables / ideal_shifter(self.settings), axis=1))

    def field(self) -> complex:
        """Give the noise-free field of the whole array, in the states that it holds.

        Returns
        -------
        complex
            The field in √mW.
        """
        return complex(self._combine(self.states, self.trims, self.board.is_on))

    def gain_db(self, states: ArrayLike | None = None) -> float:
        """Give the noise-free gain against perfect co-phasing. Trims and leakage are left out.

        Parameters
        ----------
        states
            A state for each element. By default, those that are held.

        Returns
        -------
        float
            The gain against every element's mean amplitude, added in phase.
        """
        row = self.states if states is None else self._checked_rows(np.asarray(states)[None])[0]
        tables = self._tables_now()
        field = abs(tables.take(self._first_cells + row).sum())
        return 20 * math.log10(field / np.abs(tables).mean(axis=1).sum()) if field else -np.inf

    def power_dbm(self, rows: ArrayLike, trims: ArrayLike | None = None) -> NDArray[np.float64]:
        """Take noisy readings through the detector. The states that are held do not change.

        Parameters
        ----------
        rows
            A row of states for each reading.
        trims
            A row of gain codes for each reading. By default, those that are held.

        Returns
        -------
        ndarray
            The power of each reading.
        """
        return self.measure(rows, trims)[0]

    def measure(
        self, rows: ArrayLike, trims: ArrayLike | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Take readings as `power_dbm` does, and say which were clipped.

        Parameters
        ----------
        rows, trims
            As for `power_dbm`.

        Returns
        -------
        tuple of ndarray
            The powers in dBm, and whether each was clipped.
        """
        matrix = self._checked_rows(rows)
        codes = self._checked_trims(trims, len(matrix))
        power_dbm = np.empty(len(matrix))
        start = 0
        while start < len(matrix):
            block, at = self._block_now()
            chunk = matrix[start : start + min(BLOCK_READS - at, _CELLS_AT_ONCE // matrix.shape[1])]
            field = self._combine(chunk, codes[start : start + len(chunk)], is_on=True)
            power_dbm[start : start + len(chunk)] = self._response.shown_dbm(
                block.power_dbm(field, slice(at, at + len(chunk)))
            )
            start += len(chunk)
            self.reads += len(chunk)
        if self.settings.detector.law == "ideal":
            return power_dbm, np.zeros(len(matrix), dtype=bool)
        top = self._detector.max_count
        counts = np.clip(np.rint(self._detector.level(power_dbm)), 0, top)
        return self._detector.dbm(counts), (counts == 0) | (counts == top)

    def complex_readings(self, rows: ArrayLike) -> Complexes:
        """Take noisy readings as a network analyser does, with no detector.

        Parameters
        ----------
        rows
            A row of states for each reading.

        Returns
        -------
        ndarray
            The field of each reading, in √mW.
        """
        matrix = self._checked_rows(rows)
        fields = np.empty(len(matrix), dtype=complex)
        start = 0
        while start < len(matrix):
            block, at = self._block_now()
            chunk = matrix[start : start + min(BLOCK_READS - at, _CELLS_AT_ONCE // matrix.shape[1])]
            field = self._combine(chunk, self.trims, is_on=True)
            fields[start : start + len(chunk)] = block.field(field, slice(at, at + len(chunk)))
            start += len(chunk)
            self.reads += len(chunk)
        return fields

    def traces(self, rows: ArrayLike) -> Complexes:
        """Take complex readings at each frequency of `band_hz`.

        Parameters
        ----------
        rows
            A row of states for each trace.

        Returns
        -------
        ndarray
            Rows × frequencies, in √mW.
        """
        self._trace_views = self._trace_views or [self.seen(frequency_hz=f) for f in self.band_hz]
        for view in self._trace_views:
            view.coupling = self.coupling
        return np.column_stack([view.complex_readings(rows) for view in self._trace_views])

    def seen(
        self,
        *,
        frequency_hz: float | None = None,
        theta_deg: float = 0,
        phi_deg: float = 0,
        level_db: float = 0,
    ) -> "World":
        """View the array as it is now, at another frequency or level or from another direction.

        Parameters
        ----------
        frequency_hz
            The frequency. By default, the array's own.
        theta_deg, phi_deg
            The direction of the source.
        level_db
            The change of the source's level.

        Returns
        -------
        World
            A view with noise of its own. Its `tables` and `fields` are the truth there.
        """
        at_hz = self.settings.frequency_hz if frequency_hz is None else frequency_hz
        level = 10 ** (level_db / 20)
        self._views += 1
        view = copy.copy(self)
        change = change_in_view(self.settings, self.delays_ps, at_hz, theta_deg, phi_deg)
        view.tables, view._leakage = level * self.tables * change, level * self._leakage
        view._response, view._trace_views = Response(self.settings), []
        view.coupling = None
        view._select_noise(_VIEW_KEY + self._views, self.reads)
        return view

    def plant(self, fault: Fault) -> None:
        """Break an element from now on.

        Parameters
        ----------
        fault
            The element, and what is wrong with it.
        """
        check_fault(fault, self.settings)
        self.tables[fault.element] = with_fault(self.tables[fault.element], fault)
        self._trace_views = []
        self._is_reversed[fault.element] ^= fault.kind == "reversed_bits"

    def warm(self, kelvin: float) -> None:
        """Change the array's temperature.

        Parameters
        ----------
        kelvin
            The rise, which may be negative. 40 K gives about 11° rms by default.
        """
        self.tables *= phasor(*(kelvin * self._warming))[:, None]
        self._trace_views = []

    def traffic(self, directions_deg: ArrayLike) -> NDArray[np.uint8]:
        """Give the beams that suit the array as it was drawn.

        Parameters
        ----------
        directions_deg
            Theta and phi of each beam.

        Returns
        -------
        ndarray
            A row of states for each beam.
        """
        return steered_states(self.settings, self.nominal_fields, directions_deg)

    def fail_writes(self, count: float = 1, *, after: int = 0) -> None:
        """Make writes to the shifters fail.

        With a chip, a write is one SPI transfer, and one that fails is lost. Without, it is one
        latch of the whole array, and one that fails still reaches half the elements.

        Parameters
        ----------
        count
            How many fail. With `math.inf`, the shifters never recover.
        after
            How many more work first.
        """
        self._write_outage = _Outage(after, count)

    def fail_reads(self, count: float = 1, *, after: int = 0) -> None:
        """Make reads of the detector fail. They add nothing to `reads`.

        Parameters
        ----------
        count
            How many fail.
        after
            How many more work first.
        """
        self._read_outage = _Outage(after, count)

    def _parts(self) -> tuple[Any, Any]:
        """The shifters and the detector for a controller in this process."""
        return parts.build_parts(self._description(), self._send, self._ask)

    def _description(self) -> dict[str, Any]:
        """What `parts.build_parts` needs to know, as JSON values."""
        detector = {"law": list(self._detector.law), "max_count": self._detector.max_count}
        return self.board.description() | detector

    def _send(self, data: bytes | bytearray) -> None:
        """Take a message from the parts that needs no answer."""
        self.board.set_pin(int.from_bytes(data[1:3]), data[3])

    def _ask(self, data: bytes | bytearray) -> bytes:
        """Take a message from the parts, and answer with three bytes."""
        if data[0] == parts.READ:
            return self._answer_read()
        payload = bytes(data[1:])
        if self._write_outage.strikes():
            if data[0] == parts.LATCH:
                self.board.latch(payload, self.settings.elements // 2)
            return _FAILED
        if data[0] == parts.LATCH:
            self.board.latch(payload, self.settings.elements)
            return bytes(3)
        return self.board.transfer(payload)[-2:].rjust(3, b"\0")

    def _at_read(self, number: int, action: Callable[[], None]) -> None:
        """Call `action` once, just before the controller takes that reading."""
        insort(self._alarms, (number, action), key=lambda alarm: alarm[0])

    def _answer_read(self) -> bytes:
        while self._alarms and self._alarms[0][0] <= self.reads:
            self._alarms.pop(0)[1]()
        if self._read_is_buggy:
            self._read_is_buggy = False
            return _BUGGY
        return _FAILED if self._read_outage.strikes() else self._read().to_bytes(3)

    def _select_noise(self, key: int, first_read: int) -> None:
        """Go on with the noise that `key` names, as if it began when `reads` was `first_read`."""
        self._noise_key, self._noise_first_read, self._block = key, first_read, None

    def _read(self) -> int:
        block, at = self._block_now()
        self.reads += 1
        if self._stuck_count is not None:
            return self._stuck_count
        field = self._combine(self.states, self.trims, self.board.is_on) * (not self._source_is_off)
        shown_dbm = self._response.shown_dbm(block.power_dbm(field, slice(at, at + 1)))
        level = self._detector.level(float(shown_dbm[0]))
        return min(max(round(float(level)), 0), self._detector.max_count)

    def _combine(
        self, states: NDArray[np.uint8], trims: NDArray[np.uint8], is_on: NDArray[np.bool_] | bool
    ) -> Complexes:
        """The field at the combiner's output, for one row of states or for many."""
        each = self.tables.take(self._first_cells + states)
        if self._disturbances:
            rows, trims = np.atleast_2d(states), self._disturbances.trims_taken(trims)
            factors = self._disturbances.at(self.reads + np.arange(len(rows)), rows)
            each *= factors.reshape(each.shape)
        if self.settings.max_trim:
            each *= self._trim_gains[np.arange(len(self.tables)), trims]
        if self.coupling is not None:
            each *= self.coupling
        total: Complexes = each.sum(axis=-1, where=is_on) + self._leakage
        return total

    def _tables_now(self) -> Complexes:
        """With the warming and any jump so far, which `tables` leaves out."""
        if not self._disturbances:
            return self.tables
        return np.asarray(self.tables * self._disturbances.lasting(np.array([self.reads])).T)

    def _in_own_order(self, tables: Complexes) -> Complexes:
        """Between the order of the states as sent and each shifter's own, either way."""
        if not self._is_reversed.any():
            return tables
        backward = tables[:, reversed_states(tables.shape[1])]
        return np.where(self._is_reversed[:, None], backward, tables)

    def _block_now(self) -> tuple[Block, int]:
        key, first_read = self._noise_key, self._noise_first_read
        number, at = divmod(self.reads - first_read, BLOCK_READS)
        if self._block is None or self._block[0] != number:
            self._block = number, draw_block(self.settings, self.seed, number, key, first_read)
        return self._block[1], at

    def _checked_rows(self, rows: ArrayLike) -> NDArray[np.uint8]:
        matrix = np.asarray(rows)
        elements, states = self.tables.shape
        is_matrix = matrix.shape[1:] == (elements,) and matrix.dtype.kind in "iu"
        if not is_matrix or matrix.min(initial=0) < 0 or matrix.max(initial=0) >= states:
            raise SimulatorError(
                "These states do not fit the simulated array",
                f"Give rows of {elements} whole numbers from 0 to {states - 1}",
            )
        return matrix.astype(np.uint8, copy=False)

    def _checked_trims(self, trims: ArrayLike | None, readings: int) -> NDArray[np.uint8]:
        shape, top = (readings, len(self.trims)), self.settings.max_trim
        if trims is None:
            return np.broadcast_to(self.trims, shape)
        codes = np.asarray(trims)
        is_matrix = codes.shape == shape and codes.dtype.kind in "iu"
        if not is_matrix or codes.min(initial=0) < 0 or codes.max(initial=0) > top:
            raise SimulatorError(
                "These trims do not fit the simulated array",
                f"Give each row of states {shape[1]} whole numbers from 0 to {top}",
            )
        return codes.astype(np.uint8, copy=False)

    def _fitted_detector(self) -> Detector:
        settings = self.settings
        noise = noise_amplitude(settings)
        paths = 1 if self.coupling is None else np.abs(self.coupling)
        signal = np.sum(np.abs(self.tables).max(axis=1) * paths) + abs(self._leakage)
        peak_dbm = 20 * math.log10(signal * 10 ** (max(settings.drift_db, 0) / 20) + 5 * noise)
        peak_dbm += 5 * (settings.detector.jitter_db + settings.flutter_db)
        peak_dbm += max(settings.step_db, 0)
        if settings.spike_rate:
            peak_dbm += max(settings.spike_db, 0)
        mean_dbm = settings.element_power_dbm + 10 * math.log10(settings.elements)
        mean_dbm += min(settings.drift_db, 0)
        peak_dbm += max(abs(settings.detector.slope) - 1, 0) * (peak_dbm - mean_dbm)
        return build_detector(settings.detector, settings.elements, mean_dbm, peak_dbm)
