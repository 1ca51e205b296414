"""The `dct` codec and its keys."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from testbed.codecs.dct import syntax
from testbed.codecs.dct.decode.account import accountant
from testbed.codecs.dct.decode.audit import Auditor
from testbed.codecs.dct.decode.cached import open_decoder
from testbed.codecs.dct.encode.analysis import Analyser
from testbed.codecs.dct.encode.steered import SteeredEncoder
from testbed.codecs.dct.encode.writer import write_stream
from testbed.codecs.dct.geometry import cell_size
from testbed.codecs.dct.header import SCALE_STEPS, Header, parse_header
from testbed.codecs.dct.hidden import PAPER_DEPTH, Embedding
from testbed.codecs.dct.matched import Found, Matched
from testbed.codecs.dct.model.matching import matched_words
from testbed.codecs.dct.model.segment_size import default_segment
from testbed.codecs.dct.model.stream import StreamModel
from testbed.codecs.dct.syntax import Partition
from testbed.codecs.merge.rules import OWN, rule_of
from testbed.core.bits.account import Accountant
from testbed.core.bits.damage_model import DistortionModel
from testbed.core.bits.stream import Stream
from testbed.core.bounds import MAX_COUNT
from testbed.core.components.registry import build
from testbed.core.errors import InputError
from testbed.core.pictures.frames import Format
from testbed.core.pictures.media import Media
from testbed.core.pictures.qp import MAX_QP
from testbed.core.stages import (
    Audit,
    Codec,
    Concealer,
    Construction,
    Deblocker,
    Decoder,
    EncodeOptions,
    StreamDecoder,
)
from testbed.core.stages.codec import FrameEncoder
from testbed.core.stages.iteration import UnitCodes

_DEFAULT_QUALITY = 75
_REFERENCE_FRAMES = 32
_PREDICTION_KEYS = ("refresh", "motion_code", "residual_code", "chroma_residual_code")
_EMBED_KEYS = (
    *("embed_from", "retrain", "embed_bits"),
    *("embed_median", "embed_bilinear", "embed_intensity"),
)


def _construction(spec: Any) -> Construction | None:
    return None if spec is None else build(Construction, spec)


def _text(value: object) -> object:
    return str(value) if isinstance(value, int) else value


_OwnCode = Annotated[Construction | None, BeforeValidator(_construction)]


class Dct(Codec):
    """JPEG-style coder for stills and clips, in partitioned segments that read from either end."""

    name = "dct"
    takes_code = True
    on_grid = True
    takes_qps = True
    for_clips = ("gop", *_PREDICTION_KEYS)
    for_colour = ("chroma", "chroma_dc_code", "chroma_ac_code", "chroma_residual_code")

    quality: float = Field(_DEFAULT_QUALITY, ge=1, le=100, description="JPEG's quality scale")
    qp: float | None = Field(
        None, ge=0, le=51, description="H.264's quantisation parameter, in place of `quality`"
    )
    segment: int | None = Field(
        None,
        ge=1,
        le=MAX_COUNT,
        description="blocks in a segment (macroblocks in colour and video); by default, "
        "one row in a clip, and the size that is predicted to do best in a still",
    )
    chroma: Annotated[Literal["auto", "mono", "420", "422", "444"], BeforeValidator(_text)] = Field(
        "auto", description="chroma sampling; `auto` is 420 for RGB files, and else the source's"
    )
    slices: Literal["row", "dispersed"] = Field(
        "row", description="segments follow each `row`, or are `dispersed` as a chessboard"
    )
    spread: bool = Field(True, description="send neighbouring segments far apart")
    gop: int = Field(15, ge=1, le=MAX_COUNT, description="frames from one intra frame to the next")
    refresh: int = Field(
        0, ge=0, le=MAX_COUNT, description="macroblocks forced to intra in each predicted frame"
    )
    embed: Literal["none", "odd-even", "2c1b", "3c2b", "1c1b"] = Field(
        "none", description="how each luma block of an intra frame hides a summary of another"
    )
    embed_from: int = Field(
        1, ge=1, le=63, description="the first zigzag coefficient to hide bits in"
    )
    retrain: bool = Field(
        True, description="fit the AC code to the data as hidden; false keeps the plain code"
    )
    embed_bits: int = Field(PAPER_DEPTH, ge=1, le=8, description="bits hidden for each mean")
    embed_median: bool = Field(True, description="add the middle value of the bits not hidden")
    embed_bilinear: bool = Field(True, description="interpolate the means, rather than repeat them")
    embed_intensity: bool = Field(True, description="correct the interpolated block's means")
    dc_code: _OwnCode = Field(None, description="a code for luma DC, in place of `--code`")
    ac_code: _OwnCode = Field(None, description="a code for luma AC")
    chroma_dc_code: _OwnCode = Field(None, description="a code for chroma DC")
    chroma_ac_code: _OwnCode = Field(None, description="a code for chroma AC")
    motion_code: _OwnCode = Field(None, description="a code for modes and motion vectors")
    residual_code: _OwnCode = Field(None, description="a code for luma residuals")
    chroma_residual_code: _OwnCode = Field(None, description="a code for chroma residuals")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.qp is not None and self.quality != _DEFAULT_QUALITY:
            raise ValueError("give quality or qp, not both.")
        self._embedding()
        return self

    def keys_in_force(self) -> dict[str, Any]:
        overridden = ("quality",) if self.qp is not None else ()
        return {key: value for key, value in self.settings().items() if key not in overridden}

    def remarks(self) -> list[str]:
        if self.embed == "none":
            idle = (key for key in self.settings(defaults=False) if key in _EMBED_KEYS)
            lines = [f"{key} has no effect without embed." for key in idle]
        else:
            lines = [
                "Hidden data is meant for lost packets. Under uncorrected bit errors it can cost "
                "several decibels: compare with embed=none."
            ]
            if not self.embed_bilinear and not self.embed_intensity:
                lines += ["embed_intensity has no effect without embed_bilinear."]
        if self.qp is not None and "quality" in self.model_fields_set:
            lines.append("quality has no effect beside qp.")
        if self.gop == 1:
            idle = (key for key in self.settings(defaults=False) if key in _PREDICTION_KEYS)
            lines += [f"{key} has no effect with gop=1: no frame is predicted." for key in idle]
        return list(dict.fromkeys(lines + super().remarks()))

    def remarks_on(self, media: Media) -> list[str]:
        cells = self.cells(media)
        counts = {"segment": self.segment or 0, "refresh": self.refresh * (len(media) > 1)}
        return super().remarks_on(media) + [
            f"{key}={count} is more than a frame of {media.name} holds, so {cells} is used."
            for key, count in counts.items()
            if count > cells
        ]

    def rate_settings(self, bpp: float) -> tuple[str, Sequence[float]]:
        if self.qp is not None:
            return "qp", [twentieths / 20 for twentieths in range(20 * MAX_QP, 19, -1)]
        return "quality", [tenths / 10 for tenths in range(10, 1001)]

    @property
    def depends_on_channel(self) -> bool:
        own = (getattr(self, f"{part.name}_code") for part in syntax.PARTITIONS)
        return self.segment is None or any(isinstance(code, Matched) for code in own)

    def chosen_qp(self) -> float | None:
        if self.quality != _DEFAULT_QUALITY:
            raise InputError(
                "A power policy works on the scale of qp. Give the codec qp, or leave both out."
            )
        return self.qp

    def _embedding(self) -> Embedding | None:
        if self.embed == "none":
            return None
        switches = self.embed_median, self.embed_bilinear, self.embed_intensity
        return Embedding(self.embed, self.embed_from, self.embed_bits, *switches)

    def cells(self, media: Media) -> int:
        """The blocks or macroblocks of a frame, which is the longest that a segment can be."""
        _, columns, rows = self._grid(media)
        return columns * rows

    def _grid(self, media: Media) -> tuple[Format, int, int]:
        """The format that is coded, and its columns and rows of blocks or macroblocks."""
        form = media.format
        if self.chroma != "auto" and form.chroma != "mono":
            form = replace(form, chroma=self.chroma)
        elif form.from_rgb and form.chroma != "mono":
            form = replace(form, chroma="420")
        cell = cell_size(form, len(media) > 1)
        return form, -(-form.width // cell), -(-form.height // cell)

    def plan(self, media: Media, options: EncodeOptions) -> Header:
        """Return the stream's header, without its code tables."""
        (form, columns, rows), clip = self._grid(media), len(media) > 1
        scales = options.qps or [self.quality if self.qp is None else self.qp] * len(media)
        header = Header(
            form,
            uses_qp=self.qp is not None or options.qps is not None,
            scales=tuple(round(scale * SCALE_STEPS) for scale in scales),
            gop=min(self.gop, len(media)),
            segment=min(self.segment or columns, rows * columns),
            dispersed=self.slices == "dispersed",
            spread=self.spread,
            embedding=self._embedding(),
            group_frames=options.group_frames if clip else None,
        )
        if self.segment or clip:
            return header
        return replace(
            header, segment=default_segment(header, media, options, self._codes(options))
        )

    def _codes(self, options: EncodeOptions) -> dict[Partition, Construction]:
        return {
            part: getattr(self, f"{part.name}_code") or options.code for part in syntax.PARTITIONS
        }

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        header = self.plan(media, options)
        if header.embedding and header.geometry.segments < 2:
            raise InputError(
                f"embed={self.embed} needs at least two segments, so that a block's partner "
                "travels apart from it. Use a smaller segment or a larger picture."
            )
        codes = self._codes(options)

        def write() -> Stream:
            analyser = Analyser(header, media.format, self.refresh, options.deblocker)
            training = not self.retrain, options.steered
            return write_stream(media, header, analyser, codes, options.decoder, *training)

        stream = write()
        searched = {part: code for part, code in codes.items() if isinstance(code, Matched)}
        if not searched:
            return stream
        if options.steered:
            raise InputError("The code 'matched' fits one stream, and this feedback makes others.")
        if (uncovered := self.unmodelled(options.decoder)) or (
            cases := options.damage(None)
        ) is None:
            raise InputError(
                f"The code 'matched' rests on the prediction, which does not cover "
                f"{uncovered or 'this protection'}. Name another code."
            )
        assert options.concealer is not None
        model = StreamModel(stream, media, options.decoder, options.concealer, options.deblocker)
        parts = [part for part in model.header.tables if part in searched]
        bits = 8 * len(stream.header) + sum(int(units.lengths.sum()) for units in stream.groups)
        effort = max(code.effort for code in searched.values())
        for part, words in matched_words(model, parts, cases, bits, effort).items():
            codes[part] = Found(words=words)
        return write()

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        return open_decoder(parse_header(header), decoder)

    @property
    def reference_frames(self) -> int:
        return _REFERENCE_FRAMES

    def frame_encoder(self, stream: Stream, media: Media, options: EncodeOptions) -> FrameEncoder:
        header, loop = parse_header(stream.header), (self.refresh, options.deblocker)
        return SteeredEncoder(
            header, media, Analyser(header, media.format, *loop, _REFERENCE_FRAMES)
        )

    def unit_codes(self, header: bytes) -> UnitCodes:
        told = parse_header(header)
        codes = {part: table.weighted_code() for part, table in told.tables.items()}
        return [
            [code for part in told.partitions(frames[0]) for code in (codes[part], None)]
            for frames in told.groups
        ]

    def model(
        self,
        stream: Stream,
        media: Media,
        decoder: Decoder,
        concealer: Concealer,
        deblocker: Deblocker,
    ) -> DistortionModel:
        return StreamModel(stream, media, decoder, concealer, deblocker)

    def unmodelled(self, decoder: Decoder) -> str | None:
        if decoder.searches or rule_of(decoder) == OWN:
            return f"the decoder '{decoder.name}'"
        return None if self.embed == "none" else f"hidden data (embed={self.embed})"

    def auditor(self, stream: Stream) -> Audit:
        return Auditor(stream)

    def accountant(self, stream: Stream) -> Accountant:
        return accountant(stream)
