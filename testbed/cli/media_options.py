"""The options that say how to read media, and reading it with them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.cli.console import note

if TYPE_CHECKING:
    from testbed.core.pictures.media import Media

Frames = Annotated[int | None, typer.Option(metavar="N", help="Use only a clip's first N frames.")]
Size = Annotated[
    str | None,
    typer.Option(metavar="WxH", help="Read a raw YUV file with this frame size, such as 352x288."),
]
PixelFormat = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Read a raw YUV file with this pixel format, such as yuv420p."
    ),
]
Reference = Annotated[
    str | None,
    typer.Option(
        metavar="MEDIA",
        help="Score against this original. Use it when --codec copy sends a file that is "
        "already compressed.",
    ),
]


def read_media(
    source: str,
    frames: int | None = None,
    size: str | None = None,
    pixel_format: str | None = None,
    damaged: bool = False,
) -> "Media":
    """Load a file or sample, and say what was converted."""
    from testbed.media.load import load

    media = load(source, frames=frames, size=size, pixel_format=pixel_format, damaged=damaged)
    for line in media.notes:
        note(f"{media.name}: {line}")
    return media


def may_be_raw(source: str) -> bool:
    """Whether `--size` and `--pixel-format` can describe a file of this name."""
    from testbed.media.yuv.raw import RAW_IF_SIZED, RAW_SUFFIXES

    return Path(source).suffix.lower() in (*RAW_SUFFIXES, *RAW_IF_SIZED)


def check_picture_output(output: Path, media: "Media") -> None:
    """Refuse a bad output name now, not after the work."""
    from testbed.core.text.files import refuse_overwrite
    from testbed.media.save import check_output, output_notes

    refuse_overwrite(output, media.paths)
    check_output(output, media.format, len(media))
    for line in output_notes(media, output):
        note(line)
