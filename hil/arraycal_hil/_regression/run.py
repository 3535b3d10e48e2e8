"""Running one scenario as a test."""

import contextlib
import json
import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from arraycal_hil._meter import SimulatedMeter, simulate_meter
from arraycal_hil._regression.array import ArrayUnderTest, Outcome, open_array, speaks_protocol
from arraycal_hil._regression.events import Events
from arraycal_hil._regression.judge import (
    NEED_SIMULATOR,
    beam_fields,
    breaches,
    corrected,
    drift_deg,
    figures_of,
    wrong_beam,
)
from arraycal_hil._regression.scenario import (
    HOST_STOPS,
    QUIRKS,
    Limits,
    Scenario,
    load_scenario,
    words_of,
)
from arraycal_hil._simulation import MODULES

_LOG_READINGS = 128  # so that the controller is never far ahead of the host when an event comes
_LONGEST_SILENCE_S = 31.0  # after which a controller has given any host up
_LOOK_S = 0.02
_TRAFFIC = "traffic.txt"
_RUN = "run"
_COMPARED = ("total_readings", "elements")


def run_scenario(path: Path, request: pytest.FixtureRequest, folder: Path) -> None:
    """Fail with every limit that is broken. The figures become the test's JUnit properties."""
    scenario, config = load_scenario(path), request.config
    if config.getoption("arraycal_port") and not scenario.hardware:
        pytest.skip("it is for the simulator only: it does not say `hardware = true`")
    has_ctrl_c = os.name == "posix" and signal.getsignal(signal.SIGINT) != signal.SIG_IGN
    if scenario.has_event("ctrl_c") and not has_ctrl_c:
        pytest.skip("Ctrl-C cannot be sent to a process here")
    if scenario.has_event("port_in_use") and os.name != "posix":
        pytest.skip("this system has no pseudo-terminals")
    if scenario.meter:
        pytest.importorskip("pyvisa", reason="it needs the visa extra")
    if scenario.command.startswith("firmware"):
        pytest.importorskip("mpy_cross", reason="it needs the micropython extra")

    def played(scenario: Scenario, folder: Path) -> "_Trial":
        options: dict[str, Any] = {"seed": scenario.seed, "link": scenario.link}
        if scenario.events:
            options["buffer"] = _LOG_READINGS
        if scenario.quirks:
            quirks = (f"arraycal_hil._runtimes.quirks:{QUIRKS[name]}" for name in scenario.quirks)
            options["modules"] = [*MODULES, *quirks]
        if scenario.has_event("port_in_use"):
            options["listen"] = "pty"
        with (
            open_array(config, folder, scenario.array, **options) as array,
            _meter(scenario, array) as meter,
        ):
            return _Trial(scenario, path.parent, array, meter)

    trial = played(scenario, folder)
    request.node.user_properties += trial.properties.items()
    if scenario.limits.same_as_undisturbed:
        calm = scenario.model_copy(update={"link": None, "events": (), "limits": Limits()})
        (folder / "undisturbed").mkdir()
        other = played(calm, folder / "undisturbed").outcome
        trial.problems += _differences(trial.outcome, other, "With no link faults and no events")
    if trial.problems:
        lines = [f"{problem.rstrip('.')}." for problem in trial.problems]
        pytest.fail("\n".join([*lines, f"Its files are in {folder}"]), pytrace=False)


@contextlib.contextmanager
def _meter(scenario: Scenario, array: ArrayUnderTest) -> Iterator[SimulatedMeter | None]:
    if scenario.meter is None:
        yield None
        return
    with simulate_meter(array.simulation.world) as meter:
        meter.is_continuous = scenario.meter != "single"
        meter.lacks = ("INIT:CONT", "SYST:ERR") if scenario.meter == "lagging" else ()
        yield meter


class _Trial:
    """Plays a scenario on an array, and then holds its `outcome`, `properties` and `problems`."""

    def __init__(
        self, scenario: Scenario, here: Path, array: ArrayUnderTest, meter: SimulatedMeter | None
    ) -> None:
        self._scenario, self._array = scenario, array
        self._simulation = simulation = array._simulation
        self.problems: list[str] = []
        for step in scenario.setup:
            if not isinstance(step, str):
                array.simulation.world.plant(step)
                continue
            array._completed(words_of(step, here), scenario.timeout_s)
            if simulation:  # or a baseline's noise would cancel the next run's exactly
                simulation.redraw_noise()
        self._beam_before = self._beam()
        fields = beam_fields(simulation.world, self._beam_before) if simulation else None
        for fault in scenario.faults:
            array.simulation.world.plant(fault)
        if scenario.unattended_readings:
            self.problems += self._unattended()

        words = words_of(scenario.command, here) + (["--meter", meter.resource] if meter else [])
        is_disturbed = scenario.events and not scenario.unattended_readings
        self.outcome = self._disturbed(words) if is_disturbed else self._recorded(words)
        if words[0] == "timed" and self.outcome.document:
            self.problems += self._late_run()
        if meter and meter.is_continuous != (scenario.meter != "single"):
            self.problems.append("The meter was not put back in its own mode of sweep")
        if simulation:
            self.problems += simulation.world.board.chip_faults()
        figures = figures_of(self.outcome.document, simulation.world if simulation else None)
        if simulation and fields is not None and scenario.limits.max_drift_deg is not None:
            figures["drift_deg"] = drift_deg(fields, beam_fields(simulation.world, self._beam()))
        self.properties: dict[str, object] = {name: round(figures[name], 3) for name in figures}
        self.problems += breaches(scenario, self.outcome, figures, has_truth=bool(simulation))
        if words[0] != "hold" or scenario.limits.beam_unchanged:  # holding changes the beam
            self.problems += self._wrong_beam("at the end", self._expected_beam(words))
        self.problems += self._low_counters()

        limits = scenario.limits
        if limits.same_on_replay:
            self.problems += _differences(self.outcome, self._replayed(words), "On replay")
        if not simulation:
            if unchecked := [key for key in NEED_SIMULATOR if getattr(limits, key) is not None]:
                self.properties["unchecked"] = " ".join(unchecked)
        elif limits.beam_after_reset is not None:
            simulation.reset()
            self.problems += wrong_beam("after a reset", self._beam(), limits.beam_after_reset)

    def _recorded(self, words: list[str], **options: Any) -> Outcome:
        recording = ["--record", _TRAFFIC] if speaks_protocol(words) else []
        return self._array._attempt([*words, *recording], self._scenario.timeout_s, **options)

    def _late_run(self) -> Iterator[str]:
        """Wait for a timed run to end."""
        deadline = time.monotonic() + self._scenario.timeout_s
        while (status := self._array.run("status"))["state"] == "playing":
            if time.monotonic() > deadline:
                yield "The timed run is still playing. If it needs more, raise timeout_s"
                return
        if status["state"] != "done":
            yield f"The timed run has ended as {status['state']}"
        if late := status["counters"]["late_slots"]:
            yield f"{late:,} slots of the timed run were late"

    def _disturbed(self, words: list[str]) -> Outcome:
        """Run with the events. Each time that one stops the host, check the beam and resume."""
        events = Events(self._scenario.events, self._array.simulation, self._array._folder / _RUN)
        if self._scenario.has_event(*HOST_STOPS, "report_fails"):
            words = [*words, "--out", _RUN]
        with events.held:
            outcome, resumes = self._recorded(words, started=events.watch), 0
        while resumes < events.stops:
            resumes = events.stops
            if "Traceback" in outcome.messages:
                self.problems.append(f"The host did not stop cleanly: {outcome}")
            self.problems += self._wrong_beam("with the host gone", self._beam_before)
            outcome = self._array._attempt(
                [*words, "--resume", _RUN], self._scenario.timeout_s, events.watch
            )
        self.problems += _missed(events)
        return outcome

    def _unattended(self) -> Iterator[str]:
        simulation, scenario = self._array.simulation, self._scenario
        events = Events(scenario.events, simulation, self._array._folder / _RUN)
        last = simulation.world.reads + scenario.unattended_readings
        deadline = time.monotonic() + scenario.timeout_s
        with events.held:
            while simulation.world.reads < last and time.monotonic() < deadline:
                simulation.wait(_LOOK_S)
        if simulation.world.reads < last:
            yield "The controller did not take its unattended_readings. Is `hold start` in setup?"
        yield from _missed(events)

    def _replayed(self, words: list[str]) -> Outcome:
        folder = self._array._folder / "replay"
        folder.mkdir()
        recording = ArrayUnderTest(f"replay://../{_TRAFFIC}", self._array.baud, folder, None)
        return recording._attempt(words, self._scenario.timeout_s)

    def _beam(self) -> list[int]:
        """What the simulated shifters hold, or what the controller says that they do.

        While it is holding, one element is nearly always in its turn, so the controller is asked.
        """
        if self._simulation and not self._scenario.unattended_readings:
            return list(self._simulation.world.states.tolist())
        return list(self._array.run("table show")["beam"]["states"])

    def _expected_beam(self, words: list[str]) -> list[int]:
        if self._scenario.limits.beam is not None:
            return list(self._scenario.limits.beam)
        document = self.outcome.document
        if self._scenario.has_event("swap_board") and not document:
            return [0] * len(self._beam_before)  # as the twin booted
        if self._scenario.limits.beam_unchanged:
            return self._beam_before
        if self._scenario.has_event("report_fails"):
            document = json.loads((self._array._folder / _RUN / "result.json").read_bytes())
        if document and words[0] == "calibrate" and {"--apply", "--store"} & set(words):
            return corrected(document, self._beam_before)
        if document and words[0] == "table":
            return list(document["beam"]["states"])
        return self._beam_before

    def _wrong_beam(self, when: str, expected: list[int]) -> Iterator[str]:
        """A controller that has lost its host or its shifters is given the time to notice."""
        is_disturbed = self._scenario.events and self._simulation
        deadline = time.monotonic() + (_LONGEST_SILENCE_S if is_disturbed else 0)
        while (held := self._beam()) != expected and time.monotonic() < deadline:
            self._array.simulation.wait(_LOOK_S)
        return wrong_beam(when, held, expected)

    def _low_counters(self) -> Iterator[str]:
        if least := self._scenario.limits.min_counters:
            counters = self._array.run("status")["counters"]
            for name, count in least.items():
                if name not in counters:
                    yield f"There is no counter {name!r}: use one of {', '.join(counters)}"
                elif counters[name] < count:
                    yield f"The counter {name} is {counters[name]}, and should reach {count}"


def _missed(events: Events) -> Iterator[str]:
    for event in events.missed():
        yield f"The {event.kind} event never took effect, so it tested nothing"


def _differences(outcome: Outcome, other: Outcome, when: str) -> Iterator[str]:
    if not other.elements:
        yield f"{when}, there is no result to compare with: {other}"
    elif any(outcome.document.get(key) != other.document.get(key) for key in _COMPARED):
        yield f"{when}, the result is not the same"
