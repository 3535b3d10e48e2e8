"""Taking passes of readings, each exactly once, and saving them as they arrive.

A pass that the run already holds is not taken again. So a resumed run simply starts its procedure
afresh, and a plan that grows costs only its new readings.
"""

import contextlib
from collections.abc import Callable
from dataclasses import asdict, replace

from arraycal._formats.run import RunWriter
from arraycal._values.plans import Plan
from arraycal._values.run import Pass, Role, Run, Settings, Withheld
from arraycal._values.source import Source
from arraycal._values.types import States

# Called with a pass's role, the readings taken of it and the readings planned.
Progress = Callable[[str, int, int], object]


class Recorder:
    """Keeps a run, and its file if there is a `writer`, in step with what a source measures."""

    def __init__(self, source: Source, run: Run, writer: RunWriter | None) -> None:
        self.run = run
        self._source = source
        self._writer = writer

    def take(self, role: Role, plan: Plan, progress: Progress, if_complex: int | None) -> Pass:
        """All of `plan`, or of a longer plan with the same rows that was already begun.

        It ends at `if_complex` readings, if they turn out to be complex.
        """
        begun = self.run.begun(role, plan)
        if begun and begun.is_complex and if_complex:
            plan, if_complex = replace(plan, count=max(if_complex, begun.taken)), None
        if begun and begun.plan.count >= plan.count:
            if begun.taken == begun.plan.count:
                return begun
            plan = begun.plan
        run = self._planning(self.run, role, plan)
        first, settings = run.passes[-1].taken, run.settings
        taken, planned = [], plan.count
        progress(role, first, plan.count)
        batches = self._source.measure(
            plan, first=first, settle_us=settings.settle_us, average=settings.average
        )
        with contextlib.closing(batches):
            for batch in batches:
                if self._writer:
                    self._writer.readings(batch)
                taken.append(batch)
                count = batch.first + len(batch.power_mw)
                if if_complex and count >= if_complex and batch.is_complex:
                    run = self._planning(run, role, plan := replace(plan, count=count))
                progress(role, count, plan.count)
                if count == plan.count < planned:
                    break
        self.run = run.extended(taken)
        return self.run.passes[-1]

    def change(self, settings: Settings) -> None:
        if settings != self.run.settings:
            self.run = replace(self.run, settings=settings)
            self._record(settings=asdict(settings))

    def applied(self, states: States) -> None:
        self.run = replace(self.run, applied=True)
        self._record(applied=states.tolist())

    def finish(self, withheld: Withheld | None) -> None:
        if (self.run.finished, self.run.withheld) != (True, withheld):
            self.run = replace(self.run, finished=True, withheld=withheld)
            self._record(finished=True, **({"withheld": withheld} if withheld else {}))

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def _planning(self, run: Run, role: Role, plan: Plan) -> Run:
        if self._writer:
            self._writer.plan(role, plan)
        return run.planning(role, plan)

    def _record(self, **line: object) -> None:
        if self._writer:
            self._writer.event(**line)
