"""A file that may be damaged anywhere, with nothing else to tell how it was coded."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, pairwise
from operator import itemgetter

import numpy as np

from testbed.codecs.merge.decoders import Discard
from testbed.codecs.mpeg4 import syntax
from testbed.codecs.mpeg4.decode.frame_headers import (
    B_FRAME,
    SPRITE_FRAME,
    is_other_code,
    near_start_codes,
    read_frame_header,
)
from testbed.codecs.mpeg4.decode.frames import ParsedFrame
from testbed.codecs.mpeg4.decode.packets import BAD_FIRST, SOUND
from testbed.codecs.mpeg4.decode.reader import FrameReader, require_readable
from testbed.codecs.mpeg4.decode.timing import Clock, in_step
from testbed.codecs.mpeg4.layer import (
    FRAME_START,
    LAYER_START,
    SIMPLE_OBJECT,
    Layer,
    outside_profile,
    read_layer,
)
from testbed.core.arrays import Floats, Soft, reliability
from testbed.core.errors import InputError
from testbed.core.stages import Decoder

_FRAME_START = re.compile(re.escape(FRAME_START))
_LONGEST_HEADERS = 1 << 16
_LAYER_BYTES = 16
"""After its start code: the part of a layer's header in which a wrong bit is looked for."""
_TRIAL_FRAMES, _TRIAL_BYTES, _TRIAL_RATE = 6, 40_000, 1e-3
_ENOUGH, _CLEARLY_MORE = 0.3, 0.35
"""Of each share in `_support`, to believe a header; and of their sum, to prefer another."""
_ALWAYS_ALLOWED = 396
_MOST_MACROBLOCKS_A_BYTE = 2000
"""A frame that is not coded takes seven bytes, so this allows a still picture in full HD."""
_B_SHARE = 0.1
"""Of the frames. Damage makes fewer than this seem to be B frames."""


def frame_starts(data: bytes) -> list[int]:
    return [found.start() for found in _FRAME_START.finditer(data)]


def refuse_other_frames(data: bytes, starts: list[int], layer: Layer, share: float = 0.0) -> None:
    """If more than this share of the frames are of a kind that the profile lacks."""
    kinds = [data[at + 4] >> 6 for at in starts if at + 4 < len(data)]
    least = share * len(kinds) + (share > 0 and layer.object_type == SIMPLE_OBJECT)
    for kind, name in ((B_FRAME, "B frames"), (SPRITE_FRAME, "sprite frames")):
        if kinds.count(kind) > least:
            raise outside_profile(name)


def soft_bits(data: bytes, trust: int) -> Soft:
    soft = np.unpackbits(np.frombuffer(data, np.uint8)).view(np.int8)
    soft *= np.int64(-2 * trust).astype(np.int8)  # it may wrap round, and is then wrapped back
    soft += np.int8(trust)
    return soft


def _plausible(layer: Layer, data: bytes, starts: list[int]) -> Layer:
    longest = max((b - a for a, b in pairwise([*starts, len(data)])), default=0)
    too_large = layer.macroblocks > max(_ALWAYS_ALLOWED, 2 * longest)
    if too_large or layer.macroblocks * len(starts) > _MOST_MACROBLOCKS_A_BYTE * len(data):
        raise InputError(
            f"The MPEG-4 header claims pictures of {layer.width}×{layer.height}, which "
            f"{len(starts):,} frames in {len(data):,} bytes cannot hold."
        )
    return layer


def _support(layer: Layer, soft: Soft, enough: float = 1.0) -> Floats:
    """How well the first frames read as this layer's: the share of them whose first packet does,
    which follows their time; whose last does, which closes their size; and of their packets.

    It stops once each share is sure to be `enough`.
    """
    reader, shares = FrameReader(layer, Discard()), []
    for found in islice(reader.frames(soft), _TRIAL_FRAMES):
        if len(packets := found.frame.packets):
            counted = (packets["read"] == packets["count"]) & (packets["state"] != BAD_FIRST)
            opens = counted[0] and packets["first"][0] == 0 and len({*packets["quant"][:2]}) == 1
            shares.append((opens, counted[-1], np.mean(packets["state"] == SOUND)))
            if min(map(sum, zip(*shares, strict=True))) >= enough * _TRIAL_FRAMES:
                break
    return np.asarray(np.mean(shares or [(0, 0, 0)], axis=0))


def _with_one_bit_changed(headers: bytes) -> Iterator[bytes]:
    found = LAYER_START.search(headers)
    first, end = (found.end(), found.end() + _LAYER_BYTES) if found else (0, 256)
    for bit in range(8 * first, 8 * min(end, len(headers))):
        changed = bytearray(headers)
        changed[bit // 8] ^= 128 >> bit % 8
        yield bytes(changed)


def find_layer(data: bytes, starts: list[int]) -> tuple[Layer, int, list[str]]:
    """The layer, where the frames start, and a note if its header had to be mended.

    If the frames do not fit the header, each repetition of it is tried, and each single bit of it.
    """
    reach = min(starts[0] + 5 if starts else len(data), _LONGEST_HEADERS)
    head = np.frombuffer(data[:reach], np.uint8)
    vol = LAYER_START.search(data)
    near = (at // 8 for at in near_start_codes(head))
    close = [at for at in near if (int.from_bytes(data[at : at + 4]) ^ 0x1B6).bit_count() <= 1]
    first = next((at for at in close if not is_other_code(data, at)), None)
    if first is None and not starts:
        raise InputError("It holds no MPEG-4 Part 2 frames.")
    first = starts[0] if first is None else first
    starts, headers = sorted({first, *starts}), data[:first]
    soft = soft_bits(data[first:][:_TRIAL_BYTES], reliability(_TRIAL_RATE))
    refusal, stated, least = None, None, _CLEARLY_MORE
    try:
        stated = _plausible(read_layer(headers), data, starts)
        shares = _support(stated, soft, _ENOUGH)
        if shares.min() >= _ENOUGH:
            return stated, first, []
        least += shares.sum()
    except InputError as error:
        refusal = error
    repeated = (found.start() for found in islice(LAYER_START.finditer(data, first), 4))
    others = [data[at : at + 1024].partition(FRAME_START)[0] for at in repeated if vol]
    layers: dict[Layer, None] = {}
    for other in (*others, *_with_one_bit_changed(headers[-1024:])):
        with suppress(InputError):
            layer = _plausible(read_layer(other), data, starts)
            if layer.object_type == SIMPLE_OBJECT and _syntax(layer) != (
                stated and _syntax(stated)
            ):
                layers[layer] = None
    distinct: dict[object, Layer] = {}
    # Of sizes with the same macroblocks, the roundest is the likeliest.
    for layer in sorted(layers, key=lambda each: (each.width | each.height) % 16):
        distinct.setdefault(_syntax(layer), layer)
    ranked = ((_support(layer, soft).sum(), layer) for layer in distinct.values())
    support, best = max(ranked, key=itemgetter(0), default=(0, None))
    if best and support > least:
        return best, first, ["Its header is damaged, and was mended so that the frames fit it."]
    if stated is None:
        assert refusal
        raise refusal
    return stated, first, []


def _syntax(layer: Layer) -> object:
    """What decides how frames are read."""
    return layer.cells, layer.time_bits, layer.resynchronises, layer.partitioned, layer.code


class FileReader:
    """`trust` is the reliability of each bit."""

    def __init__(self, data: bytes, decoder: Decoder, trust: int) -> None:
        starts = frame_starts(data)
        self.layer, first, self.notes = find_layer(data, starts)
        refuse_other_frames(data, starts, self.layer, _B_SHARE)
        require_readable(self.layer, decoder)
        self._data, self._trust = data[first:], trust
        self.reader, self._clock = FrameReader(self.layer, decoder), Clock(self.layer)
        headers = (read_frame_header(data, 8 * at, self.layer) for at in starts)
        self._clock.learn(() if self.layer.fixed_step else (each and each.tick for each in headers))
        self.format = self.layer.format(self._clock.step)
        self.expected_frames = max(len(starts), 1)
        if not self._clock.steady:
            self.notes.append(
                "Its frames are not evenly spaced in time; they are written as if so."
            )

    def frames(self) -> Iterator[ParsedFrame]:
        reader = self.reader

        def lost() -> ParsedFrame:
            reader.counts["frames_lost"] += 1
            return reader.blank(syntax.UNKNOWN)

        found = reader.frames(soft_bits(self._data, self._trust))
        return in_step(found, self._clock, lost, partial(getattr, reader, "damaged"))
