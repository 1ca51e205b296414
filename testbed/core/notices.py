"""Notices and progress reports. The library is quiet unless the command line listens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeAlias, TypeVar

Advance: TypeAlias = Callable[[int, int], None]
"""A callback that takes the number of steps done and the total."""
Display: TypeAlias = Callable[[str], AbstractContextManager[Advance]]

_Item = TypeVar("_Item")

_listeners: list[Callable[[str], None]] = []
_displays: list[Display] = []
_told: set[str] = set()
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def listen(listener: Callable[[str], None], display: Display | None = None) -> None:
    _listeners[:] = [listener]
    _displays[:] = [display] if display else []


def tell_once(message: str) -> None:
    if message not in _told:
        _told.add(message)
        for listener in _listeners:
            listener(message)


def warn(message: str) -> None:
    """Pass a notice to the listener, or log it as a warning if there is none."""
    (tell_once if _listeners else _warn_once)(message)


def note_on(path: Path, guess: str) -> None:
    """Record a guess made in reading a file: as a note inside `gathered`, else as a warning."""
    if (notes := _notes.get()) is None:
        _warn_once(f"{path}: {guess}")
    elif (note := f"{path.name}: {guess}") not in notes:
        notes.append(note)


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Collect the notes on the files that are read inside the `with` block."""
    token = _notes.set(notes := list[str]())
    try:
        yield notes
    finally:
        _notes.reset(token)


@cache
def _warn_once(message: str) -> None:
    import logging

    logging.getLogger("testbed").warning(message)


def progress(description: str) -> AbstractContextManager[Advance]:
    """Open a progress display, which gives `advance(done, total)`. Displays may be nested."""
    return _displays[0](description) if _displays else nullcontext(lambda done, total: None)


def counted(description: str, items: Collection[_Item]) -> Iterator[_Item]:
    """Yield the items, and show progress through them."""
    with progress(description) as advance:
        for done, item in enumerate(items):
            advance(done, len(items))
            yield item
