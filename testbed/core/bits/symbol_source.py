"""A source of independent symbols, which a link sends in place of a picture."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NoReturn, Self

import numpy as np

from testbed.core import notices
from testbed.core.arrays import Ints
from testbed.core.bits.sources import has_codewords, named_source
from testbed.core.bounds import whole
from testbed.core.errors import InputError
from testbed.core.pictures.frames import Format
from testbed.core.pictures.media import Media
from testbed.core.text.notebook import facts_html

USUAL_SYMBOLS = 1000
MOST_SYMBOLS = 1_000_000

_SUFFIXES = (".csv", ".tsv")


def names_symbols(source: object) -> bool:
    """Whether `source` is `english`, or the path of a table of probabilities."""
    if not isinstance(source, str | Path):
        return False
    if str(source).lower() == "english":
        return not Path(source).is_file()
    return Path(source).suffix.lower() in _SUFFIXES


def no_picture(name: str) -> NoReturn:
    raise InputError(
        f"{name} is a source of symbols, and has no picture. It serves `send`, `code` and "
        "experiments; for this, give a still or a clip."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class SymbolSource(Media):
    """A source that is accepted wherever `Media` is, but raises an error if its frames are read."""

    probabilities: tuple[float, ...]
    symbols: int
    """The number of symbols in the block that a trial sends."""
    has_codewords: bool
    """Whether its file is a code table too."""

    @classmethod
    def load(cls, name: str | Path, symbols: int | None = None) -> Self:
        symbols = USUAL_SYMBOLS if symbols is None else whole("symbols", symbols, 1, MOST_SYMBOLS)
        with notices.gathered() as notes:
            probabilities = named_source(name).probabilities
        path = Path(name)
        paths = (path,) if path.is_file() else ()
        notes = [note.removeprefix(f"{path}: ") for note in notes]
        title = path.name if paths else "english"
        frames = Format(1, 1, "mono"), 1, partial(no_picture, title)
        return cls(
            title,
            *frames,
            tuple(notes),
            paths,
            probabilities=probabilities,
            symbols=symbols,
            has_codewords=bool(paths) and has_codewords(path),
        )

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.probabilities, self.symbols)).encode()).hexdigest()

    def block(self, number: int, seed: int) -> Ints:
        """A trial's symbols. They are the same for every link and channel."""
        digest = hashlib.sha256(f"{self.digest} {seed} {number}".encode()).digest()
        uniform = np.random.default_rng(np.frombuffer(digest, "<u4")).random(self.symbols)
        sums = np.cumsum(self.probabilities)
        return np.searchsorted(sums / sums[-1], uniform, side="right")

    def _repr_html_(self) -> str:
        facts = {"alphabet": len(self.probabilities), "symbols in a block": self.symbols}
        return facts_html(facts, self.name)

    def _repr_png_(self) -> None:  # type: ignore[override]
        return None
