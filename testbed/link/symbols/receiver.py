"""The receiver for a source of symbols."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from testbed.core.arrays import Ints, Soft, hard
from testbed.core.bits.code import Code
from testbed.core.bits.llr import to_llrs
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.stages import Decoder, Recovery
from testbed.core.stages.iteration import SoftDecoder
from testbed.entropy.hard_decoding import HardDecoder
from testbed.link.iteration import Exchange


class SymbolReceiver:
    """Knows the code and its probabilities, and takes the block's length from the allocation."""

    def __init__(self, code: Code, decoder: Decoder) -> None:
        self._code, self._decoder, self._exchange = code, decoder, Exchange(decoder, [[code]])

    def recover(self, recovery: Recovery, group: int, soft: Soft) -> ReceivedUnits:
        return self._exchange.recover(recovery, group, soft)

    def decode(self, arrivals: Iterable[ReceivedUnits]) -> Iterator[Ints]:
        for units in arrivals:
            start, length = units.starts[0, 0], max(units.lengths[0, 0], 0)
            yield self._symbols(units.soft[start : start + length])

    def conceal(self, decoded: Iterable[Ints]) -> Iterator[Ints]:
        """Conceal nothing, since independent symbols cannot be estimated from each other."""
        return iter(decoded)

    @cached_property
    def _hard(self) -> HardDecoder:
        return HardDecoder(self._code)

    def _symbols(self, soft: Soft) -> Ints:
        code, decoder = self._code, self._decoder
        if not soft.any() or (decoder.searches and not code.fills(np.array([len(soft)]))[0]):
            return np.empty(0, np.int64)
        if isinstance(decoder, SoftDecoder):
            return np.asarray(decoder.symbols(code, to_llrs(soft)))
        if decoder.searches:
            return code.viterbi(to_llrs(soft))
        if decoder.reads_backward != "never" and code.reversible:
            return self._hard.two_way(hard(soft))
        symbols = self._hard.forward(hard(soft)).symbols
        noticed = (symbols < 0).any() or not soft.all()
        return symbols[:0] if noticed and decoder.rule == "discard" else symbols[symbols >= 0]
