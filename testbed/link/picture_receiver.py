"""The receiver for pictures. Trials and decoding from files both use it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from testbed.core.arrays import Soft
from testbed.core.bits.stream import ReceivedUnits
from testbed.core.errors import InputError
from testbed.core.pictures.display import Display
from testbed.core.pictures.picture import CodedFrame, Picture
from testbed.core.stages import Recovery
from testbed.core.stages.decoding_loop import finish_frames
from testbed.core.stages.iteration import Iterates
from testbed.link.iteration import Exchange, iterates
from testbed.link.stages import Stages


class PictureReceiver:
    """A receiver that knows only the codec's header and the frames' size, count and display."""

    def __init__(
        self, stages: Stages, header: bytes, size: tuple[int, int], frames: int, display: Display
    ) -> None:
        self._stages, self._frames, self._concealer = stages, frames, stages.concealer
        self._decoder = stages.codec.open(header, stages.decoder)
        self.format = form = replace(self._decoder.format, display=display)
        if (form.width, form.height) != size:
            raise InputError(
                f"The codec '{stages.codec.name}' decodes to {form.width}×{form.height}. Expected: "
                f"{size[0]}×{size[1]}."
            )
        codec, decoder = stages.codec, stages.decoder
        codes = (
            codec.unit_codes(header) if iterates(decoder) and isinstance(codec, Iterates) else ()
        )
        self._exchange = Exchange(decoder, codes)

    def recover(self, recovery: Recovery, group: int, soft: Soft) -> ReceivedUnits:
        return self._exchange.recover(recovery, group, soft)

    def decode(self, arrivals: Iterable[ReceivedUnits]) -> Iterator[CodedFrame]:
        count, due = 0, self._frames
        for count, frame in enumerate(self._decoder.decode(arrivals), start=1):
            if count <= due:
                yield frame
            else:
                break
        if count != due:
            raise InputError(
                f"The codec '{self._stages.codec.name}' gave {'more' if count > due else count} "
                f"frames. Expected: {due}."
            )

    def conceal(self, decoded: Iterable[CodedFrame]) -> Iterator[Picture]:
        stages = self._stages
        references = stages.codec.reference_frames if stages.steered else 1
        return finish_frames(decoded, self._concealer, stages.deblock, self.format, references)
