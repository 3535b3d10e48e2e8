"""A self-test as one of the controller's runs, so that the beam returns however it ends."""

import struct

from arraycal_controller import _wire as wire
from arraycal_controller._runs import FINISHED, Run
from arraycal_controller.selftest import _layout as layout
from arraycal_controller.selftest._baseline import baseline_of
from arraycal_controller.selftest._judge import STATUS_MASK, Judge, blank_slots, pool_noise
from arraycal_controller.selftest._survey import COARSEST_STEP, Survey

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Iterator, Sequence

    from arraycal_controller._parts import Body
    from arraycal_controller._services import Core
    from arraycal_controller.selftest._baseline import Baseline

# REV is accurate only about a co-phased array, and the beam in service may point anywhere.
_CO_PHASING_ROUNDS = 2


class Check(Run):
    """Compares the array with `baseline`; with none, makes one. It needs no host.

    Once it is done, `judge` holds the verdicts.
    """

    def __init__(
        self, controller: "Core", settings: "Sequence[int]", baseline: "Baseline | None"
    ) -> None:
        super().__init__(wire.RUN_MEASURING, 0)
        self.is_baseline = baseline is None
        self.baseline = baseline
        self.judge: "Judge | None" = None
        if baseline:
            table, rounds, step = baseline.table(), 0, baseline.step
        else:
            table, rounds, step = bytes(controller.beam.good), _CO_PHASING_ROUNDS, COARSEST_STEP
        survey = Survey(controller, table, rounds, settings[0], settings[1], step)
        self.count = survey.count
        self._elements = controller.beam.elements
        self._steps: "Iterator[int] | None" = self._work(survey, settings)

    def step(self) -> int:
        return next(self._steps) if self._steps else FINISHED

    def is_thinking(self) -> bool:
        return False  # it judges within its run

    think = is_thinking

    def release(self) -> "tuple[int, int, Body, bytes]":
        """The outcome, the level, the record's body and the baseline.

        It frees the rest of its memory, since the controller keeps its last run.
        """
        judge, baseline = self.judge, self.baseline
        self._steps = self.judge = self.baseline = None
        if self.state != wire.RUN_DONE or not (judge and baseline):
            count = self._elements
            return layout.OUTCOME_CRASHED, 0, lambda *args: _body(blank_slots(count), *args), b""
        slots = judge.slots
        return judge.outcome, judge.level_cdb, lambda *args: _body(slots, *args), baseline.content

    def _work(self, survey: Survey, settings: "Sequence[int]") -> "Iterator[int]":
        for wait_us in survey.steps():
            self.taken = survey.readings.taken
            yield wait_us
        yield from pool_noise(survey)
        if self.baseline is None:
            for number in range(len(survey.noises)):
                if survey.stuck[number] or not survey.root_is_sure(number):
                    survey.noises[number] = 0  # nothing can be compared with it later
                yield 0
            self.baseline = baseline_of(settings, survey)
        self.judge = Judge(survey, self.baseline)
        yield from self.judge.steps()
        yield FINISHED


def _body(slots: "array[int]", last: "bytes | None", is_check: bool) -> bytes:
    for at in range(layout.SLOT_VERDICT, len(slots), layout.SLOTS):
        faults = int(is_check and slots[at] & STATUS_MASK > layout.STATUS_OK)
        if last:
            verdict = struct.unpack_from("<h", last, layout.HEAD_SIZE + 2 * at)[0]
            faults += verdict >> layout.FAULTS_SHIFT
        slots[at] |= min(faults, layout.MOST_FAULTS) << layout.FAULTS_SHIFT
    return bytes(slots)
