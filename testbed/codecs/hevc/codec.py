"""The codec `hevc`."""

from pydantic import Field

from testbed.codecs.baseline import damaged_header
from testbed.codecs.h264.live_keys import LIVE_KEYS, LiveKeys
from testbed.codecs.hevc import clips, stills
from testbed.codecs.hevc.ffmpeg import START_CODE, require_decoder
from testbed.codecs.still_codec import StillCodec, read_header, require_size
from testbed.core.bits.stream import Stream
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import Picture
from testbed.core.pictures.qp import MAX_QP
from testbed.core.stages import Decoder, EncodeOptions, StreamDecoder
from testbed.core.stages.codec import FrameEncoder


class Hevc(LiveKeys, StillCodec):
    """HEVC by x265, tuned for PSNR: a still in 4:4:4, as BPG is, and a clip in slices."""

    name = "hevc"
    for_clips = ("gop", *LIVE_KEYS)
    own_concealment = "auto:ahead=0"

    qp: float = Field(
        28.0, ge=1, le=MAX_QP, description="the quantisation parameter; fractions are allowed"
    )
    gop: int = Field(
        15, ge=1, le=clips.MAX_GOP, description="frames from one intra frame to the next"
    )
    slice: int | None = Field(
        None, ge=64, le=1 << 20, description="the bytes to aim for in a slice, at a constant rate"
    )

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        if len(media) == 1:
            return super().encode(media, options)
        require_size(self.name, media)
        return clips.ClipEncoder(media, self, options.live).stream(options.group_frames)

    @property
    def reference_frames(self) -> int:
        """Allow no feedback with slices, since x265 then holds each frame until the next."""
        return 0 if self.slice else 1

    def frame_encoder(self, stream: Stream, media: Media, options: EncodeOptions) -> FrameEncoder:
        return clips.ClipEncoder(media, self, live=True).by_frame()

    def open(self, header: bytes, decoder: Decoder) -> StreamDecoder:
        require_decoder()
        form, settings = read_header(self.name, header)
        if settings.startswith(clips.MARK):
            return clips.ClipDecoder(form, settings)
        return super().open(header, decoder)

    def compress(self, frame: Frame, source: Format) -> tuple[bytes, bytes]:
        return stills.compress(frame, source, self.qp)

    def decompress(self, settings: bytes, data: bytes, cut: bool, form: Format) -> Picture | None:
        return stills.decompress(settings, data, cut, form)

    def check_settings(self, settings: bytes) -> None:
        require_decoder()
        if not settings[1:].startswith(START_CODE):
            raise damaged_header("it has no HEVC parameter sets")
