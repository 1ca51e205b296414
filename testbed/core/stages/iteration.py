"""What the stages must do to exchange soft values. Every LLR is ln(P(0) / P(1)), in nats."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias, runtime_checkable

from pydantic import Field

from testbed.core.arrays import Floats, Ints, Soft
from testbed.core.bits.code import Code
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.stages.entropy import Decoder

MOST_ITERATIONS = 1000


class SoftUnits(NamedTuple):
    """What one run of a protection's decoder gives."""

    units: ReceivedUnits
    llrs: Floats
    """`units.soft` before rounding: all that is known of each bit, but for its own prior."""
    final: bool = False
    """Whether all its checks hold, so that no prior could add anything."""


InnerDecoder: TypeAlias = Callable[[Floats], SoftUnits]
"""Decodes one group again, given a prior LLR for each bit of `units.soft`, or none at first."""


@runtime_checkable
class SoftRecovery(Protocol):
    """The receiver's half of a protection that `takes_prior`."""

    def inner_decoder(self, group: int, soft: Soft) -> InnerDecoder: ...


UnitCodes: TypeAlias = Sequence[Sequence[Code | None]]
"""By group and column, the code whose whole words fill a unit. None stands for raw bits."""


@runtime_checkable
class Iterates(Protocol):
    """A codec whose units a `SoftDecoder` can work on."""

    def unit_codes(self, header: bytes) -> UnitCodes: ...


class SoftDecoder(Decoder):
    """The base class of decoders that exchange soft values with the protection's decoder.

    A plugin overrides `extrinsic`, `symbols` or both. Each is given a `Code` that has its
    probabilities, and a log-likelihood ratio (LLR) for each bit of one block of whole words. An LLR
    is ln(P(0) / P(1)), in nats.
    """

    searches: ClassVar[bool] = True

    iterations: int = Field(
        10,
        ge=1,
        le=MOST_ITERATIONS,
        description="the most runs of the protection's decoder; it stops once the bits settle",
    )

    @property
    def rule(self) -> str:
        return "picture"

    def extrinsic(self, code: Code, llrs: Floats) -> Any:
        """Return, for each bit, the LLR that the code and the other bits give it."""
        return code.bcjr(llrs)

    def symbols(self, code: Code, llrs: Floats) -> Any:
        """Return the decoded symbols, for a source of symbols. The codec dct has its own search."""
        return code.viterbi(llrs)

    def write_extrinsic(
        self, code: Code, llrs: Floats, starts: Ints, lengths: Ints, out: Floats
    ) -> None:
        """Write `extrinsic` into `out`, for the blocks with these starts and lengths in bits."""
        from testbed.core.bits.trellis import bcjr

        bcjr(code.trellis, llrs, starts, lengths, out)
