"""The baseline for clips: x264's slices into FFmpeg's decoder."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from testbed.codecs.baseline import damaged_header, describe_format, read_format
from testbed.codecs.h264.arrivals import Arrival, FramePlan, arrived
from testbed.codecs.h264.keyframes import KeyframeEncoder
from testbed.codecs.h264.live_keys import LiveKeys, ffmpeg_options
from testbed.codecs.h264.playback import GROUP_FRAMES, play
from testbed.codecs.h264.slicing import read_starts, write_starts
from testbed.codecs.h264.syntax import ParameterSets
from testbed.core.bits.annex_b import split_units
from testbed.core.bits.fields import FieldReader, Unreadable, unsigned
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import MACROBLOCK, CodedFrame
from testbed.core.pictures.qp import MAX_QP
from testbed.core.spool import Spool
from testbed.core.stages import Decoder, EncodeOptions, LibraryCodec, StreamDecoder
from testbed.core.stages.codec import FrameEncoder

if TYPE_CHECKING:
    from testbed.codecs.h264.encoder import SliceEncoder

_GOP_BYTES = 3
_LONGEST_GOP = (1 << 8 * _GOP_BYTES) - 1
_LISTED = bytes(_GOP_BYTES)
"""No GOP has this length. It marks a header that lists each frame's slices."""
_LENGTH_BYTES = 4
_LONGEST_SIDE = 16000


class H264(LiveKeys, LibraryCodec):
    """H.264 by x264, tuned for PSNR, and FFmpeg, with a slice for each row of macroblocks."""

    name = "h264"
    for_clips = ("gop", "kbps", "buffer", "refresh")

    qp: float = Field(
        28.0,
        ge=1,
        le=MAX_QP,
        description="the quantisation parameter (QP); a fraction mixes frames of two QPs",
    )
    gop: int = Field(15, ge=1, le=1 << 20, description="frames from one intra frame to the next")
    profile: Literal["baseline", "main", "high"] = Field(
        "baseline", description="`main` adds CABAC, and `high` the 8×8 transform too"
    )

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        form, encoder = media.format, self._encoder(media, options)
        frames, starts = encoder.encode(media), list[list[int]]()
        groups: Spool[Units] = Spool()
        while group := list(
            islice(frames, min(GROUP_FRAMES, options.group_frames or GROUP_FRAMES))
        ):
            groups.append(self._units(group))
            starts += map(_starts, group) if self.slice else ()
        coded = form if form.chroma == "mono" else replace(form, chroma="420")
        gop = self.intra_period(len(media))
        fields = min(gop, _LONGEST_GOP).to_bytes(_GOP_BYTES)
        if self.slice:
            listed = write_starts(starts)
            fields = _LISTED + fields + len(listed).to_bytes(_LENGTH_BYTES) + listed
        return Stream(
            describe_format(coded) + fields + encoder.parameter_sets,
            groups,
            "segments",
            form.pixels * len(media),
            len(media),
            summary={"ffmpeg": ffmpeg_options("libx264", encoder.options)} if encoder.live else {},
            gop=gop,
        )

    def frame_encoder(self, stream: Stream, media: Media, options: EncodeOptions) -> FrameEncoder:
        def units(slices: list[bytes], place: int) -> Units:
            listed = write_starts([_starts(slices)]) if self.slice else b""
            return replace(self._units([slices]), preface=bytes([not place]) + listed)

        return KeyframeEncoder(media, stream.gop, self._encoder(media, options).encode_now, units)

    def _encoder(self, media: Media, options: EncodeOptions) -> "SliceEncoder":
        from testbed.codecs.h264.encoder import SliceEncoder  # PyAV is slow to import

        form = media.format
        if max(form.width, form.height) > _LONGEST_SIDE:
            raise InputError(
                f"The h264 codec takes at most {_LONGEST_SIDE} pixels a side, and {media.name} is "
                f"{form.width}×{form.height}."
            )
        return SliceEncoder(form, len(media), self, self.profile, options.live)

    def _units(self, frames: list[list[bytes]]) -> Units:
        slices = [data for frame in frames for data in frame]
        packed = np.frombuffer(b"".join(slices), np.uint8)
        lengths = np.array([[8 * len(data)] for data in slices], np.int64)
        rows = np.cumsum([0, *map(len, frames[:-1])]) if self.slice else None
        return Units(packed, lengths, ("slice",), frames=len(frames), frame_starts=rows)

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        return _H264Decoder(header)


def _starts(slices: Sequence[bytes]) -> list[int]:
    """Read each slice's first macroblock from the start of its header."""
    return [FieldReader(unit[1:12].replace(b"\0\0\3", b"\0\0")).unsigned() for unit in slices]


class _H264Decoder:
    def __init__(self, header: bytes) -> None:
        self.format, rest = read_format(header)
        lists, rest = rest.startswith(_LISTED), rest.removeprefix(_LISTED)
        self._gop, rest, listed = int.from_bytes(rest[:_GOP_BYTES]), rest[_GOP_BYTES:], b""
        if lists:
            end = _LENGTH_BYTES + int.from_bytes(rest[:_LENGTH_BYTES])
            listed, rest = rest[_LENGTH_BYTES:end], rest[end:]
        self._units = split_units(rest)
        sets = ParameterSets()
        try:
            sets.update(self._units)
            self._sequence = sets.sequence_of(0)
            self._macroblocks = self._sequence.rows * self._sequence.columns
            self._listed = read_starts(listed, self._macroblocks) if lists else []
        except Unreadable as error:
            raise damaged_header(f"of its H.264 parameter sets, {error}") from None
        shape = tuple(-(-side // MACROBLOCK) for side in self.format.shapes[0])
        sampled = self._sequence.chroma == "420" and self.format.chroma in ("420", "mono")
        if not (self._gop and sampled and shape == (self._sequence.rows, self._sequence.columns)):
            raise damaged_header("its H.264 parameter sets do not fit its other fields")

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[CodedFrame]:
        return play(self._arrivals(groups), len(self.format.shapes), reordered=False)

    def _arrivals(self, groups: Iterable[ReceivedUnits]) -> Iterator[Arrival]:
        sequence, number, place, gops = self._sequence, 0, -1, -1
        rows = tuple(range(0, self._macroblocks, sequence.columns))
        for units in groups:
            pieces, preface = arrived(units), units.preface
            while pieces:
                starts = self._starts(number, preface) if self._listed else rows
                intra = preface[0] if preface else number % self._gop == 0
                place, gops = (0, gops + 1) if intra else (place + 1, gops)
                count = len(starts)
                slices, pieces = (pieces[:count] + [b""] * count)[:count], pieces[count:]
                yield Arrival(self._plan(number, place, gops, starts), slices, [False] * count)
                number += 1

    def _starts(self, number: int, preface: bytes) -> tuple[int, ...]:
        if preface:
            return read_starts(preface[1:], self._macroblocks)[0]
        if number >= len(self._listed):
            raise damaged_header("it lists the slices of too few frames")
        return self._listed[number]

    def _plan(self, number: int, place: int, gops: int, starts: tuple[int, ...]) -> FramePlan:
        """Return the plan that x264 follows. Without B frames, it sends no order count."""
        sequence = self._sequence
        numbering = f"{place % (1 << sequence.number_bits):0{sequence.number_bits}b}"
        return FramePlan(
            place=number,
            starts=starts,
            sequence=sequence,
            idr=not place,
            numbering=numbering if place else numbering + unsigned(gops % 2),
            marking="0" if place else "00",
            parameter_sets=[] if number else self._units,
        )
