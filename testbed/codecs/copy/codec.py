"""The codec that encodes nothing."""

from dataclasses import replace

from pydantic import Field

from testbed.codecs.copy.h264 import H264Receiver, copy_h264
from testbed.codecs.copy.hevc import HevcReceiver, copy_hevc
from testbed.codecs.copy.jpeg import JpegReceiver, StockJpegReceiver, copy_jpeg
from testbed.codecs.copy.source import read_source, remarks_on_scores
from testbed.core.bits.stream import Stream
from testbed.core.components.component import Component
from testbed.core.errors import InputError
from testbed.core.pictures.media import CodedFile, Media
from testbed.core.stages import Codec, Decoder, EncodeOptions, LibraryCodec, StreamDecoder


class Copy(LibraryCodec):
    """A JPEG, H.264, HEVC or MPEG-4 file's own bits, cut into packets as RTP would."""

    name = "copy"

    payload: int = Field(
        1400, ge=32, le=65000, description="the most bytes in a packet, as RTP's payload"
    )

    def file_sent(self, media: Media) -> CodedFile | None:
        return media.coded

    def remarks_on(self, media: Media) -> list[str]:
        return remarks_on_scores(media)

    def works_with(self, stage: Component) -> bool:
        """Accept any decoder. Only MPEG-4 uses it, and for other files a remark says so."""
        return isinstance(stage, Decoder) or super().works_with(stage)

    def for_media(self, media: Media) -> tuple[Codec, Media]:
        if _coded(media).kind != "mpeg4":
            return self, media
        from testbed.codecs.copy.mpeg4 import Mpeg4Copy, as_decoded

        return Mpeg4Copy(payload=self.payload), as_decoded(media)

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        coded = _coded(media)
        copy = {"jpeg": copy_jpeg, "hevc": copy_hevc}.get(coded.kind, copy_h264)
        stream = copy(media, coded, self.payload, options)
        idle = f"decoder={options.decoder} has no effect with the codec 'copy', but for MPEG-4."
        return replace(
            stream, remarks=[*stream.remarks, *[idle] * (str(options.decoder) != "auto")]
        )

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        source, rest = read_source(header)
        if source.kind == "hevc":
            return HevcReceiver(source, rest)
        if source.kind == "h264":
            return H264Receiver(source, rest)
        return (JpegReceiver if source.kind == "jpeg" else StockJpegReceiver)(source, rest)


def _coded(media: Media) -> CodedFile:
    if media.coded is None:
        other = media.coded_as and len(media.paths) == 1
        raise InputError(
            f"The codec 'copy' sends the bits of one JPEG, H.264, HEVC or MPEG-4 file, and "
            f"{media.name} "
            f"{f'holds {media.coded_as}' if other else 'is none'}. Use a codec that encodes it, "
            "such as jpeg or h264."
        )
    return media.coded
