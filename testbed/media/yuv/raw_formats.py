"""The pixel formats of raw YUV, by FFmpeg's names, their FourCCs, and common shorthand."""

import re
from typing import NamedTuple

from testbed.core.pictures.frames import Chroma
from testbed.media.yuv.planar import PLANAR, Packing, parse_pixel_format

_SWAPPED, _PAIRED, _PAIRED_SWAPPED = ("Y", "V", "U"), ("Y", "UV"), ("Y", "VU")
_ORDERS: dict[str, tuple[Chroma, tuple[str, ...]]] = {
    "yv12": ("420", _SWAPPED),
    "yv16": ("422", _SWAPPED),
    "yv24": ("444", _SWAPPED),
    "nv12": ("420", _PAIRED),
    "nv21": ("420", _PAIRED_SWAPPED),
    "nv16": ("422", _PAIRED),
    "nv61": ("422", _PAIRED_SWAPPED),
    "nv24": ("444", _PAIRED),
    "nv42": ("444", _PAIRED_SWAPPED),
    **{f"{order.lower()}422": ("422", (order,)) for order in ("YUYV", "UYVY", "YVYU", "VYUY")},
}
_DEEP_CHROMAS: dict[str, Chroma] = {"0": "420", "2": "422", "4": "444"}
_ALIASES = {
    **dict.fromkeys(("grey", "mono", "y8", "y800"), "gray"),
    **dict.fromkeys(("iyuv", "yu12"), "yuv420p"),
    **{order: f"{order}422" for order in ("yuyv", "uyvy", "yvyu", "vyuy")},
    **{"yuy2": "yuyv422", "2vuy": "uyvy422", "yuv420sp": "nv12", "yuv422sp": "nv16"},
    **{"i010": "yuv420p10le", "i210": "yuv422p10le", "i410": "yuv444p10le"},
}
UNSUPPORTED = re.compile(r"v[24]10|y410|[ar]yuv|(rgb|bgr)(24|48|a)\w*|gbrp\w*|yuv(41[01]|440)p?")
"""Formats that a name may announce, which would read as noise if taken for another."""


class PixelFormat(NamedTuple):
    name: str
    chroma: Chroma
    depth: int = 8
    full_range: bool = False
    alpha: bool = False
    packing: Packing = PLANAR


def pixel_format_named(text: str) -> PixelFormat | None:
    name = _full_name(text)
    if name in _ORDERS:
        return PixelFormat(name, _ORDERS[name][0], packing=Packing(_ORDERS[name][1]))
    big_endian = name.endswith("be")
    if deep := re.fullmatch(r"(p[024]|y2)(1[026])([lb]e)?", name):
        packing = Packing(_PAIRED if name[0] == "p" else ("YUYV",), True, big_endian)
        return PixelFormat(name, _DEEP_CHROMAS[deep[1][1]], int(deep[2]), packing=packing)
    planar = parse_pixel_format(name.removesuffix("be"))
    return planar and PixelFormat(name, *planar, Packing(big_endian=big_endian))


def at_depth(form: PixelFormat, depth: int) -> PixelFormat:
    """Return the format at this depth, as P010 is deep NV12. One that is deep is unchanged."""
    if depth == 8 or form.depth > 8:
        return form
    planar = all(len(order) == 1 for order in form.packing.order)
    name = f"{form.name}{depth}le" if parse_pixel_format(form.name) else f"{depth}-bit {form.name}"
    return form._replace(
        name=name, depth=depth, packing=form.packing._replace(high_bits=not planar)
    )


def _full_name(text: str) -> str:
    name = str(text).strip().lower().replace(":", "")
    short = re.fullmatch(r"(?:yuv|p|i|cf)?(400|420|422|444)(?:p(?:8|(\d*(?:[lb]e)?)))?", name)
    if not short:
        return _ALIASES.get(name, name)
    return ("gray" if short[1] == "400" else f"yuv{short[1]}p") + (short[2] or "")
