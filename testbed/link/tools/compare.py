"""Scoring one still or clip against another."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from testbed.core.components.registry import Spec
from testbed.core.errors import InputError
from testbed.core.pictures.colour import changes_matrix
from testbed.core.pictures.display import BT601, HDR_TRANSFERS, UNSTATED, WIDE_PRIMARIES
from testbed.core.pictures.distortion import psnr_of
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import Media
from testbed.core.stages import Metric
from testbed.link.result import COLOUR_KEYS, exact_frames_note
from testbed.link.scores import Scorer, build_metrics
from testbed.link.tools.alignment import align_frames
from testbed.link.tools.deep_scores import DeepScorer
from testbed.link.tools.timeline import NOTHING
from testbed.media.deep import depth_of
from testbed.media.notes import is_depth_note
from testbed.media.pairs import on_common_terms
from testbed.media.timing import rates_differ


def compare(
    reference: Media,
    received: Media,
    progress: Callable[[int, int], None] | None = None,
    *,
    metrics: Spec | Sequence[Spec] = "psnr,ssim",
    align: str | None = None,
) -> dict[str, Any]:
    """Score a still or clip against its original, averaging over frames as `send` does.

    The result has the keys `psnr_y`, `psnr_y_pooled`, `psnr_u`, `psnr_v`, `psnr_yuv` and
    `psnr_rgb`, all in dB, and a key for each other metric. It also has `frames`, `frames_exact`,
    `frames_concealed` (by the received file's decoder) and `notes`. Files of 9 to 16 bits are
    scored at their own depth, or at the greater of the two.

    Args:
        reference: The original, from `testbed.load`.
        received: The still or clip to score.
        progress: A function that is called with the frames scored and the frames in all.
        metrics: The scores to compute, such as "psnr,ssim".
        align: "time" or "content" matches the frames by that, where some are missing or repeated.
            The previous frame stands in for a missing one. The result then also has
            `frames_received`, `frames_held` and `shown`. For each frame of the reference, `shown`
            gives the number of the received frame that was scored, or None before any had arrived.
    """
    for media in (reference, received):
        if not isinstance(media, Media):
            raise InputError(f"compare takes media, not {type(media).__name__}: use testbed.load.")
    reference, received, notes = _on_common_terms(reference, received)
    sent, got = reference.format, received.format
    if (sent.width, sent.height) != (got.width, got.height):
        raise InputError(
            f"The sizes differ: {reference.name} is {sent.width}×{sent.height} and "
            f"{received.name} is {got.width}×{got.height}."
        )
    rates = _differing_rates(reference, received)
    if len(reference) != len(received) and align is None:
        raise InputError(
            f"The lengths differ: {reference.name} has {len(reference)} frames and "
            f"{received.name} has {len(received)}. If frames were lost or repeated, align them "
            f"by time or by content (--align).{f' {rates}.' * bool(rates)}"
        )
    chosen = build_metrics(metrics)
    alignment = None if align is None else align_frames(reference, received, align)

    def frames() -> Iterator[Frame]:
        for done, frame in enumerate(
            alignment.frames(received) if alignment else received, start=1
        ):
            yield frame
            if progress:
                progress(done, len(reference))

    depths = depth_of(reference), depth_of(received)
    depth = max(depths)
    scorer = Scorer(reference, chosen) if depth == 8 else DeepScorer(reference, chosen, depth)
    scores, _ = scorer.score(frames(), got)
    notes += _depth_notes((reference, received), depths, chosen)
    if rates and not alignment:
        notes.append(f"{rates}. Frames are paired by number; --align time pairs them by time.")
    aligned = {}
    if alignment:
        notes += alignment.notes
        aligned = {
            "frames_received": len(received),
            "frames_held": len(alignment.held),
            "shown": [None if number == NOTHING else number for number in alignment.shown.tolist()],
        }
    if 0 < scores["frames_exact"] < len(reference):
        notes.append(exact_frames_note(scores["frames_exact"]))
    notes += [*reading_notes(reference), *reading_notes(received)]
    return {
        "psnr_y": scores["psnr_y"],
        "psnr_y_pooled": psnr_of(scores["mse_y"]),
        **{key: scores.get(key) for key in (*COLOUR_KEYS, "ssim_y")},
        **{metric.result_key: scores[metric.result_key] for metric in chosen},
        "frames": len(reference),
        "frames_exact": scores["frames_exact"],
        "frames_concealed": len(received.concealed),
        **aligned,
        "notes": list(dict.fromkeys(notes)),
    }


def reading_notes(media: Media) -> list[str]:
    """Return the media's notes, without the one on 8 bits if it is compared at its own depth."""
    deep = any(map(is_depth_note, media.notes)) and depth_of(media) > 8
    return [f"{media.name}: {line}" for line in media.notes if not (deep and is_depth_note(line))]


def _depth_notes(
    pair: Sequence[Media], depths: Sequence[int], metrics: Sequence[Metric]
) -> list[str]:
    if (depth := max(depths)) == 8:
        return []
    notes = [f"Samples are scored at {depth} bits, with a peak of {(1 << depth) - 1}."]
    for media, own in zip(pair, depths, strict=True):
        notes += [f"{media.name} is scaled up from {own} bits to {depth}."] * (own < depth)
    shallow = [m.result_key for m in metrics if not m.any_depth and m.name != "psnr"]
    return notes + [f"{key} is measured on samples that are rounded to 8 bits." for key in shallow]


def _on_common_terms(reference: Media, received: Media) -> tuple[Media, Media, list[str]]:
    """Fill in what one clip does not state from the other, and note what will be converted."""
    settled = on_common_terms(reference, received)
    sent, got, notes = settled[0].format, settled[1].format, settled[2]
    if sent.full_range != got.full_range:
        levels = "full" if sent.full_range else "limited"
        notes.insert(0, f"{received.name} is rescaled to the {levels} range of {reference.name}.")
    if changes_matrix(got, sent):
        ours, theirs = ("RGB" if f.from_rgb else f.display.matrix_name for f in (sent, got))
        notes.append(f"{received.name} is converted from {theirs} to {reference.name}'s {ours}.")
    for media, form, other in ((reference, sent, got), (received, got, sent)):
        untagged = form.chroma != "mono" and media.format.stated_matrix == UNSTATED
        if untagged and (other.from_rgb or form.display.known_matrix != BT601):
            notes.append(
                f"{media.name} names no colour matrix; {form.display.matrix_name} is assumed."
            )
    if sent.display.pixel_aspect != got.display.pixel_aspect:
        notes.append(
            f"The pixel aspects differ ({sent.display.aspect_name} and "
            f"{got.display.aspect_name}). The samples are compared as they are stored."
        )
    lights = {
        (each.transfer in HDR_TRANSFERS and each.transfer, each.primaries in WIDE_PRIMARIES)
        for each in (sent.display, got.display)
    }
    if len(lights) > 1:
        notes.append(
            "Their primaries or transfer curves are tagged differently. Neither is converted: "
            "code values are compared."
        )
    return settled


def _differing_rates(reference: Media, received: Media) -> str:
    ours, theirs = (media.format.frame_rate for media in (reference, received))
    stated = all(len(media) > 1 and "rate" not in media.assumed for media in (reference, received))
    if not (stated and rates_differ(ours, theirs)):
        return ""
    return f"The frame rates differ ({float(ours):.5g} and {float(theirs):.5g} frames/s)"
