"""Netflix's VMAF, by the libvmaf filter in PyAV's FFmpeg."""

import gc
import json
import tempfile
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

import av
import numpy as np

from testbed.core.arrays import Plane
from testbed.core.errors import InputError
from testbed.core.stages import Accumulator, Metric
from testbed.metrics.planes import check_planes

_SHORTEST_SIDE = 33
"""The shortest side allowed, since libvmaf's wavelet reads outside a smaller picture."""
_PERFECT, _TOLERANCE = 97.43, 0.01
"""The model's score for a still against itself."""


class Vmaf(Metric):
    """Video Multi-method Assessment Fusion (model 0.6.1), from 0 to 100."""

    name = "vmaf"
    higher_is_better = True

    def against(self, reference: Plane) -> Callable[[Plane], float]:
        def score(received: Plane) -> float:
            accumulator = _Accumulator()
            accumulator.add(reference, received)
            return accumulator.mean()

        return score

    def accumulator(self) -> Accumulator:
        """Score a clip as a whole, since a frame's score depends on the motion around it."""
        return _Accumulator()


@cache
def _check_size(rows: int, columns: int) -> None:
    """Refuse a size at which this libvmaf is wrong, as some read past the ends of rows."""
    noise = np.random.default_rng(0).integers(256, size=(rows, columns), dtype=np.uint8)
    probe = _Accumulator(checked=False)
    probe.add(noise, noise)
    if abs((score := probe.mean()) - _PERFECT) > _TOLERANCE:
        raise InputError(
            f"The metric 'vmaf' cannot be trusted at {columns}×{rows}: this build of libvmaf gives "
            f"a perfect picture of that size {score:.2f}, not {_PERFECT}. Crop or pad the pictures "
            "to another width, such as a multiple of 32."
        )


class _Accumulator:
    def __init__(self, checked: bool = True) -> None:
        if "libvmaf" not in av.filter.filters_available:
            raise InputError("The metric 'vmaf' needs libvmaf, which this build of PyAV lacks.")
        self._graph: Any = None
        self._frames, self._checked = 0, checked

    def add(self, reference: Plane, received: Plane) -> None:
        check_planes(reference, received)
        if self._graph is None:
            self._start(*reference.shape)
        for source, plane in zip(self._sources, (received, reference), strict=True):
            # The model looks at luma alone.
            frame = av.VideoFrame.from_ndarray(np.stack([plane] * 3), "yuv444p")
            frame.pts, frame.time_base = self._frames, Fraction(1, 25)
            source.push(frame)
        self._frames += 1
        self._drain()

    def mean(self) -> float:
        while self._sources:
            self._sources.pop().push(None)
        self._drain()
        # libvmaf writes its log when the graph is freed, and its parts refer to each other.
        self._graph = None
        for generation in range(3):
            if not self._log.exists():
                gc.collect(generation)
        with self._folder:
            frames = json.loads(self._log.read_text("utf-8"))["frames"]
        if len(frames) != self._frames:
            raise RuntimeError(f"libvmaf scored {len(frames)} of {self._frames} frames.")
        return fmean(frame["metrics"]["vmaf"] for frame in frames)

    def _start(self, rows: int, columns: int) -> None:
        if min(rows, columns) < _SHORTEST_SIDE:
            raise InputError(
                f"The metric 'vmaf' needs at least {_SHORTEST_SIDE} pixels a side, not "
                f"{columns}×{rows}."
            )
        if self._checked:
            _check_size(rows, columns)
        self._folder = tempfile.TemporaryDirectory(prefix="testbed-")
        self._log = Path(self._folder.name, "vmaf.json")
        self._graph = graph = av.filter.Graph()
        shape: Any = {"width": columns, "height": rows, "format": "yuv444p"}
        self._sources = [graph.add_buffer(**shape, time_base=Fraction(1, 25)) for _ in range(2)]
        scorer = graph.add("libvmaf", log_path=str(self._log), log_fmt="json")
        for number, source in enumerate(self._sources):
            source.link_to(scorer, 0, number)
        scorer.link_to(graph.add("buffersink"))
        graph.configure()

    def _drain(self) -> None:
        try:
            while True:
                self._graph.pull()
        except (av.BlockingIOError, av.EOFError):
            return
