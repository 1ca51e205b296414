"""Scoring frames against the original's: PSNR of every plane, and the chosen metrics."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from testbed.core.arrays import Bytes, Plane
from testbed.core.components.registry import Spec, build
from testbed.core.errors import InputError
from testbed.core.pictures.colour import (
    changes_matrix,
    chroma_of,
    enlarge,
    in_colours_of,
    rgb_planes,
)
from testbed.core.pictures.distortion import EXACT_DB, psnr_of, squared_error
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.sampling import resample
from testbed.core.stages import Metric
from testbed.link.percentiles import LOW_PERCENTILE
from testbed.metrics.psnr import mse

_KEPT_PIXELS = 16_000_000
_NO_COLOUR = 128


def metric_specs(metrics: Spec | Sequence[Spec]) -> list[Any]:
    """Split metrics into single specs. A comma before `key=` does not start a new metric."""
    if isinstance(metrics, str):
        return re.split(r",(?![^,:(]*=)(?![^(]*\))", metrics)
    if isinstance(metrics, Sequence):
        return [one for spec in metrics for one in metric_specs(spec)]
    return [metrics]


def build_metrics(metrics: Spec | Sequence[Spec]) -> tuple[Metric, ...]:
    """Build PSNR and then the named metrics, without duplicates."""
    by_key: dict[str, Metric] = {}
    for metric in (build(Metric, spec) for spec in ("psnr", *metric_specs(metrics))):
        earlier = by_key.setdefault(metric.result_key, metric)
        if metric.result_key == "mse_y" or earlier.identity() != metric.identity():
            raise InputError(
                f"The metric '{metric}' would give {metric.result_key}, which is taken. Give it "
                "another name."
            )
    return tuple(by_key.values())


def weighted_yuv(y: Any, u: Any, v: Any) -> Any:
    """Weight the planes 6:1:1, as the test conditions of the video coding standards do."""
    return (6 * y + u + v) / 8


class Original:
    """A frame of the original, with cached conversions and metric state."""

    def __init__(self, frame: Frame, form: Format) -> None:
        self.planes, self._format = frame, form
        self.clean: Plane | None = None
        """A still's luma over a clean channel, once it has been scored."""
        self._scorers: dict[str, Callable[[Plane], float]] = {}

    @cached_property
    def rgb(self) -> Bytes:
        return rgb_planes(self.planes, self._format)

    def errors(self, frame: Frame, form: Format, clean: bool) -> tuple[dict[str, float], Plane]:
        """Return the MSE of each plane and of RGB, and the received luma that was compared."""
        own = self._format
        levels = in_colours_of(own, frame, form)
        errors = {"y": mse(self.planes[0], levels[0])}
        if own.chroma != "mono" and not clean:
            rgb = rgb_planes(frame, form)
            sampled = replace(form, chroma="444") if changes_matrix(form, own) else form
            # An RGB source is scored from the received RGB, so that it matches the saved file.
            chroma = chroma_of(rgb) if own.from_rgb else _chroma(levels, sampled, own)
            errors["u"], errors["v"] = map(mse, self.planes[1:], chroma)
            errors["rgb"] = squared_error(self.rgb, rgb) / rgb.size
        return errors, levels[0]

    def lumas(self, metric: Metric, luma: Plane) -> tuple[Plane, Plane]:
        """Return the original and the received luma in the form that `metric` takes."""
        return self.planes[0], luma

    def score(self, metric: Metric, luma: Plane) -> float:
        own, luma = self.lumas(metric, luma)
        if metric.name not in self._scorers:
            self._scorers[metric.name] = metric.against(own)
            if metric.incremental and self.clean is not None:
                self._scorers[metric.name](self.clean)
        return self._scorers[metric.name](luma)


class Scorer:
    """Scores frames against the original, which it keeps in memory if it is small."""

    def __init__(self, media: Media, metrics: Sequence[Metric], keep: bool = True) -> None:
        self._media = media
        self._metrics = [metric for metric in metrics if metric.name != "psnr"]
        small = len(media) == 1 or media.format.pixels * len(media) <= _KEPT_PIXELS
        self._kept = list(self._originals()) if small and keep else None

    def _originals(self) -> Iterator[Original]:
        return (Original(frame, self._media.format) for frame in self._media)

    def luma(self) -> Iterator[Plane]:
        return (original.planes[0] for original in self._kept or self._originals())

    def score(
        self, frames: Iterable[Frame], form: Format, clean: bool = False
    ) -> tuple[dict[str, float], list[float]]:
        """The scores of frames in the format `form`, and each frame's luma PSNR.

        With `clean`, only luma's PSNR is measured.
        """
        columns = defaultdict[str, list[float]](list)
        metrics = [] if clean else [(metric, metric.accumulator()) for metric in self._metrics]
        for original, frame in zip(self._kept or self._originals(), frames, strict=True):
            errors, received = original.errors(frame, form, clean)
            for plane, error in errors.items():
                columns[f"psnr_{plane}"].append(psnr_of(error))
                columns[f"mse_{plane}"].append(error)
            if clean and len(self._media) == 1:
                original.clean = received
            for metric, accumulator in metrics:
                if accumulator:
                    accumulator.add(*original.lumas(metric, received))
                else:
                    columns[metric.result_key].append(original.score(metric, received))
        scores = {name: sum(values) / len(values) for name, values in columns.items()}
        scores |= {
            metric.result_key: accumulator.mean() for metric, accumulator in metrics if accumulator
        }
        luma = scores["psnr_y"]
        colour = "psnr_u" in scores
        scores["psnr_yuv"] = (
            weighted_yuv(luma, scores["psnr_u"], scores["psnr_v"]) if colour else luma
        )
        scores.setdefault("psnr_rgb", luma)
        scores["frames_exact"] = sum(psnr >= EXACT_DB for psnr in columns["psnr_y"])
        if len(by_frame := columns["psnr_y"]) > 1:
            scores["psnr_y_p5"] = float(np.percentile(by_frame, LOW_PERCENTILE))
            scores["psnr_y_worst"] = min(by_frame)
        return scores, by_frame


def _chroma(frame: Frame, form: Format, source: Format) -> Sequence[Plane]:
    """Return Cb and Cr at the source's sampling, upsampled as for display where necessary."""
    shape = source.shapes[1]
    if form.chroma == "mono":
        return [np.full(shape, _NO_COLOUR, np.uint8)] * 2
    if form.shapes[1][0] >= shape[0] and form.shapes[1][1] >= shape[1]:
        return resample(frame, form, source)[1:]
    return [enlarge(plane, shape) for plane in frame[1:]]


def has_colour(media: Media) -> bool:
    return any((plane != _NO_COLOUR).any() for frame in media for plane in frame[1:])
