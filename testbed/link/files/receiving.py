"""The receiver's end: a header and received bits, to pictures."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from testbed.core import notices
from testbed.core.arrays import CERTAIN, Plane
from testbed.core.components.component import stored_spec
from testbed.core.components.registry import Spec, build
from testbed.core.errors import InputError, PluginError, excerpt
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import Picture
from testbed.core.spool import Spool
from testbed.core.stages import Channel, Codec
from testbed.core.text.notebook import facts_html
from testbed.link.files.arrivals import Arrivals
from testbed.link.files.header_file import HeaderFile, parse_header_file, read_header_bytes
from testbed.link.files.received_bits import hard_reliability, received_bits
from testbed.link.files.stage_names import stage_named
from testbed.link.ledger import damage_map, damaged_share
from testbed.link.link import Link
from testbed.link.picture_receiver import PictureReceiver
from testbed.link.picture_source import Progress
from testbed.link.stages import Stages

_NEARLY_ALL = 0.95


@dataclass(frozen=True, eq=False)
class Decoded:
    """The pictures that `decode` made of the received bits.

    There is no score, because the receiver has no original. Use `testbed.compare` for that.

    Attributes:
        received: The decoded and concealed still or clip.
        damage: A grey map that is 0 where a block arrived, 255 where it was lost, and 128 where
            part of it was lost.
        counts: The damage that the receiver noticed, such as lost packets.
        notes: Notes on anything that was ignored, converted or assumed.
    """

    received: Media
    damage: Media
    counts: Mapping[str, float]
    notes: list[str]

    def to_dict(self) -> dict[str, object]:
        """Return the size and the counts, with the keys of `testbed decode --json`."""
        form = self.received.format
        size = {"width": form.width, "height": form.height, "frames": len(self.received)}
        return {**size, **self.counts, "notes": self.notes}

    def _repr_html_(self) -> str:
        from testbed.core.pictures.preview import preview_html

        return preview_html(self.received, self.damage) + facts_html(self.to_dict())


class _Shown(NamedTuple):
    frame: Frame
    damage: Plane

    @property
    def nbytes(self) -> int:
        return sum(plane.nbytes for plane in (*self.frame, self.damage))


def decode(
    header: str | Path | bytes,
    received: str | Path | bytes | np.ndarray | None = None,
    *,
    lost: str | Path | Iterable[int] = (),
    channel: Spec | Sequence[Spec] | None = None,
    positive_means: int | None = None,
    decoder: Spec | None = None,
    conceal: Spec | None = None,
    deblock: Spec | None = None,
    codec: Spec | None = None,
    protection: Spec | None = None,
    progress: Progress | None = None,
) -> Decoded:
    """Decode the bits of `Link.encode` after your own channel, or decode an MPEG-4 file.

    Args:
        header: The intact header, as a path or bytes. Without `received`, it is instead an MPEG-4
            Part 2 file or its bytes, which may be damaged.
        received: The bits as they arrived: a path, bytes, an array of bits, or an array of float
            log-likelihood ratios (LLRs) in nats.
        lost: The packets to treat as lost, counting from 0: numbers, text such as "3,7,10-12", or a
            file of them.
        channel: The channel that the bits crossed, which says how far to trust hard bits.
        positive_means: The bit, 0 or 1, that a positive LLR stands for. By default it is inferred.
        decoder, conceal, deblock: Components to use in place of those that the sender named.
        codec, protection: The sender's component and its keys, if it is a plugin.
        progress: A function that is called with the frames decoded and the frames in all.

    >>> import testbed as tb
    >>> sent = tb.Link(protection="rs:across=true").encode(tb.load("camera"))
    >>> tb.decode(sent.header, sent.bits, lost=[3, 4]).counts["damaged_share"]
    0.0
    """
    if positive_means not in (None, 0, 1):
        raise InputError(
            f"positive_means is the bit of a positive LLR: 0 or 1, not {excerpt(positive_means)}."
        )
    if not isinstance(header, str | Path | bytes):
        raise InputError(f"A header is a file or its bytes, not {type(header).__name__}.")
    name = "The header" if isinstance(header, bytes) else str(header)
    given = {"codec": codec, "protection": protection}
    given |= {"decoder": decoder, "conceal": conceal, "deblock": deblock}
    met = None if channel is None else build(Channel, channel)
    if met and met.at_code_rate(1.0) is not met:
        raise InputError(f"The receiver's channel takes snr, not ebn0: '{met}'.")
    if received is None:
        unused = {"lost": lost, "positive_means": positive_means, "protection": protection}
        return _decode_standard(header, given, unused, met, progress)
    data = header if isinstance(header, bytes) else read_header_bytes(Path(header))
    with _blaming(name):
        told = parse_header_file(data)
    stages = _stages(name, told, given)
    with _blaming(name):
        reception = stages.protection.open(told.allocation)
        told.check_rate(sum(reception.sizes))
    bits = received_bits(received, sum(reception.sizes))
    with _blaming(name):
        size = told.width, told.height
        receiver = PictureReceiver(stages, told.codec_header, size, told.frames, told.display)
    with notices.gathered() as notes:
        arrivals = Arrivals(reception, bits, lost)
    notes += [*stages.remarks(), *_drift(told, stages), *filter(None, [bits.note])]
    if bits.form == "soft":
        reliability, said = _sign(arrivals, positive_means)
        notes += said + ["channel has no effect: soft values say how sure they are."] * bool(met)
    else:
        reliability = hard_reliability(met) if met else told.reliability
        notes += ["positive_means has no effect on hard bits."] * (positive_means is not None)

    form = receiver.format
    with _blaming(name, refusals=False):
        pictures = receiver.conceal(receiver.decode(arrivals.units(reliability, receiver)))
        shown, share = _kept(pictures, form, progress, told.frames)
    counts = {
        "channel_bits": sum(reception.sizes),
        "packets": len(arrivals.lost) * reception.knows_packets,
        "packets_lost": int(arrivals.lost.sum()),
        **arrivals.counts,
        "damaged_share": share,
    }
    notes += _doubts(counts, taken_as_certain=reliability == CERTAIN and met is None)
    return _decoded(shown, form, (header, received, lost), counts, notes)


def _decode_standard(
    source: str | Path | bytes,
    given: Mapping[str, Spec | None],
    unused: Mapping[str, Any],
    met: Channel | None,
    progress: Progress | None,
) -> Decoded:
    from testbed.link.files.standard_files import open_standard

    for option, value in unused.items():
        if value is not None and not (isinstance(value, str | tuple) and not value):
            raise InputError(f"{option} is for NAME.header and NAME.bits, not for an MPEG-4 file.")
    options: dict[str, Any] = {key: spec for key, spec in given.items() if spec is not None}
    if build(Codec, options.pop("codec", "mpeg4")).name not in ("mpeg4", "copy"):
        raise InputError("Only an MPEG-4 file is decoded with no header. Leave out the codec.")
    stages = Link(codec="mpeg4", **options, metrics="psnr").stages
    standard = open_standard(source, stages, met)
    file = standard.file
    shown, share = _kept(standard.pictures(), file.format, progress, file.expected_frames)
    if not len(shown):
        raise InputError("No frame of the MPEG-4 stream could be found.")
    counts = {**file.reader.counts, "damaged_share": share}
    return _decoded(shown, file.format, [source], counts, stages.remarks() + standard.notes())


def _kept(
    pictures: Iterable[Picture], form: Format, progress: Progress | None, frames: int
) -> tuple[Sequence[_Shown], float]:
    """Store the pictures and damage maps, and return them with the mean damaged share."""
    shown, total = Spool[_Shown](), 0.0
    for picture in pictures:
        damage = damage_map(picture)[: form.height, : form.width].copy()
        shown.append(_Shown(picture.cropped(form), damage))
        total += damaged_share(picture)
        if progress:
            progress(len(shown), max(frames, len(shown)))
    return shown, total / max(len(shown), 1)


def _decoded(
    shown: Sequence[_Shown],
    form: Format,
    sources: Iterable[object],
    counts: Mapping[str, float],
    notes: list[str],
) -> Decoded:
    paths = tuple(Path(each) for each in sources if isinstance(each, str | Path))
    pictures = Media("received", form, len(shown), lambda: (s.frame for s in shown), paths=paths)
    grey = form.of_map
    maps = Media("damage", grey, len(shown), lambda: ((s.damage,) for s in shown), paths=paths)
    return Decoded(pictures, maps, counts, notes)


@contextmanager
def _blaming(name: str, refusals: bool = True) -> Iterator[None]:
    """Report any failure as a fault of the header, since damaged bits never raise an error.

    A forged header can pass its checksum and still make a codec's library fail in any way.
    """
    try:
        yield
    except InputError as error:
        if isinstance(error, PluginError) or not refusals:
            raise
        raise InputError(f"{name}: {error}") from None
    except Exception as error:
        raise InputError(
            f"{name}: The codec cannot decode with it ({type(error).__name__}: {error})."
        ) from error


def _stages(name: str, told: HeaderFile, given: Mapping[str, Spec | None]) -> Stages:
    options: dict[str, Any] = {}
    for option, spec in given.items():
        if spec is None or option in ("codec", "protection"):
            with _blaming(name):
                options[option] = stage_named(option, told.stages[option], spec)
        else:
            options[option] = spec
    return Link(**options, metrics="psnr").stages


def _drift(told: HeaderFile, stages: Stages) -> list[str]:
    if told.frames == 1 or told.stages["deblock"] in (
        stored_spec(stages.deblock),
        f"{stages.deblock.name}:?",
    ):
        return []
    return [
        f"The sender had deblock={told.stages['deblock']}. If either filter is inside the "
        "prediction loop, the pictures drift until the next intra frame."
    ]


def _sign(arrivals: Arrivals, positive: int | None) -> tuple[int, list[str]]:
    if positive is not None:
        return 1 - 2 * positive, []
    sign = arrivals.sign()
    return sign or 1, {
        1: [],
        -1: ["The stream shows that positive values mean 1, as GNU Radio's do, and is read so."],
        0: [
            "Positive values are taken to mean 0, which this stream cannot confirm. GNU Radio's "
            "mean 1: say which with --positive-means."
        ],
    }[sign]


def _doubts(counts: Mapping[str, float], taken_as_certain: bool) -> list[str]:
    segments, words = counts.get("segments", 0), counts.get("code_words", 0)
    lost, failed = counts.get("segments_lost", 0), counts.get("code_words_failed", 0)
    unread = lost > _NEARLY_ALL * segments if segments else failed > _NEARLY_ALL * words
    if unread and counts["packets_lost"] <= (counts["packets"] / 2 if segments else 0):
        return [
            "Almost every check failed. Unless the channel was that bad, the bits are inverted, "
            "shifted, or another stream's."
        ]
    if taken_as_certain and not counts["packets_lost"] and (failed or counts["damaged_share"]):
        return [
            "The bits were taken as certain, but some are wrong. Give their error rate with "
            "--channel bsc:ber=X, and name any lost packets with --lost."
        ]
    return []
