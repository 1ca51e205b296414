"""Encoding one frame at a time as feedback asks, with the code tables of an existing stream."""

from dataclasses import replace

from testbed.codecs.dct.encode.analysis import Analyser
from testbed.codecs.dct.encode.writer import write_group
from testbed.codecs.dct.header import Header
from testbed.core.bits.stream import Units
from testbed.core.pictures.media import Media


class SteeredEncoder:
    def __init__(self, header: Header, media: Media, analyser: Analyser) -> None:
        self._header, self._frames, self._analyser = header, iter(media), analyser

    def encode(self, distance: int) -> Units:
        """Encode the next frame, and send `distance` as its preface.

        All frames share one quantiser, so the header's frames 0 and 1 stand for intra and
        predicted.
        """
        header = self._header
        frame = self._analyser.analyse_one(next(self._frames), min(distance, 1), distance)
        units = write_group([frame], header.geometry.rows, header.tables)
        return replace(units, preface=bytes([distance]))
