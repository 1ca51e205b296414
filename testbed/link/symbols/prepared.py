"""A source of symbols in the chain. Each trial draws a block, so each trial encodes."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from testbed.core.arrays import Bits, Ints
from testbed.core.bits.code import Code
from testbed.core.bits.stream import Stream, Units
from testbed.core.bits.symbol_source import SymbolSource
from testbed.core.bits.trellis import require_size
from testbed.core.bounds import MAX_TRIALS, whole
from testbed.core.errors import InputError
from testbed.core.stages import Carrier, Channel
from testbed.entropy.lab import design_code
from testbed.link.chain import Chain, transmit
from testbed.link.fit import check_fit_for_symbols
from testbed.link.ledger import BitLedger
from testbed.link.noise import Noise
from testbed.link.picture_source import Progress
from testbed.link.result import Trial
from testbed.link.roles import Sent
from testbed.link.stages import Stages
from testbed.link.symbols.limits import bpsk_snr, lowest_snr
from testbed.link.symbols.receiver import SymbolReceiver
from testbed.link.symbols.result import SymbolResult

MOST_BITS = 1 << 24

_MOST_ROUNDS = 8
_NO_FRAMES = np.empty(0)


class PreparedSymbols:
    """A link whose code has been designed for a source of symbols."""

    def __init__(self, stages: Stages, source: SymbolSource, code: Code | None = None) -> None:
        """Pass `code` if it has already been designed."""
        self._named, self.media = stages, source
        self.code = code = code or design_code(source.probabilities, stages.code)
        check_fit_for_symbols(stages, code)
        mean_bits = math.ceil(source.symbols * code.average_length)
        if mean_bits > MOST_BITS:
            raise InputError(
                f"A block of {source.symbols:,} symbols takes {mean_bits:,} bits in this code, and "
                f"the limit is {MOST_BITS:,}. Send fewer symbols in each of more trials."
            )
        if stages.decoder.searches:
            require_size(code.trellis, mean_bits)
        self._stages, self._typical, self.rate = self._settled(np.zeros(mean_bits, np.uint8))
        self.receiver = SymbolReceiver(code, stages.decoder)

    def _settled(self, typical: Bits) -> tuple[Stages, Sent, float]:
        """Convert `ebn0`, which is per bit of entropy, to one SNR for all trials.

        The rate is that of a block of mean length, in bits of entropy per channel bit.
        """
        named, code = self._named.channel, self.code
        rate = code.entropy / code.average_length
        if not rate and named.at_code_rate(1.0) is not named:
            raise InputError("ebn0 is for each bit of entropy, and this source has none. Give snr.")
        for _ in range(_MOST_ROUNDS):
            stages = replace(self._named, channel=named.at_code_rate(rate))
            sent = transmit(stages, partial(self._stream, typical))
            inner = len(typical) / sent.transmission.channel_bits
            designed, rate = rate, inner * code.entropy / code.average_length
            if rate == designed or stages.channel is named:
                break
        return replace(stages, channel=named.at_code_rate(rate)), sent, rate

    def _stream(self, bits: Bits, channel: Channel) -> Stream:
        units = Units(np.packbits(bits), np.array([[len(bits)]]), ("symbols",))
        return Stream(b"", [units], "plain", self.media.symbols)

    @property
    def channel_met(self) -> Channel:
        return self._stages.channel

    @property
    def noisy(self) -> bool:
        return self._on_air(self._typical).noisy

    def _on_air(self, sent: Sent) -> Channel:
        return sent.transmission.ideal.channel if sent.transmission.ideal else self.channel_met

    @property
    def notes(self) -> list[str]:
        return [*self._named.remarks_on_symbols(self.media), *self._remarks]

    @property
    def _remarks(self) -> list[str]:
        return list(self._typical.transmission.remarks)

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What is known without a trial. The last four need BPSK over `awgn`."""
        code, snr = self.code, bpsk_snr(self.channel_met) if self.rate else None
        ebn0 = limit = bound = distance = None
        if snr is not None:
            ebn0, limit = snr - 10 * math.log10(self.rate), lowest_snr(self.rate)
            limit = None if limit is None else limit - 10 * math.log10(self.rate)
        with suppress(InputError):  # the code is too large
            distance = code.free_distance
            names = self._named.protection.name, self._named.decoder.name
            if snr is not None and names == ("none", "map"):
                bound = code.spectrum().union_bound(snr)
        return {
            "entropy": code.entropy,
            "average_length": code.average_length,
            "free_distance": distance,
            "rate": self.rate,
            "snr": snr,
            "ebn0": ebn0,
            "ebn0_limit": limit,
            "ser_union_bound": bound,
        }

    def sent(self, number: int, seed: int) -> tuple[Ints, Sent, Carrier]:
        """Return a trial's symbols, their encoded and protected form, and its noisy channel."""
        block = self.media.block(number, seed)
        sent = transmit(self._stages, partial(self._stream, self.code.to_bits(block)))
        channels = self._named.channel, self._on_air(sent)
        noise = Noise(self.media, *channels, sent.stream, sent.transmission)
        return block, sent, noise.carrier(number, seed)

    def trial(self, number: int, seed: int = 0, audit: bool = False) -> Trial:
        """One block. With `audit`, its `counts` say what the channel and the protection did."""
        block, sent, carrier = self.sent(number, seed)
        chain = Chain(sent, self.receiver, partial(_score, number, block, sent))
        if not audit:
            return chain.trial(carrier)
        ledger = BitLedger(sent.stream, sent.transmission)
        return replace(chain.trial(carrier, ledger), counts=dict(ledger.counts))

    def run(
        self,
        trials: int,
        seed: int = 0,
        progress: Progress | None = None,
        errors: int | None = None,
    ) -> SymbolResult:
        """Run trials 0 to `trials - 1`, or stop once `errors` blocks have been wrong."""
        trials = whole("trials", trials, 1, MAX_TRIALS)
        enough = trials if errors is None else whole("errors", errors, 1, MAX_TRIALS)

        def each() -> Iterator[Trial]:
            wrong = 0
            for number in range(trials):
                yield (trial := self.trial(number, seed))
                if (wrong := wrong + (trial.scores["ser"] > 0)) == enough:
                    return
                if progress:
                    progress(number + 1, trials)

        rest = self.noisy, self.facts, tuple(self.notes)
        return SymbolResult.of_trials(self.media.symbols, each(), *rest)


def _score(number: int, block: Ints, sent: Sent, outputs: Iterable[Ints]) -> Trial:
    (decoded,) = outputs
    scores = {
        "ser": symbol_errors(block, decoded) / len(block),
        "bits": sent.transmission.bits(sent.stream),
        "header_bits": sent.transmission.header_bits(sent.stream),
    }
    return Trial(number, scores, _NO_FRAMES, _NO_FRAMES)


def symbol_errors(sent: Ints, decoded: Ints) -> int:
    """Return the Levenshtein distance between two blocks.

    The hint makes RapidFuzz widen a band until the result is exact, so the work grows with the
    number of errors and not with the square of the block's length.
    """
    one, other = (each.astype("<u2").tobytes().decode("utf-16-le") for each in (sent, decoded))
    return Levenshtein.distance(one, other, score_hint=max(len(sent) // 256, 31))
