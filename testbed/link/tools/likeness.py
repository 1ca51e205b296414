"""How much each received frame looks like each of the reference, judged on small copies."""

from collections.abc import Iterator
from itertools import islice
from math import ceil, sqrt

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.pictures.colour import changes_matrix, in_colours_of
from testbed.core.pictures.frames import Format
from testbed.core.pictures.media import Media

_SAMPLES_IN_CLIP, _SAMPLES_IN_FRAME = 1 << 24, (1 << 10, 1 << 15)
_NOISE_FLOOR = 0.1
"""The squared error of rounding, below which no match is better."""


class Likeness:
    """Compares the frames of two clips, reading each clip once and only as far as needed."""

    def __init__(self, reference: Media, received: Media) -> None:
        samples = np.clip(
            _SAMPLES_IN_CLIP // max(len(reference), len(received)), *_SAMPLES_IN_FRAME
        )
        form = reference.format
        self._step = min(ceil(sqrt(form.pixels / samples)), form.width, form.height)
        self._unread = [_reduced(media, self._step, form) for media in (received, reference)]
        self._read: list[list[np.ndarray]] = [[], []]

    def errors_db(self, received: Ints, reference: Ints) -> Floats:
        """Return the MSE in dB of each received frame (row) against each reference frame."""
        theirs, ours = self._frames(0, received), self._frames(1, reference)
        # Whole numbers, so the sums are exact in any order.
        errors = theirs @ (-2 * ours.T)
        errors += (ours**2).sum(axis=1)
        errors += (theirs**2).sum(axis=1)[:, None]
        return np.asarray(10 * np.log10(errors / (ours.shape[1] * self._step**4) + _NOISE_FLOOR))

    def _frames(self, clip: int, numbers: Ints) -> Floats:
        read = self._read[clip]
        read += islice(self._unread[clip], max(int(numbers.max()) + 1 - len(read), 0))
        return np.array([read[number] for number in numbers], float)


def _reduced(media: Media, step: int, form: Format) -> Iterator[np.ndarray]:
    """The sums of luma over squares of `step` pixels a side."""
    for frame in media:
        needed = frame if changes_matrix(media.format, form) else frame[:1]
        luma = in_colours_of(form, needed, media.format)[0]
        rows, columns = (side // step for side in luma.shape)
        strips = luma[: rows * step, : columns * step].reshape(rows, step, -1).sum(1, np.int32)
        yield strips.reshape(rows, columns, step).sum(2, np.int32).ravel()
