"""Designing and analysing codes for any list of probabilities."""

from collections.abc import Sequence
from dataclasses import asdict
from numbers import Real
from typing import Any

import numpy as np

from testbed.core.bits.code import Code
from testbed.core.bits.probabilities import by_rank
from testbed.core.bits.sources import Weights, probabilities_of
from testbed.core.components.registry import Spec, build, component_class, split
from testbed.core.components.spec import format_spec
from testbed.core.errors import InputError, excerpt
from testbed.core.stages import Channel, Construction, ErrorChain
from testbed.entropy import episodes
from testbed.entropy.error_model import ModelFigures, error_figures
from testbed.entropy.properties import Codewords, checked
from testbed.entropy.simulation import Simulation, simulate
from testbed.entropy.states import StateChance, state_chances

PARTITION_BITS = 256
_MOST_STEPS = 30_000_000


def design_code(probabilities: Weights, code: Spec = "rvlc") -> Code:
    """Make an entropy code, with a codeword for each probability in the order given.

    Args:
        probabilities: The symbols' probabilities or counts, which may include zeros. "english" or
            the path of a CSV file serves too.
        code: How the code is made, such as "huffman". `testbed list code` shows every way.

    >>> design_code([1, 6, 3], "huffman").words
    ('11', '0', '10')
    """
    construction, shares = build(Construction, code), probabilities_of(probabilities)
    if construction.needs_picture:
        raise InputError(
            f"The code '{construction.name}' is designed for a picture and a channel, not for "
            "probabilities alone. Give a picture as the source, or use it in a link."
        )
    ranks = by_rank(shares)
    # Constructions take positive probabilities; this one is too small to sway a choice.
    least = min(1e-18, *(share for share in shares if share))
    designed = construction.design([shares[index] or least for index in ranks])
    if len(designed.words) < len(shares):
        raise InputError(
            f"The code '{construction}' has {len(designed.words)} words, but the source has "
            f"{len(shares)} symbols."
        )
    words = dict(zip(ranks, designed.words, strict=True))
    return Code(tuple(words[index] for index in range(len(shares))), designed.optimal, shares)


def analyze_code(
    words: Codewords,
    probabilities: Weights | None = None,
    channel: Spec | None = None,
    *,
    backward: bool = False,
) -> ModelFigures:
    """Calculate exactly how soon a decoder detects a bit error, or gets back in step.

    Args:
        words: The codewords, such as ["0", "11", "101"], or a `Code`.
        probabilities: Each word's probability or count. A `Code` may bring its own.
        channel: The channel, such as "bsc:ber=0.01". Without it, exactly one bit is wrong.
        backward: Whether the decoder reads from the last bit to the first.

    >>> words, shares = ["00", "010", "011", "110", "111"], [0.33, 0.30, 0.18, 0.10, 0.09]
    >>> round(analyze_code(words, shares, "bsc:ber=0.01").l_detect, 6)
    2.464727
    """
    return error_figures(*_as_read(words, probabilities, channel, backward))


def blind_share(
    words: Sequence[str], probabilities: Sequence[float], bits: float = PARTITION_BITS
) -> float | None:
    """Return the mean share of a partition of `bits` bits that one wrong bit puts in doubt.

    It runs from where the backward pass stops to where the forward one does. The result is None if
    the code is too large.

    >>> round(blind_share(["0", "1"], [0.5, 0.5]), 3)
    1.0
    """
    code, shares = checked(words, probabilities)
    if not isinstance(bits, Real) or not 1 <= bits <= 1e9:
        raise InputError(f"A partition has 1 to 1e9 bits, not {excerpt(bits)}.")
    if len(words) * sum(map(len, words)) > _MOST_STEPS:
        return None
    chances, syntax = np.array(shares), episodes.Syntax.counting(len(words))
    word_bits = float(chances @ [*map(len, words)])

    def detection(backwards: bool) -> episodes.Detection:
        endings = episodes.episodes(code.words, chances, syntax, backwards)
        # With no syntax to say which are harmless, every error that goes unnoticed counts.
        return episodes.Detection.of(endings, word_bits, word_bits)._replace(benign=0.0)

    return episodes.blind_share(
        detection(False), detection(True) if code.reversible else None, bits
    )


def model_facts(code: Code, probabilities: Sequence[float], channel: Spec | None) -> dict[str, Any]:
    """All that the model says of a code, by the keys of `testbed code analyze --json`."""

    def figures(backward: bool) -> dict[str, Any]:
        return asdict(analyze_code(code.words, probabilities, channel, backward=backward))

    met = channel_met(code.words, probabilities, channel)
    under_ebn0 = met is not None and met != build(Channel, channel or "clean")
    return {
        **({"channel_met": str(met), "ber": met.bit_error_rate} if met and under_ebn0 else {}),
        "blind_share": blind_share(code.words, probabilities),
        **figures(False),
        "backward": figures(True) if code.reversible else None,
    }


def simulate_code(
    words: Codewords,
    probabilities: Weights | None = None,
    channel: Spec | None = None,
    *,
    backward: bool = False,
    episodes: int = 100_000,
    seed: int = 0,
) -> Simulation:
    """Measure the figures of `analyze_code` on random episodes, as a check on them.

    An episode runs from a bit error until the decoder detects it or is back in step. `episodes` is
    their number, and `seed` seeds them. The other arguments are those of `analyze_code`. The result
    has `figures`, and the `half_widths` of their 95 % intervals.
    """
    return simulate(*_as_read(words, probabilities, channel, backward), episodes, seed)


def tree_states(code: Code, channel: Spec | None) -> list[StateChance]:
    """Where one damaged word leaves a decoder that reads forwards."""
    return state_chances(*_as_read(code, None, channel, backward=False))


def swept_channel(channel: str | None) -> str:
    """The channel without its `ber`, or the BSC if it has no such key."""
    name, keys = split(Channel.kind, channel or "bsc")
    if "ber" not in component_class(Channel.kind, name).model_fields:
        return "bsc"
    return format_spec(name, {key: value for key, value in keys.items() if key != "ber"})


def ber_curve(
    words: Sequence[str], probabilities: Sequence[float], channel: str, backward: bool = False
) -> list[tuple[float, ModelFigures]]:
    """The model from BER 1e-5 to 0.1, leaving out rates that the channel's other keys forbid."""
    name, keys = split(Channel.kind, channel)
    curve = []
    for ber in (10 ** (step / 3) for step in range(-15, -2)):
        try:
            swept = build(Channel, {**keys, "name": name, "ber": ber})
        except InputError:
            continue
        curve.append((ber, analyze_code(words, probabilities, swept, backward=backward)))
    return curve


def error_chain(channel: Spec | None) -> ErrorChain | None:
    """A channel's errors, or None for the single-error limit, which a BER of 0 stands for too."""
    if channel is None:
        return None
    built = build(Channel, channel)
    chain = built.error_chain()
    if chain is None:
        raise InputError(
            f"The error model needs bit errors that form a Markov chain, as those of 'bsc' and "
            f"'burst' do; those of '{built}' do not."
        )
    return None if len(chain.error_rates) == 1 and chain.error_rates[0] == 0 else chain


def channel_met(words: Codewords, weights: Weights | None, channel: Spec | None) -> Channel | None:
    """Return the channel with any `ebn0` converted to the SNR of this code's bits.

    `ebn0` is the energy for each bit of the source's entropy. A longer code spreads that energy
    over more bits, and so meets more errors.
    """
    if channel is None:
        return None
    code, _ = checked(words, weights)
    rate = code.entropy / code.average_length
    named = build(Channel, channel)
    if rate == 0 and named.at_code_rate(1.0) is not named:
        raise InputError("ebn0 is for each bit of entropy, and this source has none. Give snr.")
    return named.at_code_rate(rate)


def _as_read(
    words: Codewords, weights: Weights | None, channel: Spec | None, backward: bool
) -> tuple[Sequence[str], Sequence[float], ErrorChain | None]:
    """The words in the direction of reading, their probabilities, and the errors they meet."""
    code, probabilities = checked(words, weights)
    if backward and (clash := code.suffix_clash()):
        raise InputError(f"The code cannot be read backwards: {clash[1]} ends in {clash[0]}.")
    errors = error_chain(channel_met(code, None, channel))
    return [word[::-1] if backward else word for word in code.words], probabilities, errors
