"""FFmpeg's own H.264 concealment as a baseline, with a choice of its flags."""

from collections.abc import Mapping, Sequence
from typing import Literal

from pydantic import Field

from testbed.core.errors import InputError
from testbed.core.pictures.picture import Picture
from testbed.core.stages import Concealer


class FfmpegConcealment(Concealer):
    """FFmpeg's own concealment in `h264` or a copied H.264 file, with the flags that you give."""

    name = "ffmpeg"

    ec: Literal[
        "guess_mvs+deblock",
        "guess_mvs",
        "deblock",
        "favor_inter",
        "favor_inter+deblock",
        "favor_inter+guess_mvs",
        "favor_inter+guess_mvs+deblock",
    ] = Field("guess_mvs+deblock", description="FFmpeg's option `ec`")

    @property
    def library_options(self) -> Mapping[str, str]:
        return {"ec": self.ec}

    def conceal(self, picture: Picture, past: Sequence[Picture], future: Sequence[Picture]) -> None:
        raise InputError("conceal=ffmpeg works only inside H.264. Use the codec 'h264'.")
