"""Progress on standard error: bars on a terminal, and elsewhere a line now and then.

A thread shows it, so work only has to count, quick work shows nothing, and a bar stays alive
while a kernel runs.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from testbed.core.notices import Advance

if TYPE_CHECKING:
    from rich.progress import TaskID

_BAR_AFTER_SECONDS = 0.5
_REDRAW_SECONDS = 0.2
_LINE_SECONDS = 5.0


@dataclass(eq=False)
class _Work:
    description: str
    began: float = field(default_factory=time.monotonic)
    done: int = 0
    total: int | None = None

    def advance(self, done: int, total: int) -> None:
        self.done, self.total = done, total


_under_way: list[_Work] = []
"""The outermost first."""


@contextmanager
def progress(description: str) -> Iterator[Advance]:
    """Yield `advance(done, total)`."""
    work, ended, display = _Work(description), threading.Event(), None
    if not _under_way:
        show = _draw_bars if sys.stderr.isatty() else _write_lines
        display = threading.Thread(target=show, args=[ended], daemon=True)
        display.start()
    _under_way.append(work)
    try:
        yield work.advance
    finally:
        _under_way.remove(work)
        if display:
            ended.set()
            display.join()


def _lasting() -> list[_Work]:
    now = time.monotonic()
    return [work for work in _under_way.copy() if now - work.began >= _BAR_AFTER_SECONDS]


def _write_lines(ended: threading.Event) -> None:
    last = ""
    while not ended.wait(_LINE_SECONDS):
        counts = (f"{w.description}: {w.done} of {w.total}" for w in _lasting() if w.total)
        if (line := "; ".join(counts)) and line != last:
            sys.stderr.write(f"{line}\n")
            sys.stderr.flush()
            last = line


def _draw_bars(ended: threading.Event) -> None:
    if ended.wait(_BAR_AFTER_SECONDS):
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    shown: dict[_Work, TaskID] = {}
    with Progress(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False
    ) as bars:
        while not ended.is_set():
            lasting = _lasting()
            for work in shown.keys() - lasting:
                bars.remove_task(shown.pop(work))
            for work in lasting:
                if work not in shown:
                    shown[work] = bars.add_task(escape(work.description), total=None)
                bars.update(shown[work], completed=work.done, total=work.total)
            bars.refresh()
            ended.wait(_REDRAW_SECONDS)
