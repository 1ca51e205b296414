"""The keys that the search sets on a candidate's behalf."""

from dataclasses import replace

from testbed.codecs.dct.codec import Dct
from testbed.core.components.component import Component, with_keys
from testbed.core.pictures.media import Media
from testbed.core.stages import Channel, Codec
from testbed.experiments.search.protections import CodingScheme
from testbed.experiments.search.score import Score
from testbed.link.link import Link
from testbed.protection.keys import IDLE_DESIGN

_LONG_SEGMENT_BITS = 16_000
_OPENING_PIXELS = 1_600_000


def unless_set(stage: Component, **keys: object) -> Component:
    """With those of the keys that it has, and that the user left out."""
    free = type(stage).model_fields.keys() - stage.model_fields_set
    return with_keys(stage, **{key: value for key, value in keys.items() if key in free})


def embedded_link(codec: Codec, scheme: CodingScheme, score: Score) -> Link:
    """Its allocator chooses the rates."""
    protection: Component = scheme.link.stages.protection
    if scheme.free:
        objective = "mse" if score.key.endswith("_pooled") or score.key == "mse_y" else "psnr"
        protection = unless_set(protection, allocate="local", objective=objective)
    elif filling := scheme.link.stages.protection.with_budget(scheme.bpp, embedded=True):
        protection = filling
    return scheme.link.replace(codec=codec, protection=protection)


def sent_over(channel: Channel, link: Link, media: Media) -> Link:
    """The bits that `link` sends for its own channel, over another that its sender never saw."""
    own, protection = link.stages.channel, link.stages.protection
    if channel is own:
        return link
    if link.stages.codec.depends_on_channel:
        link = with_fixed_segments(link, media)
    if own.at_code_rate(1.0) is own:  # a design takes no ebn0
        designed = link.replace(protection=unless_set(protection, design=own))
        if IDLE_DESIGN not in designed.prepare(media).transmission.remarks:
            link = designed
    return link.replace(channel=channel)


def leaves_segment_open(codec: Codec, media: Media) -> bool:
    """Whether each encode would ask the model for a segment size, which takes as long as ten."""
    return isinstance(codec, Dct) and codec.segment is None and len(media) == 1


def searches_segment(link: Link, media: Media) -> bool:
    """Whether a budget chooses its size. Over packet losses, a clip keeps a row in each packet."""
    codec, lossy = link.stages.codec, bool(link.stages.channel.loss_rate)
    return isinstance(codec, Dct) and codec.segment is None and (len(media) == 1 or not lossy)


def opening(codec: Codec, media: Media) -> Media:
    """The first frames, which stand for a clip where encoding all of it often would be slow."""
    assert isinstance(codec, Dct)
    frames = min(max(_OPENING_PIXELS // media.format.pixels, 4), max(codec.gop, 2))
    return replace(media, length=frames) if frames < len(media) else media


def in_long_segments(codec: Codec, media: Media, bpp: float) -> Codec:
    """Almost the least framing, which is best if parity repairs everything. One segment would gain
    0.03 dB more, and lose the whole picture to the first error that is left."""
    assert isinstance(codec, Dct)
    # Hidden data needs two.
    count = max(bpp * media.format.pixels / _LONG_SEGMENT_BITS, 1 if codec.embed == "none" else 2)
    return with_keys(codec, segment=-(-codec.cells(media) // round(count)))


def with_fixed_segments(link: Link, media: Media) -> Link:
    """A sender that does not know the channel cannot fit its segments to it."""
    chosen = link.prepare(media).summary
    keys = {"segment": chosen["segment"]} if "segment" in chosen else {}
    return link.replace(codec=with_keys(link.stages.codec, **keys))
