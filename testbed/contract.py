"""The contract of each kind of stage, as a check that users can run on their own."""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np

from testbed.channels.measurement import measure
from testbed.codecs.copy.codec import Copy
from testbed.codecs.symbol_codec import SymbolCodec
from testbed.core.arrays import Floats, certain, hard
from testbed.core.bits.code import Code
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.components.component import Component
from testbed.core.components.registry import Spec, build
from testbed.core.errors import InputError, PluginError, unknown
from testbed.core.pictures.colour import from_rgb
from testbed.core.pictures.frames import Format
from testbed.core.pictures.media import Media
from testbed.core.stages import STAGES, Channel, StreamDecoder
from testbed.core.stages.iteration import SoftDecoder
from testbed.experiments.run.local import call_in_new_process
from testbed.experiments.run.shipping import pack
from testbed.guards.base import Guard
from testbed.link.link import Link
from testbed.link.prepared import PreparedLink
from testbed.media.load import load

_Clause: TypeAlias = tuple[str, Callable[[], object]]
"""What must hold, and a test of it."""

_FOR_BITS = ("bsc:ber=3e-3 + loss:rate=0.15", "bsc:ber=0.5", "loss:rate=1")
_FOR_SYMBOLS = ("rayleigh:snr=5", "awgn:snr=-60", "rayleigh:snr=-30")
"""A channel that does some damage, and two that ruin everything."""
_SURROUNDINGS: dict[str, dict[str, str]] = {
    "power": {"channel": "radio:watts=1", "codec": "dct:gop=2"},
    "protection": {"channel": "bsc:ber=0.02"},
    "feedback": {"channel": "network:delay=5ms + loss:rate=0.2", "codec": "dct:segment=4"},
    # These have no say in the size of segments, whose choice would take most of the time.
    **{kind: {"codec": "dct:segment=4"} for kind in ("code", "decoder", "conceal", "metric")},
}
"""The other link options with which each kind of stage is tested."""
_CODE = Code(("00", "11", "010", "101", "0110"), probabilities=[33, 30, 18, 10, 9])


def check_stage(kind: str, spec: Spec) -> list[str]:
    """Check that a stage keeps its contract, on small grey, colour and moving pictures.

    It returns a sentence for each check that passed, and raises `InputError` at the first that
    fails.

    Args:
        kind: The kind of stage, such as "channel" or "conceal".
        spec: The stage's name, with any keys that it needs.

    >>> check_stage("channel", "bsc:ber=1e-3")[-1]
    'its error and loss rates are those that it states'
    """
    if kind not in STAGES:
        raise unknown("kind of component", kind, STAGES)
    subject, held = _Subject(kind, build(STAGES[kind], spec)), []
    if isinstance(subject.stage, Copy):
        raise InputError(f"The codec '{subject.stage.name}' sends files, and the check has none.")
    for claim, test in subject.clauses():
        failure = f"The {kind} '{subject.stage.name}' breaks its contract, by which {claim}."
        try:
            holds = test()
        except InputError as error:
            kind_of_error = PluginError if isinstance(error, PluginError) else InputError
            raise kind_of_error(f"{failure} {error}") from error.__cause__
        if not holds:
            raise InputError(failure)
        held.append(claim)
    return held


def _media() -> list[Media]:
    """A grey still, a colour still and a clip. No side is a multiple of 8."""
    (luma,) = next(iter(load("camera")))
    grey, colour = (
        luma[100:175, 180:281],
        np.dstack([luma[y : y + 53, 200:270] for y in (90, 92, 120)]),
    )
    frames = [
        (luma[100 + n : 143 + n, 200:261].copy(), *[luma[60 + n : 82 + n, 99:130].copy()] * 2)
        for n in range(4)
    ]
    rgb = Format(70, 53, "444", from_rgb=True)
    return [
        load(grey),
        Media("colour", rgb, 1, lambda: [from_rgb(colour)]),
        Media("clip", Format(61, 43, "420", False, Fraction(25)), len(frames), lambda: frames),
    ]


def _noisy_block() -> tuple[Floats, Floats]:
    """+1 for each 0 of some words of `_CODE` and −1 for each 1, and their LLRs."""
    rng = np.random.default_rng(0)
    signs = 1 - 2.0 * _CODE.to_bits(rng.choice(len(_CODE.words), 100, p=_CODE.probabilities))
    return signs, rng.normal(4 * signs, 8**0.5)


@cache
def _clean_scores() -> list[float]:
    return [Link().prepare(media).psnr_y_clean for media in _media()]


def _scores(link: bytes) -> object:
    return pickle.loads(link).send(_media()[-1], 2).to_dict()


def _decoded(link: bytes, header: bytes, arrived: ReceivedUnits) -> bytes:
    stages = pickle.loads(link).stages
    return _first_luma(stages.codec.open(header, stages.decoder), arrived)


def _first_luma(decoder: StreamDecoder, arrived: ReceivedUnits) -> bytes:
    return next(decoder.decode([arrived])).reconstruct(None).planes[0].tobytes()


@dataclass(frozen=True)
class _Subject:
    kind: str
    stage: Component

    @property
    def channels(self) -> tuple[str, ...]:
        return _FOR_SYMBOLS if isinstance(self.stage, SymbolCodec) else _FOR_BITS

    def link(self, **options: Any) -> Link:
        own = {"metrics" if self.kind == "metric" else self.kind: self.stage}
        usual = {"channel": self.channels[0], **_SURROUNDINGS.get(self.kind, {})}
        if isinstance(self.stage, SoftDecoder):
            usual |= {"protection": "rsc", "channel": "awgn:snr=-1"}
        return Link(**{**usual, **own, **options})

    def prepared(self, **options: Any) -> Iterator[PreparedLink]:
        return map(self.link(**options).prepare, _media())

    def clauses(self) -> Iterator[_Clause]:
        if self.kind == "codec":  # first, before the codec has seen these pictures
            yield "the receiver knows nothing that was not sent", self._decodes_elsewhere
        yield "it takes grey, colour and clips of any size, with damage", self._runs
        yield "a copy that is sent to a worker gives the same scores", self._travels
        yield "the same seed gives the same pictures, in any order of trials", self._repeats
        if self.kind not in ("channel", "power", "feedback", "metric", "code"):
            yield "no damage, however heavy, stops it", self._survives
        if self.kind in ("decoder", "protection", "conceal", "code", "metric"):
            yield "a clean channel gives the pictures that it gives without it", self._transparent
        if self.kind == "codec":
            yield "a clean channel gives a likeness of the picture", self._faithful
        if self.kind == "protection":
            yield "the receiver knows nothing that was not sent", self._recovers_blindly
        if isinstance(self.stage, SoftDecoder):
            yield "a bit's extrinsic LLR does not depend on its own LLR", self._is_extrinsic
            yield "its extrinsic LLRs favour the bits that were sent", self._informs
            yield "a clean channel gives the symbols that were sent", self._decodes_symbols
        if self.kind == "conceal":
            yield "it changes no pixel that arrived", self._keeps_good
        if isinstance(self.stage, Channel):
            yield "its error and loss rates are those that it states", self._honest

    def _runs(self) -> bool:
        return all(np.isfinite(prepared.run(2).psnr_y) for prepared in self.prepared())

    def _packed(self) -> bytes:
        """The link as a worker would get it, with a copy of whatever the plugin refers to."""
        try:
            return pack(self.link())
        except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"It cannot be pickled: {error}.") from None

    def _elsewhere(self, work: Callable[..., object], link: bytes, *arguments: object) -> object:
        """Run `work` in a new process if the stage is a plugin, so that no state is shared."""
        if not isinstance(self.stage, Guard):
            return work(link, *arguments)
        return call_in_new_process(partial(work, link, *arguments))

    def _travels(self) -> bool:
        link = self._packed()
        return self._elsewhere(_scores, link) == self.link().send(_media()[-1], 2).to_dict()

    def _repeats(self) -> bool:
        def outcomes(order: tuple[int, ...]) -> list[object]:
            return [
                {n: (prepared.replay(n).received.digest, prepared.trial(n).scores) for n in order}
                for prepared in self.prepared()
            ]

        return outcomes((0, 1)) == outcomes((1, 0))

    def _survives(self) -> bool:
        ruins = (build(Channel, ruin).for_symbols() for ruin in self.channels[1:])
        carriers = [ruin.open(np.random.default_rng(0)) for ruin in ruins]
        trials = (
            prepared.trial_over(carrier) for prepared in self.prepared() for carrier in carriers
        )
        return all(np.isfinite(trial.scores["psnr_y"]) for trial in trials)

    def _transparent(self) -> bool:
        return [prepared.psnr_y_clean for prepared in self.prepared()] == _clean_scores()

    def _faithful(self) -> bool:
        for prepared in self.prepared(channel="clean"):
            luma = np.array([frame[0] for frame in prepared.media], float)
            if prepared.trial(0).scores["mse_y"] >= luma.var():
                return False
        return True

    def _decodes_elsewhere(self) -> bool:
        """Check that a copy that has never seen the picture decodes the stream the same way."""
        link, prepared = self._packed(), self.link(channel="clean").prepare(_media()[0])
        sent, header, stages = prepared.transmission, prepared.stream.header, self.link().stages
        arrived = sent.recovery.recover(0, sent.groups[0].modulate())
        here = _first_luma(stages.codec.open(header, stages.decoder), arrived)
        return self._elsewhere(_decoded, link, header, arrived) == here

    def _recovers_blindly(self) -> bool:
        """Check that the protection does not return what was sent when every bit is erased."""
        for prepared in self.prepared():
            units, packets = prepared.stream.groups[0], prepared.transmission.groups[0]
            found = prepared.transmission.recovery.recover(0, 0 * certain(packets.bits))
            if (found.lengths == units.lengths).all():
                places = zip(found.starts.ravel(), found.lengths.ravel(), strict=True)
                soft = np.concatenate([found.soft[at : at + length] for at, length in places])
                if (hard(soft) == units.bits).all():
                    return False
        return True

    def _extrinsic(self, llrs: Floats) -> Floats:
        assert isinstance(self.stage, SoftDecoder)
        return np.asarray(self.stage.extrinsic(_CODE, llrs))

    def _is_extrinsic(self) -> bool:
        """Check that the decoder returns extrinsic LLRs, and not posterior ones."""
        llrs = _noisy_block()[1]
        before, moves = self._extrinsic(llrs), []
        for place in range(0, len(llrs), len(llrs) // 8):
            changed = llrs.copy()
            changed[place] -= 2 * np.sign(llrs[place])
            moves.append(abs(self._extrinsic(changed)[place] - before[place]))
        return bool(np.median(moves) < 0.2)

    def _informs(self) -> bool:
        signs, llrs = _noisy_block()
        return bool(signs @ self._extrinsic(llrs).clip(-5, 5) >= 0)

    def _decodes_symbols(self) -> bool:
        link = Link(code="huffman", decoder=self.stage, protection="rsc")
        return not link.send(load("english", symbols=200), 2).scores["ser"].any()

    def _keeps_good(self) -> bool:
        pairs = zip(self.prepared(), self.prepared(conceal="none"), strict=True)
        for prepared, bare in list(pairs)[:2]:
            (own, *_), (left, *_), (damage,) = (
                next(iter(media))
                for media in (
                    prepared.replay().received,
                    bare.replay().received,
                    bare.replay().damage,
                )
            )
            if (own != left)[damage == 0].any():
                return False
        return True

    def _honest(self) -> bool:
        assert isinstance(self.stage, Channel)
        stated, measured = (
            (self.stage.bit_error_rate, self.stage.loss_rate),
            measure(self.stage.open),
        )
        # Loose, since bursts make a measurement rough; the floors are a few events in it.
        floors = (5e-6, 5e-3)
        pairs = zip(stated, measured, floors, strict=True)
        return all(max(a, b) <= 2 * min(a, b) + floor for a, b, floor in pairs)
