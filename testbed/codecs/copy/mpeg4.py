"""An MPEG-4 Part 2 file as RFC 6416 carries it: a video packet in each packet, or in several."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from pydantic import Field

from testbed.codecs.copy.source import remarks_on_scores
from testbed.codecs.mpeg4.codec import Mpeg4, Mpeg4Receiving, refuse_loop_filter
from testbed.codecs.mpeg4.files import frame_starts, refuse_other_frames
from testbed.codecs.mpeg4.layer import FRAME_START, read_layer
from testbed.codecs.mpeg4.stream import frames_as_sent, parse_header, stream_of
from testbed.core.bits.stream import Stream
from testbed.core.components.component import Component
from testbed.core.errors import InputError
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import CodedFile, Media
from testbed.core.stages import Decoder, EncodeOptions


class Mpeg4Copy(Mpeg4Receiving):
    """What `copy` becomes for such a file, which our own decoder reads."""

    name = "copy"

    payload: int = Field(1400)

    @property
    def receiver_name(self) -> str:
        return Mpeg4.name

    def remarks_on(self, media: Media) -> list[str]:
        return remarks_on_scores(media)

    def works_with(self, stage: Component) -> bool:
        return isinstance(stage, Decoder) or super().works_with(stage)

    def file_sent(self, media: Media) -> CodedFile | None:
        return media.coded

    def encode(self, media: Media, options: EncodeOptions) -> Stream:
        refuse_loop_filter(options.deblocker)
        return copy_mpeg4(media, self.payload, options.group_frames)


def copy_mpeg4(media: Media, payload: int, group_frames: int | None) -> Stream:
    assert media.coded
    data = b"".join(part for picture in media.coded.read(len(media)) for part in picture.parts)
    configuration = data.partition(FRAME_START)[0]
    try:
        layer = read_layer(configuration)
        refuse_other_frames(data, frame_starts(data), layer)
        form = replace(media.coded.format, width=layer.width, height=layer.height)
        frames = (data[start:end] for start, end in pairwise([*frame_starts(data), len(data)]))
        return stream_of(configuration, frames, form, group_frames, payload)
    except InputError as error:
        raise InputError(
            f"The codec 'copy' cannot send {media.name}. {error} The codec 'mpeg4' re-encodes it."
        ) from None


def as_decoded(media: Media) -> Media:
    """Return the media with our own decoder's frames, unless it has a reference.

    FFmpeg's differs in the rounding of its transform, and leaves out frames that are not coded.
    """
    assert media.coded
    stream, coded = copy_mpeg4(media, 0, None), media.coded.held(len(media))
    form = parse_header(stream.header).format
    times = media.times * (stream.frames == len(media))
    media = replace(media, length=stream.frames, times=times, coded=coded)
    turned = coded.orientation != 1 or form.shapes != coded.format.shapes
    if turned and coded.reference:
        raise InputError(
            f"The codec 'copy' sends {media.name} as it is stored, which its container then "
            "turns or crops. So it cannot be scored against a reference."
        )
    note = "It is sent and shown as it is stored, not turned or cropped as its container asks."

    def frames() -> Iterator[Frame]:
        picture = None
        for frame in frames_as_sent(stream):
            yield (picture := frame.reconstruct(picture)).cropped(form)

    if coded.reference:
        return media
    return replace(media, format=form, read=frames, notes=(*media.notes, *[note] * turned))
