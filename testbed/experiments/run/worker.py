"""What a worker holds and does, wherever it runs."""

import pickle
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from testbed.core.errors import InputError, PluginError, interruption
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import CodedFile, Media
from testbed.core.spool import Spool
from testbed.experiments.define.recipe import Ready, Recipe

_HELD_PIXELS = 24_000_000
_HELD_POINTS = 256


@dataclass(frozen=True)
class Job:
    """Do `work` on a point's encoded and protected media."""

    recipe: Recipe
    work: Callable[[Ready], Any]
    source: Media | None = None
    """A source of symbols has no frames to deliver, so it travels with the job."""


@dataclass(frozen=True)
class Delivery:
    """Frames of a medium, from the one numbered `first`."""

    key: str
    name: str
    format: Format
    length: int
    first: int
    frames: list[Frame]
    coded: CodedFile | None = None
    """The file's own bits, if the link sends them. They come with the last frames."""


@dataclass(frozen=True)
class Call:
    """A function to call in the worker, outside any experiment."""

    work: Callable[[], Any]


@dataclass(frozen=True)
class NeedsMedia:
    """The answer to a job whose medium has not been delivered."""


@dataclass(frozen=True)
class Failure:
    """The answer to a job that raised."""

    text: str
    refused: bool = False
    """Whether the settings are at fault, rather than a plugin or the machine."""


class WorkerLost(Exception):
    """The worker ended before it answered."""


class Worker(Protocol):
    def ask(self, request: Job | Delivery) -> Any:
        """Send a request and wait for the answer, or raise `WorkerLost`."""
        ...


Roster: TypeAlias = Callable[[], Sequence[Worker]]
"""A function that lists the current workers, which come and go in a cluster."""


@dataclass(frozen=True)
class _HeldFrame:
    planes: Frame

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in self.planes)


class Bench:
    """A worker's cache of media and prepared links, which drops the least recently used."""

    def __init__(self) -> None:
        self.media: dict[str, Media] = {}
        self._arriving: Spool[_HeldFrame] = Spool()
        self._ready: dict[str, Ready] = {}

    def ask(self, request: Job | Delivery | Call | bytes) -> Any:
        try:
            if isinstance(request, bytes):
                request = pickle.loads(request)
            if isinstance(request, Delivery):
                return self._receive(request)
            if isinstance(request, Call):
                return request.work()
            assert isinstance(request, Job)
            if request.source:
                self.media[request.recipe.media_key] = request.source
            ready = self._prepare(request.recipe)
            return NeedsMedia() if ready is None else request.work(ready)
        except (Exception, SystemExit) as error:
            return _failure(error)

    def _receive(self, delivery: Delivery) -> None:
        if delivery.first == 0:
            self._arriving = Spool()
        spool = self._arriving
        for frame in delivery.frames:
            spool.append(_HeldFrame(frame))
        if len(spool) == delivery.first + len(delivery.frames) == delivery.length:
            self.media[delivery.key] = Media(
                delivery.name,
                delivery.format,
                delivery.length,
                lambda: (f.planes for f in spool),
                coded=delivery.coded,
            )

    def _prepare(self, recipe: Recipe) -> Ready | None:
        ready = self._ready.pop(recipe.key, None)
        if ready is None:
            media = self.media.get(recipe.media_key)
            if media is None:
                return None
            self._make_room(media)
            ready = recipe.prepare(media)
        self._ready[recipe.key] = ready
        return ready

    def _make_room(self, wanted: Media) -> None:
        pixels = sum(map(_pixels, (wanted, *(ready.media for ready in self._ready.values()))))
        while self._ready and (pixels > _HELD_PIXELS or len(self._ready) >= _HELD_POINTS):
            pixels -= _pixels(self._ready.pop(next(iter(self._ready))).media)
        used = {id(wanted), *(id(ready.media) for ready in self._ready.values())}
        self.media = {key: media for key, media in self.media.items() if id(media) in used}


def _pixels(media: Media) -> int:
    return media.format.pixels * len(media)


def _failure(error: BaseException) -> Failure:
    if interrupt := interruption(error):
        raise interrupt
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, PluginError):
            return Failure(f"{cause}\n{''.join(traceback.format_exception(cause.__cause__))}")
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, InputError):
        return Failure(str(error), refused=True)
    return Failure(f"{type(error).__name__}: {error}\n{''.join(traceback.format_exception(error))}")
