"""Stages that cannot work together are refused here, by name, before any work is done."""

from collections.abc import Iterator

from testbed.channels.network import networks_of
from testbed.core.bits.code import Code
from testbed.core.components.builtins import BUILTINS
from testbed.core.components.registry import component_class
from testbed.core.errors import InputError
from testbed.core.stages import Channel, LibraryCodec, Protection, Signal
from testbed.core.stages.iteration import Iterates, SoftDecoder
from testbed.link.iteration import iterates
from testbed.link.radio import radio_of
from testbed.link.stages import SYMBOL_OPTIONS, Stages


def check_fit(stages: Stages) -> None:
    for check in (_signals, _iteration, _pictures, _bound, _power, _time, _feedback):
        if misfit := next(check(stages), None):
            raise InputError(misfit)


def _signals(stages: Stages) -> Iterator[str]:
    """Each stage must take the kind of signal that the one before it gives."""
    codec = stages.codec
    signal = codec.output_signal
    for stage in (stages.protection, stages.channel):
        if signal not in stage.signal_map:
            yield (
                f"The codec '{codec.name}' sends {signal.value}, but the {stage.kind} '{stage}' "
                f"takes {next(iter(stage.signal_map)).value}. {_takers(stage, signal)}"
            )
            return
        signal = stage.signal_map[signal]
    if signal is Signal.SYMBOLS and stages.channel.at_code_rate(1.0) is not stages.channel:
        yield f"The codec '{codec.name}' sends no bits, so ebn0 means nothing to it. Give snr."


def _takers(stage: Protection | Channel, signal: Signal) -> str:
    classes = (component_class(stage.kind, name) for name in BUILTINS[stage.kind])
    names = [each.name for each in classes if signal in getattr(each, "signal_map", ())]
    return f"Use {'one of these, by itself: ' * (len(names) > 1)}{', '.join(names)}."


def _iteration(stages: Stages) -> Iterator[str]:
    decoder, codec = stages.decoder, stages.codec
    if not iterates(decoder) or not codec.works_with(decoder):
        return
    if not isinstance(codec, Iterates):
        yield (
            f"The codec '{codec.name}' cannot iterate with the protection. Use the codec 'dct', "
            "or the decoder 'map'."
        )
    if not stages.protection.takes_prior:
        yield (
            f"The decoder '{decoder.name}' exchanges soft values with the protection, and "
            f"'{stages.protection.name}' gives none. Use the protection 'rsc' or 'ldpc', or the "
            "decoder 'map'."
        )


def check_fit_for_symbols(stages: Stages, code: Code | None = None) -> None:
    """Refuse any stage or option that needs pictures, when the source is one of symbols."""
    if misfit := next(_symbols(stages, code), None):
        raise InputError(misfit)


def _symbols(stages: Stages, code: Code | None) -> Iterator[str]:
    decoder = stages.decoder
    for option, stage in stages.components.items():
        if option not in SYMBOL_OPTIONS and str(stage) != next(iter(BUILTINS[option])):
            yield (
                f"{option}={stage} is for pictures. A source of symbols takes a code, a decoder, "
                "a protection and a channel."
            )
    if stages.max_delay is not None:
        yield "max_delay counts a clip's frames, and a source of symbols has none. Leave it out."
    if stages.timed:
        yield "A network, a deadline and feedback need a picture's frames, which symbols lack."
    if stages.protection.budget(1 << 20) is not None:
        yield "bpp counts pixels, and a source of symbols has none. Give the protection a rate."
    if radio_of(stages.channel):
        yield "The channel 'radio' follows a clip in time. For symbols, use 'awgn' or 'rayleigh'."
    if decoder.rule == "own" and not isinstance(decoder, SoftDecoder):
        yield (
            f"The decoder '{decoder.name}' is a rule for merging a picture's blocks. For symbols, "
            "use 'forward', 'two-way', 'map', 'iterative', or a subclass of SoftDecoder."
        )
    if code and decoder.reads_backward == "always" and (clash := code.suffix_clash()):
        yield (
            f"The decoder '{decoder.name}' needs a suffix-free code, but in '{stages.code}' "
            f"{clash[0]} is a suffix of {clash[1]}. Use the decoder 'forward' or 'map'."
        )


def _pictures(stages: Stages) -> Iterator[str]:
    codec = stages.codec
    if not stages.deblock.idle and not codec.works_with(stages.deblock):
        yield (
            f"The codec '{codec.name}' does not show its block grid, so it cannot take "
            f"the deblocking filter '{stages.deblock.name}'. Use the codec 'dct'."
        )
    if stages.conceal.library_options and not isinstance(codec, LibraryCodec):
        yield f"conceal={stages.conceal.name} works only inside H.264. Use the codec 'h264'."
    if stages.max_delay is not None and stages.look_ahead > stages.max_delay:
        yield (
            f"max_delay={stages.max_delay} is too short: conceal={stages.conceal} and "
            f"power={stages.power} look {stages.look_ahead} frames ahead."
        )


def _bound(stages: Stages) -> Iterator[str]:
    channel = stages.channel
    varies = channel.at_code_rate(1.0) is not channel
    if stages.protection.name == "capacity" and (varies or radio_of(channel)):
        yield (
            "The protection 'capacity' needs a channel with a fixed SNR, such as "
            f"awgn:snr=10, not '{channel}'."
        )


def _power(stages: Stages) -> Iterator[str]:
    policy, about = stages.power, f"The power policy '{stages.power.name}'"
    if policy.idle:
        return
    if (radio := radio_of(stages.channel)) is None:
        yield f"{about} needs the channel 'radio', not '{stages.channel}'."
    elif (watts := policy.steady_watts()) > radio.watts:
        yield f"{about} asks for {watts:g} W of a radio of {radio.watts:g} W."
    if not stages.codec.works_with(policy):
        yield (
            f"{about} sets the QP of each frame, as the codec 'dct' allows. It cannot drive "
            f"'{stages.codec.name}'."
        )
    if stages.protection.budget(1 << 20) is not None:
        yield f"{about} decides how many bits are sent. Give the protection a rate, not bpp."
    if not isinstance(ahead := policy.lookahead_frames, int) or ahead < 0:
        yield f"{about} must look a whole number of frames ahead, not {ahead!r}."


def _time(stages: Stages) -> Iterator[str]:
    if not stages.timed:
        return
    clock = "a network, a deadline or feedback"
    if stages.codec.output_signal is Signal.SYMBOLS:
        yield f"The codec '{stages.codec.name}' sends no packets, so it cannot take {clock}."
    if stages.protection.name == "capacity":
        yield f"The protection 'capacity' is a bound for any delay, so it cannot take {clock}."
    if radio_of(stages.channel):
        yield f"The channel 'radio' keeps a time of its own, so it cannot take {clock}. Use awgn."
    delay = sum(network.delay for network in networks_of(stages.channel))
    if stages.deadline is not None and stages.deadline < delay:
        yield (
            f"deadline={stages.deadline} is below the path's delay of {delay:g}ms, so no packet "
            "could arrive in time."
        )
    if stages.live and stages.look_ahead:
        yield (
            f"conceal={stages.conceal} waits for later frames, which a link with a deadline or "
            "feedback does not. Give it ahead=0, or use another."
        )


def _feedback(stages: Stages) -> Iterator[str]:
    for stage in stages.feedback:
        about = f"The feedback '{stage.name}'"
        if not networks_of(stages.channel):
            yield (
                f"{about} has no return path. That comes with the channel 'network': put one "
                "before the others, such as network:delay=20ms."
            )
        if misfit := stage.reference_frames and cannot_steer(stages, about, stage.reference_frames):
            yield misfit


def cannot_steer(stages: Stages, about: str, references: int) -> str | None:
    """Say why feedback cannot force intra frames (or choose references, if `references` > 1)."""
    codec, protection = stages.codec, stages.protection
    if not stages.steered:
        return f"{about} sets steers_encoder to False, so it may only resend."
    if codec.reference_frames < references:
        if references > 1:
            return (
                f"{about} chooses each frame's reference, which the codec '{codec.name}' does not "
                "allow. Use the codec 'dct', or the feedback 'keyframe'."
            )
        return (
            f"{about} asks for intra frames, which the codec '{codec}' cannot make on "
            "request. Use dct, h264, hevc without slice, or the feedback 'nack'."
        )
    if stages.max_delay:
        return (
            f"{about} has frames sent one by one, so it cannot take max_delay={stages.max_delay}."
        )
    if protection.budget(1 << 20) is not None or getattr(protection, "allocate", "") == "optimal":
        return (
            f"{about} changes the stream as it is sent, so the protection cannot plan for all of "
            "it. Give the protection a rate, and neither bpp nor allocate."
        )
    if iterates(stages.decoder) and codec.works_with(stages.decoder):
        return f"{about} changes the frames' types, which the decoder 'iterative' must know ahead."
    if references > 1 and stages.deblock.in_loop and stages.deblock.history:
        return f"{about} cannot keep deblock={stages.deblock} from using frames that were damaged."
    return None
