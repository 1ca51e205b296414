"""The keys with which x264 and x265 are set up for a live link. Both call them alike."""

import shlex
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from testbed.codecs.h264.tuning import x264_settings
from testbed.core.components.duration import Duration
from testbed.core.errors import InputError
from testbed.core.pictures.qp import MAX_QP
from testbed.core.stages import Codec

Preset: TypeAlias = Literal[
    "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow"
]

LIVE_KEYS = ("kbps", "buffer", "refresh", "slice", "preset")
_QP_STEPS = 20
"""The steps within one whole QP, which changes the bits by about an eighth."""
_BUFFER = 200
_LEAST_KBPS, _MOST_KBPS, _KBPS_STEPS = 4, 400_000, 2400


class LiveKeys(Codec):
    qp: float = 28.0
    gop: int = 15
    kbps: int | None = Field(
        None, ge=1, le=_MOST_KBPS, description="a constant rate in kbit/s, in place of `qp`"
    )
    buffer: Duration | None = Field(
        None, description="that rate's buffer (VBV), which bounds a frame's size; 200ms if left out"
    )
    refresh: bool = Field(
        False, description="replace intra frames by a column of intra blocks that sweeps across"
    )
    slice: int | None = Field(
        None,
        ge=64,
        le=1 << 20,
        description="the most bytes in a slice, in place of a slice per row",
    )
    preset: Preset | None = Field(
        None, description="the encoder's trade of speed for bits, such as veryfast"
    )

    @model_validator(mode="after")
    def _check_refresh(self) -> Self:
        if self.refresh and self.gop == 1:
            raise ValueError("refresh needs a gop of at least 2 frames to sweep across.")
        return self

    def settings(self, defaults: bool = True) -> dict[str, Any]:
        """Return the settings without unset live keys, so that stored results still match."""
        unset = set(LIVE_KEYS) - super().settings(defaults=False).keys()
        return {key: v for key, v in super().settings(defaults).items() if key not in unset}

    @property
    def constant_rate(self) -> bool:
        return self.kbps is not None or self.buffer is not None

    def keys_in_force(self) -> dict[str, Any]:
        return {k: v for k, v in self.settings().items() if k != "qp" or not self.constant_rate}

    def remarks(self) -> list[str]:
        idle = self.constant_rate and "qp" in self.model_fields_set
        return super().remarks() + ["qp has no effect on a clip at a constant rate."] * idle

    def rate_settings(self, bpp: float) -> tuple[str, Sequence[float]]:
        if self.constant_rate:
            return "kbps", _rates()
        return "qp", [step / _QP_STEPS for step in range(_QP_STEPS * MAX_QP, _QP_STEPS - 1, -1)]

    @property
    def reference_frames(self) -> int:
        return 1

    def library_settings(self, frames: int) -> dict[str, object]:
        """Return the settings for `-x264-params` or `-x265-params`."""
        settings = x264_settings(frames, self.qp, self.gop)
        if frames == 1:
            return settings
        if self.constant_rate and self.kbps is None:
            raise InputError(f"codec '{self.name}': buffer needs kbps, or a budget to set it.")
        return with_live_keys(settings, self.kbps, self.buffer, self.refresh)

    def intra_period(self, frames: int) -> int:
        return frames if self.refresh else self.gop


def with_live_keys(
    settings: dict[str, object], kbps: int | None, buffer: float | None, refresh: bool
) -> dict[str, object]:
    if kbps:
        kilobits = max(round(kbps * (_BUFFER if buffer is None else buffer) / 1000), 1)
        rate: dict[str, object] = {"bitrate": kbps, "vbv-maxrate": kbps, "vbv-bufsize": kilobits}
        settings = rate | {key: settings[key] for key in settings if key not in ("qp", "zones")}
    return settings | ({"intra-refresh": 1} if refresh else {})


@cache
def _rates() -> list[int]:
    return sorted({*map(round, np.geomspace(_LEAST_KBPS, _MOST_KBPS, _KBPS_STEPS).tolist())})


def ffmpeg_options(library: str, options: Mapping[str, str]) -> str:
    """Return the encoder's options as arguments for the ffmpeg command."""
    flags = ((f"-{key}{':v' * (key == 'profile')}", value) for key, value in options.items())
    return shlex.join(["-c:v", library, *(word for pair in flags for word in pair)])


def joined(settings: Mapping[str, object]) -> str:
    return ":".join(f"{key}={value}" for key, value in settings.items())
