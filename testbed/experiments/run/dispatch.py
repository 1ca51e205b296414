"""Handing jobs to the available workers, and again to another if a worker is lost."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Protocol

from testbed.core.bits.symbol_source import SymbolSource
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.experiments.run.worker import (
    Bench,
    Delivery,
    Failure,
    Job,
    NeedsMedia,
    Roster,
    Worker,
    WorkerLost,
)

_ATTEMPTS = 4
_DELIVERY_PIXELS = 2_000_000
_WAKE_SECONDS = 0.25
_PATIENCE_SECONDS = 5


@dataclass
class Task:
    job: Job
    finish: Callable[[Any], None]
    """Takes the answer, which may be a `Failure`. It is called in the run's own thread."""
    attempts: int = 0


class Agenda(Protocol):
    @property
    def waiting(self) -> bool:
        """Whether a task is available now."""
        ...

    def take(self, worker: Worker, workers: int) -> Task | None: ...


@dataclass
class Dispatcher:
    workers: Roster
    media: Mapping[str, Media]
    tick: Callable[[], None]
    """Called often, while the workers are busy."""
    note: Callable[[str], None]

    def complete(self, agenda: Agenda) -> None:
        answers: queue.SimpleQueue[tuple[Worker, Task, Any]] = queue.SimpleQueue()
        busy: set[Worker] = set()
        again: deque[Task] = deque()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while busy or again or agenda.waiting:
            workers = self.workers()
            for worker in workers:
                if worker not in busy:
                    task = again.popleft() if again else agenda.take(worker, len(workers))
                    if task is not None:
                        busy.add(worker)
                        self._start(worker, task, answers.put)
            if workers:
                deadline = time.monotonic() + _PATIENCE_SECONDS
            elif time.monotonic() > deadline:
                self.note("The scheduler has no workers. Waiting for one; Ctrl-C stops.")
                deadline = float("inf")
            self.tick()
            try:
                worker, task, answer = answers.get(
                    timeout=_WAKE_SECONDS if busy or not workers else 0
                )
            except queue.Empty:
                continue
            busy.remove(worker)
            if not self._settle(task, answer):
                again.append(task)

    def _settle(self, task: Task, answer: Any) -> bool:
        if isinstance(answer, WorkerLost):
            task.attempts += 1
            if task.attempts < _ATTEMPTS:
                self.note(f"A worker was lost ({answer}). Its job is given out again.")
                return False
            answer = Failure(f"{_ATTEMPTS} workers in turn ended on this point ({answer}).")
        if isinstance(answer, Exception):
            raise answer
        task.finish(answer)
        return True

    def _start(
        self, worker: Worker, task: Task, post: Callable[[tuple[Worker, Task, Any]], None]
    ) -> None:
        def see_through() -> None:
            try:
                answer = self._ask(worker, task.job)
            except Exception as error:
                answer = error
            post((worker, task, answer))

        if isinstance(worker, Bench):
            worker.media[task.job.recipe.media_key] = self.media[task.job.recipe.media_key]
            see_through()
        else:
            threading.Thread(target=see_through, daemon=True).start()

    def _ask(self, worker: Worker, job: Job) -> Any:
        answer = worker.ask(job)
        if not isinstance(answer, NeedsMedia):
            return answer
        key = job.recipe.media_key
        media = self.media[key]
        if isinstance(media, SymbolSource):
            return worker.ask(replace(job, source=media))
        frames, step = iter(media), max(1, _DELIVERY_PIXELS // media.format.pixels)
        file = job.recipe.link.stages.codec.file_sent(media)
        coded = file.held(len(media)) if file else None
        for first in range(0, len(media), step):
            part = list(islice(frames, step))
            last = first + step >= len(media)
            if failure := worker.ask(
                Delivery(
                    key, media.name, media.format, len(media), first, part, coded if last else None
                )
            ):
                raise InputError(f"A worker could not take {media.name}: {failure.text}")
        answer = worker.ask(job)
        if isinstance(answer, NeedsMedia):
            raise WorkerLost("it restarted")
        return answer
