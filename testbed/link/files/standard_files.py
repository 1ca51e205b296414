"""An MPEG-4 Part 2 file, which needs no header of ours to be decoded."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from testbed.codecs.mpeg4.codec import refuse_loop_filter
from testbed.codecs.mpeg4.files import FileReader
from testbed.core.arrays import reliability
from testbed.core.errors import InputError
from testbed.core.pictures.picture import Picture
from testbed.core.stages import Channel
from testbed.core.stages.decoding_loop import finish_frames
from testbed.link.files.received_bits import hard_reliability
from testbed.link.stages import Stages

_ASSUMED_RATE = 1e-3


class StandardFile(NamedTuple):
    file: FileReader
    stages: Stages
    assumed: bool
    """Whether the bit error rate was assumed, because the user gave no channel."""

    def pictures(self) -> Iterator[Picture]:
        stages, file = self.stages, self.file
        return finish_frames(file.frames(), stages.concealer, stages.deblock, file.format)

    def notes(self) -> list[str]:
        """Return the notes, which are complete only after the pictures have been read."""
        guess = (
            f"It is damaged, and its bit error rate is taken to be {_ASSUMED_RATE:g}. If you know "
            "the rate, give it with --channel bsc:ber=X."
        )
        own = "It has a code table of its own, so it is not a standard stream."
        notes = self.file.notes + [own] * (not self.file.layer.standard)
        return notes + [guess] * (self.assumed and self.file.reader.damaged)


def open_standard(source: str | Path | bytes, stages: Stages, met: Channel | None) -> StandardFile:
    from testbed.media.video.mpeg4_file import mpeg4_bytes  # PyAV is slow to import

    refuse_loop_filter(stages.deblock)
    data = source if isinstance(source, bytes) else mpeg4_bytes(Path(source))
    trust = hard_reliability(met) if met else reliability(_ASSUMED_RATE)
    try:
        return StandardFile(FileReader(data, stages.decoder, trust), stages, met is None)
    except InputError as error:
        name = "the stream" if isinstance(source, bytes) else source
        hint = " A NAME.header needs its NAME.bits after it." * str(name).endswith(
            (".header", ".bits")
        )
        raise InputError(f"Cannot decode {name} by itself. {error}{hint}") from None
