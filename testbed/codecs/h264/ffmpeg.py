"""FFmpeg's H.264 decoder through PyAV, made to give up each frame as soon as it is decoded.

Two habits of FFmpeg's are relied on, and `check_build` tries both:

- An end-of-sequence unit in a packet of its own hands over a frame that waits to be reordered,
  and leaves the references alone. So frames come out in decoding order, B frames too.
- A frame that is handed over is the very picture that later frames are predicted from.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import count
from typing import Any

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer
from av.video.frame import PictureType

from testbed.codecs.h264.syntax import END_OF_SEQUENCE
from testbed.core.arrays import Plane
from testbed.core.bits.annex_b import join_units
from testbed.core.errors import InputError
from testbed.core.pictures.av_packets import padded_packet
from testbed.core.pictures.av_planes import samples_of
from testbed.core.pictures.frames import MAX_PIXELS
from testbed.core.pictures.picture import BLOCK, INTER, INTRA, MACROBLOCK, Motion

_HAND_OVER = join_units([bytes([END_OF_SEQUENCE])])
_DEEPEST_REORDERING = 16
_TRIAL_STREAM = [bytes.fromhex(unit) for unit in ("6742000ada79", "68ce3c80", "658884a278")]
"""An SPS, a PPS and an IDR frame of one grey macroblock."""
_TRIAL_COPY = bytes.fromhex("419a2294")
"""A P frame that skips that macroblock."""


class Decoded:
    """A frame that FFmpeg may still predict from."""

    def __init__(self, frame: av.VideoFrame) -> None:
        self._frame = frame
        self.planes: list[Plane] = [samples_of(plane) for plane in frame.planes]
        """FFmpeg's own memory, uncropped."""

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [plane.shape for plane in self.planes]

    @property
    def intra(self) -> bool:
        return self._frame.pict_type == PictureType.I

    @property
    def flawed(self) -> bool:
        """Whether FFmpeg concealed any of it."""
        return self._frame.is_corrupt

    def overwrite(self, planes: Sequence[Plane]) -> None:
        for target, plane in zip(self.planes, planes, strict=False):
            target[:] = plane

    def motion(self) -> Motion:
        """Return each macroblock's last vector, whichever earlier frame it points to."""
        motion = still_motion(self.planes[0], INTRA)
        # `frame.side_data` would tie the frame into a cycle, and keep its memory.
        side_data: Any = SideDataContainer(self._frame)  # type: ignore[call-arg]
        if found := side_data.get("MOTION_VECTORS"):
            parts = found.to_ndarray()
            places = parts["dst_y"] // MACROBLOCK, parts["dst_x"] // MACROBLOCK
            motion.modes[places] = INTER
            motion.vectors[..., 0][places] = parts["motion_y"]
            motion.vectors[..., 1][places] = parts["motion_x"]
        return motion


def still_motion(luma: Plane, mode: int) -> Motion:
    rows, columns = (side // MACROBLOCK for side in luma.shape)
    coded = np.zeros((len(luma) // BLOCK, luma.shape[1] // BLOCK), np.uint8)
    vectors = np.zeros((rows, columns, 2), np.int16)
    return Motion(np.full((rows, columns), mode, np.uint8), vectors, coded, any_reference=True)


class Ffmpeg:
    def __init__(self, vectors: bool = False, **options: str) -> None:
        self._decoder = av.CodecContext.create("h264", "r")
        self._decoder.thread_count = 1
        self._decoder.reorder_depth = _DEEPEST_REORDERING
        self._decoder.options = {
            "flags": "+output_corrupt",
            "flags2": "+showall" + "+export_mvs" * vectors,
            "apply_cropping": "0",
            "max_pixels": str(2 * MAX_PIXELS),
            **options,
        }
        self._stamps = count()

    def decode(self, units: Iterable[bytes]) -> Decoded | None:
        """The frame of these units, if FFmpeg makes one of them."""
        if not (data := join_units(units)):
            return None
        packet = padded_packet(data)
        packet.pts = stamp = next(self._stamps)
        frames = self._feed(packet)
        while more := self._feed(padded_packet(_HAND_OVER)):
            frames += more
        return next((Decoded(frame) for frame in reversed(frames) if frame.pts == stamp), None)

    def _feed(self, packet: "av.Packet[Any]") -> list[av.VideoFrame]:
        with suppress(av.FFmpegError):
            return self._decoder.decode(packet)
        return []


@cache
def check_build(overwriting: bool) -> None:
    """Refuse an FFmpeg that lacks the two behaviours in this module's docstring."""
    decoder, this = Ffmpeg(vectors=True), f"The FFmpeg in PyAV {av.__version__}"
    if (first := decoder.decode(_TRIAL_STREAM)) is None:
        raise InputError(f"{this} does not hand over H.264 frames one by one. Install PyAV 18.")
    if overwriting:
        with suppress(ValueError):  # its memory may be read-only
            first.overwrite([np.zeros_like(plane) for plane in first.planes])
        second = decoder.decode([_TRIAL_COPY])
        if second is None or any(plane.any() for plane in second.planes):
            raise InputError(
                f"{this} does not predict from the frames that it hands over, so no concealment "
                "but its own can run in its loop. Use conceal=auto, or install PyAV 18."
            )
