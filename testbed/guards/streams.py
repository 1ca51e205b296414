"""Guards of codecs and protections. Kernels check no bounds, so every table is checked here."""

from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from testbed.core.arrays import CERTAIN, Ints, Soft
from testbed.core.bits.stream import Layout, Packets, ReceivedUnits, Stream, Units
from testbed.core.components.component import fresh_copy
from testbed.core.pictures.frames import Format
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import BLOCK, CodedFrame, Picture
from testbed.core.stages import (
    Channel,
    Codec,
    Decoder,
    EncodeOptions,
    Protection,
    Reception,
    Signal,
    StreamDecoder,
    Transmission,
)
from testbed.guards.base import Guard

_Shapes = list[tuple[int, ...]] | None
"""The shape of each group's table of units, or None where only the codec can tell."""


def _is_array(value: Any, dtype: type, dimensions: int) -> bool:
    if not isinstance(value, np.ndarray):
        return False
    return bool(value.dtype == dtype and value.ndim == dimensions and value.flags.c_contiguous)


def _require(guard: Guard, holds: object, returned: object, expected: str) -> None:
    if not holds:
        raise guard.plugin_refusal(returned, expected)


class CodecGuard(Guard, Codec):
    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        # Copies keep the encoder from changing the frames, or leaking state to the receiver.
        own = replace(media, read=lambda: map(deepcopy, media))
        encode = super(CodecGuard, fresh_copy(self)).encode
        stream = self.plugin_call(lambda: encode(own, options))
        _require(self, isinstance(stream, Stream), stream, "a Stream")
        _require(self, isinstance(stream.header, bytes), stream.header, "a header of bytes")
        symbols = self.output_signal is Signal.SYMBOLS
        layouts = tuple(name for name in get_args(Layout) if (name == "symbols") == symbols)
        _require(self, stream.layout in layouts, stream.layout, f"one of {layouts}")
        counts, due = (stream.frames, stream.pixels), (len(media), len(media) * media.format.pixels)
        _require(self, counts == due, counts, f"{due} as the stream's frames and pixels")
        _require(self, len(stream.groups), stream.groups, "at least one group")
        for units in () if symbols else stream.groups:
            self.plugin_check_units(units, stream.layout)
        if stream.layout == "embedded":
            _require(
                self, len(stream.curves) == len(stream.groups), stream.curves, "a curve a group"
            )
        return stream

    def plugin_check_units(self, units: Units, layout: Layout) -> None:
        _require(self, isinstance(units, Units), units, "Units in each group")
        lengths, packed = units.lengths, units.packed
        table = _is_array(lengths, np.int64, 2) and lengths.size and lengths.min() >= 0
        _require(
            self, table, lengths, "lengths of int64 from 0, with the shape (segments, columns)"
        )
        _require(
            self,
            layout in ("segments", "marked") or lengths.size == 1,
            lengths,
            "one unit in a group",
        )
        _require(self, len(units.classes) == lengths.shape[1], units.classes, "a class a column")
        size = -(-int(lengths.sum()) // 8)
        _require(
            self, _is_array(packed, np.uint8, 1) and len(packed) == size, packed, f"{size} bytes"
        )

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        start = super().open
        opened = self.plugin_call(lambda: start(header, decoder))
        form = getattr(opened, "format", None)
        _require(self, isinstance(form, Format), opened, "a decoder with a `format`")
        return _GuardedDecoder(self, opened, opened.format)


@dataclass(frozen=True)
class _GuardedDecoder:
    guard: Guard
    decoder: StreamDecoder
    format: Format

    def decode(self, groups: Iterable[ReceivedUnits]) -> Iterator[CodedFrame]:
        frames = self.guard.plugin_call(lambda: iter(self.decoder.decode(groups)))
        end: Any = object()
        while (frame := self.guard.plugin_call(lambda: next(frames, end))) is not end:
            _require(self.guard, hasattr(frame, "reconstruct"), frame, "a CodedFrame")
            yield _GuardedFrame(self, frame)

    def check(self, picture: Picture) -> Picture:
        guard, shapes = self.guard, self.format.shapes
        _require(guard, isinstance(picture, Picture), picture, "a Picture")
        counts = len(picture.planes), len(picture.damage)
        _require(guard, counts == (len(shapes),) * 2, picture.planes, f"{len(shapes)} planes")
        for plane, flags, (rows, columns) in zip(
            picture.planes, picture.damage, shapes, strict=True
        ):
            large = (
                _is_array(plane, np.uint8, 2) and len(plane) >= rows and plane.shape[1] >= columns
            )
            _require(guard, large, plane, f"a plane of uint8, of at least {(rows, columns)}")
            fits = _is_array(flags, np.uint8, 2) and plane.shape == (
                *(BLOCK * n for n in flags.shape),
            )
            _require(guard, fits, flags, f"a uint8 flag for each 8×8 block of {plane.shape}")
        return picture


@dataclass(frozen=True)
class _GuardedFrame:
    decoder: _GuardedDecoder
    frame: CodedFrame

    @property
    def predicted(self) -> bool:
        return bool(getattr(self.frame, "predicted", False))

    def reconstruct(self, reference: Picture | None) -> Picture:
        before = reference and reference.copy()
        picture = self.decoder.guard.plugin_call(lambda: self.frame.reconstruct(before))
        return self.decoder.check(picture).copy()


class ProtectionGuard(Guard, Protection):
    def protect(self, stream: Stream, channel: Channel) -> Transmission:
        protect = super().protect
        sent = self.plugin_call(lambda: protect(stream, channel))
        _require(self, isinstance(sent, Transmission), sent, "a Transmission")
        count = len(stream.groups)
        _require(
            self, len(sent.groups) == count, sent.groups, f"Packets for each of {count} groups"
        )
        for packets in sent.groups:
            _require(self, isinstance(packets, Packets), packets, "Packets for each group")
            bounds, packed = packets.bounds, packets.packed
            rising = _is_array(bounds, np.int64, 1) and len(bounds) and (np.diff(bounds) >= 0).all()
            _require(self, rising and bounds[0] == 0, bounds, "bounds of int64 that rise from 0")
            size = -(-packets.size // 8)
            _require(
                self,
                _is_array(packed, np.uint8, 1) and len(packed) == size,
                packed,
                f"{size} bytes",
            )
        bits = getattr(sent.recovery, "header_bits", None)
        _require(self, isinstance(bits, int | np.integer) and bits >= 0, bits, "header_bits from 0")
        delay, lines = sent.delay_frames, sent.remarks
        _require(self, isinstance(delay, int | np.integer) and delay >= 0, delay, "a delay from 0")
        texts = isinstance(lines, list | tuple) and all(isinstance(line, str) for line in lines)
        _require(self, texts, lines, "remarks as a list of strings")
        shapes = [units.lengths.shape for units in stream.groups]
        guarded: _GuardedRecovery | Reception
        if isinstance(sent.recovery, Reception) and self.plugin_opens:
            allocation = sent.recovery.allocation
            _require(self, isinstance(allocation, bytes), allocation, "an allocation of bytes")
            guarded = fresh_copy(self).plugin_open(allocation, shapes)
            sizes = [packets.size for packets in sent.groups]
            _require(self, guarded.sizes == sizes, guarded.sizes, "each group's bits as `sizes`")
        else:
            guarded = _GuardedRecovery(
                self, sent.recovery.recover, int(sent.recovery.header_bits), shapes
            )
        # A subclass that protects in its own way may have kept its parent's manifest.
        own = "protect" in vars(type(self).plugin_source)
        manifest = None if own else sent.manifest
        return replace(sent, recovery=guarded, delay_frames=int(delay), manifest=manifest)

    @property
    def plugin_opens(self) -> bool:
        return type(self).plugin_source.open is not Protection.open

    def open(self, allocation: bytes) -> Reception:
        return self.plugin_open(allocation, None)

    def plugin_open(self, allocation: bytes, shapes: _Shapes) -> Reception:
        start = super().open
        opened = self.plugin_call(lambda: start(allocation))
        _require(self, isinstance(opened, Reception), opened, "a Reception")
        sizes = getattr(opened, "sizes", None)
        whole = isinstance(sizes, Iterable) and all(
            isinstance(size, int | np.integer) and size >= 0 for size in sizes
        )
        _require(self, whole, sizes, "each group's bits as `sizes`")
        return _GuardedReception(self, opened, allocation, shapes)


class _GuardedReception(Reception):
    def __init__(self, guard: Guard, own: Reception, allocation: bytes, shapes: _Shapes) -> None:
        super().__init__(allocation, [*map(int, own.sizes)])
        self._guard, self._own = guard, own
        self._recovery = _GuardedRecovery(guard, own.recover, self.header_bits, shapes)

    def bounds(self, group: int, soft: Soft) -> Ints:
        bounds = self._guard.plugin_call(lambda: self._own.bounds(group, soft.copy()))
        rising = _is_array(bounds, np.int64, 1) and len(bounds) and (np.diff(bounds) >= 0).all()
        whole = rising and (bounds[0], bounds[-1]) == (0, len(soft))
        _require(self._guard, whole, bounds, f"bounds of int64 that rise from 0 to {len(soft)}")
        return bounds

    def recover(self, group: int, soft: Soft) -> ReceivedUnits:
        return self._recovery.recover(group, soft)


@dataclass(frozen=True)
class _GuardedRecovery:
    guard: Guard
    undo: Callable[[int, Soft], ReceivedUnits]
    header_bits: int
    shapes: _Shapes

    def recover(self, group: int, soft: Soft) -> ReceivedUnits:
        guard = self.guard
        found = guard.plugin_call(lambda: self.undo(group, soft))
        _require(guard, isinstance(found, ReceivedUnits), found, "ReceivedUnits")
        _require(guard, _is_array(found.soft, np.int8, 1), found.soft, "reliabilities of int8")
        shape = self.shapes[group] if self.shapes else np.shape(found.lengths)
        for table in (found.starts, found.lengths):
            fits = _is_array(table, np.int64, 2) and table.shape == shape and table.size
            _require(guard, fits, table, f"a table of int64 with the shape {shape}")
        ends = found.starts + np.maximum(found.lengths, 0)
        inside = (
            found.starts.min() >= 0 and found.lengths.min() >= -1 and ends.max() <= len(found.soft)
        )
        _require(guard, inside, found.starts, f"units that lie within the {len(found.soft)} bits")
        return replace(found, soft=np.maximum(found.soft, -CERTAIN))
