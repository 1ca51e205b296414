"""The headers before the first frame, which describe a video object layer."""

import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from testbed.codecs.mpeg4.codebook import LONGEST_WORD, STANDARD_RVLC, SYMBOLS, TextureCode
from testbed.codecs.mpeg4.syntax import Coding
from testbed.core.bits.code import Code
from testbed.core.bits.fields import FieldReader, FieldWriter
from testbed.core.errors import InputError
from testbed.core.pictures.display import Display
from testbed.core.pictures.frames import Format
from testbed.core.pictures.picture import MACROBLOCK

START = b"\0\0\1"
FRAME_START = START + b"\xb6"
LAYER_START = re.compile(rb"\x00\x00\x01[\x20-\x2f]")
LARGEST_SIDE = 8191
SIMPLE_OBJECT = 1

_SEQUENCE, _USER_DATA, _VISUAL_OBJECT = (START + bytes([code]) for code in (0xB0, 0xB2, 0xB5))
_OWN_CODE = _USER_DATA + b"testbed code "
_LENGTH_BITS = 5
_ASPECTS = (0, 1, Fraction(12, 11), Fraction(10, 11), Fraction(16, 11), Fraction(40, 33))
_ANY_ASPECT = 15
_LEVELS = ((99, 1), (396, 3), (1200, 4), (1620, 5))
"""The most macroblocks of a level of the Simple Profile. Level 6 is the highest."""
_SUBJECT = "The MPEG-4 header"


def outside_profile(feature: str) -> InputError:
    return InputError(
        f"The MPEG-4 stream uses {feature}, and only the Simple Profile is read, which has none."
    )


@dataclass(frozen=True)
class Layer:
    width: int
    height: int
    resolution: int
    """Ticks of the clock in a second."""
    fixed_step: int
    """Ticks from each frame to the next, or 0 if the stream does not promise that."""
    resynchronises: bool
    partitioned: bool
    code: TextureCode
    full_range: bool = False
    display: Display = field(default_factory=Display)
    object_type: int = SIMPLE_OBJECT

    @cached_property
    def cells(self) -> tuple[int, int]:
        """Rows and columns of macroblocks."""
        return -(-self.height // MACROBLOCK), -(-self.width // MACROBLOCK)

    @cached_property
    def macroblocks(self) -> int:
        return self.cells[0] * self.cells[1]

    @cached_property
    def time_bits(self) -> int:
        return _bits_below(self.resolution)

    @property
    def standard(self) -> bool:
        return self.code in (None, STANDARD_RVLC)

    def coding(
        self, predicted: int, rounding: int, dc_threshold: int, quant: int, fcode: int
    ) -> Coding:
        return Coding(int(predicted), rounding, dc_threshold, quant, fcode, *self._in_every_coding)

    @cached_property
    def _in_every_coding(self) -> tuple[int, int, int, int, int]:
        count, tools = self.macroblocks, (int(self.partitioned), int(self.resynchronises))
        return *tools, count, _bits_below(count), self.time_bits

    def format(self, step: int) -> Format:
        """That of frames so many ticks apart."""
        rate = Fraction(self.resolution, step) if step else Format.frame_rate
        return Format(self.width, self.height, "420", self.full_range, rate, display=self.display)

    def to_bytes(self) -> bytes:
        level = next((level for most, level in _LEVELS if self.macroblocks <= most), 6)
        headers = _SEQUENCE + bytes([level]) + _VISUAL_OBJECT + self._visual_object()
        headers += START + b"\0" + START + b"\x20" + self._object_layer()
        return headers if self.standard else headers + _OWN_CODE + _pack_code(self.code or ())

    def _visual_object(self) -> bytes:
        shown = self.display
        tags = f"{shown.primaries:08b}{shown.transfer:08b}{shown.matrix:08b}"
        signal = f"1101{self.full_range:b}1{tags}"
        stated = self.full_range or replace(shown, pixel_aspect=Fraction(1)) != Display()
        return stuffed("00001" + (signal if stated else "0"))

    def _object_layer(self) -> bytes:
        aspect = self.display.pixel_aspect
        if aspect in _ASPECTS:
            shape = f"{_ASPECTS.index(aspect):04b}"
        else:
            shape = f"{_ANY_ASPECT:04b}" + "{:08b}{:08b}".format(*_in_bytes(aspect))
        step = f"1{self.fixed_step:0{self.time_bits}b}" if self.fixed_step else "0"
        tools = f"{not self.resynchronises:b}{self.partitioned:b}"
        tools += f"{self.code is not None:b}" * self.partitioned
        # 4:2:0, low delay and rectangular; then progressive, with none of the further tools.
        return stuffed(
            f"0{SIMPLE_OBJECT:08b}0{shape}10110001{self.resolution:016b}1{step}"
            f"1{self.width:013b}1{self.height:013b}1010001{tools}0"
        )


def _bits_below(count: int) -> int:
    return max((count - 1).bit_length(), 1)


def _in_bytes(ratio: Fraction) -> tuple[int, int]:
    if ratio > 1:
        return _in_bytes(1 / ratio)[::-1]
    near = ratio.limit_denominator(255)
    return max(near.numerator, 1), near.denominator if near else 255


def stuffed(bits: str) -> bytes:
    """With a 0, and 1s up to the next byte."""
    fields = FieldWriter()
    fields.word(bits + "0" + "1" * (7 - len(bits) % 8))
    return fields.to_bytes()


def _pack_code(words: tuple[str, ...]) -> bytes:
    """Seven bits in a byte whose first is 1, so that no start code can arise."""
    bits = "".join(f"{len(word):0{_LENGTH_BITS}b}{word}" for word in words)
    return bytes(int("1" + bits[at : at + 7].ljust(7, "0"), 2) for at in range(0, len(bits), 7))


@lru_cache(maxsize=4)  # a damaged header is read once for each of its bits
def _unpack_code(data: bytes) -> tuple[str, ...]:
    sevens = np.unpackbits(np.frombuffer(data, np.uint8)).reshape(-1, 8)[:, 1:]
    fields = FieldReader(np.packbits(sevens).tobytes(), "The stream's own code table")
    words = tuple(
        fields.word(fields.within(fields.fixed(_LENGTH_BITS), 0, LONGEST_WORD, "a word's length"))
        for _ in range(SYMBOLS)
    )
    fields.require(words[0], "it has no escape")
    Code(tuple(filter(None, words)))
    return words


def read_layer(headers: bytes) -> Layer:
    """From the bytes before a stream's first frame. What is outside the profile is refused."""
    if not (found := LAYER_START.search(headers)):
        raise InputError("The stream has no MPEG-4 video object layer header.")
    layer = _read_object_layer(FieldReader(headers[found.end() :][:64], _SUBJECT))
    if signal := headers[: found.start()].partition(_VISUAL_OBJECT)[2]:
        layer = _with_signal(layer, FieldReader(signal[:8].ljust(8, b"\0"), _SUBJECT))
    if (own := headers.partition(_OWN_CODE)[2]) and layer.code:
        layer = replace(layer, code=_unpack_code(own[: 5 * SYMBOLS]))
    return layer


def _with_signal(layer: Layer, fields: FieldReader) -> Layer:
    fields.word(7 * fields.flag())
    if fields.fixed(4) != 1 or not fields.flag():
        return layer
    full_range, display = bool(fields.fixed(4) & 1), layer.display
    if fields.flag():
        primaries, transfer, matrix = (fields.fixed(8) for _ in range(3))
        display = Display(matrix, primaries, transfer, display.pixel_aspect)
    return replace(layer, full_range=full_range, display=display)


def _read_object_layer(fields: FieldReader) -> Layer:
    def marked(width: int) -> int:
        value = fields.fixed(width)
        fields.require(fields.flag(), "a marker bit is missing")
        return value

    def refuse(uses: object, feature: str) -> None:
        if uses:
            raise outside_profile(feature)

    object_type = fields.fixed(9) & 255
    version = fields.fixed(7) >> 3 if fields.flag() else 1
    shape = fields.fixed(4)
    aspect = Fraction(_ASPECTS[shape] if shape < len(_ASPECTS) else 1)
    if shape == _ANY_ASPECT:
        aspect = Fraction(fields.fixed(8), fields.fixed(8) or 1)
    if fields.flag():
        refuse(fields.fixed(3) >> 1 != 1, "chroma other than 4:2:0")
        fields.word(79 * fields.flag())
    refuse(fields.fixed(2), "shapes")
    fields.require(fields.flag(), "a marker bit is missing")
    resolution = fields.within(marked(16), 1, 65535, "the rate of its clock")
    step = fields.fixed(_bits_below(resolution)) if fields.flag() else 0
    fields.require(fields.flag(), "a marker bit is missing")
    width, height = (fields.within(marked(13), 1, LARGEST_SIDE, "a side") for _ in range(2))
    refuse(fields.flag(), "interlace")
    refuse(not fields.flag(), "overlapped motion compensation")
    refuse(fields.fixed(1 if version == 1 else 2), "sprites or global motion compensation")
    refuse(fields.flag(), "samples of other than 8 bits")
    refuse(fields.flag(), "MPEG quantisation matrices")
    refuse(version != 1 and fields.flag(), "quarter pixels")
    refuse(not fields.flag(), "complexity estimation")
    resynchronises, partitioned = not fields.flag(), fields.flag()
    code = STANDARD_RVLC if partitioned and fields.flag() else None
    refuse(version != 1 and fields.flag(), "NEWPRED")
    refuse(version != 1 and fields.flag(), "reduced resolution")
    refuse(fields.flag(), "scalability")
    tools = resynchronises, partitioned, code
    display = Display(pixel_aspect=aspect or Fraction(1))
    return Layer(width, height, resolution, step, *tools, False, display, object_type)
