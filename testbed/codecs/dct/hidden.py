"""Hidden data: each luma block of an intra frame carries a summary of a partner block.

The summary is the top bits of the means of the partner's four 4×4 quarters. Each scheme works on
an array of hosts, shape (…, coefficients), and of guest bits, shape (…, bits).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from testbed.codecs.blocks.transform import Levels
from testbed.core.arrays import Bytes, Floats, Ints, Plane
from testbed.core.errors import InputError
from testbed.core.pictures.picture import LOST, LOST_AC, LOST_DC

PAPER_DEPTH = 4
"""The bits of each mean that the paper settles on."""
_LARGEST_LEVEL = (1 << 15) - 1


def _embed_odd_even(hosts: Ints, bits: Ints) -> Ints:
    return np.where(hosts % 2 == bits, hosts, np.where(hosts > 0, hosts - 1, hosts + 1))


def _extract_odd_even(hosts: Ints) -> tuple[Ints, Ints]:
    return hosts, hosts % 2


def _embed_1c1b(hosts: Ints, bits: Ints) -> Ints:
    return 2 * hosts + bits


def _extract_1c1b(hosts: Ints) -> tuple[Ints, Ints]:
    return hosts >> 1, hosts & 1


def _pair(mean: Ints, difference: Ints) -> Ints:
    return np.concatenate([mean + ((difference + 1) >> 1), mean - (difference >> 1)], axis=-1)


def _embed_2c1b(hosts: Ints, bits: Ints) -> Ints:
    first, second = hosts[..., :1], hosts[..., 1:]
    return _pair((first + second) >> 1, 2 * (first - second) + bits)


def _extract_2c1b(hosts: Ints) -> tuple[Ints, Ints]:
    first, second = hosts[..., :1], hosts[..., 1:]
    return _pair((first + second) >> 1, (first - second) >> 1), (first - second) & 1


def _embed_3c2b(hosts: Ints, bits: Ints) -> Ints:
    left, centre, right = np.moveaxis(hosts, -1, 0)
    near, far = abs(left) - abs(centre), abs(right) - abs(centre)
    first = 8 * abs(near) + 4 * (left >= 0) + 2 * (right >= 0) + (near >= 0)
    second = 8 * abs(far) + 4 * (far >= 0) + 2 * bits[..., 0] + bits[..., 1]
    return np.stack([centre - first, centre, centre - second], axis=-1)


def _extract_3c2b(hosts: Ints) -> tuple[Ints, Ints]:
    def signed(magnitude: Ints, positive: Ints) -> Ints:
        return np.where(positive, magnitude, -magnitude)

    centre = hosts[..., 1]
    first, second = centre - hosts[..., 0], centre - hosts[..., 2]
    left = signed(abs(centre) + signed(first >> 3, first & 1), first & 4)
    right = signed(abs(centre) + signed(second >> 3, second & 4), first & 2)
    return np.stack([left, centre, right], axis=-1), np.stack([second >> 1 & 1, second & 1], -1)


class Scheme(NamedTuple):
    coefficients: int
    bits: int
    embed: Callable[[Ints, Ints], Ints]
    extract: Callable[[Ints], tuple[Ints, Ints]]


SCHEMES = {
    "odd-even": Scheme(1, 1, _embed_odd_even, _extract_odd_even),
    "2c1b": Scheme(2, 1, _embed_2c1b, _extract_2c1b),
    "3c2b": Scheme(3, 2, _embed_3c2b, _extract_3c2b),
    "1c1b": Scheme(1, 1, _embed_1c1b, _extract_1c1b),
}


@dataclass(frozen=True)
class Embedding:
    scheme: str
    first: int
    """The zigzag position of the first host coefficient."""
    depth: int = PAPER_DEPTH
    """The top bits of each mean that are hidden."""
    median: bool = True
    bilinear: bool = True
    intensity: bool = True

    def __post_init__(self) -> None:
        if self._hosts.stop > 64:
            needed = self._hosts.stop - self.first
            remedy = f"{64 - needed} or less" if needed < 64 else "a smaller embed_bits"
            raise InputError(
                f"embed={self.scheme} needs {needed} coefficients for its {4 * self.depth} bits, "
                f"but embed_from={self.first} leaves {64 - self.first}. Use {remedy}."
            )

    @property
    def number(self) -> int:
        """The number in the header that encodes the scheme and its switches."""
        off = (not self.median) + 2 * (not self.bilinear) + 4 * (not self.intensity)
        switches = off + 8 * ((self.depth - PAPER_DEPTH) % 8)
        return list(SCHEMES).index(self.scheme) + len(SCHEMES) * switches

    @classmethod
    def from_number(cls, number: int, first: int) -> Self:
        switches, scheme = divmod(number, len(SCHEMES))
        deeper, off = divmod(switches, 8)
        depth = (PAPER_DEPTH + deeper - 1) % 8 + 1
        return cls(list(SCHEMES)[scheme], first, depth, not off & 1, not off & 2, not off & 4)

    @property
    def _hosts(self) -> slice:
        scheme = SCHEMES[self.scheme]
        return slice(self.first, self.first + 4 * self.depth // scheme.bits * scheme.coefficients)

    @property
    def _places(self) -> Ints:
        """The positions of a mean's hidden bits, highest first."""
        return np.arange(self.depth)[::-1]

    def _grouped(self, luma: Levels) -> Ints:
        hosts = luma[:, self._hosts].astype(np.int64)
        return hosts.reshape(len(luma), -1, SCHEMES[self.scheme].coefficients)

    def hide(self, luma: Levels, plane: Plane, carriers: Ints) -> None:
        """Put the summary of each block of `plane` in the levels of its carrier."""
        rows, columns = plane.shape[0] // 8, plane.shape[1] // 8
        sums = plane.reshape(rows, 2, 4, columns, 2, 4).sum(axis=(2, 5), dtype=np.int64)
        tops = sums.swapaxes(1, 2).reshape(-1, 4, 1) // 16 >> 8 - self.depth
        bits = np.empty((len(luma), 4 * self.depth), np.int64)
        bits[carriers] = (tops >> self._places & 1).reshape(bits.shape)
        hosts = self._grouped(luma)
        marked = SCHEMES[self.scheme].embed(hosts, bits.reshape(*hosts.shape[:2], -1))
        assert abs(marked).max() <= _LARGEST_LEVEL
        luma[:, self._hosts] = marked.reshape(len(luma), -1)

    def reveal(self, luma: Levels, received: Bytes) -> Ints:
        """Restore the received blocks' levels, and return the four truncated means in each."""
        hosts, bits = SCHEMES[self.scheme].extract(self._grouped(luma))
        luma[:, self._hosts] = hosts.reshape(len(luma), -1) * (received[:, None] > 0)
        return np.asarray(bits.reshape(-1, 4, self.depth) @ (1 << self._places))

    def enlarge(self, tops: Ints) -> Floats:
        """The 8×8 pixels that each summary stands for."""
        step = 256 >> self.depth
        means = tops * step + self.median * ((step - 1) // 2)
        weights = _enlargement(self.bilinear, self.intensity)
        return np.asarray((means[:, None, :] * weights).sum(axis=2).reshape(-1, 8, 8))


@cache
def _enlargement(bilinear: bool, intensity: bool) -> Floats:
    """Return the matrix from quarter means to pixels. Intensity correction restores means."""
    towards_second = np.clip((np.arange(8) - 1.5) / 4, 0, 1) if bilinear else np.arange(8) // 4
    line = np.stack([1.0 - towards_second, towards_second], axis=1)
    enlarge = np.kron(line, line)
    shrink = np.kron(*[np.repeat(np.eye(2), 4, axis=1) / 4] * 2)
    return np.asarray(enlarge - intensity * enlarge @ (shrink @ enlarge - np.eye(4)))


def rebuild(embedding: Embedding, plane: Plane, damage: Bytes, tops: Ints, carriers: Ints) -> Bytes:
    """Repair the damaged blocks whose carrier arrived, clear their flags, and say which they are.

    A block keeps whatever survived of it: the summary gives only the missing mean or detail.
    """
    flags = damage.reshape(-1)
    rebuilt = (flags & LOST > 0) & (flags[carriers] & LOST_AC == 0)
    guess = embedding.enlarge(tops[carriers[rebuilt]])
    blocks = plane.reshape(damage.shape[0], 8, damage.shape[1], 8).swapaxes(1, 2)
    where = rebuilt.reshape(damage.shape)
    kept, lost = blocks[where], flags[rebuilt, None, None]
    guess_mean, kept_mean = (part.mean(axis=(1, 2), keepdims=True) for part in (guess, kept))
    mean = np.where(lost & LOST_DC, guess_mean, kept_mean)
    detail = np.where(lost & LOST_AC, guess - guess_mean, kept - kept_mean)
    blocks[where] = np.clip(np.rint(mean + detail), 0, 255)
    flags[rebuilt] = 0
    return np.asarray(where, np.uint8)
