"""Running an experiment: check every point, do the trials that are missing, keep some pictures."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from testbed.core.bounds import count_workers
from testbed.core.errors import InputError
from testbed.experiments.define.experiment import Experiment, blame
from testbed.experiments.define.plan import Plan, Planned
from testbed.experiments.define.recipe import Ready
from testbed.experiments.results import code_figures, predictions
from testbed.experiments.results.point import Point
from testbed.experiments.results.showcase import showcase
from testbed.experiments.results.table import Table, read_table
from testbed.experiments.run import jobs
from testbed.experiments.run.cluster import cluster_workers
from testbed.experiments.run.dispatch import Dispatcher, Task
from testbed.experiments.run.local import local_workers
from testbed.experiments.run.schedule import Jobs, Progress, Trials
from testbed.experiments.run.worker import Failure, Job, Roster, Worker
from testbed.experiments.store.database import Store, writing
from testbed.experiments.store.versions import differences

_COMMIT_SECONDS = 0.5
_QUIET_SECONDS = 5


class Listener:
    """Receives a run's progress. This default writes an occasional line to standard error."""

    def __init__(self) -> None:
        self._spoke = time.monotonic()
        self.failures = 0

    def note(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def fail(self, message: str) -> None:
        """Report the failure of a point, or of its prediction, figures or pictures."""
        self.failures += 1
        self.note(message)

    def advance(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() - self._spoke > _QUIET_SECONDS:
            self._spoke = time.monotonic()
            self.note(f"{stage}: {done:,} of {total:,}")


def open_workers(workers: int | None, scheduler: str | None) -> AbstractContextManager[Roster]:
    if scheduler is not None:
        return cluster_workers(scheduler)
    return local_workers(count_workers(workers))


def execute(
    experiment: Experiment,
    plan: Plan,
    folder: Path,
    workers: Roster,
    listener: Listener,
) -> Table:
    """Bring the folder's store up to date. The caller holds the folder's lock."""
    with writing(folder) as store:
        run = _Run(experiment, plan, store, workers, listener)
        try:
            run.check()
            run.trials()
            table = read_table(store)
            run.illustrate(table)
            if experiment.predict or experiment.study or listener.failures:
                table = read_table(store)
        except BaseException:
            with suppress(Exception):  # the disk may be what failed
                store.commit()
            raise
    return table


class _Run:
    def __init__(
        self,
        experiment: Experiment,
        plan: Plan,
        store: Store,
        workers: Roster,
        listener: Listener,
    ) -> None:
        self._experiment, self._plan, self._store = experiment, plan, store
        self._listener = listener
        self._dispatcher = Dispatcher(workers, plan.media, self._tick, listener.note)
        self._committed = time.monotonic()
        self._status: Callable[[], tuple[str, int, int]] = lambda: ("", 0, 0)
        # Two labels may name one point, which is run once.
        self._positions: dict[str, list[int]] = {}
        for position, planned in enumerate(plan.points):
            self._positions.setdefault(planned.entry.key, []).append(position)
        self._progress: dict[str, Progress] = {}
        self._told: set[str] = set()

    def check(self) -> None:
        """Encode and protect each new point, so that any refusal comes before the first trial."""
        self._note_other_versions()
        new = []
        for key, (position, *_) in self._positions.items():
            planned = self._plan.points[position]
            self._progress[key] = Progress(
                planned.recipe, planned.entry.rule, self._store.count(key)
            )
            if held := self._store.point(key):
                self._progress[key].resume(self._store, held.facts)
            else:
                new.append(partial(self._check_task, planned))
        self._complete("Encoding", new)

    def _check_task(self, planned: Planned, worker: Worker) -> Task:
        key = planned.entry.key
        progress, began = self._progress[key], time.monotonic()

        def finish(answer: dict[str, Any] | Failure) -> None:
            if not isinstance(answer, Failure):
                self._store.add_point(key, planned.identity, answer)
                progress.resume(self._store, answer)
                progress.prepared_by, progress.prepare_seconds = worker, time.monotonic() - began
            elif answer.refused:
                with blame(self._experiment, *planned.choice.place):
                    raise InputError(f"{planned.entry.brief()}: {answer.text}")
            else:
                progress.stopped, progress.error = "failed", answer.text

        return Task(Job(planned.recipe, jobs.facts), finish)

    def _note_other_versions(self) -> None:
        for entry in self._store.entries():
            held = self._store.point(entry.key)
            if held and (changes := differences(held.identity["versions"])):
                self._listener.note(
                    f"The stored trials were made with {changes}. They are kept, but not mixed "
                    "with new ones."
                )
                return

    def trials(self) -> None:
        store = self._store
        if dropped := {entry.key for entry in store.entries()} - self._positions.keys():
            self._listener.note(
                f"Earlier points that are not in this experiment ({len(dropped)}) stay in the "
                "store, but leave the results."
            )
        store.show((planned.entry for planned in self._plan.points), self._plan.about)
        for progress in self._progress.values():
            if progress.stopped:
                self._ended(progress)
        store.commit()
        if kept := sum(min(p.stored, p.rule.trials) for p in self._progress.values()):
            self._listener.note(f"{kept:,} trials are in the store already.")
        agenda = Trials(self._progress.values(), store, self._ended)
        self._status = lambda: ("Trials", agenda.recorded, agenda.expected)
        self._dispatcher.complete(agenda)
        store.commit()

    def _ended(self, progress: Progress) -> None:
        for position in self._positions[progress.recipe.key]:
            entry = self._plan.points[position].entry
            ended = replace(entry, stopped=progress.stopped, error=progress.error)
            self._store.set_entry(position, ended)
        if progress.error:
            told = progress.error in self._told
            self._told.add(progress.error)
            cause = progress.error.partition("\n")[0] if told else progress.error.rstrip()
            self._listener.fail(f"Point {position + 1} failed ({entry.brief()}). {cause}")

    def illustrate(self, table: Table) -> None:
        """Store what the report needs of the media and links, so that it can do without them."""
        held = set(self._store.attachments())
        tasks = [
            partial(self._attach_task, point, key, job)
            for point, key, name, job in self._wanted(table)
            if (key, name) not in held
        ]
        self._complete("Pictures and figures", tasks)

    def _wanted(self, table: Table) -> Iterator[tuple[Point, str, str, Callable[[Ready], Any]]]:
        if table.of_symbols:
            return
        for takes in showcase(table):
            first = takes[0].points[0]
            yield first, first.entry.media_digest, "original", jobs.original
            for take in takes:
                name, job = f"received {take.trial}", partial(jobs.pictures, number=take.trial)
                yield from ((point, point.entry.key, name, job) for point in take.points)
        for point in (point for point in table.per_picture().points if len(point.psnr)):
            if table.study and "codes" in point.summary:
                yield point, point.entry.key, code_figures.NAME, code_figures.analyse
            elif self._experiment.predict:
                yield point, point.entry.key, predictions.NAME, predictions.predict

    def _attach_task(
        self, point: Point, key: str, job: Callable[[Ready], Any], worker: Worker
    ) -> Task:
        def finish(answer: dict[str, bytes] | Failure) -> None:
            if isinstance(answer, Failure):
                self._lacks_part(point, answer.text)
                return
            for name, data in answer.items():
                self._store.attach(key, name, data)

        return Task(Job(self._progress[point.entry.key].recipe, job), finish)

    def _lacks_part(self, point: Point, error: str) -> None:
        """Record a failed attachment in the point's notes. Its trials remain valid."""
        self._listener.fail(f"The report lacks a part on point {point.number}: {error}")
        note = f"A point's prediction, figures or pictures failed: {error.splitlines()[0]}"
        entries = self._store.entries()
        for position in self._positions[point.entry.key]:
            entry = entries[position]
            self._store.set_entry(position, replace(entry, notes=[*entry.notes, note]))

    def _complete(self, stage: str, tasks: Sequence[Callable[[Worker], Task]]) -> None:
        agenda = Jobs(tasks)
        self._status = lambda: (stage, len(tasks) - agenda.left, len(tasks))
        self._dispatcher.complete(agenda)

    def _tick(self) -> None:
        self._listener.advance(*self._status())
        if time.monotonic() - self._committed > _COMMIT_SECONDS:
            self._store.commit()
            self._committed = time.monotonic()
