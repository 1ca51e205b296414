"""The NAL units of an H.264 or HEVC file, whatever its container."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from itertools import chain, islice

import av
import numpy as np
from av.video.stream import VideoStream

from testbed.core.bits.annex_b import split_units
from testbed.core.errors import InputError
from testbed.core.pictures.av_planes import samples_of
from testbed.core.pictures.media import CodedPicture
from testbed.media.video.av_frames import Reading
from testbed.media.video.streams import packets_of

_AVC_RECORD = b"\1"
"""How MP4's and Matroska's configuration starts (ISO/IEC 14496-15). Others hold Annex B."""
_HEVC_RECORD_BYTES = 23
"""The bytes before an HEVC record's arrays. The last two give a length's width and their count."""


def coded_pictures(
    opened: Callable[[], AbstractContextManager[VideoStream]], reading: Reading, frames: int
) -> Iterator[CodedPicture]:
    """Yield the pictures that the first `frames` need, with parameter sets in the first."""
    with opened() as stream:
        shown = dict(islice(_shown(stream, reading), frames))
    if len(shown) < frames:
        raise InputError("The coded file changed while in use, or has two frames in one packet.")
    places = {index: place for place, index in enumerate(shown)}
    with opened() as stream:
        record = stream.codec_context.extradata or b""
        is_hevc = stream.codec_context.name == "hevc"
        width, sets = (_read_hevc_record if is_hevc else _read_record)(record)
        for index, packet in enumerate(islice(_packets(stream), max(shown) + 1)):
            data = bytes(packet)
            units = [*_prefixed_units(data, width)] if width else split_units(data)
            yield CodedPicture(sets + units, places.get(index, -1), shown.get(index, 0))
            sets = []


def _packets(stream: VideoStream) -> Iterator["av.Packet[av.VideoStream]"]:
    return (packet for packet in packets_of(stream) if packet.size)


def _shown(stream: VideoStream, reading: Reading) -> Iterator[tuple[int, int]]:
    """For each frame that an ordinary decode shows, the number of its packet and its checksum."""
    decoder = stream.codec_context
    for index, packet in enumerate(chain(_packets(stream), [None])):
        if packet is not None:
            packet.pts = index
        for frame in decoder.decode(packet):
            luma = np.ascontiguousarray(reading.shown(samples_of(frame.planes[0])))
            yield frame.pts or 0, zlib.crc32(luma.data)


def _read_record(record: bytes) -> tuple[int, list[bytes]]:
    """The bytes in a unit's length, or 0 for start codes; and the parameter sets."""
    if not record.startswith(_AVC_RECORD):
        return 0, split_units(record)
    sets, at = [], 5
    for count_mask in (31, 255):  # sequence sets, then picture sets
        count, at = int.from_bytes(record[at : at + 1]) & count_mask, at + 1
        for unit in islice(_prefixed_units(record[at:], 2), count):
            sets.append(unit)
            at += 2 + len(unit)
    return 1 + record[4] % 4, sets


def _read_hevc_record(record: bytes) -> tuple[int, list[bytes]]:
    if not record.startswith(_AVC_RECORD) or len(record) < _HEVC_RECORD_BYTES:
        return 0, split_units(record)
    sets, at = [], _HEVC_RECORD_BYTES
    for _ in range(record[at - 1]):  # an array for each type of unit
        count, at = int.from_bytes(record[at + 1 : at + 3]), at + 3
        for unit in islice(_prefixed_units(record[at:], 2), count):
            sets.append(unit)
            at += 2 + len(unit)
    return 1 + record[_HEVC_RECORD_BYTES - 2] % 4, sets


def _prefixed_units(data: bytes, width: int) -> Iterator[bytes]:
    at = 0
    while at < len(data):
        start = at + width
        at = start + int.from_bytes(data[at:start])
        if unit := data[start:at]:
            yield unit
