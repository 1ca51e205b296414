"""Guards of the stages that only give an answer: codes, merge rules, policies and feedback."""

from collections.abc import Callable, Sequence
from operator import index
from typing import Any

import numpy as np

from testbed.core.arrays import Floats, Ints
from testbed.core.bits.code import Code
from testbed.core.errors import InputError, excerpt
from testbed.core.stages import Construction, Decoder, Feedback, PassReport, PowerPolicy
from testbed.core.stages.feedback import Report, Sender
from testbed.core.stages.iteration import SoftDecoder
from testbed.guards.base import FunctionStage, Guard

_SUREST = 1e6
"""An infinite LLR becomes this, so that sums of LLRs are never NaN."""


class CodeGuard(Guard, Construction):
    def design(self, probabilities: Sequence[float]) -> Code:
        design = super().design
        returned: Any = self.plugin_call(lambda: design([float(p) for p in probabilities]))
        if isinstance(returned, Code):
            returned = returned.words
        if isinstance(returned, str | dict | set) or not hasattr(returned, "__iter__"):
            raise InputError(
                f"The code '{self.name}' returned {type(returned).__name__}, not a list of words."
            )
        words = tuple(self.plugin_call(lambda: list(returned)))
        if len(words) != len(probabilities):
            raise InputError(
                f"The code '{self.name}' gave {len(words)} words for {len(probabilities)} symbols."
            )
        try:
            return Code(words)
        except InputError as error:
            raise InputError(f"code '{self.name}': {error}") from None


class CodeFunction(FunctionStage, Construction):
    plugin_arguments = ("probabilities",)

    def design(self, probabilities: Sequence[float]) -> Any:
        return self.plugin_function(probabilities)


class DecoderGuard(Guard, Decoder):
    def keep(
        self, front: PassReport, back: PassReport | None, items: int, bits: int
    ) -> tuple[int, int]:
        keep = super().keep
        returned = self.plugin_call(lambda: keep(front, back, items, bits))
        most = len(front.ends), len(back.ends) if back else 0
        try:
            from_front, from_back = map(index, returned)
        except (TypeError, ValueError):
            from_front = from_back = -1
        if not (0 <= from_front <= most[0] and 0 <= from_back <= most[1]):
            raise self.plugin_refusal(
                returned, f"two whole numbers, from 0 to the {most} items that the passes read"
            )
        return from_front, from_back


class SoftDecoderGuard(Guard, SoftDecoder):
    def extrinsic(self, code: Code, llrs: Floats) -> Floats:
        extrinsic = super().extrinsic
        returned = self.plugin_call(lambda: extrinsic(code, llrs.copy()))
        floats = isinstance(returned, np.ndarray) and returned.dtype.kind == "f"
        if not floats or returned.shape != llrs.shape or np.isnan(returned).any():
            raise self.plugin_refusal(returned, f"an array of {len(llrs)} floats, none of them NaN")
        return np.asarray(returned, np.float64).clip(-_SUREST, _SUREST)

    def symbols(self, code: Code, llrs: Floats) -> Ints:
        symbols = super().symbols
        returned = self.plugin_call(lambda: symbols(code, llrs.copy()))
        try:
            code.encode(returned)
            return np.array(returned, np.int64)
        except (InputError, TypeError, ValueError):
            expected = f"a list of whole numbers from 0 to {len(code.words) - 1}"
            raise self.plugin_refusal(returned, expected) from None

    def write_extrinsic(
        self, code: Code, llrs: Floats, starts: Ints, lengths: Ints, out: Floats
    ) -> None:
        """Write extrinsic LLRs, sparing the plugin any length that no words can fill."""
        possible = code.fills(lengths)
        for start, end in zip(starts[possible], (starts + lengths)[possible], strict=True):
            out[start:end] = self.extrinsic(code, llrs[start:end])


class PolicyGuard(Guard, PowerPolicy):
    def decide(self, group: Any) -> tuple[float, float]:
        decide = super().decide
        returned = self.plugin_call(lambda: decide(group))
        try:
            qp, watts = returned
            return float(qp), float(watts)
        except (TypeError, ValueError):
            raise InputError(
                f"The power policy '{self.name}' returned {excerpt(returned)}, not (QP, watts)."
            ) from None


class PolicyFunction(FunctionStage, PowerPolicy):
    plugin_arguments = ("group",)

    def decide(self, group: Any) -> Any:
        return self.plugin_function(group)


class FeedbackGuard(Guard, Feedback):
    def open(self, sender: Sender) -> Callable[[Report], None]:
        start = super().open
        respond = self.plugin_call(lambda: start(sender))
        if not callable(respond):
            raise self.plugin_refusal(respond, "a function of (report)")

        def guarded(report: Report) -> None:
            own = Report(*map(tuple, report))  # type: ignore[arg-type]
            returned: object = self.plugin_call(lambda: respond(own))
            if returned is not None:
                raise self.plugin_refusal(returned, "None: it acts through `sender`")

        return guarded


class FeedbackFunction(FunctionStage, Feedback):
    plugin_arguments = ("report", "sender")

    def open(self, sender: Sender) -> Callable[[Report], None]:
        return lambda report: self.plugin_function(report, sender)
