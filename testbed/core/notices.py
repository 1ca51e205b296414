"""Remarks in passing, and progress. The library is quiet unless the command line listens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias, TypeVar

Advance: TypeAlias = Callable[[int, int], None]
"""Hears how many of how many steps are done."""
Display: TypeAlias = Callable[[str], AbstractContextManager[Advance]]

_Item = TypeVar("_Item")

_listeners: list[Callable[[str], None]] = []
_displays: list[Display] = []
_told: set[str] = set()


def listen(listener: Callable[[str], None], display: Display | None = None) -> None:
    _listeners[:] = [listener]
    _displays[:] = [display] if display else []


def tell_once(message: str) -> None:
    if message not in _told:
        _told.add(message)
        for listener in _listeners:
            listener(message)


def progress(description: str) -> AbstractContextManager[Advance]:
    """Gives `advance(done, total)` to work that may take long, even within other such work."""
    return _displays[0](description) if _displays else nullcontext(lambda done, total: None)


def counted(description: str, items: Collection[_Item]) -> Iterator[_Item]:
    """The items, as the steps of such work."""
    with progress(description) as advance:
        for done, item in enumerate(items):
            advance(done, len(items))
            yield item
