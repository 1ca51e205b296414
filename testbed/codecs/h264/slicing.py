"""Where each frame's slices start, if they are cut by size. This stands in for RTP's headers."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from testbed.core.bits.fields import FieldReader, to_bytes, unsigned

_ORDER = 5


def write_starts(frames: Sequence[Sequence[int]]) -> bytes:
    return to_bytes(
        unsigned(len(frames))
        + "".join(
            unsigned(len(starts) - 1)
            + "".join(unsigned(end - start - 1, _ORDER) for start, end in pairwise(starts))
            for starts in frames
        )
    )


def read_starts(data: bytes, macroblocks: int) -> list[tuple[int, ...]]:
    """Parse each frame's slice starts, or raise `Unreadable`."""
    fields, frames = FieldReader(data), []
    for _ in range(fields.unsigned()):
        sizes = [fields.number(_ORDER) + 1 for _ in range(fields.unsigned(macroblocks))]
        frames.append(tuple(accumulate(sizes, initial=0)))
        fields.require(frames[-1][-1] < macroblocks, "a slice lies outside the picture")
    fields.finish()
    return frames
