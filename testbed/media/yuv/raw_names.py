"""What the name of a raw YUV file says, as JCT-VC, JVET, UVG, Xiph and FFmpeg's users write it."""

import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from testbed.core.errors import InputError, excerpt
from testbed.core.pictures.display import BT601, BT709, BT2020, HLG, PQ, UNSTATED, Display
from testbed.media.timing import ntsc_rate
from testbed.media.yuv.raw_formats import UNSUPPORTED, pixel_format_named

_NAMED_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "cif": (352, 288),
    "4cif": (704, 576),
    "16cif": (1408, 1152),
    "qsif": (176, 120),
    "sif": (352, 240),
    "4sif": (704, 480),
    "qvga": (320, 240),
    "vga": (640, 480),
    "360p": (640, 360),
    "540p": (960, 540),
    "576p": (720, 576),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "1440p": (2560, 1440),
    "2160p": (3840, 2160),
    "4320p": (7680, 4320),
}
_SIZE = re.compile(r"(\d{1,9}) ?[x×*] ?(\d{1,9})")
_LINES = "|".join(name[:-1] for name in _NAMED_SIZES if name.endswith("p"))
_SIZES_IN_NAMES = (
    re.compile(r"(?<!\d)(\d{1,9}) ?[x×*] ?(\d{1,9})"),
    re.compile(r"(?<![a-z0-9])w(\d{2,5})[_-]?h(\d{2,5})"),
    re.compile(rf"(?<![a-z0-9])({'|'.join(_NAMED_SIZES)})(?![a-z])"),
    re.compile(rf"(?<!\d)({_LINES})[pi](?![a-z])"),
    re.compile(r"(?<=[a-z])(qcif|cif)(?![a-z])"),
)
_NUMBER = r"([1-9]\d{0,4}(?:[.p]\d{2,3}|\.\d)?)"
_RATE = re.compile(rf"(?<![\d.]){_NUMBER}[ _-]?(?:fps|hz)(?!\d)|(?<![a-z])fps[ _=-]?{_NUMBER}")
_RATE_AFTER_SIZE = re.compile(
    rf"(?:[pi@x]|[pi]?[ _.-]|)@?{_NUMBER}[pi]?(?![a-z0-9]|[ _-](bit|frame))"
)
_USUAL_RATES = (15, 20, 24, 25, 30, 48, 50, 60, 90, 100, 120, 240)
_DEPTH = re.compile(
    r"(?<!\d)(8|9|1[0246])(?:[ _-]?(?:bits?|bpc)|b|le)(?![a-z])"
    r"|(?<![a-z0-9])(?:bd?|p)(1[026])(?![a-z0-9])"
)
_FULL_RANGE = re.compile(r"full[ _-]?range")
_LIMITED_RANGE = re.compile(r"(video|limited|narrow|tv)[ _-]?range|(?<![a-z])limited(?![a-z])")
_MATRICES = {"601": BT601, "709": BT709, "2020": BT2020, "2100": BT2020}
_TRANSFERS = {"pq": PQ, "hdr10": PQ, "st2084": PQ, "hlg": HLG}


@dataclass(frozen=True)
class Named:
    size: tuple[int, int] | None
    rate: Fraction | None
    pixel_format: str | None
    depth: int | None
    full_range: bool | None
    display: Display
    may_be_grey: bool
    """Whether the name has a bare 400, which may be 4:0:0, a bit rate or a frame count."""


def parse_size(size: str | tuple[int, int]) -> tuple[int, int]:
    """(width, height), from `352x288`, a name such as `cif`, or the pair itself."""
    sides = (side if isinstance(side, str) else excerpt(side) for side in np.ravel(size).tolist())
    text = "x".join(sides).strip().lower()
    if match := _SIZE.fullmatch(text):
        return int(match[1]), int(match[2])
    if text not in _NAMED_SIZES:
        raise InputError(
            f"The size {excerpt(size)} is neither WIDTHxHEIGHT nor one of "
            f"{', '.join(_NAMED_SIZES)}."
        )
    return _NAMED_SIZES[text]


def parse_name(file_name: str) -> Named:
    name = file_name.lower()
    size, before, after = _split_at_size(name)
    rest = f"{before} {after}"
    rate = next((_rate(found[1] or found[2]) for found in _RATE.finditer(rest)), None)
    if not rate and (found := _RATE_AFTER_SIZE.match(after)):
        guess = _rate(found[1])
        if round(guess) in _USUAL_RATES:
            rate, rest = guess, f"{before} {after[found.end() :]}"
    depths = [int(found[1] or found[2]) for found in _DEPTH.finditer(rest)]
    words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=4\d\d)(p?)\d\d?b(its?)?(?![a-z])", r"\1 ", rest))
    words = [word for word in words if word not in ("grey", "mono")]  # too common in titles
    formats = [
        w for w in words if w != "400" and (pixel_format_named(w) or UNSUPPORTED.fullmatch(w))
    ]
    # "nv12_420" is NV12: a bare sampling says the least.
    formats.sort(key=lambda word: not re.fullmatch(r"(yuv|p)?4\d\d", word))
    depths += [int(d) for d in re.findall(r"4[024][024]p?(8|1[0246])b(?!e)", rest)]
    if "400" in words and depths and not formats:
        formats = ["400"]
    ranges = (True, _FULL_RANGE), (False, _LIMITED_RANGE)
    return Named(
        size,
        rate,
        formats[-1] if formats else None,
        depths[-1] if depths else None,
        next((full for full, pattern in ranges if pattern.search(rest)), None),
        _display(words, technical=bool(depths)),
        "400" in words and not formats,
    )


def _split_at_size(name: str) -> tuple[tuple[int, int] | None, str, str]:
    for pattern in _SIZES_IN_NAMES:
        # Of "x2_4x4_352x288", the size is the pair that could be a picture's.
        matches = sorted(pattern.finditer(name), key=lambda m: min(map(len, m.groups())) < 2)
        for found in matches:
            text = "x".join(found.groups())
            size = parse_size(f"{text}p" if text.isdigit() else text)
            return size, name[: found.start()], name[found.end() :]
    return None, name, ""


def _rate(text: str) -> Fraction:
    """29.97 is 30000/1001, and may be written 2997 or 29p97."""
    rate = Fraction(text.replace("p", "."))
    for written in (rate, rate / 100, rate / 1000):
        exact = ntsc_rate(float(written))
        if written.denominator > 1 and round(exact) in _USUAL_RATES and abs(written - exact) < 0.01:
            return exact
    return rate


def _display(words: list[str], technical: bool) -> Display:
    """Read colour tags from a name. A bare 2020 is a year, unless the name gives a depth."""
    matrix = transfer = UNSTATED
    for word in words:
        found = re.fullmatch(r"(bt|rec|r)?(601|709|2020|2100)(?:nc|ncl)?", word)
        if found and (found[1] or technical or found[2] == "709"):
            matrix = _MATRICES[found[2]]
        transfer = _TRANSFERS.get(word, transfer)
    return Display(matrix, UNSTATED if matrix == BT601 else matrix, transfer)
