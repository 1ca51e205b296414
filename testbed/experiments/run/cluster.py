"""Workers of a dask.distributed cluster. Each of their threads keeps its own `Bench`."""

import asyncio
import logging
import platform
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from testbed.core.errors import InputError
from testbed.experiments.run.local import pack_request
from testbed.experiments.run.worker import Bench, Delivery, Job, Roster, WorkerLost
from testbed.experiments.store.versions import differences, versions

_PYTHON = platform.python_version()
_CONNECT_SECONDS = 10
_ROLL_CALL_SECONDS = 1.0
_ABANDONED_SECONDS = 6 * 3600

# On a worker: each (run, thread)'s bench, and when it was last used.
_benches: dict[tuple[str, int], tuple[Bench, float]] = {}


def _serve(run: str, thread: int, request: bytes) -> Any:
    now = time.monotonic()
    for name, (_, used) in list(_benches.items()):
        if now - used > _ABANDONED_SECONDS:  # left by a run that was killed
            _benches.pop(name, None)
    bench = _benches.get((run, thread), (Bench(), now))[0]
    _benches[run, thread] = bench, now
    return bench.ask(request)


def _forget(run: str) -> None:
    for name in list(_benches):
        if name[0] == run:
            _benches.pop(name, None)


@contextmanager
def cluster_workers(address: str) -> Iterator[Roster]:
    if not address.strip():
        raise InputError("The scheduler's address is empty.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs dask.distributed: pip install 'dask[distributed]'."
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")  # `vet` says what matters
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot reach the scheduler at {address}: {error}") from None
    cluster = _Cluster(client, address)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a large picture, once
            yield cluster.roll_call
    finally:
        cluster.present = set()
        _leave(client, cluster.run)


def _leave(client: Any, run: str) -> None:
    """Close the client silently, since a lost scheduler has already been reported."""
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    with suppress(Exception):
        client.run(_forget, run, on_error="ignore", callback_timeout=2)
    with suppress(Exception):
        client.close(timeout=2)
    log.disabled = was_disabled


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.run = uuid.uuid4().hex
        self.present: set[_Thread] = set()
        self._threads: dict[tuple[str, int], _Thread] = {}
        self._called = -float("inf")

    def roll_call(self) -> list["_Thread"]:
        if time.monotonic() - self._called > _ROLL_CALL_SECONDS:
            try:
                if self.client.status != "running":
                    raise OSError("the connection closed")
                counts = self.client.nthreads()
            except (OSError, RuntimeError, AttributeError) as error:
                raise InputError(
                    f"Lost the scheduler at {self.address} ({error}). Recorded trials are kept: "
                    "run again to resume."
                ) from None
            places = ((address, n) for address, count in counts.items() for n in range(count))
            self._threads = {at: self._threads.get(at) or _Thread(self, *at) for at in places}
            self.present = set(self._threads.values())
            self._called = time.monotonic()
        return list(self._threads.values())

    def vet(self, address: str) -> None:
        """Check a worker's versions first: a plugin's bytecode would crash another Python."""

        def ask(question: Callable[[], Any]) -> Any:
            return self.client.run(question, workers=[address])[address]

        theirs = ask(platform.python_version)
        if theirs.split(".")[:2] != _PYTHON.split(".")[:2]:
            mismatch = f"Python {theirs} (here {_PYTHON})"
        else:
            mismatch = differences(ask(versions))
        if mismatch:
            raise InputError(
                f"A worker has {mismatch}, so its numbers could differ, and a plugin may not run. "
                f"Install the same releases at {address} as here."
            )

    def fetch(self, future: Any) -> Future[Any]:
        """Start to fetch a task's result, in a way that can be waited for with a timeout.

        A timeout in dask's own `result` cancels the fetch, and that can break every later one.
        """

        async def gathered() -> Any:
            return await self.client.gather(future, asynchronous=True)

        return asyncio.run_coroutine_threadsafe(gathered(), self.client.loop.asyncio_loop)

    def doubt(self) -> None:
        """Force the list of workers to be refreshed before more work is given out."""
        self._called = -float("inf")

    def absent(self, thread: "_Thread") -> bool:
        return thread not in self.present


class _Thread:
    def __init__(self, cluster: _Cluster, address: str, number: int) -> None:
        self._cluster, self._address, self._number = cluster, address, number
        self._vetted = False

    def ask(self, request: Job | Delivery) -> Any:
        cluster, packed = self._cluster, pack_request(request)
        try:
            if not self._vetted:
                cluster.vet(self._address)
                self._vetted = True
            future = cluster.client.submit(
                _serve, cluster.run, self._number, packed, workers=[self._address], pure=False
            )
            answer = cluster.fetch(future)
            # A task that is tied to a worker would wait for ever for it to come back.
            while not cluster.absent(self):
                with suppress(TimeoutError):
                    return answer.result(timeout=_ROLL_CALL_SECONDS)
            future.cancel()
        except InputError:
            raise
        except ImportError as error:
            raise InputError(
                f"The worker {self._address} cannot import media-testbed: {error}."
            ) from None
        except Exception as error:
            cluster.doubt()
            self._vetted = False  # another may come in its place
            raise WorkerLost(f"{self._address}: {error!r}") from None
        raise WorkerLost(f"{self._address} left the cluster")
