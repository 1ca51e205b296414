"""Workers on this machine.

They are fresh interpreters that talk over pipes. Unlike `multiprocessing`, that neither forks nor
runs the user's script again, and a worker sees its pipe close when the run is killed.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from testbed.core import notices
from testbed.core.errors import InputError
from testbed.experiments.run import shipping
from testbed.experiments.run.worker import Bench, Call, Delivery, Failure, Job, Roster, WorkerLost

_STARTED_TOGETHER = 4


def pack_request(request: Job | Delivery | Call) -> bytes:
    if not isinstance(request, Job):
        return pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
    try:
        return shipping.pack(request, request.recipe.files)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"A plugin cannot be sent to other processes ({error}). Make such objects inside its "
            "function, or run with one worker."
        ) from None


@contextmanager
def local_workers(count: int) -> Iterator[Roster]:
    """Provide `count` workers. A single one runs in this process.

    Otherwise a few processes start with the first job, and the rest when they are needed.
    """
    if count == 1:
        here = [Bench()]
        yield lambda: here
        return
    processes = [_Process(speaks=number == 0) for number in range(count)]
    processes[0].companions = processes[1:_STARTED_TOGETHER]
    try:
        yield lambda: processes
    finally:
        for process in processes:
            process.close()


class _Process:
    def __init__(self, speaks: bool) -> None:
        self.companions: list[_Process] = []
        self._speaks = speaks
        self._child: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def _running(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise WorkerLost("the run has ended")
            self._child = self._child or _start(self._speaks)
            return self._child

    def ask(self, request: Job | Delivery | Call) -> Any:
        child = self._running()
        while self.companions:
            self.companions.pop()._running()
        packed = pack_request(request)
        assert child.stdin is not None
        assert child.stdout is not None
        try:
            pickle.dump(packed, child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._child = None
            raise WorkerLost(f"exit status {_end(child)}") from None

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if child := self._child:
                _end(child)


def call_in_new_process(work: Callable[[], Any]) -> Any:
    """Call `work`, which is pickled by name, in a new worker process and return its result."""
    process = _Process(speaks=False)
    try:
        answer = process.ask(Call(work))
    except WorkerLost as error:
        raise InputError(f"The worker ended with {error}.") from None
    finally:
        process.close()
    if isinstance(answer, Failure):
        raise InputError(answer.text)
    return answer


def _start(speaks: bool) -> subprocess.Popen[bytes]:
    search_path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
    # Imported objects live for ever, so the garbage collector need never scan them.
    imports = f"import gc; gc.disable(); from {__name__} import serve; gc.freeze(); gc.enable()"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"{imports}; serve({speaks})"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": search_path},
        start_new_session=True,  # the main process handles Ctrl-C
    )


def _end(child: subprocess.Popen[bytes]) -> int:
    assert child.stdin is not None
    assert child.stdout is not None
    with suppress(OSError):
        child.stdin.close()
    try:
        child.wait(timeout=0.2)
    except subprocess.TimeoutExpired:
        child.kill()
    status = child.wait()
    child.stdout.close()
    return status


def serve(speaks: bool) -> None:
    """Run a worker process. If it `speaks`, it reports long waits such as compiling."""
    if speaks:
        notices.listen(lambda message: print(message, file=sys.stderr, flush=True))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Take the pipes for ourselves, so that whatever a plugin prints cannot get into them.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(incoming))
        shipping.scratch().cleanup()
        os._exit(0)  # even in the middle of a job, whose answer nobody awaits

    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    bench = Bench()
    with suppress(OSError):
        while True:
            pickle.dump(bench.ask(requests.get()), outgoing, pickle.HIGHEST_PROTOCOL)
            outgoing.flush()
    listener.join()
