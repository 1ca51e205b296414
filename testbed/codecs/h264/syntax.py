"""What the receiver must know of H.264's parameter sets and slice headers (7.3.2 and 7.3.3)."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from testbed.core.bits.fields import FieldReader, Unreadable, signed
from testbed.core.pictures.frames import CHROMA_SHIFTS, Chroma
from testbed.core.pictures.picture import MACROBLOCK
from testbed.core.pictures.qp import MAX_QP

SLICE, IDR_SLICE, SEQUENCE_SET, PICTURE_SET, END_OF_SEQUENCE = 1, 5, 7, 8, 10
SLICES, PARAMETER_SETS = (SLICE, IDR_SLICE), (SEQUENCE_SET, PICTURE_SET)
PARTITIONS = (2, 3, 4)
LAST_SEQUENCE_ID, LAST_PICTURE_ID = 31, 255

_P, _B, _I, _SP, _SI = range(5)
_HIGH_PROFILES = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
_CHROMAS: tuple[Chroma, ...] = ("mono", "420", "422", "444")
_LAST_REFERENCE = 31
_MARKING_FIELDS = (0, 1, 1, 2, 1, 0, 1)
"""The arguments of each memory management control operation."""
_LONGEST_SLICE_HEADER = 1024


def unit_type(unit: bytes) -> int:
    return unit[0] & 31 if unit else 0


def _payload(unit: bytes) -> FieldReader:
    """The fields of a NAL unit, with its emulation prevention bytes taken out."""
    return FieldReader(unit[1:].replace(b"\0\0\3", b"\0\0"))


@dataclass(frozen=True)
class SequenceSet:
    id: int
    chroma: Chroma
    number_bits: int
    """The width of `frame_num`."""
    order_type: int
    order_bits: int
    """The width of the picture order count; 1 for a coded difference, and 0 if none is sent."""
    rows: int
    columns: int
    """The frame's size in macroblocks."""
    interlaced: bool
    paired: bool
    """Whether macroblocks go in vertical pairs (MBAFF)."""
    window: tuple[int, int, int, int]
    """The top, left, height and width of what is shown."""

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """The shapes of the planes as they are coded."""
        height, width = MACROBLOCK * self.rows, MACROBLOCK * self.columns
        down, across = CHROMA_SHIFTS[self.chroma]
        return [(height, width), *[(height >> down, width >> across)] * 2 * (self.chroma != "mono")]


@dataclass(frozen=True)
class _PictureSet:
    sequence_id: int
    cabac: bool
    bottom_order: bool
    references: tuple[int, int]
    weighted: tuple[bool, bool]
    """Whether prediction is explicitly weighted in P slices, and in B slices."""
    qp: int
    redundant: bool


@dataclass(frozen=True)
class SliceHeader:
    start: int
    """The slice's first macroblock, or pair of them."""
    sequence: SequenceSet
    numbering: str
    """The bits from `frame_num` to the picture order count, with the bottom field's."""
    marking: str
    """The bits of `dec_ref_pic_marking`; empty in a non-reference frame."""
    qp: int


class ParameterSets:
    """The sequence and picture parameter sets in force."""

    def __init__(self) -> None:
        self.sequences: dict[int, SequenceSet] = {}
        self.pictures: dict[int, _PictureSet] = {}
        self._units: dict[tuple[int, int], bytes] = {}

    def update(self, units: Iterable[bytes]) -> bool:
        """Take in these parameter sets, and return whether any of them was new."""
        changed = False
        for unit in units:
            bits, kind = _payload(unit), unit_type(unit)
            if kind == SEQUENCE_SET:
                sequence = _read_sequence_set(bits)
                number, self.sequences[sequence.id] = sequence.id, sequence
            elif kind == PICTURE_SET:
                number = bits.unsigned(LAST_PICTURE_ID)
                self.pictures[number] = _read_picture_set(bits)
            else:
                raise Unreadable("one is another kind of unit")
            changed |= self._units.get((kind, number)) != unit
            self._units[kind, number] = unit
        return changed

    @property
    def units(self) -> list[bytes]:
        return [unit for _, unit in sorted(self._units.items())]

    @property
    def unused_id(self) -> int:
        """An id for the receiver's own PPS, far from those that a bit error could give."""
        return next((n for n in range(LAST_PICTURE_ID, 0, -1) if n not in self.pictures), 0)

    def sequence_of(self, picture_id: int) -> SequenceSet:
        with suppress(KeyError):
            return self.sequences[self.pictures[picture_id].sequence_id]
        raise Unreadable("a parameter set is missing")

    def read_slice_header(self, unit: bytes) -> SliceHeader:
        bits, idr = _payload(unit[:_LONGEST_SLICE_HEADER]), unit_type(unit) == IDR_SLICE
        start, kind, picture_id = bits.unsigned(), bits.unsigned(9) % 5, bits.unsigned()
        sequence, picture = self.sequence_of(picture_id), self.pictures[picture_id]
        numbering = _read_numbering(bits, sequence, picture, idr)
        if picture.redundant:
            bits.unsigned()
        if kind not in (_I, _SI):
            _skip_prediction(bits, sequence, picture, kind == _B)
        marking = _read_marking(bits, idr) if unit[0] >> 5 else ""
        if picture.cabac and kind not in (_I, _SI):
            bits.unsigned()
        qp = min(max(picture.qp + bits.signed(), 0), MAX_QP)
        return SliceHeader(start, sequence, numbering, marking, qp)


def _read_sequence_set(bits: FieldReader) -> SequenceSet:
    profile, _, number = bits.fixed(8), bits.fixed(16), bits.unsigned(LAST_SEQUENCE_ID)
    chroma = _read_sampling(bits) if profile in _HIGH_PROFILES else "420"
    number_bits, order_type, order_bits = 4 + bits.unsigned(12), bits.unsigned(2), 0
    if order_type == 0:
        order_bits = 4 + bits.unsigned(12)
    elif order_type == 1:
        order_bits, _, _ = int(not bits.flag()), bits.signed(), bits.signed()
        for _ in range(bits.unsigned(255)):
            bits.signed()
    bits.unsigned(), bits.flag()  # the count of references, and whether gaps are allowed
    columns, units, interlaced = bits.unsigned() + 1, bits.unsigned() + 1, not bits.flag()
    rows, paired, _ = units << interlaced, interlaced and bits.flag(), bits.flag()
    left, right, top, bottom = [bits.unsigned() for _ in range(4)] if bits.flag() else [0] * 4
    down, across = CHROMA_SHIFTS[chroma]
    down += interlaced
    height = MACROBLOCK * rows - (top + bottom << down)
    width = MACROBLOCK * columns - (left + right << across)
    window = top << down, left << across, height, width
    return SequenceSet(
        number,
        chroma,
        number_bits,
        order_type,
        order_bits,
        rows,
        columns,
        interlaced,
        paired,
        window,
    )


def _read_sampling(bits: FieldReader) -> Chroma:
    chroma = _CHROMAS[bits.unsigned(3)]
    if chroma == "444" and bits.flag():
        raise Unreadable("its colour planes are coded separately")
    if deeper := max(bits.unsigned(), bits.unsigned()):
        raise Unreadable(f"its samples have {8 + deeper} bits, and the receiver takes 8")
    bits.flag()  # lossless coding
    for matrix in range((12 if chroma == "444" else 8) if bits.flag() else 0):
        scale = 8
        for _ in range((16 if matrix < 6 else 64) if bits.flag() else 0):
            if not (scale := (scale + bits.signed()) % 256):
                break
    return chroma


def _read_picture_set(bits: FieldReader) -> _PictureSet:
    sequence_id, cabac, bottom_order = bits.unsigned(LAST_SEQUENCE_ID), bits.flag(), bits.flag()
    if bits.unsigned():
        raise Unreadable("it has slice groups (FMO), which FFmpeg does not decode")
    references = bits.unsigned(_LAST_REFERENCE) + 1, bits.unsigned(_LAST_REFERENCE) + 1
    weighted, qp = (bits.flag(), bits.fixed(2) == 1), 26 + bits.signed()
    bits.signed(), bits.signed(), bits.fixed(2)  # more quantisers; deblocking and intra flags
    return _PictureSet(sequence_id, cabac, bottom_order, references, weighted, qp, bits.flag())


def _read_numbering(
    bits: FieldReader, sequence: SequenceSet, picture: _PictureSet, idr: bool
) -> str:
    start = bits.at
    bits.fixed(sequence.number_bits)
    if sequence.interlaced and bits.flag():
        raise Unreadable("its fields are coded as separate pictures (PAFF)")
    if idr:
        bits.unsigned()
    if not sequence.order_bits:
        return bits.since(start)
    bits.signed() if sequence.order_type else bits.fixed(sequence.order_bits)
    return bits.since(start) + signed(bits.signed() if picture.bottom_order else 0)


def _skip_prediction(
    bits: FieldReader, sequence: SequenceSet, picture: _PictureSet, two_lists: bool
) -> None:
    """The sizes of the reference lists, their order and their weights."""
    bits.fixed(two_lists)  # the direct mode
    sizes = list(picture.references[: 1 + two_lists])
    if bits.flag():
        sizes = [bits.unsigned(_LAST_REFERENCE) + 1 for _ in sizes]
    for _ in sizes:
        if bits.flag():
            while bits.unsigned(3) != 3:
                bits.unsigned()
    if picture.weighted[two_lists]:
        fields = [2] if sequence.chroma == "mono" else [2, 4]  # a weight and an offset a plane
        for _ in fields:
            bits.unsigned()
        for count in fields * sum(sizes):
            for _ in range(count * bits.flag()):
                bits.signed()


def _read_marking(bits: FieldReader, idr: bool) -> str:
    start = bits.at
    if idr:
        bits.fixed(2)
    elif bits.flag():
        while operation := bits.unsigned(len(_MARKING_FIELDS) - 1):
            for _ in range(_MARKING_FIELDS[operation]):
                bits.unsigned()
    return bits.since(start)
