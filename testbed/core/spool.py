"""A list that moves to a temporary file as it grows, so long clips need no more memory."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterable, Sequence
from typing import IO, Any, TypeVar

_Item = TypeVar("_Item")

_MEMORY_BYTES = 48 << 20


class Spool(Sequence[_Item]):
    """A sequence that holds its first items in memory and the rest on disk. Items need `nbytes`."""

    def __init__(self, items: Iterable[_Item] = ()) -> None:
        self._held: list[_Item] = []
        self._held_bytes = 0
        self._offsets: list[int] = []
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        for item in items:
            self.append(item)

    def append(self, item: _Item) -> None:
        if self._held_bytes < _MEMORY_BYTES:
            self._held.append(item)
            self._held_bytes += item.nbytes  # type: ignore[attr-defined]
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile()
            weakref.finalize(self, self._file.close)
        self._offsets.append(self._file.seek(0, 2))
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)

    def __len__(self) -> int:
        return len(self._held) + len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        position = range(len(self))[index]
        if position < len(self._held):
            return self._held[position]
        assert self._file is not None
        with self._lock:
            self._file.seek(self._offsets[position - len(self._held)])
            return pickle.load(self._file)
