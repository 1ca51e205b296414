"""Counting the damage at each level of the chain. What was sent is used only for counting."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator

import numpy as np

from testbed.core.arrays import ERASED, Bits, Bytes, Floats, Ints, Plane, Soft
from testbed.core.bits.damage_model import PARTS, named_parts
from testbed.core.bits.stream import Packets, ReceivedUnits, Stream
from testbed.core.kernels.jit import lean_kernel
from testbed.core.pictures.block_errors import block_errors
from testbed.core.pictures.picture import BLOCK, LOST, CodedFrame, Picture
from testbed.core.stages import Audit, Transmission
from testbed.link.roles import Watcher

_PART_LOST, _ALL_LOST = 128, 255


def _all_damage(picture: Picture) -> Bytes:
    """Return luma's damage flags, including those of blocks that the codec itself rebuilt."""
    return picture.damage[0] if picture.rebuilt is None else picture.damage[0] | picture.rebuilt


def damaged_share(picture: Picture) -> float:
    flags = _all_damage(picture)
    return float(np.count_nonzero(flags) / flags.size)


def damage_map(picture: Picture) -> Plane:
    flags = _all_damage(picture)
    shades = np.where(flags & LOST == LOST, _ALL_LOST, np.where(flags, _PART_LOST, 0))
    return shades.astype(np.uint8).repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)


class BitLedger(Watcher):
    """Counts what the channel and the protection do to the bits of one trial."""

    def __init__(self, stream: Stream, transmission: Transmission) -> None:
        self._stream, self._transmission = stream, transmission
        self.counts: Counter[str] = Counter()

    def note_channel(self, packets: Packets, soft: Soft) -> None:
        starts, lengths = packets.bounds[:-1], np.diff(packets.bounds)
        errors, erasures, lost = _compare(packets.bits, lengths, soft, starts, lengths)
        self.counts.update(channel_errors=errors, channel_erasures=erasures, packets_lost=lost)

    def note_recovery(self, group: int, received: ReceivedUnits) -> None:
        units = self._stream.groups[group]
        lengths = received.lengths.ravel()
        split = self._stream.layout == "segments" or lengths.size > 1
        if split:
            lengths = np.where(lengths == units.lengths.ravel(), lengths, -1)
            self.counts.update(
                segments_lost=int((lengths < 0).reshape(units.lengths.shape).any(1).sum())
            )
        # A marked stream that is sent in one layer arrives as one unit.
        sizes = units.lengths.ravel() if split else units.lengths.sum(keepdims=True).ravel()
        errors, erasures, _ = _compare(
            units.bits, sizes, received.soft, received.starts.ravel(), lengths
        )
        self.counts.update(residual_errors=errors, residual_erasures=erasures)
        self.counts.update(received.counts)
        if self._transmission.audit:
            self.counts.update(self._transmission.audit(group, received))


class Ledger(BitLedger):
    """Counts the damage at every level of one trial, without changing the trial."""

    def __init__(
        self,
        stream: Stream,
        transmission: Transmission,
        audit: Audit | None = None,
        references: Iterable[tuple[Plane, Floats]] = (),
    ) -> None:
        """`references` gives each frame's original luma and its blocks' clean-channel errors."""
        super().__init__(stream, transmission)
        self._audit, self._references = audit, iter(references)
        self._causes: deque[Bytes] = deque()
        self._errors = np.zeros(len(PARTS))

    def watch_decoded(self, decoded: Iterator[CodedFrame]) -> Iterator[CodedFrame]:
        for number, frame in enumerate(decoded):
            if self._audit:
                counts, causes = self._audit(number, frame)
                self.counts.update(counts)
                self._causes.append(causes)
            yield frame

    def mse_parts(self) -> dict[str, float]:
        """Return luma's MSE by cause, or nothing if the codec has no auditor."""
        return (
            named_parts(self._errors / self._stream.pixels, self._stream.frames)
            if self._audit
            else {}
        )

    def watch_outputs(self, outputs: Iterator[Picture]) -> Iterator[Picture]:
        for picture in outputs:
            if self._audit:
                original, clean = next(self._references)
                excess = block_errors((original,), picture) - clean
                self._errors += np.bincount(
                    self._causes.popleft().ravel(), excess.ravel(), len(PARTS)
                )
                self._errors[0] += clean.sum()
            for flags in picture.damage:
                self.counts.update(blocks=flags.size, blocks_concealed=int(np.count_nonzero(flags)))
            if picture.rebuilt is not None:
                self.counts["blocks_rebuilt"] += int(np.count_nonzero(picture.rebuilt))
            yield picture


class SteeredLedger(Ledger):
    """A ledger that compares no units, since feedback may have re-encoded the frames."""

    def note_recovery(self, group: int, received: ReceivedUnits) -> None:
        self.counts.update(received.counts)


@lean_kernel
def _compare(
    bits: Bits, sent_lengths: Ints, soft: Soft, starts: Ints, lengths: Ints
) -> tuple[int, int, int]:
    """Wrong bits and erased bits in the pieces that arrived, and the pieces wholly erased."""
    errors, erasures, lost, at = 0, 0, 0, 0
    for piece in range(len(lengths)):
        size = max(0, min(lengths[piece], sent_lengths[piece]))
        sent, got = bits[at : at + size], soft[starts[piece] : starts[piece] + size]
        wrong, erased = np.int32(0), np.int32(0)
        for bit in range(size):
            erased = np.int32(erased + (got[bit] == ERASED))
            wrong = np.int32(wrong + (((got[bit] < 0) != (sent[bit] != 0)) & (got[bit] != ERASED)))
        errors, erasures, lost = errors + wrong, erasures + erased, lost + (0 < size == erased)  # type: ignore[assignment]
        at += sent_lengths[piece]
    return errors, erasures, lost
