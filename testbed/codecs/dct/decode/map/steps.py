"""The `map` decoder's steps around the ordinary passes."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from testbed.codecs.dct import syntax
from testbed.codecs.dct.decode.forward import Reading
from testbed.codecs.dct.decode.map.amplitudes import correct_amplitudes
from testbed.codecs.dct.decode.map.evidence import NO_SCENE, survey
from testbed.codecs.dct.decode.map.search import MapSearch
from testbed.codecs.dct.decode.state import Blocks
from testbed.codecs.dct.header import Header
from testbed.codecs.dct.syntax import Partition
from testbed.codecs.merge.passes import NO_ERROR
from testbed.codecs.merge.received import ReceivedBits
from testbed.core.arrays import Soft

_AC_OF = {syntax.DC: syntax.AC, syntax.CHROMA_DC: syntax.CHROMA_AC}


class _Frame(Protocol):
    @property
    def number(self) -> int: ...
    @property
    def received(self) -> ReceivedBits: ...
    @property
    def readings(self) -> dict[Partition, Reading]: ...
    @property
    def blocks(self) -> Blocks: ...


_Parsed = TypeVar("_Parsed", bound=_Frame)


class MapReceiver:
    def __init__(self, header: Header, pictured: bool) -> None:
        self._header, self._pictured = header, pictured
        self._searches = {part: MapSearch(table) for part, table in header.tables.items()}

    def decode(
        self, received: Soft, parse: Callable[[Soft], Iterator[_Parsed]]
    ) -> Iterator[_Parsed]:
        """A group's frames, parsed from corrected bits.

        A first parse of the uncorrected bits shows which units are damaged, and their surroundings.
        """
        soft = received.copy()
        for draft in parse(received):
            self._correct_words(draft, soft)
        for frame in parse(soft):
            self._correct_amplitudes(frame)
            yield frame

    def _judged(self, part: Partition) -> bool:
        """Whether the picture is evidence for this partition. Hidden data distorts luma's AC."""
        intra = part in _AC_OF or part in _AC_OF.values()
        return self._pictured and intra and not (part is syntax.AC and self._header.embedding)

    def _correct_words(self, draft: _Frame, soft: Soft) -> None:
        """Correct a frame's codewords in `soft`, given its parse from the uncorrected bits."""
        scene, tables = NO_SCENE, self._header.tables
        for part, reading in draft.readings.items():
            # A DC partition comes just before its AC, and they share a scene.
            if self._pictured and (ac := _AC_OF.get(part)):
                steps = self._header.quantiser(draft.number).of_plane(ac.chroma)
                scene, _ = survey(draft.blocks, draft.readings[ac].walk, steps, tables[ac])
            damaged = (reading.front.outcomes != NO_ERROR).view(np.uint8)
            where, known = (reading.spans, reading.walk), scene if self._judged(part) else NO_SCENE
            self._searches[part].correct(draft.received.soft, soft, *where, damaged, known)

    def _correct_amplitudes(self, frame: _Frame) -> None:
        """Correct a parsed frame's AC levels, and the bits that they were read from."""
        for part, reading in frame.readings.items():
            if self._judged(part) and not part.differential:
                steps = self._header.quantiser(frame.number).of_plane(part.chroma)
                where = frame.received.soft, reading.spans, reading.walk
                correct_amplitudes(*where, frame.blocks, steps, self._header.tables[part])
