"""Which trials go to which worker, in batches that take about equally long."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from testbed.core.arrays import Floats
from testbed.experiments.define.recipe import Recipe, chosen_keys
from testbed.experiments.run.dispatch import Task
from testbed.experiments.run.jobs import Batch, run_batch
from testbed.experiments.run.worker import Failure, Job, Worker
from testbed.experiments.store.database import Store
from testbed.experiments.store.stopping import Rule

_BATCH_SECONDS = 0.5
_SHORTEST_BATCH_SECONDS = 0.05
_LARGEST_BATCH = 2000


@dataclass(eq=False)
class Progress:
    """The state of a point's trials during a run."""

    recipe: Recipe
    rule: Rule
    stored: int
    """The number of trials in the store."""
    noisy: bool = True
    prepared_by: Worker | None = None
    prepare_seconds: float = 0.0
    trial_seconds: float | None = None
    issued: int = 0
    goal: int = 0
    """The trial count at which the stopping rule is next checked."""
    stopped: str | None = None
    error: str | None = None
    early: dict[int, Batch] = field(default_factory=dict)
    """Batches that came back out of order, by their first trial's number."""
    psnr: Floats = field(default_factory=lambda: np.empty(0))
    """The stored trials' scores, if the stopping rule needs them."""

    def resume(self, store: Store, facts: Mapping[str, Any]) -> None:
        self.issued, self.noisy = self.stored, facts["noisy"]
        self.recipe = replace(self.recipe, chosen=chosen_keys(facts))
        if self.rule.reads_scores:
            self.psnr = store.psnr(self.recipe.key, min(self.stored, self.rule.trials))
        self.look()

    def look(self) -> None:
        self.goal, self.stopped = self.rule.settle(self.stored, self.psnr, self.noisy)
        if self.stopped:
            self.psnr = np.empty(0)

    @property
    def unissued(self) -> int:
        return 0 if self.stopped else self.goal - self.issued


class Jobs:
    """An agenda of tasks that may run anywhere, in any order."""

    def __init__(self, tasks: Iterable[Callable[[Worker], Task]]) -> None:
        self._tasks = deque(tasks)

    @property
    def left(self) -> int:
        return len(self._tasks)

    @property
    def waiting(self) -> bool:
        return bool(self._tasks)

    def take(self, worker: Worker, workers: int) -> Task | None:
        return self._tasks.popleft()(worker) if self._tasks else None


class Trials:
    """The agenda of all missing trials. Workers keep to points that they have prepared."""

    def __init__(
        self, points: Iterable[Progress], store: Store, ended: Callable[[Progress], None]
    ) -> None:
        self._store, self._ended = store, ended
        self._untouched = dict.fromkeys(point for point in points if not point.stopped)
        self._open: dict[Progress, set[Worker]] = {}
        self._prepared: defaultdict[Worker | None, list[Progress]] = defaultdict(list)
        for point in self._untouched:
            self._prepared[point.prepared_by].append(point)
        self.recorded = 0
        self.expected = sum(point.rule.trials - point.stored for point in self._untouched)

    @property
    def waiting(self) -> bool:
        return bool(self._untouched) or any(point.unissued for point in self._open)

    def take(self, worker: Worker, workers: int) -> Task | None:
        point = self._choose(worker)
        if point is None:
            return None
        self._untouched.pop(point, None)
        self._open.setdefault(point, set()).add(worker)
        numbers = range(point.issued, point.issued + self._batch_size(point, workers))
        point.issued = numbers.stop
        job = Job(point.recipe, partial(run_batch, numbers=numbers))
        return Task(job, partial(self._record, point, numbers.start))

    def _choose(self, worker: Worker) -> Progress | None:
        unfinished = [point for point in self._open if point.unissued]
        for point in unfinished:
            if worker in self._open[point]:
                return point
        own = self._prepared[worker]
        while own:  # latest first, since the worker may have dropped its earliest
            if (point := own.pop()) in self._untouched:
                return point
        if self._untouched:
            return next(iter(self._untouched))
        return max(filter(_worth_joining, unfinished), key=_seconds_left, default=None)

    def _batch_size(self, point: Progress, workers: int) -> int:
        if point.trial_seconds is None:
            return 1
        # Towards the end, leave a share for every worker.
        share = _seconds_left(point) / (1 if self._untouched else workers)
        seconds = min(_BATCH_SECONDS, max(share, _SHORTEST_BATCH_SECONDS))
        return max(1, min(round(seconds / point.trial_seconds), point.unissued, _LARGEST_BATCH))

    def _record(self, point: Progress, first: int, answer: Batch | Failure) -> None:
        if point.stopped:
            return
        if isinstance(answer, Failure):
            point.stopped, point.error = "failed", answer.text
        else:
            point.trial_seconds = max(answer.seconds / len(answer.rows), 1e-6)
            point.early[first] = answer
            while batch := point.early.pop(point.stored, None):
                self._add(point, batch)
            if point.stored == point.goal:
                point.look()
        if point.stopped:
            self.expected -= point.rule.trials - point.stored
            point.early.clear()
            del self._open[point]
            self._ended(point)

    def _add(self, point: Progress, batch: Batch) -> None:
        self._store.add_trials(point.recipe.key, batch.rows)
        self._store.add_time(point.recipe.key, batch.warm_trials, batch.warm_seconds)
        point.stored += len(batch.rows)
        self.recorded += len(batch.rows)
        if point.rule.reads_scores:
            point.psnr = np.append(point.psnr, batch.psnr)


def _worth_joining(point: Progress) -> bool:
    """Return whether another worker could prepare the point before its trials are finished."""
    nobody_on_it = point.issued == point.stored
    # A first preparation may have had to compile, so a long one says little of the next.
    return nobody_on_it or _seconds_left(point) > min(point.prepare_seconds, 3.0)


def _seconds_left(point: Progress) -> float:
    return point.unissued * (point.trial_seconds or 1.0)
