"""Writing and reading plans in the allocation. This file format must never change."""

from itertools import groupby

import numpy as np

from testbed.core.arrays import Bytes
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.components.registry import find
from testbed.core.errors import InputError
from testbed.protection.fec.reed_solomon import LONGEST
from testbed.protection.packing.across import Across
from testbed.protection.packing.packet_codes import PacketCode
from testbed.protection.packing.plan import Plan
from testbed.protection.packing.within import Run, Within

PACKET_CODES = (
    "protection.packing.packet_codes:PlainPacket",
    "protection.packing.packet_codes:RsPacket",
    "protection.packing.packet_codes:RcpcPacket",
    "protection.packing.ldpc_packet:LdpcPacket",
)
"""Files name a kind of code by its place here, so add a new one at the end."""

_WITHIN, _ACROSS = range(2)
_SOURCE_ORDER, _PACKETS_ORDER, _WORDS_ORDER, _SETTING_ORDER = 9, 2, 5, 2
_REMEMBERED = 30
_MOST_SETTINGS = 64
_MOST_WORDS = 1 << 27
"""The most words in all plans together. Each takes a byte of memory, however short its fields."""


def _kind_of(code: PacketCode) -> int:
    home = f"{type(code).__module__.removeprefix('testbed.')}:{type(code).__name__}"
    if home not in PACKET_CODES:
        raise TypeError(f"{home} is missing from PACKET_CODES")
    return PACKET_CODES.index(home)


class PlanWriter:
    """Writes plans. A code is written once, as changes from the last, and then referred to."""

    def __init__(self, fields: FieldWriter) -> None:
        self._fields = fields
        self._recent: list[PacketCode] = []

    def write(self, plan: Plan) -> None:
        fields = self._fields
        if isinstance(plan, Within):
            fields.number(_WITHIN)
            fields.flag(plan.interleaved)
            for runs in plan.layers:
                fields.number(len(runs) - 1)
                for packets, code in runs:
                    fields.number(packets - 1, _PACKETS_ORDER)
                    self._code(code)
            return
        assert isinstance(plan, Across)
        fields.number(_ACROSS)
        fields.number(plan.blocks - 1)
        fields.fixed(plan.packets, 8)
        self._code(plan.inner)
        fields.flag(plan.by_word)
        for heights in plan.layers:
            self._heights(heights.tolist(), plan.by_word)

    def _heights(self, heights: list[int], by_word: bool) -> None:
        fields = self._fields
        if by_word:  # heights never fall, so they are coded as a staircase
            fields.word("".join("0" * rise + "1" for rise in np.diff([1, *heights]).tolist()))
            assert heights == sorted(heights)
            return
        runs = [(height, len(list(same))) for height, same in groupby(heights)]
        fields.number(len(runs) - 1)
        before = 0
        for height, words in runs:
            if before:
                fields.signed(height - before)
            else:
                fields.fixed(height, 8)
            fields.number(words - 1, _WORDS_ORDER)
            before = height

    def _code(self, code: PacketCode) -> None:
        fields, recent = self._fields, self._recent
        if code in recent:
            fields.number(recent.index(code) + 1)
            recent.remove(code)
        else:
            fields.number(0)
            self._spell(code, recent[0] if recent else None)
        recent.insert(0, code)
        del recent[_REMEMBERED:]

    def _spell(self, code: PacketCode, last: PacketCode | None) -> None:
        fields, (source, *settings) = self._fields, code.numbers()
        before = last.numbers()[1:] if last and type(last) is type(code) else ()
        alike = len(before) == len(settings)
        fields.number(source, _SOURCE_ORDER)
        fields.flag(alike)
        if not alike:
            fields.number(_kind_of(code))
            fields.number(len(settings))
        for place, setting in enumerate(settings):
            if alike:
                fields.flag(setting != before[place])
            if not alike or setting != before[place]:
                fields.number(setting, _SETTING_ORDER)


class PlanReader:
    def __init__(self, fields: FieldReader) -> None:
        self._fields, self._words = fields, 0
        self._recent: list[PacketCode] = []

    def read(self, layers: int) -> Plan:
        fields = self._fields
        kind = fields.number()
        if kind == _WITHIN:
            interleaved = fields.flag()
            return Within([self._runs() for _ in range(layers)], interleaved)
        if kind != _ACROSS:
            raise _unknown("plan", kind)
        blocks = fields.number() + 1
        packets = fields.within(fields.fixed(8), 1, LONGEST, "a block's number of packets")
        inner, by_word = self._code(), fields.flag()
        words, odd_bits = divmod(inner.source, 8)
        self._words = fields.within(self._words + words, 1, _MOST_WORDS, "the number of words")
        fields.require(layers == 1 or not by_word, "an embedded stream has several layers")
        heights, left = [], words
        for _ in range(layers):
            heights.append(
                self._staircase(left, packets) if by_word else self._heights(left, packets)
            )
            left -= len(heights[-1])
        fields.require(not left and not odd_bits, "the words do not fill a packet")
        return Across(blocks, packets, inner, heights, by_word)

    def _runs(self) -> list[Run]:
        fields = self._fields
        count = fields.number() + 1
        return [Run(fields.number(_PACKETS_ORDER) + 1, self._code()) for _ in range(count)]

    def _staircase(self, words: int, packets: int) -> Bytes:
        heights, height = bytearray(), 1
        while len(heights) < words:
            if self._fields.flag():
                heights.append(height)
            else:
                height = self._fields.within(height + 1, 1, packets, "a word's source length")
        return np.array(heights, np.uint8)

    def _heights(self, most: int, packets: int) -> Bytes:
        fields, heights, height = self._fields, bytearray(), 0
        for _ in range(fields.number() + 1):
            height = height + fields.signed() if height else fields.fixed(8)
            fields.within(height, 1, packets, "a word's source length")
            words = fields.number(_WORDS_ORDER) + 1
            fields.require(len(heights) + words <= most, "the words overfill a packet")
            heights += bytes([height]) * words
        return np.array(heights, np.uint8)

    def _code(self) -> PacketCode:
        fields, recent = self._fields, self._recent
        place = fields.within(fields.number(), 0, len(recent), "the reference to a code")
        recent.insert(0, recent.pop(place - 1) if place else self._spelt())
        del recent[_REMEMBERED:]
        return recent[0]

    def _spelt(self) -> PacketCode:
        fields = self._fields
        source = fields.number(_SOURCE_ORDER)
        if fields.flag():
            fields.require(self._recent, "the first code refers to an earlier one")
            kind, before = type(self._recent[0]), self._recent[0].numbers()[1:]
            settings = [fields.number(_SETTING_ORDER) if fields.flag() else old for old in before]
        else:
            if (number := fields.number()) >= len(PACKET_CODES):
                raise _unknown("packet code", number)
            kind = find(PACKET_CODES[number])
            count = fields.within(fields.number(), 1, _MOST_SETTINGS, "a code's number of settings")
            settings = [fields.number(_SETTING_ORDER) for _ in range(count)]
        try:
            code = kind.from_numbers([source, *settings])
        except (ValueError, TypeError, LookupError):
            code = None
        fields.require(code and code.possible, f"there is no packet code {[source, *settings]}")
        assert code is not None
        return code


def _unknown(what: str, number: int) -> InputError:
    return InputError(
        f"The allocation names {what} {number}, which this release does not have. A newer one "
        "may read it."
    )
