"""A still or clip that is encoded and protected once, and then used for any number of trials."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from testbed.core.arrays import Floats, Ints, Plane, Soft
from testbed.core.bits.damage_model import DistortionModel, named_parts
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.bounds import MAX_SEED, MAX_TRIALS, whole
from testbed.core.components.registry import Spec, build
from testbed.core.errors import InputError
from testbed.core.pictures.block_errors import block_errors
from testbed.core.pictures.frames import Frame
from testbed.core.pictures.media import Media
from testbed.core.pictures.picture import Picture
from testbed.core.spool import Spool
from testbed.core.stages import (
    Audit,
    Carrier,
    Channel,
    Decoder,
    Signal,
)
from testbed.link.chain import Chain, transmit
from testbed.link.fit import check_fit
from testbed.link.ledger import Ledger, SteeredLedger, damage_map
from testbed.link.live.path import Route
from testbed.link.live.rehearsal import Rehearsal
from testbed.link.live.session import Session
from testbed.link.live.timed import TimedLink
from testbed.link.live.timeline import Timeline, timeline_of
from testbed.link.noise import Noise
from testbed.link.picture_receiver import PictureReceiver
from testbed.link.picture_source import PictureSource, Progress, with_progress
from testbed.link.prediction import Prediction
from testbed.link.radio import Schedule, put_on_air
from testbed.link.result import Result, Trial
from testbed.link.roles import UNWATCHED, Sent, Watcher, Way
from testbed.link.stages import Stages
from testbed.link.trace_notes import trace_notes


@dataclass(frozen=True)
class Replay:
    """The pictures of one trial.

    Attributes:
        received: The still or clip that the receiver shows.
        damage: A grey map that is 0 where a block arrived, 255 where it was lost, and 128 where
            part of it was lost.
    """

    received: Media
    damage: Media

    def _repr_html_(self) -> str:
        from testbed.core.pictures.preview import preview_html

        return preview_html(self.received, self.damage)


class PreparedLink:
    """A still or clip that a link has encoded and protected, ready for any number of trials.

    `Link.prepare` makes one. Trials count from 0, and the same number and seed give the same noise.
    """

    def __init__(
        self,
        stages: Stages,
        media: Media,
        progress: Progress | None = None,
        schedule: Schedule | None = None,
    ) -> None:
        self._stages, self.media, self._schedule = stages, media, schedule
        self._source = PictureSource(stages, media, schedule.qps if schedule else None, progress)
        sent = transmit(stages, self._source.encode)
        self.stream, self.transmission = sent.stream, sent.transmission
        self._meet(sent.channel)
        size, self.display = (media.format.width, media.format.height), stages.display_of(media)
        receiver = PictureReceiver(stages, self.stream.header, size, len(media), self.display)
        self._format = receiver.format
        self._chain = Chain(sent, receiver, partial(self._source.score, self._format))
        self.header_bits = self.transmission.header_bits(self.stream)
        self.delay_frames = self._delay()

    def _meet(self, channel: Channel) -> None:
        self.channel_met, ideal = channel, self.transmission.ideal
        met = ideal.channel if ideal else channel
        met = met.for_symbols() if self._sends_symbols else met
        self._air = put_on_air(met, self.media, self.stream, self.transmission, self._schedule)
        self._timed = None
        if self._stages.timed:
            encoder = partial(self._source.frame_encoder, self.stream, channel)
            sent = Sent(self.stream, self.transmission, channel)
            self._timed = TimedLink(self._stages, self.media, sent, encoder)

    @cached_property
    def bits(self) -> int:
        """All bits sent. With feedback, this is what a budget must allow for the trials' mean."""
        if self._timed and self._stages.feedback:
            return self._timed.likely_bits(self._noise)
        return self.planned_bits

    @cached_property
    def planned_bits(self) -> int:
        """The bits that are sent if feedback requests nothing."""
        overhead = self._timed.overhead_bits if self._timed else 0
        return self.header_bits + self.transmission.channel_bits + overhead

    @property
    def bpp(self) -> float:
        """All the bits sent, per luma pixel."""
        return self.bits / self.stream.pixels

    @property
    def channel_symbols(self) -> int | None:
        """The complex symbols that carry the bits, or None if the channel has no modulation."""
        return self._symbols(self.bits)

    def _symbols(self, bits: int) -> int | None:
        symbol_bits = self._stages.channel.symbol_bits or self._sends_symbols
        return -(-bits // symbol_bits) if symbol_bits else None

    def _delay(self) -> int:
        most, look_ahead = self._stages.max_delay, self._stages.look_ahead
        if most is not None and self.stream.delay_frames > most:
            raise InputError(
                f"max_delay={most} cannot be met: the B frames of {self.media.name} wait "
                f"for {self.stream.delay_frames} later frames."
            )
        grouping = max(self.transmission.delay_frames, self._air.delay_frames)
        # Between B frames, concealment looks ahead at the frames that they wait for anyway.
        grouping += max(self.stream.delay_frames - look_ahead, 0)
        delay = min(grouping + look_ahead, len(self.media) - 1)
        if most is not None and delay > most:
            raise InputError(
                f"max_delay={most} cannot be met: frames go in groups of "
                f"{grouping + 1}, and the link's delay is {delay}. Use a shorter gop."
            )
        return delay

    def over(self, channel: Spec | Sequence[Spec]) -> "PreparedLink":
        """Return this transmission, still designed for its own channel, on another channel."""
        other, stages = copy(self), replace(self._stages, channel=build(Channel, channel))
        if self.transmission.ideal or self._schedule:
            raise InputError("A bound or a power policy holds only for the link's own channel.")
        check_fit(stages)
        other._stages = stages
        other._meet(stages.channel.at_code_rate(self.transmission.code_rate(self.stream)))
        for cached in ("_noise", "bits", "planned_bits"):
            vars(other).pop(cached, None)
        return other

    def _read_by(self, decoder: Decoder) -> "PreparedLink":
        """Return the same transmission and noise with another decoder at the receiver."""
        other, stages, form = copy(self), replace(self._stages, decoder=decoder), self._format
        size, frames = (form.width, form.height), len(self.media)
        receiver = PictureReceiver(stages, self.stream.header, size, frames, self.display)
        other._stages, other._chain = stages, replace(self._chain, receiver=receiver)
        return other

    @property
    def _sends_symbols(self) -> bool:
        return self._stages.codec.output_signal is Signal.SYMBOLS

    @property
    def stages(self) -> Stages:
        """The link's components."""
        return self._stages

    @property
    def notes(self) -> list[str]:
        """Notes on anything that was ignored, converted or assumed."""
        before = [*self._stages.remarks_on(self.media), *self._stages.remarks()]
        return list(dict.fromkeys([*before, *self._remarks]))

    @property
    def _remarks(self) -> list[str]:
        """The notes that are known only after encoding and protection."""
        stages, sent = self._stages, self.transmission
        on_traces = trace_notes(stages.protection, stages.channel, self.stream, sent)
        on_time = self._timed.remarks() if self._timed else []
        return [*self.stream.remarks, *sent.remarks, *on_traces, *on_time]

    @property
    def summary(self) -> Mapping[str, object]:
        """The settings that the codec and the protection chose, as JSON values."""
        return {**self.stream.summary, **self.transmission.summary, **self._air.summary}

    @property
    def choices(self) -> dict[str, object]:
        """The `summary` without its code tables, as the commands print it."""
        return {key: value for key, value in self.summary.items() if key != "codes"}

    @property
    def noisy(self) -> bool:
        """Whether the channel can do damage."""
        return self._air.channel.noisy or bool(self._timed and self._timed.path.varies)

    @property
    def psnr_y_clean(self) -> float:
        """The luma PSNR over a clean channel, in dB."""
        return self._clean["psnr_y"]

    @cached_property
    def _clean(self) -> Mapping[str, float]:
        return self._source.score(self._format, self.watched(_clean), clean=True).scores

    def trial(self, number: int, seed: int = 0, audit: bool = False) -> Trial:
        """Run the trial of this number. With `audit`, its `counts` give each stage's damage."""
        if len(self.media) == 1:
            _ = self._clean  # fills the caches that decoder and metrics reuse in later trials
        way = self._way(number, seed)
        if not audit or self._sends_symbols:
            return self._numbered(number, self._chain.trial(way), way)
        if isinstance(way, Session):
            way.skips_work = False  # the audit needs the counts of the protection's decoder
        ledger: Ledger = SteeredLedger(self.stream, self.transmission)
        if not self._stages.steered:
            ledger = Ledger(self.stream, self.transmission, self._auditor, self._references())
        trial = self._numbered(number, self._chain.trial(way, ledger), way)
        return replace(trial, counts=dict(ledger.counts), mse_parts=ledger.mse_parts())

    def predict(self, channel: Spec | Sequence[Spec] | None = None) -> Prediction:
        """Predict the distortion from a model, without drawing noise or decoding damage.

        If `channel` is given, the same bits cross it instead of the link's own channel.
        """
        stages, forecast = self._stages, self.transmission.forecast
        if channel is not None:
            stages = replace(stages, channel=build(Channel, channel))
        stages.check_modelled()
        if forecast is None:
            raise InputError(f"The prediction does not cover the protection '{stages.protection}'.")
        model = self.stream.model()
        assert isinstance(model, DistortionModel)
        met = stages.channel.at_code_rate(self.transmission.code_rate(self.stream))
        forecasts = [forecast(group, met) for group in range(len(self.stream.groups))]
        errors = np.append(self._clean["mse_y"], model.mse_parts(forecasts))
        mse_range, quicker, notes = model.uncertainty(forecasts, errors)
        parts = named_parts(errors, len(self.media))
        return Prediction(self.bits, self.bpp, parts, [*self.notes, *notes], mse_range, quicker)

    def pilot(self, number: int, seed: int) -> Mapping[str, float] | None:
        """Return a trial's scores, or None without decoding if the codec's bits all arrive."""
        if self._timed:
            return self.timed_pilot(number, seed).scores
        arrived = list(self._chain.arrivals(self._noise.carrier(number, seed)))
        if not self._sends_symbols and all(map(_same_bits, arrived, self._whole)):
            return None
        return self._numbered(number, self._chain.score(self._chain.outputs(arrived))).scores

    def rehearsal(self, seed: int) -> Rehearsal | None:
        """Return a runner of quick trials of the packets alone, if the link allows them."""
        seed = whole("seed", seed, -MAX_SEED, MAX_SEED)
        return self._timed.rehearsal(seed) if self._timed else None

    def timed_pilot(self, number: int, seed: int, route: Route | None = None) -> Trial:
        """Run a timed trial, but skip decoding if every frame arrives complete and in time.

        A rehearsal's `route` takes the place of the trial's own noise.
        """
        session = self._timed.session(route) if self._timed and route else self._way(number, seed)
        assert isinstance(session, Session)
        arrived = list(self._chain.arrivals(session))
        if session.undamaged:
            return self._numbered(number, self.clean_trial, session)
        return self._numbered(number, self._chain.score(self._chain.outputs(arrived)), session)

    @cached_property
    def clean_trial(self) -> Trial:
        return self.trial_over(_clean)

    def trial_over(self, carrier: Carrier) -> Trial:
        """Run one trial over `carrier`, which gets whole groups, instead of the link's channel."""
        return self._numbered(0, self._chain.trial(carrier))

    def run(self, trials: int, seed: int = 0, progress: Progress | None = None) -> Result:
        """Run trials 0 to `trials - 1`, and return their scores.

        `progress` is called with the frames received and the frames in all.
        """
        frames, trials = len(self.media), whole("trials", trials, 1, MAX_TRIALS)

        def trial(number: int) -> Trial:
            done, total = number * frames, trials * frames
            way = self._way(number, seed)
            pictures = with_progress(self.watched(way), progress, done, total)
            return self._numbered(number, self._chain.score(pictures), way)

        bits = self.planned_bits  # with feedback, `Result` replaces this by the trials' mean
        facts = bits, bits / self.stream.pixels, self.psnr_y_clean
        result = Result.of_trials(*facts, map(trial, range(trials)), self.noisy)
        return replace(
            result,
            header_bits=self.header_bits,
            delay_frames=self.delay_frames,
            channel_symbols=self._symbols(result.bits),
            _remarks=tuple(self.notes),
        )

    def timeline(self, number: int = 0, seed: int = 0) -> Timeline:
        """Return the times of every packet and frame in the trial of this number.

        The link must have a network, a deadline or feedback.
        """
        if not self._timed:
            raise InputError("Only a link with a network, a deadline or feedback has a timeline.")
        route = self._timed.path.open(self._noise.generator(number, seed))
        session = self._timed.session(route, keep_packets=True)
        trial = self._numbered(number, self._chain.trial(session), session)
        return timeline_of(self._timed.camera, session.record, trial)

    def replay(self, number: int = 0, seed: int = 0) -> Replay:
        """Return the pictures of the trial of this number. They are decoded whenever read."""
        # Checks the number and the seed now, not at the first read.
        self._noise.carrier(number, seed)
        form, name, length = self._format, self.media.name, len(self.media)

        def received() -> Iterator[Frame]:
            for picture in self.watched((number, seed)):
                yield picture.cropped(form)

        def damage() -> Iterator[Frame]:
            for picture in self.watched((number, seed)):
                yield (damage_map(picture)[: form.height, : form.width].copy(),)

        grey, paths, times = form.of_map, self.media.paths, self.media.times
        return Replay(
            Media(f"{name} received", form, length, received, paths=paths, times=times),
            Media(f"{name} damage", grey, length, damage, paths=paths, times=times),
        )

    def watched(
        self, noise: Way | tuple[int, int], watcher: Watcher = UNWATCHED
    ) -> Iterator[Picture]:
        """Yield the pictures for a (number, seed) pair or a given `Way`, with a watcher."""
        way = self._way(*noise) if isinstance(noise, tuple) else noise
        return self._chain.outputs(self._chain.arrivals(way, watcher), watcher)

    def _way(self, number: int, seed: int) -> Carrier | Session:
        if self._timed:
            return self._timed.session(self._timed.path.open(self._noise.generator(number, seed)))
        return self._noise.carrier(number, seed)

    @cached_property
    def _whole(self) -> Sequence[ReceivedUnits]:
        return list(self._chain.arrivals(_clean))

    @cached_property
    def _auditor(self) -> Audit | None:
        return self._stages.codec.auditor(self.stream)

    def _references(self) -> Iterator[tuple[Plane, Floats]]:
        yield from zip(self._source.scorer.luma(), self._clean_errors, strict=True)

    @cached_property
    def _clean_errors(self) -> Sequence[Floats]:
        pairs = zip(self._source.scorer.luma(), self.watched(_clean), strict=True)
        return Spool(block_errors((original,), picture) for original, picture in pairs)

    def _numbered(self, number: int, trial: Trial, way: Way | None = None) -> Trial:
        if isinstance(way, Session):
            trial = way.record.scored(trial, bool(self._stages.feedback))
        return replace(trial, number=number, scores={**trial.scores, **self._air.scores})

    @cached_property
    def _noise(self) -> Noise:
        channels = self._stages.channel, self._air.channel
        return Noise(self.media, *channels, self.stream, self.transmission)


def _clean(soft: Soft, bounds: Ints) -> None:
    """The carrier that changes nothing."""


def _same_bits(got: ReceivedUnits, sent: ReceivedUnits) -> bool:
    pairs = (got.starts, sent.starts), (got.lengths, sent.lengths)
    return all(np.array_equal(*pair) for pair in (*pairs, (np.sign(got.soft), np.sign(sent.soft))))
