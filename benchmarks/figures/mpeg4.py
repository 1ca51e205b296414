"""MPEG-4 Part 2 against FFmpeg. Name any of encoder, damage and codes to print just those."""

import sys
from functools import partial
from itertools import product

import numpy as np

import testbed as tb
from benchmarks.figures.common import REPORTING_CLIPS, data, print_heading, print_row
from tests.codecs.mpeg4.peers import (
    cropped,
    ffmpeg_frames,
    ffmpeg_stream,
    mse,
    noisy,
    our_frames,
    our_stream,
    psnr,
)

_RATE, _TRIALS = 1e-3, 12
_CHANNEL, _CODEC = f"bsc:ber={_RATE}", "mpeg4:qp=8,packet=60"
_FLAGS = [
    {"err_detect": detect, "ec": conceal}
    for detect, conceal in product(
        ("0", "ignore_err", "aggressive"),
        ("guess_mvs+deblock", "guess_mvs+deblock+favor_inter", "guess_mvs+favor_inter", "deblock"),
    )
]
_RECEIVERS = {
    "`forward`, `conceal=copy`": {"decoder": "forward", "conceal": "copy"},
    "`forward`": {"decoder": "forward"},
    "`two-way:merge=mpeg4`": {"decoder": "auto:merge=mpeg4"},
    "`two-way`": {"decoder": "auto"},
    "`map`": {"decoder": "map"},
}
_CODES = ("rvlc", "rvlc:distance=2", "lakovic")


def _clips() -> dict[str, tb.Media]:
    return {name: tb.load(data(REPORTING_CLIPS[name]), frames=45) for name in ("Container", "News")}


def _decibels(error: float) -> float:
    return float(10 * np.log10(255**2 / error))


def encoder() -> None:
    """FFmpeg has the same tools, with its rate-distortion decisions and trellis quantisation."""
    print_heading("Clip", "Ordinary codes", "RVLC", "Least agreement")
    tools = {"g": 15, "ps": 100, "data_partitioning": 1, "sc_threshold": 10**9}
    effort = {"mbd": "rd", "trellis": 1, "cmp": 2, "subcmp": 2, "last_pred": 2, "dia_size": 2}
    effort |= {"mpv_flags": "+cbp_rd+mv0"}
    for name, clip in {**_clips(), "Big Buck Bunny": tb.load("bunny", frames=15)}.items():
        frames, curve, agreement = list(clip), [], []

        def point(stream: bytes) -> tuple[float, float]:
            theirs = ffmpeg_frames(stream)
            agreement.append(psnr(our_frames(stream), theirs))  # noqa: B023
            return float(np.log(len(stream))), psnr(theirs, frames)  # noqa: B023

        for quant in (24, 16, 11, 8, 6, 4, 3):
            curve.append(point(ffmpeg_stream(clip, qmin=quant, qmax=quant, **tools, **effort)))
        cells = []
        for rvlc in (False, True):
            points = (point(our_stream(clip, f"mpeg4:qp={qp},rvlc={rvlc}")) for qp in (4, 8, 16))
            gains = [own - np.interp(size, *zip(*curve, strict=True)) for size, own in points]
            cells.append(f"{min(gains):+.2f}")
        print_row(name, *cells, f"{min(agreement):.1f}")


def _pooled(decode, clean: list, damaged: list[bytes]) -> float:
    """A decoder that gives too few frames is taken to repeat its last."""
    shown = (decode(stream) for stream in damaged)
    padded = ((frames + frames[-1:] * len(clean))[: len(clean)] for frames in shown)
    return _decibels(np.mean([mse(frames, clean) for frames in padded]))


def _fresh_streams() -> dict[str, bytes]:
    """No constant was chosen on these."""
    clips = {**_clips(), "Big Buck Bunny": cropped(tb.load("bunny", frames=20), 176, 144)}
    tools = {"qmin": 8, "qmax": 8, "g": 15, "data_partitioning": 1}
    ours = {f"{name}, ours": our_stream(clip, _CODEC) for name, clip in clips.items()}
    # With partitions, FFmpeg's packets come out many times longer than `ps` bytes.
    return ours | {
        f"{name}, FFmpeg's, `ps={size}`": ffmpeg_stream(clips[name], ps=size, **tools)
        for size, name in product((8, 60), ("Container", "News"))
    }


def _against_ffmpeg(stream: bytes) -> list[float]:
    """FFmpeg's best score, and each receiver's gain on it."""
    damaged = [noisy(stream, _RATE, seed) for seed in range(100, 100 + _TRIALS)]
    theirs, ours = ffmpeg_frames(stream), our_frames(stream)
    rival = max(_pooled(partial(ffmpeg_frames, **flags), theirs, damaged) for flags in _FLAGS)
    receivers = (partial(our_frames, channel=_CHANNEL, **each) for each in _RECEIVERS.values())
    return [rival, *(_pooled(decode, ours, damaged) - rival for decode in receivers)]


def damage() -> None:
    """Frame headers are spared, without which FFmpeg drops whole frames."""

    def show(name: str, rival: float, *gains: float) -> None:
        print_row(name, f"{rival:.1f}", *(f"{gain:+.2f}" for gain in gains))

    others = {path.stem: path.read_bytes() for path in sorted(data("mpeg4/streams").iterdir())}
    print_heading("Stream", "FFmpeg", *_RECEIVERS)
    for group, streams in (("other encoders' streams", others), ("fresh ones", _fresh_streams())):
        rows = []
        for name, stream in streams.items():
            rows.append(_against_ffmpeg(stream))
            show(name, *rows[-1])
        show(f"Mean of {group}", *np.mean(rows, axis=0))


def _at_equal_bits(others: dict[str, dict[str, str]]) -> None:
    """Each one's gain on the standard's RVLC, against the original, with its standard error."""
    print_heading("In place of the standard's RVLC", "`auto`", "`map`")
    usual = tb.Link(codec=_CODEC, channel=_CHANNEL, metrics="psnr")
    clip = _clips()["Container"]
    bpp = usual.prepare(clip).bpp

    def scores(link: tb.Link) -> list[np.ndarray]:
        runs = (("auto", 4 * _TRIALS), ("map", _TRIALS))
        sent = ((link.replace(decoder=name).prepare(clip), trials) for name, trials in runs)
        return [np.array([p.trial(n).scores["psnr_y"] for n in range(t)]) for p, t in sent]

    standard = scores(usual)
    for name, options in others.items():
        link = tb.fit(usual.replace(**{"codec": "mpeg4:packet=60", **options}), clip, bpp=bpp)
        cells = (
            f"{own.mean() - base.mean():+.1f} ± {np.sqrt((own.var() + base.var()) / len(own)):.1f}"
            for own, base in zip(scores(link), standard, strict=True)
        )
        print_row(name, *cells)


def codes() -> None:
    """Each is designed once, for the clip's counts under the standard's own table."""
    summary = tb.Link(codec=_CODEC).prepare(_clips()["Container"]).summary
    counts = summary["codes"]["texture"]["counts"]
    counts = counts + [0.3] * (170 - len(counts))
    others = {"The ordinary codes": {"codec": "mpeg4:packet=60,rvlc=false"}}
    for code in _CODES:
        others["Our shortest RVLC" if code == "rvlc" else f"`{code}`"] = {
            "code": "words:list=" + "-".join(tb.design_code(counts, code).words)
        }
    _at_equal_bits(others)


if __name__ == "__main__":
    for table in sys.argv[1:] or ("encoder", "damage", "codes"):
        {"encoder": encoder, "damage": damage, "codes": codes}[table]()
        print()
