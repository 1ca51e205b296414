"""The options that describe a link, for every command that takes one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from testbed.cli.console import PluginFiles, load_plugins

if TYPE_CHECKING:
    from testbed.link.link import Link
    from testbed.link.prepared import PreparedLink

MEDIA_HELP = "Name a still or clip: a file, or a sample such as camera."
SPEC_HELP = (
    "A SPEC is `name` or `name:key=value,key=value`. `testbed list` shows every name and key."
)
DECODER_HELP = "Choose how the codecs dct and mpeg4 read damaged bits, such as two-way."
CONCEAL_HELP = "Choose how damaged blocks are filled in, such as directional."
DEBLOCK_HELP = "Choose the deblocking filter, such as adaptive."

_Command: TypeAlias = Callable[..., None]


def _spec(meaning: str) -> Any:
    return typer.Option(metavar="SPEC", help=meaning)


MediaName = Annotated[str, typer.Argument(help=MEDIA_HELP, show_default=False)]
Metrics = Annotated[
    str,
    typer.Option(
        metavar="LIST",
        help="Score with these metrics, separated by commas. Choose from psnr, ssim, "
        "ms-ssim, vmaf, gbim and those of your plugins.",
    ),
]
MaxDelay = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Let protection and concealment delay a frame by at most N frames."
    ),
]
Deadline = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Display each frame this long after its capture, such as 150ms. Packets that "
        "arrive later count as lost.",
    ),
]
Seed = Annotated[
    int,
    typer.Option(
        metavar="S", help="Seed the channel's noise. The same seed gives the same errors."
    ),
]


def _budget(unit: str, *flags: str) -> Any:
    meaning = f"Send at most X {unit}, counting headers and parity."
    return typer.Option(*flags, metavar="X", help=meaning)


Bpp = Annotated[str | None, _budget("bits per pixel")]
Bytes = Annotated[str | None, _budget("bytes", "--bytes")]
Kbps = Annotated[str | None, _budget("kbit/s for a clip")]
SymbolRatio = Annotated[
    str | None, _budget("complex channel symbols per source sample (such as 1/16)")
]


def _build_link(
    *,
    codec: Annotated[
        str, _spec("Choose the picture codec, such as dct:quality=50 or h264.")
    ] = "dct",
    code: Annotated[
        str,
        _spec(
            "Choose the entropy code of the codecs dct and mpeg4, such as huffman. rvlc is "
            "a reversible variable-length code."
        ),
    ] = "rvlc",
    decoder: Annotated[str, _spec(DECODER_HELP)] = "auto",
    protection: Annotated[
        str,
        _spec(
            "Choose the packets and the error correction, such as rs:rate=4/5 for "
            "Reed-Solomon parity."
        ),
    ] = "none",
    channel: Annotated[
        list[str] | None,
        _spec(
            "Choose the channel, such as bsc:ber=1e-3 for random bit errors. Repeat it to "
            "put channels in series.  [default: clean]"
        ),
    ] = None,
    conceal: Annotated[str, _spec(CONCEAL_HELP)] = "auto",
    deblock: Annotated[str, _spec(DEBLOCK_HELP)] = "none",
    power: Annotated[
        str,
        _spec(
            "Choose how the sender sets its power on the channel radio, such as joint:target=33."
        ),
    ] = "none",
    metrics: Metrics = "psnr,ssim",
    max_delay: MaxDelay = None,
    deadline: Deadline = None,
    feedback: Annotated[
        list[str] | None,
        _spec(
            "Let the sender act on reports of loss: nack resends packets, keyframe sends an "
            "intra frame, and reference predicts from a frame that arrived. Repeat it to "
            "combine them."
        ),
    ] = None,
    plugin: PluginFiles = None,
) -> "Link":
    from testbed.link.link import Link

    load_plugins(plugin)
    return Link(
        codec=codec,
        code=code,
        decoder=decoder,
        protection=protection,
        channel=channel or "clean",
        conceal=conceal,
        deblock=deblock,
        power=power,
        metrics=metrics,
        max_delay=max_delay,
        deadline=deadline,
        feedback=feedback,
    )


def takes_link(*, metrics: bool = False) -> Callable[[_Command], _Command]:
    """Give a command the link's options in place of its argument `link`, which they then make."""
    options = dict(inspect.signature(_build_link).parameters)
    if not metrics:
        del options["metrics"]

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def run(**given: Any) -> None:
            link = _build_link(**{name: given.pop(name) for name in options})
            command(link=link, **given)

        parameters = [
            each.replace(kind=each.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for each in (options.values() if own.name == "link" else [own])
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def described(link: "Link", prepared: "PreparedLink", *, metrics: bool = False) -> dict[str, Any]:
    """What `--json` says of the media, the link and what its stages chose."""
    settings = {key: text for key, text in link.settings().items() if metrics or key != "metrics"}
    media = prepared.media
    return {**prepared.choices, "media": media.name, "frames": len(media), **settings}
