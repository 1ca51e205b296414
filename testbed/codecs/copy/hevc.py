"""An HEVC file as RFC 7798 carries it, into a receiver that decodes only whole frames.

FFmpeg conceals nothing in HEVC. So, as WebRTC's receivers do, this one holds the last good frame
on show from a damaged reference until the next random access point that arrives whole.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, chain, islice
from typing import NamedTuple

import numpy as np

from testbed.codecs.baseline import damaged_header, lost_picture, whole_picture
from testbed.codecs.copy.h264 import fragments, group_of, intact
from testbed.codecs.copy.source import Source
from testbed.codecs.h264.arrivals import HIDDEN, arrived
from testbed.codecs.h264.playback import GROUP_FRAMES, frozen
from testbed.core.bits.annex_b import join_units
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.errors import InputError
from testbed.core.pictures.frames import CHROMA_SHIFTS, MAX_PIXELS, Frame
from testbed.core.pictures.media import CodedFile, CodedPicture, Media
from testbed.core.pictures.picture import Picture
from testbed.core.spool import Spool
from testbed.core.stages import EncodeOptions
from testbed.core.stages.decoding_loop import LibraryFrame

_UNIT_HEADER = 2
# NAL unit types, from table 7-1 of H.265.
_SLICES, _RANDOM_ACCESS, _PARAMETER_SETS = range(32), range(16, 24), range(32, 35)
_UNREFERENCED_IN_LAYER, _NOT_SENT = range(0, 16, 2), (35, 36, 37, 38)
_HOLDS = (
    "FFmpeg conceals nothing in HEVC. After a loss the last good frame stays on show until the "
    "next whole keyframe, as in WebRTC, and the option conceal has no effect. Its scores are "
    "therefore not comparable with those of an H.264 file, which is concealed."
)


class _Entry(NamedTuple):
    """What the stream's header says of a picture, in place of SDP and RTP headers."""

    place: int
    random_access: bool
    disposable: bool
    parameter_sets: bytes
    extras: int
    """The packets before its slices, of units that the picture does not need, such as SEI."""
    packets: list[int]
    """The number of packets in each slice."""


def _type(unit: bytes) -> int:
    return unit[0] >> 1 & 63


def copy_hevc(media: Media, coded: CodedFile, payload: int, options: EncodeOptions) -> Stream:
    source = Source("hevc", coded.format, coded.orientation, coded.corner)
    most, checksums = min(GROUP_FRAMES, options.group_frames or GROUP_FRAMES), {}
    groups: Spool[Units] = Spool()
    frames: list[list[bytes]] = [[]]
    entries, layers, sets = [], [], b""
    for picture in coded.read(len(media)):
        entry, layer, packets = _packetise(media, picture, payload)
        repeated = entry.parameter_sets == sets
        entries.append(entry._replace(parameter_sets=b"") if repeated else entry)
        sets = entry.parameter_sets or sets
        layers.append(layer)
        frames[-1] += packets
        if picture.place != HIDDEN:
            checksums[picture.place] = picture.checksum
            if len(frames) == most or len(checksums) == len(media):
                groups.append(group_of(frames))
                frames.clear()
            frames.append([])
    top = max(layers)  # a higher temporal layer may be predicted from any picture of a lower one
    header = _write(
        [
            entry._replace(disposable=entry.disposable and layer == top)
            for entry, layer in zip(entries, layers, strict=True)
        ]
    )
    for place, frame in enumerate(HevcReceiver(source, header).decode(map(intact, groups))):
        if zlib.crc32(frame.finished(None).view(source.format)[0].tobytes()) != checksums[place]:
            raise _refusal(
                media,
                f"its frame {place} (from 0) does not decode from its slices to the samples that "
                "are shown, as with more than 8 bits",
            )
    places = list(checksums)
    waits = (latest - place for latest, place in zip(accumulate(places, max), places, strict=True))
    return Stream(
        source.to_bytes() + header,
        groups,
        "segments",
        source.format.pixels * len(media),
        len(media),
        delay_frames=max(waits),
        remarks=[f"{media.name}: {_HOLDS}"],
        places=places,
    )


def _refusal(media: Media, reason: str) -> InputError:
    return InputError(
        f"The codec 'copy' cannot send {media.name}: {reason}. The codec 'hevc' encodes it afresh."
    )


def _packetise(
    media: Media, picture: CodedPicture, payload: int
) -> tuple[_Entry, int, list[bytes]]:
    """Return a picture's header entry, its temporal layer and its packets."""
    sets, extras, slices = [], [], []
    for unit in (unit for unit in picture.parts if len(unit) >= _UNIT_HEADER):
        if _type(unit) in _SLICES:
            slices.append(fragments(unit, payload, _UNIT_HEADER))
        elif _type(unit) in _PARAMETER_SETS:
            sets.append(unit)
        elif _type(unit) not in _NOT_SENT:
            extras += fragments(unit, payload, _UNIT_HEADER)
    if not slices:
        raise _refusal(media, "one of its packets holds no picture")
    first = slices[0][0]
    kind = _type(first) in _RANDOM_ACCESS, _type(first) in _UNREFERENCED_IN_LAYER
    given = join_units(dict.fromkeys(sets))
    entry = _Entry(picture.place, *kind, given, len(extras), [*map(len, slices)])
    return entry, first[1] & 7, [*extras, *chain(*slices)]


def _write(entries: Sequence[_Entry]) -> bytes:
    fields, place = FieldWriter(), HIDDEN
    fields.number(len(entries))
    for entry in entries:
        fields.signed(entry.place - place - 1)
        fields.flag(entry.random_access)
        fields.flag(entry.disposable)
        fields.number(len(entry.parameter_sets))
        for byte in entry.parameter_sets:
            fields.fixed(byte, 8)
        for number in (entry.extras, len(entry.packets) - 1, *(n - 1 for n in entry.packets)):
            fields.number(number)
        place = entry.place
    return fields.to_bytes()


def _read(data: bytes) -> list[_Entry]:
    fields, place, entries = FieldReader(data, "The stream's header"), HIDDEN, []
    for _ in range(fields.unsigned()):
        place += 1 + fields.signed()
        kind = fields.flag(), fields.flag()
        sets, extras = bytes(fields.fixed(8) for _ in range(fields.unsigned())), fields.unsigned()
        packets = [1 + fields.unsigned() for _ in range(1 + fields.unsigned())]
        entries.append(_Entry(place, *kind, sets, extras, packets))
    fields.finish()
    places = sorted(entry.place for entry in entries if entry.place != HIDDEN)
    if not places or places != [*range(len(places))]:
        raise damaged_header("its frames are in an impossible order")
    return entries


class HevcReceiver:
    def __init__(self, source: Source, header: bytes) -> None:
        self.format, self._source, self._entries = source.format, source, _read(header)

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[LibraryFrame]:
        count = sum(entry.place != HIDDEN for entry in self._entries)
        due, last = 0, None
        for place, picture in chain(self._decoded(groups), [(count, None)]):
            for _ in range(due, place):
                yield _ready(frozen(last or lost_picture(self.format).picture))
            if picture and place >= due:
                yield _ready(last := picture)
            due = max(due, place + 1)

    def _decoded(self, groups: Iterable[ReceivedUnits]) -> Iterator[tuple[int, Picture | None]]:
        """Yield the pictures that FFmpeg decodes, each with its index in display order."""
        packets, sets = chain.from_iterable(map(arrived, groups)), list[bytes]()
        decoder = None
        for entry in self._entries:
            next(islice(packets, entry.extras, entry.extras), None)
            slices = [list(islice(packets, count)) for count in entry.packets]
            given = entry.parameter_sets
            sets = [each for each in sets if each != given] + [given] if given else sets
            if not all(parts and all(parts) for parts in slices):
                if decoder and not entry.disposable:
                    yield from self._pictures(decoder.drain())
                    decoder = None
                continue
            if decoder is None and entry.random_access:
                decoder, given = _Ffmpeg(), b"".join(sets)
            if decoder:
                data = given + join_units(map(b"".join, slices))
                yield from self._pictures(decoder.decode(data, entry.place))
        yield from self._pictures(decoder.drain() if decoder else ())

    def _pictures(self, frames: Iterable[tuple[int, Frame]]) -> Iterator[tuple[int, Picture]]:
        source, stored = self._source, self._source.stored
        (top, left), (down, across) = source.corner or (0, 0), CHROMA_SHIFTS[stored.chroma]
        corners = [(top, left), *[(top >> down, left >> across)] * 2]
        for place, planes in frames:
            cut = zip(planes, corners, stored.shapes, strict=False)
            frame = tuple(source.upright(p[y : y + h, x : x + w]) for p, (y, x), (h, w) in cut)
            if tuple(plane.shape for plane in frame) == self.format.shapes:
                picture = whole_picture(frame, self.format).picture
                picture.whole = frame
                yield place, picture


def _ready(picture: Picture) -> LibraryFrame:
    return LibraryFrame(lambda concealer: picture)


class _Ffmpeg:
    def __init__(self) -> None:
        import av  # slow to import

        self._decoder = av.VideoCodecContext.create("hevc", "r")
        self._decoder.thread_count = 1
        self._decoder.options = {"max_pixels": str(2 * MAX_PIXELS)}

    def decode(self, data: bytes | None, place: int) -> list[tuple[int, Frame]]:
        import av

        from testbed.core.pictures.av_packets import padded_packet
        from testbed.core.pictures.av_planes import samples_of

        packet, frames = None, []
        if data is not None:
            packet = padded_packet(data)
            packet.pts = place
        with suppress(av.FFmpegError):
            frames = self._decoder.decode(packet)
        return [
            (frame.pts, tuple(np.array(samples_of(plane)) for plane in frame.planes))
            for frame in frames
            if frame.pts is not None and frame.format.components[0].bits == 8
        ]

    def drain(self) -> list[tuple[int, Frame]]:
        return self.decode(None, HIDDEN)
