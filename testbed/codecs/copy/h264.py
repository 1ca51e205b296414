"""An H.264 file as RFC 6184 carries it: a NAL unit in each packet, and long ones in fragments."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile

import numpy as np

from testbed.codecs.baseline import damaged_header
from testbed.codecs.copy.schedule import Entry, read_schedule, reordering_delay, write_schedule
from testbed.codecs.copy.source import Source
from testbed.codecs.h264 import syntax
from testbed.codecs.h264.arrivals import HIDDEN, Arrival, FramePlan, arrived
from testbed.codecs.h264.playback import GROUP_FRAMES, play
from testbed.core.arrays import certain
from testbed.core.bits.fields import Unreadable
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.errors import InputError
from testbed.core.pictures.frames import CHROMA_SHIFTS
from testbed.core.pictures.media import CodedFile, CodedPicture, Media
from testbed.core.pictures.picture import MACROBLOCK, Picture
from testbed.core.spool import Spool
from testbed.core.stages import EncodeOptions
from testbed.core.stages.decoding_loop import LibraryFrame

_MOST_CROPPED = 8
"""A coded size more than this many times the displayed one means a damaged header."""
_DELIMITERS_AND_FILLER = (9, 10, 11, 12)


def copy_h264(media: Media, coded: CodedFile, payload: int, options: EncodeOptions) -> Stream:
    source, entries = Source("h264", coded.format, coded.orientation, coded.corner), []
    most, checksums = min(GROUP_FRAMES, options.group_frames or GROUP_FRAMES), {}
    groups: Spool[Units] = Spool()
    frames: list[list[bytes]] = [[]]
    sets = syntax.ParameterSets()
    try:
        for picture in coded.read(len(media)):
            entry, packets = _packetise(picture, sets, payload)
            _check_fit(entry.plan.sequence, source)
            entries.append(entry)
            frames[-1] += packets
            if picture.place != HIDDEN:
                checksums[picture.place] = picture.checksum
                if len(frames) == most or len(checksums) == len(media):
                    groups.append(group_of(frames))
                    frames.clear()
                frames.append([])
    except Unreadable as error:
        raise _refusal(media, str(error)) from None
    header = write_schedule(entries)
    for place, frame in enumerate(H264Receiver(source, header).decode(map(intact, groups))):
        if zlib.crc32(frame.finished(None).view(source.format)[0].tobytes()) != checksums[place]:
            raise _refusal(
                media, f"its frame {place} (from 0) does not decode from its slices alone"
            )
    return Stream(
        source.to_bytes() + header,
        groups,
        "segments",
        source.format.pixels * len(media),
        len(media),
        delay_frames=reordering_delay(entries),
        places=list(checksums),
    )


def _refusal(media: Media, reason: str) -> InputError:
    return InputError(
        f"The codec 'copy' cannot send {media.name}: {reason}. The codec 'h264' encodes it afresh."
    )


def _packetise(
    picture: CodedPicture, sets: syntax.ParameterSets, payload: int
) -> tuple[Entry, list[bytes]]:
    given = [
        *dict.fromkeys(u for u in picture.parts if syntax.unit_type(u) in syntax.PARAMETER_SETS)
    ]
    new_sets = given if sets.update(given) else []
    extras, slices = [], []
    for unit in picture.parts:
        if (kind := syntax.unit_type(unit)) in syntax.PARTITIONS:
            raise Unreadable("its slices are partitioned, which FFmpeg does not decode")
        if kind in syntax.SLICES:
            slices.append(unit)
        elif kind not in (*syntax.PARAMETER_SETS, *_DELIMITERS_AND_FILLER):
            extras += fragments(unit, payload)
    if not slices:
        raise Unreadable("one of its packets holds no picture")
    headers = [*map(sets.read_slice_header, slices)]
    first, pieces = headers[0], [fragments(unit, payload) for unit in slices]
    plan = FramePlan(
        place=picture.place,
        starts=tuple(header.start for header in headers),
        sequence=first.sequence,
        idr=syntax.unit_type(slices[0]) == syntax.IDR_SLICE,
        numbering=first.numbering if first.marking else "",
        marking=first.marking,
        parameter_sets=new_sets,
    )
    return Entry(plan, len(extras), [*map(len, pieces)]), [*extras, *chain(*pieces)]


def fragments(unit: bytes, payload: int, header: int = 1) -> list[bytes]:
    """Cut a NAL unit into RTP fragments, whose header is a byte longer than the unit's."""
    if len(unit) <= payload:
        return [unit]
    size = payload - header - 1
    starts = range(header + size, len(unit), size)
    return [unit[: header + size], *(unit[at : at + size] for at in starts)]


def group_of(frames: Sequence[list[bytes]]) -> Units:
    packets = [*chain(*frames)]
    lengths = 8 * np.array([[len(packet)] for packet in packets], np.int64)
    return Units(
        np.frombuffer(b"".join(packets), np.uint8),
        lengths,
        ("slice",),
        frames=len(frames),
        frame_starts=np.cumsum([0, *map(len, frames[:-1])]),
        cuts=np.append(0, lengths.cumsum()),
    )


def intact(units: Units) -> ReceivedUnits:
    return ReceivedUnits(certain(units.bits), units.starts, units.lengths)


def _check_fit(sequence: syntax.SequenceSet, source: Source) -> None:
    stored, (height, width) = source.stored, sequence.window[2:]
    if stored.from_rgb:
        raise Unreadable("it holds RGB, and the receiver takes Y Cb Cr")
    sampled = stored.chroma in (sequence.chroma, "mono") or sequence.chroma == "mono"
    if not sampled or (stored.chroma == "422" and source.orientation > 4):
        raise Unreadable("its chroma would have to be resampled to be shown")
    spare = np.subtract((height, width), stored.shapes[0])
    fits = (spare >= source.corner).all() if source.corner else not spare.any()
    largest = _MOST_CROPPED * np.add(stored.shapes[0], MACROBLOCK)
    if not fits or (sequence.shapes[0] > largest).any():
        raise Unreadable("its parameter sets do not fit the size that is shown")


class H264Receiver:
    def __init__(self, source: Source, header: bytes) -> None:
        self.format, self._source = source.format, source
        try:
            self._entries = read_schedule(header)
            sequences = {entry.plan.sequence for entry in self._entries}
            for sequence in sequences:
                _check_fit(sequence, source)
            if len({(s.window, *s.shapes) for s in sequences}) > 1:
                raise Unreadable("its size or sampling changes")
        except Unreadable as error:
            raise damaged_header(str(error)) from None
        self._sequence = sequences.pop()

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[LibraryFrame]:
        planes = min(len(self.format.shapes), len(self._sequence.shapes))
        reordered = reordering_delay(self._entries) > 0
        return play(self._arrivals(groups), planes, reordered, self._shown)

    def _arrivals(self, groups: Iterable[ReceivedUnits]) -> Iterator[Arrival]:
        packets = chain.from_iterable(map(arrived, groups))
        for plan, extras, counts in self._entries:
            next(islice(packets, extras, extras), None)
            slices = [list(islice(packets, count)) for count in counts]
            # As RFC 6184 allows, a unit is kept up to its first lost fragment.
            kept = [b"".join(takewhile(bool, parts)) for parts in slices]
            yield Arrival(plan, kept, [not all(parts) for parts in slices])

    def _shown(self, picture: Picture) -> Picture:
        stored = self._source.stored
        top, left = np.add(self._sequence.window[:2], self._source.corner or 0).tolist()
        down, across = CHROMA_SHIFTS[stored.chroma]
        corners = [(top, left), *[(top >> down, left >> across)] * 2]
        planes = [
            plane[y : y + rows, x : x + columns]
            for plane, (y, x), (rows, columns) in zip(
                picture.planes, corners, stored.shapes, strict=False
            )
        ]
        # FFmpeg gives a grey stream flat chroma.
        planes += [np.full(shape, 128, np.uint8) for shape in stored.shapes[len(planes) :]]
        return self._source.shown(tuple(map(self._source.upright, planes)), picture, top, left)
