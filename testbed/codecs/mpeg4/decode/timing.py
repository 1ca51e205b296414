"""Keeping frames in step, where damage has taken whole frames or made false ones."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise

from testbed.codecs.mpeg4.decode.frames import ParsedFrame
from testbed.codecs.mpeg4.decode.reader import Found
from testbed.codecs.mpeg4.layer import Layer

_STEADY_SHARE = 0.75
_JITTER = 0.2
"""Of a step: a clock may not count frames exactly, as with 33, 33 and 34 ms."""
_MOST_MISSING = 60


class Clock:
    """Tells from the frames' times how many are missing. An encoder may leave frames out, so a gap
    in time counts only where the rate is fixed, or bits are missing too."""

    def __init__(self, layer: Layer) -> None:
        self._resolution, self._fixed_step = layer.resolution, layer.fixed_step
        self._steps = Counter[int]()
        self.step, self.steady = layer.fixed_step, True
        """The usual ticks from one frame to the next, or 0; and whether most frames keep it."""
        self._due: int | None = None
        """The tick of the next frame."""
        self._sure = False
        """Whether that rests on more than one frame's word."""

    def learn(self, ticks: Iterable[int | None]) -> None:
        self._steps.update(
            (later - earlier) % self._resolution
            for earlier, later in pairwise(ticks)
            if earlier is not None and later is not None
        )
        if not self._fixed_step and self._steps:
            self.step = self._steps.most_common(1)[0][0] or self._resolution
            near = sum(count for step, count in self._steps.items() if self._frames_in(step) == 1)
            self.steady = near >= _STEADY_SHARE * self._steps.total()

    def _frames_in(self, ticks: int) -> int | None:
        frames = ((ticks + _JITTER * self.step) % self._resolution) / (self.step or 1)
        return int(frames) if self.step and frames % 1 <= 2 * _JITTER else None

    def missing_before(self, found: Found, following: Found | None, damaged: bool) -> int:
        """Takes the frames in turn. A time may be wrong, so the next one must bear it out."""
        missing, due, tick = 0, self._due, found.tick
        if self.step and tick is not None and due is not None and tick == due % self._resolution:
            self._sure, self._due = True, tick + self.step
            return 0
        later = following.tick if following else None
        confirmed = tick is not None and later is not None and self._frames_in(later - tick) == 1
        if due is None:
            self._sure = confirmed or tick == 0
        elif tick is not None:
            late = self._frames_in(tick - due)
            expected = self._sure and confirmed and (self._fixed_step or (damaged and self.steady))
            # Times count within a second, so a frame that is a little early also seems very late.
            expected = expected and 2 * (late or 0) * self.step < self._resolution
            if late is not None and late <= _MOST_MISSING and (found.gap or expected):
                missing = late
            elif late != 0 and not confirmed and self.steady:
                tick = None
            self._sure |= confirmed or late == 0
        if (tick := due if tick is None else tick) is not None:
            self._due = tick + self.step
        return missing

    def pass_over(self, frames: int) -> None:
        if self._due is not None:
            self._due += frames * self.step


def in_step(
    found: Iterable[Found],
    clock: Clock,
    lost: Callable[[], ParsedFrame],
    damaged: Callable[[], bool],
) -> Iterator[ParsedFrame]:
    """With a `lost` frame for each that the times show to be missing."""
    for own, following in pairwise(chain(found, [None])):
        assert own
        yield from (lost() for _ in range(clock.missing_before(own, following, damaged())))
        yield own.frame


def exactly(
    count: int, found: list[Found], last_gap: int, clock: Clock, lost: Callable[[], ParsedFrame]
) -> Iterator[ParsedFrame]:
    """So many frames, which the stream's header promised. The least sure give way."""
    surest = sorted(range(len(found)), key=lambda index: -found[index].weight)[:count]
    found = [found[index] for index in sorted(surest)]
    clock.learn(each.tick for each in found)
    spare, missing = count - len(found), []
    for own, following in pairwise([*found, None]):
        assert own
        missing.append(min(clock.missing_before(own, following, spare > 0), spare))
        spare -= missing[-1]
    # Those that the times do not place go where most bits are unaccounted for.
    gaps = [*(0 if n else each.gap for each, n in zip(found, missing, strict=True)), last_gap]
    widest = max(reversed(range(len(gaps))), key=gaps.__getitem__)
    missing.append(0)
    missing[widest] += spare
    clock.pass_over(missing[-1])
    for each, before in zip([*found, None], missing, strict=True):
        yield from (lost() for _ in range(before))
        yield from [each.frame] if each else []
