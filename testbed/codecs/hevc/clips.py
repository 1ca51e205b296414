"""Clips in slices, with the link's concealment inside FFmpeg's decoding loop.

FFmpeg conceals nothing in HEVC, and drops a frame whose first slice is missing. So each lost slice
gets a stand-in, the same slice of a grey clip, and what concealment makes of the frame is then
written over the decoder's reference picture.

FFmpeg does not tell which slices had wrong bits. Each therefore carries a CRC, in place of the two
bytes of its NAL header, which the receiver knows.
"""

import struct
from binascii import crc_hqx
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from math import ceil
from typing import NamedTuple, get_args

import numpy as np

from testbed.codecs.baseline import damaged_header, lost_picture, require_table, whole_picture
from testbed.codecs.h264.keyframes import KeyframeEncoder
from testbed.codecs.h264.live_keys import LiveKeys, Preset, ffmpeg_options, with_live_keys
from testbed.codecs.h264.tuning import x264_settings
from testbed.codecs.hevc.ffmpeg import START_CODE, Decoder, Encoder
from testbed.codecs.still_codec import MID_GREY, arrived, write_header
from testbed.core.bits.stream import ReceivedUnits, Stream, Units
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import BLOCK, LOST, MACROBLOCK, CodedFrame, Picture
from testbed.core.pictures.sampling import resample
from testbed.core.spool import Spool

MARK = b"\0"
"""The first byte of a clip's settings, in the place where a still has its contrast."""
MAX_GOP = 1 << 10

_LAYOUT = struct.Struct(">cHB")
"""The mark, the frames in a GOP, and the slices in a frame."""
_EXTENDED = 128
"""A flag, added to the number of slices, that a byte of further settings follows."""
_PRESETS = (None, *get_args(Preset))
_NEVER = 1 << 30
_ANY_KBPS = 1000
_GROUP_FRAMES = 15
_TREE = 32
_MOST_SLICES = 12
"""x265 has room for 16 units in a frame, parameter sets included, and overruns it unchecked."""
_LEAST_TREES = 2, 3
"""The rows and columns that x265 needs in order to cut slices."""
_NAL_HEADER = 2
_SETTINGS = {
    "ctu": _TREE,
    "open-gop": 0,
    "temporal-mvp": 0,  # or a lost slice would spoil the vectors of those that arrive
    "lookahead-slices": 0,
    "pools": 1,  # slices need a pool of threads
}


class _Setup(NamedTuple):
    """All that decides the slices' syntax, and so that of their stand-ins."""

    gop: int
    slices: int
    live: bool = False
    constant_rate: bool = False
    refresh: bool = False
    preset: Preset | None = None

    def to_bytes(self) -> bytes:
        switches = self.live + 2 * self.constant_rate + 4 * self.refresh
        more = bytes([switches + 8 * _PRESETS.index(self.preset)]).rstrip(b"\0")
        return _LAYOUT.pack(MARK, self.gop, self.slices + _EXTENDED * bool(more)) + more

    @property
    def intra_period(self) -> int:
        return _NEVER if self.refresh else self.gop


def _read_setup(settings: bytes) -> tuple[_Setup, bytes]:
    """Return a clip's setup, and the parameter sets that follow it."""
    if len(settings) <= _LAYOUT.size:
        raise damaged_header("it has no HEVC parameter sets")
    (_, gop, slices), rest = _LAYOUT.unpack_from(settings), settings[_LAYOUT.size :]
    if slices < _EXTENDED:
        return _Setup(gop, slices), rest
    if rest[0] >> 3 >= len(_PRESETS):
        raise damaged_header("it names no preset of x265")
    live, constant_rate, refresh = (bool(rest[0] >> bit & 1) for bit in range(3))
    setup = _Setup(gop, slices - _EXTENDED, live, constant_rate, refresh, _PRESETS[rest[0] >> 3])
    return setup, rest[1:]


class ClipEncoder:
    def __init__(self, media: Media, keys: LiveKeys, live: bool) -> None:
        source, self._media = media.format, media
        self._keys = keys = keys.model_copy(update={"gop": min(keys.gop, len(media))})
        self._format = source if source.chroma == "mono" else replace(source, chroma="420")
        coded, rates = _coded(self._format), keys.library_settings(len(media))
        live, slices = live or keys.constant_rate, _most_slices(coded)
        if keys.slice and keys.kbps:
            slices = min(slices, ceil(125 * keys.kbps / source.frame_rate / keys.slice))
        elif live and not keys.slice:
            slices = 1  # with more, x265 holds each frame back until it is given the next
        switches = live, keys.constant_rate, keys.refresh
        self._setup = _Setup(keys.gop, slices, *switches, keys.preset)
        self._encoder = _encoder(replace(coded, frame_rate=source.frame_rate), self._setup, rates)

    def stream(self, group_frames: int | None) -> Stream:
        media, setup, encoder = self._media, self._setup, self._encoder
        period = self._keys.intra_period(len(media))
        frames = ((each, n % period) for n, each in enumerate(encoder.encode(self._frames())))
        groups: Spool[Units] = Spool()
        while group := list(islice(frames, min(_GROUP_FRAMES, group_frames or _GROUP_FRAMES))):
            groups.append(self._units(group))
        return Stream(
            write_header("hevc", self._format, setup.to_bytes() + encoder.parameter_sets),
            groups,
            "segments",
            self._format.pixels * len(media),
            len(media),
            summary={"ffmpeg": ffmpeg_options("libx265", encoder.options)} if setup.live else {},
            gop=period,
            remarks=self._on_slices(groups),
            lag=int(setup.live and setup.slices > 1),
        )

    def by_frame(self) -> KeyframeEncoder:
        def units(slices: list[bytes], place: int) -> Units:
            return replace(self._units([(slices, place)]), preface=bytes([not place]))

        period = self._keys.intra_period(len(self._media))
        return KeyframeEncoder(self._frames(), period, self._encoder.encode_now, units)

    def _frames(self) -> Iterator[Frame]:
        return (resample(frame, self._media.format, self._format) for frame in self._media)

    def _units(self, frames: Sequence[tuple[list[bytes], int]]) -> Units:
        """Build the units of frames, each given as its slices and its place in the GOP."""
        units = [
            _crc(unit, place, row) + unit[_NAL_HEADER:]
            for slices, place in frames
            for row, unit in enumerate(slices)
        ]
        if len(units) != self._setup.slices * len(frames):
            raise RuntimeError(f"x265 did not make {self._setup.slices} slices of each frame.")
        lengths = np.array([[8 * len(data)] for data in units], np.int64)
        return Units(np.frombuffer(b"".join(units), np.uint8), lengths, ("slice",), len(frames))

    def _on_slices(self, groups: Iterable[Units]) -> list[str]:
        if (wanted := self._keys.slice) is None:
            return []
        longer = np.mean(np.concatenate([units.lengths > 8 * wanted for units in groups]))
        return [
            f"x265 cuts slices by rows, and cannot limit their bytes. With {self._setup.slices} in "
            f"each frame, {100 * longer:.3g} % are longer than slice={wanted}. The protection's "
            "key `packet` keeps packets to a size."
            + " Slices also make x265 hold each frame back until the next is captured."
            * (self._setup.live and self._setup.slices > 1)
        ]


def _most_slices(coded: Format) -> int:
    return min(-(-coded.height // _TREE), _MOST_SLICES)


def _crc(unit: bytes, place: int, row: int) -> bytes:
    """Return a slice's CRC, which also covers the frame and row where it belongs."""
    return crc_hqx(unit, (place * _MOST_SLICES + row) % (1 << 16)).to_bytes(_NAL_HEADER)


def _coded(form: Format) -> Format:
    height, width = (
        max(-(-side // MACROBLOCK) * MACROBLOCK, least * _TREE)
        for side, least in zip((form.height, form.width), _LEAST_TREES, strict=True)
    )
    return Format(width, height, form.chroma)


def _encoder(coded: Format, setup: _Setup, rates: Mapping[str, object]) -> Encoder:
    settings = {**rates, **_SETTINGS, "slices": setup.slices}
    return Encoder(coded, 8, settings, setup.preset, setup.live)


class _StandIns:
    """The slices of a grey GOP, made as they are needed."""

    def __init__(self, coded: Format, setup: _Setup) -> None:
        self._grey: Frame = tuple(np.full(shape, MID_GREY, np.uint8) for shape in coded.shapes)
        self._coded, self._setup = coded, setup
        self._made: list[list[bytes]] = []
        rows, self._columns = (-(-side // _TREE) for side in (coded.height, coded.width))
        self._address_bits = (rows * self._columns - 1).bit_length()

    def at(self, place: int) -> list[bytes]:
        if place >= len(self._made):
            setup = self._setup
            frames = min(setup.intra_period, max(2 * place, _GROUP_FRAMES))
            rates = x264_settings(setup.gop, 30, setup.gop)
            rates = with_live_keys(rates, _ANY_KBPS * setup.constant_rate, None, setup.refresh)
            encoder = _encoder(self._coded, setup, rates)
            self._made = list(encoder.encode([self._grey] * frames))
        return self._made[place]

    def first_rows(self) -> list[int]:
        """Each slice's first row of pixels, from its header (H.265, 7.3.6.1)."""
        skipped = 3  # the flags and the parameter set's id, before the address
        heads = (int.from_bytes(unit[_NAL_HEADER:][:4].ljust(4, b"\0")) for unit in self.at(0)[1:])
        addresses = (
            head % (1 << 32 - skipped) >> 32 - skipped - self._address_bits for head in heads
        )
        return [0, *(address // self._columns * _TREE for address in addresses)]


_stand_ins = lru_cache(maxsize=4)(_StandIns)


class ClipDecoder:
    def __init__(self, form: Format, settings: bytes) -> None:
        self.format, self._coded = form, _coded(form)
        self._setup, self._parameter_sets = _read_setup(settings)
        if not self._parameter_sets.startswith(START_CODE):
            raise damaged_header("it has no HEVC parameter sets")
        setup, most = self._setup, _most_slices(self._coded)
        sliced = 1 <= setup.slices <= most if setup.live else setup.slices == most
        if not (1 <= setup.gop <= MAX_GOP and sliced and form.chroma in ("mono", "420")):
            raise damaged_header("its GOP, slices or sampling are impossible")

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[CodedFrame]:
        stand_ins, slices, place = _stand_ins(self._coded, self._setup), self._setup.slices, -1
        loop = _Loop(self.format, Decoder(self._coded, 8, self._parameter_sets), stand_ins)
        for units in groups:
            require_table(units, len(units.lengths) // slices * slices, 1)
            for first in range(0, len(units.lengths), slices):
                place = 0 if any(units.preface) else (place + 1) % self._setup.intra_period
                found = (arrived(units, first + row) for row in range(slices))
                yield _Frame(loop, place, [b"" if cut else data for data, cut in found])


class _Loop:
    def __init__(self, form: Format, decoder: Decoder, stand_ins: _StandIns) -> None:
        self._format, self._decoder, self._stand_ins = form, decoder, stand_ins
        self._to_repair: list[np.ndarray] = []

    def advance(self, place: int, slices: list[bytes], reference: Picture | None) -> Picture:
        if reference is not None:
            for ours, repaired in zip(self._to_repair, reference.planes, strict=False):
                ours[: repaired.shape[0], : repaired.shape[1]] = repaired
        units, lost = [], []
        for row, (data, stand_in) in enumerate(zip(slices, self._stand_ins.at(place), strict=True)):
            unit = stand_in[:_NAL_HEADER] + data[_NAL_HEADER:]
            lost.append(_crc(unit, place, row) != data[:_NAL_HEADER])
            units.append(stand_in if lost[-1] else unit)
        planes = self._decoder.decode(units)
        self._to_repair = planes if planes and any(lost) else []
        picture = lost_picture(self._format).picture
        if planes is None:
            return picture
        shown = zip(planes, picture.planes, strict=True)
        frame = tuple(plane[: len(like), : like.shape[1]].copy() for plane, like in shown)
        picture = whole_picture(frame, self._format).picture
        edges = [*self._stand_ins.first_rows(), len(planes[0])]
        for row in np.flatnonzero(lost).tolist():
            for index, (plane, flags) in enumerate(
                zip(picture.planes, picture.damage, strict=True)
            ):
                top, bottom = (edge >> (index > 0) for edge in edges[row : row + 2])
                plane[top:bottom], flags[top // BLOCK : bottom // BLOCK] = MID_GREY, LOST
        return picture


@dataclass(eq=False)
class _Frame:
    loop: _Loop
    place: int
    slices: list[bytes]
    picture: Picture | None = None

    @property
    def predicted(self) -> bool:
        # Even for an intra frame, so that the previous frame's repairs are written back.
        return True

    def reconstruct(self, reference: Picture | None) -> Picture:
        """Decode the frame once, from the first reference given: FFmpeg cannot go back."""
        if self.picture is None:
            self.picture = self.loop.advance(self.place, self.slices, reference)
        return self.picture.copy()
