"""Remarks in passing, as about a wait. The library keeps quiet unless the command line listens."""

from collections.abc import Callable

_listeners: list[Callable[[str], None]] = []
_told: set[str] = set()


def listen(listener: Callable[[str], None]) -> None:
    _listeners[:] = [listener]


def tell_once(message: str) -> None:
    if message not in _told:
        _told.add(message)
        for listener in _listeners:
            listener(message)
