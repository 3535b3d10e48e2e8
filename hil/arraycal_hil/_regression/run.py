"""Running one scenario as a test."""

import os
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from arraycal_hil._regression.array import ArrayUnderTest, Outcome, open_array
from arraycal_hil._regression.events import Events
from arraycal_hil._regression.judge import (
    NEED_SIMULATOR,
    breaches,
    corrected,
    figures_of,
    wrong_beam,
)
from arraycal_hil._regression.scenario import Limits, Scenario, load_scenario, words_of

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
    if any(event.kind == "ctrl_c" for event in scenario.events) and not has_ctrl_c:
        pytest.skip("Ctrl-C cannot be sent to a process here")

    def played(scenario: Scenario, folder: Path) -> "_Trial":
        options: dict[str, Any] = {"seed": scenario.seed, "link": scenario.link}
        if scenario.events:
            options["buffer"] = _LOG_READINGS
        with open_array(config, folder, scenario.array, **options) as array:
            return _Trial(scenario, path.parent, array)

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


class _Trial:
    """Plays a scenario on an array, and then holds its `outcome`, `properties` and `problems`."""

    def __init__(self, scenario: Scenario, here: Path, array: ArrayUnderTest) -> None:
        self._scenario, self._array = scenario, array
        self._simulation = simulation = array._simulation
        self.problems: list[str] = []
        for command in scenario.setup:
            array._completed(words_of(command, here), scenario.timeout_s)
            if simulation:  # or a baseline's noise would cancel the next run's exactly
                simulation.redraw_noise()
        for fault in scenario.faults:
            array.simulation.world.plant(fault)
        self._beam_before = self._beam()

        words = words_of(scenario.command, here)
        self.outcome = self._disturbed(words) if scenario.events else self._recorded(words)
        figures = figures_of(self.outcome.document, simulation.world if simulation else None)
        self.properties: dict[str, object] = {name: round(figures[name], 3) for name in figures}
        self.problems += breaches(scenario, self.outcome, figures, has_truth=bool(simulation))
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
        return self._array._attempt(
            [*words, "--record", _TRAFFIC], self._scenario.timeout_s, **options
        )

    def _disturbed(self, words: list[str]) -> Outcome:
        """Run with the events. Each time that one stops the host, check the beam and resume."""
        events = Events(self._scenario.events, self._array.simulation)
        if self._scenario.stops_host:
            words = [*words, "--out", _RUN]
        outcome, resumes = self._recorded(words, started=events.watch), 0
        while resumes < events.stops:
            resumes = events.stops
            if "Traceback" in outcome.messages:
                self.problems.append(f"The host did not stop cleanly: {outcome}")
            self.problems += self._wrong_beam("with the host gone", self._beam_before)
            outcome = self._array._attempt(
                [*words, "--resume", _RUN], self._scenario.timeout_s, events.watch
            )
        self.problems += (
            f"The {event.kind} event never took effect, so it tested nothing"
            for event in events.missed()
        )
        return outcome

    def _replayed(self, words: list[str]) -> Outcome:
        folder = self._array._folder / "replay"
        folder.mkdir()
        recording = ArrayUnderTest(f"replay://../{_TRAFFIC}", self._array.baud, folder, None)
        return recording._attempt(words, self._scenario.timeout_s)

    def _beam(self) -> list[int]:
        """What the simulated shifters hold, or what a real controller says that they do."""
        if self._simulation:
            return list(self._simulation.world.states.tolist())
        return list(self._array.run("table show")["beam"]["states"])

    def _expected_beam(self, words: list[str]) -> list[int]:
        if self._scenario.limits.beam is not None:
            return list(self._scenario.limits.beam)
        document = self.outcome.document
        if document and "--apply" in words:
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


def _differences(outcome: Outcome, other: Outcome, when: str) -> Iterator[str]:
    if not other.document.get("elements"):
        yield f"{when}, there is no result to compare with: {other}"
    elif any(outcome.document.get(key) != other.document.get(key) for key in _COMPARED):
        yield f"{when}, the result is not the same"
