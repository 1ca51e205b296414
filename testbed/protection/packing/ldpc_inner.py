"""LDPC blocks as the inner code of iterative decoding."""

import numpy as np

from testbed.core.arrays import CERTAIN, SOFT_PER_NAT, Floats, Soft
from testbed.core.errors import InputError
from testbed.protection.fec.interleaver import interleave
from testbed.protection.packing.ldpc_packet import LdpcPacket
from testbed.protection.packing.plan import FAILED, PASSED, Plan, Verdicts
from testbed.protection.packing.within import Within

_KNOWN = CERTAIN / SOFT_PER_NAT


class LdpcInner:
    """One group's blocks. A block that has passed its CRC is not decoded again."""

    def __init__(self, plan: Plan, soft: Soft) -> None:
        if not isinstance(plan, Within) or not all(
            isinstance(run.code, LdpcPacket) for run in plan.runs
        ):
            raise InputError("Iterative decoding needs the protection 'rsc' or 'ldpc'.")
        self._plan = plan
        self._soft = interleave(soft, undo=True) if plan.interleaved else soft
        self.verdicts: Verdicts = np.full(len(plan.word_bits()), FAILED)
        self._llrs = np.zeros(int(plan.word_bits().sum()))
        sizes = [sum(packets * code.source for packets, code in runs) for runs in plan.layers]
        self._starts = np.cumsum([0, *sizes[:-1]])

    def decode(self, priors: list[Floats]) -> list[Floats]:
        """Return each layer's extrinsic LLRs, given its priors. Padding has no prior."""
        prior = np.zeros(len(self._llrs))
        for start, given in zip(self._starts, priors, strict=True):
            prior[start : start + len(given)] = given
        block = source = sent = 0
        for packets, code in self._plan.runs:
            assert isinstance(code, LdpcPacket)
            for _ in range(packets):
                own = slice(source, source + code.source)
                if self.verdicts[block] == FAILED:
                    llrs, passed = code.extrinsic(self._soft[sent : sent + code.size], prior[own])
                    self._llrs[own] = np.where(llrs < 0, -_KNOWN, _KNOWN) if passed else llrs
                    self.verdicts[block] = PASSED if passed else FAILED
                block, source, sent = block + 1, source + code.source, sent + code.size
        return np.split(self._llrs.copy(), self._starts[1:])
