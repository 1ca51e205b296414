"""The encoder's first pass: frames to symbols."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from testbed.codecs.blocks.motion_search import QUARTER_PIXELS, Search, choose_motion, refresh_cycle
from testbed.codecs.blocks.transform import Levels, analyse, coded_blocks, nonzero_mask
from testbed.codecs.dct import syntax
from testbed.codecs.dct.geometry import Walk
from testbed.codecs.dct.header import Header
from testbed.codecs.dct.render import render
from testbed.codecs.dct.syntax import Partition, Tokens, block_tokens, difference_tokens
from testbed.core.arrays import Bytes, Plane
from testbed.core.kernels import simd
from testbed.core.kernels.jit import lean_kernel
from testbed.core.pictures.distortion import squared_error
from testbed.core.pictures.frames import Format, Frame
from testbed.core.pictures.motion import compensate
from testbed.core.pictures.picture import INTER, Motion, Picture, pad
from testbed.core.pictures.sampling import resample
from testbed.core.stages import Deblocker

_INTER_ROUNDING = 1 / 6
"""The dead zone of H.264's reference encoder."""
_RUN_WORTH = np.array([3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1] + [0] * 52)
"""The score of a level of ±1, by the zeros before it. Blocks that score little are cleared."""
_LEAST_WORTH = 3


@dataclass(frozen=True, eq=False)
class AnalysedFrame:
    tokens: dict[Partition, Tokens]
    unmarked: Tokens | None
    """The luma AC symbols as they were before data was hidden in them."""

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for tokens in self.tokens.values() for array in tokens)


class Analyser:
    """Runs the decoder's loop beside the encoder's, so that both predict from the same pixels."""

    def __init__(
        self, header: Header, source: Format, refresh: int, deblocker: Deblocker, kept: int = 1
    ) -> None:
        self._header, self._source = header, source
        self._geometry = header.geometry
        self._refresh, self._deblocker = refresh, deblocker
        self.references: deque[Picture] = deque(maxlen=max(kept, deblocker.history))
        self._vectors = np.zeros((*self._geometry.cells, 2), np.int16)
        self._predicted_frames = 0
        self.levels: Levels = np.zeros((0, 64), np.int16)
        """The levels of the latest frame."""

    def analyse(self, frames: Iterable[Frame]) -> Iterator[AnalysedFrame]:
        for number, frame in enumerate(frames):
            yield self.analyse_one(frame, number, int(self._header.predicted(number)))

    def analyse_one(self, frame: Frame, number: int, distance: int) -> AnalysedFrame:
        """Analyse a frame that is predicted from `distance` frames back, or is intra if 0."""
        shapes = self._geometry.shapes
        sampled = resample(frame, self._source, self._header.format)
        planes = [pad(plane, *shape) for plane, shape in zip(sampled, shapes, strict=True)]
        return (
            self._predicted(number, planes, distance) if distance else self._intra(number, planes)
        )

    def luma_error(self, original: Plane) -> float:
        """Return the luma squared error of the still that was last analysed."""
        luma = render(self.levels, self._geometry, self._header.quantiser(0), None)[0]
        return squared_error(original, luma[: original.shape[0], : original.shape[1]])

    def _intra(self, number: int, planes: list[Plane]) -> AnalysedFrame:
        header, geometry = self._header, self._geometry
        grey = [np.full_like(plane, 128) for plane in planes]
        levels = self._quantise(number, planes, grey, header.quantiser(number).intra_rounding)
        luma, unmarked = levels[geometry.span(0)], None
        if header.embedding:
            unmarked = block_tokens(levels, geometry.luma, 1)
            header.embedding.hide(luma, planes[0], geometry.carriers)
        tokens = {
            part: difference_tokens(levels[:, 0], None, part.walk(geometry))
            if part.differential
            else block_tokens(levels, part.walk(geometry), part.first)
            for part in header.partitions(number)
        }
        if header.embedding:
            header.embedding.reveal(luma, np.ones(len(luma), np.uint8))
        self._remember(number, levels, None, None)
        return AnalysedFrame(tokens, unmarked)

    def _predicted(self, number: int, planes: list[Plane], distance: int) -> AnalysedFrame:
        geometry, reference = self._geometry, self.references[distance - 1].planes
        step = float(self._header.quantiser(number).luma.sizes[:10].mean())
        cells = geometry.vectors.slots[:, 0].astype(np.int64) >> 1
        search = Search(cells, geometry.vectors.bounds, syntax.MAX_VECTOR, QUARTER_PIXELS)
        refreshed = refresh_cycle(geometry.cells, self._refresh, self._predicted_frames)
        self._predicted_frames += 1
        modes, self._vectors = choose_motion(
            planes[0], reference[0], search, self._vectors, refreshed, step
        )
        motion = Motion(modes, self._vectors, np.zeros(0, np.uint8))
        prediction = compensate(reference, motion)
        levels = self._quantise(number, planes, prediction, _INTER_ROUNDING)
        inter = (modes == INTER).ravel()[geometry.cell_of_block]
        if not inter.all():
            rounding = self._header.quantiser(number).intra_rounding
            levels[~inter] = self._quantise(number, planes, prediction, rounding)[~inter]
        _drop_stray_levels(levels, inter.view(np.uint8))
        coded = coded_blocks(levels)
        motion.coded = geometry.by_plane(coded)[0]
        has_residual = np.bincount(geometry.cell_of_block, coded, modes.size) > 0
        labels = _mode_labels(motion, has_residual, geometry.vectors)
        tokens = {syntax.MOTION: difference_tokens(self._vectors.ravel(), labels, geometry.vectors)}
        for part in self._header.partitions(number)[1:]:
            tokens[part] = block_tokens(levels, part.walk(geometry), part.first)
        self._remember(number, levels, prediction, motion.per_frame(distance))
        return AnalysedFrame(tokens, None)

    def _quantise(
        self, number: int, planes: list[Plane], prediction: list[Plane], rounding: float
    ) -> Levels:
        levels = np.empty((self._geometry.blocks, 64), np.int16)
        for index, (plane, predicted) in enumerate(zip(planes, prediction, strict=True)):
            analysis = self._header.quantiser(number).of_plane(index).analysis
            analyse(plane, predicted, analysis, rounding, levels[self._geometry.span(index)])
        return levels

    def _remember(
        self, number: int, levels: Levels, prediction: list[Plane] | None, motion: Motion | None
    ) -> None:
        self.levels = levels
        if self._header.gop == 1:
            return
        geometry, quantiser = self._geometry, self._header.quantiser(number)
        planes = render(levels, geometry, quantiser, prediction)
        damage = geometry.by_plane(np.zeros(geometry.blocks, np.uint8))
        picture = Picture(planes, damage, qp=quantiser.qp, motion=motion)
        if self._deblocker.in_loop:
            self._deblocker.filter(picture, list(self.references))
        self.references.appendleft(picture)


def _mode_labels(motion: Motion, has_residual: np.ndarray, walk: Walk) -> Bytes:
    """The mode to send for each macroblock, at the slots of its vector."""
    cells = walk.slots[:, 0] >> 1
    vectors = motion.vectors.reshape(-1, 2)[cells]
    before = np.roll(vectors, 1, axis=0)
    before[walk.bounds[:-1]] = 0
    labels = np.full(len(cells), syntax.MOVED, np.uint8)
    labels[cells[(vectors == before).all(axis=1) & ~has_residual[cells]]] = syntax.SKIPPED
    labels[motion.modes.ravel() != INTER] = syntax.REFRESHED
    return np.repeat(labels, 2)


@lean_kernel
def _drop_stray_levels(levels: Levels, predicted: Bytes) -> None:
    """Clear predicted blocks that hold only a few scattered ±1s: they cost more than they give."""
    for block in range(len(levels)):
        remaining, worth, start = nonzero_mask(levels, block), 0, 0
        while remaining and worth < _LEAST_WORTH:
            position = np.int64(trailing_zeros(remaining))
            remaining &= remaining - np.uint64(1)
            worth += (
                _RUN_WORTH[position - start] if abs(levels[block, position]) == 1 else _LEAST_WORTH
            )
            start = position + 1  # type: ignore[assignment]
        if predicted[block] and worth < _LEAST_WORTH:
            simd.store(levels, block * 64, simd.splat(np.int16(0), 64))
