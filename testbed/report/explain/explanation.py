"""`explain`: a page on how a flipped bit or a trial was decoded."""

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from testbed.core import notices
from testbed.core.bounds import MAX_SEED, whole
from testbed.core.components.spec import format_spec, parse_spec
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.core.stages import Explainable
from testbed.core.text.files import refuse_overwrite, write_text
from testbed.core.text.paths import paths_in, short_names
from testbed.experiments.results.wording import number_text
from testbed.link.link import Link
from testbed.link.prepared import PreparedLink
from testbed.link.witness import flipping
from testbed.report.explain.example import SEGMENT, telling_flip
from testbed.report.explain.page import page_data, render
from testbed.report.explain.scene import Noise, Scene, watch, without_backward_pass

_MOST_LISTED = 12
_LONG_SEGMENT = 500


@dataclass(frozen=True, repr=False)
class Explanation:
    """A web page on how damaged bits were decoded. It needs no network, and shows in a notebook.

    Attributes:
        html: The text of the page.
        notes: Notes on anything that was chosen, assumed or left out.
    """

    html: str
    notes: list[str]
    _headline: str
    _facts: Mapping[str, Any]
    _inputs: Sequence[Path]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the page to a file whose name ends in .html."""
        check_page_name(Path(path), self._inputs)
        write_text(Path(path), self.html)

    def to_dict(self) -> dict[str, Any]:
        """Return the page's figures, with the keys of `testbed explain --json`."""
        return {**self._facts, "notes": self.notes}

    def __repr__(self) -> str:
        return self._headline

    def _repr_html_(self) -> str:
        # In a frame of its own, so that several can share a notebook, and leave its styles alone.
        return (
            f'<iframe title="How it was decoded" srcdoc="{html.escape(self.html)}" '
            'sandbox="allow-scripts" style="width: 100%; height: 900px; border: 0"></iframe>'
        )


def check_page_name(path: Path, inputs: Iterable[Path]) -> None:
    refuse_overwrite(path, inputs)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The explanation is a web page, so its name must end in .html: {path}.")


def explain(
    link: Link,
    media: Media,
    *,
    flip: int | Iterable[int] | None = None,
    trial: int | None = None,
    seed: int = 0,
    frame: int | None = None,
) -> Explanation:
    """Make a web page that shows how the decoder of dct or MPEG-4 handles damage.

    With a clean channel and no `flip`, it chooses a bit whose damage can be seen.

    Args:
        link: The link, whose codec is dct or mpeg4.
        media: The still or clip, from `testbed.load`.
        flip: The bit or bits to flip, in place of the channel's noise. They count from 0 among
            those that cross the channel.
        trial, seed: The trial of `Link.send` to explain, counting from 0, and the seed of its
            noise.
        frame: The frame of a clip to explain, counting from 0. By default it is the most damaged.
    """
    if isinstance(link, Link) and isinstance(media, Media):
        link, media = link._for(media)
    flips = _checked(link, media, flip, trial, seed, frame)
    wants_example = not flips and trial is None and not link.stages.channel.noisy
    codec = _with_short_segments(link) if wants_example else None
    link, options = (link.replace(codec=codec), f"--codec {codec} ") if codec else (link, "")
    with notices.progress("Frames encoded") as advance:
        prepared = link.prepare(media, advance)
    notes, noise = prepared.notes, (int(trial or 0), int(seed))
    if prepared.transmission.ideal:
        raise InputError("An ideal code has no bits to follow. Use a real one, such as ldpc.")
    if wants_example:
        bit, tried = telling_flip(prepared, without_backward_pass(link, prepared))
        flips = [bit]
        notes.append(
            f"You named no damage, so this page shows the example {options}--flip {bit}. It is "
            f"the clearest example among {tried} bits that were tried. Most flips do less harm."
        )
    if flips:
        carriers, said = _flipping(link, prepared, flips)
        notes += [said, *["seed has no effect with flip."] * bool(seed)]
    elif not prepared.noisy:
        raise InputError(
            "The channel is clean, so a trial has no damage to explain. Give a bit to flip, such "
            "as --flip 1000, or a channel, such as --channel bsc:ber=1e-4."
        )
    scene = watch(link, prepared, carriers if flips else lambda: noise, frame)
    data, left_out = page_data(scene, link.stages.decoder)
    data |= {"flips": flips or None, "options": options}
    notes += _remarks(link, prepared, scene, left_out)
    cause = f"trial {noise[0]}, seed {seed}"
    cause = f"bit{'s' * (len(flips) > 1)} {_listed(flips)} flipped" if flips else cause
    title = f"{media.name}{f', frame {scene.number}' * (len(media) > 1)}: {cause}"
    headline = _headline(scene, prepared)
    settings = {key: value for key, value in link.settings().items() if key != "metrics"}
    facts = {
        "media": media.name,
        **settings,
        **({"flip": flips} if flips else {"trial": noise[0], "seed": noise[1]}),
        "frame": scene.number,
        "frames_hit": scene.frames_hit,
        "segments_hit": len(scene.watched.account.hit),
        "segments_left_out": left_out,
        "psnr_y_clean": scene.psnr_y["sent"],
        "psnr_y_unconcealed": scene.psnr_y["before"],
        "psnr_y": scene.psnr_y["after"],
        "psnr_y_forward_only": scene.psnr_y.get("forward"),
    }
    named = [path for spec in settings.values() for path in paths_in(spec)]
    short = short_names([media.name, *map(str, media.paths), *named])
    shown = {"notes": [*map(short, notes)], "settings": {k: short(v) for k, v in settings.items()}}
    page = render(scene, data, title=short(title), headline=headline, **shown)
    return Explanation(page, notes, f"{title}. {headline}", facts, media.paths)


def _with_short_segments(link: Link) -> str | None:
    """The codec, unless the user chose a length. A clean channel's is too long to follow."""
    name, keys = parse_spec(str(link.stages.codec))
    chosen = "segment" in link.stages.codec.settings(defaults=False)
    chosen |= "segment" not in type(link.stages.codec).model_fields
    return None if chosen else format_spec(name, {**keys, "segment": SEGMENT})


def _checked(
    link: Link, media: Media, flip: object, trial: int | None, seed: int, frame: int | None
) -> list[int]:
    """Refuse what can be refused before any work. Gives the bits to flip."""
    if not isinstance(link, Link) or not isinstance(media, Media):
        raise InputError(
            f"explain takes a Link and then media from testbed.load, not {type(link).__name__} "
            f"and {type(media).__name__}."
        )
    if not isinstance(link.stages.codec, Explainable):
        raise InputError(
            f"explain does not cover the codec '{link.stages.codec.name}', which keeps no record "
            "of how it read each segment. Use the codec 'dct' or 'mpeg4'."
        )
    if link.stages.timed:
        raise InputError(
            "explain follows bits, and not time. Leave out the network, the deadline and the "
            "feedback. A report's timeline shows what those do."
        )
    if flip is not None and trial is not None:
        raise InputError("Give flip or trial, not both.")
    whole("seed", seed, 0, MAX_SEED)
    whole("trial", 0 if trial is None else trial)
    if frame is not None and whole("frame", frame) >= len(media):
        raise InputError(
            f"There is no frame {frame}: the last of {media.name} is {len(media) - 1}."
        )
    if flip is None:
        return []
    given = flip if isinstance(flip, Iterable) and not isinstance(flip, str | bytes) else [flip]
    flips = sorted(whole("flip", bit) for bit in given)
    if not flips or len(set(flips)) < len(flips):
        raise InputError("flip needs at least one bit, and each bit only once.")
    return flips


def _on_air(prepared: PreparedLink) -> int:
    return prepared.bits - prepared.header_bits


def _flipping(link: Link, prepared: PreparedLink, flips: list[int]) -> tuple[Noise, str]:
    if flips[-1] >= _on_air(prepared):
        raise InputError(
            f"There is no bit {flips[-1]} to flip: those that cross the channel are 0 to "
            f"{_on_air(prepared) - 1}."
        )
    expected = prepared.channel_met.bit_error_rate
    rate = expected or len(flips) / _on_air(prepared)
    said = (
        "Only the flipped bits are wrong: the channel adds no noise of its own. The receiver "
        f"assumes a bit error rate of {number_text(float(f'{rate:.2g}'))}, which is "
        f"{'that of this channel' if expected else 'the share of bits that were flipped'}."
    )
    if not expected and link.stages.heed_channel:
        said += (
            " The sender expects no bit errors, so its default segment and protection do not "
            "guard against any. Add a channel such as --channel bsc:ber=1e-4, and they will."
        )
    return partial(flipping, flips, rate), said


def _remarks(link: Link, prepared: PreparedLink, scene: Scene, left_out: int) -> Iterator[str]:
    hit = scene.watched.account.hit
    if left_out:
        yield (
            f"To keep the page small, the bits and codewords of {left_out:,} of the "
            f"{len(hit):,} damaged segments are left out, starting with the least damaged. The "
            "page still shows what the decoder kept of them."
        )
    if len(prepared.media) > 1:
        yield (
            f"These frames were hit, counting from 0: {_listed(scene.frames_hit) or 'none'}. "
            f"The page shows frame {scene.number}; --frame chooses another."
        )
    lengths = (len(part.places) for parts in hit.values() for part in parts)
    if (longest := max(lengths, default=0)) > _LONG_SEGMENT:
        yield (
            f"A segment here holds {longest:,} blocks. Shorter ones are easier to follow: try "
            "--codec dct:segment=16."
        )
    if not link.stages.deblock.idle:
        yield "The pixels sent and after concealment are deblocked; those before it are not."


def _listed(numbers: Sequence[int]) -> str:
    more = len(numbers) - _MOST_LISTED
    return ", ".join(map(str, numbers[:_MOST_LISTED])) + f" and {more:,} more" * (more > 0)


def _headline(scene: Scene, prepared: PreparedLink) -> str:
    counts, psnr, clip = scene.counts, scene.psnr_y, len(prepared.media) > 1
    harm = f"flipped {counts['channel_errors']:,}"
    harm += f" and erased {counts['channel_erasures']:,}" * bool(counts["channel_erasures"])
    lines = [f"The channel {harm} of {'the clip’s ' * clip}{_on_air(prepared):,} bits."]
    if scene.watched.group.first_bit is None:
        lines.append(
            f"After protection, the segments that were found held {counts['residual_errors']:,} "
            f"wrong bits and {counts['residual_erasures']:,} erased ones."
        )
    if hit := len(scene.watched.account.hit):
        lines.append(f"{hit:,} segment{' was' if hit == 1 else 's were'} hit{' here' * clip}.")
    elif scene.frames_hit or not counts["channel_errors"] + counts["channel_erasures"]:
        lines.append(f"No segment was hit{' in this frame' * clip}.")
    elif scene.headers is None:
        lines.append("No segment was harmed.")
    else:
        lines.append(
            "The damage fell only in segment headers, which tell the receiver where each segment "
            "ends. Their own check bits corrected it."
        )
    lines.append(
        f"The luma PSNR (peak signal-to-noise ratio) is {psnr['after']:.2f} dB, against "
        f"{psnr['sent']:.2f} dB with no errors."
    )
    if "forward" in psnr:
        lines.append(f"Without the decoder’s backward pass, it would be {psnr['forward']:.2f} dB.")
    return " ".join(lines)
